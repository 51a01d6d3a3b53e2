"""The stochastic MPC against the rule, and every controller against the optimum and its bound."""

import fmpy
import numpy as np
import pytest
from support import ROOT, refusal
from support.devices import changed, solar, under
from support.exported import exported
from support.homes import LOSSLESS, NIGHTS, clockwork_home, home, spot
from support.packaged import held

import cosim

slow = pytest.mark.slow
TARIFFS = {
    "flat": {"buy": 0.3, "sell": 0.08},
    "time of use": NIGHTS,
    "spot": spot(),
    "threshold": NIGHTS | {"threshold": "1.5 kW", "threshold_price": 0.3},
    "demand": {"buy": 0.2, "sell": 0.05, "demand_charge": 10},
    "net metering": NIGHTS | {"net_metering": "month"},
}
PLANTS = {
    "linear": {},
    "pi": {"battery": {"capacity": "8 kWh"}, "inverter": {"standby": "15 W"}},
    "hybrid": {"battery": {"capacity": "8 kWh"}, "inverter": {"coupling": "dc", "rating": "2.5 kW"}},
}


def random_home(seed, tariff, plant, days):
    random, given = np.random.default_rng(seed), solar(days, seed, tariff=TARIFFS[tariff], **PLANTS[plant])
    pv = {"scale": random.uniform(0.3, 2.5), "side": "dc" if plant == "hybrid" else "ac"}
    limits = {"import_limit": f"{random.uniform(7, 10)} kW", "export_limit": f"{random.uniform(0, 3)} kW"}
    limits = {
        key: value for key, value in (limits | {"battery_export": False}).items() if random.random() < 0.3
    }
    return changed(given, pv=given["home"]["pv"] | pv, grid=limits)


def bills(given, *controllers):
    """Also what the load alone would cost."""
    bare = given | {"home": {key: given["home"][key] for key in ("load", "tariff")}}
    return cosim.run(bare).summary["bill"], *(cosim.run(under(given, name)).summary for name in controllers)


@slow
@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("tariff", TARIFFS)
def test_the_mpc_never_loses_to_the_rule_and_nothing_beats_the_optimum_or_its_bound(tariff, plant):
    """Under a demand charge it insures against peaks, which pays over the months and not in each."""
    for seed in range(3):
        days, names = 181 if tariff == "demand" else 31, ("optimum", "self_consumption", "causal", "none")
        scale, optimum, rule, mpc, idle = bills(random_home(seed, tariff, plant, days), *names)
        left = 0.1 * (mpc["stored_kwh"] - rule["stored_kwh"])  # at the lowest usual price
        assert mpc["bill"] - left <= rule["bill"] + 0.002 * scale, seed
        assert mpc["method"] == "stochastic" and not mpc["fallbacks"]
        best = min(each["bill"] for each in (rule, mpc, idle))
        assert optimum["lower_bound"] - 1e-6 <= min(best, optimum["bill"]), seed
        assert optimum["bill"] <= best + 0.005 * scale, seed


@pytest.mark.parametrize("seed", range(3))
def test_requests_that_run_the_battery_full_and_empty_do_not_beat_the_bound(seed):
    """Flat out for part of a step, an inverter escapes its part-load loss."""
    battery = {"model": "linear", "capacity": f"{0.3 + seed} kWh", "power": "4 kW"}
    given = solar(4, seed, battery=battery, inverter={}, tariff=TARIFFS["flat"])
    _, optimum, *others = bills(given, "optimum", "self_consumption", "none")
    eager = {"type": "gain", "gain": 3, "inputs": {"u": "controller.request"}}
    tripled = changed(given, battery=battery | {"inputs": {"request": "eager.y"}}) | {
        "blocks": {"eager": eager}
    }
    assert optimum["lower_bound"] <= min(
        each["bill"] for each in (optimum, *others, cosim.run(tripled).summary)
    )


