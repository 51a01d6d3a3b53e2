"""Scenario files as blocks, and SSP systems."""

import zipfile

import numpy as np
import pytest
from support import ROOT, block, refusal, scenario, simulate, write
from support.foreign import fmu_file

import cosim

STAGE = """
    inputs = { x = "required", bias = 1 }
    outputs = { y = "add.y" }
    blocks.scale = { type = "gain", gain = 2, inputs.u = "inputs.x" }
    blocks.add = { type = "sum", inputs = { u1 = "scale.y", u2 = "inputs.bias" } }
"""
PAIR = """
    inputs = { x = 0 }
    outputs = { y = "second.y" }
    blocks.first = { type = "subsystem", path = "parts/stage.toml", inputs.x = "inputs.x" }
    blocks.second = { type = "subsystem", path = "parts/stage.toml", inputs = { x = "first.y", bias = 0 } }
"""


@pytest.fixture
def pair():
    write("parts/stage.toml", STAGE)
    write("pair.toml", PAIR)
    return block("subsystem", {"x": "t.y"}, path="pair.toml", parameters={"second.scale.gain": 10})


def test_nested_subsystems_take_parameters_and_add_no_lag(pair):
    result = simulate({"t": block("ramp"), "pair": pair, "after": block("gain", "pair.y")})
    for column in ("after.y", "pair.y", "pair/second/add.y"):
        np.testing.assert_allclose(result[column], 10 * (2 * result.index + 1))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"inputs": {"xx": 1}}, 'blocks.pair.inputs.xx: unknown key; did you mean "x"'),
        ({"parameters": {"secnd.gain": 1}}, 'did you mean "second"'),
        ({"parameters": {"second.scale.gian": 1}}, 'did you mean "gain"'),
        (
            {"path": "parts/stage.toml", "inputs": {}, "parameters": {}},
            'blocks.pair: the input "x" is not wired',
        ),
        ({"path": "self.toml", "parameters": {}, "inputs": {}}, "includes itself"),
        ({"path": "deep0.toml", "parameters": {}, "inputs": {}}, "limit of 16"),
        ({"path": "wide0.toml", "parameters": {}, "inputs": {}}, "limit of 10,000 blocks"),
    ],
)
def test_mistakes_and_runaway_nesting_are_refused(pair, change, words):
    write("self.toml", 'blocks.a = { type = "subsystem", path = "self.toml" }')
    for i in range(20):
        write(f"deep{i}.toml", f'blocks.a = {{ type = "subsystem", path = "deep{i + 1}.toml" }}')
        kind = f'type = "subsystem", path = "wide{i + 1}.toml"' if i < 5 else 'type = "ramp"'
        write(f"wide{i}.toml", "\n".join(f"blocks.b{n} = {{ {kind} }}" for n in range(30)))
    assert words in refusal(scenario({"t": block("ramp"), "pair": pair | change}))


def test_a_home_can_be_a_subsystem():
    write(
        "house.toml",
        f'extends = "{ROOT.as_posix()}/scenarios/home.toml"\noutputs.power = "grid.power"\nhome.pv = false',
    )
    houses = {
        name: block("subsystem", path="house.toml", parameters={"home.load.seed": i})
        for i, name in enumerate("ab")
    }
    blocks = houses | {"street": block("sum", {"u1": "a.power", "u2": "b.power"})}
    rows = simulate(blocks, start="2025-01-01", stop="2 d", step="1 h", timezone="UTC")[:-1]
    assert not rows["a.power"].equals(rows["b.power"])
    np.testing.assert_allclose(rows["street.y"], rows["a/grid.power"] + rows["b/grid.power"])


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
    return f"<ssd:ParameterBindings><ssd:ParameterBinding {attributes}>{content}</ssd:ParameterBinding></ssd:ParameterBindings>"


def ssp(version="1.0", edit=str):
    """y = 3 (2 x 1000 (5 u + 0.25) + 1) + 7, with u = 4: a parameter set inline, one in a file, and a mapping."""
    real = "Real" if version == "1.0" else "Float64"
    inline = values(k=f'<ssv:{real} value="99"/>', **{"part.bias": f'<ssv:{real} value="250" unit="m"/>'})
    outer = values(
        slope=f'<ssv:{real} value="2"/>',
        feed=f'<ssv:{real} value="4"/>',
        stray=f'<ssv:{real} value="0"/>',
        **{"inner.b.k": f'<ssv:{real} value="3"/>', "inner.b.part.bias": f'<ssv:{real} value="7"/>'},
    )
    mapping = """<ssd:ParameterMapping><ssm:ParameterMapping><ssm:MappingEntry source="slope" target="gain a.k">
        <ssc:LinearTransformation factor="2" offset="1"/></ssm:MappingEntry></ssm:ParameterMapping></ssd:ParameterMapping>"""
    structure = f"""<ssd:SystemStructureDescription {SPACES} version="{version}" name="s"><ssd:System name="top">
      <ssd:Connectors><ssd:Connector name="feed" kind="input"/><ssd:Connector name="out" kind="output"/></ssd:Connectors>
      {binding(mapping, 'source="resources/my%20values.ssv"')}
      <ssd:Elements>
        <ssd:Component name="gain a" source="resources/a.fmu">{binding(f"<ssd:ParameterValues>{inline}</ssd:ParameterValues>")}</ssd:Component>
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
    np.testing.assert_allclose(result["s.out"], 3 * (2000 * (5 * result.index + 0.25) + 1) + 7)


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
            "IntegerMappingTransformation/></ssd:C",
            "not supported",
        ),
    ],
)
def test_a_faulty_ssp_system_is_refused_with_its_line(old, new, words):
    message = refusal(ssp(edit=lambda text: text.replace(old, new)))
    assert words in message and ", line " in message
