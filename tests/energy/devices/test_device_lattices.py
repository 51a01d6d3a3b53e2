"""The MPC schedules users' devices with several states, and with equations that have no vector form."""

import pytest
from support import write
from support.devices import only, under

import cosim

FREEZER = '''
    import casadi as ca

    from fmus import Device, State


    class Freezer(Device):
        """Each shelf warms by 1 K an hour, and each kWh cools it by 2 K."""

        top = State("degC", start=-16, output=True)
        middle = State("degC", start=-16, output=True)
        bottom = State("degC", start=-16, output=True, size=BOTTOM)

        def power_range(self, dt):
            return 0, 3

        def next_state(self, power, dt):
            shelves = ["top", "middle", "bottom"][: 2 + BOTTOM]
            return {name: getattr(self, name) + (1 - 2 * POWER) * dt / 3600 for name in shelves}

        def bounds(self, dt):
            return {"top": (-32, -16)}
    '''


@pytest.mark.slow
@pytest.mark.parametrize(("bottom", "power"), [(0, "power"), (1, "power"), (0, "ca.sinh(ca.asinh(power))")])
def test_it_cools_only_in_the_cheap_hours(bottom, power):
    write("freezer.py", FREEZER.replace("BOTTOM", str(bottom)).replace("POWER", power))
    summary = cosim.run(under(only(freezer={"type": "freezer.py:Freezer"}), "causal")).summary
    energy = summary["devices"]["freezer"]["energy_kwh"]
    assert energy >= 24 - 1e-6 and summary["fallbacks"] == 0
    assert summary["bill"] / energy == pytest.approx(0.1, rel=0.01)  # the night's cold lasts through the day
