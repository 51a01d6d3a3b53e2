"""Grouping and ungrouping change neither results nor places."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
from support import write
from support.editor import Desk, contents
from support.restructuring import assert_same_signals, short_run, values

import cosim

pytestmark = pytest.mark.usefixtures("examples")
DIAGRAMS = [
    *("motor", "speed_control", "suspension", "pendulum", "anti_lock_braking", "thermostat"),
    *("batch_tank", "clutch", "two_masses", "noisy_sensor", "control/room_fit", "batteries/firming"),
]


def placed(example, dice):
    """Opens a diagram with its blocks on a grid in a random order. Returns it, and their places."""
    desk = Desk(f"scenarios/{example}.toml")
    ids = [name for name in desk.with_view(lambda view: view.boxes) if name.startswith("blocks.")]
    dice.shuffle(ids)
    places = {name: [200 * (number % 4), 120 * (number // 4)] for number, name in enumerate(ids)}
    desk.edit("move", positions=places, flipped=ids[:1])
    desk.documents.save()
    return desk, places


def group_some(desk, places, dice):
    ids = dice.sample(list(places), dice.randint(1, len(places)))
    desk.edit("group", ids=ids, name="part", at=[min(places[name][axis] for name in ids) for axis in (0, 1)])
    return ids


def comments(file):
    return sorted(line.partition("#")[2] for line in Path(file).read_text().splitlines() if "#" in line)


@pytest.mark.parametrize("example", DIAGRAMS)
def test_ungrouping_a_group_gives_back_the_values_comments_and_places(example):
    dice = random.Random(example)
    desk, places = placed(example, dice)
    before, notes = contents("scenarios"), comments(desk.file)
    tables = {path: values(path) for path in before if path.suffix == ".toml"}
    for _ in range(2):
        ids = group_some(desk, places, dice)
        inner = json.loads(desk.documents.text(desk.file.with_name("part.layout.json")))["positions"]
        assert {name: inner[name] for name in ids} == {name: places[name] for name in ids}
        assert sorted(desk.edit("ungroup", id="blocks.part")) == sorted(ids)
    desk.documents.save()
    after = contents("scenarios")
    assert after.keys() == before.keys() and comments(desk.file) == notes
    assert {path: values(path) for path in tables} == tables
    assert all(after[path] == before[path] for path in before.keys() - tables.keys())


@pytest.mark.slow
@pytest.mark.parametrize("example", DIAGRAMS)
def test_grouping_changes_no_result(example):
    dice = random.Random(f"run {example}")
    desk, places = placed(example, dice)
    original = short_run(desk.file)
    group_some(desk, places, dice)
    desk.documents.save()
    grouped = short_run(desk.file)
    ports = [name for name in grouped if name.startswith("part.")]
    assert_same_signals(original, grouped.drop(columns=ports), desk.documents.renames)


def test_a_subsystem_is_ungrouped_with_its_values_step_and_wires():
    write(
        "parts/scaler.toml",
        """
        parameters = { k = 2, length = "1 m", area = "= length^2", shift = 0 }
        inputs = { x = "required", bias = "= 5 * k" }
        outputs = { both = ["gain.y", "inputs.x[2]"], half = { from = "sum.y", scale = 0.5 } }

        [blocks]
        gain = { type = "gain", gain = "= k * area / 1 m2", inputs.u = { from = "inputs.x[1]", offset = 1 } }
        sum = { type = "sum", inputs = { u1 = "gain.y", u2 = "inputs.bias" } }
        """,
    )
    write(
        "top.toml",
        """
        simulation = { step = "1 s", stop = "1 s" }
        parameters = { k = 10, shift = 1 }
        outputs = { a = "part.both[1]", b = "part.both[2]", c = "gain.y" }

        [blocks]
        source = { type = "constant", value = [3, 4] }
        gain = { type = "gain", gain = "= k", inputs.u = { from = "part.half", offset = 1 } }

        [blocks.part]
        type = "subsystem"
        path = "parts/scaler.toml"
        step = "0.5 s"
        parameters = { length = "300 cm", shift = "= shift", "gain.offset" = "= k" }
        inputs = { x = { from = "source.y", scale = 2 } }
        """,
    )
    inner = 2 * 9 * (2 * 3 + 1) + 10
    expected = {"a": inner, "b": 2 * 4, "c": 10 * ((inner + 5 * 2) / 2 + 1)}
    desk = Desk("top.toml")
    assert desk.edit("ungroup", id="blocks.part") == ["blocks.gain2", "blocks.sum"]
    desk.documents.save()
    top = values("top.toml")
    assert top["parameters"] == {"k": 10, "shift": 1, "k2": 2, "length": "3.0 m", "area": "= length^2"}
    assert top["blocks"]["sum"]["step"] == "0.5 s" and Path("parts/scaler.toml").exists()
    outputs = cosim.run("top.toml").summary["outputs"]
    np.testing.assert_allclose([outputs[name]["value"] for name in expected], list(expected.values()))


@pytest.mark.slow
def test_a_fit_follows_its_block_into_a_group():
    desk = Desk("scenarios/control/room_fit.toml")
    before = cosim.fit(desk.file).summary["parameters"]
    desk.edit("group", ids=["blocks.room"], name="house")
    desk.documents.save()
    moved = {key.replace("room", "house.parameters.room"): value for key, value in before.items()}
    assert cosim.fit(desk.file).summary["parameters"] == pytest.approx(moved, rel=1e-6)


@pytest.mark.slow
def test_the_checks_of_an_example_and_of_its_variant_pass_after_ungrouping():
    desk = Desk("scenarios/speed_control.toml")
    desk.edit("ungroup", id="blocks.motor")
    desk.documents.save()
    verdicts = cosim.validate("scenarios/checks.toml", only=["speed_control", "motor_tuning"])["verdict"]
    assert verdicts.tolist() == ["pass", "pass"]


def test_a_variant_that_cannot_follow_a_group_is_left_as_it_was():
    desk = Desk("scenarios/speed_control.toml")
    desk.edit("group", ids=["blocks.target"], name="driver")
    desk.edit("group", ids=["blocks.controller"], name="unit")  # whose step the variant sets
    desk.documents.save()
    blocks = values("scenarios/control/motor_tuning.toml")["blocks"]
    assert blocks["driver"] == {"parameters": {"target": {"after": "300 rpm"}}}
    assert blocks["controller"] == {"step": "1 ms", "kp": 0.2323, "ki": 5.929}


@pytest.mark.parametrize(
    ("example", "ids", "message"),
    [
        ("control/cart", ["controller"], 'plant: it names "cart".*select that too'),
        ("control/room", ["filter", "room", "outside"], 'estimator: it names "filter"'),
    ],
)
def test_blocks_that_name_one_another_are_not_parted(example, ids, message):
    with pytest.raises(cosim.InputError, match=message):
        Desk(f"scenarios/{example}.toml").edit("group", ids=[f"blocks.{name}" for name in ids], name="part")


def test_a_subsystem_with_a_gate_stays_whole():
    write("gated.toml", 'blocks.gate = { type = "enable", inputs.u = 1 }')
    write("top.toml", 'blocks.part = { type = "subsystem", path = "gated.toml" }')
    with pytest.raises(cosim.InputError, match="would govern all blocks here"):
        Desk("top.toml").edit("ungroup", id="blocks.part")


def test_neighbours_make_way_for_the_blocks_of_a_subsystem():
    inner, _ = placed("motor", random.Random(1))
    inner.documents.close()
    desk = Desk("scenarios/speed_control.toml")
    places = {"motor": [400, 0], "controller": [600, 0], "load": [400, 120], "target": [0, 0]}
    desk.edit("ungroup", id="blocks.motor", positions={f"blocks.{name}": at for name, at in places.items()})
    found = json.loads(desk.documents.text(desk.file.with_suffix(".layout.json")))["positions"]
    assert len({tuple(at) for at in found.values()}) == len(found) == 9 and found["blocks.target"] == [0, 0]
