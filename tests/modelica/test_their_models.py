"""Models that OpenModelica builds give its own results here, by default."""

import re
import zipfile

import numpy as np
import pytest
from support import ROOT, failure, refusal, scenario, simulate, write
from support.modelica import omc, simulated, tool

import cosim

slow = pytest.mark.slow
CASES = ROOT / "tests/modelica/Cases.mo"
LOAD = f'loadFile("{CASES.as_posix()}");'


def source(model, path=CASES, **keys):
    tool("omc", "--version")
    return {"type": "modelica", "path": str(path), "model": model, **keys}


def assert_same(rows, own, prefix="m."):
    """To 1e-5 of each signal's range."""
    assert len(rows.columns) > 1
    for name in rows:
        expected = own[name.removeprefix(prefix)].loc[rows.index]
        np.testing.assert_allclose(rows[name], expected, atol=1e-5 * np.ptp(expected), rtol=0, err_msg=name)


@slow
@pytest.mark.parametrize("name", ["Stiff", "Events", "Arrays", "Discrete"])
def test_a_model_matches_openmodelicas_own_simulation(name):
    rows = simulate({"m": source(f"Cases.{name}")}, step="15 min", stop="6 h")
    assert_same(rows, simulated(LOAD, f"Cases.{name}", 21600, 24))


@slow
def test_an_asserts_text_and_time_are_in_the_error():
    said = omc(f"{LOAD} simulate(Cases.Guarded, stopTime = 3600);")
    assert float(re.search(r"at time ([\d.]+)", said)[1]) == pytest.approx(1250, abs=8)
    message = str(failure(scenario({"m": source("Cases.Guarded")}, step="1 min", stop="1 h")))
    assert "The safety valve blew" in message and "Cases.mo, line" in message
    assert 1250 <= float(re.search(r"at time ([\d.]+)", message)[1]) <= 1260  # by the next row


@slow
def test_an_fmu_with_both_interfaces_runs_in_the_right_one_and_its_power_is_averaged():
    options = 'fmuType = "me_cs", fileNamePrefix = "fridge", platforms = {"static"}'
    omc(f"{LOAD} buildModelFMU(Cases.Events, {options});")
    with zipfile.ZipFile("fridge.fmu") as archive:
        assert b"<CoSimulation" in archive.read("modelDescription.xml")
    own, fridge = simulated(LOAD, "Cases.Events", 21600, 24), {"type": "fmu", "path": "fridge.fmu"}
    assert_same(simulate({"m": fridge}, step="15 min", stop="6 h"), own)
    times = {"start": "2025-01-06", "timezone": "UTC", "stop": "6 h", "step": "15 min"}
    summary = cosim.run(
        {"simulation": times, "home": {"load": fridge, "tariff": {"buy": 1, "sell": 0}}}
    ).summary
    assert summary["load_kwh"] == pytest.approx(own["used"].iloc[-1] / 3.6e6, rel=1e-5)
    coarse = cosim.check(scenario({"m": fridge | {"interface": "co-simulation"}}))
    assert "takes one Euler step" in coarse.warnings[0]


@slow
def test_the_example_building_draws_the_heat_that_it_loses_and_stores():
    source("Building")
    result = cosim.run(ROOT / "scenarios/modelica_home.toml")
    rows = result.timeseries
    air, walls, outside = rows["load.air"], rows["load.walls"], rows["weather.air_temperature"].mean()
    lost = (50 * (air.mean() - outside) + 70 * (walls.mean() - outside)) * 7 * 86400
    stored = 1.2e6 * (air.iloc[-1] - 20) + 3e7 * (walls.iloc[-1] - 19)
    assert result.summary["load_kwh"] == pytest.approx((lost + stored) / 3.6e6, rel=2e-3)
    assert air.between(19.499, 20.501).all() and result.summary["warnings"] == []


@slow
def test_source_is_built_once_and_again_when_it_changes():
    text = "model Rise parameter Real k = 1; output Real y = {} * k * time; end Rise;"
    for factor in (2, 3):
        block = source("Rise", write("a folder é/Rise.mo", text.format(factor)), parameters={"k": 10})
        assert simulate({"m": block})["m.y"].iloc[-1] == pytest.approx(10 * factor)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cosim.fmi.modelica._compile", None)
        assert simulate({"m": block | {"parameters": {"k": 2}}})["m.y"].iloc[-1] == pytest.approx(6)


@slow
def test_source_is_built_again_when_a_library_that_it_uses_changes(monkeypatch):
    block = source("Rise", write("Rise.mo", "model Rise output Real y = Shared.k * time; end Rise;"))
    for factor in (2, 30):
        library = write(
            "libraries/Shared/package.mo", f"package Shared constant Real k = {factor}; end Shared;"
        )
        monkeypatch.setenv("OPENMODELICALIBRARY", str(library.absolute().parents[1]))
        assert simulate({"m": block})["m.y"].iloc[-1] == pytest.approx(factor)


@slow
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("model M\n Real x\n end M;", "M.mo, line"),
        ("model M Real x = y; end M;", "Variable y not found"),
        ("model N end N;", "no class of that name"),
    ],
)
def test_the_compilers_complaint_is_passed_on(text, words):
    assert words in refusal(scenario({"m": source("M", write("M.mo", text))}))


def test_without_the_compiler_or_a_class_name_the_message_says_what_to_do(monkeypatch, tmp_path):
    monkeypatch.setenv("OPENMODELICAHOME", str(tmp_path))
    block = {"type": "modelica", "path": str(CASES)}
    assert "its compiler omc was not found; install it" in refusal(scenario({"m": block}))
    assert "no name of a Modelica class" in refusal(scenario({"m": block | {"model": 'M); system("ls"'}}))


@slow
def test_a_model_is_trimmed_linearised_and_fitted():
    text = """
        model Spring
          input Real u(start = 0);
          output Real y = 2 * x + 0.5 * u;
          parameter Real k = 4;
          Real x(start = 0.5, fixed = true), v(start = 0, fixed = true);
        equation
          der(x) = v;
          der(v) = u - k * x - 0.4 * v - x ^ 3;
        end Spring;
    """
    given = scenario({"m": source("Spring", write("Spring.mo", text), inputs={"u": 5})}, stop="5 s")
    model = cosim.linearize(given, "m.u", "m.y", trim=True)  # at x = 1
    np.testing.assert_allclose(np.poly(model.poles), [1, 0.4, 7], rtol=1e-6)
    assert model.dc_gain == pytest.approx(2 / 7 + 0.5)
    cosim.run(given, set={"blocks.m.parameters.k": 3}).timeseries.to_csv("y.csv")
    given["fit"] = {"parameters": {"blocks.m.parameters.k": {"min": 0}}, "measured": {"m.y": "y.csv"}}
    assert cosim.fit(given).summary["parameters"] == {"blocks.m.parameters.k": pytest.approx(3)}
