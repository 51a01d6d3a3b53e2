"""An FMU that an earlier release exported with Python runs beside this cosim, whose modules differ."""

import json
import shutil
import sys
import zipfile
from importlib import util
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
import pytest

import cosim
import fmus
from fmus.packaging.hosted import FORMAT, read_manifest
from fmus.packaging.interpreter import BlockError
from fmus.packaging.python import pythonfmu_binary

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or pythonfmu_binary() is None, reason="the stored FMU is for x86-64 Linux"
)
WRITTEN = Path(__file__).with_name("e1f3ea0") / "written/python"
STORED = pd.read_csv(WRITTEN / "timeseries.csv", index_col="time")


@pytest.fixture
def old_fmu():
    shutil.copyfile(WRITTEN / "python.zip", "python.fmu")
    with zipfile.ZipFile("python.fmu", "a") as archive:
        archive.write(pythonfmu_binary(), "binaries/linux64/python.so")
        manifest = json.loads(archive.read("resources/system.json"))
    assert manifest["format"] == 1
    assert manifest["blocks"]["block5.bin"]["module"] == "fmus.library.mpc.controller"
    assert util.find_spec("fmus.library") is None
    return "python.fmu"


def test_it_gives_what_it_gave_and_leaves_the_installed_package_in_place(old_fmu):
    rows = pd.DataFrame(fmpy.simulate_fmu(old_fmu))
    np.testing.assert_allclose(rows[STORED.columns], STORED, atol=1e-7)
    assert sys.modules["fmus"] is fmus and "fmus.library" not in sys.modules


def test_it_runs_as_a_block(old_fmu):
    diagram = {
        "simulation": {"step": "1 h", "stop": "12 h"},
        "blocks": {"old": {"type": "fmu", "path": old_fmu}},
    }
    rows = cosim.run(diagram).timeseries
    for name in ("battery.soc", "grid.bill", "tally.energy"):
        np.testing.assert_allclose(rows[f"old.{name}"], STORED[name], atol=1e-7)


def test_it_rolls_back(old_fmu):
    description = fmpy.read_model_description(old_fmu)
    references = {variable.name: variable.valueReference for variable in description.modelVariables}
    instance = fmpy.instantiate_fmu(fmpy.extract(old_fmu, Path("unpacked").absolute()), description)
    instance.setupExperiment()
    instance.enterInitializationMode()
    instance.exitInitializationMode()
    instance.doStep(0, 3600)
    saved = instance.getFMUstate()
    for _ in range(2):
        instance.setFMUstate(saved)
        instance.doStep(3600, 3600)
        found = instance.getReal([references[name] for name in STORED])
        np.testing.assert_allclose(found, STORED.loc[7200], atol=1e-7)
    instance.freeInstance()


def test_an_fmu_of_a_later_format_asks_for_an_upgrade():
    Path("system.json").write_text(json.dumps({"format": FORMAT + 1, "blocks": {}}))
    with pytest.raises(BlockError, match="upgrade it"):
        read_manifest(Path())
