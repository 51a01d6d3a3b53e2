"""The optimum on long runs: its compiled solver, checks that plan nothing, and its limit on steps."""

import numpy as np
import pytest
from support import ROOT

import cosim
from cosim.energy.control.optimum import planning
from cosim.energy.control.optimum.strategies import dynamic
from cosim.errors import InputError
from cosim.simulation.loading import load

HOME = ROOT / "scenarios/home.toml"
OPTIMUM = {"home.controller.type": "optimum"}
WEEK = OPTIMUM | {"simulation.stop": "7 d"}


@pytest.fixture
def no_planning(monkeypatch):
    monkeypatch.setattr(planning, "plan_run", lambda *_, **__: pytest.fail("it planned the run"))


@pytest.mark.usefixtures("no_planning")
def test_a_check_plans_nothing_and_says_why_there_will_be_no_bound():
    falling = {"home.tariff.tiers": [{"above": "100 kWh", "buy": 0.1}]}
    notes = cosim.check(HOME, set=WEEK | falling).notes
    assert "optimum: no lower bound, as a tier is cheaper than the one before it" in notes


@pytest.mark.usefixtures("no_planning")
@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"home.controller.final_soc": 2}, "final_soc"),
        ({"simulation.stop": "30 d", "simulation.step": "1 s"}, 'a step of "3 s" or more'),
    ],
)
def test_a_check_still_finds_faults(changes, problem):
    with pytest.raises(InputError, match=problem):
        cosim.check(HOME, set=OPTIMUM | changes)


def test_a_check_finds_the_ports_that_a_run_has():
    shed = {"type": "battery", "capacity": "3 kWh", "power": "1 kW"}
    washer = {"type": "appliance", "power": "1 kW", "duration": "1 h", "hours": "8-20"}
    changes = OPTIMUM | {"simulation.stop": "1 d", "home.devices.shed": shed, "home.devices.washer": washer}
    found = []
    for checking in (True, False):
        with load(HOME, changes, checking=checking) as loaded:
            found.append(list(loaded.setup.diagram.nodes["controller"].model.description.variables))
    assert found[0] == found[1] and "washer_request" in found[0]


def test_the_optimum_of_a_comparison_keeps_the_controllers_step(monkeypatch):
    monkeypatch.setattr("cosim.energy.control.optimum.block._QUICK_STEPS", 50)
    monkeypatch.setattr("cosim.energy.control.optimum.foresight._MOST_STEPS", 100)
    days = {"simulation.stop": "2 d"}
    with pytest.raises(InputError, match=r'192 steps.*a step of "30 min" or more'):
        cosim.compare(HOME, ["self_consumption"], set=days)
    hourly = days | {"home.controller.step": "1 h"}
    bills = cosim.compare(HOME, ["self_consumption"], set=hourly)["bill"]
    assert bills["optimum"] == pytest.approx(cosim.run(HOME, set=hourly | OPTIMUM).summary["bill"])


@pytest.mark.slow
@pytest.mark.parametrize("coupling", ["ac", "dc"])
def test_compiled_stretches_plan_as_the_interpreter_does_at_once(coupling, monkeypatch):
    changes = OPTIMUM | {"simulation.stop": "20 d", "home.inverter.coupling": coupling}
    at_once = cosim.run(HOME, set=changes).summary["bill"]
    monkeypatch.setattr(dynamic, "_STRETCH_STEPS", 1)
    interpreted = cosim.run(HOME, set=changes)
    monkeypatch.setattr(dynamic, "_WORTH_COMPILING", 1)
    compiled = cosim.run(HOME, set=changes)
    assert np.allclose(
        compiled.timeseries["grid.power"], interpreted.timeseries["grid.power"], equal_nan=True
    )
    assert compiled.summary["bill"] == pytest.approx(at_once, abs=0.01)
