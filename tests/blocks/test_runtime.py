"""The C around every native block, and the cache of binaries."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import fmpy
import pytest
from fmpy.fmi1 import FMICallException
from support import ROOT, block, failure, scenario, simulate, write
from support.packaged import fmu_of

import cosim
from fmus.energy.battery.linear import LinearBattery
from fmus.packaging.native import NativePackage


@pytest.fixture
def battery(tmp_path):
    """An instance before initialization, in a folder with an awkward name, and its value references."""
    path = fmu_of(LinearBattery(capacity=10, rating=5, charge_efficiency=1))
    description = fmpy.read_model_description(path)
    instance = fmpy.instantiate_fmu(fmpy.extract(path, tmp_path / "a b+é%20#"), description)
    yield instance, {variable.name: [variable.valueReference] for variable in description.modelVariables}
    instance.freeInstance()


def begin(instance):
    instance.setupExperiment()
    instance.enterInitializationMode()
    instance.exitInitializationMode()


def test_state_can_be_saved_serialized_and_reset(battery):
    instance, at = battery
    instance.setReal(at["capacity"], [20])  # a parameter still takes effect in the packaged FMU
    begin(instance)
    instance.setReal(at["request"], [2])
    instance.doStep(0, 3600)
    saved = instance.serializeFMUstate(instance.getFMUstate())
    instance.doStep(3600, 3600)
    assert instance.getReal(at["energy"]) == [14]
    instance.setFMUstate(instance.deSerializeFMUstate(saved))
    assert instance.getReal(at["energy"] + at["soc"]) == [12, 0.6]
    instance.reset()
    begin(instance)
    assert instance.getReal(at["energy"]) == [5]


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda fmu, at: fmu.doStep(0, 1), "not allowed before initialization"),
        (lambda fmu, at: fmu.getReal([9999]), "no value reference 9999"),
        (lambda fmu, at: fmu.setReal(at["capacity"], [-1]), "capacity is -1, but must be above 0"),
        (lambda fmu, at: (fmu.setReal(at["min_soc"], [1]), begin(fmu)), "min_soc: it must be below max_soc"),
        (lambda fmu, at: (begin(fmu), fmu.setReal(at["capacity"], [1])), "cannot be changed after"),
        (lambda fmu, at: fmu.deSerializeFMUstate(b"junk"), "not a state of this FMU"),
    ],
)
def test_misuse_gives_an_error_status_and_a_message(battery, misuse, words, capfd):
    with pytest.raises(FMICallException):
        misuse(*battery)
    assert words in capfd.readouterr().out


def test_the_model_structure_is_truthful():
    description = fmpy.read_model_description(fmu_of(LinearBattery(capacity=10, rating=5)))
    reads = {o.variable.name: [v.name for v in o.dependencies] for o in description.outputs}
    assert (reads["soc"], reads["energy"], reads["power"]) == ([], [], ["request", "outage"])
    kilowatt = next(unit.baseUnit for unit in description.unitDefinitions if unit.name == "kW")
    assert (kilowatt.kg, kilowatt.m, kilowatt.s, kilowatt.factor) == (1, 2, -3, 1000)


def test_new_numbers_never_recompile():
    one, two = (NativePackage(LinearBattery(capacity=size, rating=size)) for size in (1, 2))
    assert one.library.path == two.library.path


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    """An empty cache with an awkward name. It borrows only the compiler's own."""
    simulate({"t": block("ramp")})
    folder = tmp_path / "cäche + 100%"
    folder.mkdir()
    (folder / "zig").symlink_to(Path(os.environ["COSIM_CACHE"]) / "zig")
    monkeypatch.setenv("COSIM_CACHE", str(folder))
    return folder


@pytest.mark.slow
def test_runs_that_start_at_once_share_an_empty_cache_and_leave_nothing_behind(own_cache):
    command = [sys.executable, "-m", "cosim", "run", ROOT / "scenarios/thermostat.toml", "--out"]
    runs = [subprocess.Popen([*command, f"out{i}"]) for i in range(3)]
    assert [run.wait() for run in runs] == [0, 0, 0]
    assert len({Path(f"out{i}/timeseries.csv").read_bytes() for i in range(3)}) == 1
    assert list((own_cache / "scratch").iterdir()) == []


def test_a_missing_compiler_or_an_unusable_cache_is_explained(own_cache, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert "unset CC" in str(failure(scenario({"t": block("ramp")})))
    monkeypatch.setenv("COSIM_CACHE", str(write("a-file", "x")))
    assert "set COSIM_CACHE" in str(failure(scenario({"t": block("ramp")})))


@pytest.mark.skipif(not shutil.which("gcc") and not os.environ.get("CI"), reason="gcc is not installed")
@pytest.mark.slow
def test_another_compiler_gives_the_same_numbers(own_cache, monkeypatch):
    day = {"simulation.stop": "1 d"}
    bundled = cosim.run(ROOT / "scenarios/home.toml", set=day).summary["bill"]
    monkeypatch.setenv("CC", "gcc")
    assert cosim.run(ROOT / "scenarios/home.toml", set=day).summary["bill"] == pytest.approx(
        bundled, rel=1e-12
    )
