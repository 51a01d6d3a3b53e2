"""Which blocks of a diagram go into an FMU, and which signals become its ports."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import networkx as nx

from cosim.diagram.graph import Node, Port, Wire, start_values
from cosim.errors import InputError
from cosim.scenario.selection import matching
from cosim.scenario.setup import Setup
from fmus.errors import choose_from, quoted
from fmus.units import UnitError, conversion

Feed = tuple[Port, float, float]  # a block's input, with the factor and offset on the way to it


@dataclass
class Inlet:
    name: str
    like: Port  # which lends it a unit and a description
    start: float
    is_mean: bool
    feeds: list[Feed] = field(default_factory=list)


@dataclass(frozen=True)
class Outlet:
    name: str
    port: Port
    factor: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Part:
    nodes: list[Node]  # in stepping order
    wires: list[Wire]
    inlets: list[Inlet]
    outlets: list[Outlet]
    main: Node | None  # the one block that was asked for; its variables keep their own names

    def name_of(self, port: Port) -> str:
        return port.element.name if port.node is self.main else str(port)


def ports_of(node: Node, causality: str) -> list[Port]:
    return [Port(node, e) for v in node.model.description.with_causality(causality) for e in v.elements()]


def is_scaled(wire: Wire) -> bool:
    return (wire.factor, wire.offset) != (1, 0)


def named_blocks(setup: Setup, name: str) -> list[Node]:
    """A block, or those of a subsystem."""
    return [node for key, node in setup.diagram.nodes.items() if key == name or key.startswith(f"{name}/")]


class Cutter:
    """`nodes` is None for the whole diagram, whose file may then declare the ports."""

    def __init__(self, setup: Setup, nodes: Sequence[Node] | None, main: Node | None) -> None:
        self._setup, self._main, self._whole = setup, main, nodes is None
        self._nodes = [
            n for group in setup.schedule.groups for n in group.nodes if nodes is None or n in nodes
        ]
        self._wires = {t: wire for t, wire in setup.diagram.wires.items() if t.node in self._nodes}
        self._inlets: list[Inlet] = []
        self._fed: set[Port] = set()

    def part(self, inputs: Sequence[str] = (), outputs: Sequence[str] = ()) -> Part:
        """Each of `inputs` and `outputs` is a signal, a pattern with *, or NAME=signal."""
        self._open_entrances()
        for request in inputs:
            self._open_request(request)
        outlets = [outlet for request in outputs for outlet in self._requested_outlets(request)]
        outlets = (
            list(dict.fromkeys(outlets)) or list(self._declared_outlets()) or list(self._usual_outlets())
        )
        if not outlets:
            raise InputError("`outputs`", "the FMU would have no output; name one, as block.port")
        graph = nx.DiGraph((w.source.node, w.target.node) for w in self._inner_wires())
        ends = {outlet.port.node for outlet in outlets}
        needed = ends.union(*(nx.ancestors(graph, node) for node in ends if node in graph))
        self._nodes = [node for node in self._nodes if node in needed]
        for inlet in self._inlets:
            inlet.feeds = [feed for feed in inlet.feeds if feed[0].node in needed]
        self._open_border()
        return Part(self._nodes, sorted(self._inner_wires(), key=str), self._inlets, outlets, self._main)

    def alone(self) -> Part:
        """The main block with all of its ports, even those that a wire joins."""
        assert self._main is not None
        for port in ports_of(self._main, "input"):
            self._inlet(port.element.name, port, [(port, 1.0, 0.0)])
        return Part(self._nodes, [], self._inlets, list(self._usual_outlets()), self._main)

    def together(self, shown: Sequence[Port], scaled: Sequence[Wire]) -> Part:
        """All the blocks, with an input for each wire from outside, and their outputs among `shown`.

        The inputs do their wires' scaling, and there is an output that does it for each of `scaled`."""
        for port, wire in sorted(self._wires.items(), key=lambda item: str(item[0])):
            if wire.source.node not in self._nodes:
                like = wire.source if is_scaled(wire) else port
                self._inlet(str(port), like, [(port, wire.factor, wire.offset)])
        outlets = [Outlet(str(port), port) for port in dict.fromkeys(shown)]
        outlets += [Outlet(str(wire.target), wire.source, wire.factor, wire.offset) for wire in scaled]
        outlets = [outlet for outlet in outlets if outlet.port.node in self._nodes]
        return Part(self._nodes, sorted(self._inner_wires(), key=str), self._inlets, outlets, None)

    def _inner_wires(self) -> list[Wire]:
        inside = set(self._nodes)
        wires = (wire for target, wire in self._wires.items() if target not in self._fed)
        return [wire for wire in wires if wire.source.node in inside and wire.target.node in inside]

    def _inlet(self, name: str, like: Port, feeds: list[Feed]) -> Inlet:
        port, factor, offset = feeds[0]
        wire, variable = self._wires.get(port), port.variable
        value = float((port.node.settings.get(variable) or start_values(variable))[port.element.position])
        is_mean = wire is not None and self._setup.schedule.is_mean(wire.source)
        self._inlets.append(Inlet(name, like, (value - offset) / (factor or 1), is_mean))
        return self._join(self._inlets[-1], feeds)

    def _join(self, inlet: Inlet, feeds: list[Feed]) -> Inlet:
        inlet.feeds += feeds
        self._fed |= {feed[0] for feed in feeds}
        return inlet

    def _open_entrances(self) -> None:
        inlets: dict[str, Inlet] = {}
        for entrance in self._setup.diagram.entrances if self._whole else ():
            port, inlet, wire = entrance.port, inlets.get(entrance.name), self._wires.get(entrance.port)
            like = inlet.like if inlet else wire.source if wire else port
            factor, offset = 1.0, 0.0
            if like.variable.unit and port.variable.unit and not entrance.is_bare:
                try:
                    factor, offset = conversion(like.variable.unit, port.variable.unit)
                except UnitError as error:
                    problem = f'the input "{entrance.name}" cannot feed both {like} and {port}: {error}'
                    raise InputError(port.node.place, f"{problem}; declare one input for each") from None
            feeds = [(port, factor * entrance.scale, offset * entrance.scale + entrance.offset)]
            inlets[entrance.name] = (
                self._join(inlet, feeds) if inlet else self._inlet(entrance.name, like, feeds)
            )

    def _open_request(self, request: str) -> None:
        """An output is replaced wherever it is wired; a block's input is only that."""
        users: dict[Port, list[Wire]] = {}
        for wire in sorted(self._wires.values(), key=str):
            users.setdefault(wire.source, []).append(wire)
        wired = {name: port for name, port in self._setup.outputs.items() if port in users}
        ports = {str(port): port for node in self._nodes for port in ports_of(node, "input")}
        choices = wired if matching(request.rpartition("=")[2].strip(), wired) else wired | ports
        for name, port in self._matches(request, choices, "`inputs`", "wired output or input"):
            feeds = [(w.target, w.factor, w.offset) for w in users.get(port, ())] or [(port, 1.0, 0.0)]
            feeds = [feed for feed in feeds if feed[0] not in self._fed]
            if not feeds:
                raise InputError("`inputs`", f"{port} already comes from an input of the FMU; leave it out")
            self._inlet(name, port, feeds)

    def _open_border(self) -> None:
        """Every input of the main block is a port, and so is every other signal that comes from outside."""
        inner = {wire.target for wire in self._inner_wires()}
        shared: dict[Port, Inlet] = {}
        for port in ports_of(self._main, "input") if self._main in self._nodes and self._main else ():
            if port not in inner and port not in self._fed:
                inlet = self._inlet(port.element.name, port, [(port, 1.0, 0.0)])
                if (wire := self._wires.get(port)) and (wire.factor, wire.offset) == (1, 0):
                    shared.setdefault(wire.source, inlet)
        for node in self._nodes:
            for port in ports_of(node, "input"):
                if (wire := self._wires.get(port)) and port not in inner and port not in self._fed:
                    feeds, source = [(port, wire.factor, wire.offset)], wire.source
                    known = shared.get(source)
                    shared[source] = (
                        self._join(known, feeds) if known else self._inlet(str(source), source, feeds)
                    )

    def _matches(
        self, request: str, ports: dict[str, Port], place: str, what: str
    ) -> Iterator[tuple[str, Port]]:
        alias, equals, pattern = (text.strip() for text in request.rpartition("="))
        if self._main and f"{self._main.name}.{pattern}" in ports:
            pattern = f"{self._main.name}.{pattern}"
        if equals and not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", alias):
            raise InputError(
                place, f"{quoted(alias)} cannot be a port's name; use ASCII letters, digits and _"
            )
        if not (names := matching(pattern, ports)):
            raise InputError(
                place,
                f"no {what} of the exported blocks matches {quoted(pattern)}; {choose_from(pattern, ports)}",
            )
        for i, name in enumerate(names):
            own = ports[name].element.name if ports[name].node is self._main else name
            yield (alias + f"[{i + 1}]" * (len(names) > 1) if alias else own), ports[name]

    def _requested_outlets(self, request: str) -> list[Outlet]:
        ports = {name: port for name, port in self._setup.outputs.items() if port.node in self._nodes}
        return [Outlet(*match) for match in self._matches(request, ports, "`outputs`", "output")]

    def _declared_outlets(self) -> Iterator[Outlet]:
        table = self._setup.scope.outputs
        for name in table if self._whole else ():
            found: list[Feed] = []
            for source in self._setup.scope.resolve(table.get(name), table.origin_of(name)):
                if source.block is None:
                    raise table.error(
                        name, "an FMU's output must come from a block; add a constant or a gain"
                    )
                ports = self._setup.diagram.nodes[source.block].find(source.port, "output", table.place(name))
                found += [(port, source.scale, source.offset) for port in ports]
            yield from (Outlet(name + f"[{i + 1}]" * (len(found) > 1), *feed) for i, feed in enumerate(found))

    def _usual_outlets(self) -> Iterator[Outlet]:
        """What a run records, less the signals and the blocks that the FMU's inputs stand in for."""
        if self._main:
            yield from (Outlet(port.element.name, port) for port in ports_of(self._main, "output"))
            return
        wires, spare = list(self._setup.diagram.wires.values()), set(self._setup.diagram.nodes.values())
        graph = nx.DiGraph((w.source.node, w.target.node) for w in wires if w.target not in self._fed)
        graph.add_nodes_from(spare)
        replaced = {wire.source for wire in wires if wire.target in self._fed}
        sources = {port.node for port in replaced}
        whole = nx.DiGraph((w.source.node, w.target.node) for w in wires)
        suspects = sources.union(*(nx.ancestors(whole, node) for node in sources))
        kept = spare - suspects
        kept = kept.union(*(nx.ancestors(graph, node) for node in kept)) if kept else spare
        leaving = {wire.source for wire in wires if wire.target.node not in self._nodes}
        for name, port in self._setup.outputs.items():
            wanted = (
                name in self._setup.recorded if self._whole else not port.variable.quiet or port in leaving
            )
            if wanted and port.node in kept and port.node in self._nodes and port not in replaced:
                yield Outlet(name, port)
