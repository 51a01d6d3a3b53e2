"""The framework meets an application only through its interface, which a package from outside can use."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, write

EXAMPLES = re.findall(
    r"```\w+\n(.*?)```", (ROOT / "docs/applications.md").read_text(encoding="utf-8"), re.DOTALL
)


def python(code, *arguments, path=None):
    folders = [str(path or ""), os.environ.get("PYTHONPATH", "")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, folders))}
    line = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.check_output(line, env=environment, text=True)


def test_a_plain_diagram_imports_nothing_of_energy():
    code = "import atexit, sys, cosim.cli; atexit.register(lambda: print(*sys.modules)); cosim.cli.main()"
    printed = python(code, "run", ROOT / "scenarios/two_masses.toml").split()
    assert "cosim.reports.run" in printed and Path("results/two_masses/report.html").exists()
    assert [name for name in printed if name.startswith(("cosim.energy", "fmus.energy"))] == []


@pytest.fixture(scope="module")
def kitchen(tmp_path_factory):
    """A folder into which pip has installed the manual's example."""
    folder = tmp_path_factory.mktemp("kitchen")
    module, project, _ = EXAMPLES
    write(folder / "source/kitchen.py", module)
    write(folder / "source/pyproject.toml", project)
    install = [sys.executable, "-m", "pip", "install", "-q", "--target", folder / "site", folder / "source"]
    subprocess.run(install, check=True)
    return folder / "site"


@pytest.mark.slow
def test_a_package_adds_a_table_a_block_type_and_a_figure(kitchen):
    write("baking.toml", EXAMPLES[2] + 'blocks.spare = { type = "oven", power = "500 W" }')
    printed = python("import cosim.cli; cosim.cli.main()", "run", "baking.toml", "--out", "out", path=kitchen)
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["oven_kwh"] == pytest.approx((3 + 0.5) * 2)
    assert re.search(r"Ovens +7\.0 +kWh", printed)
    assert "Ovens" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_packages_keys_are_swept_and_judged(kitchen):
    write("baking.toml", EXAMPLES[2] + 'sweep = { "kitchen.power" = ["1 kW", "4 kW"] }')
    code = """if True:
        import cosim, jsonschema
        print(*cosim.sweep("baking.toml")["oven_kwh"].round(9))
        valid = jsonschema.Draft7Validator(cosim.schema()).is_valid
        print(valid({"kitchen": {"power": "1 kW"}}), valid({"kitchen": {"power": True}}))
        try:
            cosim.run("baking.toml", set={"kitchen.power": "2 kWh"})
        except cosim.InputError as error:
            print(error)
    """
    figures, verdicts, error = python(code, path=kitchen).splitlines()
    assert (figures, verdicts) == ("2.0 8.0", "True False")
    assert "kitchen.power" in error and "is an energy" in error
