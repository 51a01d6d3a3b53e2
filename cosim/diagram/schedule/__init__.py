"""The timing rule: the order of blocks, the delayed wires, the algebraic loops, and which outputs are means.

Ties are broken by name, so the order of blocks in a file changes nothing.
"""

from collections.abc import Iterable, Set
from dataclasses import dataclass, replace
from functools import cached_property

from cosim.diagram.components import components
from cosim.diagram.graph import Diagram, Node, Output, Port, Wire
from cosim.errors import InputError
from cosim.fmi.description import MODEL_EXCHANGE

GAUSS_SEIDEL, JACOBI = "gauss-seidel", "jacobi"


@dataclass(frozen=True)
class BlockGroup:
    """One block, or the blocks of an algebraic loop with the wires whose values are iterated on.

    Blocks may also feed one another directly although no signal comes back to itself. If one of them cannot
    roll back, the wires that run backwards are `relayed`: all step, and then those that can answer without
    another step pass their new values on."""

    nodes: tuple[Node, ...]
    torn: tuple[Wire, ...] = ()
    cycle: str = ""
    relayed: tuple[Wire, ...] = ()


@dataclass(frozen=True)
class Schedule:
    groups: tuple[BlockGroup, ...]
    delayed: frozenset[Wire]  # carry the value at the step's start
    means: frozenset[Output]
    held: frozenset[Output]  # the means, and all else computed directly from a mean or a delayed wire
    cycles: dict[Node, int]  # for each block in a cycle, a number that it shares with the rest of it
    # With a shared solver:
    continuous: frozenset[Node] = frozenset()  # the blocks that share the solver
    averaged: frozenset[Output] = frozenset()  # their means that only the solver's step gives
    prompt: frozenset[Wire] = frozenset()  # into them: those that act through the step that computes them
    after: frozenset[Node] = frozenset()  # the blocks that step after the solver
    sampled_first: frozenset[Wire] = frozenset()  # those delayed to break a loop of both kinds of block
    ahead: frozenset[Node] = frozenset()  # continuous blocks with a solver of their own, as one BlockGroup
    causal: bool = False  # no step is given an instant from after its start
    from_start: frozenset[Wire] = frozenset()  # those that give a step an instant as it was at that start
    answers: frozenset[Output] = frozenset()  # instants that show only after a step what its inputs did

    @property
    def early(self) -> set[Node]:
        """The blocks whose outputs are needed during their step, so that they take it at its start."""
        needed = {
            *self.cycles,
            *self.ahead,
            *(node for node, _ in self.means),
            *(wire.source.node for wire in self.prompt),
        }
        return needed - self.continuous

    @cached_property
    def solved(self) -> frozenset[Node]:
        """The continuous blocks of either solver."""
        return self.continuous | self.ahead

    @property
    def can_stop_anywhere(self) -> bool:
        """Whether there is a solver, and no block that needs a mean from it over a whole step at once."""
        return bool(self.continuous) and not self.after & self.early

    def is_inner(self, wire: Wire) -> bool:
        """Whether one solver has both its ends."""
        ends = {wire.source.node, wire.target.node}
        return not wire.delayed and (ends <= self.continuous or ends <= self.ahead)

    def is_tracked(self, wire: Wire) -> bool:
        """Whether a continuous block follows this output of a Co-Simulation FMU through that FMU's step."""
        is_plain = wire.delayed or self.is_mean(wire.source) or wire.source.variable.kind == "string"
        return wire.target.node in self.continuous and wire.source.node.model.extrapolates and not is_plain

    def is_mean(self, port: Port) -> bool:
        return (port.node, port.variable) in self.means

    def is_read_at_start(self, port: Port) -> bool:
        """Whether a block's step gets this output as it was at that step's start."""
        return self.causal and not self.is_mean(port) and (port.node, port.variable) not in self.answers

    def in_cycle(self, wire: Wire) -> bool:
        return self.cycles.get(wire.source.node, -1) == self.cycles.get(wire.target.node)


def is_continuous(node: Node) -> bool:
    """Whether it can share a solver."""
    return node.model.interface_name == MODEL_EXCHANGE and not node.step


