"""How a signal spreads over the cases of a sweep: its median and bands over time."""

from collections.abc import Mapping, Sequence
from datetime import datetime, tzinfo
from typing import Any, Protocol

import numpy as np
import pandas as pd

from cosim.clock import time_unit
from cosim.reports.colours import BLUE, mixed
from cosim.reports.figures import Figure, figure, line, packed
from cosim.reports.overview import LEGIBLE_DAYS
from fmus.declaration import Array

_MOST_SIGNALS = 12
_MOST_POINTS = 1000  # of each curve, however many cases and rows there are
# Each band's name, the share of the cases that lie beyond either edge, and its strength in per cent.
_BANDS = (("All cases", 0, 12), ("Middle 90 %", 0.05, 20), ("Middle half", 0.25, 32))


class KeptSignals(Protocol):
    """The trajectories that a sweep has kept, as far as its page needs them."""

    @property
    def signals(self) -> Sequence[str]: ...

    @property
    def units(self) -> Mapping[str, str | None]: ...

    @property
    def times(self) -> Array: ...

    @property
    def origin(self) -> datetime | None: ...

    @property
    def timezone(self) -> tzinfo | None: ...

    def __getitem__(self, signal: str) -> pd.DataFrame: ...


def spread_figures(kept: KeptSignals) -> dict[str, Figure]:
    """The figures of the last signals, which lie furthest along a diagram, by their ids on the page."""
    figures = {}
    for number, name in enumerate(kept.signals[-_MOST_SIGNALS:]):
        cases = kept[name]
        if kept.origin:
            moments = pd.Timestamp(kept.origin) + pd.to_timedelta(kept.times, "s")
            cases = cases.set_axis(moments.tz_convert(kept.timezone or "UTC"))
        figures[f"spread{number}"] = spread_figure(name, kept.units.get(name), cases)
    return figures


def spread_figure(name: str, unit: str | None, cases: pd.DataFrame) -> Figure:
    """Draws a signal from a table with a column for each case, and a row for each date or time in seconds."""
    label = name if unit in (None, "", "1") else f"{name}, {unit}"
    is_dated = isinstance(cases.index, pd.DatetimeIndex)
    cases = _filled(cases)
    if is_dated and cases.index[-1] - cases.index[0] > pd.Timedelta(days=LEGIBLE_DAYS):
        cases = cases.iloc[:-1].resample("D").mean()  # without the row at the stop, which begins a day
        label += ", daily means"
    times, time_label = _time_axis(cases.index)
    ordered = _OrderedRows(cases.to_numpy(float))
    traces = []
    for band, share, strength in _BANDS:
        lower, upper = ordered.quantile(share), ordered.quantile(1 - share)
        traces += _band(band, times, lower, upper, mixed(BLUE, strength))
    traces.append(line("Median", times, ordered.quantile(0.5), BLUE, most=_MOST_POINTS))
    axis = {"type": "date" if is_dated else "linear"}
    return figure(traces, time_label, label, xaxis=axis, hovermode="x")


def _time_axis(index: pd.Index) -> tuple[Array, str]:
    """The times as Plotly takes them, and the label of their axis."""
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).as_unit("ms").asi8, ""
    unit, size = time_unit(index[-1] - index[0])
    return index.to_numpy() / size, f"Time, {unit}"


def _filled(cases: pd.DataFrame) -> pd.DataFrame:
    """Cases with different steps have no values at each other's times, and get them from a straight line."""
    is_known = cases.notna().to_numpy()
    has_gap = (is_known[1:] & ~is_known[:-1]).any(axis=0)
    if not has_gap.any():
        return cases
    filled = cases.loc[:, has_gap].interpolate(method="index", limit_area="inside")
    return pd.concat([cases.loc[:, ~has_gap], filled], axis="columns")


class _OrderedRows:
    """Gives the quantiles of each row's finite values. NumPy's `nanquantile` would loop over the rows."""

    def __init__(self, values: Array) -> None:
        is_finite = np.isfinite(values)
        self._sorted = np.where(is_finite, values, np.nan)
        self._sorted.sort(axis=1)
        self._last = np.maximum(is_finite.sum(axis=1) - 1, 0)

    def quantile(self, share: float) -> Array:
        rows = np.arange(len(self._sorted))
        place = share * self._last
        below = self._sorted[rows, np.floor(place).astype(int)]
        above = self._sorted[rows, np.ceil(place).astype(int)]
        return below + (above - below) * (place % 1)


def _band(name: str, times: Array, lower: Array, upper: Array, colour: str) -> list[dict[str, Any]]:
    """Two edges with colour between them. Of many rows, each stretch is drawn by its widest reach."""
    starts = np.arange(0, len(times), -(-len(times) // _MOST_POINTS))
    ends = np.append(starts[1:], len(times)) - 1
    x = packed((times[starts] + times[ends]) / 2, "f8")
    edge = {"name": name, "legendgroup": name, "x": x, "mode": "lines", "line": {"width": 0, "color": BLUE}}
    return [
        edge | {"y": packed(np.fmin.reduceat(lower, starts)), "showlegend": False},
        edge | {"y": packed(np.fmax.reduceat(upper, starts)), "fill": "tonexty", "fillcolor": colour},
    ]
