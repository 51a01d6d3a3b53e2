"""Applies a scalar function to many rows of numbers at once.

To CasADi the result is an ordinary map, which it can evaluate and differentiate. In a block's C it is a loop
in which each row has one lane of the processor's vector registers; packaging/lane_code.py writes that loop.
Rows never mix, so the numbers do not depend on how many lanes a processor has.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from hashlib import sha256
from itertools import compress
from typing import NamedTuple

from fmus import symbolic as ca
from fmus.declaration import Expression

# The name of such a map is this and a digest of it. Each of its inputs is named after its kind, and a number.
LOOP = "in_lanes_"
LANE = "lane"  # the name of the scalar function in it


class Argument(NamedTuple):
    """A matrix, and how its entries are handed out among the rows and columns of a loop."""

    kind: str
    matrix: Expression


class _Input(NamedTuple):
    """One of the scalar function's symbols, and what it stands for."""

    symbol: ca.SX
    given: Argument


def by_row(matrix: Expression) -> Argument:
    """Marks a matrix that has a row for each of the loop's rows."""
    return Argument("row", matrix)


def by_column(matrix: Expression) -> Argument:
    """Marks a matrix that has a column for each of the loop's columns."""
    return Argument("column", matrix)


def by_cell(matrix: Expression) -> Argument:
    """Marks a matrix that has such rows for each of the loop's columns, side by side."""
    return Argument("cell", matrix)


def carried(matrix: Expression) -> Argument:
    """Marks the first argument as rows that each column's result replaces, as in a running sum."""
    return Argument("carried", matrix)


def in_lanes(function: ca.Function, *arguments: Argument | Expression) -> Expression:
    """Returns the results of an SX function from columns to one column, with a row for each of the rows.

    Arguments that are not marked are shared by all. The results of several columns stand side by side, or
    are the last ones if they are `carried`. What is the same in each row is worked out only once."""
    symbols = function.sx_in()
    result = ca.densify(function(*symbols))
    given = [each if isinstance(each, Argument) else Argument("shared", each) for each in arguments]
    inputs = [_Input(*pair) for pair in zip(symbols, given, strict=True) if not pair[0].is_empty()]
    result, inputs = _with_shared_part_apart(*_with_column_part_apart(result, inputs))
    lane = ca.Function(LANE, [each.symbol for each in inputs], [result], {"cse": True})
    own = [each.given for each in inputs]
    return _loop(lane, own)(*(each.matrix for each in own))


def _with_column_part_apart(result: ca.SX, inputs: list[_Input]) -> tuple[ca.SX, list[_Input]]:
    """Returns the result and its inputs, among which is then all that is the same in each row."""
    columns = [each for each in inputs if each.given.kind == "column"]
    if not columns:
        return result, inputs
    shared = [each for each in inputs if each.given.kind == "shared"]
    symbols = [each.symbol for each in columns + shared]
    rest, stand_ins, parts = ca.extract_parametric(result, symbols)
    varies = [ca.depends_on(part, ca.vertcat(*symbols[: len(columns)])) for part in parts]
    if not any(varies):
        return result, inputs
    fixed = [number for number, each in enumerate(varies) if not each]
    (rest,) = ca.substitute(
        [rest], [stand_ins[number] for number in fixed], [parts[number] for number in fixed]
    )
    stand_ins, parts = list(compress(stand_ins, varies)), list(compress(parts, varies))
    part = ca.Function("column_part", symbols, [ca.vertcat(*parts)])
    as_rows = (by_row(each.given.matrix.T) for each in columns)
    values = in_lanes(part, *as_rows, *(each.given for each in shared))
    return rest, [*inputs, _Input(ca.vertcat(*stand_ins), by_column(values.T))]


def _with_shared_part_apart(result: ca.SX, inputs: list[_Input]) -> tuple[ca.SX, list[_Input]]:
    """Returns the result and its inputs, with one input for all that follows from the shared ones alone."""
    shared = [each for each in inputs if each.given.kind == "shared"]
    others = [each for each in inputs if each.given.kind != "shared"]
    symbols = [each.symbol for each in shared]
    if not shared or not ca.depends_on(result, ca.vertcat(*symbols)):
        return result, others
    rest, stand_ins, parts = ca.extract_parametric(result, symbols, {"extract_trivial": True})
    once = ca.Function("once", symbols, [ca.vertcat(*parts)], {"cse": True})
    values = once(*(each.given.matrix for each in shared))
    return rest, [*others, _Input(ca.vertcat(*stand_ins), Argument("shared", values))]


