"""Copies of a subsystem, and copying between levels."""

import json
import random
import tomllib
from pathlib import Path

import pytest
from support import write
from support.editor import Desk

import cosim
from cosim.editor.clipboard import copied
from cosim.editor.forms import form_of
from cosim.editor.palette import palette_of

pytestmark = pytest.mark.usefixtures("examples")
LEAVES = [(outer, inner) for outer in "ab" for inner in "xy"]


@pytest.fixture
def nested():
    """Two copies of a pair of copies of a constant."""
    write("parts/leaf.toml", 'outputs.y = "level.y"\nblocks.level = { type = "constant", value = 1 }\n')
    write(
        "parts/pair.toml",
        """
        outputs = { x = "x.y", y = "y.y" }
        blocks.x = { type = "subsystem", path = "leaf.toml", parameters.level.value = 2 }
        blocks.y = { type = "subsystem", path = "leaf.toml" }
    """,
    )
    write(
        "top.toml",
        """
        simulation = { step = "1 s", stop = "1 s" }
        outputs = { ax = "a.x", ay = "a.y", bx = "b.x", by = "b.y" }
        blocks.a = { type = "subsystem", path = "parts/pair.toml", parameters."y.level.value" = 3 }
        blocks.b = { type = "subsystem", path = "parts/pair.toml" }
    """,
    )
    return Desk("top.toml")


def inside(desk, *names):
    desk.trail = [f"blocks.{name}" for name in names]
    return desk


def shown(desk, box, key):
    fields = desk.with_view(lambda view: form_of(box, view, {}))["fields"]
    return next(field["text"] for field in fields if field["name"] == key)


def outputs(desk):
    desk.documents.save()
    return {name: last["value"] for name, last in cosim.run(desk.file).summary["outputs"].items()}


def test_a_value_goes_to_one_copy_or_to_all_and_each_form_shows_the_one_that_runs(nested):
    dice, expected = random.Random(2), dict(zip(LEAVES, (2, 3, 2, 1), strict=True))
    for value in range(10, 22):
        assert {at: int(shown(inside(nested, *at), "blocks.level", "value")) for at in LEAVES} == expected
        assert outputs(nested) == {"".join(at): each for at, each in expected.items()}
        leaf, for_all = dice.choice(LEAVES), value in (17, 20)
        inside(nested, *leaf).edit("set", key=["blocks", "level", "value"], text=str(value), forAll=for_all)
        expected |= dict.fromkeys(LEAVES if for_all else [leaf], value)


def test_emptying_a_copys_value_gives_it_the_shared_one(nested):
    inside(nested, "a", "y").set("blocks.level.value", "")
    assert outputs(nested) == {"ax": 2, "ay": 1, "bx": 2, "by": 1}
    with pytest.raises(cosim.InputError, match="all 4 copies"):
        inside(nested, "a", "x").set("blocks.level.value", "")


def test_the_values_of_copies_follow_a_block_that_is_renamed_grouped_or_removed(nested):
    before = outputs(nested)
    inside(nested, "b", "y").edit("rename", id="blocks.level", name="height")
    nested.edit("group", ids=["blocks.height"], name="deeper")
    inside(nested, "b").edit("rename", id="blocks.y", name="z")
    assert outputs(nested) == before
    inside(nested, "b", "z").edit("remove", ids=["blocks.deeper"])
    nested.documents.save()
    assert "parameters" not in Path("top.toml").read_text() + Path("parts/pair.toml").read_text()


def test_a_copy_with_its_own_file_changes_alone_and_replaces_no_file(nested):
    taken = write("parts/pair2.toml", "# something else\n")
    with pytest.raises(cosim.InputError, match="go up a level"):
        inside(nested, "b", "y").edit("separate")
    inside(nested, "b").edit("separate")
    nested.set("outputs.x", "y.y")
    assert outputs(nested) == {"ax": 2, "ay": 3, "bx": 1, "by": 1}
    assert taken.read_text() == "# something else\n" and Path("parts/pair3.toml").exists()


def test_a_copy_of_a_home_has_its_own_values():
    write(
        "two.toml",
        "\n".join(f'blocks.{n} = {{ type = "subsystem", path = "scenarios/home.toml" }}' for n in "ab"),
    )
    desk = Desk("two.toml")
    usual = shown(inside(desk, "a"), "home.battery", "capacity")
    desk.set("home.battery.capacity", "1 kWh")
    assert [shown(inside(desk, name), "home.battery", "capacity") for name in "ab"] == ["1 kWh", usual]
    assert desk.with_view(lambda view: [*view.documents.unsaved()]) == [desk.file]


def test_files_are_named_from_the_level_that_they_are_added_pasted_or_set_in(nested):
    write("one.csv", "time,value\n0,4\n5,4\n")
    write("parts/two.csv", "time,value\n0,5\n5,5\n")
    write("mine.py", "from fmus import Block\nclass Mine(Block): pass\n")
    [item] = [each for each in inside(nested, "a", "y").with_view(palette_of) if each["label"] == "Mine"]
    nested.edit("add", kind="block", type=item["type"])
    assert nested.with_view(lambda view: view.values["blocks"]["mine"]) == {"type": "../mine.py:Mine"}
    nested.documents.undo()
    nested.edit("paste", text='[blocks.data]\ntype = "series"\nfile = "one.csv"\n')
    nested.set("outputs.y", "data.value")
    nested.set("blocks.data.file", "two.csv")
    assert shown(nested, "blocks.data", "file") == "two.csv"
    assert outputs(nested) == {"ax": 4, "ay": 5, "bx": 4, "by": 4}
    clipboard = nested.with_view(lambda view: copied(view, ["blocks.data"]))
    assert tomllib.loads(clipboard)["blocks"]["data"]["file"] == "parts/two.csv"


def test_pasted_ports_and_notes_get_new_names_and_keep_their_wires():
    desk = Desk("scenarios/motor.toml")
    [note] = desk.edit("add", kind="note", at=[0, 0])
    desk.edit("note", id=note, text=(words := 'two\nlines, "Ω" \\ # [blocks.x]'))
    ids = ["inputs.voltage", "blocks.net_voltage", "blocks.winding", "outputs.current", note]
    clipboard = desk.with_view(lambda view: copied(view, ids))
    assert len(desk.edit("paste", text=clipboard)) == 5
    values = desk.with_view(lambda view: view.values)
    assert (values["inputs"]["voltage2"], values["outputs"]["current2"]) == ("12 V", "winding2.y")
    assert values["blocks"]["net_voltage2"]["inputs"] == {"u1": "inputs.voltage2", "u2": "back_emf.y"}
    other = Desk("other.toml")
    other.edit("paste", text=clipboard)
    other.documents.save()
    assert tomllib.loads(other.file.read_text())["inputs"] == {"voltage": "12 V"}
    assert list(json.loads(Path("other.layout.json").read_text())["notes"].values()) == [words]
