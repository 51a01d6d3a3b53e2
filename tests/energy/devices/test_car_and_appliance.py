"""The car and the appliance, uncontrolled and scheduled. The bills are worked out by hand."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from support import block, refusal, simulate, write
from support.devices import CAR, WASHER, changed, only, under

import cosim

SCHEDULERS = ["optimum", pytest.param("causal", marks=pytest.mark.slow)]
ANY = pytest.mark.parametrize("controller", ["none", *SCHEDULERS])
TRIPS = """departure,arrival,energy (kWh)
2025-01-01 08:00,2025-01-01 17:00,9
2025-01-02 08:00,2025-01-02 17:00,9
"""


def run(given, controller="none"):
    result = cosim.run(under(given, controller))
    return result.summary, result.timeseries


def test_uncontrolled_a_car_charges_on_arrival_what_the_trip_took():
    summary, rows = run(only(days=1, car=CAR))
    np.testing.assert_allclose(rows["car.power"][:-1], [0] * 17 + [7, 3] + [0] * 5, atol=1e-12)
    np.testing.assert_allclose(rows["car.soc"][8:18], 0.8 - np.arange(10) / 50)
    assert summary["bill"] == pytest.approx(10 * 0.5) and summary["devices"]["car"]["driven_kwh"] == 9


@pytest.mark.parametrize("controller", SCHEDULERS)
def test_scheduled_it_charges_at_night_and_leaves_full(controller):
    given = only(days=3, car=CAR | {"max_soc": 0.8})
    given["simulation"]["stop"] = "56 h"
    summary, rows = run(given, controller)
    assert summary["bill"] == pytest.approx(2 * 10 * 0.1, rel=1e-3)
    assert rows["car.soc"].iloc[8::24].min() >= 0.8 - 1e-9 and not summary["warnings"]


@pytest.mark.parametrize("step", ["5 min", "20 min", "1 h", "3 h"])
def test_the_energy_does_not_depend_on_where_trips_fall_in_the_steps(step):
    trips = [{"hours": "07:10-16:50", "energy": "9 kWh"}, {"hours": "19:25-20:05", "energy": "1.8 kWh"}]
    summary, _ = run(only(step=step, car=CAR | {"trips": trips}))
    assert summary["load_kwh"] == pytest.approx(2 * 12) and not summary["warnings"]


@ANY
def test_a_car_that_cannot_be_full_in_time_charges_all_that_it_can_and_it_is_reported(controller):
    summary, rows = run(only(days=1, car=CAR | {"power": "2 kW", "initial_soc": 0.2}), controller)
    np.testing.assert_allclose(rows["car.power"][:8], 2)
    assert summary["devices"]["car"]["shortfall_kwh"] == pytest.approx(40 - 10 - 8 * 2 * 0.9)
    assert summary["complete"] and 'the need of "car" was met only in part' in summary["warnings"][0]


@ANY
@pytest.mark.parametrize(("max_soc", "leaves_with", "lacks"), [(1, 46, 0), (0.9, 45, 1)])
def test_a_car_leaves_with_what_its_trip_takes_as_far_as_it_holds_that(
    controller, max_soc, leaves_with, lacks
):
    car = CAR | {"max_soc": max_soc, "trips": [{"hours": "8-17", "energy": "46 kWh"}]}
    summary, rows = run(only(car=car), controller)
    assert (50 * rows["car.soc"].iloc[[8, 32]] >= leaves_with - 1e-6).all()
    assert summary["devices"]["car"]["shortfall_kwh"] == pytest.approx(2 * lacks, abs=1e-6)


def test_uncontrolled_a_car_goes_beyond_departure_soc_only_for_the_trip_that_needs_it():
    trips = [{"start": f"{8 + 24 * day} h", "duration": "9 h", "energy": "9 kWh"} for day in range(3)]
    trips[1]["energy"] = "46 kWh"
    rows = run(only(days=3, car=CAR | {"trips": trips}))[1]
    np.testing.assert_allclose(50 * rows["car.soc"].iloc[8::24], [40, 46, 40])


@pytest.mark.parametrize("controller", SCHEDULERS)
@pytest.mark.parametrize("grid", [{}, {"import_limit": "2 kW"}], ids=["charger", "import limit"])
def test_a_trip_days_ahead_is_charged_for_in_several_cheap_nights(controller, grid):
    """At 2 kW a night of eight hours gives 16 kWh, and 45 kWh are to be drawn by the fifth morning."""
    trips = [{"start": "104 h", "duration": "9 h", "energy": "45.5 kWh"}]
    car = CAR | {"power": "7 kW" if grid else "2 kW", "initial_soc": 0.1, "trips": trips}
    summary, _ = run(changed(only(days=5, car=car), grid=grid), controller)
    assert summary["bill"] == pytest.approx(0.1 * summary["load_kwh"]) and not summary["warnings"]
    assert 45 - 1e-6 <= summary["load_kwh"] <= 46  # the MPC's lattice may overshoot a little


@pytest.mark.slow
def test_a_car_whose_next_trip_is_not_wired_is_still_planned_by_hand():
    given = under(only(car=CAR), "causal")
    cosim.check(given, expand="blocks.toml")
    diagram = tomllib.loads(Path("blocks.toml").read_text())
    blocks = diagram["blocks"]
    del blocks["controller"]["inputs"]["car_next_trip_ahead"]
    assert 'wire its input "car_next_trip_ahead"' in refusal(diagram)
    del blocks["car"]["inputs"]["next_trip"]
    blocks["car_forecast"]["known"].remove("next_trip")
    assert cosim.run(diagram).summary["bill"] == pytest.approx(cosim.run(given).summary["bill"])


@ANY
def test_under_an_import_limit_the_car_gives_way_to_the_house(controller):
    given = changed(only(load=1, car=CAR), grid={"import_limit": "2 kW"})
    summary, rows = run(given, controller)
    assert summary["unserved_kwh"] == 0 and summary["peak_import_kw"] == pytest.approx(2)
    assert rows["car.soc"].iloc[32] >= 0.8 - 1e-9


@pytest.mark.parametrize("controller", SCHEDULERS)
def test_a_charger_never_runs_below_its_least_power(controller):
    given = only(car=CAR | {"min_power": "4 kW", "trips": [{"hours": "8-17", "energy": "2 kWh"}]})
    power = run(given, controller)[1]["car.power"].dropna()
    assert power.sum() > 0 and ((power.abs() < 1e-3) | (power >= 4 - 1e-9)).all()


def test_what_a_solvers_tolerance_leaves_does_not_start_the_charger():
    keys = {"capacity": "50 kWh", "power": "7 kW", "min_power": "4 kW", "initial_soc": 0.8 - 1e-8}
    rows = simulate(
        {"car": block("ev", {"request": "0 kW", "departure": "1 h"}, **keys)}, step="1 h", stop="1 h"
    )
    assert rows["car.power"].max() < 1e-6 and rows["car.soc"].iloc[-1] == 0.8


@pytest.mark.parametrize("controller", SCHEDULERS)
def test_a_car_that_can_discharge_carries_the_house_through_the_dear_hours(controller):
    car = CAR | {"discharge_power": "5 kW", "trips": [], "initial_soc": 0.2, "min_soc": 0.2}
    summary, rows = run(only(days=2, load=1, car=car), controller)
    day = rows[:24]
    np.testing.assert_allclose(day["grid.power"][6:22], 0, atol=0.02)
    assert summary["export_kwh"] < 1e-9 and rows["car.soc"].min() >= 0.2 - 1e-9
    if controller == "optimum":  # the last two hours of the run are cheap
        assert summary["bill"] == pytest.approx(0.1 * (16 + 32 / 0.81))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (TRIPS, {}),
        ("\ufeff" + TRIPS.replace(",", ";").replace(";9", ";9,0").replace("\n", "\r\n"), {}),
        (TRIPS.replace(" (kWh)", "").replace(",9", ",9000"), {"unit": "Wh"}),
        (
            TRIPS.replace("departure", "left").replace(" 08", " 09").replace(" 17", " 18"),
            {"departure": "left", "timezone": "Europe/Berlin"},
        ),
    ],
)
def test_trips_from_a_file_are_like_those_by_schedule(text, keys):
    write("trips.csv", text)
    logged = run(only(car=CAR | {"trips": {"file": "trips.csv", **keys}}))[1]
    np.testing.assert_allclose(logged["car.soc"], run(only(car=CAR))[1]["car.soc"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("02 17:00", "02 07:00", 'line 3: "2025-01-02 07:00" under "arrival" is not after "departure"'),
        ("02 08:00", "01 16:00", "line 3: this trip starts at 2025-01-01 16:00"),
        ("02 17:00,9", "02 17:00,", 'line 3: "" under "energy (kWh)" is not a number'),
        (" (kWh)", "", 'states no unit; add one, such as unit = "kWh"'),
        ("(kWh)", "(km)", "km"),
        ("arrival", "back", 'has no one column "arrival"; name it with this key'),
    ],
)
def test_a_bad_file_of_trips_is_refused_with_its_line(old, new, message):
    write("trips.csv", TRIPS.replace(old, new))
    assert message in refusal(only(car=CAR | {"trips": "trips.csv"}))


def test_trips_and_windows_keep_local_time_when_the_clocks_change():
    given = only(car=CAR, washer=WASHER)
    given["home"]["load"] = {"yearly": "1000 kWh"}
    given["simulation"] |= {"start": "2025-03-29", "stop": "2025-04-01", "timezone": "Europe/Berlin"}
    rows = run(given)[1].tz_convert("Europe/Berlin")
    assert rows.index[rows["car.power"] > 6].hour.tolist() == [17] * 3
    assert rows.index[rows["washer.power"] > 0].hour.tolist() == [0, 1] + [17, 18] * 3


def test_uncontrolled_an_appliance_starts_when_its_window_opens_on_its_weekdays():
    washer = WASHER | {"hours": "09:30-15:00", "duration": "100 min", "weekdays": "thu"}
    power = run(only(days=3, washer=washer))[1]["washer.power"].dropna()
    np.testing.assert_allclose(power, [0] * 33 + [0.75, 1.5, 0.25] + [0] * 36, atol=1e-12)


@pytest.mark.parametrize("controller", SCHEDULERS)
def test_scheduled_it_runs_unbroken_where_that_is_cheapest(controller):
    periods = [{"hours": "9-10", "buy": 0.01}, {"hours": "13-15", "buy": 0.1}, {"hours": "20-22", "buy": 0}]
    given = changed(only(washer=WASHER | {"hours": "7-19"}), tariff={"buy": 0.3, "periods": periods})
    summary, rows = run(given, controller)
    assert np.flatnonzero(rows["washer.power"] > 0).tolist() == [13, 14, 37, 38]
    assert summary["bill"] == pytest.approx(2 * 3 * 0.1)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WASHER | {"hours": "7-8"}, "duration: it does not fit into hours that last 1 h"),
        (WASHER | {"hour": "7-8"}, 'did you mean "hours"'),
        (CAR | {"departure_soc": 80}, "home.devices.it.departure_soc"),
        (CAR | {"min_power": "8 kW"}, "min_power: it must be at most the power"),
        (CAR | {"trips": [{"hours": "8-17"}]}, "energy: this key is required"),
        (CAR | {"trips": CAR["trips"] * 2}, "before that of"),
        ({key: CAR[key] for key in CAR if key != "trips"}, "or [] for a car that stays at home"),
        ({"type": "car"}, "home.devices.it.type"),
        ({}, "type: this key is required"),
    ],
)
def test_mistakes_are_named(table, message):
    assert message in refusal(only(it=table))
