"""Figures for Plotly, as plain data."""

import base64
import html
from typing import Any

import numpy as np

from cosim.reports.colours import (
    BLUE,
    BROWN,
    CRIMSON,
    GREEN,
    GREY,
    INK,
    LIME,
    ORANGE,
    PINK,
    PURPLE,
    TEAL,
    VIOLET,
    YELLOW,
)
from fmus.declaration import Array

Figure = dict[str, Any]
MEASURED, MODELLED, MUTED = INK, ORANGE, GREY
# For lines, in turn.
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, YELLOW, TEAL, CRIMSON, BROWN, INK, LIME, PINK, VIOLET)


def text(words: object) -> str:
    """The words as a label that shows them as they are, since Plotly reads tags and placeholders."""
    return html.escape(str(words), quote=False).replace("%{", "%&#123;")


def packed(values: Any, kind: str = "f4") -> dict[str, str]:
    """Numbers as the binary array that Plotly takes, which is a third of the size of their text."""
    with np.errstate(over="ignore"):
        return {
            "dtype": kind,
            "bdata": base64.b64encode(np.asarray(values, dtype=f"<{kind}").tobytes()).decode(),
        }


def extremes(values: Array, most: int) -> np.ndarray:
    """The places of at most so many values that keep the ends, and the lowest and highest of each stretch."""
    if len(values) <= most:
        return np.arange(len(values))
    width = -(-len(values) // (most // 2 - 1))
    rows = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    lowest, highest = (
        np.nan_to_num(rows, nan=np.inf).argmin(axis=1),
        np.nan_to_num(rows, nan=-np.inf).argmax(axis=1),
    )
    places = np.concatenate([lowest, highest]) + np.tile(width * np.arange(len(rows)), 2)
    return np.unique(np.concatenate([[0, len(values) - 1], places.clip(max=len(values) - 1)]))


def line(name: str, x: Any, y: Any, colour: str, *, most: int = 4000, **style: Any) -> dict[str, Any]:
    """A trace of at most so many points, which keeps the peaks."""
    kept = extremes(np.asarray(y, dtype=float), most)
    data = {"x": packed(np.asarray(x)[kept], "f8"), "y": packed(np.asarray(y)[kept])}
    return {"name": text(name), "mode": "lines", "line": {"color": colour, "width": 1.4}, **data, **style}


def dots(name: str, x: Any, y: Any, colour: str, **style: Any) -> dict[str, Any]:
    """A trace of markers without a line."""
    return line(name, x, y, colour, mode="markers", marker={"color": colour, "size": 5}, **style)


def figure(traces: list[dict[str, Any]], x_label: str, y_label: str, **layout: Any) -> Figure:
    """The traces on labelled axes. `layout` has further entries of Plotly's layout, also for those axes."""
    axes = {"xaxis": {"title": {"text": text(x_label)}}, "yaxis": {"title": {"text": text(y_label)}}}
    for name in axes:
        axes[name] |= layout.pop(name, {})
    return {"data": traces, "layout": axes | layout}
