"""The pictures of a loaded scenario: that of its file, and those of the subsystems and sites in it."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from markupsafe import Markup

from cosim.drawing import svg as drawn
from cosim.drawing.facts import Facts, ports_of_node, wiring_facts
from cosim.drawing.layout import DiagramLayout, layout_file
from cosim.drawing.level import SITE, Box, Level, completed_values
from cosim.drawing.scene import Scene
from cosim.drawing.schematic import Ports, Schematic, known_ports
from cosim.errors import InputError
from cosim.scenario import provenance
from cosim.scenario.coupling import step_of
from cosim.scenario.plain_values import Key
from cosim.scenario.table import Table
from cosim.series.text import read_utf8
from cosim.simulation.loading import Loaded

MOST_LEVELS = 30  # that a report draws


class LevelPicture(NamedTuple):
    """A level in a report. `prefix` is what the names of its `blocks` start with."""

    prefix: str
    blocks: list[str]
    svg: Markup


def _layout_of(scenario: Path | None) -> DiagramLayout:
    """Returns the layout beside a scenario. One that cannot be read must not cost a run its report."""
    if scenario:
        file = layout_file(scenario)
        with suppress(InputError, OSError):
            unsaved = provenance.unsaved(file)
            return DiagramLayout(read_utf8(file).decode() if unsaved is None else unsaved)
    return DiagramLayout(None)


class _LoadedLevel(Level):
    def __init__(
        self, drawing: "_Drawing", values: dict[str, Any], prefix: str, file: Path | None, site: Key = ()
    ) -> None:
        super().__init__(values, prefix, site, drawing.extensions)
        self.file, self._drawing = file, drawing

    def subsystem(self, box: Box) -> Level | None:
        return self._drawing.subsystem(f"{self.prefix}{box.name}/")

    def opened(self, box: Box) -> "_LoadedLevel | None":
        """Returns the level inside a subsystem or a site."""
        if box.kind != SITE:
            return self._drawing.subsystem(f"{self.prefix}{box.name}/")
        return _LoadedLevel(self._drawing, self.values, f"{self.prefix}{box.name}/", self.file, box.key)


class _Drawing:
    """If any application cannot draw its tables, the blocks that they stand for are drawn in their place."""

    def __init__(self, loaded: Loaded) -> None:
        setup = loaded.setup
        extensions = [application.drawing() for application in loaded.applications]
        self.extensions = [extension for extension in extensions if extension]
        self._is_expanded = len(self.extensions) < len(extensions)
        self._enclosures = {enclosure.prefix: enclosure for enclosure in setup.scope.enclosures()}
        self._nodes = setup.diagram.nodes
        blocks = {
            name: {"step": step_of(node, setup.schedule, setup.clock)} for name, node in self._nodes.items()
        }
        self._facts = Facts({"blocks": blocks} | wiring_facts(setup.diagram, setup.schedule, setup.scope))
        self.top = _LoadedLevel(self, self._values(loaded.written, loaded.expanded), "", setup.scope.file)

    def _values(self, written: Table, expanded: Table) -> dict[str, Any]:
        return completed_values(expanded if self._is_expanded else written, self.extensions)

    def subsystem(self, prefix: str) -> _LoadedLevel | None:
        """Returns the level of the subsystem whose blocks' names start so, if there is one."""
        found = self._enclosures.get(prefix)
        if found is None:
            return None
        return _LoadedLevel(self, self._values(found.written, found.expanded), prefix, found.file)

    def levels(self) -> Iterator[_LoadedLevel]:
        """Yields the first few levels, from the top down."""
        found, waiting = 1, deque([self.top])
        while waiting:
            level = waiting.popleft()
            yield level
            for box in level.boxes.values():
                inner = level.opened(box) if found < MOST_LEVELS else None
                if inner:
                    found += 1
                    waiting.append(inner)

    def scene(self, level: _LoadedLevel) -> Scene:
        """Returns a level as it is drawn."""

        def ports_of(box: Box) -> tuple[Ports, Ports]:
            node = self._nodes.get(level.prefix + box.name)
            return known_ports(box, level, ports_of_node(node) if node else {}) or ({}, {})

        return Scene(Schematic(level, self._facts, ports_of), _layout_of(level.file))


def svg(loaded: Loaded) -> str:
    """Returns the picture of a scenario's top level, as a file of its own."""
    drawing = _Drawing(loaded)
    return drawn.svg(drawing.scene(drawing.top))


def pictures(loaded: Loaded) -> list[LevelPicture]:
    """Returns the pictures for a report's page, which has their style."""
    drawing = _Drawing(loaded)
    return [
        LevelPicture(
            level.prefix,
            [level.prefix + box.name for box in level.boxes.values()],
            Markup(drawn.svg(drawing.scene(level), level.prefix, stands_alone=False)),
        )
        for level in drawing.levels()
    ]
