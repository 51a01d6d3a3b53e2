"""Which blocks of a diagram share a component of an SSP archive.

Most other masters delay every wire between components by a step, so blocks stay together wherever they can.
OMSimulator also ignores the factor and offset of a connection, so such a component applies them itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from cosim.diagram.graph import Node, Port, Wire
from cosim.exporting.interface import identifier
from cosim.exporting.part import Cutter, Part, is_scaled
from cosim.fmi.model import FileModel
from cosim.scenario.setup import Setup


@dataclass(frozen=True)
class SspComponent:
    name: str
    nodes: list[Node]
    part: Part | None  # None for another tool's FMU

    @property
    def alone(self) -> Node | None:
        return None if self.nodes[1:] else self.nodes[0]


def components_of(name: str, setup: Setup, split: bool) -> list[SspComponent]:
    """In stepping order. Every tool takes their names, which differ even as file names on Windows."""
    nodes = [node for group in setup.schedule.groups for node in group.nodes]
    apart = set(nodes if split or setup.options.tolerance is not None else _apart(setup))
    while True:
        homes = _layers(setup, apart)
        ends = (end.node for wire in _crossing(setup, homes) for end in (wire.source, wire.target))
        if not (sampled := {node for node in ends if node.step} - apart):  # the master has to time these
            break
        apart |= sampled
    groups: dict[Node | int, list[Node]] = {}
    for node in nodes:
        groups.setdefault(homes[node], []).append(node)
    crossing = _crossing(setup, homes)
    ports = [*setup.recorded.values(), *(wire.source for wire in crossing)]
    scaled = [wire for wire in crossing if is_scaled(wire) and not groups[homes[wire.target.node]][1:]]
    components, taken = [], set[str]()
    for members in groups.values():
        own = identifier(name if members[1:] else members[0].name)
        while own.lower() in taken or (members[1:] and own in setup.diagram.nodes):
            own += "_"
        taken.add(own.lower())
        components.append(SspComponent(own, members, _part(setup, members, ports, scaled)))
    return components


def _apart(setup: Setup) -> Iterator[Node]:
    """Other tools' FMUs, what is in a loop with one, and blocks of which more than outputs is recorded."""
    for group in setup.schedule.groups:
        yield from group.nodes if any(isinstance(node.model, FileModel) for node in group.nodes) else ()
    yield from (port.node for port in setup.recorded.values() if port.variable.causality != "output")


def _layers(setup: Setup, apart: set[Node]) -> dict[Node, Node | int]:
    """Blocks are together if their signals still have as many separate components to pass."""
    users: dict[Node, list[Node]] = {}
    for wire in setup.diagram.wires.values():
        if wire not in setup.schedule.delayed:
            users.setdefault(wire.source.node, []).append(wire.target.node)
    depths: dict[Node, int] = {}
    for group in reversed(setup.schedule.groups):
        later = (user for node in group.nodes for user in users.get(node, ()) if user in depths)
        depths |= dict.fromkeys(
            group.nodes, max((depths[user] + (user in apart) for user in later), default=0)
        )
    return {node: node if node in apart else depth for node, depth in depths.items()}


def _crossing(setup: Setup, homes: dict[Node, Node | int]) -> list[Wire]:
    wires = sorted(setup.diagram.wires.values(), key=str)
    return [wire for wire in wires if homes[wire.source.node] != homes[wire.target.node]]


def _part(setup: Setup, members: list[Node], shown: list[Port], scaled: list[Wire]) -> Part | None:
    if members[1:]:
        return Cutter(setup, members, None).together(shown, scaled)
    return None if isinstance(members[0].model, FileModel) else Cutter(setup, members, members[0]).alone()
