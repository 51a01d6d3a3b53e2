"""Writes the loops of fmus/lanes.py as C on vectors, in the terms of runtime/lanes.h."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

from fmus import symbolic as ca
from fmus.lanes import LANE, column_count
from fmus.packaging.ctext import c_number, template

_IN_LIBM = ("exp", "expm1", "log", "log1p", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "erf")
_ARITHMETIC = {
    "ADD": "{0} + {1}",
    "SUB": "{0} - {1}",
    "MUL": "{0} * {1}",
    "DIV": "{0} / {1}",
    "NEG": "-{0}",
    "SQ": "{0} * {0}",
    "TWICE": "2.0 * {0}",
    "INV": "1.0 / {0}",
    "SIGN": "SELECT({0} < 0.0, SPLAT(-1.0), SELECT({0} > 0.0, SPLAT(1.0), {0}))",
    "CONSTPOW": "PER_LANE_OF_TWO(pow, {0}, {1})",
    **{name.upper(): f"AT_ONCE({name}, {{0}})" for name in ("sqrt", "fabs", "floor", "ceil")},
    **{name.upper(): f"PER_LANE({name}, {{0}})" for name in _IN_LIBM},
    **{name.upper(): f"PER_LANE_OF_TWO({name}, {{0}}, {{1}})" for name in ("pow", "fmod", "atan2", "hypot")},
}
_COMPARISONS = {"LT": "{0} < {1}", "LE": "{0} <= {1}", "EQ": "{0} == {1}", "NE": "{0} != {1}"}
_LOGIC = {"NOT": "{0} == 0", "AND": "{0} & {1}", "OR": "{0} | {1}"}
_EXTREMES = {"FMIN": "<", "FMAX": ">"}
_KNOWN = (*_ARITHMETIC, *_COMPARISONS, *_LOGIC, *_EXTREMES, "IF_ELSE_ZERO", "CONST", "INPUT", "OUTPUT")


class _LaneValue(NamedTuple):
    """A variable in the C, and the operation that made it."""

    name: str
    operation: str
    operands: tuple[_LaneValue, ...] = ()

    @property
    def number(self) -> str:
        """The C for it as a vector of numbers."""
        return f"SELECT({self.name}, SPLAT(1.0), SPLAT(0.0))" if self._is_truth else self.name

    @property
    def truth(self) -> str:
        """The C for it as a mask."""
        return self.name if self._is_truth else f"({self.name} != 0.0)"

    @property
    def _is_truth(self) -> bool:
        return self.operation in _COMPARISONS or self.operation in _LOGIC

    def negates(self, other: _LaneValue) -> bool:
        """Returns whether it was made as the opposite of another."""
        return self.operation == "NOT" and self.operands[0] is other


@cache
def _operations() -> dict[int, str]:
    return {getattr(ca, f"OP_{name}"): name for name in _KNOWN}


def vector_loop(loop: ca.Function) -> str | None:
    """Returns a map that `in_lanes` made as a C function of the same name, of CasADi's `arg` and the result.

    Returns None if it has only one row or a rare operation, such as a spline. CasADi's own C then serves."""
    lane = next(inner for inner in loop.find_functions() if inner.name() == LANE)
    rows = loop.size1_out(0)
    if rows < 2 or any(lane.instruction_id(k) not in _operations() for k in range(lane.n_instructions())):
        return None
    kinds = [name.partition("_")[0] for name in loop.name_in()]
    return template("lanes.c").render(
        name=loop.name(),
        inputs=range(len(kinds)),
        rows=rows,
        columns=column_count(lane, kinds, [loop.size2_in(number) for number in range(len(kinds))]),
        carried=lane.size1_out(0) if kinds[0] == "carried" else 0,
        statements=_statements(lane, kinds, rows),
    )


def _statements(lane: ca.Function, kinds: list[str], rows: int) -> list[str]:
    """Returns the C for one column. The compiler moves out of the loop what is the same in all of them."""
    held: dict[int, _LaneValue] = {}  # by its place in CasADi's work space
    statements = []
    for step in range(lane.n_instructions()):
        operation = _operations()[lane.instruction_id(step)]
        reads, writes = lane.instruction_input(step), lane.instruction_output(step)
        if operation == "OUTPUT":
            entry = writes[1]
            statements.append(f"const vector result{entry} = {held[reads[0]].number};")
            if kinds[0] != "carried":
                place = f"out + row + (column * {lane.size1_out(0)} + {entry}) * {rows}"
                statements.append(f"WRITE_LANES({place}, result{entry});")
            continue
        value = _LaneValue(f"v{step}", operation)
        if operation == "INPUT":
            number, entry = reads
            statements.append(_reading(value.name, kinds[number], number, entry, lane.size1_in(number), rows))
        elif operation == "CONST":
            constant = lane.instruction_constant(step)
            statements.append(f"const vector {value.name} = SPLAT((double){c_number(constant)});")
        else:
            value = value._replace(operands=tuple(held[place] for place in reads))
            statements.append(_calculation(value))
        held[writes[0]] = value
    return statements


def _reading(name: str, kind: str, number: int, entry: int, size: int, rows: int) -> str:
    """Returns the statement that reads one of the `size` entries of an argument."""
    own = f"in{number} + row"
    return {
        "shared": f"const vector {name} = SPLAT(in{number}[{entry}]);",
        "column": f"const vector {name} = SPLAT(in{number}[column * {size} + {entry}]);",
        "carried": f"const vector {name} = carried{entry};",
        "row": f"vector {name}; READ_LANES({name}, {own} + {entry * rows});",
        "cell": f"vector {name}; READ_LANES({name}, {own} + (column * {size} + {entry}) * {rows});",
    }[kind]


def _calculation(value: _LaneValue) -> str:
    """Returns the statement that works a value out from its operands."""
    operation, operands = value.operation, value.operands
    numbers = [operand.number for operand in operands]
    if operation in _COMPARISONS:
        return f"const mask {value.name} = {_COMPARISONS[operation].format(*numbers)};"
    if operation in _LOGIC:
        return f"const mask {value.name} = {_LOGIC[operation].format(*(each.truth for each in operands))};"
    if operation in _EXTREMES:
        formula = _extreme(_EXTREMES[operation], *operands)
    elif operation == "IF_ELSE_ZERO":
        formula = f"SELECT({operands[0].truth}, {numbers[1]}, SPLAT(0.0))"
    else:
        formula = _choice(value) or _ARITHMETIC[operation].format(*numbers)
    return f"const vector {value.name} = {formula};"


def _extreme(comparison: str, first: _LaneValue, second: _LaneValue) -> str:
    """Returns fmin or fmax, which pass over a NaN. A bare comparison does that for its first operand."""
    if first.operation == "CONST":
        first, second = second, first
    if second.operation == "CONST":
        return f"SELECT({first.number} {comparison} {second.number}, {first.number}, {second.number})"
    return f"{'LEAST' if comparison == '<' else 'GREATEST'}({first.number}, {second.number})"


def _choice(value: _LaneValue) -> str | None:
    """Returns one selection for the sum of two halves, which is how CasADi writes `if_else`."""
    if value.operation != "ADD" or any(half.operation != "IF_ELSE_ZERO" for half in value.operands):
        return None
    for one, other in (value.operands, value.operands[::-1]):
        (condition, chosen), (opposite, otherwise) = one.operands, other.operands
        if opposite.negates(condition):
            return f"SELECT({condition.truth}, {chosen.number}, {otherwise.number})"
    return None
