"""What only loading can tell of a diagram: its blocks' ports and steps, and which wires are delayed.

They are plain data, as the editor finds them in another process."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from cosim.clock import Clock
from cosim.diagram.graph import Diagram, Node
from cosim.diagram.schedule import Schedule
from cosim.fmi.description import Variable
from cosim.scenario.coupling import loops_of, step_of
from cosim.scenario.hierarchy import Scope
from fmus.special_fields import Implied

_MOST_PORTS = 1000


class RealWire(NamedTuple):
    """A wire of the diagram that runs, between ports as a run names them."""

    source: str
    target: str
    is_delayed: bool
    is_in_loop: bool


def stem(port: str) -> str:
    """Returns a port's name without the index of an element, as a vector is drawn as one port."""
    return port.rpartition("[")[0] if port.endswith("]") and "[" in port else port


def _ports(variables: Iterable[Variable]) -> list[dict[str, Any]]:
    ports: dict[str, dict[str, Any]] = {}
    for variable in variables:
        unit = variable.unit.name if variable.unit and variable.unit.name != "1" else ""
        port = {"name": stem(variable.name), "unit": unit, "size": 0, "help": variable.doc[:200]}
        ports.setdefault(stem(variable.name), port | {"optional": variable.optional})["size"] += variable.size
    return list(ports.values())[:_MOST_PORTS]


def ports_of_node(node: Node) -> dict[str, Any]:
    """Returns a block's inputs and its outputs."""
    implied = [port.name for port in node.block.fields(Implied)] if node.block else []
    found: dict[str, Any] = {}
    for side in ("input", "output"):
        variables = node.model.description.with_causality(side)
        found[f"{side}s"] = _ports(each for each in variables if each.name not in implied)
    return found


def block_facts(node: Node, schedule: Schedule | None, clock: Clock | None) -> dict[str, Any]:
    """Returns a block's ports and, once the diagram has a schedule, its step."""
    return ports_of_node(node) | ({"step": step_of(node, schedule, clock)} if schedule and clock else {})


def wiring_facts(diagram: Diagram, schedule: Schedule, scope: Scope) -> dict[str, Any]:
    """Returns the wires, and the signals that the ports of subsystems stand for."""
    loops = {node: cycle for cycle, nodes in loops_of(diagram, schedule).items() for node in nodes}
    wires = []
    for wire in diagram.wires.values():
        is_delayed = wire in schedule.delayed
        in_loop = not is_delayed and loops.get(wire.source.node, "") == loops.get(wire.target.node)
        wires.append((str(wire.source), str(wire.target), is_delayed, in_loop))
    ports = {
        name: [f"{source.block}.{source.port}" for source in sources if source.block]
        for name, sources in scope.ports()
    }
    return {"wires": wires, "ports": ports}


def _holders(block: str) -> Iterator[str]:
    """Yields a block's name, and then that of each subsystem or site around it."""
    while block:
        yield block
        block = block.rpartition("/")[0]


class Facts:
    """Answers from those plain data, of which any may be missing, each time without a search."""

    def __init__(self, found: Mapping[str, Any]) -> None:
        self._aliases: Mapping[str, list[str]] = found.get("ports", {})
        self._steps: dict[str, set[str | None]] = defaultdict(set)
        for name, block in found.get("blocks", {}).items():
            for holder in _holders(name):
                self._steps[holder].add(block.get("step"))
        self._into: dict[str, list[RealWire]] = defaultdict(list)
        self._between: dict[tuple[str, str], list[RealWire]] = defaultdict(list)
        for wire in map(RealWire._make, found.get("wires", ())):
            block = wire.target.partition(".")[0]
            self._into[block].append(wire)
            for reader in (stem(wire.target), *_holders(block)):
                self._between[stem(wire.source), reader].append(wire)

    def step(self, name: str) -> str | None:
        """Returns the step of a block, or that of a subsystem or a site if all its blocks agree."""
        steps = self._steps.get(name, set())
        return next(iter(steps)) if len(steps) == 1 else None

    def signals(self, port: str) -> list[str]:
        """Returns what a run calls a port, which may be one of a subsystem."""
        return self._aliases.get(port) or self._aliases.get(stem(port)) or [port]

    def wires_into(self, block: str) -> list[RealWire]:
        """Returns the wires that end at a block."""
        return self._into.get(block, [])

    def wires_between(self, signal: str, reader: str) -> list[RealWire]:
        """Returns the wires from a signal to an input, to a block, or to any block of a subsystem."""
        return self._between.get((stem(signal), stem(reader)), [])
