"""Formulas that a user types, such as a guard. They are parsed, and never run as Python.

A formula becomes a list of steps on floating-point numbers, no longer than a small multiple of its text. It
has no loops and no long integers, so the limit on its length also limits its time and memory.
"""

from __future__ import annotations

import ast
import keyword
import math
import re
from collections.abc import Callable, Container, Mapping
from functools import lru_cache, reduce
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fmus import symbolic as ca
from fmus.declaration import Expression
from fmus.errors import choose_from, quoted
from fmus.units import UnitError, parse_unit, worth_of
from fmus.wording import show_number

_LONGEST = 1000  # characters
T = TypeVar("T")
Reader = Callable[[str], Expression]  # gives the value of a name


def _choose(library: ModuleType, condition: Any, chosen: Any, other: Any) -> Any:
    return np.where(condition, chosen, other) if library is np else ca.if_else(condition, chosen, other)


def _of_library(name: str) -> Callable[..., Any]:
    """Returns the function that has this name in both NumPy and CasADi."""
    return lambda library, *operands: getattr(library, name)(*operands)


# Each operation takes the library that is to calculate, and then its operands.
_OF_ONE: dict[str, Callable[..., Any]] = {
    **{name: _of_library(name) for name in ("sqrt", "exp", "log", "log10", "sign", "floor", "ceil")},
    **{name: _of_library(name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": _of_library(f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "abs": _of_library("fabs"),
    "round": lambda library, x: library.sign(x) * library.floor(library.fabs(x) + 0.5),
}
_OF_TWO: dict[str, Callable[..., Any]] = {
    "atan2": _of_library("arctan2"),
    "hypot": _of_library("hypot"),
    "min": _of_library("fmin"),
    "max": _of_library("fmax"),
    "mod": lambda library, x, period: x - period * library.floor(x / period),
}
_OF_THREE: dict[str, Callable[..., Any]] = {
    "clip": lambda library, x, lowest, highest: library.fmin(library.fmax(x, lowest), highest),
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **_OF_ONE,
    **_OF_TWO,
    **_OF_THREE,
    "+": lambda _, a, b: a + b,
    "-": lambda _, a, b: a - b,
    "*": lambda _, a, b: a * b,
    "/": lambda _, a, b: a / b,
    "^": lambda _, a, b: a**b,
    "negative": lambda _, x: -x,
    "<": lambda _, a, b: a < b,
    "<=": lambda _, a, b: a <= b,
    ">": lambda _, a, b: a > b,
    ">=": lambda _, a, b: a >= b,
    "==": lambda _, a, b: a == b,
    "!=": lambda _, a, b: a != b,
    "not": lambda library, x: np.logical_not(x) if library is np else ca.logic_not(x),
    "and": lambda library, a, b: np.logical_and(a, b) if library is np else ca.logic_and(a, b),
    "or": lambda library, a, b: np.logical_or(a, b) if library is np else ca.logic_or(a, b),
    "if": _choose,
}
_SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.USub: "negative"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.Not: "not", ast.And: "and", ast.Or: "or"},
}
# How many operands each function takes. Those of min and max may be more.
FUNCTIONS = {name: count for count, some in enumerate((_OF_ONE, _OF_TWO, _OF_THREE), 1) for name in some}
CONSTANTS = {"true": 1.0, "false": 0.0, "pi": math.pi}
WORDS = ("and", "or", "not", "if", "else")
_ALLOWED = (
    "use names, numbers, + - * / ^, comparisons, and, or, not, A if B else C, and functions like sin(x)"
)

_SIGNAL = r"[A-Za-z]\w*(\.[A-Za-z]\w*)*(\[\d+\])?"  # such as tank.level or cart.x[2]
_NUMBER = r"(?>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_SIMPLE_UNIT = r"(?:[^\W\d_][^\W\d]*|[%°€$£¥¢][CF]?)(?:\^-?\d|\d)?"
_UNIT = rf"(?!(?:{'|'.join(WORDS)})\b){_SIMPLE_UNIT}(?:[./·]{_SIMPLE_UNIT})*(?![\w(])"  # it has no spaces
_TOKEN = re.compile(rf"(?P<name>[^\W\d]\w*)|(?P<number>{_NUMBER})(?: ?(?P<unit>{_UNIT}))?|\^")
_DOTTED_TOKEN = re.compile(rf"(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)*)|{_NUMBER}(?: ?{_UNIT})?")
_MARK = "ǂ"  # a letter that lets Python's parser take a word such as lambda, or a quantity, for a name


