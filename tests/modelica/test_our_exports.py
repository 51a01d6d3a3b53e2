"""Exports in OpenModelica, OMSimulator and PyFMI. The steps for omc are taken from the manual."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, block, scenario, write
from support.dynamics import HYBRID
from support.exported import HERE, HOME, JUNE, MPC, exported
from support.modelica import simulated, tool
from typer.testing import CliRunner

import cosim
from cosim.cli import app

pytestmark = pytest.mark.slow
PAGE = (ROOT / "docs/diagrams/openmodelica.md").read_text(encoding="utf-8")
homes = pytest.mark.parametrize("changes", [JUNE, MPC], ids=["rule", "mpc"])


def bill(changes):
    return cosim.run(HOME, set=changes).summary["bill"]


def in_omsimulator(path, *options):
    said = tool("OMSimulator", "--resultFile=rows.csv", *options, path)
    assert "error:" not in said and Path("rows.csv").exists(), said
    return pd.read_csv("rows.csv")


def follow(page):
    """Saves the page's files, and runs its exports."""
    tool("omc", "--version")
    shutil.copytree(ROOT / "scenarios", "scenarios")
    for name, code in re.findall(r"```(?:modelica|toml|python)\n(?://|#) (\S+)\n(.*?)```", page, re.DOTALL):
        write(name, code)
    for line in re.findall(r"(?m)^cosim (export .*)", page):
        assert CliRunner().invoke(app, [*shlex.split(line, comments=True), "--platform", HERE]).exit_code == 0


@pytest.fixture
def manual():
    follow(PAGE)
    return cosim.run("june.toml").summary["bill"]


def test_the_tutorials_home_gives_our_bill_when_its_wrapper_is_simulated_alone():
    follow((ROOT / "docs/tutorial.md").read_text(encoding="utf-8"))
    said, ours = tool("omc", "-n=1", "mine.mos"), cosim.run("mine.toml")
    assert float(said.split()[-1]) == pytest.approx(ours.summary["bill"], abs=1e-4), said
    theirs = pd.read_csv("mine.csv").groupby("time").last()
    np.testing.assert_allclose(
        theirs["soc"][3600.0 * np.arange(672)], ours.timeseries["battery.soc"][:-1], atol=1e-9
    )


@pytest.mark.parametrize("script", ["wrapped.mos", "imported.mos"])
def test_the_plant_under_a_modelica_controller_gives_our_bill(manual, script):
    assert f"\nomc {script}\n" in PAGE
    said = tool("omc", "-n=1", script)
    assert "finished successfully" in said and "warning" not in said.lower(), said
    assert float(said.split()[-1]) == pytest.approx(manual, abs=1e-4)


def test_the_ssp_archive_gives_our_bill_in_omsimulator(manual):
    assert "\nOMSimulator --resultFile=rows.csv home.ssp\n" in PAGE
    assert in_omsimulator("home.ssp").filter(like="grid.bill").iloc[-1].item() == pytest.approx(
        manual, rel=1e-9
    )


def test_an_archive_with_another_tools_fmu_keeps_its_units_and_scales_in_omsimulator():
    cosim.export(
        scenario({"g": block("gain", 0, input_unit="W", unit="W")}),
        "theirs.fmu",
        blocks="g",
        inputs="u=g.u",
        platforms=HERE,
    )
    blocks = {
        "t": block("ramp", unit="kW"),
        "twice": block("gain", "t.y", gain=2, input_unit="kW", unit="kW"),
    }
    blocks["theirs"] = {"type": "fmu", "path": "theirs.fmu", "inputs": {"u": "twice.y"}}
    blocks["back"] = block("gain", {"u": {"from": "theirs.y", "scale": 3}}, input_unit="kW")
    blocks["area"] = block("integrator", "back.y")
    given = scenario(blocks, step="1 ms")
    rows = in_omsimulator(exported(given, ".ssp"))
    assert rows.filter(regex=r"area\.y$").iloc[-1].item() == pytest.approx(3, rel=0.01)
    told = cosim.export(given, "split.ssp", split=True, platforms=HERE).attrs["warnings"]
    assert "OMSimulator ignores the scaling" in told[1]
    assert in_omsimulator("split.ssp").filter(regex=r"area\.y$").iloc[-1].item() == pytest.approx(1, rel=0.01)


@homes
def test_a_whole_home_runs_in_omc(changes):
    cosim.export(HOME, "home.fmu", set=changes, platforms=HERE, outputs="bill=grid.bill")
    write("Modelica.mo", re.search(r"// Modelica.mo\n(.*?)```", PAGE, re.DOTALL)[1])
    rows = simulated(
        'loadFile("Modelica.mo"); loadFile(importFMU("home.fmu", cd()));', "home_me_FMU", 172800, 192
    )
    assert rows["bill"].iloc[-1] == pytest.approx(bill(changes), rel=1e-9)


