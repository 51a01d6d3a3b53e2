"""SSP systems from other tools."""

import zipfile

import numpy as np
import pytest
from support import block, refusal, simulate
from support.foreign import fmu_file, replacing

import cosim

SPACES = " ".join(
    f'xmlns:{short}="http://ssp-standard.org/SSP1/SystemStructure{name}"'
    for short, name in {
        "ssd": "Description",
        "ssc": "Common",
        "ssv": "ParameterValues",
        "ssm": "ParameterMapping",
    }.items()
)


def values(**given):
    entries = "".join(
        f'<ssv:Parameter name="{name}">{value}</ssv:Parameter>' for name, value in given.items()
    )
    return (
        f'<ssv:ParameterSet {SPACES} name="p"><ssv:Parameters>{entries}</ssv:Parameters></ssv:ParameterSet>'
    )


def binding(content="", attributes=""):
    return f"<ssd:ParameterBinding {attributes}>{content}</ssd:ParameterBinding>"


def bindings(*each):
    return f"<ssd:ParameterBindings>{''.join(each)}</ssd:ParameterBindings>"


def inline(**given):
    return f"<ssd:ParameterValues>{values(**given)}</ssd:ParameterValues>"


def ssp(version="1.0", edit=str):
    """y = 3 (2 x 1000 (5 u + 0.25) + 1) + 7, with u = 4: a parameter set inline, one in a file, and a mapping,
    under which a parameter that has no entry is not applied."""
    real = "Real" if version == "1.0" else "Float64"
    own = inline(k=f'<ssv:{real} value="99"/>', **{"part.bias": f'<ssv:{real} value="250" unit="m"/>'})
    outer = values(
        feed=f'<ssv:{real} value="4"/>',
        stray=f'<ssv:{real} value="0"/>',
        **{"inner.b.k": f'<ssv:{real} value="3"/>', "inner.b.part.bias": f'<ssv:{real} value="7"/>'},
    )
    mapping = """<ssd:ParameterMapping><ssm:ParameterMapping><ssm:MappingEntry source="slope" target="gain a.k">
        <ssc:LinearTransformation factor="2" offset="1"/></ssm:MappingEntry></ssm:ParameterMapping></ssd:ParameterMapping>"""
    mapped = binding(inline(slope=f'<ssv:{real} value="2"/>', feed=f'<ssv:{real} value="-1"/>') + mapping)
    structure = f"""<ssd:SystemStructureDescription {SPACES} version="{version}" name="s"><ssd:System name="top">
      <ssd:Connectors><ssd:Connector name="feed" kind="input"/><ssd:Connector name="out" kind="output"/></ssd:Connectors>
      {bindings(binding("", 'source="resources/my%20values.ssv"'), mapped)}
      <ssd:Elements>
        <ssd:Component name="gain a" source="resources/a.fmu">{bindings(binding(own))}</ssd:Component>
        <ssd:System name="inner">
          <ssd:Connectors><ssd:Connector name="in" kind="input"><ssc:{real} unit="m"/></ssd:Connector>
            <ssd:Connector name="y" kind="output"/></ssd:Connectors>
          <ssd:Elements><ssd:Component name="b" source="resources/b.fmu"/></ssd:Elements>
          <ssd:Connections><ssd:Connection startElement="b" startConnector="u" endConnector="in"/>
            <ssd:Connection startElement="b" startConnector="y" endConnector="y"/></ssd:Connections>
        </ssd:System>
      </ssd:Elements>
      <ssd:Connections><ssd:Connection startConnector="feed" endElement="gain a" endConnector="u"/>
        <ssd:Connection startElement="inner" startConnector="y" endConnector="out"/>
        <ssd:Connection startElement="gain a" startConnector="y" endElement="inner" endConnector="in">
          <ssc:LinearTransformation factor="2" offset="1"/></ssd:Connection></ssd:Connections>
    </ssd:System><ssd:DefaultExperiment startTime="1" stopTime="2"/></ssd:SystemStructureDescription>"""
    with zipfile.ZipFile("system.ssp", "w") as archive:
        archive.writestr("SystemStructure.ssd", edit(structure))
        archive.writestr("resources/my values.ssv", outer)
        archive.write(fmu_file("gain", units={"y": "km", "part.bias": "km"}), "resources/a.fmu")
        archive.write(fmu_file("gain", 2 if version == "1.0" else 3), "resources/b.fmu")
    return "system.ssp"


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_an_ssp_system_runs_with_its_bindings_units_and_transformations(version):
    result = cosim.run(ssp(version))
    assert set(result.timeseries["inner/b.y"]) == {3 * (2 * 1000 * (5 * 4 + 0.25) + 1) + 7}
    assert result.timeseries.index[[0, -1]].tolist() == [1, 2]
    assert len(result.summary["warnings"]) == 1 and '"stray" is no variable' in result.summary["warnings"][0]


