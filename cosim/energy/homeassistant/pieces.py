"""Values that each hold for an interval, as prices, forecasts and statistics do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmus.declaration import Array


class Pieces(NamedTuple):
    """A row for each interval: its start and end in POSIX time, and its value."""

    rows: Array
    unit: str | None


def means_between(parts: Sequence[Array], edges: Array) -> Array:
    """The mean between each two edges. Later parts cover earlier ones, and where none is whole it is NaN."""
    values = np.full(len(edges) - 1, np.nan)
    for rows in (rows for rows in parts if len(rows)):
        times = rows[:, :2].ravel()
        lengths = rows[:, 1] - rows[:, 0]
        covered, area = (
            np.diff(np.interp(edges, times, np.column_stack([total - each, total]).ravel()))
            for each in (lengths, lengths * rows[:, 2])
            for total in [np.cumsum(each)]
        )
        is_whole = covered > 0.999 * np.diff(edges)
        values[is_whole] = area[is_whole] / covered[is_whole]
    return values