def make_schedule(diagram: Diagram, method: str = GAUSS_SEIDEL, *, joined: bool = True) -> Schedule:
    """A continuous block that needs, through a step, what is known only after the solver has taken that step
    is left to a solver of its own. So are all if not `joined`."""
    joins = joined and diagram.coupling.is_continuous
    continuous = frozenset(node for node in diagram.nodes.values() if joins and is_continuous(node))
    while True:
        schedule = _schedule(diagram, method, continuous)
        late = {wire.target.node for wire in schedule.prompt if wire.source.node in schedule.after}
        if not late:
            return _made_causal(schedule, diagram) if joins else schedule
        continuous -= late


def _made_causal(schedule: Schedule, diagram: Diagram) -> Schedule:
    """Lets no source act before it jumps: a block steps on from the instants at its step's start."""
    wires = [wire for wire in diagram.wires.values() if wire.target.node not in schedule.continuous]
    early, stepped = schedule.early, [wire for wire in wires if wire.target.node not in schedule.ahead]
    slow = [w for w in stepped if w.target.node in early or not w.target.node.model.answers_at_once]
    answers = directly_behind(set(slow), stepped)
    schedule = replace(schedule, causal=True, answers=answers)

    def is_from_start(wire: Wire) -> bool:
        source, target = wire.source.node, wire.target.node
        if wire in schedule.delayed or schedule.is_inner(wire) or target.model.extrapolates:
            return False
        if target in early and not schedule.ahead.isdisjoint((source, target)):
            return True
        if target in early:  # which reads continuous blocks at the start anyway
            return source not in schedule.continuous and not schedule.in_cycle(wire)
        return not wire.target.variable.at_end

    from_start = (w for w in wires if schedule.is_read_at_start(w.source) and is_from_start(w))
    return replace(schedule, from_start=frozenset(from_start))


def _schedule(diagram: Diagram, method: str, continuous: frozenset[Node]) -> Schedule:
    wires = sorted(diagram.wires.values(), key=str)
    declared = {
        (node, variable)
        for node in diagram.nodes.values()
        for variable in node.model.description.with_causality("output")
        if node.declares_mean(variable)
    }
    draft = Schedule((), frozenset(), frozenset(), frozenset(), _cycles(diagram, wires), continuous)
    cut = {wire for wire in wires if wire.delayed}  # these impose no order
    if method == JACOBI:
        # A mean has no value at the step's start, so wires from means keep their order.
        means = _spread(declared, wires, set(), continuous)
        cut |= {wire for wire in wires if wire.output not in means}
    else:
        cut |= _state_wires(diagram, [wire for wire in wires if not wire.delayed], declared)
        if sampling := [wire for wire in wires if wire.target.variable.at_start]:
            means = _spread(declared, wires, {w for w in cut if w.target.node not in continuous}, continuous)
            cut |= {wire for wire in sampling if wire.output not in means}
    groups, first = list(_groups(diagram, [wire for wire in wires if wire not in cut])), set[Wire]()
    for nodes in (set(group.nodes) for group in groups if group.cycle and continuous):
        leaving = (
            w for w in wires if w.source.node in nodes & continuous and w.target.node in nodes - continuous
        )
        first |= {wire for wire in leaving if wire not in cut and wire.output not in declared}
    if first:
        cut |= first
        groups = list(_groups(diagram, [wire for wire in wires if wire not in cut]))
    delayed = {wire for wire in cut if wire.delayed or wire.target.node not in continuous}
    if method != JACOBI:
        leaving_solver = (w for w in wires if w.source.node in continuous and w.target.node not in continuous)
        sampled = {wire for wire in leaving_solver if wire.target.node in draft.cycles}
        means = _spread(declared, wires, delayed | sampled, continuous)
    held = _spread(declared, wires, delayed, frozenset(), everywhere=True)
    draft = replace(draft, groups=tuple(groups), delayed=frozenset(delayed), means=means, held=held)
    if not continuous:
        return draft
    schedule = _beside_solver(replace(draft, sampled_first=frozenset(first)), wires, cut)
    return _with_feeders_ahead(schedule, wires, cut) if schedule.after & schedule.early else schedule


