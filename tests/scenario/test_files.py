"""Scenario files: merging, overriding, and what is said of mistakes."""

import copy
import tomllib
from contextlib import suppress
from datetime import date, time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, block, refusal, scenario, series_file, write

import cosim
from cosim.scenario.files import parse_assignments

BASE = """
    [simulation]
    timezone = "UTC"

    [home.load]
    file = "data/home.csv"
    column = "load_kW"

    [home.battery]
    model = "linear"
    capacity = "8 kWh"
    charge_efficiency = 0.9
"""


@pytest.fixture
def base():
    write("base/data/home.csv", "time,load_kW,other_kW\n2025-01-01 00:00,1,2\n2025-01-01 01:00,1,2\n")
    return write("base/home.toml", BASE)


def test_extends_merges_tables_and_keeps_each_path_relative_to_its_own_file(base):
    child = write("studies/a.toml", 'extends = "../base/home.toml"\nhome.load.column = "other_kW"')
    assert cosim.run(child).summary["load_kwh"] == 4


def test_a_table_that_changes_its_model_replaces_the_old_one(base):
    child = write("a.toml", 'extends = "base/home.toml"\nhome.battery.model = "pi"')
    assert refusal(child) == "a.toml: home.battery.capacity: this key is required"


def test_an_override_of_the_model_keeps_what_still_applies_and_says_what_does_not(base):
    result = cosim.run(base, set={"home.battery.model": "pi"})
    assert result.timeseries["battery.energy"].iloc[0] == 4
    assert "home.battery.charge_efficiency is ignored" in result.summary["warnings"][0]


def test_assignments_are_read_as_the_shell_leaves_them():
    found = parse_assignments(["a.b=10 kWh", 'c="x=y"', "d=0.5", "e=[1, 2]", "f=2025-01-02", "g=none"])
    assert found == {"a.b": "10 kWh", "c": "x=y", "d": 0.5, "e": [1, 2], "f": date(2025, 1, 2), "g": "none"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity", "capasity", 'home.battery.capasity: unknown key; did you mean "capacity"?'),
        ("8 kWh", "8 kW", 'home.battery.capacity: "8 kW" is a power; expected an energy such as "8 kWh"'),
        ("8 kWh", "8 kWhr", 'home.battery.capacity: "kWhr" is not a known unit; write it like kW, kWh'),
        ('"8 kWh"', "8", 'home.battery.capacity: 8 has no unit; expected an energy such as "8 kWh"'),
        ("8 kWh", "-8 kWh", 'home.battery.capacity: "-8 kWh" is out of range; it must be at least 0 kWh'),
        ("0.9", "90", "home.battery.charge_efficiency: 90 is out of range; it must be above 0 and at most 1"),
        ('"linear"', '"liner"', 'home.battery.model: "liner" is unknown; did you mean "linear"?'),
        ("home.battery", "home.batery", 'home.batery: unknown key; did you mean "battery"?'),
        ("[simulation]", "[simulaton]", 'simulaton: unknown key; did you mean "simulation"?'),
        ("[home.load]", "[hom.load]", 'hom: unknown key; did you mean "home"?'),
        (
            "home.csv",
            "hone.csv",
            'home.load.file: there is no file base/data/hone.csv; did you mean "home.csv"?',
        ),
        ("load_kW", "lod_kW", 'home.load.column: home.csv has no column "lod_kW"; did you mean "load_kW"?'),
        (
            '"UTC"',
            '"Europe/Berln"',
            'simulation.timezone: "Europe/Berln" is not a time zone; did you mean "Europe/Berlin"?',
        ),
        (
            '"UTC"',
            '"UTC"\nstop = 2025-01-02',
            'home.load.file: "load_kW" in home.csv covers 2025-01-01 00:00:00+00:00 to 2025-01-01 02:00',
        ),
        (
            '"UTC"',
            '"CET"\nstart = 2025-03-30T02:30:00',
            "simulation.start: 2025-03-30 02:30:00 does not exist in CET",
        ),
        ('timezone = "UTC"', "", "home.load.timezone: the times in home.csv have no UTC offset"),
        (
            '"8 kWh"',
            "8 kWh",
            "this is not valid TOML: Expected newline or end of document after a statement (at line 10",
        ),
        ("[simulation]", "format = 2\n[simulation]", "format: this version of cosim reads format 1"),
        ("[simulation]", 'extends = "home.toml"\n[simulation]', "extends: home.toml includes itself"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_the_nearest_choice(base, old, new, message):
    base.write_text(base.read_text().replace(old, new))
    assert refusal(base).startswith(f"base/home.toml: {message}")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (block("gain"), 'blocks.b: the input "u" is not wired; add inputs = { u = "source.y" }'),
        (block("gian", 1), 'blocks.b.type: "gian" is unknown; did you mean "gain"?'),
        (block("gain", "sorce.y"), 'blocks.b.inputs.u: there is no block "sorce"; did you mean "source"?'),
        (block("gain", "source.out"), 'blocks.b.inputs.u: "source" has no output "out"; choose from: y'),
        (block("gain", {"in": "source.y"}), 'blocks.b.inputs.in: "b" has no input "in"; choose from: u'),
        ({"type": "gain", "input": {"u": 1}}, 'blocks.b.input: unknown key; did you mean "inputs"?'),
        ({"typ": "gain"}, 'blocks.b.typ: unknown key; did you mean "type"?'),
        (
            block("gain", "source.y", input_unit="kWh"),
            "blocks.b.inputs.u: cannot wire source.y to b.u: kW is a power and kWh is an energy",
        ),
    ],
)
def test_a_mistake_in_a_diagram_is_named(table, message):
    assert refusal(scenario({"source": block("constant", value="1 kW"), "b": table})).startswith(message)


