"""Fills what a time series lacks."""

import numpy as np

from fmus.declaration import Array

METHODS = ("hold", "zero", "linear", "previous_day")
_DAY = 86400


def in_short_gaps(edges: Array, values: Array, longest: float) -> np.ndarray:
    """Returns which values are missing for at most `longest` seconds, with data on both sides."""
    known = np.flatnonzero(~np.isnan(values))
    after = np.searchsorted(known, np.arange(len(values)))
    inside = np.isnan(values) & (after > 0) & (after < len(known))
    inside[inside] = edges[known[after[inside]]] - edges[known[after[inside] - 1] + 1] <= longest
    return inside


def filled(edges: Array, values: Array, method: str) -> Array:
    """Returns the values with their gaps filled by one of METHODS. What that cannot reach stays NaN."""
    if method == "zero":
        return np.nan_to_num(values)
    missing = np.isnan(values)
    if missing.all():
        return values
    own = np.arange(len(values))
    if method == "hold":
        return values[np.maximum.accumulate(np.where(missing, 0, own))]
    middles = (edges[1:] + edges[:-1]) / 2
    if method == "linear":
        between = np.interp(middles, middles[~missing], values[~missing], np.nan, np.nan)
        return np.where(missing, between, values)
    day_before = np.searchsorted(edges, middles - _DAY, "right") - 1
    source = np.where(missing & (day_before >= 0), day_before, own)
    for _ in range(32):  # each round doubles the days that are looked back
        source = source[source]
    return values[source]
