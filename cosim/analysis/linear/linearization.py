"""The matrices of a diagram at an operating point, from its excitations to some of its ports."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from cosim.analysis.dead_times import DeadTime
from cosim.analysis.linear.operating_point import OperatingPoint, ringing_of
from cosim.diagram.graph import Diagram, Node, Port, Wire
from cosim.errors import InputError, SimulationError
from cosim.symbolic.delays import PADE_ORDER, PADE_REACH
from fmus.declaration import Array
from fmus.signals.delay import Delay
from fmus.wording import show_number

_MOST_SECTIONS = 32  # of the Pade approximation of one delay


@dataclass(frozen=True)
class Matrices:
    """A model in state-space form. It is sampled every `dt` seconds, unless that is 0."""

    a: Array
    b: Array
    c: Array
    d: Array
    dt: float
    states: list[str]
    values: list[float]  # of the states, at the operating point
    delays: list[DeadTime]  # of a continuous model
    notes: Sequence[str] = ()


def matrices(point: OperatingPoint, outputs: Sequence[Port], opened: Collection[Wire]) -> Matrices:
    """The model without the `opened` wires, and with only the states between an input and an output.

    Delays get as many sections as it takes to follow the model's resonances and its sampling."""
    diagram = point.setup.diagram
    wires = [wire for wire in diagram.wires.values() if wire not in opened]
    found = _matrices(point, outputs, wires, sections={})
    ringing = point.ringing if found.dt else ringing_of(found.a)
    sections = {node: _sections(node, ringing, found.dt) for node in _delays_in(diagram, found.states)}
    notes = []
    for node, count in sections.items():
        note = f'the delay "{node.name}" is a Pade approximation with {PADE_ORDER * count} states'
        notes.append(note if found.dt else f"{note}, but exact in margins, stability and Bode plots")
    if any(count > 1 for count in sections.values()):
        found = _matrices(point, outputs, wires, sections)
    return replace(found, notes=notes)


def _first_state(delay: Node) -> str:
    return f"{delay.name}.x[1]"


def _delays_in(diagram: Diagram, states: list[str]) -> list[Node]:
    """The delays in continuous time that are approximated by some of these states."""
    delays = (node for node in diagram.nodes.values() if isinstance(node.block, Delay))
    return [node for node in delays if _first_state(node) in states]


def _sections(delay: Node, ringing: float, dt: float) -> int:
    """How many sections follow this delay up to the `ringing` in rad/s, and up to any Nyquist frequency."""
    seconds = delay.block.delay
    highest = ringing
    if dt:
        if ringing * seconds > PADE_REACH * _MOST_SECTIONS:
            resonance = f"{show_number(ringing, 3)} rad/s"
            problem = f"a sampled model cannot follow this delay at the resonance of {resonance}"
            raise InputError(delay.place, f"{problem}; give the delay a step of its own")
        highest = max(ringing, math.pi / dt)
    return min(max(1, math.ceil(seconds * highest / PADE_REACH)), _MOST_SECTIONS)


def _matrices(
    point: OperatingPoint, outputs: Sequence[Port], wires: Sequence[Wire], sections: Mapping[Node, int]
) -> Matrices:
    nodes = _blocks_between(point, outputs, wires)
    reached = [i for i, port in enumerate(outputs) if port.node in nodes]
    inner = [wire for wire in wires if wire.source.node in nodes and wire.target.node in nodes]
    equations = point.equations(nodes, inner, [outputs[i] for i in reached], sections)
    evaluate = equations.with_jacobian([*equations.symbolic.moves, equations.symbolic.now])
    _, jacobian = evaluate(np.append(equations.states, np.zeros(len(point.excitations))))

    # The table is [[A, B], [C, D]]. An output that no wire reaches has a row of zeros.
    count = len(equations.states)
    table = np.zeros((count + len(outputs), jacobian.shape[1]))
    table[[*range(count), *(count + i for i in reached)]] = jacobian.full()
    kept = _states_between(table, count)
    table = table[np.ix_([*kept, *range(count, len(table))], [*kept, *range(count, table.shape[1])])]
    names = [equations.state_names[i] for i in kept]
    _require_finite(table, [*names, *map(str, outputs)])

    delays = []
    if not equations.period:
        delays = [
            DeadTime(node.block.delay, names.index(_first_state(node)), sections.get(node, 1))
            for node in _delays_in(point.setup.diagram, names)
        ]
    n = len(kept)
    return Matrices(
        a=table[:n, :n],
        b=table[:n, n:],
        c=table[n:, :n],
        d=table[n:, n:],
        dt=equations.period,
        states=names,
        values=equations.states[kept].tolist(),
        delays=delays,
    )


def _blocks_between(point: OperatingPoint, outputs: Sequence[Port], wires: Sequence[Wire]) -> set[Node]:
    """The blocks on any way along these wires from an excitation to an output."""
    graph = nx.DiGraph((wire.source.node, wire.target.node) for wire in wires)
    graph.add_nodes_from(point.setup.diagram.nodes.values())
    first = {port.node for port in point.inlets}
    last = {port.node for port in outputs}
    excited = first.union(*(nx.descendants(graph, node) for node in first))
    observed = last.union(*(nx.ancestors(graph, node) for node in last))
    nodes = excited & observed
    if not nodes:
        starts = " or ".join(each.name for each in point.excitations)
        ends = " or ".join(map(str, outputs))
        raise InputError(
            "`outputs`", f"no wire leads from {starts} to {ends}; choose ports that are connected"
        )
    return nodes


def _states_between(table: Array, states: int) -> list[int]:
    """The numbers of the states that an input moves and that move an output."""
    graph = nx.DiGraph()
    graph.add_nodes_from(("in", "out"))
    for row, column in zip(*np.nonzero(table), strict=True):
        cause = column if column < states else "in"
        effect = row if row < states else "out"
        graph.add_edge(cause, effect)
    return sorted((nx.descendants(graph, "in") & nx.ancestors(graph, "out")) - {"in", "out"})


def _require_finite(table: Array, row_names: Sequence[str]) -> None:
    for name, row in zip(row_names, table, strict=True):
        if not np.isfinite(row).all():
            problem = f"{name} has no finite derivative here, as a root has none at zero"
            raise SimulationError(f"{problem}; choose another point with `at` or `trim=True`")