def _with_feeders_ahead(schedule: Schedule, wires: list[Wire], cut: set[Wire]) -> Schedule:
    """Continuous blocks whose means others need during a step, as a home needs its load, get a solver that
    takes that step first. The remaining ones can then read what those others make of the means. That cannot
    be done for blocks that wait for those others themselves, or that meet one which acts between rows."""
    edges = _edges(filter(schedule.is_inner, wires))
    nodes, ahead = {node.name: node for node in schedule.continuous}, set[Node]()
    for names in components(sorted(nodes), [*edges, *((b, a) for a, b in edges)], by_name=False):
        own = {nodes[name] for name in names}
        touching = [wire for wire in wires if not own.isdisjoint((wire.source.node, wire.target.node))]
        leaving = [wire for wire in touching if wire.target.node not in own]
        feeds = any(w.output in schedule.averaged and w.target.node in schedule.early for w in leaving)
        waits = any(wire in schedule.prompt and wire.source.node in schedule.after for wire in touching)
        is_bound = any(_has_other_timing(wire, own, schedule) for wire in touching)
        if feeds and not waits and not is_bound:
            ahead |= own
    if not ahead:
        return schedule
    others = [group for group in schedule.groups if group.nodes[0] not in ahead]
    groups = [group for group in others if group.nodes[0] not in schedule.after]
    groups.append(BlockGroup(tuple(sorted(ahead, key=lambda node: node.name))))
    groups += [group for group in others if group.nodes[0] in schedule.after]
    rest = replace(
        schedule, groups=tuple(groups), continuous=schedule.continuous - ahead, ahead=frozenset(ahead)
    )
    return replace(_beside_solver(rest, wires, cut), averaged=schedule.averaged)


def _has_other_timing(wire: Wire, own: set[Node], schedule: Schedule) -> bool:
    """Whether this wire of some continuous blocks joins them to one that needs them within a step."""
    other = wire.source.node if wire.target.node in own else wire.target.node
    if other in own or other.takes_means:
        return False
    return other.acts_between_rows or other.model.extrapolates or other in schedule.continuous


def _beside_solver(schedule: Schedule, wires: list[Wire], cut: set[Wire]) -> Schedule:
    """Says how the other blocks meet the continuous ones."""
    continuous, means = schedule.continuous, schedule.means
    own = {output for output in means if output[0] in continuous}
    declared = {(node, variable) for node, variable in own if node.declares_mean(variable)}
    averaged = own & _spread(
        declared, [w for w in wires if schedule.is_inner(w) and w.output in own], set(), frozenset()
    )

    def acts_at_once(wire: Wire) -> bool:
        return wire.output in means or (schedule.in_cycle(wire) and wire not in cut)

    entering = (w for w in wires if w.target.node in continuous and w.source.node not in continuous)
    prompt = frozenset(w for w in entering if not w.delayed and (acts_at_once(w) or schedule.is_tracked(w)))
    schedule = replace(schedule, averaged=frozenset(averaged), prompt=prompt)
    into: dict[Node, list[Wire]] = {}
    for wire in (wire for wire in wires if wire not in cut):
        into.setdefault(wire.target.node, []).append(wire)
    after, early = set[Node](), schedule.early
    for nodes in (set(group.nodes) - continuous for group in schedule.groups):
        if any(
            wire.output in averaged
            or (wire.source.node in after and acts_at_once(wire))
            or (node not in early and (wire.source.node in after or wire.source.node in continuous))
            for node in nodes
            for wire in into.get(node, ())
        ):
            after |= nodes
    return replace(schedule, after=frozenset(after))


def require_rollback(schedule: Schedule) -> None:
    for group in schedule.groups:
        rigid = [node for node in group.nodes if not node.model.interface.can_roll_back]
        if group.torn and rigid and rigid[0] not in schedule.continuous:
            wire = group.torn[0]
            raise InputError(
                rigid[0].place,
                f'the algebraic loop {group.cycle} cannot be solved, because "{rigid[0].name}" cannot roll '
                f'back its state; break the loop by giving "{wire.target.node.name}" the input '
                f'{wire.target.element.name} = {{ from = "{wire.source}", delayed = true }}',
            )


def _edges(wires: Iterable[Wire]) -> list[tuple[str, str]]:
    return [(wire.source.node.name, wire.target.node.name) for wire in wires]


def _components(diagram: Diagram, wires: list[Wire]) -> list[tuple[list[str], bool]]:
    """In signal order, each with whether it is a cycle."""
    edges = _edges(wires)
    looped = {source for source, target in edges if source == target}
    found = components(sorted(diagram.nodes), edges, by_name=True)
    return [(names, len(names) > 1 or names[0] in looped) for names in found]