def test_a_mistake_in_an_override_or_an_extended_file_is_blamed_on_that(base):
    assert refusal(base, set={"home.battery.power": "3 kWh"}).startswith("`set`: home.battery.power:")
    base.write_text(base.read_text().replace("0.9", "true"))
    assert refusal(write("a.toml", 'extends = "base/home.toml"')).startswith(
        "base/home.toml: home.battery.charge_eff"
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_by_windows_editors_work(base, encoding):
    base.write_bytes(("# für später\n" + base.read_text()).replace("\n", "\r\n").encode(encoding))
    assert cosim.run(base).summary["load_kwh"] == 2


def leaves(table, path=()):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from leaves(value, (*path, key))


JUNK = [
    0,
    -1,
    1e308,
    10**400,
    float("nan"),
    True,
    "",
    "x",
    "\0",
    "1e999 s",
    "-5 kW",
    "a.b",
    "1 ms",
    [],
    [[]],
    [1, "a"],
    {},
    {"a": 1},
    date(1, 1, 1),
    time(3),
]


@pytest.mark.parametrize(
    "name", ["batch_tank", "bouncing_ball", "home", "motor", "speed_control", "thermostat", "two_masses"]
)
@settings(max_examples=60)
@given(data=st.data())
def test_no_wrong_value_anywhere_gives_a_traceback(name, data):
    for file in (ROOT / "scenarios").glob("*.*"):
        Path(file.name).write_bytes(file.read_bytes())
    given = tomllib.loads(Path(f"{name}.toml").read_text().replace("2026-01-01", "2025-01-03"))
    *path, last = data.draw(st.sampled_from(list(leaves(given))))
    table = given
    for key in path:
        table = table[key]
    table[last] = copy.deepcopy(data.draw(st.sampled_from(JUNK)))
    outcome = "refused"
    with suppress(cosim.InputError):
        outcome = cosim.check(given).span
    assert outcome == "refused" or "step" in outcome


def test_the_span_and_step_default_to_those_of_the_data():
    blocks = {
        "a": block("series", file=series_file("a.csv", 2, x=range(9))),
        "b": block("series", file=series_file("b.csv", 0.5, x=range(20))),
    }
    assert cosim.check({"blocks": blocks}).span == "0 s to 10 s, 20 steps of 0.5 s"