class Numeral(NamedTuple):
    """A number in a formula, with the unit that follows it, if any does."""

    value: float
    unit: str = ""


class OperatorStep(NamedTuple):
    """An operator or a function, applied to the results of the earlier steps that have these places."""

    name: str
    operands: tuple[int, ...]


Step = Numeral | str | OperatorStep  # text is a name to be read


def value_of(formula: str, read: Reader, *, in_base_units: bool = False) -> Expression:
    """Returns a formula as an expression, with names from `read`. Raises ValueError with the reason.

    Only where `read` gives values `in_base_units` of the SI can the formula have quantities such as 3 kW."""
    _allowed_steps(formula, in_base_units)

    def constant(number: Numeral) -> Expression:
        unit = parse_unit(number.unit or "1")
        return ca.MX(number.value * unit.factor + unit.offset)

    return calculate(formula, read, constant, lambda name, operands: apply(name, operands, ca))


def calculate(
    formula: str,
    read: Callable[[str], T],
    constant: Callable[[Numeral], T],
    operate: Callable[[str, list[T]], T],
) -> T:
    """Returns a formula's value in any arithmetic, given what its names, numbers and operations are."""
    values: list[T] = []
    for step in steps_of(formula):
        if isinstance(step, OperatorStep):
            values.append(operate(step.name, [values[place] for place in step.operands]))
        else:
            values.append(read(step) if isinstance(step, str) else constant(step))
    return values[-1]


def with_texts(formula: str, texts: Mapping[str, str]) -> str:
    """Returns a formula with these texts in place of some of its names. A name may have dots."""

    def replaced(token: re.Match[str]) -> str:
        is_function = formula[token.end() :].lstrip().startswith("(")
        return token[0] if is_function else texts.get(token["name"], token[0])

    return _DOTTED_TOKEN.sub(replaced, formula)


def names_in(formula: str, known: Container[str] = (), *, in_base_units: bool = False) -> list[str]:
    """Returns the names that a formula reads, in their order, apart from the `known` ones.

    Raises ValueError for whatever `value_of` would refuse."""
    steps = _allowed_steps(formula, in_base_units)
    return list(dict.fromkeys(step for step in steps if isinstance(step, str) and step not in known))


def _allowed_steps(formula: str, may_have_units: bool) -> tuple[Step, ...]:
    steps = steps_of(formula)
    units = [step.unit for step in steps if isinstance(step, Numeral) and step.unit]
    if units and not may_have_units:
        raise ValueError(f"this is no formula, as it has the unit {units[0]}; give units under the key units")
    return steps


def apply(operation: str, operands: list[Any], library: ModuleType) -> Any:
    """Returns the result of one operation, which the `library` NumPy or CasADi calculates."""
    return _OPERATIONS[operation](library, *operands)


@lru_cache(maxsize=1024)
def steps_of(formula: str) -> tuple[Step, ...]:
    """Returns the steps that calculate a formula, of which the last gives its value. Raises ValueError."""
    if len(formula) > _LONGEST:
        raise ValueError(f"this formula has over {_LONGEST} characters; split it into several")
    try:
        return _Parser(formula).steps()
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(f"this is no formula; {_ALLOWED}") from None


def is_money(unit: str) -> bool:
    """Returns whether a unit is a whole currency, such as EUR. A sum of money counts as a plain number."""
    return worth_of(unit) == 1


