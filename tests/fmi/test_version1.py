"""FMI 1."""

import zipfile

import fmpy
import numpy as np
import pytest
from support import ROOT, block, refusal, scenario

import cosim
from fmus.packaging.compiler import Library

SLAVE = """<Implementation><CoSimulation_StandAlone>
  <Capabilities canHandleVariableCommunicationStepSize="true"/></CoSimulation_StandAlone></Implementation>"""
DESCRIPTION = """<fmiModelDescription fmiVersion="1.0" modelName="tank" modelIdentifier="tank" guid="x"
    numberOfContinuousStates="1" numberOfEventIndicators="1">
  <UnitDefinitions>
    <BaseUnit unit="m"><DisplayUnitDefinition displayUnit="hand" gain="10"/></BaseUnit></UnitDefinitions>
  <ModelVariables>
    <ScalarVariable name="level" valueReference="0" causality="output">
      <Real unit="m" start="0"/><DirectDependency/></ScalarVariable>
    <ScalarVariable name="depth" valueReference="0" causality="output" alias="negatedAlias">
      <Real unit="m"/><DirectDependency/></ScalarVariable>
    <ScalarVariable name="drain" valueReference="1" causality="input" alias="negatedAlias">
      <Real start="0"/></ScalarVariable>
    <ScalarVariable name="full" valueReference="2" variability="parameter">
      <Real unit="m" start="1"/></ScalarVariable>
    <ScalarVariable name="emptied" valueReference="0" causality="output" variability="discrete">
      <Integer/><DirectDependency/></ScalarVariable>
  </ModelVariables>{}</fmiModelDescription>"""


def tank(implementation):
    library = Library("tank.c", {"tank.c": (ROOT / "tests/support/version1.c").read_text()})
    with zipfile.ZipFile("tank.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", DESCRIPTION.format(implementation))
        archive.write(library.build(), f"binaries/{fmpy.platform}/tank{fmpy.sharedLibraryExtension}")
    return {
        "type": "fmu",
        "path": "tank.fmu",
        "inputs": {"drain": "tap.y"},
        "parameters": {"full": "3.7 hand"},
    }


@pytest.mark.parametrize("implementation", ["", SLAVE], ids=["Model Exchange", "co-simulation"])
@pytest.mark.parametrize("coupling", ["held", "continuous"])
def test_both_interfaces_run_with_events_units_and_negated_aliases(implementation, coupling):
    blocks = {"tap": block("constant", value=-2), "tank": tank(implementation)}
    result = cosim.run(scenario(blocks, coupling=coupling))
    rows = result.timeseries
    emptied, level = np.divmod(2 * rows.index.to_numpy(), 0.37)
    np.testing.assert_allclose(rows[["tank.level", "tank.depth"]], np.c_[level, -level], atol=1e-7)
    np.testing.assert_array_equal(rows["tank.emptied"], emptied)
    assert result.summary["warnings"] == []


def test_a_slave_that_needs_its_tool_is_refused_by_name():
    blocks = {"tap": block("step"), "tank": tank(SLAVE.replace("StandAlone", "Tool"))}
    assert "CoSimulation_Tool, which is not supported" in refusal(scenario(blocks))
