"""A result as a notebook shows it: the diagram and a plot, as pictures that need no script."""

import base64
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cosim.clock import time_unit
from cosim.reports.drawing import svg
from cosim.reports.figures import PALETTE, extremes
from cosim.reports.page import template
from cosim.reports.run import sections_of, span_of
from cosim.results.store import Result
from cosim.simulation.loading import Loaded
from fmus.declaration import Array
from fmus.wording import show_number

_LEFT, _WIDTH, _HEIGHT, _GAP = 56, 820, 130, 34  # of a panel, in pixels
_MOST_SIGNALS, _MOST_PANELS, _MOST_POINTS = 8, 4, 1600
_LEGIBLE = pd.Timedelta(days=35)  # beyond which single steps merge into a band
Lines = Mapping[str, tuple[pd.Series, bool]]  # by name, each with whether it holds through its steps


def page(loaded: Loaded, result: Result) -> str:
    """The HTML that stands for a result in a notebook's cell."""
    rows, summary = result.timeseries, result.summary
    shown = [line["signal"] for section in sections_of(loaded) for line in section.lines()]
    numeric = rows.select_dtypes(("number", "bool")).astype(float)
    names = [name for name in shown if name in numeric] or list(numeric)[-_MOST_SIGNALS:]
    held = {column.name for column in loaded.plan.columns if column.is_mean or column.kind != "real"}
    is_long = isinstance(rows.index, pd.DatetimeIndex) and rows.index.max() - rows.index.min() > _LEGIBLE
    numeric = numeric[names].iloc[:-1].resample("D").mean() if is_long else numeric[names]
    panels: dict[str, dict[str, tuple[pd.Series, bool]]] = {}
    for name in names:
        unit = result.units.get(name) or "1"
        words = [] if unit == "1" else [unit]
        if is_long:
            words.append("daily means")
        label = ", ".join(words)
        panels.setdefault(label, {})[name] = numeric[name], name in held and not is_long
    pictures = {"Block diagram": svg(loaded), "Signals over time": plot(panels) if len(numeric) > 1 else ""}
    return template("notebook.html").render(
        lead=span_of(summary),
        summary=summary,
        headlines=loaded.headlines(summary)[:1],
        pictures={name: base64.b64encode(text.encode()).decode() for name, text in pictures.items() if text},
    )


def plot(panels: Mapping[str, Lines]) -> str:
    """As SVG. The panels, by their labels, share the index of the first line."""
    panels = dict(list(panels.items())[:_MOST_PANELS])
    if not panels:
        return ""
    index = next(iter(next(iter(panels.values())).values()))[0].index
    is_dated = isinstance(index, pd.DatetimeIndex)

    def across(times: pd.Index) -> Array:
        return _LEFT + _WIDTH * np.asarray((times - index[0]) / (index[-1] - index[0]), float)

    marks = _dates(index) if is_dated else _times(index[0], index[-1])
    return template("plot.svg").render(
        panels=[_panel(label, lines, across) for label, lines in panels.items()],
        marks=list(zip(marks, across(pd.Index(marks.values())), strict=True)) if marks else [],
        left=_LEFT,
        width=_WIDTH,
        height=_HEIGHT,
        gap=_GAP,
    )


def _panel(label: str, lines: Lines, across: Any) -> dict[str, Any]:
    lines = dict(list(lines.items())[:_MOST_SIGNALS])
    known = np.concatenate([values[np.isfinite(values)] for values, _ in lines.values()] or [[0]])
    lowest, highest = (float(known.min()), float(known.max())) if len(known) else (0, 0)
    is_flat = highest - lowest <= 1e-9 * abs(highest)
    margin = (abs(highest) / 10 or 1) if is_flat else (highest - lowest) / 20
    lowest, highest = lowest - margin, highest + margin

    def down(values: Any) -> Any:
        return _HEIGHT * (highest - values) / (highest - lowest)

    def path(values: pd.Series, is_held: bool) -> str:
        values = values.ffill(limit=1) if is_held else values  # as the last row has no mean
        values = values[np.isfinite(values)]
        is_held &= len(values) <= _MOST_POINTS
        values = values.iloc[extremes(values.to_numpy(), _MOST_POINTS)]
        points = enumerate(zip(across(values.index), down(values.to_numpy()), strict=True))
        return "".join(
            f"H{x:.1f}V{y:.1f}" if i and is_held else f"{'L' if i else 'M'}{x:.1f} {y:.1f}"
            for i, (x, y) in points
        )

    return {
        "label": label,
        "ticks": [(show_number(tick), down(tick)) for tick in _ticks(lowest, highest, 5)],
        "lines": [(name, colour, path(*lines[name])) for name, colour in zip(lines, PALETTE, strict=False)],
    }


def _ticks(lowest: float, highest: float, most: int) -> Sequence[float]:
    """Round numbers between the two."""
    size = 10.0 ** math.floor(math.log10((highest - lowest) / most))
    step = next(size * factor for factor in (1, 2, 5, 10) if (highest - lowest) / (size * factor) <= most)
    return [step * number for number in range(math.ceil(lowest / step), math.floor(highest / step) + 1)]


def _times(start: float, stop: float) -> dict[str, float]:
    """Round times in a unit that suits the span, each with its seconds."""
    unit, size = time_unit(stop - start)
    return {f"{show_number(tick, 12)} {unit}": tick * size for tick in _ticks(start / size, stop / size, 8)}


def _dates(index: pd.DatetimeIndex) -> dict[str, pd.Timestamp]:
    """A few rows at which a year, a month, a day, an hour or else any step begins."""
    for form in ("%Y", "%b %Y", "%d %b", "%d %b %H:00", "%H:%M:%S"):
        sample = index[:: max(1, len(index) // 20_000)]
        labels = sample.strftime(form)
        starts = np.flatnonzero(labels[1:] != labels[:-1]) + 1
        if len(starts) > 2:
            break
    return {labels[row]: sample[row] for row in starts[:: -(-len(starts) // 9) or 1]}
