"""Which blocks of a diagram share a component of an SSP archive.

Most other masters delay every wire between components by a step, so blocks stay together wherever they can.
OMSimulator also ignores the factor and offset of a connection, so such a component applies them itself.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cosim.diagram.graph import Node, Port, Wire
from cosim.exporting.cutting import Cutter
from cosim.exporting.names import identifier
from cosim.exporting.part import Part, is_scaled
from cosim.fmi.description import CO_SIMULATION
from cosim.fmi.model import FileModel
from cosim.scenario.setup import Setup

# Where a block goes: itself stands for a component of its own, and a number for one that blocks share.
_Places = dict[Node, Node | int]


@dataclass(frozen=True)
class SspComponent:
    """One FMU of an archive."""

    name: str
    nodes: list[Node]
    part: Part | None  # None for another tool's FMU

    @property
    def alone(self) -> Node | None:
        """Its block, if it has only one."""
        return self.nodes[0] if len(self.nodes) == 1 else None


Owners = Mapping[Node, SspComponent]


def components_of(name: str, setup: Setup, split: bool) -> list[SspComponent]:
    """The components in stepping order. Every tool takes their names, which differ even on Windows."""
    nodes = [node for group in setup.schedule.groups for node in group.nodes]
    is_all_apart = split or setup.options.tolerance is not None
    places = _places(setup, set(nodes) if is_all_apart else _kept_apart(setup))
    members: dict[Node | int, list[Node]] = {}
    for node in nodes:
        members.setdefault(places[node], []).append(node)
    crossing = _crossing(setup, places)
    shown = [*setup.recorded.values(), *(wire.source for wire in crossing)]
    # A single block cannot scale what it gets, so a component of several does that for it.
    scaled = [wire for wire in crossing if is_scaled(wire) and len(members[places[wire.target.node]]) == 1]
    components = []
    taken: set[str] = set()
    for own in members.values():
        is_shared = len(own) > 1
        own_name = identifier(name if is_shared else own[0].name)
        while own_name.lower() in taken or (is_shared and own_name in setup.diagram.nodes):
            own_name += "_"
        taken.add(own_name.lower())
        components.append(SspComponent(own_name, own, _part(setup, own, shown, scaled)))
    return components


def owners_of(components: Sequence[SspComponent]) -> Owners:
    """The component of each block."""
    return {node: component for component in components for node in component.nodes}


def connections_of(setup: Setup, owners: Owners) -> list[Wire]:
    """The wires that the archive's master serves: all but those within a component of several blocks."""

    def is_connection(wire: Wire) -> bool:
        owner = owners[wire.source.node]
        return owner is not owners[wire.target.node] or owner.alone is not None

    return sorted(filter(is_connection, setup.diagram.wires.values()), key=str)


def joins_single_blocks(wire: Wire, owners: Owners) -> bool:
    """Whether a connection has a component of one block at both ends, so that the master must scale it."""
    return bool(owners[wire.source.node].alone and owners[wire.target.node].alone)


def other_masters(setup: Setup, components: list[SspComponent]) -> list[str]:
    """Warnings of what other tools will do differently with these components."""
    owners = owners_of(components)
    wires = connections_of(setup, owners)
    undelayed = [wire for wire in wires if wire not in setup.schedule.delayed]
    scaled = [wire for wire in wires if is_scaled(wire) and joins_single_blocks(wire, owners)]
    model_exchange = [
        node.name
        for node in owners
        if isinstance(node.model, FileModel) and node.model.interface_name != CO_SIMULATION
    ]
    warnings = []
    if undelayed:
        warnings.append(
            "OMSimulator and most other masters delay each wire between components by a step "
            f"({_first_of(undelayed)}), which cosim does not; their results come close to cosim's only at a "
            "short simulation.step"
        )
    if scaled:
        warnings.append(
            "OMSimulator ignores the scaling and the conversion of units on a wire between two single blocks "
            f"({_first_of(scaled)}), so it will give wrong results"
        )
    if model_exchange:
        warnings.append(
            "OMSimulator will use co-simulation, if there is any, where cosim uses Model Exchange "
            f"({_first_of(model_exchange)})"
        )
    return warnings


def _first_of(items: Sequence[Wire | str]) -> str:
    first = min(map(str, items))
    return f"{first} and {len(items) - 1} more" if len(items) > 1 else first


def _kept_apart(setup: Setup) -> set[Node]:
    """Other tools' FMUs, what is in a loop with one, and blocks of which more than outputs is recorded."""
    apart = {port.node for port in setup.recorded.values() if port.variable.causality != "output"}
    for group in setup.schedule.groups:
        if any(isinstance(node.model, FileModel) for node in group.nodes):
            apart.update(group.nodes)
    return apart


def _places(setup: Setup, apart: set[Node]) -> _Places:
    """Where each block goes. One with its own step and a connection is apart too, as the master times it."""
    while True:
        places = _layers(setup, apart)
        ends = (end.node for wire in _crossing(setup, places) for end in (wire.source, wire.target))
        sampled = {node for node in ends if node.step}
        if sampled <= apart:
            return places
        apart = apart | sampled


def _layers(setup: Setup, apart: set[Node]) -> _Places:
    """Puts blocks together if their signals still have as many separate components to pass."""
    takers: dict[Node, list[Node]] = {}
    for wire in setup.diagram.wires.values():
        if wire not in setup.schedule.delayed:
            takers.setdefault(wire.source.node, []).append(wire.target.node)
    depths: dict[Node, int] = {}
    for group in reversed(setup.schedule.groups):
        later = [taker for node in group.nodes for taker in takers.get(node, ()) if taker in depths]
        depth = max((depths[taker] + 1 if taker in apart else depths[taker] for taker in later), default=0)
        depths |= dict.fromkeys(group.nodes, depth)
    return {node: node if node in apart else depth for node, depth in depths.items()}


def _crossing(setup: Setup, places: _Places) -> list[Wire]:
    wires = sorted(setup.diagram.wires.values(), key=str)
    return [wire for wire in wires if places[wire.source.node] != places[wire.target.node]]


def _part(setup: Setup, members: list[Node], shown: list[Port], scaled: list[Wire]) -> Part | None:
    if len(members) > 1:
        return Cutter(setup, members, None).together(shown, scaled)
    [node] = members
    return None if isinstance(node.model, FileModel) else Cutter(setup, members, node).alone()