def test_the_optimum_stores_what_a_shared_inverter_would_clip():
    """Of 3 kW for four hours, 2 kW pass. The rest fits into the battery, and saves the night's imports."""
    given = clockwork_home(
        2, inverter=LOSSLESS | {"coupling": "dc", "rating": "2 kW"}, tariff={"buy": 0.3, "sell": 0.3}
    )
    summary = cosim.run(under(changed(given, pv=given["home"]["pv"] | {"side": "dc"}), "optimum")).summary
    assert [summary["bill"], summary["lower_bound"]] == pytest.approx([2 * 0.3 * (24 - 12)] * 2, abs=1e-3)


def test_paid_to_import_a_shared_inverter_takes_its_rating_and_no_more():
    """In each of the sun's four hours the load's 1 kW and the inverter's 2 kW earn 0.1 a kWh."""
    tariff = {"buy": 0, "sell": 0, "periods": [{"hours": "10-14", "buy": -0.1, "sell": -0.1}]}
    given = clockwork_home(1, inverter=LOSSLESS | {"coupling": "dc", "rating": "2 kW"}, tariff=tariff)
    pv, battery = (given["home"][part] for part in ("pv", "battery"))
    given = changed(given, pv=pv | {"side": "dc"}, battery=battery | {"capacity": "8 kWh", "power": "5 kW"})
    summary = cosim.run(under(given, "optimum")).summary
    assert [summary["bill"], summary["lower_bound"]] == pytest.approx([-4 * 0.3] * 2, abs=1e-3)


@pytest.mark.parametrize("inverter", [LOSSLESS, {"model": "constant", "efficiency": 1, "standby": "0.001 W"}])
@pytest.mark.parametrize(("scale", "bill"), [(1, 2 * (3 * 0.1 + 9 * 0.1)), (4, -0.05 * 2 * 24)])
def test_under_net_metering_the_optimum_shifts_energy_only_while_that_is_credited(inverter, scale, bill):
    """With a surplus of energy, no shifting lowers the bill. Standby makes the plant nonlinear."""
    tariff = {"buy": 0.1, "sell": 0.05, "net_metering": "month"}
    given = clockwork_home(2, tariff=tariff, inverter=inverter)
    summary = cosim.run(under(changed(given, pv=given["home"]["pv"] | {"scale": scale}), "optimum")).summary
    assert (
        summary["bill"] == pytest.approx(bill, abs=1e-3)
        and bill - 0.3 <= summary["lower_bound"] <= bill + 1e-9
    )


def test_there_is_no_bound_behind_a_meter_that_is_wired_by_hand():
    summary = cosim.run(under(solar(grid={"inputs": {"buy": 0.01}}), "optimum")).summary
    assert "lower_bound" not in summary and any(
        'does not know what "grid"' in note for note in summary["notes"]
    )


@pytest.mark.parametrize(
    ("tables", "method"),
    [
        ({}, "stochastic"),
        ({"forecast": {"type": "perfect"}}, "deterministic"),
        ({"forecast": {"days": 7}}, "deterministic"),
        ({"controller": {"type": "mpc", "horizon": "6 h"}}, "deterministic"),
        ({"controller": {"type": "mpc", "method": "deterministic"}}, "deterministic"),
    ],
)
def test_the_method_is_stochastic_unless_something_needs_the_other(tables, method):
    notes = cosim.check(changed(under(solar(), "causal"), **tables)).notes
    assert any(note.startswith("mpc: stochastic") for note in notes) == (method == "stochastic")


def test_what_the_stochastic_method_cannot_do_is_refused():
    given = under(solar(), "causal", method="stochastic", final_soc=0.5)
    assert "the stochastic method has no final_soc" in refusal(given)


@slow
def test_without_a_history_it_follows_the_rule_for_a_day_and_then_gains():
    rule, mpc = (
        cosim.run(under(solar(10), name)).timeseries["grid.bill"] for name in ("self_consumption", "causal")
    )
    np.testing.assert_allclose(mpc[:25], rule[:25], atol=1e-9)
    assert mpc.iloc[-1] < rule.iloc[-1] - 1


