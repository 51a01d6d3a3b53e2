"""The look of each block of the library, and of those from outside it."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from cosim.drawing.faces import (
    AXES,
    CARD,
    CIRCLE,
    CONTROLLER,
    PILL,
    PLANT,
    STATIC,
    TRIANGLE,
    BlockLook,
    Face,
    curve,
    file_name,
    formula,
    fraction,
    lines,
    named_values,
)
from cosim.drawing.lettering import (
    MINUS,
    TIMES,
    shortened,
    show_formula,
    show_polynomial,
    show_value,
)
from cosim.drawing.level import ELSEWHERE, INPORT, OUTPORT, Box
from cosim.drawing.marks import Stroke
from cosim.scenario.plain_values import table_at

Keys = Mapping[str, Any]
_NOT_CAPTIONS = ("type", "step", "record", "unit", "input_unit", "unwired", "path", "interface", "logging")
_MOST_POINTS, _LONGEST_GAIN = 60, 8
_TIME_AXIS = "M-18 0H18"
_SATURATION = "M-17 9H-8L8 -9H17"
_COUNTERS = ("fallbacks", "mismatches", "iterations")  # of the blocks that solve something at each step


def _number(value: Any) -> float:
    """Returns the number that a value starts with, or nan if it is a formula or anything else."""
    found = re.match(r"\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", str(value)[:50])
    return float(found[0]) if found else math.nan


def _values(keys: Keys, *names: str) -> list[str]:
    """Returns the values of those of these keys that are given, for a caption in which they need no name."""
    return [show_value(keys[name]) for name in names if name in keys]


def _limits(keys: Keys) -> list[str]:
    if "lower" in keys and "upper" in keys:
        return [" to ".join(_values(keys, "lower", "upper"))]
    signs = {"lower": "\u2265", "upper": "\u2264"}
    return [f"{sign} {show_value(keys[name])}" for name, sign in signs.items() if name in keys]


def _plotted(across: Any, up: Any) -> Face:
    """Returns the curve through a table's own points, or a typical one if they are not plain numbers."""
    typical = curve("M-17 11L-8 7L0 -5L8 -9L17 -11")
    if not (isinstance(across, list) and isinstance(up, list) and len(across) == len(up) > 1):
        return typical
    every = math.ceil(len(up) / _MOST_POINTS)
    xs, ys = ([_number(each) for each in [*values[:-1:every], values[-1]]] for values in (across, up))
    width, height = max(xs) - min(xs), (max(ys) - min(ys)) or 1
    if not (width and math.isfinite(sum(xs) + sum(ys) + width + height)):
        return typical
    points = (
        f"{34 * (x - min(xs)) / width - 17:.1f} {11 - 22 * (y - min(ys)) / height:.1f}"
        for x, y in zip(xs, ys, strict=True)
    )
    return curve("M" + "L".join(points), "M-17 -13V11H18")


def _step(keys: Keys) -> BlockLook:
    falls = _number(keys.get("after", 1)) < _number(keys.get("before", 0))
    face = curve("M-17 -10H-3V10H17" if falls else "M-17 10H-3V-10H17")
    return BlockLook(face, caption=[*_values(keys, "after"), *named_values(keys, ["at"])])


def _ramp(keys: Keys) -> BlockLook:
    face = curve("M-17 -10H-6L17 11" if _number(keys.get("slope", 1)) < 0 else "M-17 10H-6L17 -11")
    return BlockLook(face, caption=named_values(keys, ["slope", "at"]))


def _gain(keys: Keys) -> BlockLook:
    """A gain that would not fit in the triangle is written below it."""
    gain, offset = show_value(keys.get("gain", 1)), named_values(keys, ["offset"])
    if len(gain) > _LONGEST_GAIN:
        return BlockLook(lines("K"), TRIANGLE, [f"K = {gain}", *offset])
    return BlockLook(lines(gain, style="name"), TRIANGLE, offset)


def _sum(keys: Keys) -> BlockLook:
    signs = str(keys.get("signs", "++"))[:20].replace("-", MINUS)
    return BlockLook(form=CIRCLE, labels={f"u{number}": sign for number, sign in enumerate(signs, 1)})


def _product(keys: Keys) -> BlockLook:
    operators = str(keys.get("operators", "**"))[:20].translate(str.maketrans("*/", "\u00d7\u00f7"))
    return BlockLook(lines("\u03a0"), labels={f"u{number}": sign for number, sign in enumerate(operators, 1)})


def _switch(keys: Keys) -> BlockLook:
    lever = Stroke("M-20 -20H-8L10 0H20M-20 20H-8M-20 0H-12m0 -4v8")
    threshold = f"> {show_value(keys.get('threshold', 0))}"
    return BlockLook(
        Face(28, 40, [lever]), caption=[threshold], labels=dict.fromkeys(("u1", "control", "u2"), "")
    )


