"""Where blocks stand once they have been grouped or ungrouped: as they stood to one another before."""

from collections.abc import Iterable
from typing import NamedTuple

from cosim.drawing.layout import DiagramLayout, layout_file
from cosim.drawing.level import Box
from cosim.editor.change import Change
from cosim.editor.picture import Picture, pinned
from cosim.editor.values import dotted, unused
from cosim.editor.view import View

_BEFORE, _AFTER, _APART = 160, 100, 60  # pixels from the blocks to the inputs and outputs, and between ports
_PORT = 20  # the height of an input or an output


class _Area(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int

    @property
    def middle(self) -> int:
        return (self.top + self.bottom) // 2

    def overlaps(self, other: "_Area") -> bool:
        is_beside = self.right <= other.left or other.right <= self.left
        return not is_beside and self.top < other.bottom and other.top < self.bottom

    def moved(self, x: int, y: int) -> "_Area":
        return _Area(self.left + x, self.top + y, self.right + x, self.bottom + y)


def _areas(view: View, layout: DiagramLayout) -> dict[str, _Area]:
    """Returns what each box and note of a level covers, by its id."""
    shapes = Picture(view, {}, layout).scene.shapes
    return {name: _Area(at.x, at.y, at.x + at.width, at.y + at.height) for name, at in shapes.items()}


def _around(areas: Iterable[_Area]) -> _Area:
    lefts, tops, rights, bottoms = zip(*areas, strict=True)
    return _Area(min(lefts), min(tops), max(rights), max(bottoms))


def gathered(edit: Change, boxes: list[Box], fed: dict[str, str], giving: dict[str, str]) -> DiagramLayout:
    """Takes blocks and the selected notes out of the level's layout, and returns their subsystem's.

    `fed` and `giving` have the block of each input and output, which stand to the left and to the right."""
    layout, is_placed = DiagramLayout(None), all(box.id in edit.layout.positions for box in boxes)
    areas = _areas(edit.view, edit.layout) if is_placed else {}
    for name in [*(box.id for box in boxes), *(each for each in edit.ids() if each in edit.layout.notes)]:
        layout.take(edit.layout, name, name)
        edit.layout.forget(name)
    if not is_placed:
        return layout
    blocks = {box.name: areas[box.id] for box in boxes}
    whole = _around(blocks.values())
    for holder, x, ports in (
        ("inputs", whole.left - _BEFORE, fed),
        ("outputs", whole.right + _AFTER, giving),
    ):
        y = whole.top - 2 * _APART
        for level, port in sorted((blocks[block].middle - _PORT // 2, port) for port, block in ports.items()):
            y = max(level, y + _APART)
            layout.pin(dotted((holder, port)), (x, y), is_flipped=False)
    return layout


def spread(edit: Change, box: Box, inner: View, blocks: dict[str, str]) -> None:
    """Puts a subsystem's blocks and notes at its corner. `blocks` has their new names."""
    file, is_placed = layout_file(inner.file), box.id in edit.layout.positions
    layout = pinned(inner, DiagramLayout(inner.documents.text(file), file.name))
    ids = {dotted(("blocks", old)): dotted(("blocks", new)) for old, new in blocks.items()}
    shift = (0, 0)
    if is_placed and ids:
        inside, outside = _areas(inner, layout), _areas(edit.view, edit.layout)
        own, whole = outside.pop(box.id), _around(inside[name] for name in ids)
        shift = own.left - whole.left, own.top - whole.top
        if any(inside[name].moved(*shift).overlaps(other) for name in ids for other in outside.values()):
            _make_way(edit.layout, outside, own, whole.moved(*shift))
    edit.layout.forget(box.id)
    for note in layout.notes:
        taken = [name.removeprefix("notes.") for name in [*edit.layout.notes, *ids.values()]]
        ids[note] = dotted(("notes", unused(note.rpartition(".")[2], taken)))
    for old, new in ids.items():
        edit.layout.take(layout, old, new, shift)
        if not is_placed:
            edit.layout.release(new)


def _make_way(layout: DiagramLayout, others: dict[str, _Area], old: _Area, new: _Area) -> None:
    """Moves the boxes to the right of a growing area further right, and those below it further down."""
    for name, area in others.items():
        if name not in layout.positions:
            continue
        if area.left >= old.right:
            layout.positions[name][0] += max(0, new.right - old.right)
        elif area.right > old.left and area.top >= old.top:
            layout.positions[name][1] += max(0, new.bottom - old.bottom)
