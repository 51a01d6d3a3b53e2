"""What the editor does to files, without its server."""

import json
import random
import shutil
import tomllib
from pathlib import Path

import pytest
from support import ROOT, SHIPPED, write
from support.editor import Desk, all_fields, contents

import cosim
from cosim.editor.clipboard import copied
from cosim.editor.forms import form_of
from cosim.editor.palette import palette_of
from cosim.editor.picture import Picture
from cosim.editor.toml_text import TomlText

pytestmark = pytest.mark.usefixtures("examples")
EXAMPLES = sorted(path.relative_to(ROOT) for path in SHIPPED)


def require_faithful(file):
    """Saving changes nothing, and each value of each form changes one line."""
    before, desk = contents(file.parent), Desk(file)
    desk.documents.save()
    assert contents(file.parent) == before
    forms = desk.with_view(lambda view: [form_of(name, view, {}) for name in [*view.boxes, "simulation"]])
    fields = [
        field
        for form in forms
        for field in all_fields(form["fields"])
        if field["text"] and not field["inherited"]
    ]
    for field in fields:
        desk.edit("set", key=list(field["key"]), text=field["text"])
        assert not desk.documents.unsaved()
        if (
            "\n" not in field["text"]
            and field["text"][0] not in "[{"
            and field["name"] not in ("type", "model")
        ):
            desk.edit("set", key=list(field["key"]), text="12345 kW")
            removed, added = sorted(desk.difference(), reverse=True)
            assert removed[0] == "-" and added[0] == "+" and "12345 kW" in added
            desk.documents.undo()
            desk.documents.save()
    assert contents(file.parent) == before
    return len(fields)


def test_saving_an_example_changes_no_byte_and_a_parameter_changes_one_line():
    assert sum(map(require_faithful, EXAMPLES)) > 150


def test_so_it_is_with_the_cases(cases):
    files = sorted(shutil.copytree(cases, Path("cases"), copy_function=shutil.copyfile).glob("*.toml"))
    assert sum(map(require_faithful, files)) > 100


@pytest.mark.parametrize("ends", [("\n",) * 3, ("\r\n",) * 3, ("\n", "\r\n", "\r\n")])
def test_a_file_keeps_its_line_ends_permissions_and_link(ends):
    def data(slope, more=""):
        return "# Größe{}[blocks.a]{}slope = {}{}{}".format(*ends[:2], slope, ends[2], more).encode()

    (real := Path("real.toml")).write_bytes(data(1))
    real.chmod(0o640)
    Path("link.toml").symlink_to(real)
    desk = Desk("link.toml")
    desk.set("blocks.a.slope", "2")
    desk.set("blocks.a.at", "3 s")
    desk.documents.save()
    assert real.read_bytes() == data(2, f'at = "3 s"{ends[2]}')
    assert Path("link.toml").is_symlink() and real.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_file_in_another_encoding_is_offered_opened_and_saved_as_utf8(encoding, end):
    text = '# Die Größe des Fühlers für die Wärmepumpe\n[outputs]\n[blocks.a]\ntype = "ramp"\n'
    file = Path("old.toml")
    file.write_bytes(text.replace("\n", end).encode(encoding))
    assert "old.toml" in [item["label"] for item in Desk("new.toml").with_view(palette_of)]
    desk = Desk(file)
    desk.set("blocks.a.unit", "Ω")
    desk.documents.save()
    assert file.read_bytes().decode().replace("\r\n", "\n") == text + 'unit = "Ω"\n'


