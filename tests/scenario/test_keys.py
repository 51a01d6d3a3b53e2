"""A key is declared once. Reading, the schema, the editor's forms and the reference follow from that."""

import json
import runpy
import tomllib
from pathlib import Path

import jsonschema
import pytest
from support import ROOT, block, refusal, scenario, write
from support.editor import Desk

import cosim
from cosim.editor.forms import form_of
from cosim.inspection.tables import top_keys
from cosim.scenario.keys import Number
from cosim.scenario.simulation_keys import SimulationKeys
from cosim.scenario.table import Origin, Table
from cosim.simulation.installed import all_block_types


def test_one_declaration_is_read_and_is_in_the_schema_the_form_and_the_reference(monkeypatch):
    doc = "How long the run waits for a slow block."

    class WithPatience(SimulationKeys):
        patience = Number("3 min", "s", doc, above=0)

    given = scenario({"one": block("constant", value=1)}, patience="1 h")
    assert "patience" in refusal(given)
    monkeypatch.setattr(SimulationKeys, "declared", WithPatience.declared)

    cosim.check(given)
    assert WithPatience(Table({"patience": "1 h"}, Origin("", ROOT))).patience == 3600
    assert WithPatience(Table({}, Origin("", ROOT))).patience == 180

    valid = jsonschema.Draft7Validator(cosim.schema()).is_valid
    assert valid(given) and not valid({"simulation": {"patience": "long"}})

    desk = Desk(write("empty.toml", ""))
    form = desk.with_view(lambda view: form_of("simulation", view, {}))
    field = next(field for field in form["fields"] if field["name"] == "patience")
    assert (field["unit"], field["default"], field["help"]) == ("s", "3 min", f"{doc} It must be above 0.")

    reference = "\n".join(runpy.run_path(ROOT / "tools/write_reference.py")["keys"]())
    assert f'| `patience` | s | "3 min" | {doc}' in reference


@pytest.fixture(scope="module")
def validator():
    return jsonschema.Draft7Validator(cosim.schema())


@pytest.mark.parametrize(
    "wrong",
    [
        'simulaton.step = "1 s"',
        "simulation.step = true",
        'simulation.step = "short"',
        'simulation.coupling = "tight"',
        "simulation.tolerance = 2",
        'blocks.a = { type = "gian" }',
        'blocks.a = { type = "gain", gain = "much" }',
        'blocks.a = { type = "gain", size = 1.5 }',
        'home.battery.capacity = "big"',
        "home.battery.min_soc = 1.5",
        'home.battery.model = "lead"',
        'home.grid.battery_export = "no"',
        'home.controller = { type = "mpc", horizon = [] }',
        'home.devices.car = { type = "ev", capacity = false }',
        "sites.shop.batery = {}",
        "sweep.samples = 0",
        "fit.starts = 0",
    ],
)
def test_the_schema_refuses_a_wrong_value(validator, wrong):
    assert not validator.is_valid(tomllib.loads(wrong))


def test_the_schema_takes_the_shared_cases(validator, cases):
    for path in cases.glob("*.toml"):
        as_json = json.dumps(tomllib.loads(path.read_text(encoding="utf-8")), default=str)
        validator.validate(json.loads(as_json))


def test_the_schema_takes_a_home_as_plain_blocks(validator):
    cosim.check(ROOT / "scenarios/home.toml", set={"simulation.stop": "1 d"}, expand="blocks.toml")
    validator.validate(tomllib.loads(Path("blocks.toml").read_text(encoding="utf-8")))


def all_keys(declared):
    for key in declared.values():
        yield key
        if key.inner():
            yield from all_keys(key.inner().declared)


def test_every_key_is_described_in_whole_sentences():
    recipes = [recipe for kind in all_block_types().values() for recipe in kind.recipes.values()]
    keys = [*all_keys(top_keys()), *(key for each in recipes for key in all_keys(each.declared.declared))]
    assert len(keys) > 300
    for key in keys:
        assert key.doc[0].isupper() and key.doc.endswith(".") and "likewise" not in key.doc.lower(), key.name