def _thresholds(keys: Keys) -> list[str]:
    """Returns what a relay gives beyond each of its thresholds."""
    sides = (("on_value", 1, "above", "on_above"), ("off_value", 0, "below", "off_below"))
    return [
        f"{show_value(keys.get(value, default))} {word} {show_value(keys[threshold])}"
        for value, default, word, threshold in sides
        if threshold in keys
    ]


def _sine(keys: Keys) -> BlockLook:
    swing = " \u00b1".join(["".join(_values(keys, "offset")), show_value(keys.get("amplitude", 1))]).strip()
    return BlockLook(
        curve("M-17 0Q-8.5 -23 0 0T17 0", _TIME_AXIS), caption=[swing, *_values(keys, "frequency")]
    )


def _relay(keys: Keys) -> BlockLook:
    falls = _number(keys.get("on_value", 1)) < _number(keys.get("off_value", 0))
    face = curve("M-17 -9H6V9M17 9H-6V-9" if falls else "M-17 9H6V-9M17 -9H-6V9", AXES)
    return BlockLook(face, caption=_thresholds(keys), role=CONTROLLER)


def _integrator(keys: Keys) -> BlockLook:
    """A gain of 1 / m is written as 1 / (m s)."""
    gain = show_value(keys.get("gain", 1))
    divisor = re.fullmatch(r"1/(?:\(([^()]*)\)|([\w.]+))", gain)
    face = fraction(gain, "s")
    if divisor:
        face = fraction("1", show_polynomial([divisor[1] or divisor[2], 0], "s"))
    return BlockLook(
        face, caption=_limits(keys), labels={"u": "", "trigger": "reset"}, minor=["reset_to"], role=PLANT
    )


def _transfer_function(keys: Keys, variable: str) -> BlockLook:
    above = show_polynomial(keys.get("numerator", 1), variable)
    below = show_polynomial(keys["denominator"], variable) if "denominator" in keys else "?"
    return BlockLook(fraction(above, below), role=PLANT)


def _pid(keys: Keys) -> BlockLook:
    gains = {"P": keys.get("kp", 1), "I": keys.get("ki", 0), "D": keys.get("kd", 0)}
    letters = "".join(letter for letter, gain in gains.items() if _number(gain) != 0)
    caption = named_values(keys, ["kp", "ki", "kd"])
    return BlockLook(
        lines(letters or "PID"), caption=caption, labels={"u": "+", "measurement": MINUS}, role=CONTROLLER
    )


def _formula(keys: Keys) -> BlockLook:
    """The name of a lone input is plain from the formula."""
    inputs = table_at(keys, ("inputs",))
    labels = dict.fromkeys(inputs, "") if len(inputs) == 1 else {}
    return BlockLook(formula(show_formula(str(keys.get("formula", "f(u)")))), labels=labels)


def _curve(data: str, *captions: str, axes: str = "", **more: Any) -> Callable[[Keys], BlockLook]:
    """Returns the maker of a look that is always this curve, over the values of some keys."""
    return lambda keys: BlockLook(curve(data, axes), caption=_values(keys, *captions), **more)


def _state_space(next_state: str) -> BlockLook:
    return BlockLook(lines(f"{next_state} = Ax + Bu", "y = Cx + Du", style="name"), role=PLANT)


def _model_based(heading: str, keys: Keys, role: str) -> BlockLook:
    """Its caption names the blocks whose equations it holds, as no wire need lead from those."""
    plant = keys.get("plant", "?")
    first, *others = map(show_value, plant if isinstance(plant, list) and plant else [plant])
    caption = [f"model of {first}", *others, *named_values(keys, ["horizon"])]
    return BlockLook(heading=heading, caption=caption, minor=_COUNTERS, role=role)


def _from_file(keys: Keys) -> BlockLook:
    heading = shortened(file_name(keys.get("path", "?")), 22)
    return BlockLook(heading=heading, caption=_first_values(table_at(keys, ("parameters",))), role=PLANT)


def _first_values(keys: Keys) -> list[str]:
    return named_values(keys, (key for key in keys if key not in _NOT_CAPTIONS))


