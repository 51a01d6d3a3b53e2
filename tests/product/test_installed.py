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
import tomlkit
from support import ROOT, block, scenario, unavailable, write
from support.editor import chromium, opened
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


def installed(folder, source):
    """The folder of its programs."""
    venv.create(folder / "env", with_pip=True)
    programs = folder / "env/bin"
    # Installing the dependencies again would only test pip; the copy of this project comes first on the path.
    subprocess.run([programs / "python", "-m", "pip", "install", "-q", "--no-deps", source], check=True)
    (next(folder.glob("env/lib/*/site-packages")) / "outer.pth").write_text(sysconfig.get_path("purelib"))
    return programs


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_main_job_and_the_editor_work_from_an_installed_copy_in_an_awkward_folder(source):
    folder = Path("mes études").absolute()
    programs = installed(folder, source())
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
    command = [programs / "cosim", "edit", "mes scénarios/thermostat.toml", "--no-browser"]
    del options["check"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            with chromium() as browser, opened(browser, process.stdout.readline().strip()) as page:
                page.keyboard.press("Control+Enter")
                page.locator('.scope[data-run$="done"] canvas').wait_for()
                assert page.locator(".react-flow__node").count() == 4
        finally:
            process.terminate()


@pytest.mark.parametrize("end", [0, -1], ids=["oldest", "newest"])
def test_with_only_its_own_dependencies_it_runs_on_each_end_of_the_pythons_that_it_claims(end):
    classifiers = tomlkit.loads((ROOT / "pyproject.toml").read_text())["project"]["classifiers"]
    version = [line.split()[-1] for line in classifiers if "Python :: 3." in line][end]
    if not shutil.which("micromamba"):
        unavailable("this needs micromamba")
    folder, channel = Path("python").absolute(), ["--override-channels", "-c", "conda-forge"]
    subprocess.run(["micromamba", "create", "-yqp", folder, *channel, f"python={version}", "pip"], check=True)
    options = {"env": os.environ | {"COSIM_CACHE": str(folder / "cache"), "PYTHONPATH": ""}, "check": True}
    pip, home = [folder / "bin/python", "-m", "pip"], shutil.copy(ROOT / "scenarios/home.toml", ".")
    for source in (wheel, git_url):
        subprocess.run([*pip, "install", "-q", source()], **options)
        subprocess.run([folder / "bin/cosim", "run", home, "--out", source.__name__], **options)
        summary = json.loads(Path(source.__name__, "summary.json").read_text())
        assert summary["versions"]["python"].startswith(version)
        assert summary["bill"] == pytest.approx(cosim.run(home).summary["bill"], rel=1e-9)
        subprocess.run([*pip, "uninstall", "-qy", "cosim-fmi"], **options)
    shutil.rmtree(folder)  # which is large


def test_without_the_npm_registry_the_rest_installs_and_the_editor_says_what_to_do(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("npm_config_offline", "true")
        patch.setenv("npm_config_cache", str(Path("empty").absolute()))
        programs = installed(Path("copy").absolute(), wheel())
    subprocess.run([programs / "cosim", "check", ROOT / "scenarios/motor.toml"], check=True)
    refused = subprocess.run([programs / "cosim", "edit", "a.toml"], capture_output=True, text=True)
    assert refused.returncode == 2 and "could not be built" in refused.stderr
    subprocess.run(refused.stderr.splitlines()[-1], shell=True, check=True)  # noqa: S602 (as a user would)
    code = (
        "from cosim.editor import bundling; assert not bundling.missing() and 'copy' in bundling.STATIC.parts"
    )
    subprocess.run([programs / "python", "-c", code], check=True)


RUNS = """
    from pathlib import Path

    import cosim

    def held():
        maps = Path("/proc/self/maps").read_text()
        return len(list(Path("/proc/self/fd").iterdir())), maps.count("/scratch/")

    cosim.run("given.toml")
    before = held()
    assert {cosim.run("given.toml").timeseries["g.y"].iloc[-1] for _ in range(1100)} == {1}
    assert held() == before
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it counts in /proc")
@pytest.mark.parametrize("foreign", [False, True])
def test_over_a_thousand_runs_in_one_process_leak_nothing(foreign):
    """In a new one, as forking a process that has run many tests is slow."""
    given = scenario({"t": block("ramp"), "g": fmu("gain", 1) if foreign else block("gain", "t.y")})
    write("given.toml", tomlkit.dumps(given))
    subprocess.run([sys.executable, write("runs.py", RUNS)], check=True)
