"""Formulas that a user types, such as a guard. They are parsed, and never run as Python."""

from __future__ import annotations

import ast
import math
import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

from fmus import symbolic as ca
from fmus.declaration import Expression

_LONGEST = 1000


def _of_casadi(name: str) -> Callable[..., Any]:
    return lambda *arguments: getattr(ca, name)(*arguments)


_not, _and, _or = map(_of_casadi, ("logic_not", "logic_and", "logic_or"))
_OPERATORS: dict[type, Any] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.Pow: operator.pow, ast.USub: operator.neg, ast.UAdd: lambda x: x, ast.Not: _not},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.And: _and, ast.Or: _or},
}
_FUNCTIONS = {
    "abs": _of_casadi("fabs"),
    **{name: _of_casadi(name) for name in ("sqrt", "exp", "log", "sin", "cos", "tanh")},
}
_WORDS = {"true": 1, "false": 0}
_ALLOWED = f"use names, numbers, + - * / **, comparisons, and, or, not, {', '.join(_FUNCTIONS)}, min and max"


def value_of(formula: str, read: Callable[[str], Expression]) -> Expression:
    """Raises ValueError with the reason."""
    if len(formula) > _LONGEST:
        raise ValueError(f"this formula has over {_LONGEST} characters; split it over several blocks")
    try:
        return _value(ast.parse(" ".join(formula.split()), mode="eval").body, read)
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        raise ValueError(f"this is no formula; {_ALLOWED}, and give units under the key units") from None


def names_in(formula: str) -> list[str]:
    names: dict[str, ca.MX] = {}
    value_of(formula, lambda name: names.setdefault(name, ca.MX.sym(name)))
    return list(names)


def _value(node: ast.expr, read: Callable[[str], Expression]) -> Expression:
    def of(inner: ast.expr) -> Expression:
        return _value(inner, read)

    match node:
        case ast.Constant(value=int() | float() as number) if math.isfinite(number):
            return ca.MX(float(number))
        case ast.Name(id=name):
            return ca.MX(_WORDS[name]) if name in _WORDS else read(name)
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](of(operand))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](of(left), of(right))
        case ast.BoolOp(op=sign, values=values):
            return reduce(_OPERATORS[type(sign)], map(of, values))
        case ast.Compare(left=left, ops=signs, comparators=others) if {
            *map(type, signs)
        } <= _OPERATORS.keys():
            sides = [of(side) for side in (left, *others)]
            return reduce(ca.logic_and, (_OPERATORS[type(s)](*sides[i : i + 2]) for i, s in enumerate(signs)))
        case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](of(inner))
        case ast.Attribute() | ast.Subscript() if re.fullmatch(
            r"[A-Za-z]\w*(\.[A-Za-z]\w*)*(\[\d+\])?", name := ast.unparse(node)
        ):
            return read(name)
        case ast.Call(func=ast.Name(id="min" | "max" as name), args=[_, _, *_] as values, keywords=[]):
            return reduce(ca.fmin if name == "min" else ca.fmax, map(of, values))
    raise ValueError(f'"{ast.unparse(node)[:60]}" is not allowed in a formula; {_ALLOWED}')
