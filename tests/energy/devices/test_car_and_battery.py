"""A car beside a battery: whether the battery may serve it, and how the MPC plans the two."""

import numpy as np
import pytest
from support.devices import CAR, changed, solar, under
from support.homes import clockwork_home, home, sample_days

import cosim

slow = pytest.mark.slow
SPARED = CAR | {"from_battery": False}
GRIDS = {
    "free": {},
    "limit": {"import_limit": "4 kW"},
    "outage": {"outages": [{"start": "41 h", "stop": "44 h"}, {"start": "54 h", "stop": "56 h"}]},
}


def evening(car, **grid):
    """The rows from 17 to 21 h under the rule, when the battery has 2 kWh left for the house's 1 kW."""
    result = cosim.run(clockwork_home(1, devices={"car": car}, grid=grid))
    return result.timeseries[17:21]


@pytest.mark.parametrize(("car", "given"), [(CAR, [2, 0, 0, 0]), (SPARED, [1, 1, 0, 0])])
def test_a_battery_that_may_not_serve_the_car_still_serves_the_house(car, given):
    rows = evening(car)
    np.testing.assert_allclose(rows["car.power"], [7, 3, 0, 0], atol=1e-9)
    np.testing.assert_allclose(-rows["battery.power"], given, atol=1e-9)


def test_under_an_import_limit_the_car_has_what_the_house_does_not_take_from_the_grid():
    rows = evening(SPARED, import_limit="3 kW")
    np.testing.assert_allclose(rows["car.power"], [3, 3, 2, 2], atol=1e-9)
    np.testing.assert_allclose(-rows["battery.power"], [1, 1, 0, 0], atol=1e-9)


def test_the_battery_does_not_free_pv_for_the_car_by_serving_a_second_one():
    """At noon the first car has the grid's 3 kW and the 2 kW that PV has to spare."""
    parked = {"trips": [{"hours": "0-12", "energy": "9 kWh"}]}
    cars = {"car": SPARED | parked, "van": CAR | parked}
    result = cosim.run(clockwork_home(1, devices=cars, grid={"import_limit": "3 kW"}))
    noon = result.timeseries.iloc[12]
    assert [noon[f"{name}.power"] for name in ("car", "van", "battery")] == pytest.approx([5, 0, 0])
    assert result.summary["unserved_kwh"] < 1e-9


def test_in_an_outage_the_battery_is_kept_for_the_house():
    rows = evening(SPARED, outages=[{"start": "17 h", "stop": "19 h"}])
    np.testing.assert_allclose(rows["car.power"], [0, 0, 7, 3], atol=1e-9)
    np.testing.assert_allclose(-rows["battery.power"], [1, 1, 0, 0], atol=1e-9)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(
    "controller",
    ["self_consumption", "optimum", pytest.param("mpc", marks=slow), pytest.param("causal", marks=slow)],
)
def test_no_controller_discharges_into_a_car_that_is_not_to_have_it(controller, grid):
    """The car is home only while the price is high, so the battery's energy would be its cheapest."""
    trips = {"trips": [{"hours": "22:00-17:00", "energy": "6 kWh"}]}

    def into_car(car):
        given = solar(4, devices={"car": car | trips}, grid=GRIDS[grid])
        result = cosim.run(under(given, controller))
        rows, summary = result.timeseries[:-1], result.summary
        assert summary["balance_error_kwh"] < 1e-9 and not summary.get("fallbacks")
        assert summary["peak_import_kw"] <= (4 + 1e-9 if grid == "limit" else np.inf)
        uncovered = np.maximum(rows["load.power"] - rows["pv.power"], 0)
        return (-rows["battery.power"] - uncovered)[rows["car.power"] > 1e-6]

    assert into_car(SPARED).max() < 1e-6
    if controller in ("self_consumption", "optimum"):  # an MPC would have to be compiled again
        assert into_car(CAR).max() > 1


def test_the_optimum_fills_the_limit_for_the_car_while_the_battery_serves_the_house():
    """Two cheap hours at the limit give the car its 8 kWh. The full battery covers the house until then."""
    car = SPARED | {"efficiency": 1, "initial_soc": 0.64, "trips": [{"hours": "5-24", "energy": "1 kWh"}]}
    tariff = {"buy": 0.3, "periods": [{"hours": "3-5", "buy": 0.1}]}
    given = clockwork_home(1, devices={"car": car}, grid={"import_limit": "4 kW"}, tariff=tariff)
    given = changed(given, battery=given["home"]["battery"] | {"initial_soc": 1})
    given["simulation"]["stop"] = "5 h"
    summary = cosim.run(under(given, "optimum")).summary
    assert summary["bill"] == pytest.approx(8 * 0.1, abs=1e-4) and not summary["warnings"]


@slow
@pytest.mark.parametrize("seed", range(3))
def test_on_a_flat_price_the_mpc_with_a_commuters_car_pays_no_more_than_the_rule(seed):
    """There is nothing to gain but by errors. The run ends as the car leaves, so it is as full under both."""
    series = sample_days(29, seed, per_hour=12)
    given = home(series["load"], 2 * series["pv"], step="5 min", tariff={"buy": 0.3, "sell": 0})
    given = changed(given, devices={"car": CAR | {"trips": [{"hours": "7-15", "energy": "9 kWh"}]}})
    given["simulation"]["stop"] = f"{28 * 24 + 7} h"
    rule = cosim.run(given).summary
    planned = cosim.run(under(given, "causal", step="30 min")).summary
    assert planned["bill"] <= rule["bill"] + 0.005 * 0.3 * rule["load_kwh"]