def _cycles(diagram: Diagram, wires: list[Wire]) -> dict[Node, int]:
    numbered = enumerate(_components(diagram, wires))
    return {diagram.nodes[name]: n for n, (names, is_cycle) in numbered for name in names if is_cycle}


def _state_wires(diagram: Diagram, wires: list[Wire], means: set[Output]) -> set[Wire]:
    """Wires inside a cycle from instants that do not depend directly on anything in that cycle."""
    cycles = _cycles(diagram, wires)
    inside = [wire for wire in wires if cycles.get(wire.source.node, -1) == cycles.get(wire.target.node)]
    fed: dict[Node, set[str]] = {}
    for wire in inside:
        fed.setdefault(wire.target.node, set()).add(wire.target.variable.name)
    return {
        wire
        for wire in inside
        if wire.output not in means
        and not wire.source.node.reads(wire.source.variable, fed[wire.source.node])
    }


def _spread(
    declared: Set[Output], wires: list[Wire], held: set[Wire], continuous: Set[Node], everywhere: bool = False
) -> frozenset[Output]:
    """A library block's output holds through the step if it is computed from an input that does. That of a
    continuous block does only if it is computed from nothing else."""
    leaving: dict[Output, list[Wire]] = {}
    into: dict[Node, list[Wire]] = {}
    for wire in wires:
        leaving.setdefault(wire.output, []).append(wire)
        into.setdefault(wire.target.node, []).append(wire)
    means = set(declared)
    pending = [*held, *(wire for output in declared for wire in leaving.get(output, ()))]
    while pending:
        target = pending.pop().target
        node, description = target.node, target.node.model.description
        varying = {
            w.target.variable.name
            for w in into[node]
            if node in continuous and w not in held and w.output not in means
        }
        for variable in description.with_causality("output"):
            follows = everywhere or variable.timing == "inputs"
            if node in continuous and node.reads(variable, varying):
                continue
            if follows and (node, variable) not in means and node.reads(variable, {target.variable.name}):
                means.add((node, variable))
                pending += leaving.get((node, variable), ())
    return frozenset(means)


def directly_behind(first: set[Wire], wires: list[Wire]) -> frozenset[Output]:
    """The outputs that depend directly on the `first` of these wires, through any number of blocks."""
    return _spread(set(), wires, first, frozenset(), everywhere=True)


def _groups(diagram: Diagram, wires: list[Wire]) -> Iterable[BlockGroup]:
    for names, is_cycle in _components(diagram, wires):
        if not is_cycle:
            yield BlockGroup((diagram.nodes[names[0]],))
        else:
            inside = [wire for wire in wires if {wire.source.node.name, wire.target.node.name} <= set(names)]
            yield _tear([diagram.nodes[name] for name in names], inside)


def _tear(nodes: list[Node], wires: list[Wire]) -> BlockGroup:
    """Orders a loop's blocks greedily, so that few wires run backwards."""
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(sorted(node.name for node in nodes))
    graph.add_edges_from(_edges(wires))
    path = [edge[0] for edge in nx.find_cycle(graph)]
    ordered: list[Node] = []
    torn: list[Wire] = []
    while nodes:
        waiting = {
            node: [w for w in wires if w.target.node is node and w.source.node in nodes] for node in nodes
        }
        node = min(nodes, key=lambda node: len(waiting[node]))
        torn += waiting[node]
        ordered.append(node)
        nodes.remove(node)
    cycle = " -> ".join([*path, path[0]])
    if not all(node.model.interface.can_roll_back for node in ordered) and not _needs_iteration(wires):
        return BlockGroup(tuple(ordered), cycle=cycle, relayed=tuple(torn))
    return BlockGroup(tuple(ordered), tuple(torn), cycle)


def _needs_iteration(wires: list[Wire]) -> bool:
    """Whether some signal depends directly on itself, or is a mean, which only a step can give."""
    if any(wire.source.node.declares_mean(wire.source.variable) for wire in wires):
        return True
    pairs = ((into, out) for into in wires for out in wires if out.source.node is into.target.node)
    direct = (p for p in pairs if p[1].source.node.reads(p[1].source.variable, {p[0].target.variable.name}))
    import networkx as nx

    return not nx.is_directed_acyclic_graph(nx.DiGraph(direct))
