"""Applies a scalar function to many rows of numbers at once.

To CasADi the result is an ordinary map, which it can evaluate and differentiate. In a block's C it is a loop
in which each row has one lane of the processor's vector registers; packaging/lane_code.py writes that loop.
Rows never mix, so the numbers do not depend on how many lanes a processor has.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from hashlib import sha256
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

    Arguments that are not marked are the same throughout, and what follows from them alone is worked out
    once. The results of several columns stand side by side, or are the last ones if they are `carried`."""
    symbols = function.sx_in()
    pairs = [pair for pair in zip(symbols, arguments, strict=True) if not pair[0].is_empty()]
    marked = [(symbol, given) for symbol, given in pairs if isinstance(given, Argument)]
    shared = [(symbol, given) for symbol, given in pairs if not isinstance(given, Argument)]
    result = ca.densify(function(*symbols))
    if shared:
        common, values = zip(*shared, strict=True)
        result, stand_ins, parts = ca.extract_parametric(result, list(common), {"extract_trivial": True})
        if parts:
            once = ca.Function("once", common, [ca.vertcat(*parts)], {"cse": True})
            marked.append((ca.vertcat(*stand_ins), Argument("shared", once(*values))))
    lane = ca.Function(LANE, [symbol for symbol, _ in marked], [result], {"cse": True})
    own = [given for _, given in marked]
    return _loop(lane, own)(*(given.matrix for given in own))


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
    symbols = [ca.SX.sym(f"entry{number}") for number in range(len(matrices))]
    return in_lanes(ca.Function("formula", symbols, [formula(*symbols)]), *map(_by_shape, matrices))


def _by_shape(matrix: Expression) -> Argument | Expression:
    rows, columns = matrix.shape
    if rows > 1:
        return by_cell(matrix) if columns > 1 else by_row(matrix)
    return by_column(matrix) if columns > 1 else matrix


def weighted_sum(columns: Expression, weights: Expression) -> Expression:
    """Returns a matrix times a column, with all rows summed side by side."""
    total, entry, weight = (ca.SX.sym(name) for name in ("total", "entry", "weight"))
    add = ca.Function("add", [total, entry, weight], [total + entry * weight])
    return in_lanes(add, carried(ca.DM.zeros(columns.shape[0])), by_cell(columns), by_column(weights.T))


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