@slow
def test_exported_it_learns_from_its_inputs():
    """Exported from a sunny home, it finds that this one has no sun, and fills the battery at night."""
    given = under(changed(solar(60), pv={"file": "home.csv", "column": "pv_kW", "scale": 5}), "causal")
    path = exported(given, blocks="controller", set={"simulation.start": "2025-02-10"})
    hours = np.arange(15 * 24)
    buy = np.select(
        [(hours % 24 < 6) | (hours % 24 >= 22), (hours % 24 >= 17) & (hours % 24 < 20)], [0.1, 0.5], 0.3
    )
    inputs = {
        "load": 1 + 0 * hours,
        "pv": 0 * hours,
        "soc": 0.5 + 0 * hours,
        "buy": buy,
        "sell": 0.05 + 0 * hours,
    }
    rows = fmpy.simulate_fmu(
        path, input=held(3600 * hours, **inputs), output_interval=3600, stop_time=3600 * len(hours)
    )
    before_dawn = rows["request"][1:][5::24]
    assert before_dawn[0] < 1 and before_dawn[-1] > 4


@slow
@pytest.mark.parametrize("forecast", ["perfect", "profile"])
def test_where_all_days_are_alike_the_days_plan_is_what_happens(forecast):
    given = changed(
        clockwork_home(70, tariff=NIGHTS), controller={"type": "mpc"}, forecast={"type": forecast}
    )
    rows = cosim.run(given, set={"simulation.start": "2025-03-05"}).timeseries
    happened = rows["battery.soc"].rolling(2).mean().shift(-1)
    assert (rows["controller.planned_soc"] - happened)[24:-24].abs().mean() < 0.05
    assert (rows["controller.planned_grid"] - rows["grid.power"])[24:-24].abs().mean() < 0.2


@slow
def test_in_the_example_home_the_mpc_beats_the_rule():
    rule, mpc = (
        cosim.run(ROOT / "scenarios/home.toml", set={"home.controller.type": name}).summary["bill"]
        for name in ("self_consumption", "mpc")
    )
    assert mpc < 0.95 * rule


@slow
def test_a_short_high_load_on_the_first_day_is_not_taken_for_the_months_peak():
    """The battery is empty, so the one hour of 2 kW sets a peak. The rest of the time 0.3 kW is needed."""
    load = np.full(48, 0.3)
    load[7] = 2
    load[8] = 0.1
    given = home(load, 0 * load)
    battery = {"model": "linear", "capacity": "8 kWh", "power": "4 kW", "initial_soc": 0}
    given = changed(given, battery=battery, tariff=TARIFFS["demand"])
    assert cosim.run(under(given, "causal")).timeseries["grid.power"].max() <= 2 + 1e-6


@slow
def test_it_learns_on_which_weekdays_to_fill_the_battery_at_night():
    """At weekends 4 kWh are needed at the day's price, and on other days none. There is no sun, and a
    battery that leaks makes it dear to keep energy for days."""
    hours = np.arange(10 * 7 * 24)
    is_weekend = hours // 24 % 7 >= 5
    load = 1.0 * is_weekend * (hours % 24 >= 12) * (hours % 24 < 16)
    battery = {"model": "linear", "capacity": "8 kWh", "power": "4 kW", "self_discharge": "1 %/h"}
    given = changed(home(load, 0 * load), battery=battery, tariff=NIGHTS)
    soc = cosim.run(under(given, "causal")).timeseries["battery.soc"].to_numpy()[: len(hours)]
    is_late_morning = (hours % 24 == 11) & (hours >= 8 * 7 * 24)
    assert 8 * soc[is_late_morning & is_weekend].min() > 4
    assert 8 * soc[is_late_morning & ~is_weekend].max() < 1
