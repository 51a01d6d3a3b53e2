"""A diagram as an SSP archive: valid, runnable elsewhere, and the same when it comes back."""

import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
import pytest
from fmpy.ssp.simulation import simulate_ssp
from fmpy.validation import validate_fmu
from lxml import etree
from support import ROOT, block, refusal, scenario, unavailable
from support.exported import HERE, HOME, JUNE, MPC, exported
from support.foreign import fmu

import cosim

slow = pytest.mark.slow


def mixed():
    blocks = {
        "wave": block("sine", unit="kW"),
        "théirs-2": fmu("gain", {"u": {"from": "wave.y", "offset": 0.1}}, {"k": 3}, units={"u": "W"}),
        "exchange": fmu("gain", "wave.y", exchange=True, keys={"means": ["y"], "step": "1/30 s"}),
        "late": block("gain", {"u": {"from": "théirs-2.y", "delayed": True}}, record=["gain"]),
        "own": block("sum", {"u1": 4, "u2": {"from": "own.y", "scale": 0.5}}),
    }
    return scenario(blocks, start="2 s", stop="3 s")


@pytest.mark.parametrize(
    ("make", "changes", "version"),
    [
        (lambda: HOME, JUNE, 2),
        (mixed, {}, 2),
        pytest.param(
            lambda: HOME, MPC | {"simulation.step": "5 min", "home.controller.step": "15 min"}, 3, marks=slow
        ),
        pytest.param(
            lambda: ROOT / "scenarios/speed_control.toml", {"simulation.coupling": "held"}, 2, marks=slow
        ),
        pytest.param(
            lambda: ROOT / "scenarios/two_masses.toml",
            {"simulation.tolerance": 0.1, "simulation.coupling": "held", "simulation.stop": "5 s"},
            2,
            marks=slow,
        ),
    ],
)
@pytest.mark.parametrize("split", [False, True])
def test_back_in_cosim_the_results_are_identical(make, changes, version, split):
    given, options = make(), {"set": changes, "fmi": version, "split": split}
    path = exported(given, ".ssp", **options)
    expected, found = cosim.run(given, set=changes).timeseries, cosim.run(path)
    # An FMU of several blocks works out the length of each step from the times, which can round.
    rounds = not split and "speed_control" in str(given)
    pd.testing.assert_frame_equal(found.timeseries, expected, rtol=0, atol=1e-12 * rounds)
    assert found.summary["warnings"] == []
    assert Path(exported(given, ".ssp", **options)).read_bytes() == Path(path).read_bytes()


def test_a_block_inside_a_component_still_answers_to_its_name():
    blocks = {"pair": block("constant", value=[1, 2]), "é-1": block("gain", "pair.y", gain=[3, 4])}
    path = exported(scenario(blocks), ".ssp")
    more = {"blocks": {"é-1": {"parameters": {"gain": [5, 6]}}, "after": block("gain", "é-1.y[2]")}}
    rows = cosim.run({"extends": path, **more}, set={"simulation.record": ["é-1.y[1]", "after.y"]}).timeseries
    assert rows.iloc[-1].tolist() == [5, 12]
    assert "export with `split=True`" in refusal(path, set={"blocks.pair.step": "0.2 s"})


def test_only_other_tools_fmus_stay_apart_and_their_delay_is_told():
    blocks = {"a": block("ramp"), "b": block("gain", "a.y"), "theirs": fmu("gain", "b.y")}
    blocks |= {"c": block("gain", "theirs.y"), "d": block("gain", "c.y")}
    told = cosim.export(scenario(blocks), "mixed.ssp", platforms=HERE).attrs
    assert told["contents"].startswith("3 FMUs") and "(b.y -> theirs.u and 1 more)" in told["warnings"][0]
    lone = cosim.export(scenario({"a": fmu("lag", 1, exchange=True)}), "lone.ssp").attrs["warnings"]
    assert len(lone) == 1 and "where cosim uses Model Exchange (a)" in lone[0]
    assert cosim.export(HOME, "home.ssp", set=JUNE, platforms=HERE).attrs["warnings"] == []


@pytest.mark.parametrize(
    ("split", "count", "file", "name"),
    [(False, 1, "home", "battery.capacity"), (True, 10, "battery", "capacity")],
)
def test_its_files_are_valid_and_hold_the_scenarios_values(split, count, file, name):
    path = exported(HOME, ".ssp", set=JUNE | {"home.battery.capacity": "7 kWh"}, split=split)
    with zipfile.ZipFile(path) as archive:
        archive.extractall("ssp")
    for pattern, kind in (("*.ssd", "Description"), ("*.ssv", "ParameterValues")):
        schema = etree.XMLSchema(
            file=str(Path(fmpy.__file__).parent / f"ssp/schema/SystemStructure{kind}.xsd")
        )
        for each in Path("ssp").rglob(pattern):
            schema.assertValid(etree.parse(each))
    assert [validate_fmu(str(each)) for each in Path("ssp").rglob("*.fmu")] == [[]] * count
    capacity = etree.parse(f"ssp/resources/{file}.ssv").find(f".//{{*}}Parameter[@name='{name}']/{{*}}Real")
    assert dict(capacity.attrib) == {"value": "7.0", "unit": "kWh"}


@slow
def test_it_runs_in_fmpy_and_ecos_whose_delay_on_each_wire_shrinks_with_the_step():
    try:
        from ecospy import EcosSimulation
    except (ImportError, OSError) as error:
        unavailable(f"ecospy, which needs libtbb12, cannot be loaded: {error}")
    changes = JUNE | {"simulation.step": "20 s"}
    path, bill = exported(HOME, ".ssp", set=changes, split=True), cosim.run(HOME, set=changes).summary["bill"]
    rows = simulate_ssp(path, stop_time=2 * 86400, step_size=20)
    with EcosSimulation(20.0, ssp_path=path) as simulation:
        simulation.init()
        simulation.step(2 * 4320)
        bills = [rows["grid.bill"][-1], simulation.get_real("grid::bill")]
    np.testing.assert_allclose(bills, bill, atol=0.05)
