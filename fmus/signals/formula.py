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

_LONGEST = 1000  # characters
Reader = Callable[[str], Expression]  # gives the value of a name


def _of_casadi(name: str) -> Callable[..., Any]:
    """Returns a function of CasADi, which is imported only once that is called."""
    return lambda *arguments: getattr(ca, name)(*arguments)


_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda x: x,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Not: _of_casadi("logic_not"),
    ast.And: _of_casadi("logic_and"),
    ast.Or: _of_casadi("logic_or"),
}
_FUNCTIONS = {
    "abs": _of_casadi("fabs"),
    **{name: _of_casadi(name) for name in ("sqrt", "exp", "log", "sin", "cos", "tanh")},
}
_EXTREMES = {"min": _of_casadi("fmin"), "max": _of_casadi("fmax")}
_SIGNAL = r"[A-Za-z]\w*(\.[A-Za-z]\w*)*(\[\d+\])?"  # such as tank.level or cart.x[2]
_WORDS = {"true": 1, "false": 0}
_ALLOWED = f"use names, numbers, + - * / **, comparisons, and, or, not, {', '.join(_FUNCTIONS)}, min and max"


def value_of(formula: str, read: Reader) -> Expression:
    """Returns a formula as an expression, with names from `read`. Raises ValueError with the reason."""
    if len(formula) > _LONGEST:
        raise ValueError(f"this formula has over {_LONGEST} characters; split it over several blocks")
    try:
        return _value(ast.parse(" ".join(formula.split()), mode="eval").body, read)
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        raise ValueError(f"this is no formula; {_ALLOWED}, and give units under the key units") from None


def names_in(formula: str) -> list[str]:
    """Returns the names that a formula reads, in their order. Raises ValueError with the reason."""
    names: dict[str, ca.MX] = {}
    value_of(formula, lambda name: names.setdefault(name, ca.MX.sym(name)))
    return list(names)


def _value(node: ast.expr, read: Reader) -> Expression:
    match node:
        case ast.Constant(value=int() | float() as number) if math.isfinite(number):
            return ca.MX(float(number))
        case ast.Name(id=name):
            return ca.MX(_WORDS[name]) if name in _WORDS else read(name)
        case ast.Attribute() | ast.Subscript() if re.fullmatch(_SIGNAL, ast.unparse(node)):
            return read(ast.unparse(node))
        case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(inner, read))
        case ast.Call(func=ast.Name(id=name), args=[_, _, *_] as operands, keywords=[]) if name in _EXTREMES:
            return reduce(_EXTREMES[name], (_value(operand, read) for operand in operands))
    return _operation(node, read)


def _operation(node: ast.expr, read: Reader) -> Expression:
    match node:
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(operand, read))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(left, read), _value(right, read))
        case ast.BoolOp(op=sign, values=operands):
            return reduce(_OPERATORS[type(sign)], (_value(operand, read) for operand in operands))
        case ast.Compare(ops=signs) if all(type(sign) in _OPERATORS for sign in signs):
            return _comparison(node, read)
    raise ValueError(f'"{ast.unparse(node)[:60]}" is not allowed in a formula; {_ALLOWED}')


def _comparison(node: ast.Compare, read: Reader) -> Expression:
    """Returns whether every link of a chain such as 0 < x <= 1 holds."""
    sides = [_value(side, read) for side in (node.left, *node.comparators)]
    links = (_OPERATORS[type(sign)](sides[i], sides[i + 1]) for i, sign in enumerate(node.ops))
    return reduce(ca.logic_and, links)