@pytest.mark.parametrize("name", HYBRID)
def test_a_continuous_diagram_gives_the_same_result_in_omc(name):
    ours = cosim.run(HYBRID[name]).timeseries["plant.y"]
    cosim.export(HYBRID[name], "loop.fmu", platforms=HERE, outputs="y=plant.y")
    write("Modelica.mo", re.search(r"// Modelica.mo\n(.*?)```", PAGE, re.DOTALL)[1])
    flag = re.search(r"setCommandLineOptions\(.*reinitInAlgorithms.*?\);", PAGE)[0]
    loading = f'{flag} loadFile("Modelica.mo"); loadFile(importFMU("loop.fmu", cd()));'
    rows = simulated(loading, "diagram_me_FMU", 4, 16)
    np.testing.assert_allclose(np.interp(ours.index, rows.index, rows["y"]), ours, atol=1e-6)


def test_the_wrapper_of_a_controller_needs_no_prices_ahead_but_takes_them():
    changes = JUNE | {"home.controller": {"type": "day_ahead_x", "slot_ends": ["15 min", "30 min"]}}
    options = {
        "blocks": "controller",
        "outputs": ["request", "shown=buy_hosted.ahead"],
        "wrappers": "modelica",
    }
    cosim.export(HOME, "rule.fmu", set=changes, platforms=HERE, **options)
    outputs = "output Real first = rule.shown_1, second = rule.shown_2;"
    inputs = "load = 1, pv = 0, soc = 0.5, buy = 0.14, sell = 0.04, threshold = 9999, buy_ahead_2 = 0.5"
    write("Given.mo", f"model Given rule_fmu rule({inputs}); {outputs} end Given;")
    rows = simulated('loadFile("rule_fmu.mo"); loadFile("Given.mo");', "Given", 3600, 4)
    assert rows[["first", "second"]].iloc[-1].tolist() == pytest.approx([0.14, 0.5])


def test_the_wrapper_solves_continuous_blocks():
    """A unit step into 1 / (s^2 + 1), at steps that would be far too long for held coupling."""
    blocks = {"speed": block("integrator", "force.y"), "place": block("integrator", "speed.y")}
    blocks["force"] = block("sum", {"u1": 0, "u2": "place.y"}, signs="+-")
    given = scenario(blocks, step="0.5 s", stop="10 s")
    cosim.export(
        given, "spring.fmu", inputs="u=force.u1", outputs="y=place.y", wrappers="modelica", platforms=HERE
    )
    write("Pushed.mo", "model Pushed spring_fmu spring(u = 1); output Real y = spring.y; end Pushed;")
    rows = simulated('loadFile("spring_fmu.mo"); loadFile("Pushed.mo");', "Pushed", 10, 20)
    assert rows["y"].iloc[-1] == pytest.approx(1 - np.cos(10), abs=1e-6)


@homes
@pytest.mark.parametrize("mode", ["cs", "me"])
def test_a_whole_home_runs_in_omsimulator(changes, mode):
    rows = in_omsimulator(exported(HOME, set=changes), f"--mode={mode}")
    assert rows.filter(like="grid.bill").iloc[-1].item() == pytest.approx(bill(changes), rel=1e-9)


IN_PYFMI = """
import sys, pyfmi
model = pyfmi.load_fmu(sys.argv[1], kind=sys.argv[2])
print("bill", model.simulate(final_time=172800, options={"ncp": 192})["grid.bill"][-1])
"""


@homes
@pytest.mark.parametrize(("version", "kind"), [(2, "CS"), (2, "ME"), (3, "ME")])  # all that it has
def test_a_whole_home_runs_in_pyfmi(changes, version, kind):
    said = tool("python", "-c", IN_PYFMI, exported(HOME, set=changes, fmi=version), kind)
    assert (found := re.search(r"(?m)^bill (.*)", said)), said
    assert float(found[1]) == pytest.approx(bill(changes), rel=1e-9)


def test_an_export_through_python_fails_where_it_says_that_it_will():
    warnings = cosim.export(HOME, "home.fmu", set=JUNE, platforms=HERE, python=True).attrs["warnings"]
    assert "OMSimulator cannot load it, and PyFMI refuses it" in warnings[0]
    assert "needsExecutionTool" in tool("python", "-c", IN_PYFMI, "home.fmu", "CS")
    assert "undefined symbol" in tool("OMSimulator", "home.fmu")
