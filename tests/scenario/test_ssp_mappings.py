"""SSP's mappings of integers, Booleans and enumerations."""

import zipfile

import pytest
from support import refusal
from support.foreign import fmu_file, replacing

import cosim

SPACES = " ".join(f'xmlns:{short}="urn:{short}"' for short in ("ssd", "ssc", "ssv", "ssm"))


def table(kind, **entries):
    rows = "".join(f'<ssc:MapEntry source="{a.lstrip("_")}" target="{b}"/>' for a, b in entries.items())
    return f"<ssc:{kind}MappingTransformation>{rows}</ssc:{kind}MappingTransformation>"


def system(port, value, on_wire="", on_value="", **options):
    """A value goes to an input of the FMU a, whose output of that type is wired to b. In b, the items off,
    eco and boost have the numbers 7, 2 and 5."""
    mapping = f'<ssm:MappingEntry source="given" target="a.{port}">{on_value}</ssm:MappingEntry>'
    structure = f"""<ssd:SystemStructureDescription {SPACES} version="1.0" name="s"><ssd:System name="top">
      <ssd:ParameterBindings><ssd:ParameterBinding>
        <ssd:ParameterValues><ssv:ParameterSet><ssv:Parameters>
          <ssv:Parameter name="given">{value}</ssv:Parameter>
        </ssv:Parameters></ssv:ParameterSet></ssd:ParameterValues>
        <ssd:ParameterMapping><ssm:ParameterMapping>{mapping}</ssm:ParameterMapping></ssd:ParameterMapping>
      </ssd:ParameterBinding></ssd:ParameterBindings>
      <ssd:Elements><ssd:Component name="a" source="a.fmu"/><ssd:Component name="b" source="b.fmu"/>
      </ssd:Elements>
      <ssd:Connections>
        <ssd:Connection startElement="a" startConnector="{port}_out" endElement="b" endConnector="{port}">
          {on_wire}</ssd:Connection>
      </ssd:Connections>
    </ssd:System><ssd:DefaultExperiment stopTime="1"/></ssd:SystemStructureDescription>"""
    with zipfile.ZipFile("system.ssp", "w") as archive:
        archive.writestr("SystemStructure.ssd", structure)
        archive.write(fmu_file("types", **options), "a.fmu")
        archive.write(
            fmu_file("types", edit=replacing('"off" value="1"', '"off" value="7"'), **options), "b.fmu"
        )
    return "system.ssp"


CASES = [
    ("count", '<ssv:Integer value="3"/>', table("Integer", _1=10, _3=-30), -30),
    ("count", '<ssv:Integer value="123456789"/>', table("Integer", _1=10), 123456789),
    ("flag", '<ssv:Boolean value="false"/>', table("Boolean", true="false", false="true"), True),
    ("mode", '<ssv:Enumeration value="eco"/>', table("Enumeration", eco="boost", boost="eco"), 5),
    ("mode", '<ssv:Enumeration value="boost"/>', table("Integer", _5=2), 2),
]


@pytest.mark.parametrize("exchange", [False, True])
@pytest.mark.parametrize(("port", "value", "mapping", "expected"), CASES)
def test_a_connection_maps_its_values(port, value, mapping, expected, exchange):
    rows = cosim.run(system(port, value, on_wire=mapping, exchange=exchange)).timeseries
    assert set(rows[f"b.{port}_out"]) == {expected}


@pytest.mark.parametrize(("port", "value", "mapping", "expected"), CASES)
def test_so_does_a_parameter_mapping(port, value, mapping, expected):
    assert set(cosim.run(system(port, value, on_value=mapping)).timeseries[f"a.{port}_out"]) == {expected}


def test_an_item_has_the_number_that_its_own_fmu_gives_it():
    given = system("mode", '<ssv:Enumeration value="eco"/>', table("Enumeration", eco="off"))
    assert set(cosim.run(given).timeseries["b.mode_out"]) == {7}


@pytest.mark.parametrize(
    ("mapping", "words"),
    [
        (table("Enumeration", ecco="off"), 'source has no item "ecco"; did you mean "eco"'),
        (table("Enumeration", eco="on"), 'target has no item "on"'),
        (table("Integer", one=2), 'the source "one" is no value'),
        (table("Integer", _1=2, __1=3), "mapped twice"),
    ],
)
def test_a_faulty_mapping_is_refused_with_its_line(mapping, words):
    message = refusal(system("mode", '<ssv:Enumeration value="eco"/>', mapping))
    assert words in message and ", line " in message
