"""The MPC and the optimum under tariffs that are settled by the month."""

import numpy as np
import pytest
from support.devices import changed, solar, under
from support.homes import NIGHTS, clockwork_home, home

import cosim

slow = pytest.mark.slow
NET = {"net_metering": "month"}
EVENINGS = [{"hours": "17-21", "price": 10}]
TARIFFS = {
    "tiers": NIGHTS | {"tiers": [{"above": "100 kWh", "buy": 0.45}], "tax": 0.1},
    "windows": {"buy": 0.2, "sell": 0.05, "demand": EVENINGS, "demand_charge": 2},
    "minimum": NIGHTS | {"monthly_minimum": 25},
    "kwh": NIGHTS
    | NET
    | {"carry_over": "kwh", "true_up": "mar", "tiers": [{"above": "100 kWh", "buy": 0.45}]},
    "money": NIGHTS | NET | {"carry_over": "money", "true_up": "mar"},
    "net billing": NIGHTS | {"carry_over": "money"},
}


def summaries(given, *names):
    return [cosim.run(under(given, name)).summary for name in names]


def night_owl(**tariff):
    """January at 1 kW, with an empty 6 kWh battery that is 90 % efficient each way."""
    given = home(np.ones(744), tariff=tariff)
    return changed(given, battery=given["home"]["battery"] | {"capacity": "6 kWh", "initial_soc": 0})


@pytest.mark.parametrize("controller", ["optimum", pytest.param("mpc", marks=slow)])
def test_shifting_stops_where_a_higher_tier_makes_its_losses_too_dear(controller):
    """0.1 / 0.81 is below 0.15, but 0.4 / 0.81 is above 0.45."""
    tariff = {"buy": 0.15, "periods": [{"hours": "0-6", "buy": 0.1}]}
    for start, shifted in (("2000 kWh", 31 * 5.4), ("300 kWh", 0)):
        (found,) = summaries(night_owl(**tariff, tiers=[{"above": start, "buy": 0.45}]), controller)
        assert found["battery_discharge_kwh"] == pytest.approx(shifted, abs=6)
        assert found.get("lower_bound", found["bill"]) == pytest.approx(found["bill"], abs=1e-3)


@pytest.mark.parametrize("controller", ["optimum", pytest.param("mpc", marks=slow)])
@pytest.mark.parametrize("free", [0, 0.5])
def test_a_window_is_kept_clear_down_to_its_free_tier(controller, free):
    window = {"hours": "17-21", "price": 0, "tiers": [{"above": f"{free + 1e-9} kW", "price": 20}]}
    (found,) = summaries(night_owl(buy=0.1, demand=[window]), controller)
    lost = 31 * 4 * (1 - free) * (1 / 0.81 - 1)
    assert found["bill"] == pytest.approx(0.1 * (744 + lost), abs=0.1)
    assert found.get("lower_bound", found["bill"]) == pytest.approx(found["bill"], abs=1e-3)


@pytest.mark.parametrize("controller", ["optimum", pytest.param("mpc", marks=slow)])
def test_where_every_kwh_is_carried_over_storing_only_loses(controller):
    given = clockwork_home(59, tariff={"buy": 0.3, "sell": 0.02, "carry_over": "kwh"} | NET)
    given = changed(given, battery=given["home"]["battery"] | {"charge_efficiency": 0.8})
    (found,) = summaries(given, controller)
    assert found["bill"] == pytest.approx(0.3 * 59 * 12, abs=0.01)


def test_where_the_bill_is_not_convex_there_is_no_bound_and_a_reason():
    (found,) = summaries(night_owl(buy=0.3, tiers=[{"above": "300 kWh", "buy": 0.1}]), "optimum")
    assert "lower_bound" not in found and any("a tier is cheaper" in note for note in found["notes"])


@slow
@pytest.mark.parametrize("name", TARIFFS)
def test_the_mpc_does_not_lose_to_the_rule_and_nothing_beats_the_optimum(name):
    for seed, scale in enumerate((0.5, 1, 2)):
        given = solar(90, seed, tariff=TARIFFS[name])
        bare = given | {"home": {key: given["home"][key] for key in ("load", "tariff")}}
        given, cost = (
            changed(given, pv=given["home"]["pv"] | {"scale": scale}),
            cosim.run(bare).summary["bill"],
        )
        optimum, rule, mpc, idle = summaries(given, "optimum", "self_consumption", "causal", "none")
        left, best = 0.1 * (mpc["stored_kwh"] - rule["stored_kwh"]), min(e["bill"] for e in (rule, mpc, idle))
        assert mpc["bill"] - left <= rule["bill"] + 0.002 * cost and not mpc["fallbacks"], seed
        assert optimum["bill"] <= best + 0.005 * cost, seed
        assert optimum.get("lower_bound", -np.inf) - 1e-6 <= min(best, optimum["bill"]), seed
