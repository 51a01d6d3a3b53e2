"""A device that can wait leaves room under a limit for the standby of an idle battery's inverter."""

import pytest

import cosim

LIMIT = 4  # kW


CAR = {"type": "ev", "capacity": "60 kWh", "power": "11 kW", "initial_soc": 0.1}
TRIPS = [{"hours": "08:00-17:00", "energy": "10 kWh"}]


@pytest.mark.parametrize("controller", ["self_consumption", "none"])
@pytest.mark.parametrize("is_next_door", [False, True])
def test_a_car_at_the_limit_leaves_no_load_unserved(controller, is_next_door):
    load = {"load": {"yearly": "1000 kWh"}}
    car = {"devices": {"car": CAR | {"trips": TRIPS}}}
    battery = {"battery": {"capacity": "8 kWh", "initial_soc": 0}, "controller": {"type": controller}}
    limit = {"grid": {"import_limit": f"{LIMIT} kW"}}
    sites = {"only": load | car | battery | limit}
    if is_next_door:
        behind = load | {"behind": "feeder"}
        sites = {"feeder": limit, "first": behind | car, "second": behind | battery}
    simulation = {"start": "2025-01-01", "stop": "6 h", "step": "30 min", "timezone": "UTC"}

    summary = cosim.run({"simulation": simulation, "sites": sites}).summary

    assert summary["inverter_loss_kwh"] > 0.01
    assert summary["unserved_kwh"] == pytest.approx(0, abs=1e-12)
    assert summary["import_kwh"] == pytest.approx(6 * LIMIT, abs=1e-9)
