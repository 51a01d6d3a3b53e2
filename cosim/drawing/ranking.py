"""How signals flow: which wires close loops, which blocks face backwards, and each block's column."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from cosim.drawing.faces import CONTROLLER, PLANT
from cosim.drawing.lettering import MINUS
from cosim.drawing.shapes import DrawnShape, Pin

_DEEPEST = 12  # loops within loops, past which all that remain are opened in the order of their blocks
_MOST_CHOICES = 8  # columns that are tried for a block which could stand in several
_SENSOR = re.compile("sens|filter|measur|feedback|observer", re.IGNORECASE)


@dataclass(eq=False)
class ShapeLink:
    """A wire between two shapes. `room` is the width of its label."""

    source: DrawnShape
    output: Pin
    target: DrawnShape
    input: Pin
    is_bus: bool = False
    room: float = 0
    is_feedback: bool = False


def reached(
    start: DrawnShape, neighbours: Callable[[DrawnShape], Iterable[DrawnShape]], seen: set[DrawnShape]
) -> Iterator[DrawnShape]:
    """Yields the shapes that can be reached from one and are not `seen` yet, each after those beyond it."""
    if start in seen:
        return
    seen.add(start)
    path = [(start, iter(neighbours(start)))]
    while path:
        following = next((each for each in path[-1][1] if each not in seen), None)
        if following is None:
            yield path.pop()[0]
        else:
            seen.add(following)
            path.append((following, iter(neighbours(following))))


class SignalFlow:
    """`order` has each shape after those that feed it, except by feedback. Making it flips shapes."""

    def __init__(self, shapes: Sequence[DrawnShape], links: Sequence[ShapeLink]) -> None:
        self.into: dict[DrawnShape, list[ShapeLink]] = defaultdict(list)
        self.out_of: dict[DrawnShape, list[ShapeLink]] = defaultdict(list)
        for link in links:
            link.is_feedback = link.source is link.target
            self.into[link.target].append(link)
            self.out_of[link.source].append(link)
        self._written = {shape: place for place, shape in enumerate(shapes)}
        self._loop_of: dict[DrawnShape, DrawnShape] = {}
        self.order = list(self._ordered(shapes, 0))
        self._flip_return_paths()
        self.columns = self._columns()

    def sources(self, shape: DrawnShape) -> list[DrawnShape]:
        """Returns the shapes that feed one, except by feedback."""
        return [link.source for link in self.into[shape] if not link.is_feedback]

    def readers(self, shape: DrawnShape) -> list[DrawnShape]:
        """Returns the shapes that one feeds, except by feedback."""
        return [link.target for link in self.out_of[shape] if not link.is_feedback]

    def is_in_loop(self, link: ShapeLink) -> bool:
        """Says whether a wire is part of any loop."""
        return self._loop_of[link.source] is self._loop_of[link.target]

    def _loops(self, shapes: Sequence[DrawnShape]) -> list[list[DrawnShape]]:
        """Returns the strongly connected components in order, by Kosaraju's method.

        networkx has this, but importing it takes longer than most runs."""
        inside, seen = set(shapes), set[DrawnShape]()

        def readers(shape: DrawnShape) -> list[DrawnShape]:
            return [each for each in reversed(self.readers(shape)) if each in inside]

        def sources(shape: DrawnShape) -> list[DrawnShape]:
            return [each for each in self.sources(shape) if each in inside]

        finished = [each for shape in reversed(shapes) for each in reached(shape, readers, seen)]
        seen.clear()
        groups = (list(reached(shape, sources, seen)) for shape in reversed(finished))
        return [sorted(group, key=self._written.__getitem__) for group in groups if group]

    def _ordered(self, shapes: Sequence[DrawnShape], depth: int) -> Iterator[DrawnShape]:
        """Opens each loop at its head, and then the loops that are left within it."""
        for loop in self._loops(shapes):
            for shape in loop:
                self._loop_of.setdefault(shape, loop[0])
            if len(loop) == 1:
                yield loop[0]
                continue
            inside = set(loop)
            heads = loop if depth == _DEEPEST else [max(loop, key=lambda each: self._claim(each, inside))]
            for head in heads:
                for link in self.into[head]:
                    link.is_feedback |= link.source in inside
                inside.remove(head)
                yield head
            yield from self._ordered([shape for shape in loop if shape in inside], depth + 1)

    def _claim(self, shape: DrawnShape, loop: set[DrawnShape]) -> int:
        """Says how well a shape heads a loop. Best is where the loop is subtracted from a setpoint."""
        links = self.into[shape]
        has_constant = any("value" in pin.port for pin in shape.inputs.values())
        is_fed = has_constant or any(link.source not in loop for link in links)
        subtracts = any(link.input.label == MINUS and link.source in loop for link in links)
        role = shape.look.role
        reasons = [
            (3, role == CONTROLLER),
            (2, subtracts),
            (2, is_fed),
            (2, subtracts and is_fed),
            (1, role != PLANT),
        ]
        return sum(weight for weight, holds in reasons if holds)

    def _flip_return_paths(self) -> None:
        """Flips the blocks that only lead back, from a plant to the head of its loop."""
        after_plant: set[DrawnShape] = set()
        for shape in self.order:
            sources = (each for each in self.sources(shape) if self._loop_of[each] is self._loop_of[shape])
            if any(each in after_plant or each.look.role == PLANT for each in sources):
                after_plant.add(shape)
        heads = {link.target for links in self.into.values() for link in links if link.is_feedback}
        for shape in reversed(self.order):
            leads_back = all(link.is_feedback or link.target.is_flipped for link in self.out_of[shape])
            if leads_back and shape in after_plant and shape not in heads:
                shape.is_flipped = shape.look.role != PLANT or self._is_sensor(shape)

    def _is_sensor(self, shape: DrawnShape) -> bool:
        """Says whether a block with dynamics is named as a sensor, or reads what also leaves its loop."""
        taps = (
            tap
            for link in self.into[shape]
            for tap in self.out_of[link.source]
            if tap.output is link.output and link.source.look.role == PLANT
        )
        leaves = not all(map(self.is_in_loop, taps))
        return leaves or bool(_SENSOR.search(shape.id))

    def _columns(self) -> dict[DrawnShape, int]:
        """Each block stands after those that feed it, and as close to its readers as shortens the wires."""
        forward = [shape for shape in self.order if not shape.is_flipped]
        columns: dict[DrawnShape, int] = {}
        for shape in forward:
            columns[shape] = 1 + max((columns[each] for each in self.sources(shape)), default=-1)
        widths: dict[int, int] = defaultdict(int)
        for shape in forward:
            widths[columns[shape]] = max(
                widths[columns[shape]], shape.width if self._is_tight(shape, columns) else 0
            )
        for shape in reversed(forward):
            readers = [columns[each] for each in self.readers(shape) if not each.is_flipped]
            if len(readers) > len(self.sources(shape)):
                columns[shape] = min(readers) - 1
            elif readers and len(readers) == len(self.sources(shape)):  # its wires are as long anywhere
                choices = range(columns[shape], min(readers))[:_MOST_CHOICES]
                columns[shape] = max(choices, key=lambda column: min(widths[column], shape.width))
        return self._with_return_paths(columns)

    def _is_tight(self, shape: DrawnShape, columns: dict[DrawnShape, int]) -> bool:
        return any(columns.get(reader) == columns[shape] + 1 for reader in self.readers(shape))

    def _with_return_paths(self, forward: dict[DrawnShape, int]) -> dict[DrawnShape, int]:
        """A return path is centred between the block that it leaves and the one that it leads back to."""
        columns = dict(forward)
        backward, latest = [shape for shape in self.order if shape.is_flipped], dict(columns)
        for shape in backward:
            latest[shape] = max(latest[each] - each.is_flipped for each in self.sources(shape))
        for shape in reversed(backward):
            targets = [link.target for link in self.out_of[shape]]
            earliest = 1 + max(columns[each] for each in targets)
            is_last = not any(each.is_flipped for each in targets)
            columns[shape] = earliest + (max(0, latest[shape] - earliest) // 2 if is_last else 0)
        return columns
