"""Exports through pythonfmu."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import pandas as pd
import pytest
from fmpy.validation import validate_fmu
from support import block, scenario, write
from support.exported import HOME, JUNE, MPC, assert_close, exported, program, reference, refused

import cosim
from fmus import Output, PythonBlock
from fmus.packaging.python import pythonfmu_binary

pytestmark = pytest.mark.skipif(
    pythonfmu_binary() is None, reason="pythonfmu has no binary for this platform"
)

# Runs FMUs under FMPy in a Python that cannot import this project.
COLLEAGUE = """
import importlib.util, json, os, sys
import fmpy

sys.path = [path for path in sys.path if not os.path.isdir(path + "/fmus")]
assert importlib.util.find_spec("fmus") is None
runs = [fmpy.simulate_fmu(path, **options)[1:] for path, options in json.loads(sys.argv[1])]
print(json.dumps([{name: rows[name].tolist() for name in rows.dtype.names} for rows in runs]))
"""


def elsewhere(*runs, under=()):
    done = subprocess.run(
        [*under, sys.executable, "-I", "-c", COLLEAGUE, json.dumps(runs)], capture_output=True, text=True
    )
    assert done.returncode == 0 and "finalizePythonInterpreter" not in done.stderr, done.stderr[-3000:]
    return [pd.DataFrame(rows) for rows in json.loads(done.stdout.splitlines()[-1])]


@pytest.fixture
def diagram():
    write("own/smoothing.py", "from scipy import special\n\nsquash = special.expit\n")
    write(
        "own/blocks.py",
        """
        from smoothing import squash

        from fmus import Input, Output, Parameter, PythonBlock, State

        class Leaky(PythonBlock):
            rate = Parameter(1, "1/s", minimum=0)
            u = Input()
            level = State(output=True)
            flow = Output(mean=True)

            def step(self, dt):
                flow = self.rate * (squash(self.u) - self.level)
                return {"level": self.level + flow * dt, "flow": flow}
        """,
    )
    blocks = {"wave": block("sine"), "tank": block("own/blocks.py:Leaky", "error.y", rate="2 /s")}
    return scenario(blocks | {"error": block("sum", {"u1": "wave.y", "u2": "tank.level"}, signs="+-")})


@pytest.mark.slow
def test_python_blocks_run_where_this_project_is_not_installed(diagram):
    assert '"tank" needs Python, because Leaky is a PythonBlock; add `python=True`' in refused(diagram)
    whole, native = exported(diagram, python=True), exported(diagram, python=True, blocks="wave")
    assert Path(exported(diagram, python=True)).read_bytes() == Path(whole).read_bytes()
    assert validate_fmu(whole) == [] and fmpy.read_model_description(whole).coSimulation.needsExecutionTool
    listed = zipfile.ZipFile(whole).read("resources/requirements.txt").decode().lower().split()
    assert [line.partition(">=")[0] for line in listed] == ["casadi", "numpy", "pint", "pythonfmu", "scipy"]

    expected, faster = reference(diagram), reference(diagram, {"blocks.tank.rate": "5 /s"})
    write("own/smoothing.py", "squash = float")
    other = exported(diagram, python=True)
    Path("own").rename("gone")
    *rows, linear = elsewhere(
        (whole, {}), (native, {}), (whole, {"start_values": {"tank.rate": 5}}), (other, {})
    )
    assert linear["tank.flow"][1] == pytest.approx(2 * linear["wave.y"][0])
    for found, wanted in zip(
        rows, (expected, expected[["wave.y"]].set_axis(["y"], axis=1), faster), strict=True
    ):
        assert_close(found, wanted)


def test_in_an_ssp_only_the_python_block_needs_python(diagram):
    path = exported(diagram, ".ssp", python=True, split=True)
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.extract(f"resources/{name}.fmu") for name in diagram["blocks"]}
    needs = {
        name
        for name, file in files.items()
        if fmpy.read_model_description(file).coSimulation.needsExecutionTool
    }
    assert needs == {"tank"}
    pd.testing.assert_frame_equal(cosim.run(path).timeseries, cosim.run(diagram).timeseries, check_exact=True)


def test_a_class_that_has_no_file_of_its_own_is_refused():
    class Local(PythonBlock):
        y = Output()

    assert "define it at the top level of a file" in refused(scenario({"a": block(Local)}), python=True)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ipopt", "highs"])
def test_a_home_whose_mpc_needs_python(solver):
    changes = MPC | JUNE | {"home.controller.solver": solver, "simulation.stop": "6 h"}
    path = exported(HOME, python=True, set=changes)
    assert validate_fmu(path) == []
    assert_close(elsewhere((path, {}))[0], reference(HOME, changes))


@pytest.mark.slow
def test_the_hosts_heap_is_whole_when_it_ends():
    path = exported(scenario({"one": block("constant", value=1)}), python=True)
    (rows,) = elsewhere((path, {}), under=[program("valgrind"), "-q", "--undef-value-errors=no"])
    assert (rows["one.y"] == 1).all()


def test_an_mpc_with_another_solver_is_told_of_its_own():
    message = refused(HOME, set=MPC | {"home.controller.solver": "highs"})
    assert 'because it calls the solver highs; add `python=True`, or use solver = "native"' in message