SYMBOLS: Mapping[str, Callable[[Keys], BlockLook]] = {
    "constant": lambda keys: BlockLook(formula(show_value(keys.get("value", "?")))),
    "step": _step,
    "ramp": _ramp,
    "sine": _sine,
    "chirp": _curve(
        "M-17 0q6 -22 12 0q4 22 8 0q2.8 -22 5.6 0q2 22 4 0q1.5 -22 3 0q.7 8 1.4 10",
        *("start_frequency", "end_frequency"),
        axes=_TIME_AXIS,
    ),
    "pulse": _curve("M-17 10H-12V-10H-4V10H4V-10H12V10H17", "high"),
    "repeating_table": lambda keys: BlockLook(_plotted(keys.get("times"), keys.get("values"))),
    "noise": _curve("M-17 2l3 -8 3 12 3 -17 3 15 2 -6 3 13 3 -16 3 8 3 -12 3 16 3 -9 2 3", "deviation"),
    "series": lambda keys: BlockLook(
        curve("M-17 6l5 -5 4 3 6 -13 5 8 4 -3 5 9 5 -4", "M-17 -13V11H18"),
        caption=[file_name(keys.get("file", "")), *_values(keys, "column")],
        labels={"value": ""},
        minor=["slope"],
    ),
    "gain": _gain,
    "matrix_gain": lambda _: BlockLook(lines(f"K{TIMES}u", style="name"), TRIANGLE),
    "sum": _sum,
    "product": _product,
    "formula": _formula,
    "saturation": lambda keys: BlockLook(curve(_SATURATION, AXES), caption=_limits(keys)),
    "switch": _switch,
    "relay": _relay,
    "rate_limiter": lambda keys: BlockLook(
        curve("M-17 10H-10L4 -10H17", "M-10 10V-10H4"), caption=named_values(keys, ["rise", "fall"])
    ),
    "backlash": _curve("M-15 10H-3L15 -10H3z", "width", axes=AXES),
    "friction": _curve("M-17 10L-4 6L0 11V-11L4 -6L17 -10", "kinetic", axes=AXES, minor=["stuck"]),
    "lookup": lambda keys: BlockLook(_plotted(keys.get("points"), keys.get("values"))),
    "lookup_nd": _curve("M-17 11Q-6 -8 17 -11M-17 11Q-3 -1 17 -3M-17 11Q0 6 17 5", axes="M-17 -13V11H18"),
    "mapping": _curve("M-15 -9H-7L7 9H15M-15 9H-7L7 -9H15M-15 0H15"),
    "delay": _curve("M-17 9H0V-9H17M-12 0h8m-3 -3l3 3l-3 3", "delay", axes="M-14 9V-9H0"),
    "integrator": _integrator,
    "derivative": lambda _: BlockLook(fraction("du", "dt")),
    "transfer_function": lambda keys: _transfer_function(keys, "s"),
    "discrete_transfer_function": lambda keys: _transfer_function(keys, "z"),
    "state_space": lambda _: _state_space("\u1e8b"),
    "discrete_state_space": lambda _: _state_space("x\u207a"),
    "pid": _pid,
    "unit_delay": lambda _: BlockLook(fraction("1", "z")),
    "moving_average": lambda keys: BlockLook(fraction("\u03a3 u", show_value(keys.get("samples", 10)))),
    "pwm": _curve("M-17 10H-15V-10H-12V10H-5V-10H1V10H6V-10H15V10H17", "frequency"),
    "edge": _curve("M-14 10H0V-10H14M-4 2L0 -4L4 2", "edge", minor=["count"]),
    "assertion": _curve("M-10 0L-3 8L11 -9", minor=["y"]),
    "stop": lambda _: BlockLook(lines("STOP", style="name"), minor=["y"]),
    "enable": _curve("M-15 10H-8V-10H8V10H15", minor=["y", "gate"]),
    "trigger": _curve("M-14 10H0V-10H14M-4 2L0 -4L4 2", "edge", minor=["y", "gate"]),
    "state_machine": _curve(
        "M-18 -12h14v10h-14zM4 2h14v10H4zM-4 -7H11V1m-3 -3l3 3l3 -3M4 7H-11V-1m-3 3l3 -3l3 3",
        role=CONTROLLER,
    ),
    "onnx": lambda keys: BlockLook(
        curve("M-15 -6L0 -12L15 0L0 12L-15 6L0 0L-15 -6L0 12M-15 6L0 -12M0 0H15"),
        caption=[file_name(keys.get("path", ""))],
    ),
    "nmpc": lambda keys: _model_based("MPC", keys, CONTROLLER),
    "ekf": lambda keys: _model_based("Kalman filter", keys, STATIC),
    "fmu": _from_file,
    "modelica": _from_file,
    "subsystem": _from_file,
}


def look_of(box: Box) -> BlockLook:
    """Returns the look of a box. A block from outside the library has its type as a heading."""
    if box.kind in (INPORT, OUTPORT):
        default = (
            [show_value(box.value)] if box.kind == INPORT and box.value not in ("required", "start") else []
        )
        return BlockLook(lines(shortened(box.name), style="name"), PILL, default)
    if box.kind == ELSEWHERE:
        return BlockLook(lines(shortened(box.name)), CARD)
    keys = box.table | table_at(box.table, ("parameters",))
    if box.type in SYMBOLS:
        return SYMBOLS[box.type](keys)
    return BlockLook(
        role=PLANT, heading=shortened(box.type.rpartition(".py:")[2]), caption=_first_values(keys)
    )
