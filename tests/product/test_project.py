"""The reference, the schema, completion, notebooks and the citation agree with the code."""

import base64
import json
import os
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from lxml import etree, html
from support import ROOT, block, scenario, write
from typer.testing import CliRunner

import cosim
from cosim.cli import app


def test_the_reference_is_what_the_declarations_give():
    for path, text in runpy.run_path(ROOT / "tools/write_reference.py")["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, "run python tools/write_reference.py"


def test_each_path_that_the_pages_for_developers_name_exists():
    pages = ("architecture", "internals", "applications", "CONTRIBUTING")
    text = "".join((ROOT / f"docs/{page}.md").read_text(encoding="utf-8") for page in pages)
    paths = re.findall(r"`((?:cosim|fmus)/[\w/.]*)`", text)
    assert len(paths) > 30 and [path for path in paths if not (ROOT / path).exists()] == []


def test_the_citation_has_the_packages_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_schema_is_printed_or_written_but_never_over_a_scenario():
    run, path = CliRunner().invoke, Path(write("home.toml", "mine"))
    assert run(app, ["schema", "--out", "s.json"]).exit_code == 0
    assert json.loads(run(app, ["schema"]).output) == json.loads(Path("s.json").read_text()) == cosim.schema()
    assert run(app, ["schema", "--out", "home.toml"]).exit_code == 2 and path.read_text() == "mine"


@pytest.mark.parametrize(
    ("typed", "offered"), [("cosim sw", ["sweep"]), ("cosim run a.toml --re", ["--resume"])]
)
def test_the_shell_is_offered_commands_and_options(typed, offered):
    asking = {"_COSIM_COMPLETE": "complete_bash", "COMP_WORDS": typed, "COMP_CWORD": str(typed.count(" "))}
    line = [sys.executable, "-m", "cosim"]
    assert subprocess.check_output(line, env=os.environ | asking, text=True).split() == offered


def pictures(result):
    sources = html.fromstring(result._repr_html_()).xpath("//img/@src")
    return [etree.fromstring(base64.b64decode(source.partition(",")[2])) for source in sources]


def test_a_notebook_shows_the_diagram_and_a_line_in_the_signals_shape():
    diagram, plot = pictures(cosim.run(scenario({"wave": block("sine")}, step="10 ms", stop="1 s")))
    assert "wave" in diagram.itertext() and "wave.y" in plot.itertext()
    x, y = np.array(re.findall(r"([\d.]+) ([\d.]+)", plot.xpath("//*[@fill='none']/@d")[0]), float).T
    assert np.allclose(
        (y.mean() - y) / (np.ptp(y) / 2), np.sin(2 * np.pi * (x - x[0]) / np.ptp(x)), atol=0.01
    )


@pytest.mark.parametrize("changes", [{}, {"simulation.stop": "15 min"}, {"simulation.record": ["grid.bill"]}])
def test_a_notebook_shows_a_home_of_any_length_and_keeps_its_text_as_text(changes):
    result = cosim.run(ROOT / "scenarios/home.toml", set=changes, out="out")
    result.summary["warnings"].append("<script>")
    assert len(pictures(result)) == 2 and "&lt;script&gt;" in result._repr_html_()
    assert f"{result.summary['bill']:.2f} USD" in result._repr_html_() and len(result._repr_html_()) < 300_000
