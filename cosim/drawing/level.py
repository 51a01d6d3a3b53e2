"""One level of a scenario, which is a file or a site in it, as the boxes and wires that are written there."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from cosim.diagram.values import is_constant
from cosim.drawing.faces import BlockLook
from cosim.drawing.facts import Facts
from cosim.errors import InputError
from cosim.scenario.merged import INSIDE
from cosim.scenario.plain_values import Key, dotted, flattened, table_at, value_at
from cosim.scenario.table import Table

# The kinds of box. Devices, parts and sites are an application's; a site opens as a level of its own.
BLOCK, DEVICE, PART, SITE, INPORT, OUTPORT = "block", "device", "part", "site", "input", "output"
ELSEWHERE = "elsewhere"  # a source that a wire names, but that is not written at this level
OUTPORT_INPUT, INPORT_OUTPUT = "u", "y"
MADE_UP = "="  # begins the name of a port that only the picture has


@dataclass(frozen=True, eq=False)
class Box:
    """What is written under one key and drawn as one shape."""

    key: Key
    kind: str
    value: Any  # a table, unless it is a port of the file
    default_type: str = ""

    @cached_property
    def id(self) -> str:
        """Its dotted key, by which the layout and the editor's page know it."""
        return dotted(self.key)

    @property
    def name(self) -> str:
        """The name that the user gave it."""
        return str(self.key[-1])

    @property
    def table(self) -> dict[str, Any]:
        """Its keys, of which a port of the file has none."""
        return table_at(self.value, ()) if self.kind not in (INPORT, OUTPORT) else {}

    @property
    def type(self) -> str:
        """Its type as it is written, or the name of its class if it was given in Python."""
        given = self.table.get("type", self.default_type)
        if not isinstance(given, str):
            return (given if isinstance(given, type) else type(given)).__name__
        return given.lower() if given.isidentifier() else given

    def inputs(self) -> dict[str, Key]:
        """Returns the key of what each input is given."""
        if self.kind == OUTPORT:
            return {OUTPORT_INPUT: self.key}
        given = flattened(table_at(self.table, ("inputs",)), "from")
        return {port: (*self.key, "inputs", *key) for port, key in given.items()}

    def input_key(self, port: str) -> Key:
        """Returns the key at which an input is given its wire, or would be."""
        return self.inputs().get(port, (*self.key, "inputs", port))

    def output(self, port: str) -> str:
        """Returns how a wire names one of its outputs."""
        return f"inputs.{self.name}" if self.kind == INPORT else f"{self.name}.{port}"


@dataclass(frozen=True)
class WrittenWire:
    """A wire as it is written: `source` stands at `within` in the value of `key`."""

    target: Box
    input: str
    key: Key
    within: Key
    source: str

    @property
    def id(self) -> str:
        """How the layout and the editor's page know it."""
        return f"{dotted(self.key)}<{dotted(tuple(name for name in self.within if name != 'from'))}"

    @property
    def source_block(self) -> str:
        """The name of a block, or `inputs.NAME`."""
        name, _, port = self.source.partition(".")
        return f"inputs.{port.partition('[')[0]}" if name == "inputs" else name


class ImpliedWire(NamedTuple):
    """A wire that no one has written, as a site or a block makes it. Several into one input form a bus."""

    source: Box
    output: str
    target: Box
    input: str
    signal: str  # as a run names it


def _sources(value: Any, within: Key = ()) -> Iterator[tuple[Key, str]]:
    if isinstance(value, list):
        for number, each in enumerate(value):
            yield from _sources(each, (*within, number))
    elif isinstance(value, dict):
        yield from _sources(value.get("from"), (*within, "from"))
    elif not is_constant(value) and "." in value:
        yield within, value.strip()


def links_of(box: Box) -> Iterator[WrittenWire]:
    """Yields the wires into a box."""
    for port, key in box.inputs().items():
        for within, source in _sources(value_at(box.value, key[len(box.key) :])):
            yield WrittenWire(box, port, key, within, source)


class DrawingExtension:
    """How an application's tables and block types are drawn. Each method adds nothing by default."""

    def completed(self, scenario: Table) -> dict[str, Any]:
        """Returns those of its tables that are to be drawn with more than is written in them."""
        return {}

    def boxes(self, level: "Level") -> Iterable[Box]:
        """Returns the boxes that stand for its tables."""
        return ()

    def outputs(self, level: "Level", box: Box) -> Mapping[str, str]:
        """Returns the outputs of one of its boxes that is no block, each with its signal."""
        return {}

    def wires(self, level: "Level", facts: Facts) -> Iterable[ImpliedWire]:
        """Returns the wires that it makes between its boxes."""
        return ()

    def look(self, box: Box) -> BlockLook | None:
        """Returns the look of one of its boxes, or of a block of one of its types."""
        return None


def completed_values(scenario: Table, extensions: Iterable[DrawingExtension]) -> dict[str, Any]:
    """Returns a file's plain values as they are drawn. Tables at fault stay as they are written."""
    values = scenario.plain()
    for extension in extensions:
        with suppress(InputError):
            values |= extension.completed(scenario)
    return values


class Level:
    """`values` are a file's tables, and `site` is the key of the site within them, if this level is one.

    `prefix` is what the names of its blocks start with in a run."""

    def __init__(
        self, values: dict[str, Any], prefix: str, site: Key, extensions: Sequence[DrawingExtension]
    ) -> None:
        self.values, self.prefix, self.site, self.extensions = values, prefix, site, extensions

    def subsystem(self, box: Box) -> "Level | None":
        """Returns the level inside a subsystem, if that can be opened."""
        return None

    def scoped(self, *key: str) -> Key:
        """Returns the key of something at this level that only the layout knows."""
        return (*self.site, *key)

    @cached_property
    def boxes(self) -> dict[str, Box]:
        """Its boxes by their ids."""
        found = [box for extension in self.extensions for box in extension.boxes(self)]
        kinds = {} if self.site else {"inputs": INPORT, "blocks": BLOCK, "outputs": OUTPORT}
        for holder, kind in kinds.items():
            for name, value in table_at(self.values, (holder,)).items():
                found.append(Box((holder, name), kind, value, "" if kind == BLOCK else kind))
        # What an SSP archive holds inside one FMU is listed only so that it keeps its name.
        return {box.id: box for box in found if box.type or INSIDE not in box.table}

    @cached_property
    def sources(self) -> dict[str, Box]:
        """Its boxes by the names that wires know them by."""
        boxes = (box for box in self.boxes.values() if box.kind not in (OUTPORT, SITE))
        return {f"inputs.{box.name}" if box.kind == INPORT else box.name: box for box in boxes}

    @cached_property
    def links(self) -> dict[str, WrittenWire]:
        """Its written wires by their ids."""
        return {link.id: link for box in self.boxes.values() for link in links_of(box)}