def random_edit(desk, dice):
    view = desk.with_view(lambda view: view)
    ids, name = [*view.boxes] or ["none"], f"n{dice.randrange(99)}"
    some, one = dice.sample(ids, min(len(ids), dice.randint(1, 3))), dice.choice(ids)
    item = dice.choice(desk.with_view(palette_of)[:40])
    requests = {
        "add": {key: item[key] for key in ("kind", "type", "path") if key in item} | {"at": [10, 20]},
        "remove": {"ids": dice.choice([[one], [*view.links][:2]])},
        "connect": {
            "source": dice.choice(ids),
            "output": "y",
            "target": one,
            "input": dice.choice(["u", "u2"]),
        },
        "rename": {"id": one, "name": name},
        "move": {"positions": {one: [dice.randrange(500), 0]}},
        "paste": {"text": copied(view, some)},
        "group": {"ids": some, "name": name},
        "set": {
            "key": [
                *(view.boxes[one].key if one in view.boxes else ["simulation"]),
                dice.choice(["gain", "unit", "step"]),
            ],
            "text": dice.choice(["", "2", "3 kW", "[1, 2]", "{ a = 1 }"]),
        },
    }
    operation = dice.choice(list(requests))
    try:
        desk.edit(operation, **requests[operation])
    except cosim.InputError as error:
        assert "does not fit" not in str(error)
    desk.with_view(lambda view: Picture(view, {}).plain())


@pytest.mark.parametrize("seed", range(8))
def test_random_edits_and_as_many_undos_restore_every_file(seed):
    dice, before = random.Random(seed), contents("scenarios")
    name = ("motor", "speed_control", "all_electric", "feeder", "batch_tank", "studies/ageing")[seed % 6]
    desk = Desk(f"scenarios/{name}.toml")
    for _ in range(25):
        random_edit(desk, dice)
        if dice.random() < 0.2:
            desk.documents.save()
    desk.documents.save()
    edited, steps = contents("scenarios"), len(desk.documents.undoable)
    assert steps > 8 and edited != before
    for act, result in ((desk.documents.undo, before), (desk.documents.redo, edited)):
        for _ in range(steps):
            act()
        desk.documents.save()
        assert contents("scenarios") == result


@pytest.mark.parametrize("name", ["speed_control", "motor", "all_electric", "feeder"])
@pytest.mark.slow
def test_a_file_with_any_value_in_any_place_can_still_be_shown_and_edited(name):
    def keys_in(table):
        for key, value in table.items():
            yield (key,)
            yield from ((key, *rest) for rest in keys_in(value)) if isinstance(value, dict) else ()

    dice, desk = random.Random(name), Desk(f"scenarios/{name}.toml")
    Path("scenarios/binary.toml").write_bytes(b"\0\0\0")
    wrong = [1, False, "", "a.b", "binary.toml", "\0.toml", [], [[{}]], {}, {"from": 1}, {"type": {"a": 1}}]
    original = desk.documents.text(desk.file)
    for _ in range(30):
        toml = TomlText(original)
        key = dice.choice([*keys_in(toml.values), ("home",), ("sites", "a"), ("outputs", "a"), ("extends",)])
        toml.set(key + dice.choice([(), (), ("inputs",), ("parameters",)]), dice.choice(wrong))
        desk.documents.change({desk.file: toml.checked()})
        ids = desk.with_view(lambda view: [*view.boxes, *view.links, "simulation"])
        assert desk.with_view(lambda view, ids=ids: [form_of(each, view, {}) for each in ids])
        random_edit(desk, dice)


@pytest.mark.parametrize("seed", range(4))
def test_renaming_and_grouping_change_no_result(seed):
    dice, desk = random.Random(seed), Desk("scenarios/motor.toml")
    desk.set("simulation.record", '["rotor.y", "winding.*"]')
    for number in range(4):
        blocks = [name for name in desk.with_view(lambda view: view.boxes) if name.startswith("blocks.")]
        desk.edit(
            "rename",
            id=dice.choice([*blocks, "inputs.load"][: len(blocks) + (not number)]),
            name=f"r{number}",
        )
        blocks = [name for name in desk.with_view(lambda view: view.boxes) if name.startswith("blocks.")]
        desk.edit("group", ids=dice.sample(blocks, min(2, len(blocks))), name=f"g{number}")
    desk.documents.save()
    new, old = cosim.run(desk.file), cosim.run(ROOT / "scenarios/motor.toml")
    assert new.summary["outputs"] == old.summary["outputs"] and len(new.units) == 2
    assert sum(text.count(b"# 5 mH and 1 ohm") for text in contents("scenarios").values()) == 1


