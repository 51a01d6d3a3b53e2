"""One level of a scenario: a file, or a site in it, as the boxes and wires that are written there."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from cosim.diagram.values import is_constant
from cosim.editor.documents import Documents
from cosim.editor.toml_spans import Key
from cosim.editor.toml_text import TomlText
from cosim.editor.values import dotted, flattened, table_at, value_at
from cosim.energy.devices.catalog import DEVICE_TYPES, STANDARD
from cosim.energy.devices.description import STORE
from cosim.energy.site.tables import HOME, PARTS, sites_in
from cosim.errors import InputError
from cosim.scenario import provenance
from cosim.scenario.context import Context
from cosim.scenario.files import resolve
from cosim.scenario.table import Origin, Table
from cosim.simulation.loading import workspace

BLOCK, DEVICE, PART, SITE, INPORT, OUTPORT = "block", "device", "part", "site", "input", "output"
OUTPORT_INPUT, INPORT_OUTPUT = "u", "y"


@dataclass(frozen=True, eq=False)
class Box:
    key: Key
    kind: str
    value: Any  # a table, unless it is a port of the file
    default_type: str = ""

    @cached_property
    def id(self) -> str:
        return dotted(self.key)

    @property
    def name(self) -> str:
        return str(self.key[-1])

    @property
    def table(self) -> dict[str, Any]:
        return table_at(self.value, ()) if self.kind not in (INPORT, OUTPORT) else {}

    @property
    def type(self) -> str:
        given = str(self.table.get("type", self.default_type))
        return given.lower() if given.isidentifier() else given

    def inputs(self) -> dict[str, Key]:
        """The key of what each input is given."""
        if self.kind == OUTPORT:
            return {OUTPORT_INPUT: self.key}
        given = flattened(table_at(self.table, ("inputs",)), "from")
        return {port: (*self.key, "inputs", *key) for port, key in given.items()}

    def input_key(self, port: str) -> Key:
        return self.inputs().get(port, (*self.key, "inputs", port))

    def output(self, port: str) -> str:
        """How a wire names it."""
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
        return f"{dotted(self.key)}<{dotted(tuple(name for name in self.within if name != 'from'))}"

    @property
    def source_block(self) -> str:
        """The name of a block, or `inputs.NAME`."""
        name, _, port = self.source.partition(".")
        return f"inputs.{port.partition('[')[0]}" if name == "inputs" else name


def _sources(value: Any, within: Key = ()) -> Iterator[tuple[Key, str]]:
    if isinstance(value, list):
        for number, each in enumerate(value):
            yield from _sources(each, (*within, number))
    elif isinstance(value, dict):
        yield from _sources(value.get("from"), (*within, "from"))
    elif not is_constant(value) and "." in value:
        yield within, value.strip()


def links_of(box: Box) -> Iterator[WrittenWire]:
    for port, key in box.inputs().items():
        for within, source in _sources(value_at(box.value, key[len(box.key) :])):
            yield WrittenWire(box, port, key, within, source)


def merged(own: dict[str, Any], file: Path) -> tuple[Table, dict[str, Any], list[Path]]:
    """With what it extends and what its sites are like, as far as those can be read; and the files read."""
    table = Table(own, Origin(str(file), file.parent))
    files: dict[Path, str] = {}
    with provenance.recording(files), suppress(InputError):
        if "extends" in own:
            with workspace() as scratch:
                table = resolve(table, Context(scratch), (file,))
    values = table.plain()
    with suppress(InputError):
        for name, site in sites_in(table).items():
            if name in table.table("sites"):
                values["sites"][name] |= site.plain()
                values["sites"][name] = {k: v for k, v in values["sites"][name].items() if v is not False}
    return table, values, list(files)


class View:
    """`prefix` is what the names of its blocks start with in a run. In a subsystem, `outer` is the level
    around it and its box there."""

    def __init__(
        self,
        documents: Documents,
        file: Path,
        prefix: str = "",
        site: Key = (),
        outer: "tuple[View, Box] | None" = None,
    ) -> None:
        self.documents, self.file, self.prefix, self.site, self.outer = documents, file, prefix, site, outer
        self.overridden_keys: set[Key] = set()
        self.text = ""
        self.fault: InputError | None = None
        try:
            self.text = documents.text(file) or ""
            self.own = TomlText(self.text, file.name)
            self._table, self.values, self.bases = merged(self.own.values, file)
        except InputError as error:
            self.fault, self.own = error, TomlText("")
            self._table, self.values, self.bases = merged({}, file)
        self.home: Key = site or ((HOME,) if isinstance(self.values.get(HOME), dict) else ())

    def follow(self, trail: Sequence[str]) -> list["View"]:
        """This view, and those that opening these boxes in turn leads to, as far as they exist."""
        box = self.boxes.get(trail[0]) if trail else None
        if box is None:
            return [self]
        prefix = f"{self.prefix}{box.name}/"
        if box.kind == SITE:
            return [self, View(self.documents, self.file, prefix, box.key, self.outer)]
        if file := self.file_of(box):
            return [self, *View(self.documents, file, prefix, outer=(self, box)).follow(trail[1:])]
        return [self]

    def overridden(self, values: dict[str, Any], keys: set[Key]) -> "View":
        """The same level with other values, which differ from the file's at these keys."""
        view = View(self.documents, self.file, self.prefix, self.site, self.outer)
        view.values, view.overridden_keys = values, keys
        return view

    def file_of(self, box: Box) -> Path | None:
        """That of a subsystem, if it can be edited."""
        if box.type != "subsystem":
            return None
        with suppress(InputError):
            table = self._table
            for name in box.key:
                table = table.table(str(name))
            return path.resolve() if (path := table.path("path")).suffix.lower() == ".toml" else None
        return None

    def scoped(self, *key: str) -> Key:
        """For what only the layout knows."""
        return (*self.site, *key)

    @cached_property
    def boxes(self) -> dict[str, Box]:
        kinds = {} if self.site else {"inputs": INPORT, "blocks": BLOCK, "sites": SITE, "outputs": OUTPORT}
        found = [*self._of_site()] if self.home else []
        for holder, kind in kinds.items():
            given = table_at(self.values, (holder,))
            found += (
                Box((holder, name), kind, value, kind * (kind != BLOCK)) for name, value in given.items()
            )
        return {box.id: box for box in found}

    def _of_site(self) -> Iterator[Box]:
        site = table_at(self.values, self.home)
        devices = [Box((*self.home, name), DEVICE, site[name], name) for name in STANDARD if name in site]
        listed = table_at(site, ("devices",))
        devices += (Box((*self.home, "devices", name), DEVICE, value) for name, value in listed.items())
        has_store = any(d.type in DEVICE_TYPES and DEVICE_TYPES[d.type].role == STORE for d in devices)
        defaults = {"controller": "self_consumption" if has_store else "none", "forecast": "profile"}
        yield from devices
        for name in PARTS:
            if name not in STANDARD and (
                name in site or name == "grid" or (name == "controller" and has_store)
            ):
                yield Box((*self.home, name), PART, site.get(name, {}), defaults.get(name, name))

    @cached_property
    def sources(self) -> dict[str, Box]:
        """The boxes by the name that wires know them by."""
        boxes = (box for box in self.boxes.values() if box.kind not in (OUTPORT, SITE))
        return {f"inputs.{box.name}" if box.kind == INPORT else box.name: box for box in boxes}

    @cached_property
    def links(self) -> dict[str, WrittenWire]:
        return {link.id: link for box in self.boxes.values() for link in links_of(box)}

    def box(self, name: str) -> Box:
        if name not in self.boxes:
            raise InputError("", f'"{name}" is no longer in the diagram')
        return self.boxes[name]

    def is_inherited(self, key: Key) -> bool:
        return value_at(self.own.values, key) is None and value_at(self.values, key) is not None
