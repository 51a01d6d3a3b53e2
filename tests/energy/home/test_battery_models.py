"""The battery models beside the PI model, ageing, and start states."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from support import ROOT, block, refusal, scenario
from support.batteries import drive, straight_cell

import cosim
from cosim.simulation.loading import load

slow = pytest.mark.slow
RANGED = [{"model": model, "cell": "lto", "operating_range": "2 C"} for model in ("ccc", "clc", "cll", "llq")]
MODELS = [
    *RANGED,
    {"model": "clc", "preset": "nmc_2019"},
    {"model": "internal_resistance", "cell": "nmc"},
    {"model": "two_rc"},
    {"model": "tremblay", "cell": "lfp"},
    {"model": "pi", "cell": "nmc"},
]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda keys: keys.get("preset", keys["model"]))


def battery(**keys):
    return scenario({"b": block("battery", {"request": 0}, **keys)})


def made(given):
    with load(given, None) as loaded:
        return loaded.setup.diagram.nodes["b"].model.package.block


@each_model
@pytest.mark.parametrize("ageing", [False, pytest.param(True, marks=slow)])
def test_random_requests_break_no_limit_and_create_no_energy(model, ageing):
    for seed, (seconds, rating) in enumerate([(1, 60), (60, 10), (900, 3), (3600, 60), (3600, 10)]):
        random = np.random.default_rng(seed)
        requests = np.repeat(random.normal(size=100) * rating * random.choice([0, 0.01, 1, 9], 100), 5)
        soc, (low, high) = random.uniform(0.1, 1), [(0.1, 1), (0.2, 0.9)][seed % 2]
        sizes = {
            "capacity": "10 kWh",
            "power": f"{rating} kW",
            "initial_soc": soc,
            "min_soc": low,
            "max_soc": high,
        }
        rows = drive(requests, seconds, ageing=ageing, **sizes, **model)
        power, change = rows["power"].to_numpy()[:-1], np.diff(rows["energy"])
        assert (np.abs(power) <= np.minimum(np.abs(requests), rating) * (1 + 1e-12)).all()
        assert (power * requests >= 0).all() and np.ptp(rows["soc"]) > 0.001
        assert rows["soc"].between(min(low, soc) - 1e-14, max(high, soc) + 1e-14).all()
        assert rows["loss"].min() >= 0 and rows["health"].is_monotonic_decreasing
        assert (rows["health"].iloc[-1] < 1) == ageing
        np.testing.assert_allclose(change, (power - rows["loss"][:-1]) * seconds / 3600, atol=1e-10)


@each_model
def test_an_hour_in_1_or_60_steps_ends_alike(model):
    requests = [30, -4, -40, 3, 8, -7]
    ends = [
        drive(requests, 3600, step, capacity="10 kWh", power="40 kW", **model)["soc"][::n]
        for step, n in ((3600, 1), (60, 60))
    ]
    np.testing.assert_allclose(*ends, atol=0.005)


def test_all_have_the_ports_of_the_pi_model():
    ports = [set(drive([1], 60, capacity="10 kWh", **model).columns) for model in MODELS]
    assert all(own == ports[-1] for own in ports)


def test_the_derived_parameters_of_a_straight_cell_are_its_closed_forms():
    keys = {"cells": 1, "cell": straight_cell(), "operating_range": ["-1 C", "0.5 C"]}
    cll, llq = (made(battery(model=model, **keys)) for model in ("cll", "llq"))
    # At 0.1 Ah for each A, the cut-offs lose 0.31 Wh and 0.40 Wh of the 35 Wh.
    assert (llq.lower_slope, llq.upper_slope) == pytest.approx((0.305, -0.398), rel=0.01)
    assert (llq.empty_voltage, llq.voltage_per_current, llq.voltage_per_energy) == pytest.approx(
        (3.02, 0.01, 1 / 35), rel=0.02
    )
    assert (cll.charge_voltage, cll.discharge_voltage) == pytest.approx((3.536, 3.496), abs=0.005)
    assert cll.charge_loss == pytest.approx(0.01 * 35 / 3.536**2, rel=0.01)


@pytest.mark.parametrize(("rate", "efficiency"), [("2 C", 0.975), ("5 C", 0.94)])
def test_averaged_evenly_the_efficiency_is_the_thesiss(rate, efficiency):
    found = made(battery(model="clc", cell="lto", cells=1, operating_range=rate, typical_share=0.5))
    assert found.charge_efficiency == pytest.approx(efficiency, abs=0.003)


def test_whole_steps_follow_the_thesiss_equations():
    requests, energy = np.random.default_rng(0).normal(0, 6, 200), [5.0]
    for request in requests:
        charged = min(max(request, 0), 10, (10 - energy[-1]) / (0.99 + 0.125))
        drawn = min(max(-request, 0), 10, energy[-1] / (1.11 + 0.053))
        energy.append(energy[-1] + 0.99 * charged - 1.11 * drawn)
    rows = drive(requests, 3600, model="clc", preset="nmc_2019", capacity="10 kWh", whole_steps=True)
    np.testing.assert_allclose(rows["energy"], energy, atol=1e-11)


def test_the_operating_range_is_found_from_a_first_run():
    cell = straight_cell()
    given = scenario(
        {"b": block("battery", {"request": "-17 W"}, model="ccc", cells=1, cell=cell)}, stop="9 s", step="1 s"
    )
    result = cosim.run(given)
    assert "fitted for -0.49" in result.summary["notes"][-1]
    # At one constant current, a constant efficiency fitted to it loses what the resistance does.
    assert 1000 * result.timeseries["b.loss"].iloc[0] == pytest.approx(0.01 * (17 / 3.5) ** 2, rel=0.03)


def test_the_two_rc_circuit_follows_silvas_differential_equations():
    def fit(a, b, c, soc):
        return a * np.exp(b * soc) + c

    def terminals(soc, short, long, watts):
        inner = fit(-1.031, -35, 3.685, soc) + 0.2156 * soc - 0.1178 * soc**2 + 0.3201 * soc**3 + short + long
        ohms = fit(0.1562, -24.37, 0.07446, soc)
        return (inner + np.sqrt(inner**2 + 4 * ohms * watts)) / 2

    def rates(t, state, watts):
        soc, short, long = state
        current = watts / terminals(*state, watts)
        return [
            current / 0.85 / 3600,
            (current - short / fit(0.3208, -29.14, 0.04669, soc)) / fit(-752.9, -13.51, 703.6, soc),
            (current - long / fit(6.603, -155.2, 0.04984, soc)) / fit(-6056, -27.12, 4475, soc),
        ]

    state, volts, powers = [0.4, 0, 0], [], [-2.5, 0, 2.8, -1]
    for watts in powers:
        solution = solve_ivp(rates, (0, 600), state, args=(watts,), rtol=1e-9, atol=1e-11, dense_output=True)
        volts, state = [*volts, *terminals(*solution.sol(np.arange(0.5, 600)), watts)], solution.y[:, -1]
    keys = {"model": "two_rc", "cells": 1, "initial_soc": 0.4}
    fine, coarse = (drive(np.array(powers) / 1000, 600, step, **keys) for step in (1, 600))
    np.testing.assert_allclose(fine["voltage"][:-1], volts, atol=1e-4)
    assert [fine["soc"].iloc[-1], coarse["soc"].iloc[-1]] == pytest.approx([state[0]] * 2, abs=2e-5)


def test_tremblays_model_follows_its_equation_and_stores_its_integral():
    keys = {"constant_voltage": "3.3 V", "polarization_resistance": "8 mohm", "exponential_voltage": "0.26 V"}
    keys |= {
        "exponential_rate": "26 /Ah",
        "max_charge": "2.3 Ah",
        "cell_charge": "2.2 Ah",
        "cell_resistance": "10 mohm",
    }
    rows = drive([-0.007, 0.005], 1200, 1, model="tremblay", cells=1, initial_soc=1, **keys)

    def resting(drawn):
        return 3.3 - 0.008 * 2.3 * drawn / (2.3 - drawn) + 0.26 * np.exp(-26 * drawn)

    for second, divisor in ((1100, lambda drawn: 2.3 - drawn), (2000, lambda drawn: drawn + 0.23)):
        drawn, current = 2.2 * (1 - rows["soc"][second]), rows["current"][second]
        expected = resting(drawn) + current * (0.01 + 0.008 * 2.3 / divisor(drawn))
        assert rows["voltage"][second] == pytest.approx(expected, abs=2e-4)
        assert 1000 * rows["energy"][second] == pytest.approx(quad(resting, drawn, 2.2)[0], rel=1e-9)


def test_a_second_life_starts_at_80_percent_and_goes_on_along_wangs_curve():
    lossless = {"model": "linear", "charge_efficiency": 1, "discharge_efficiency": 1}
    rows = drive(
        np.resize([2, -2], 4000), 3600, **lossless, capacity="10 kWh", initial_health="80 %", ageing="cycles"
    )
    assert (rows["energy"].iloc[0], rows["soc"].iloc[0]) == pytest.approx((4, 0.5))
    factor = 300 * np.exp((-31_700 + 370.3 * 0.2) / (8.314 * 298.15))
    discharged = (0.2 / factor) ** (1 / 0.55) + 2 * 0.2 * 4000 / 2
    assert rows["health"].iloc[-1] == pytest.approx(1 - factor * discharged**0.55, abs=1e-9)


def test_an_ageing_home_balances_and_reports_what_its_battery_lost():
    result = cosim.run(
        ROOT / "scenarios/home.toml", set={"home.battery.ageing": True, "simulation.stop": "60 d"}
    )
    assert result.summary["balance_error_kwh"] < 1e-9 and result.timeseries["battery.soc"].max() <= 1
    assert result.summary["capacity_loss"] == pytest.approx(1 - result.timeseries["battery.health"].iloc[-1])


@pytest.mark.parametrize("model", ["pi", "cll", "internal_resistance"])
def test_a_start_may_be_an_energy_or_a_rest_voltage(model):
    keys = {"model": model, "cells": 4, "cells_in_series": 4, "cell": straight_cell()}
    for start in ({"initial_energy": "65 Wh"}, {"initial_voltage": "14 V"}):  # 5 Ah, either way
        assert 1000 * drive([0], 1, **keys, **start)["energy"].iloc[0] == pytest.approx(65, rel=0.003)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"initial_voltage": "48 V"}, "check cells_in_series"),
        ({"initial_voltage": "3.3 V", "initial_soc": 1}, "not both"),
        ({"model": "clc", "preset": "nmc_2019", "cell": "lto"}, "give either preset or cell"),
        ({"model": "clc", "preset": "nmc"}, 'did you mean "nmc_2019"'),
        ({"model": "cll", "operating_range": "2 A"}, "is not a C-rate"),
        ({"model": "cll", "operating_range": ["1 C", "2 C"]}, "from discharging to charging"),
        ({"model": "two_rc", "min_soc": 0}, "at least 0.1"),
        ({"model": "two_rc", "long_capacitance": [1, 2]}, "give three numbers"),
        ({"model": "internal_resistance", "open_circuit_voltage": ["4 V", "3 V"]}, "must not fall"),
        ({"cell": "nmx"}, 'did you mean "nmc"'),
    ],
)
def test_mistakes_are_explained(keys, words):
    assert words in refusal(battery(capacity="10 kWh", **keys))


def test_a_rest_voltage_on_a_flat_curve_is_pointed_out():
    assert "the voltage is flat here" in cosim.check(battery(cells=1, initial_voltage="3.3 V")).warnings[0]


@slow
@pytest.mark.parametrize("model", ["clc", "llq", "two_rc", "tremblay"])
def test_the_planners_work_on_every_kind_of_model(model):
    changes = {"simulation.start": "2025-03-03", "simulation.stop": "5 d", "home.battery.model": model}
    changes |= {"home.battery.initial_health": 0.8, "simulation.step": "30 min"}
    rows = cosim.compare(ROOT / "scenarios/home.toml", ["self_consumption", "mpc:perfect"], set=changes)
    assert rows["share_of_saving"]["mpc:perfect"] > 0.93 and rows["gap"].min() > -0.02


def study(name, **changes):
    outputs = cosim.run(
        ROOT / f"scenarios/batteries/{name}.toml",
        set={f"blocks.{k.replace('__', '.')}": v for k, v in changes.items()},
    ).summary["outputs"]
    return next(iter(outputs.values()))["value"]


@slow
def test_in_firming_the_thesiss_constant_efficiencies_do_worst():
    even = {"battery__typical_share": 0.5}
    pi, *others = (
        study("firming", battery__model=m, **even if m[2:] == "c" else {})
        for m in ("pi", "llq", "cll", "clc", "ccc")
    )
    errors = np.abs(np.array(others) / pi - 1)
    assert errors[:2].max() < 0.1 and errors[2:].min() > 0.3


@slow
def test_in_regulation_the_search_finds_the_closed_form_and_constant_limits_do_worst():
    preset = {"type": "battery", "model": "clc", "preset": "nmc_2019", "capacity": "10 kWh"}
    given = {
        "extends": ROOT / "scenarios/batteries/regulation.toml",
        "blocks": {"battery": preset | {"inputs": {"request": "bidder.request"}}},
    }
    found = cosim.run(given, set={"blocks.bidder.recharge": "1 h"}).summary["outputs"]["commitment"]
    assert found == {"value": pytest.approx(5 / (1.11 / 2 + 0.053), rel=1e-3), "unit": "kW"}
    pi, clc, ccc = (study("regulation", battery__model=model) for model in ("pi", "clc", "ccc"))
    assert abs(clc / pi - 1) < 0.05 and ccc / pi > 1.15