class _Parser:
    """Turns the tree that Python's parser makes of a formula into steps, and refuses all else in it."""

    def __init__(self, formula: str) -> None:
        self._formula = " ".join(formula.translate(str.maketrans("\u2212\u00d7", "-*")).split())
        self._numbers: dict[str, Numeral] = {}  # by the names that stand for them in the tree
        self._steps: list[Step] = []

    def steps(self) -> tuple[Step, ...]:
        if re.search(f"[#\0{_MARK}]", self._formula):  # Python would take the first for a comment
            raise SyntaxError
        self._add(ast.parse(_TOKEN.sub(self._for_python, self._formula), mode="eval").body)
        return tuple(self._steps)

    def _for_python(self, token: re.Match[str]) -> str:
        """Returns what Python's parser is to see in place of a name, a number or the sign of a power."""
        if token["name"]:
            is_reserved = keyword.iskeyword(token[0]) and token[0] not in (*WORDS, "True", "False")
            return token[0] + _MARK if is_reserved else token[0]
        if not token["number"]:
            return "**"
        if not token["unit"] or is_money(token["unit"]):
            return token["number"]
        try:
            parse_unit(token["unit"])
        except UnitError:
            advice = "to multiply, write *, and put a space between a unit and an operator"
            raise ValueError(
                f"{quoted(token['unit'])} after {token['number']} is no unit; {advice}"
            ) from None
        name = f"{_MARK}{len(self._numbers)}"
        self._numbers[name] = Numeral(float(token["number"]), token["unit"])
        return name

    def _written(self, node: ast.expr) -> str:
        text = ast.unparse(node)
        for name, number in reversed(self._numbers.items()):
            text = text.replace(name, f"{show_number(number.value, grouped=False)} {number.unit}")
        return text.replace(_MARK, "")

    def _put(self, step: Step) -> int:
        if isinstance(step, Numeral) and not math.isfinite(step.value):
            raise ValueError("a number in this formula is too large")
        self._steps.append(step)
        return len(self._steps) - 1

    def _chain(self, operation: str, places: list[int]) -> int:
        """Adds an operation on two values as often as it takes to join them all."""
        return reduce(lambda left, right: self._put(OperatorStep(operation, (left, right))), places)

    def _add(self, node: ast.expr) -> int:
        """Adds the steps that calculate a node, and returns the place of the last."""
        match node:
            case ast.Constant(value=int() | float() as number):
                return self._put(Numeral(float(number) if abs(number) < 1e308 else math.inf))
            case ast.Name(id=name) if name in self._numbers:
                return self._put(self._numbers[name])
            case ast.UnaryOp(op=ast.USub(), operand=ast.Name(id=name)) if name in self._numbers:
                value, unit = self._numbers[name]
                return self._put(Numeral(-value, unit))  # as -5 degC is not the negative of 5 degC
            case ast.Name(id=name):
                return self._put(Numeral(CONSTANTS[name]) if name in CONSTANTS else self._written(node))
            case ast.Attribute() | ast.Subscript() if re.fullmatch(_SIGNAL, self._written(node)):
                return self._put(self._written(node))
            case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]) if not name.startswith("_"):
                return self._add_call(name, operands)
        return self._add_operator(node)

    def _add_operator(self, node: ast.expr) -> int:
        match node:
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._add(operand)
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _SIGNS:
                return self._put(OperatorStep(_SIGNS[type(sign)], (self._add(operand),)))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _SIGNS:
                return self._chain(_SIGNS[type(sign)], [self._add(left), self._add(right)])
            case ast.BoolOp(op=sign, values=operands):
                return self._chain(_SIGNS[type(sign)], [self._add(operand) for operand in operands])
            case ast.IfExp(test=condition, body=chosen, orelse=other):
                first, second, third = self._add(chosen), self._add(condition), self._add(other)
                return self._put(OperatorStep("if", (second, first, third)))
            case ast.Compare(ops=signs) if all(type(sign) in _SIGNS for sign in signs):
                sides = [self._add(side) for side in (node.left, *node.comparators)]
                links = [self._chain(_SIGNS[type(sign)], sides[i : i + 2]) for i, sign in enumerate(signs)]
                return self._chain("and", links)
        raise ValueError(f'"{self._written(node)[:60]}" is not allowed in a formula; {_ALLOWED}')

    def _add_call(self, name: str, operands: list[ast.expr]) -> int:
        if name not in FUNCTIONS:
            advice = choose_from(name, FUNCTIONS)
            raise ValueError(f"the function {quoted(name)} is not allowed in a formula; {advice}")
        places = [self._add(operand) for operand in operands]
        if name in ("min", "max") and len(places) > 2:
            return self._chain(name, places)
        if len(places) != FUNCTIONS[name]:
            wanted = ("one value", "two values", "three values")[FUNCTIONS[name] - 1]
            raise ValueError(f"{name} takes {wanted}, and is given {len(places)}")
        return self._put(OperatorStep(name, tuple(places)))
