"""Continuous diagrams as FMUs, in hosts that share no code with this project."""

from pathlib import Path
from xml.etree.ElementTree import parse

import fmpy
import numpy as np
import pandas as pd
import pytest
from fmpy.validation import validate_fmu
from support import ROOT, block, continuous, scenario
from support.dynamics import HYBRID, Ball, ball_height
from support.exported import exported
from support.foreign import fmu

import cosim

slow = pytest.mark.slow
INTERFACES = ["CoSimulation", "ModelExchange"]


def in_fmpy(path, kind, times, **options):
    """The last row at each of these times."""
    step, stop = times[1] - times[0], times[-1]
    rows = fmpy.simulate_fmu(
        path, fmi_type=kind, output_interval=step, stop_time=stop, relative_tolerance=1e-10, **options
    )
    rows = pd.DataFrame(rows)
    return rows.groupby(rows["time"].round(9)).last().loc[np.round(times, 9)]


@pytest.mark.parametrize("version", [2, pytest.param(3, marks=slow)])
def test_a_users_block_exports_as_true_model_exchange(version):
    path, times = exported(scenario({"ball": block(Ball)}), fmi=version, blocks="ball"), np.arange(13) / 4
    description = fmpy.read_model_description(path)
    assert validate_fmu(path) == []
    assert (description.numberOfContinuousStates, description.numberOfEventIndicators) == (2, 1)
    for kind in INTERFACES:
        np.testing.assert_allclose(in_fmpy(path, kind, times)["h"], ball_height(times), atol=1e-6)
    slower = in_fmpy(path, "ModelExchange", times, start_values={"e": 0.9})["h"]
    np.testing.assert_allclose(slower, ball_height(times, 0.9), atol=1e-6)


@slow
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("name", HYBRID)
def test_a_diagram_gives_the_same_result_in_fmpy(name, version):
    given = HYBRID[name]
    ours, path = cosim.run(given).timeseries.dropna(axis=1), exported(given, fmi=version)
    assert validate_fmu(path) == []
    for kind in INTERFACES:
        theirs = in_fmpy(path, kind, ours.index)
        np.testing.assert_allclose(theirs[ours.columns], ours, atol=2e-6, err_msg=kind)


@slow
@pytest.mark.parametrize("name", HYBRID)
def test_it_comes_back_as_model_exchange_and_from_an_ssp_archive(name):
    given = HYBRID[name]
    ours = cosim.run(given).timeseries.dropna(axis=1)
    again = cosim.run(given | {"blocks": {"all": {"type": "fmu", "path": exported(given)}}}).timeseries
    np.testing.assert_allclose(again[[f"all.{column}" for column in ours]], ours, atol=2e-7)
    for split in (False, True):
        back = cosim.run(exported(given, ".ssp", split=split)).timeseries
        np.testing.assert_allclose(back[ours.columns], ours, atol=2e-7, err_msg=f"split: {split}")


@slow
def test_inputs_vary_continuously_in_model_exchange():
    given = continuous({"g": block("gain", 0, gain=2), "area": block("integrator", "g.y")})
    path = exported(given, inputs="u=g.u")
    ramp = np.array([(0, 0), (1, 1)], dtype=[("time", float), ("u", float)])
    blocks = {"t": block("ramp"), "own": {"type": "fmu", "path": path, "inputs": {"u": "t.y"}}}
    rows = cosim.run(continuous(blocks, "0.5 s")).timeseries
    np.testing.assert_allclose(rows[["own.g.y", "own.area.y"]], [[0, 0], [1, 0.25], [2, 1]], atol=1e-12)
    held = in_fmpy(path, "CoSimulation", np.arange(3) / 2, input=ramp)
    assert held["area.y"].tolist() == pytest.approx([0, 0, 0.5])


@slow
def test_an_archive_keeps_the_coupling_of_other_tools_fmus():
    given = continuous(
        {
            "wave": block("sine"),
            "lag": fmu("lag", "wave.y"),
            "held": fmu("lag", "wave.y", keys={"extrapolate": False}),
        }
    )
    ours = cosim.run(given).timeseries
    np.testing.assert_allclose(cosim.run(exported(given, ".ssp")).timeseries[ours.columns], ours, atol=1e-12)


@slow
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("kind", INTERFACES)
def test_an_exported_diagram_gives_directional_derivatives(version, kind):
    path = exported(
        ROOT / "scenarios/motor.toml",
        fmi=version,
        set={"simulation.coupling": "continuous"},
        outputs=["torque.y", "net_voltage.y"],
    )
    description = fmpy.read_model_description(path)
    folder = fmpy.extract(path, Path("unpacked").absolute())
    flag = "providesDirectionalDerivative" + "s" * (version == 3)
    assert (
        validate_fmu(path) == []
        and parse(Path(folder, "modelDescription.xml")).find(kind).get(flag) == "true"
    )
    model = fmpy.instantiate_fmu(str(folder), description, kind)
    if version == 2:
        model.setupExperiment()
    model.enterInitializationMode()
    model.exitInitializationMode()
    references = {variable.name: variable.valueReference for variable in description.modelVariables}
    knowns = [references[name] for name in ("winding.x", "rotor.y", "voltage", "load")]
    unknowns = [
        references[name]
        for name in ("der(winding.x)", "der(rotor.y)", "torque.y", "net_voltage.y", "rotor.y")
    ]
    found = [model.getDirectionalDerivative(unknowns, knowns, seed.tolist()) for seed in np.eye(4)]
    model.freeInstance()
    expected = [[-200, -20, 200, 0], [100, 0, 0, -1000], [0.1, 0, 0, 0], [0, -0.1, 1, 0], [0, 1, 0, 0]]
    np.testing.assert_allclose(np.transpose(found), expected, atol=1e-12)
