"""Flattens subsystems. A block `rotor` in the subsystem `motor` becomes `motor/rotor`."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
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
from cosim.scenario.table import Origin, Table
from cosim.scenario.wiring import Source
from fmus.errors import choose_from, quoted

SUBSYSTEM_KEYS = {
    "path": "a scenario file with [inputs] and [outputs] tables, or an SSP file",
    "parameters": 'values for its blocks, as { "rotor.gain" = 2 }',
}
_WIRE_KEYS = ("from", "scale", "offset", "delayed", "convert")


@dataclass(frozen=True)
class Leaf:
    name: str
    table: Table
    scope: "Scope"


class Scope:
    """The blocks of one file. `expand` turns a file's shorthand tables into blocks."""

    def __init__(
        self,
        scenario: Table,
        catalog: Catalog,
        context: Context,
        expand: Callable[[Table], Table],
        parents: tuple[Path, ...] = (),
        outer: "tuple[Scope, Table, str] | None" = None,
    ) -> None:
        scenario = scenario.allow(("simulation", "blocks", "inputs", "outputs"))
        self._catalog = catalog
        self._outer, self.prefix = outer, outer[2] if outer else ""
        self._root: Scope = outer[0]._root if outer else self
        self._count, self._exporting = 0, context.exporting
        self._inputs, self.outputs = scenario.table("inputs"), scenario.table("outputs")
        self._members: dict[str, Leaf | Scope] = {}
        blocks, self._inside = gather(scenario.table("blocks"))
        for name in sorted(blocks):
            if not re.fullmatch(r"[^\W\d][\w/-]{0,199}", name) or name == "inputs":
                advice = 'use letters, digits, _ and -, start with a letter, and avoid "inputs"'
                raise blocks.error(name, f"{quoted(name)} cannot be a block's name; {advice}")
            self._root._count += 1
            if self._root._count > MOST_BLOCKS:
                raise blocks.error(name, f"the diagram has more than the limit of {MOST_BLOCKS:,} blocks")
            table = blocks.table(name)
            if outer and "step" in outer[1] and "step" not in table:
                table = table.updated(outer[1].only(["step"]))
            if table.get("type", None) != "subsystem":
                self._members[name] = Leaf(self.prefix + name, table, self)
                continue
            table = table.allow(["type", "inputs", "step", *SUBSYSTEM_KEYS], context.warnings)
            path = included_file(table, "path", parents)
            inner = expand(_with_parameters(read_scenario(path, context, parents), table.table("parameters")))
            link = (self, table, f"{self.prefix}{name}/")
            self._members[name] = Scope(inner, catalog, context, expand, (*parents, path.resolve()), link)
        if outer:
            offered = outer[1].table("inputs")
            for name in {*offered} - {*offered.allow(self._inputs)}:
                provenance.ignore((self.prefix[:-1], name))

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

    def named_outputs(self) -> Iterator[tuple[str, list[Source], str]]:
        """The outputs of subsystems, as `motor.speed`, each with its sources and place."""
        for name in self.outputs if self._outer else ():
            yield f"{self.prefix[:-1]}.{name}", *self.output(name)
        for member in self._members.values():
            if isinstance(member, Scope):
                yield from member.named_outputs()

    def ports(self) -> Iterator[tuple[str, list[Source]]]:
        """What the inputs and outputs of all files stand for, as `motor/inputs.load` and `motor.speed`."""
        for name in self._inputs:
            with suppress(InputError):
                yield f"{self.prefix}inputs.{name}", self._input(name, 0, False)
        for name in self.outputs if self._outer else ():
            with suppress(InputError):
                yield f"{self.prefix[:-1]}.{name}", self.output(name)[0]
        for member in self._members.values():
            if isinstance(member, Scope):
                yield from member.ports()

    def output(self, name: str) -> tuple[list[Source], str]:
        """The sources and the place of an entry of this file's [outputs]."""
        origin = self.outputs.origin_of(name)
        return self.resolve(self.outputs.get(name), origin), str(origin)

    def resolve(self, given: Any, origin: Origin, depth: int = 0, enumerated: bool = False) -> list[Source]:
        """What `given` stands for in this file, through the ports of any subsystems. On the way to an
        input that is `enumerated`, a bare word names one of its items."""
        if depth > 100:
            raise InputError(origin, "these subsystem ports are wired to one another in a circle")
        if isinstance(given, list):
            return [source for item in given for source in self.resolve(item, origin, depth, enumerated)]
        if isinstance(given, Table):
            return self._resolve_wire(given.allow(_WIRE_KEYS), origin, depth, enumerated)
        if is_constant(given) or (enumerated and "." not in given):
            return [Source(None, given)]
        name, dot, port = given.strip().partition(".")
        if name in self._inside:
            name, port = self._inside[name][0], f"{self._inside[name][1]}.{port}"
        if name not in self._members and name != "inputs":
            raise InputError(origin, f'there is no block "{name}"; {choose_from(name, self._members)}')
        member = self._members.get(name)
        if isinstance(member, Leaf):
            return [Source(member.name, port)]
        ports = self._inputs if member is None else member.outputs
        stem, bracket, index = (port, "", "") if port in ports else port.partition("[")
        if stem not in ports:
            kind = "this file declares no input" if member is None else f'"{name}" has no output'
            raise InputError(origin, f'{kind} "{stem}"; {choose_from(stem, ports)}')
        sources = (
            self._input(stem, depth, enumerated)
            if member is None
            else member.resolve(ports.get(stem), origin, depth + 1, enumerated)
        )
        if member is None and len(sources) == 1:
            passage = f"{self.prefix[:-1] or 'inputs'}.{port}"
            sources = [replace(sources[0], passages=(*sources[0].passages, (passage, 1.0)))]
        if bracket and len(sources) == 1 and sources[0].block:
            return [replace(sources[0], port=f"{sources[0].port}[{index}")]
        if bracket and not (index[:-1].isdecimal() and 1 <= int(index[:-1]) <= len(sources)):
            raise InputError(origin, f'"{name}{dot}{stem}" has no element [{index}')
        return [sources[int(index[:-1]) - 1]] if bracket else sources

    def _input(self, name: str, depth: int, enumerated: bool) -> list[Source]:
        if self._outer and name in (wired := self._outer[1].table("inputs")):
            return self._outer[0].resolve(wired.get(name), wired.origin_of(name), depth + 1, enumerated)
        default = self._inputs.get(name)
        if not self._outer and self._exporting:
            is_open = default in ("start", "required")
            found = (
                [Source(None, None)]
                if is_open
                else self.resolve(default, self._inputs.origin_of(name), depth + 1, enumerated)
            )
            return [
                replace(s, entrance=f"{name}[{i + 1}]" if found[1:] else name) for i, s in enumerate(found)
            ]
        if default == "start":  # the inputs that it feeds keep their start values
            return []
        if default == "required":
            place = self._outer[1].origin if self._outer else self._inputs.place(name)
            raise InputError(
                place, f'the input "{name}" is not wired; add inputs = {{ {name} = "block.port" }}'
            )
        return self.resolve(default, self._inputs.origin_of(name), depth + 1, enumerated)

    def _resolve_wire(self, wire: Table, origin: Origin, depth: int, enumerated: bool) -> list[Source]:
        scale, offset = wire.number("scale", "1", 1.0), wire.number("offset", "1", 0.0)
        return [
            replace(
                source,
                scale=source.scale * scale,
                offset=source.offset * scale + offset,
                delayed=wire.flag("delayed", False) or source.delayed,
                convert=wire.flag("convert", True) and source.convert,
                passages=tuple((name, factor * scale) for name, factor in source.passages),
            )
            for source in self.resolve(wire.get("from"), origin, depth + 1, enumerated)
        ]


def _with_parameters(scenario: Table, parameters: Table) -> Table:
    """Sets `block.name`, or any `home.` key, inside a subsystem."""
    blocks, parameters = scenario.table("blocks"), parameters.flattened()
    for key in parameters:
        block, _, name = key.partition(".")
        origin = replace(parameters.origin_of(key), key=parameters.origin.key)
        if block not in blocks and block in scenario:
            over = nest({key: parameters.get(key)}, origin)
        elif block not in blocks or not name:
            raise parameters.error(key, f'write "block.parameter"; {choose_from(block, blocks)}')
        else:
            values = Table({}, origin).with_entry(name, parameters.get(key), parameters.origin_of(key))
            over = Table({"blocks": {block: {"parameters": values}}}, origin)
        scenario = merge(scenario, over, replacing=False)
    return scenario
