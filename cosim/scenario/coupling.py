"""How a scenario's blocks are coupled, and what there is to say about that."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from cosim.clock import Clock, show_duration
from cosim.diagram.graph import Coupling, Diagram, Node
from cosim.diagram.schedule import Schedule, is_continuous
from cosim.diagram.stages import stages_of
from cosim.fmi.description import MODEL_EXCHANGE
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.declaration import Series
from fmus.forms import declares, has_continuous_form

HELD, CONTINUOUS = COUPLINGS = "held", "continuous"
SOLVERS = ("auto", "nonstiff", "stiff", "euler")
_MOST_STIFF_STATES = 3000  # as in c/core/partition.h
_MOST_STEPS_A_VALUE = 10  # to follow a series whose times lie on no coarser grid


def read_coupling(simulation: Table) -> Coupling:
    max_step = simulation.duration("max_step")
    return Coupling(
        is_continuous=simulation.choice("coupling", COUPLINGS, HELD) == CONTINUOUS,
        tolerance=simulation.number("tolerance", "1", None, 1e-12, 1),
        solver=simulation.choice("solver", SOLVERS, "auto"),
        max_step=None if max_step is None else float(max_step),
    )


def _listed(nodes: Iterable[Node]) -> str:
    names = sorted(node.name for node in nodes)
    return ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)


def follow_series(diagram: Diagram, context: Context) -> None:
    """A series that drives continuous blocks steps at its data's own times, so that the rows' step does not
    blur it. It does not if it also leads to a block with means, which needs its mean over a whole step."""
    if not diagram.coupling.is_continuous:
        return
    import networkx as nx

    graph, clock = nx.DiGraph((w.source.node, w.target.node) for w in diagram.wires.values()), context.clock
    for node in graph:
        if node.type != "series" or node.step or not any(map(is_continuous, graph.successors(node))):
            continue
        outputs = (
            (n, v) for n in nx.descendants(graph, node) for v in n.model.description.with_causality("output")
        )
        if any(n.declares_mean(variable) and not is_continuous(n) for n, variable in outputs):
            continue
        edges = node.block._values[node.block.fields(Series)[0].name].edges - float(clock.start)
        inside = edges[(edges > 0) & (edges < float(clock.stop - clock.start))]
        step = Fraction(math.gcd(*map(int, np.round(inside * 1e6))), 10**6)
        if step % clock.step == 0:
            continue
        if (clock.stop - clock.start) / step <= _MOST_STEPS_A_VALUE * len(inside) + 100_000:
            node.step = step
        else:
            problem = f'the times of "{node.name}" lie on no grid, so it is averaged over each step'
            context.warnings.append(
                f"{problem}; to follow it more closely, give it a shorter step of its own"
            )


def loops_of(diagram: Diagram, schedule: Schedule) -> dict[str, set[Node]]:
    """The blocks of each algebraic loop, by a cycle in it."""
    loops = {
        g.cycle: set(g.nodes) for g in schedule.groups if g.torn and g.nodes[0] not in schedule.continuous
    }
    for stage in stages_of(filter(schedule.is_inner, diagram.wires.values()), ()):
        if stage.torn:
            loops.setdefault(stage.cycle, set()).update(node for node, _ in stage.visits)
    return loops


def step_of(node: Node, schedule: Schedule, clock: Clock) -> str:
    return CONTINUOUS if node in schedule.continuous else show_duration(node.step or clock.step)


def timing_notes(diagram: Diagram, schedule: Schedule, clock: Clock) -> list[str]:
    notes = [
        f"{group.cycle} is no algebraic loop, as no signal comes back to itself"
        for group in schedule.groups
        if group.relayed and group.nodes[0] not in schedule.continuous
    ]
    if not diagram.coupling.is_continuous:
        return notes
    notes += [
        f"{wire} closes a loop through a sampled block, so it is read just before that block acts"
        for wire in sorted(schedule.sampled_first, key=str)
    ]
    if (states := sum(node.model.description.states for node in schedule.continuous)) > _MOST_STIFF_STATES:
        notes.append(f"with {states:,} states, over {_MOST_STIFF_STATES:,}, only the nonstiff method is used")
    others = [node for node in diagram.nodes.values() if node not in schedule.continuous and not node.step]
    if apart := [node for node in others if is_continuous(node)]:
        notes.append(
            f"not sharing the solver, as they need a mean that only its step gives: {_listed(apart)}"
        )
    if stepped := [node for node in others if not is_continuous(node) and node.type != "series"]:
        step = show_duration(clock.step)
        notes.append(
            f"not continuous, so in steps of {step} that the tolerance does not cover: {_listed(stepped)}"
        )
    return notes


def _could_flow(node: Node) -> bool:
    return not node.step and (node.block is None or has_continuous_form(node.block))


def _has_dynamics(node: Node) -> bool:
    if node.block is None:
        return node.model.interface_name != MODEL_EXCHANGE or bool(node.model.description.states)
    return declares(node.block, "derivatives")


def advice(diagram: Diagram) -> list[str]:
    """Whether continuous coupling would serve better: where a signal that varies through a step is held on
    its way to a block with dynamics."""
    wires = [
        wire
        for wire in diagram.wires.values()
        if all(_could_flow(port.node) and port.variable.is_smooth for port in (wire.source, wire.target))
        and not (wire.delayed or wire.source.node.declares_mean(wire.source.variable))
    ]
    if diagram.coupling.is_continuous or not any(_has_dynamics(wire.target.node) for wire in wires):
        return []
    import networkx as nx

    graph = nx.DiGraph((wire.source.node, wire.target.node) for wire in wires)
    varying = {node for node in graph if _has_dynamics(node) or node.type in ("sine", "ramp")}
    takers = list({taker for source in varying for taker in graph[source]})
    reached = [node for layer in nx.bfs_layers(graph, takers) for node in layer]
    held = {node for node in reached if _has_dynamics(node) and not node.model.extrapolates}
    if not held:
        return []
    interfaces = [node.model.description.interfaces for node in held if node.block is None]
    can_share = all(MODEL_EXCHANGE in offered for offered in interfaces)
    how = "solves them to a tolerance, whatever the step" if can_share else "extrapolates them"
    return [
        f"the inputs of {_listed(held)} vary but are held through each step, which is accurate only to first "
        f'order; simulation.coupling = "{CONTINUOUS}" {how}'
    ]
