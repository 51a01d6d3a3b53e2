"""The block diagram as SVG: signals flow from left to right, and feedback returns below."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

from cosim.diagram.graph import Node
from cosim.reports.page import template
from cosim.simulation.loading import Loaded

_PITCH, _HEAD, _TRACK, _LETTER, _MARGIN = 16, 34, 7, 5.9, 14  # pixels
_LONGEST = 24  # letters of a label
_MOST_UNWIRED = 6  # outputs that are shown of a block that nothing reads


class _End(NamedTuple):
    """A port in the picture. A vector is one port, and has one line."""

    node: Node
    port: str

    def __str__(self) -> str:
        return f"{self.node.name}.{self.port}"


@dataclass
class _Box:
    node: Node
    column: int = 0
    inputs: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    x: float = 0
    y: float = 0

    @property
    def width(self) -> float:
        left = max((len(_short(name)) for name in self.inputs), default=0)
        right = max((len(_short(name)) for name in self.outputs), default=0)
        title = 1.25 * max(len(_short(self.node.name)), len(_short(self.node.type)))
        return round(_LETTER * max(left + right + 1, title, 7) + 12)

    @property
    def height(self) -> float:
        return _HEAD + _PITCH * max(len(self.inputs), len(self.outputs)) + 2

    def level(self, place: int) -> float:
        """The height at which the port in this place of either side is drawn."""
        return self.y + _HEAD + _PITCH * place + _PITCH / 2


@dataclass
class _Line:
    source: _End
    target: _End
    delayed: bool
    signals: list[str] = field(default_factory=list)


def _port(name: str) -> str:
    return re.sub(r"\[[\d, ]+\]$", "", name)


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST else f"{name[:10]}\u2026{name[11 - _LONGEST :]}"


def _lines(loaded: Loaded, order: Mapping[Node, int]) -> list[_Line]:
    """In the order in which the blocks that they lead to step."""
    lines: dict[tuple[_End, _End], _Line] = {}
    for wire in sorted(loaded.setup.diagram.wires.values(), key=lambda wire: order[wire.target.node]):
        source, target = (_End(port.node, _port(port.variable.name)) for port in (wire.source, wire.target))
        line = _Line(source, target, wire in loaded.setup.schedule.delayed)
        lines.setdefault((source, target), line).signals.append(str(wire.source))
    return list(lines.values())


def _assign_columns(boxes: Mapping[Node, _Box], forward: list[_Line]) -> None:
    """Each block stands after those that it reads, and a source just before the first that reads it."""
    for line in forward:
        reader = boxes[line.target.node]
        reader.column = max(reader.column, boxes[line.source.node].column + 1)
    for node, box in boxes.items():
        if box.column == 0:
            readers = (boxes[line.target.node].column for line in forward if line.source.node is node)
            box.column = min(readers, default=1) - 1


def _choose_ports(box: _Box, lines: list[_Line]) -> None:
    """Only wired ports are shown. Wired parameters follow the inputs."""
    description = box.node.model.description
    inputs = list(dict.fromkeys(_port(each.name) for each in description.with_causality("input")))
    outputs = list(dict.fromkeys(_port(each.name) for each in description.with_causality("output")))
    fed = [line.target.port for line in lines if line.target.node is box.node]
    read = [line.source.port for line in lines if line.source.node is box.node]
    box.inputs = [name for name in inputs if name in fed] + [name for name in fed if name not in inputs]
    box.outputs = list(dict.fromkeys(read)) or outputs[:_MOST_UNWIRED]


class _Placement:
    """Places the boxes in their columns, and routes the lines.

    Channel n lies before column n. Each signal has a track of its own in the channels that it uses. To get
    from one to another it takes a lane above the boxes or, backwards, below them."""

    def __init__(self, boxes: Mapping[Node, _Box], lines: list[_Line]) -> None:
        self._boxes = boxes
        self._tracks: dict[int, dict[_End, int]] = defaultdict(dict)
        self._above: dict[_End, int] = {}
        self._below: dict[_End, int] = {}
        for line in sorted(lines, key=lambda line: abs(self._channels(line)[1] - self._channels(line)[0])):
            first, last = self._channels(line)
            used = [self._tracks[first], self._tracks[last]]
            if first != last:
                used.append(self._above if last > first else self._below)
            for places in used:
                places.setdefault(line.source, len(places))
        self._place_boxes()

    def _channels(self, line: _Line) -> tuple[int, int]:
        """Those after its source and before its target."""
        return self._boxes[line.source.node].column + 1, self._boxes[line.target.node].column

    def _place_boxes(self) -> None:
        boxes = self._boxes.values()
        count = 1 + max(box.column for box in boxes)
        columns = [[box for box in boxes if box.column == number] for number in range(count)]
        widths = [max((box.width for box in column), default=0) for column in columns]
        gaps = [_TRACK * len(self._tracks[number]) + 20 for number in range(count + 1)]
        self._starts = [0, *accumulate(gap + width for gap, width in zip(gaps, widths, strict=False))]
        self._top = self._bottom = _MARGIN + _TRACK * len(self._above) + 6.0
        for number, column in enumerate(columns):
            # Columns are staggered, so that lines from both sides of a channel never lie on each other.
            y = self._top + number % 2 * _PITCH / 2
            for box in column:
                box.x = self._starts[number] + gaps[number] + (widths[number] - box.width) / 2
                box.y = y
                self._bottom = max(self._bottom, y + box.height)
                y += box.height + 28
        self.width = round(self._starts[-1] + gaps[-1])
        self.height = round(self._bottom + _TRACK * len(self._below) + 2 * _MARGIN)

    def path(self, line: _Line) -> str:
        """As SVG's path data."""
        first, last = self._channels(line)
        source, target = self._boxes[line.source.node], self._boxes[line.target.node]
        leaving = source.level(source.outputs.index(line.source.port))
        arriving = target.level(target.inputs.index(line.target.port))
        text = f"M{source.x + source.width:g} {leaving:g}H{self._track(first, line):g}"
        if last > first:
            text += f"V{self._top - 12 - _TRACK * self._above[line.source]:g}H{self._track(last, line):g}"
        elif last < first:
            text += f"V{self._bottom + 14 + _TRACK * self._below[line.source]:g}H{self._track(last, line):g}"
        return f"{text}V{arriving:g}H{target.x - 1:g}"

    def _track(self, channel: int, line: _Line) -> float:
        return self._starts[channel] + 8 + _TRACK * self._tracks[channel][line.source]

    def kind(self, line: _Line) -> str:
        """Its class in the picture's style."""
        if line.delayed:
            return "delayed"
        first, last = self._channels(line)
        return "feedback" if last < first else "forward"


def svg(loaded: Loaded) -> str:
    """The picture of a loaded scenario's blocks and wires."""
    boxes = {member.node: _Box(member.node) for member in loaded.plan.members}
    order = {node: place for place, node in enumerate(boxes)}
    lines = _lines(loaded, order)
    _assign_columns(boxes, [line for line in lines if order[line.source.node] < order[line.target.node]])
    for box in boxes.values():
        _choose_ports(box, lines)
    layout = _Placement(boxes, lines)
    wires = [
        {
            "path": layout.path(line),
            "signals": line.signals,
            "kind": layout.kind(line),
            "title": f"{line.source} to {line.target}",
        }
        for line in lines
    ]
    return template("diagram.svg").render(
        width=layout.width, height=layout.height, boxes=boxes.values(), wires=wires, short=_short
    )