def column_count(lane: ca.Function, kinds: Sequence[str], widths: Sequence[int]) -> int:
    """Returns the number of columns in a loop whose arguments have these kinds and widths."""
    for number, (kind, width) in enumerate(zip(kinds, widths, strict=True)):
        if kind == "column":
            return width
        if kind == "cell":
            return int(width // lane.size1_in(number))
    return 1


def _loop(lane: ca.Function, arguments: list[Argument]) -> ca.Function:
    """Returns the loop as CasADi's own maps."""
    kinds = [given.kind for given in arguments]
    rows = next(given.matrix.shape[0] for given in arguments if given.kind not in ("column", "shared"))
    columns = column_count(lane, kinds, [given.matrix.shape[1] for given in arguments])

    inputs, of_one_row, of_all_rows, as_columns = [], [], [], []
    for number, kind in enumerate(kinds):
        size = lane.size1_in(number)
        count = columns if kind in ("column", "cell") else 1
        is_own = kind not in ("column", "shared")
        inputs.append(ca.MX.sym(kind, *((rows, size * count) if is_own else (size, count))))
        of_all_rows.append(inputs[-1].T if is_own else ca.vec(inputs[-1]))
        of_one_row.append(ca.MX.sym(kind, size * count))
        as_columns.append(ca.reshape(of_one_row[-1], size, count))
    if kinds[0] == "carried":
        result = lane.mapaccum(columns)(*as_columns)[:, -1]
    else:
        result = ca.vec(lane.map(columns)(*as_columns))
    results = ca.Function("row", of_one_row, [result]).map(rows)(*of_all_rows).T
    names = [f"{kind}_{number}" for number, kind in enumerate(kinds)]
    name = LOOP + sha256(f"{lane.serialize()} {kinds} {rows} {columns}".encode()).hexdigest()[:16]
    return ca.Function(name, inputs, [results], names, ["results"])


def entrywise(formula: Callable[..., Expression], *matrices: Expression) -> Expression:
    """Returns the matrix of a formula's value at each entry, in one loop.

    As in NumPy, a matrix with one row or one column stands for as many equal ones as the others have."""
    matrices = tuple(each if isinstance(each, ca.MX | ca.SX) else ca.DM(each) for each in matrices)
    if all(each.shape[0] == 1 for each in matrices):
        return formula(*matrices)
    return in_lanes(_of_scalars(formula, len(matrices)), *map(_by_shape, matrices))


def folded(formula: Callable[..., Expression], first: Expression, *matrices: Expression) -> Expression:
    """Returns a column that starts as `first`, and goes through a formula once for each column of matrices.

    The formula takes the value so far, and an entry of each matrix. Their shapes are as for `entrywise`."""
    return in_lanes(_of_scalars(formula, 1 + len(matrices)), carried(first), *map(_by_shape, matrices))


def _of_scalars(formula: Callable[..., Expression], count: int) -> ca.Function:
    symbols = [ca.SX.sym(f"entry{number}") for number in range(count)]
    return ca.Function("formula", symbols, [formula(*symbols)])


def _by_shape(matrix: Expression) -> Argument | Expression:
    rows, columns = matrix.shape
    if rows > 1:
        return by_cell(matrix) if columns > 1 else by_row(matrix)
    return by_column(matrix) if columns > 1 else matrix


def weighted_sum(columns: Expression, weights: Expression) -> Expression:
    """Returns a matrix times a column, with all rows summed side by side."""
    return folded(
        lambda total, entry, weight: total + entry * weight, ca.DM.zeros(columns.shape[0]), columns, weights.T
    )


def row_sums(matrix: Expression) -> Expression:
    """Returns a column with the sum of each row."""
    return weighted_sum(matrix, ca.DM.ones(matrix.shape[1]))


def shifted(table: Sequence[Expression], by: Expression, most: int) -> list[Expression]:
    """Returns the entries of a table from the index `by` on, which is a whole number from 0 to `most`.

    Lanes cannot each read another place, so this moves the table by each power of two that is in `by`."""
    entries = [ca.SX(entry) for entry in table]
    for power in reversed(range(most.bit_length())):
        step = 2**power
        moves = by >= step
        by = by - ca.if_else(moves, step, 0)
        pairs = zip(entries[step:], entries, strict=False)
        moved = [near if ca.is_equal(far, near) else ca.if_else(moves, far, near) for far, near in pairs]
        entries = moved + entries[len(moved) :]
    return entries[: len(table) - most]


def lesser(first: Expression, second: Expression) -> Expression:
    """Returns the lesser of two values. It is one instruction, as unlike `fmin` it does not look for NaN."""
    return ca.if_else(first < second, first, second)