def test_a_variant_gets_overrides_and_the_file_that_it_extends_stays():
    write("scenarios/variant.toml", 'extends = "speed_control.toml"  # the base\n')
    desk = Desk("scenarios/variant.toml")
    assert (
        desk.shown()["form"]("blocks.controller")["kp"].items() >= {"text": "0.2", "inherited": True}.items()
    )
    desk.set("blocks.controller.kp", "0.3")
    desk.edit("remove", ids=["blocks.load"])
    assert [problem["box"] for problem in desk.shown()["problems"]] == ["blocks.motor"]  # it lacks its load
    desk.set("blocks.motor.inputs.load", "0")
    for act in (
        lambda: desk.set("blocks.controller.ki", ""),
        lambda: desk.edit("rename", id="blocks.target", name="x"),
    ):
        with pytest.raises(cosim.InputError, match="comes from another file"):
            act()
    desk.documents.save()
    blocks = {"controller": {"kp": 0.3}, "load": False, "motor": {"inputs": {"load": 0}}}
    assert tomllib.loads(desk.file.read_text()) == {"extends": "speed_control.toml", "blocks": blocks}
    assert cosim.run(desk.file).timeseries["motor.current"].iloc[-1] == pytest.approx(0, abs=1e-3)  # no load


@pytest.mark.slow
def test_a_site_that_is_like_another_is_edited_in_its_own_table():
    desk = Desk("scenarios/feeder.toml")
    desk.trail = ["sites.home06"]
    desk.edit("remove", ids=["sites.home06.devices.car"])
    desk.set("sites.home06.load.yearly", "1000 kWh")
    assert desk.difference() == ['+ load.yearly = "1000 kWh"', "+ devices = { car = false }"]
    assert desk.with_view(lambda view: [*view.sources]) == ["load", "pv", "grid", "tariff"]
    desk.trail = []
    desk.edit("rename", id="sites.feeder", name="street")
    assert len(desk.difference()) == 4 and not desk.shown()["problems"]


@pytest.mark.slow
def test_every_device_and_part_on_offer_joins_a_new_home_as_it_is():
    desk = Desk("new.toml")
    desk.edit("add", kind="home")
    desk.set("simulation.stop", "2 d")
    items = [item for item in desk.with_view(palette_of) if item["group"] == "Home"]
    added = [desk.edit("add", kind=item["kind"], type=item["type"])[0] for item in items]
    shown = desk.shown()
    assert (
        len(added) == 10
        and {*added} <= {box["id"] for box in shown["boxes"].values()}
        and not shown["problems"]
    )
    desk.documents.save()
    signals = {signal for wire in shown["wires"].values() for signal in wire["signals"]}
    assert len(signals) > 10 and signals <= {*cosim.run(desk.file).units}


def test_another_type_or_model_drops_the_keys_that_no_longer_apply():
    desk = Desk("scenarios/home.toml")
    for key, text in (("controller.type", "mpc"), ("controller.horizon", "12 h"), ("battery.cell", "lto")):
        desk.set(f"home.{key}", text)
    assert {"linear", "pi"} <= {*desk.shown()["form"]("home.battery")["model"]["choices"]}
    desk.set("home.controller.type", "none")
    desk.set("home.battery.model", "linear")
    assert desk.difference() == ['+ model = "linear"', '- type = "self_consumption"', '+ type = "none"']


def test_a_wires_options_and_elements_are_edited_in_place():
    write("v.toml", '[blocks]\na.type = "ramp"\nb = { type = "gain", inputs.u = ["a.y", 2, "a.y"] }\n')
    desk = Desk("v.toml")
    first, last = desk.with_view(lambda view: [*view.links])
    desk.edit("set", id=last, key=["scale"], text="-1")
    desk.edit("remove", ids=[first])
    assert desk.difference()[-1] == '+ b = { type = "gain", inputs.u = [2, { from = "a.y", scale = -1 }] }'
    desk.edit("set", id=desk.with_view(lambda view: [*view.links])[0], key=["scale"], text="")
    assert desk.difference()[-1] == '+ b = { type = "gain", inputs.u = [2, "a.y"] }'


