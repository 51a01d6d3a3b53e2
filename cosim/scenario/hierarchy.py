"""Flattens subsystems. A block `rotor` in the subsystem `motor` becomes `motor/rotor`."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

from cosim.diagram.values import is_constant
from cosim.errors import InputError
from cosim.scenario import provenance
from cosim.scenario.catalog import Catalog
from cosim.scenario.context import Context
from cosim.scenario.files import included_file, merge, nest, read_scenario
from cosim.scenario.limits import MOST_BLOCKS
from cosim.scenario.merged import gather
from cosim.scenario.parameters import PARAMETERS, checked_changes
from cosim.scenario.simulation_keys import SubsystemKeys, WireKeys
from cosim.scenario.table import Origin, Table
from cosim.scenario.wiring import Source
from fmus.errors import choose_from, quoted

_LONGEST_CHAIN = 100  # of ports of subsystems that a wire passes


@dataclass(frozen=True)
class Leaf:
    """A block that is no subsystem, with its flattened name and the file that it is written in."""

    name: str
    table: Table
    scope: "Scope"


@dataclass(frozen=True)
class Enclosure:
    """Where a subsystem stands: in which file, under which table, and with which prefix of names.

    `written` is its own `file` with its parameters, and `expanded` the same as plain blocks."""

    scope: "Scope"
    table: Table
    prefix: str
    file: Path
    written: Table
    expanded: Table


class Scope:
    """The blocks of one file. `expand` turns a file's shorthand tables into blocks.

    `parents` are the files that lead to it, and `outer` is where it is used, if it is a subsystem."""

    def __init__(
        self,
        scenario: Table,
        catalog: Catalog,
        context: Context,
        expand: Callable[[Table], Table],
        parents: tuple[Path, ...] = (),
        outer: Enclosure | None = None,
    ) -> None:
        self._catalog, self._outer, self._exporting = catalog, outer, context.exporting
        self.file = parents[-1] if parents else None
        self.prefix = outer.prefix if outer else ""
        self.numbering: Iterator[int] = outer.scope.numbering if outer else count(1)  # of all files' blocks
        self._inputs, self.outputs = scenario.table("inputs"), scenario.table("outputs")
        self._members: dict[str, Leaf | Scope] = {}
        blocks, self._inside = gather(scenario.table("blocks"))
        for name in sorted(blocks):
            table = self._admitted(blocks, name)
            if table.get("type", None) != "subsystem":
                self._members[name] = Leaf(self.prefix + name, table, self)
                continue
            table = table.allow(["type", "inputs", "step", *SubsystemKeys.declared], context.warnings)
            path = included_file(table, "path", parents)
            prefix = context.subsystem = f"{self.prefix}{name}/"
            written = _with_parameters(read_scenario(path, context, parents), table.table("parameters"))
            inner = expand(written)
            enclosure = Enclosure(self, table, prefix, path.resolve(), written, inner)
            self._members[name] = Scope(
                inner, catalog, context, expand, (*parents, path.resolve()), enclosure
            )
        if outer:
            offered = outer.table.table("inputs")
            for name in {*offered} - {*offered.allow(self._inputs)}:
                provenance.ignore((self.prefix[:-1], name))

    def _admitted(self, blocks: Table, name: str) -> Table:
        """A block's table, with the step of its subsystem. Refuses a bad name, or a block too many."""
        if not re.fullmatch(r"[^\W\d][\w/-]{0,199}", name) or name == "inputs":
            advice = 'use letters, digits, _ and -, start with a letter, and avoid "inputs"'
            raise blocks.error(name, f"{quoted(name)} cannot be a block's name; {advice}")
        if next(self.numbering) > MOST_BLOCKS:
            raise blocks.error(name, f"the diagram has more than the limit of {MOST_BLOCKS:,} blocks")
        table = blocks.table(name)
        if self._outer and "step" not in table:
            return table.updated(self._outer.table.only(["step"]))
        return table

    def leaves(self) -> Iterator[Leaf]:
        """The blocks of this file and of its subsystems."""
        return (leaf for leaf in self.tables() if not self._only_reads(leaf))

    def tables(self) -> Iterator[Leaf]:
        """The blocks, and the tables among them that only name signals for an application to read."""
        for member in self._members.values():
            if isinstance(member, Scope):
                yield from member.tables()
            else:
                yield member

    def _only_reads(self, leaf: Leaf) -> bool:
        name = leaf.table.get("type", None)
        return isinstance(name, str) and name in self._catalog and self._catalog[name].only_reads

    def name_of(self, table: Table, key: str) -> str:
        """The flattened name of the block or subsystem that a key in this file names."""
        return self.prefix + table.choice(key, self._members)

    def _subsystems(self) -> Iterator["Scope"]:
        return (member for member in self._members.values() if isinstance(member, Scope))

    def enclosures(self) -> Iterator[Enclosure]:
        """Where each subsystem within this file stands, at any depth."""
        if self._outer:
            yield self._outer
        for subsystem in self._subsystems():
            yield from subsystem.enclosures()

    def named_outputs(self) -> Iterator[tuple[str, list[Source], str]]:
        """The outputs of subsystems, as `motor.speed`, each with its sources and place."""
        if self._outer:
            for name in self.outputs:
                yield f"{self.prefix[:-1]}.{name}", *self.output(name)
        for subsystem in self._subsystems():
            yield from subsystem.named_outputs()

    def ports(self) -> Iterator[tuple[str, list[Source]]]:
        """What the inputs and outputs of all files stand for, as `motor/inputs.load` and `motor.speed`."""
        for name in self._inputs:
            with suppress(InputError):
                yield f"{self.prefix}inputs.{name}", self._input(name, 0, enumerated=False)
        if self._outer:
            for name in self.outputs:
                with suppress(InputError):
                    yield f"{self.prefix[:-1]}.{name}", self.output(name)[0]
        for subsystem in self._subsystems():
            yield from subsystem.ports()

    def output(self, name: str) -> tuple[list[Source], str]:
        """The sources and the place of an entry of this file's [outputs]."""
        origin = self.outputs.origin_of(name)
        return self.resolve(self.outputs.get(name), origin), str(origin)

    def resolve(self, given: Any, origin: Origin, depth: int = 0, enumerated: bool = False) -> list[Source]:
        """What `given` stands for in this file, through the ports of any subsystems.

        On the way to an input that is `enumerated`, a bare word names one of its items."""
        if depth > _LONGEST_CHAIN:
            raise InputError(origin, "these subsystem ports are wired to one another in a circle")
        if isinstance(given, list):
            return [source for item in given for source in self.resolve(item, origin, depth, enumerated)]
        if isinstance(given, Table):
            return self._resolve_wire(WireKeys.checked(given), origin, depth, enumerated)
        if is_constant(given) or (enumerated and "." not in given):
            return [Source(None, given)]
        name, _, port = given.strip().partition(".")
        if name in self._inside:
            name, stem = self._inside[name]
            port = f"{stem}.{port}"
        if name not in self._members and name != "inputs":
            raise InputError(origin, f'there is no block "{name}"; {choose_from(name, self._members)}')
        member = self._members.get(name)
        if isinstance(member, Leaf):
            return [Source(member.name, port)]
        return self._through_port(name, member, port, origin, depth, enumerated)

    def _through_port(
        self, name: str, subsystem: "Scope | None", port: str, origin: Origin, depth: int, enumerated: bool
    ) -> list[Source]:
        """What an output of a subsystem stands for or, without one, an input of this file."""
        ports = subsystem.outputs if subsystem else self._inputs
        stem, bracket, index = (port, "", "") if port in ports else port.partition("[")
        if stem not in ports:
            kind = f'"{name}" has no output' if subsystem else "this file declares no input"
            raise InputError(origin, f'{kind} "{stem}"; {choose_from(stem, ports)}')
        if subsystem:
            sources = subsystem.resolve(ports.get(stem), origin, depth + 1, enumerated)
        else:
            sources = self._input(stem, depth, enumerated)
            if len(sources) == 1:
                passage = f"{self.prefix[:-1] or 'inputs'}.{port}"
                sources = [replace(sources[0], passages=(*sources[0].passages, (passage, 1.0)))]
        if not bracket:
            return sources
        if len(sources) == 1 and sources[0].block:
            return [replace(sources[0], port=f"{sources[0].port}[{index}")]
        number = index[:-1]
        if not (number.isdecimal() and 1 <= int(number) <= len(sources)):
            raise InputError(origin, f'"{name}.{stem}" has no element [{index}')
        return [sources[int(number) - 1]]

    def _input(self, name: str, depth: int, enumerated: bool) -> list[Source]:
        """What an entry of this file's [inputs] stands for: its wire from outside, or else its default."""
        if self._outer:
            wired = self._outer.table.table("inputs")
            if name in wired:
                return self._outer.scope.resolve(
                    wired.get(name), wired.origin_of(name), depth + 1, enumerated
                )
        default, origin = self._inputs.get(name), self._inputs.origin_of(name)
        if not self._outer and self._exporting:  # the host gives it
            if default in ("start", "required"):
                return [Source(None, None, entrance=name)]
            found = self.resolve(default, origin, depth + 1, enumerated)
            if len(found) == 1:
                return [replace(found[0], entrance=name)]
            return [replace(source, entrance=f"{name}[{number}]") for number, source in enumerate(found, 1)]
        if default == "start":  # the inputs that it feeds keep their start values
            return []
        if default == "required":
            place = self._outer.table.origin if self._outer else origin
            raise InputError(
                place, f'the input "{name}" is not wired; add inputs = {{ {name} = "block.port" }}'
            )
        return self.resolve(default, origin, depth + 1, enumerated)

    def _resolve_wire(self, wire: WireKeys, origin: Origin, depth: int, enumerated: bool) -> list[Source]:
        scale, offset = wire.scale, wire.offset
        return [
            replace(
                source,
                scale=source.scale * scale,
                offset=source.offset * scale + offset,
                delayed=wire.delayed or source.delayed,
                convert=wire.convert and source.convert,
                passages=tuple((name, factor * scale) for name, factor in source.passages),
            )
            for source in self.resolve(wire.from_, origin, depth + 1, enumerated)
        ]


def _with_parameters(scenario: Table, given: Table) -> Table:
    """Sets a subsystem's parameters, the keys of its blocks as `block.name`, and those of any other table."""
    blocks, declared, given = scenario.table("blocks"), scenario.table(PARAMETERS), given.flattened()
    changed = scenario
    for key in given:
        block, _, name = key.removeprefix(f"{PARAMETERS}.").partition(".")
        origin = replace(given.origin_of(key), key=given.origin.key, formula=None)
        values = Table({}, origin).with_entry(name or block, given.get(key), given.origin_of(key))
        if block in declared and not name:
            over = Table({PARAMETERS: values}, origin)
        elif block not in blocks and block in scenario and block != PARAMETERS:
            over = nest({key: given.get(key)}, origin)
        elif block in blocks and name:
            over = Table({"blocks": {block: {PARAMETERS: values}}}, origin)
        elif declared and not name:
            raise given.error(key, f"the subsystem has no such parameter; {choose_from(block, declared)}")
        else:
            raise given.error(key, f'write "block.parameter"; {choose_from(block, blocks)}')
        changed = merge(changed, over, replacing=False)
    return checked_changes(scenario, changed)
