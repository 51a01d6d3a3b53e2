"""Finds the loops of a diagram, and tears them.

To tear a loop is to put its members in an order, and to name the wires that then run backwards. The values
on those wires are the unknowns on which the master iterates.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import Generic, TypeVar

from cosim.diagram.components import components
from cosim.diagram.graph import Diagram, Node, Wire

Member = TypeVar("Member", bound=Hashable)  # of a loop: a whole block, or one output of a block


@dataclass(frozen=True)
class Dependency(Generic[Member]):
    """Says that `target` cannot be computed before `source`, because of `wire`."""

    source: Member
    target: Member
    wire: Wire


@dataclass(frozen=True)
class TornLoop(Generic[Member]):
    """The members of a loop in the order in which they are computed, and the wires that run against it."""

    order: tuple[Member, ...]
    wires: tuple[Wire, ...]
    cycle: str  # one way round the loop, for messages, as "a -> b -> a"


def tear(
    members: Sequence[Member], dependencies: Sequence[Dependency[Member]], name_of: Callable[[Member], str]
) -> TornLoop[Member]:
    """Orders a loop greedily, so that few wires run backwards.

    Each member must be reachable from every other. The next in the order is always the member that waits
    for the fewest wires, and of several such the first in `members`. Results and checkpoints depend on
    that choice."""
    awaited: dict[Member, list[Wire]] = {member: [] for member in members}
    leaving: dict[Member, list[Wire]] = {member: [] for member in members}
    targets: dict[Wire, list[Member]] = {}  # that still wait for each wire
    for each in dependencies:
        awaited[each.target].append(each.wire)
        leaving[each.source].append(each.wire)
        targets.setdefault(each.wire, []).append(each.target)
    places = {member: place for place, member in enumerate(members)}
    queue = sorted((len(awaited[member]), place) for member, place in places.items())
    order: list[Member] = []
    torn: list[Wire] = []
    while awaited:
        chosen = members[heappop(queue)[1]]
        if chosen not in awaited:  # it was queued again when it had fewer wires to wait for
            continue
        backwards = awaited.pop(chosen)
        order.append(chosen)
        torn += backwards
        for wire in (*backwards, *leaving[chosen]):
            for target in targets.pop(wire, ()):
                if target in awaited:
                    awaited[target].remove(wire)
                    heappush(queue, (len(awaited[target]), places[target]))
    cycle = " -> ".join(map(name_of, _way_round(members[0], dependencies)))
    return TornLoop(tuple(order), tuple(torn), cycle)


def _way_round(start: Member, dependencies: Sequence[Dependency[Member]]) -> list[Member]:
    """Returns a cycle, with its first member again at its end, by taking each member's first way out."""
    following: dict[Member, Member] = {}
    for dependency in dependencies:
        following.setdefault(dependency.source, dependency.target)
    places: dict[Member, int] = {}  # along the way
    member = start
    while member not in places:
        places[member] = len(places)
        member = following[member]
    return [*list(places)[places[member] :], member]


def edges_of(wires: Iterable[Wire]) -> list[tuple[str, str]]:
    """Returns for each wire the names of the blocks at its source and at its target."""
    return [(wire.source.node.name, wire.target.node.name) for wire in wires]


def by_target(wires: Iterable[Wire]) -> defaultdict[Node, list[Wire]]:
    """Returns for each block those of the wires that enter it, in their order."""
    entering: defaultdict[Node, list[Wire]] = defaultdict(list)
    for wire in wires:
        entering[wire.target.node].append(wire)
    return entering


@dataclass(frozen=True)
class BlockComponent:
    """The blocks of one cycle, sorted by name, or one block that is in no cycle."""

    nodes: list[Node]
    is_cycle: bool


def in_signal_order(diagram: Diagram, wires: Iterable[Wire]) -> list[BlockComponent]:
    """Returns the components that these wires make of the diagram's blocks, each after its sources."""
    edges = edges_of(wires)
    feeding_themselves = {source for source, target in edges if source == target}
    found = []
    for names in components(sorted(diagram.nodes), edges, by_name=True):
        is_cycle = len(names) > 1 or names[0] in feeding_themselves
        found.append(BlockComponent([diagram.nodes[name] for name in names], is_cycle))
    return found


def cycle_numbers(diagram: Diagram, wires: Iterable[Wire]) -> dict[Node, int]:
    """Returns for each block in a cycle of these wires a number that it shares with the rest of the cycle."""
    numbers: dict[Node, int] = {}
    for number, component in enumerate(in_signal_order(diagram, wires)):
        if component.is_cycle:
            numbers |= dict.fromkeys(component.nodes, number)
    return numbers


def feedthrough_wires(wires: Collection[Wire]) -> list[Wire]:
    """Returns those of the wires whose source depends directly on an input that one of them feeds.

    Only such wires can make an algebraic loop. Any other comes from a state, which is known beforehand."""
    fed: dict[Node, set[str]] = {}
    for wire in wires:
        fed.setdefault(wire.target.node, set()).add(wire.target.variable.name)
    return [
        wire
        for wire in wires
        if wire.source.node.reads(wire.source.variable, fed.get(wire.source.node, set()))
    ]
