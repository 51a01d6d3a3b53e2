"""The block diagram as SVG: signals flow from left to right, and feedback returns below."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import accumulate

from cosim.diagram.graph import Node
from cosim.reports.page import template
from cosim.simulation.loading import Loaded

_PITCH, _HEAD, _TRACK, _LETTER, _MARGIN = 16, 34, 7, 5.9, 14  # pixels
_LONGEST = 24  # letters of a label
End = tuple[Node, str]  # a vector is one port, and has one line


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
        left, right = (
            max((len(_short(name)) for name in names), default=0) for names in (self.inputs, self.outputs)
        )
        title = 1.25 * max(len(_short(self.node.name)), len(_short(self.node.type)))
        return round(_LETTER * max(left + right + 1, title, 7) + 12)

    @property
    def height(self) -> float:
        return _HEAD + _PITCH * max(len(self.inputs), len(self.outputs)) + 2

    def level(self, place: int) -> float:
        return self.y + _HEAD + _PITCH * place + _PITCH / 2


@dataclass
class _Line:
    source: End
    target: End
    delayed: bool
    signals: list[str] = field(default_factory=list)


def _port(name: str) -> str:
    return re.sub(r"\[[\d, ]+\]$", "", name)


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST else f"{name[:10]}\u2026{name[11 - _LONGEST :]}"


def _parts(loaded: Loaded) -> tuple[dict[Node, _Box], list[_Line]]:
    boxes = {member.node: _Box(member.node) for member in loaded.plan.members}
    order, lines = {node: place for place, node in enumerate(boxes)}, dict[tuple[End, End], _Line]()
    for wire in sorted(loaded.setup.diagram.wires.values(), key=lambda wire: order[wire.target.node]):
        source, target = ((port.node, _port(port.variable.name)) for port in (wire.source, wire.target))
        line = _Line(source, target, wire in loaded.setup.schedule.delayed)
        lines.setdefault((source, target), line).signals.append(str(wire.source))
    forward = [line for line in lines.values() if order[line.source[0]] < order[line.target[0]]]
    for line in forward:
        after = boxes[line.target[0]]
        after.column = max(after.column, boxes[line.source[0]].column + 1)
    for node, box in boxes.items():  # a source stands just before the first block that reads it
        if box.column == 0:
            box.column = (
                min((boxes[line.target[0]].column for line in forward if line.source[0] is node), default=1)
                - 1
            )
    wired = {end for pair in lines for end in pair}
    for node, box in boxes.items():
        inputs, outputs = (
            [*{_port(v.name): 0 for v in node.model.description.with_causality(kind)}]
            for kind in ("input", "output")
        )
        box.inputs = [name for name in inputs if (node, name) in wired]
        box.outputs = (
            list(dict.fromkeys(line.source[1] for line in lines.values() if line.source[0] is node))
            or outputs[:6]
        )
        box.inputs += [
            line.target[1]
            for line in lines.values()
            if line.target[0] is node and line.target[1] not in inputs
        ]
    return boxes, list(lines.values())


def svg(loaded: Loaded) -> str:
    """Each signal has a track of its own in the channel after its block. To get further it takes a lane."""
    boxes, lines = _parts(loaded)
    count = 1 + max(box.column for box in boxes.values())
    tracks: dict[int, dict[End, int]] = defaultdict(dict)  # channel n is before column n
    above: dict[End, int] = {}
    below: dict[End, int] = {}

    def channels(line: _Line) -> tuple[int, int]:
        return boxes[line.source[0]].column + 1, boxes[line.target[0]].column

    for line in sorted(lines, key=lambda line: abs(channels(line)[1] - channels(line)[0])):
        first, last = channels(line)
        for lanes in (tracks[first], tracks[last], *([above] * (last > first)), *([below] * (last < first))):
            lanes.setdefault(line.source, len(lanes))

    columns = [[box for box in boxes.values() if box.column == number] for number in range(count)]
    widths = [max((box.width for box in column), default=0) for column in columns]
    gaps = [_TRACK * len(tracks[number]) + 20 for number in range(count + 1)]
    starts = [0, *accumulate(gap + width for gap, width in zip(gaps, widths, strict=False))]
    top = bottom = _MARGIN + _TRACK * len(above) + 6.0
    for number, column in enumerate(columns):
        y = (
            top + number % 2 * _PITCH / 2
        )  # so that lines from both sides of a channel never lie on each other
        for box in column:
            box.x, box.y = starts[number] + gaps[number] + (widths[number] - box.width) / 2, y
            bottom, y = max(bottom, y + box.height), y + box.height + 28

    def path(line: _Line) -> str:
        (first, last), source, target = channels(line), boxes[line.source[0]], boxes[line.target[0]]
        out, into = (starts[channel] + 8 + _TRACK * tracks[channel][line.source] for channel in (first, last))
        text = f"M{source.x + source.width:g} {source.level(source.outputs.index(line.source[1])):g}H{out:g}"
        if first != last:
            lane = (
                top - 12 - _TRACK * above[line.source]
                if last > first
                else bottom + 14 + _TRACK * below[line.source]
            )
            text += f"V{lane:g}H{into:g}"
        return f"{text}V{target.level(target.inputs.index(line.target[1])):g}H{target.x - 1:g}"

    wires = [
        {
            "path": path(line),
            "signals": line.signals,
            "kind": "delayed"
            if line.delayed
            else "feedback"
            if channels(line)[1] < channels(line)[0]
            else "forward",
            "title": "{}.{} to {}.{}".format(
                *(part for node, port in (line.source, line.target) for part in (node.name, port))
            ),
        }
        for line in lines
    ]
    size = {
        "width": round(starts[-1] + gaps[-1]),
        "height": round(bottom + _TRACK * len(below) + 2 * _MARGIN),
    }
    return template("diagram.svg").render(size, boxes=boxes.values(), wires=wires, short=_short)
