"""The solver that Model Exchange FMUs get: no result may depend on where the rows fall."""

import numpy as np
import pytest
from support import block, scenario, simulate
from support.foreign import fmu, replacing

import cosim

both_versions = pytest.mark.parametrize("version", [2, 3])


@both_versions
@pytest.mark.parametrize("at", [0, 0.5, 0.55])
def test_an_indicator_that_leaves_exactly_zero_is_an_event(version, at):
    last = simulate({"a": fmu("alarm", {}, {"at": at}, version=version, exchange=True)}).iloc[-1]
    assert last.tolist() == pytest.approx([1, at], abs=1e-9)


@pytest.mark.parametrize("step", ["0.1 s", "3 s", "6 s"])
@pytest.mark.parametrize("rate", [np.pi, 20, 200])
def test_no_pair_of_events_is_missed_where_there_is_no_state(step, rate):
    rows = simulate({"s": fmu("strobe", {}, {"rate": rate}, exchange=True)}, step=step, stop="6 s")
    np.testing.assert_array_equal(rows["s.flips"].iloc[[0, -1]], [0, np.floor(6 * rate / np.pi + 0.5)])


@both_versions
def test_the_model_hears_of_every_step_of_the_solver(version):
    rows = simulate({"s": fmu("swing", version=version, exchange=True)}, step="6 s", stop="6 s")
    assert rows["s.lowest"].iloc[-1] == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize("step", ["20 ms", "1 s", "15 s"])
def test_more_rows_do_not_make_a_loose_tolerance_worse(step):
    swing = fmu("swing", keys={"solver_tolerance": 1e-4}, exchange=True)
    rows = simulate({"s": swing}, step=step, stop="15 s")
    np.testing.assert_allclose(rows["s.x"], np.cos(rows.index), atol=1e-4)


@pytest.mark.parametrize("nominal", [0, -1])
def test_a_nominal_that_is_not_positive_is_forgiven(nominal):
    rows = simulate({"s": fmu("swing", {}, {"nominal": nominal}, exchange=True)})
    np.testing.assert_allclose(rows["s.x"], np.cos(rows.index), atol=1e-7)


@pytest.mark.parametrize(
    ("exchange", "keys", "tolerance"), [(True, {}, 1e-7), (False, {"max_step": "1 ms"}, 1e-3)]
)
def test_a_mean_is_averaged_over_the_step(exchange, keys, tolerance):
    lag = fmu("lag", 1, keys={"means": ["x"], **keys}, exchange=exchange)
    rows = simulate({"lag": lag, "area": block("integrator", "lag.x")}, step="1 s", stop="3 s")
    np.testing.assert_allclose(rows["area.y"], rows.index - 1 + np.exp(-rows.index), atol=tolerance)


@pytest.mark.parametrize(
    ("exchange", "keys", "tolerance"), [(True, {}, 1e-6), (False, {"max_step": "2 ms"}, 1e-3)]
)
def test_a_power_in_the_accounts_is_averaged_over_the_step(exchange, keys, tolerance):
    load = fmu("lag", 3600, keys=keys, exchange=exchange, units={"x": "kW"}) | {"outputs": {"power": "x"}}
    given = {"simulation": {"start": "2025-01-06", "timezone": "UTC", "stop": "2 s", "step": "1 s"}}
    summary = cosim.run(given | {"home": {"load": load, "tariff": {"buy": 0.3, "sell": 0}}}).summary
    assert summary["load_kwh"] == pytest.approx(1 + np.exp(-2), rel=tolerance)


def test_openmodelicas_co_simulation_is_not_trusted_without_a_word():
    theirs = replacing("modelName=", 'generationTool="OpenModelica Compiler 1.27" modelName=')
    assert "takes one Euler step" in cosim.check(scenario({"a": fmu("lag", 1, edit=theirs)})).warnings[0]
    assert cosim.check(scenario({"a": fmu("lag", 1, keys={"max_step": "1 ms"}, edit=theirs)})).warnings == []
