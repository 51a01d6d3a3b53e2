"""A scene as one SVG picture."""

import json
import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from cosim.drawing.level import BLOCK, DEVICE, PART, SITE
from cosim.drawing.marks import Mark, Stroke, as_xml
from cosim.drawing.scene import Scene

_MARGIN, _LEGEND_HEIGHT = 12, 30  # pixels


@cache
def style() -> str:
    """Returns the style sheet of pictures, with colours for the light and the dark theme."""
    return Path(__file__).with_name("picture.css").read_text(encoding="utf-8")


def _group(classes: str, marks: Iterable[Mark], title: str = "", **attributes: str) -> str:
    given = "".join(f' {name.replace("_", "-")}="{as_xml(value)}"' for name, value in attributes.items())
    tooltip = f"<title>{as_xml(title)}</title>" if title else ""
    return f'<g class="{classes}"{given}>{tooltip}{"".join(mark.svg() for mark in marks)}</g>'


def _groups(scene: Scene, prefix: str) -> Iterator[str]:
    """Yields the wires and the shapes, each with the name by which a run knows it."""
    for line in scene.lines:
        marks = [Stroke(line.path(), "reach").mark(), *line.marks()]
        signals = json.dumps(line.connection.signals)
        yield _group(
            " ".join(["wire", *line.kinds()]), marks, line.title(), data_signals=signals, tabindex="0"
        )
    for shape in scene.shapes.values():
        attributes, title = {"transform": f"translate({shape.x} {shape.y})"}, ""
        if shape.part and shape.part.box.kind in (BLOCK, DEVICE, PART, SITE):
            box = shape.part.box
            attributes |= {"data_block": prefix + box.name, "tabindex": "0"}
            title = box.name if box.type in (box.name, "") else f"{box.name} ({box.type})"
        yield _group(scene.classes(shape), shape.marks(), title, **attributes)


def svg(scene: Scene, prefix: str = "", *, stands_alone: bool = True) -> str:
    """Returns the picture of a level, the names of whose blocks start with `prefix` in a run.

    One that stands alone has a background, and its style inside in a form that any program reads."""
    bounds, (entries, legend_width) = scene.bounds(), scene.legend()
    left, top = round(bounds.left) - _MARGIN, round(bounds.top) - _MARGIN
    width = round(max(bounds.right - bounds.left, legend_width)) + 2 * _MARGIN
    height = round(bounds.bottom - bounds.top) + 2 * _MARGIN + _LEGEND_HEIGHT
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" class="cosim" viewBox="{left} {top} {width} {height}" '
        f'width="{width}" height="{height}" role="group" aria-label="Block diagram">'
    ]
    if stands_alone:
        light, dark = (re.sub(r"light-dark\((#\w+), (#\w+)\)", which, style()) for which in (r"\1", r"\2"))
        paper = Mark("rect", "paper", {"x": left, "y": top, "width": width, "height": height})
        parts += [f"<style>{light}@media (prefers-color-scheme: dark) {{{dark}}}</style>", paper.svg()]
    parts += _groups(scene, prefix)
    corner = f"translate({left + _MARGIN} {top + height - _LEGEND_HEIGHT + 4})"
    parts += (_group(classes, marks, transform=corner) for classes, marks in entries)
    return "\n".join([*parts, "</svg>\n"])
