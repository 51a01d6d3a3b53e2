"""Devices that users bring: a new type in one file, an FMU, and a controller of their own."""

import numpy as np
import pytest
from support import block, refusal, scenario, write
from support.devices import CAR, changed, only, solar, under
from support.exported import exported

import cosim

FREEZER = '''
    from fmus import Device, Parameter, State


    class Freezer(Device):
        """It warms by 1 K an hour, and each kWh cools it by 2 K."""

        warmest = Parameter(-16, "degC")
        temperature = State("degC", start=-16, output=True)

        def power_range(self, dt):
            return 0, 3

        def next_state(self, power, dt):
            return {"temperature": self.temperature + (1 - 2 * power) * dt / 3600}

        def bounds(self, dt):
            return {"temperature": (-32, self.warmest)}
    '''


@pytest.mark.parametrize(
    ("controller", "price"),
    [
        ("none", (8 * 0.1 + 13 * 0.3 + 3 * 0.5) / 24),
        ("optimum", 0.1),  # the night's cold lasts through the day
        pytest.param("causal", 0.1, marks=pytest.mark.slow),
    ],
)
def test_a_new_type_in_one_file_is_scheduled_by_its_own_equations(controller, price):
    write("freezer.py", FREEZER)
    summary = cosim.run(under(only(freezer={"type": "freezer.py:Freezer"}), controller)).summary
    freezer = summary["devices"]["freezer"]
    assert summary["bill"] / freezer["energy_kwh"] == pytest.approx(price, rel=0.01)
    assert freezer["energy_kwh"] >= 24 - 1e-6 and summary["load_kwh"] == pytest.approx(freezer["energy_kwh"])
    assert -32 - 1e-6 <= freezer["min_temperature"] <= freezer["max_temperature"] <= -16 + 1e-6


def test_a_device_that_is_not_linear_is_scheduled_but_gives_no_bound():
    write("freezer.py", FREEZER.replace("2 * power", "2 * power + 0.01 * power**2"))
    given = only(freezer={"type": "freezer.py:Freezer"})
    alone, planned = (cosim.run(under(given, name)).summary for name in ("none", "optimum"))
    assert planned["bill"] < 0.5 * alone["bill"] and "lower_bound" not in planned
    assert any('"freezer" is not linear' in note for note in planned["notes"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def power_range", "def powers", "Freezer needs a method power_range"),
        ('"temperature": (-32', '"temp": (-32', 'bounds names "temp", which next_state does not return'),
        (", output=True", "", "declare it as State(..., output=True)"),
    ],
)
def test_a_mistake_in_a_device_is_named(old, new, message):
    write("freezer.py", FREEZER.replace(old, new))
    assert message in refusal(under(only(freezer={"type": "freezer.py:Freezer"}), "mpc"))


@pytest.mark.parametrize(("role", "key", "sign"), [("consumer", "load_kwh", 1), ("producer", "pv_kwh", -1)])
def test_an_fmu_is_counted_in_its_role_and_its_unit(role, key, sign):
    path = exported(scenario({"it": block("constant", value="400 W")}, step="1 h", stop="2 d"), blocks="it")
    fmu = {"type": "fmu", "path": path, "role": role, "outputs": {"power": "y"}}
    given = changed(only(load=1), tariff={"buy": 0.3})
    without, summary = (cosim.run(each).summary for each in (given, changed(given, devices={"it": fmu})))
    assert [summary[key] - without[key], summary["devices"]["it"]["energy_kwh"]] == pytest.approx([19.2] * 2)
    assert summary["bill"] == pytest.approx(0.3 * 48 * (1 + sign * 0.4)) and not summary["warnings"]
    assert 'needs the output "power"' in refusal(changed(given, devices={"it": fmu | {"outputs": {}}}))


def test_a_controller_commands_the_devices_that_it_has_a_request_for():
    write(
        "sunny.py",
        """
        from fmus import Block, Input, Output


        class Sunny(Block):
            load, pv, car_soc = Input("kW"), Input("kW"), Input("1")
            request, car_request = Output("kW"), Output("kW")

            def observe(self):
                return {"request": 0, "car_request": (self.pv - self.load) * (self.car_soc < 0.99)}
        """,
    )
    parked = CAR | {"trips": [], "initial_soc": 0.1}
    given = solar(devices={"car": parked, "van": CAR}, controller={"type": "sunny.py:Sunny"})
    rows = cosim.run(given).timeseries[:-1]
    surplus = rows["pv.power"] - rows["load.power"] - rows["van.power"]
    np.testing.assert_allclose(rows["car.power"], np.maximum(surplus, 0), atol=1e-9)
    assert rows["car.power"].sum() > 10 and rows["van.power"].iloc[17::24].tolist() == [7] * 3
