"""The automatic layout, and the ways of wires."""

import random
from itertools import combinations

import pytest
from support.pictures import overlap, require_tidy, scene_of, shared_tracks, stretches, wired

from cosim.drawing.layout import DiagramLayout
from cosim.drawing.routing import MOST_SEARCHED

LOOP = {
    "sensor": wired("gain", "plant"),
    "plant": wired("transfer_function", "controller", denominator=[1, 1]),
    "controller": wired("gain", "error"),
    "error": wired("sum", "goal", "sensor", signs="+-"),
    "goal": wired("step"),
}
KINDS = [("step", 0), ("gain", 1), ("integrator", 1), ("sum", 2), ("sum", 3), ("sum", 4), ("own.py:Block", 3)]
CANVAS = 870, 418  # pixels that the editor has for a diagram at 1366 by 768, with the scope open


def random_blocks(seed):
    dice, blocks, count = random.Random(seed), {}, 3 + seed % 20
    for number in range(count):
        kind, inputs = dice.choice(KINDS)
        near = [max(0, number - back) for back in (1, 2, 3)]
        sources = [f"b{dice.choice([*near, dice.randrange(count)])}" for _ in range(inputs)]
        blocks[f"b{number}"] = wired(kind, *sources, signs="+-+-"[:inputs])
    return blocks


def pinned(scene):
    layout = DiagramLayout(None)
    for shape in scene.shapes.values():
        layout.pin(shape.id, (shape.x, shape.y), is_flipped=shape.is_flipped)
    return layout


@pytest.mark.parametrize("seed", range(4))
def test_a_loop_is_one_straight_line_with_its_sensor_flipped_below_however_it_is_written(seed):
    scene = scene_of(dict(random.Random(seed).sample(list(LOOP.items()), len(LOOP))))
    *forward, sensor = (
        scene.shapes[f"blocks.{name}"] for name in ("goal", "error", "controller", "plant", "sensor")
    )
    assert sorted(forward, key=lambda shape: shape.x) == forward
    assert {(shape.y + shape.height / 2, shape.is_flipped) for shape in forward} == {
        (forward[0].y + 20, False)
    }
    assert sensor.is_flipped and sensor.y > forward[0].y and forward[1].x < sensor.x <= forward[3].x
    assert sorted(len(line.points) - 2 for line in scene.lines) == [0, 0, 0, 1, 2]  # bends


def test_the_plant_of_a_loop_without_a_sensor_is_not_flipped():
    blocks = {
        "relay": wired("relay", "room"),
        "room": wired("a.py:Room", "relay"),
        "meter": wired("integrator", "relay"),
    }
    shapes = scene_of(blocks).shapes
    assert not any(shape.is_flipped for shape in shapes.values())
    assert shapes["blocks.relay"].x < shapes["blocks.room"].x


@pytest.mark.parametrize("seed", range(40))
def test_a_random_diagram_is_tidy_and_stays_as_it_is_when_its_places_are_stored(seed):
    scene = scene_of(random_blocks(seed))
    require_tidy(scene)
    assert not shared_tracks(scene)
    again = scene_of(random_blocks(seed), DiagramLayout(pinned(scene).text()))
    assert [line.points for line in again.lines] == [line.points for line in scene.lines]


@pytest.mark.parametrize("seed", range(10))
def test_wires_go_around_blocks_wherever_those_are_put_and_however_they_face(seed):
    dice, blocks, layout = random.Random(seed), random_blocks(seed + 8), DiagramLayout(None)
    for name, cell in zip(blocks, dice.sample(range(30), len(blocks)), strict=True):
        at = cell % 6 * 170 + dice.randrange(40), cell // 6 * 170 + dice.randrange(40)
        layout.pin(f"blocks.{name}", at, is_flipped=dice.random() < 0.3)
    require_tidy(scene_of(blocks, layout))


def test_a_dot_marks_where_a_signal_branches_and_nowhere_else():
    scene = scene_of(
        {"a": wired("step"), "b": wired("gain", "a"), "c": wired("gain", "a"), "d": wired("gain", "b")}
    )
    [(x, y)] = [joint for line in scene.lines for joint in line.joints]
    a, b = scene.shapes["blocks.a"], scene.shapes["blocks.b"]
    assert a.x + a.width < x < b.x and y == a.y + a.height / 2


def test_a_moved_wire_keeps_its_corners_follows_its_ends_and_gives_way_to_a_block():
    blocks, layout = {"a": wired("step"), "b": wired("gain", "a"), "c": wired("step")}, DiagramLayout(None)
    layout.positions = {"blocks.a": [0, 0], "blocks.b": [300, 0], "blocks.c": [150, 300]}
    layout.routes["blocks.b.inputs.u<"] = [[-200, 20], [-200, 120], [-40, 120], [-40, 20]]
    assert scene_of(blocks, layout).lines[0].points[1:-1] == [(100, 20), (100, 120), (260, 120), (260, 20)]
    layout.positions["blocks.a"] = [0, -50]
    assert scene_of(blocks, layout).lines[0].points[1:3] == [(100, -30), (100, 120)]
    layout.positions["blocks.c"] = [150, 100]
    require_tidy(scene_of(blocks, layout))


@pytest.mark.parametrize("source", [lambda n: n - 1, lambda n: 0], ids=["in a chain", "on one signal"])
def test_a_dozen_blocks_fit_a_laptop_at_nearly_full_size(source):
    blocks = {
        f"stage{n}": wired("transfer_function", f"stage{source(n)}", denominator=[n, 2, 1])
        for n in range(1, 12)
    }
    scene = scene_of({"stage0": wired("step")} | blocks)
    require_tidy(scene)
    left, top, right, bottom = scene.bounds()
    assert min(CANVAS[0] / (right - left), CANVAS[1] / (bottom - top)) > 0.85


def test_a_diagram_too_large_to_search_still_has_square_wires_and_no_block_on_another():
    count = MOST_SEARCHED + 10
    scene = scene_of({f"b{n}": wired("integrator", f"b{(n - 1) % count}") for n in range(count)})
    assert len({(shape.x, shape.y) for shape in scene.shapes.values()}) == count
    assert sorted(len(line.points) for line in scene.lines) == [2] * (count - 1) + [6]


def test_many_outputs_of_one_block_reach_their_readers_in_order_and_without_crossing():
    ports = [f"y{number}" for number in range(6)]
    outputs = {port: f"model.{port}" for port in ports}
    scene = scene_of({"model": {"type": "fmu", "path": "a.fmu"}}, outputs=outputs)
    assert sorted(ports, key=lambda port: scene.shapes[f"outputs.{port}"].y) == ports
    for one, other in combinations(scene.lines, 2):
        assert not any(overlap(a, b) for a in stretches(one) for b in stretches(other))