def test_an_ssp_system_takes_overrides_and_can_be_a_block():
    assert cosim.run(ssp(), set={"blocks.gain_a.parameters.k": 0}).timeseries["gain_a.y"].iloc[0] == 0.25
    result = simulate({"t": block("ramp"), "s": block("subsystem", {"feed": "t.y"}, path=ssp())})
    np.testing.assert_allclose(
        result["s.out"], 3 * (2000 * (5 * np.maximum(result.index - 0.1, 0) + 0.25) + 1) + 7
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("resources/b.fmu", "resources/c.fmu", 'there is no file "resources/c.fmu"'),
        ("resources/b.fmu", "../b.fmu", "lies outside the system"),
        ("resources/b.fmu", "file:///b.fmu", "lies outside the system"),
        ('source="resources/b.fmu"', 'type="text/x-modelica"', "only FMUs and systems are supported"),
        (
            'source="resources/b.fmu"',
            'type="application/x-ssp-definition" source="SystemStructure.ssd"',
            "16 levels",
        ),
        ('startConnector="u"', 'startConnector="uu"', 'has no connector "uu"; did you mean "u"'),
        ('startConnector="u"', 'startConnector="y"', "one source and one destination"),
        ('unit="m"/></ssd:C', 'unit="s"/></ssd:C', "km is a length and s is a time"),
        (
            'LinearTransformation factor="2" offset="1"/></ssd:C',
            "CubicTransformation/></ssd:C",
            "CubicTransformation is unknown",
        ),
    ],
)
def test_a_faulty_ssp_system_is_refused_with_its_line(old, new, words):
    message = refusal(ssp(edit=lambda text: text.replace(old, new)))
    assert words in message and ", line " in message


def system(fmus, connections="", given=None, more="", annotations=""):
    """`given` has each component's bindings."""
    components = "".join(
        f'<ssd:Component name="{name}" source="resources/{name}.fmu">{(given or {}).get(name, "")}</ssd:Component>'
        for name in fmus
    )
    structure = f"""<ssd:SystemStructureDescription {SPACES} version="2.0" name="s"><ssd:System name="top">
      <ssd:Elements>{components}{more}</ssd:Elements><ssd:Connections>{connections}</ssd:Connections></ssd:System>
      <ssd:DefaultExperiment startTime="0" stopTime="1">{annotations}</ssd:DefaultExperiment>
    </ssd:SystemStructureDescription>"""
    with zipfile.ZipFile("system.ssp", "w") as archive:
        archive.writestr("SystemStructure.ssd", structure)
        for name, file in fmus.items():
            archive.write(file, f"resources/{name}.fmu")
    return "system.ssp"


def connection(start, end, attributes=""):
    (first, out), (second, into) = start.split("."), end.split(".")
    return f'<ssd:Connection startElement="{first}" startConnector="{out}" endElement="{second}" endConnector="{into}" {attributes}/>'


def numbers(**given):
    kinds = {name: "UInt64" if name == "n" else "Float64" for name in given}
    return bindings(
        binding(inline(**{name: f'<ssv:{kinds[name]} value="{x}"/>' for name, x in given.items()}))
    )


