"""Values that each hold for an interval, as prices, forecasts and statistics do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmus.declaration import Array


class Pieces(NamedTuple):
    """A series with a row for each interval: its start and end in POSIX time, and its value."""

    rows: Array
    unit: str | None


def means_between(parts: Sequence[Array], edges: Array) -> Array:
    """The mean between each two edges. Later parts cover earlier ones, and where none is whole it is NaN."""
    values = np.full(len(edges) - 1, np.nan)
    for rows in parts:
        if not len(rows):
            continue
        lengths = rows[:, 1] - rows[:, 0]
        covered = _shared_out(lengths, rows, edges)
        area = _shared_out(lengths * rows[:, 2], rows, edges)
        is_whole = covered > 0.999 * np.diff(edges)
        values[is_whole] = area[is_whole] / covered[is_whole]
    return values


def _shared_out(amounts: Array, rows: Array, edges: Array) -> Array:
    """How much falls between each two edges, if each row's amount is spread evenly over its interval."""
    after = np.cumsum(amounts)
    totals = np.column_stack([after - amounts, after])  # at each row's start and end
    return np.diff(np.interp(edges, rows[:, :2].ravel(), totals.ravel()))
