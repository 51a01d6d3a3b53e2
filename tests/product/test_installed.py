"""The project as a user installs it, and over many runs."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from support import ROOT, block, scenario, unavailable
from support.foreign import fmu

import cosim

pytestmark = pytest.mark.slow


def wheel():
    subprocess.run([sys.executable, "-m", "build", "--outdir", "dist", ROOT], check=True, capture_output=True)
    return next(Path("dist").glob("*.whl")).absolute()


def git_url():
    if not shutil.which("git") or not (ROOT / ".git").exists():
        unavailable("this needs git and a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_main_job_works_from_an_installed_copy_in_an_awkward_folder(source):
    folder = Path("mes études").absolute()
    venv.create(folder / "env", with_pip=True)
    programs = folder / "env/bin"
    # Installing the dependencies again would only test pip; the copy of this project comes first on the path.
    subprocess.run([programs / "python", "-m", "pip", "install", "-q", "--no-deps", source()], check=True)
    (next(folder.glob("env/lib/*/site-packages")) / "outer.pth").write_text(sysconfig.get_path("purelib"))
    shutil.copytree(ROOT / "scenarios", folder / "mes scénarios")
    options = {"cwd": folder, "env": os.environ | {"COSIM_CACHE": str(folder / "cache")}, "check": True}
    where = subprocess.run(
        [programs / "python", "-c", "import fmus; print(fmus.__file__)"],
        capture_output=True,
        text=True,
        **options,
    )
    assert where.stdout.startswith(str(folder))
    for name, key in (("home", "bill"), ("thermostat", "steps")):
        subprocess.run([programs / "cosim", "run", f"mes scénarios/{name}.toml"], **options)
        summary = json.loads((folder / f"results/{name}/summary.json").read_text())
        assert summary[key] == cosim.run(ROOT / f"scenarios/{name}.toml").summary[key]


@pytest.mark.skipif(sys.platform != "linux", reason="it counts in /proc")
@pytest.mark.parametrize("foreign", [False, True])
def test_over_a_thousand_runs_in_one_process_leak_nothing(foreign):
    def held():
        maps = Path("/proc/self/maps").read_text()
        return len(list(Path("/proc/self/fd").iterdir())), maps.count("/scratch/")

    given = scenario({"t": block("ramp"), "g": fmu("gain", "t.y") if foreign else block("gain", "t.y")})
    cosim.run(given)
    before = held()
    assert {cosim.run(given).timeseries["g.y"].iloc[-1] for _ in range(1100)} == {1}
    assert held() == before