def matrices(indices):
    """a.y = [3, 7] and b.y = [u1 + 10 u2, 100 u1]."""
    file = fmu_file("matrix", 3)
    given = {"a": numbers(a="1 2 3 4", u="1 1"), "b": numbers(a="1 10 100 0")}
    return system({"a": file, "b": file}, "".join(connection("a.y", "b.u", each) for each in indices), given)


@pytest.mark.parametrize(
    ("indices", "expected"),
    [
        ([""], [73, 300]),
        (['startIndices="2" endIndices="1"'], [7, 700]),
        (['startIndices="1" endIndices="0"'], [7, 700]),  # a 0 shows that this file counts from 0
        (['startIndices="2" endIndices="1"', 'startIndices="1" endIndices="2"'], [37, 700]),
    ],
)
def test_indices_restrict_a_connection_to_one_entry(indices, expected):
    assert cosim.run(matrices(indices)).timeseries[["b.y[1]", "b.y[2]"]].iloc[-1].tolist() == expected


@pytest.mark.parametrize(
    ("indices", "words"),
    [
        (['startIndices="3" endIndices="1"'], "one index in range"),
        (['startIndices="1 1" endIndices="1"'], "one index in range"),
        (['startIndices="-1" endIndices="1"'], "whole numbers"),
        (["", 'startIndices="1" endIndices="1"'], "connected twice"),
    ],
)
def test_wrong_indices_are_refused(indices, words):
    assert words in refusal(matrices(indices))


def test_a_binding_sizes_an_array_through_its_structural_parameter():
    path = system({"m": fmu_file("matrix", 3)}, given={"m": numbers(a="1 2 3 4 5 6", u="1 10 100", n=3)})
    assert cosim.run(path).timeseries.iloc[-1].tolist() == [321, 654]


@pytest.mark.parametrize(
    "master",
    [
        '<o:Algorithm xmlns:o="urn:o"><o:FixedStepAlgorithm baseStepSize="0.25"/></o:Algorithm>',
        '<o:FixedStepMaster xmlns:o="urn:o" stepSize="0.25"/>',
    ],
)
def test_another_masters_annotation_gives_the_step(master):
    annotations = (
        f'<ssd:Annotations><ssc:Annotation type="org.example">{master}</ssc:Annotation></ssd:Annotations>'
    )
    assert cosim.run(system({"c": fmu_file("counter")}, annotations=annotations)).summary["steps"] == 4


def test_a_temperature_difference_gets_no_offset_in_a_systems_connector():
    relative = replacing('unit="K"', 'unit="K" relativeQuantity="true"')
    file = fmu_file("gain", units={"u": "K", "y": "K"}, edit=relative)
    inner = """<ssd:System name="pipe"><ssd:Connectors>
        <ssd:Connector name="in" kind="input"><ssc:Real unit="degC"/></ssd:Connector>
        <ssd:Connector name="out" kind="output"><ssc:Real unit="degF"/></ssd:Connector></ssd:Connectors>
      <ssd:Connections><ssd:Connection startConnector="in" endConnector="out"/></ssd:Connections></ssd:System>"""
    wires = connection("a.y", "pipe.in") + connection("pipe.out", "b.u")
    rows = cosim.run(system({"a": file, "b": file}, wires, {"a": numbers(u=8)}, inner)).timeseries
    assert rows["b.y"].iloc[-1] == pytest.approx(8)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ('<ssd:SignalDictionaryReference name="d" dictionary="x"/>', "SignalDictionaryReference"),
        (
            '<ssd:Component name="d" source="resources/c.fmu" implementation="ScheduledExecution"/>',
            "scheduled execution",
        ),
        (
            f'<ssd:System name="d">{bindings(binding("", "type=" + repr("text/csv")))}</ssd:System>',
            '"text/csv" are not supported',
        ),
        (
            f'<ssd:System name="d">{bindings(binding("", "sourceBase=" + repr("component")))}</ssd:System>',
            "sourceBase",
        ),
    ],
)
def test_a_construct_that_is_not_supported_is_refused_by_name(more, words):
    assert words in refusal(system({"c": fmu_file("counter")}, more=more))
