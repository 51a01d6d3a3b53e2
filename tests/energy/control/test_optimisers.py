"""The optimum and the MPC against an independent programme, and the faults that optimisers have had."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, refusal
from support.homes import NIGHTS, home, least_bill, sample_days, spot

import cosim

OPTIMUM = {"home.controller.type": "optimum"}
MPC = {"home.controller.type": "mpc", "home.forecast.type": "perfect"}


def mpc(given, **keys):
    return cosim.run(given, set=MPC | {f"home.controller.{key}": value for key, value in keys.items()})


def hard_case(name, seed):
    """A scenario, and the arguments of `least_bill` that describe it."""
    data = sample_days(2, seed)
    hour = np.arange(48) % 24
    nights = np.select([(hour >= 22) | (hour < 6), (hour >= 17) & (hour < 20)], [0.1, 0.5], 0.3)
    tables, prices = {
        "time of use": ({}, {}),
        "negative prices": ({"tariff": spot()}, {"buy": data["price"] + 0.02, "sell": data["price"]}),
        "exports worth more": ({"tariff": NIGHTS | {"sell": 0.35}}, {"sell": 0.35}),
        "no exports from the battery": (
            {"tariff": NIGHTS | {"sell": 0.35}, "grid": {"battery_export": False}},
            {"sell": 0.35, "battery_export": False},
        ),
        "threshold": (
            {"tariff": NIGHTS | {"threshold": "0.8 kW", "threshold_price": 1}},
            {"threshold": (0.8, 1)},
        ),
        "demand charge": ({"tariff": NIGHTS | {"demand_charge": 3}}, {"demand_charge": 3}),
    }[name]
    return home(**data, **tables), {
        "load": data["load"],
        "pv": data["pv"],
        "buy": nights,
        "sell": 0.05,
    } | prices


CASES = [
    "time of use",
    "negative prices",
    "exports worth more",
    "no exports from the battery",
    "threshold",
    "demand charge",
]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", CASES)
def test_the_optimum_matches_an_integer_programme(name, seed):
    given, arguments = hard_case(name, seed)
    summary, expected = cosim.run(given, set=OPTIMUM).summary, least_bill(**arguments)
    assert summary["bill"] == pytest.approx(expected, abs=2e-3) and summary["foresight"]
    assert summary["lower_bound"] <= expected + 1e-6


@pytest.mark.parametrize(
    "solver", ["native", *(pytest.param(name, marks=pytest.mark.slow) for name in ("highs", "ipopt"))]
)
@pytest.mark.parametrize("name", CASES[:-1])
@pytest.mark.slow
def test_with_the_whole_run_in_view_each_solver_finds_the_optimum(name, solver, capfd):
    given, arguments = hard_case(name, 0)
    # A second, empty pair of days at a price of zero keeps the receding horizon from changing the plan.
    data = {key: np.append(arguments[key], np.zeros(48)) for key in ("load", "pv")}
    tariff = {side: {"file": f"{side}.csv", "column": "price_EUR_per_kWh"} for side in ("buy", "sell")}
    for side in tariff:
        home(np.zeros(96), price=np.append(arguments[side] + np.zeros(48), np.zeros(48)), file=f"{side}.csv")
    tariff |= {key: value for key, value in given["home"]["tariff"].items() if key.startswith("threshold")}
    given = home(**data, tariff=tariff, grid=given["home"].get("grid", {}))
    given["simulation"]["stop"] = "2 d"
    summary = mpc(given, solver=solver, horizon="48 h").summary
    # Trading back and forth has many near-equal patterns, among which the first lattice chooses.
    tolerance = {"rel": 0.005} if name == "exports worth more" else {"abs": 0.01}
    assert summary["bill"] == pytest.approx(least_bill(**arguments), **tolerance)
    assert summary["fallbacks"] == 0
    assert capfd.readouterr() == ("", "")  # no solver prints a banner


@pytest.mark.slow
def test_the_mpc_holds_down_a_demand_charge():
    data = sample_days(10)
    given = home(**data, tariff=NIGHTS | {"demand_charge": 10})
    unaware = mpc(home(**data, file="other.csv")).summary["peak_import_kw"]
    peak = mpc(given).summary["peak_import_kw"]
    assert peak < unaware / 2 and peak < 1.5 * cosim.run(given, set=OPTIMUM).summary["peak_import_kw"]


@pytest.mark.slow
@pytest.mark.parametrize("coupling", ["ac", "dc"])
def test_on_the_nonlinear_plant_the_plan_is_what_happens_and_beats_constant_efficiencies(coupling):
    overrides = {"simulation.stop": "10 d", "simulation.step": "1 h", "home.inverter.coupling": coupling}
    rows = cosim.compare(ROOT / "scenarios/home.toml", ["self_consumption", "mpc:perfect"], set=overrides)
    linear = cosim.run(
        ROOT / "scenarios/home.toml", set=overrides | MPC | {"home.controller.model": "linear"}
    )
    assert rows["lower_bound"]["optimum"] <= rows["bill"]["optimum"] <= rows["bill"]["mpc:perfect"]
    assert rows["bill"]["mpc:perfect"] < linear.summary["bill"] < rows["bill"]["self_consumption"]


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.integers(0, 99),
    st.floats(0, 1),
    st.sampled_from([0, 0.5, 9]),
    st.sampled_from([0, 9]),
    st.sampled_from(["0 %/h", "2 %/h"]),
)
def test_no_state_or_limit_makes_the_problem_infeasible(seed, soc, most_in, most_out, self_discharge):
    given = home(
        **sample_days(2, seed),
        tariff=spot(),
        grid={"import_limit": f"{most_in} kW", "export_limit": f"{most_out} kW"},
    )
    given["home"]["battery"] |= {
        "initial_soc": soc,
        "min_soc": 0.3,
        "max_soc": 0.8,
        "self_discharge": self_discharge,
    }
    summary = mpc(given, final_soc=1).summary  # which is out of reach
    assert summary["fallbacks"] == 0 and summary["balance_error_kwh"] < 1e-12
    unserved = cosim.run(given, set=OPTIMUM).summary["unserved_kwh"]
    # So fast a leak is beyond what the optimum plans well; it must only not fail.
    assert unserved <= summary["unserved_kwh"] + 0.02 or self_discharge == "2 %/h"


@pytest.mark.slow
def test_from_below_the_reserve_it_steers_back():
    given = home(np.ones(24), tariff={"buy": 0.3})
    given["home"]["battery"]["initial_soc"] = 0
    soc = mpc(given, reserve=0.6).timeseries["battery.soc"]
    assert soc.iloc[1] == pytest.approx(0.45, abs=1e-3) and soc.iloc[2:].between(0.599, 0.601).all()


@pytest.mark.parametrize("kind", ["optimum", pytest.param("mpc", marks=pytest.mark.slow), "static_x"])
def test_a_run_of_one_step_and_a_battery_without_power_work(kind):
    given = home(np.ones(24), tariff={"buy": 0.3}, controller={"type": kind}, inverter={})
    assert -1e-4 < cosim.run(given, set={"simulation.stop": "1 h"}).summary["bill"] <= 0.3
    assert cosim.run(given, set={"home.battery.power": "0 kW"}).summary["bill"] == pytest.approx(7.2)


def test_the_optimum_meets_a_final_state_of_charge():
    result = cosim.run(home(**sample_days(2)), set=OPTIMUM | {"home.controller.final_soc": 0.7})
    assert result.timeseries["battery.soc"].iloc[-1] == pytest.approx(0.7)


def test_a_failed_solve_falls_back_to_self_consumption_and_is_counted():
    given = home(**sample_days(1))
    summary = mpc(given, solver="ipopt", iterations=1).summary
    assert (summary["fallbacks"], summary["bill"]) == (24, cosim.run(given).summary["bill"])


@pytest.mark.slow
def test_nothing_is_exported_at_a_negative_price():
    """To within the finest lattice, which is 1.4e-4 kWh here."""
    rows = mpc(home(**sample_days(4), tariff=spot())).timeseries
    negative = rows[rows["tariff.sell"] < 0]
    assert (
        len(negative) > 5
        and negative["grid.power"].min() > -1e-3
        and negative["inverter.curtailed"].max() > 1
    )


def test_at_a_flat_price_without_pv_it_saves_nothing_and_does_not_cycle():
    summary = mpc(home(sample_days(3)["load"], tariff={"buy": 0.3, "sell": 0.3})).summary
    assert summary["battery_charge_kwh"] == 0
    assert summary["bill"] == pytest.approx(0.3 * (summary["load_kwh"] + 0.9 * summary["stored_kwh"]))


@pytest.mark.slow  # several of these need a binary of their own
@pytest.mark.parametrize(
    ("change", "measure", "sign"),
    [
        ({"ageing_price": 3000}, "capacity_loss", -1),
        ({"carbon_price": 5}, "carbon_kg", -1),
        ({"bill_weight": 0, "carbon_price": 1}, "bill", 1),
        ({"squared": True}, "peak_import_kw", -1),
        ({"stored_value": 9}, "stored_kwh", 1),
        ({"horizon": "2 h"}, "bill", 1),
        ({"reserve": 0.5}, "bill", 1),
        ({"discharge_efficiency": 0.3}, "battery_discharge_kwh", -1),
    ],
)
def test_every_setting_takes_effect_on_a_cached_problem(change, measure, sign):
    carbon = {"file": "home.csv", "column": "pv_kW", "unit": "kg/kWh", "scale": -0.1, "offset": 0.5}
    given = home(**sample_days(4), tariff=NIGHTS | {"carbon": carbon})
    change |= {"horizon": "2 h"} if "stored_value" in change else {}
    assert sign * (mpc(given, **change).summary[measure] - mpc(given).summary[measure]) > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "hours"),
    [
        ({"spacing": "uniform", "slots": 4}, [0.25] * 4),
        ({"horizon": "3 h", "slots": 4, "spacing": "two_stage", "fine_slots": 2}, [0.25, 0.25, 1.25, 1.25]),
        ({"horizon": "465 min", "slots": 5}, [0.25, 0.5, 1, 2, 4]),
    ],
)
def test_horizons(keys, hours):
    given = home(np.ones(8), step="15 min", forecast={"record": ["hours"], **keys})
    assert cosim.run(given).timeseries.filter(like="forecast.hours").iloc[0].tolist() == hours


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"home.controller.horizn": "2 h"}, 'did you mean "horizon"'),
        ({"home.controller.horizon": "1 h"}, "at least two steps"),
        ({"home.controller.slots": 30}, "24 steps of 1 h do not make 30"),
        ({"home.controller.carbon_price": 1}, "needs the tariff's carbon"),
        ({"home.controller.solver": "highs", "home.controller.model": "nonlinear"}, "HiGHS needs"),
        ({"home.battery": False, "home.controller.type": "static_x"}, "needs a [home.battery]"),
        ({"home.forecast.type": "perfekt"}, 'did you mean "perfect"'),
        ({"home.forecast.error": 0.1}, "home.forecast.error: unknown key"),
    ],
)
def test_what_cannot_take_effect_is_refused(overrides, words):
    assert words in refusal(home(np.ones(8)), set=MPC | overrides)
