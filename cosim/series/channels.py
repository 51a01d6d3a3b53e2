"""Long tables, in which each row says which series it belongs to."""

import numpy as np
import pyarrow.compute as pc

from cosim.series.headings import is_electric, tidy_unit
from cosim.series.sheet import Sheet, matches
from cosim.series.stamps import Stamps
from fmus.declaration import Array

_MOST = 2000  # channels in a file
_FEW = 20  # different texts in a column that may name channels


def channel_columns(stamps: Stamps, candidates: list[int]) -> list[int]:
    """Returns the columns that tell apart the rows of one time, if most times have several."""
    if _runs_one_way(stamps.seconds):
        return []
    table = stamps.table
    _, keys, repeats = np.unique(stamps.seconds, return_inverse=True, return_counts=True)
    codes = {column: _codes(table, column) for column in candidates}
    texts = {c: own for c, own in codes.items() if own.max() < _MOST and not table.has_numbers(c)}
    numbers = {
        column: own
        for column, own in codes.items()
        if own.max() < repeats.max() and matches(table.texts(column), r"^\d+$").all()
    }
    # Rows share a key while they agree in their time and in every column that has been found.
    found: list[int] = []
    for group in (texts, numbers):
        while best := _most_telling(table, keys, group):
            found += best if group is texts else best[:1]
            keys = np.unique(keys * _MOST + group[best[0]], return_inverse=True)[1]
    return sorted(found) if len(found) < len(candidates) else []


def _most_telling(table: Sheet, keys: np.ndarray, codes: dict[int, np.ndarray]) -> list[int]:
    """Returns the columns that best tell apart rows with equal keys, or none if that is done or hopeless."""
    distinct = len(np.unique(keys))
    if distinct >= 0.9 * len(keys):
        return []
    counts = {column: len(np.unique(keys * _MOST + own)) for column, own in codes.items()}
    most = max(counts.values(), default=0)
    if most < 1.1 * distinct:
        return []
    best = [column for column, count in counts.items() if count >= 0.99 * most]
    without_units = [column for column in best if not is_electric(tidy_unit(table.cell(0, column)))]
    return without_units or best


def _runs_one_way(seconds: Array) -> bool:
    """Returns whether times only rise or only fall, but for the rows that a change of the clocks repeats."""
    if not seconds[0] <= seconds[-1]:
        seconds = seconds[::-1]
    back = np.flatnonzero(seconds[1:] <= seconds[:-1])
    return len(back) <= (len(seconds) - 1) / 20 and bool((seconds[back] - seconds[back + 1] <= 3600).all())


def _codes(table: Sheet, column: int) -> np.ndarray:
    """Returns a number for each cell of a column, which is the same for equal texts."""
    texts = table.texts(column)
    return pc.index_in(texts, pc.unique(texts)).to_numpy().astype(np.int64)


def rows_by_channel(table: Sheet, columns: list[int]) -> dict[str, np.ndarray]:
    """Returns the rows of each channel, by its name, which is its texts in these columns."""
    names = pc.utf8_trim_whitespace(pc.binary_join_element_wise(*map(table.texts, columns), " "))
    names = pc.replace_substring_regex(names, " +", " ")  # where a column between others is empty
    distinct = pc.unique(names)
    codes = pc.index_in(names, distinct).to_numpy()
    rows = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    return dict(zip(distinct.to_pylist(), rows, strict=True))


def has_few_texts(table: Sheet, column: int) -> bool:
    """Returns whether a column holds words, and so few different ones that each may name a channel."""
    return not table.has_numbers(column) and len(pc.unique(table.texts(column))) <= _FEW
