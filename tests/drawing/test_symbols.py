"""What each block looks like."""

import pytest
from lxml import etree
from support.pictures import scene_of, texts_of, wired

from cosim.drawing.layout import DiagramLayout
from cosim.drawing.lettering import show_formula, show_polynomial
from cosim.drawing.svg import svg
from cosim.drawing.symbols import SYMBOLS
from cosim.scenario.setup import GENERAL

ODD_VALUES = [
    [],
    [[]],
    ["= a", 1],
    {},
    {"a": 1},
    "",
    "=",
    "1e999",
    True,
    float("nan"),
    1e308,
    10**400,
    "x" * 999,
]


def shape_of(kind, *sources, **keys):
    return scene_of(
        {"it": wired(kind, *sources, **keys), **{name: wired("step") for name in sources}}
    ).shapes["blocks.it"]


def outline_of(shape):
    return next(mark for mark in shape.marks() if mark.classes == "body")


def test_every_general_block_has_a_symbol():
    assert SYMBOLS.keys() == GENERAL.keys()


def test_a_gain_is_a_triangle_that_points_along_its_signal_also_when_it_is_flipped():
    shape = shape_of("gain", "a", gain=-2.5)
    assert texts_of(shape) == ["\u22122.5", "it"]
    assert outline_of(shape).attributes["d"] == f"M0 0L{shape.width} 20L0 40z"
    shape.is_flipped = True
    assert outline_of(shape).attributes["d"] == f"M{shape.width} 0L0 20L{shape.width} 40z"
    assert shape.place_of(shape.inputs["u"]) == (shape.width, 20)


def test_each_sign_of_a_sum_stands_at_its_own_wire_from_whichever_side_that_comes():
    blocks = {"a": wired("step"), "b": wired("step"), "s": wired("sum", "a", "b", signs="+-")}
    for a, b, sides in ((0, 100, "left down"), (0, -100, "left up"), (100, 0, "down left")):
        layout = DiagramLayout(None)
        layout.positions = {"blocks.a": [0, a], "blocks.b": [0, b], "blocks.s": [100, 0]}
        scene = scene_of(blocks, layout)
        shape = scene.shapes["blocks.s"]
        assert outline_of(shape).tag == "circle"
        signs = {m.text: complex(m.attributes["x"], m.attributes["y"] - 4) for m in shape.marks() if m.text}
        tips = {"left": 5 + 20j, "up": 20 + 5j, "down": 20 + 35j}
        for line, sign, side in zip(scene.lines, "+\u2212", sides.split(), strict=True):
            assert complex(*line.points[-1]) - 100 == tips[side] and abs(signs[sign] - tips[side]) < 8


@pytest.mark.parametrize(
    ("kind", "keys", "texts"),
    [
        ("integrator", {}, ["1", "s"]),
        ("integrator", {"gain": "= 1 / mass"}, ["1", "mass·s"]),
        ("integrator", {"gain": "= 1 / (a + b)"}, ["1", "(a + b)·s"]),
        ("integrator", {"gain": "= 1 / (a+b)"}, ["1", "(a+b)·s"]),
        ("integrator", {"gain": "= 1 / a + b"}, ["1/a + b", "s"]),
        ("transfer_function", {"numerator": [2, 0], "denominator": [1, 0.5, 1]}, ["2s", "s² + 0.5s + 1"]),
        ("discrete_transfer_function", {"denominator": [1, -0.9]}, ["1", "z \u2212 0.9"]),
        ("unit_delay", {}, ["1", "z"]),
        ("pid", {"kd": 2}, ["PD"]),
        ("plants.py:Tank", {}, ["Tank"]),
    ],
)
def test_a_block_shows_its_equation(kind, keys, texts):
    assert texts_of(shape_of(kind, **keys))[: len(texts)] == texts


def test_printing_keeps_a_formulas_meaning():
    assert show_formula("= 1e-3 * x**2 - y^0.5") == "1e-3·x² \u2212 y^0.5"
    assert show_formula("x^2e-1") == "x^2e-1"
    assert show_polynomial([-1, "= a - b", "= -a + b"], "s") == "\u2212s² + (a \u2212 b)·s + (\u2212a + b)"


def test_a_lookup_draws_its_own_points_and_a_step_the_way_that_it_goes():
    def curve_of(shape):
        return next(mark.attributes["d"] for mark in shape.marks() if mark.classes == "curve")

    assert (
        curve_of(shape_of("lookup", points=[0, 1, 2], values=[0, 4, 2])) == "M-17.0 11.0L0.0 -11.0L17.0 0.0"
    )
    assert curve_of(shape_of("step", before="3 V", after="1 V")).startswith("M-17 -10")


@pytest.mark.parametrize("value", ODD_VALUES, ids=lambda value: type(value).__name__)
def test_values_that_a_check_would_refuse_can_still_be_drawn(value):
    keys = "gain signs operators formula value points values times numerator denominator plant path kp"
    blocks = {kind: {"type": kind} | dict.fromkeys(keys.split(), value) for kind in SYMBOLS}
    blocks["fed"] = {"type": "sum", "inputs": {"u1": value}}
    root = etree.fromstring(svg(scene_of(blocks)))
    assert len(root.findall("{*}g[@data-block]")) == len(blocks)


def test_text_that_looks_like_markup_stays_text():
    odd = "<a>\"'&\x01"
    blocks = {
        odd: {"type": "formula", "formula": odd, "inputs": {odd: "<b>.<c>", "k": 1}},
        "b": {"type": odd},
    }
    layout = DiagramLayout(None)
    layout.notes["notes.note"] = layout.labels[scene_of(blocks).lines[0].connection.id] = odd
    root = etree.fromstring(svg(scene_of(blocks, layout)))
    assert {etree.QName(each).localname for each in root.iter()} <= {
        *("svg", "style", "g", "title", "rect", "path", "circle", "text")
    }
    assert [each.text for each in root.iter("{*}text")].count("<a>\"'&\ufffd") == 6