def test_every_fault_is_shown_at_once_on_its_block_or_wire():
    write(
        "faults.toml",
        """
        simulation = { step = "1 s", stop = "2 s" }
        [blocks]
        volts = { type = "constant", value = "1 V" }
        watts = { type = "constant", value = "1 W" }
        add = { type = "sum", inputs = { u1 = "volts.y", u2 = "watts.y" } }
        lonely.type = "gain"
        "lag-é" = { type = "transfer_function", inputs.u = "volts.y" }
        after = { type = "gain", inputs.u = "lag-é.y" }
        lost = { type = "gain", inputs.u = "nowhere.y" }
        odd.type = "gian"
        data = { type = "series", file = "absent.csv" }
        motor = { type = "subsystem", path = "scenarios/motor.toml", parameters."rotor.gain" = "x" }
    """,
    )
    shown = Desk("faults.toml").shown()
    faults = {problem["box"].partition(".")[2]: problem for problem in shown["problems"]}
    assert faults.keys() == {"add", "lonely", '"lag-é"', "lost", "odd", "data", "motor"}
    assert faults["add"]["wires"] == [shown["wires"]["watts.y to add.u2"]["id"]]
    assert faults['"lag-é"']["key"] == ("blocks", "lag-é", "denominator")
    assert [port["name"] for port in shown["boxes"]["add"]["inputs"]] == ["u1", "u2"]
    assert shown["boxes"]["nowhere"]["kind"] == "elsewhere"
    with pytest.raises(cosim.InputError) as caught:
        cosim.check("faults.toml")
    assert shown["problems"][0]["text"] in str(caught.value).replace(f"{Path.cwd()}/", "")


def test_steps_delayed_wires_and_loops_are_those_that_the_check_names():
    desk = Desk("scenarios/speed_control.toml")
    shown = desk.shown()
    assert [title for title, wire in shown["wires"].items() if wire["delayed"]] == [
        "motor.speed to controller.measurement"
    ]
    assert [shown["boxes"][name]["step"] for name in ("controller", "motor")] == ["10 ms", "continuous"]
    desk.trail = ["blocks.motor"]
    assert desk.shown()["wires"]["inputs.voltage to net_voltage.u1"]["signals"] == ["controller.y"]
    write(
        "loop.toml",
        """
        simulation = { step = "1 s", stop = "2 s" }
        blocks.one.type = "ramp"
        blocks.add = { type = "sum", inputs = { u1 = "one.y", u2 = "half.y" } }
        blocks.half = { type = "gain", gain = 0.5, inputs.u = "add.y" }
    """,
    )
    assert [wire["loop"] for wire in Desk("loop.toml").shown()["wires"].values()] == [False, True, True]


def test_positions_and_notes_leave_the_scenario_and_its_result_alone():
    desk, before = Desk("scenarios/motor.toml"), cosim.run("scenarios/motor.toml").summary
    [note] = desk.edit("add", kind="note", at=[0, 0], positions={"blocks.rotor": [20.2, 40]})
    desk.edit("note", id=note, text='a "b"\nc')
    assert desk.difference() == [] and cosim.run(desk.file).summary | {"seconds": 0} == before | {
        "seconds": 0
    }
    stored = {"format": 1, "positions": {"blocks.rotor": [20, 40], note: [0, 0]}, "notes": {note: 'a "b"\nc'}}
    file = Path("scenarios/motor.layout.json")
    assert json.loads(file.read_text()) == stored
    for text, words in (
        ("[1", "no file of positions"),
        ('{"format": 3}', "upgrade"),
        ('{"positions": {"a": 1}}', "two numbers"),
    ):
        file.write_text(text)
        desk = Desk(desk.file)
        desk.set("blocks.rotor.gain", "1")  # which needs no positions
        with pytest.raises(cosim.InputError, match=f"motor.layout.json: .*{words}"):
            desk.edit("move", positions={"a": [0, 0]})
        desk.documents.undo()
