"""Linearises a diagram between some of its ports, at a time of its run or at a steady state."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import networkx as nx
import numpy as np

from cosim.analysis.dead_times import DeadTime
from cosim.analysis.linear.paused import PausedRun
from cosim.analysis.linear.ports import Excitation
from cosim.analysis.linear.probing import Probe
from cosim.analysis.linear.steady_state import is_settled, steady_state
from cosim.analysis.trials import upstream
from cosim.diagram.graph import Node, Port, Wire
from cosim.errors import InputError, SimulationError
from cosim.fmi.description import MODEL_EXCHANGE, Variable
from cosim.master.run import Monitor
from cosim.simulation.loading import Loaded
from cosim.symbolic.delays import PADE_ORDER, PADE_REACH
from cosim.symbolic.integration import Flow, as_if_linear
from cosim.symbolic.opened import OpenDiagram, Point, StateEquations, own_equations
from cosim.symbolic.stand_ins import AffineEquations, Evaluator, LocalModel, StandIn, lacks_equations
from cosim.symbolic.symbols import flat, stacked
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.signals.delay import Delay

_MOST_ROUNDS, _MOST_STATES, _MOST_SECTIONS = 40, 2000, 32


@dataclass(frozen=True)
class Matrices:
    a: Array
    b: Array
    c: Array
    d: Array
    dt: float
    states: list[str]
    values: list[float]  # of the states, at the operating point
    delays: list[DeadTime]  # of a continuous model


class _Part:
    """Some blocks as equations, whose inputs are the excitations."""

    def __init__(self, opened: OpenDiagram, found: StateEquations, resting: Array, spread: Array) -> None:
        self.period, self.found = float(opened.period), found
        self.x0 = found.at_point(stacked(found.first))
        self.names = [
            (f"{block}.{name}" if block else f"wire {name}") + f"[{i + 1}]" * (x.numel() > 1)
            for (block, name), x in zip(found.states, found.x, strict=True)
            for i in range(x.numel())
        ]
        self._resting, self._spread = resting, spread

    def function(self, results: Sequence[ca.MX], time: float) -> ca.Function:
        """Of the states and the excitations, as one vector."""
        found, n = self.found, len(self.x0)
        z = ca.MX.sym("z", n + self._spread.shape[1])
        x, excitations = ca.vertsplit(z, [0, n, z.numel()])
        inner = ca.Function("part", [stacked(found.x), found.u, found.time], list(results))
        return ca.Function(
            "part", [z], inner.call([x, ca.DM(self._resting) + ca.DM(self._spread) @ excitations, time])
        )


def _with_jacobian(function: ca.Function) -> ca.Function:
    z = ca.MX.sym("z", function.numel_in(0))
    return ca.Function("slopes", [z], [result := function(z), ca.jacobian(result, z)])


class Linearization:
    """Call `trim` if wanted, and then `matrices`. `offsets` are the excitations at the operating point."""

    def __init__(
        self,
        loaded: Loaded,
        time: Fraction,
        inputs: Sequence[Excitation],
        outputs: Sequence[Port],
        monitor: Monitor,
    ) -> None:
        self._setup, self._inputs, self._outputs = loaded.setup, inputs, outputs
        self._diagram, self.run = loaded.setup.diagram, PausedRun(loaded, time, monitor)
        self._inlets = list(dict.fromkeys(port for each in inputs for port in each.feeds))
        self._spread = np.array(
            [[each.feeds.get(port, 0) for each in inputs] for port in self._inlets], dtype=float
        )
        self.offsets, self._is_trimmed = np.zeros(len(inputs)), False
        self._sections: dict[Node, int] = {}  # of the approximation of each delay in continuous time
        self._ringing = 0.0  # the highest frequency, in rad/s, at which a continuous mode rings
        self.notes, self.warnings = dict[str, None](), dict[str, None]()
        with self.run.reached() as engine:
            self._point: Point = self.run.point(engine, list(self._diagram.nodes.values()))

    def _variables(
        self, node: Node, wires: Iterable[Wire], outputs: Sequence[Port]
    ) -> tuple[list[Variable], list[Variable]]:
        ports = [(wire.target, wire.source) for wire in wires]
        inputs = (port for port in (*(target for target, _ in ports), *self._inlets) if port.node is node)
        shown = (port for port in (*(source for _, source in ports), *outputs) if port.node is node)
        return list(dict.fromkeys(p.variable for p in inputs)), list(dict.fromkeys(p.variable for p in shown))

    def _local_models(
        self, nodes: Collection[Node], wires: Sequence[Wire], outputs: Sequence[Port]
    ) -> dict[Node, LocalModel]:
        hidden = sorted(filter(lacks_equations, nodes), key=lambda node: node.name)
        ports = {node: self._variables(node, wires, outputs) for node in hidden}
        probes, models = {node: Probe(self.run, node, *ports[node]) for node in hidden}, {}
        stepped = [node for node in hidden if ports[node][0] and not probes[node].shows_states]
        if direct := [node for node in hidden if node not in stepped]:
            with self.run.reached() as engine:
                for node in direct:
                    probe, at = probes[node], self._point[node.name]
                    models[node] = (
                        probe.from_derivatives(engine, at) if probe.shows_states else probe.held(engine)
                    )
        for node in stepped:
            models[node] = probes[node].from_responses(self._point[node.name], settles=self._is_trimmed)
            self._point[node.name] |= dict.fromkeys(models[node].states, np.zeros(1))
        self.notes |= {probe.note: None for probe in probes.values() if probe.note}
        self.warnings = {line: None for probe in probes.values() for line in probe.warnings}
        return models

    def _part(self, nodes: Collection[Node], wires: Sequence[Wire], outputs: Sequence[Port]) -> _Part:
        setup, models = self._setup, self._local_models(nodes, wires, outputs)
        stand_ins: dict[str, StandIn] = {
            node.name: AffineEquations(models[node])
            if node in models
            else own_equations(node, setup.clock.step, sections=self._sections.get(node, 1))
            for node in nodes
        }
        rows = [i for i, port in enumerate(self._inlets) if port.node in nodes]
        inlets, wired = [self._inlets[i] for i in rows], {wire.target for wire in wires}
        point = {name: dict(own) for name, own in self._point.items()}
        added = self._spread[rows] @ self.offsets
        resting = added * [port in wired for port in inlets]
        for i, port in enumerate(inlets):
            own, name = point[port.node.name], port.element.name
            if port in wired:
                own[name] = own[name] - added[i] * (port.node in setup.schedule.continuous)
            else:
                resting[i] = (
                    own[name][0]
                    if name in own
                    else flat(ca.evalf(stand_ins[port.node.name].resting[name]))[0]
                )
        smoothed = [
            node
            for node, model in models.items()
            if setup.diagram.coupling.is_continuous
            and model.is_continuous
            and (node.model.extrapolates or not model.inputs)
        ]
        opened = OpenDiagram(
            self._diagram, setup.clock, nodes, wires, inlets, outputs, smoothed=smoothed, method=setup.method
        )
        found = opened.equations(stand_ins, self._flowed, float(self.run.time), resting, point)
        if (count := stacked(found.x).numel()) > _MOST_STATES:
            raise InputError(
                "`outputs`",
                (
                    f"the model would have {count:,} states, and the limit is "
                    f"{_MOST_STATES:,}; choose nearer ports"
                ),
            )
        return _Part(opened, found, resting, self._spread[rows])

    def _flowed(self, flow: Flow, at_point: Evaluator) -> ca.MX:
        self._ringing = max(self._ringing, _ringing(flow.jacobian(at_point)))
        return as_if_linear(flow, at_point)

    def trim(self, targets: Mapping[Port, float]) -> None:
        """Moves to a steady state of all that leads to the outputs. `targets` free the excitations."""
        nodes, self._is_trimmed = upstream(self._diagram, [*self._outputs, *targets]), True
        wires = [wire for wire in self._diagram.wires.values() if wire.target.node in nodes]
        has_local_models = any(lacks_equations(node) for node in nodes)
        for _ in range(_MOST_ROUNDS):
            if (
                not self._settle(self._part(nodes, wires, [*targets, *self._outputs]), targets)
                or not has_local_models
            ):
                return
        names = ", ".join(sorted(f'"{node.name}"' for node in nodes if lacks_equations(node)))
        raise SimulationError(
            f"no steady state was found, as the search through {names} does "
            "not settle; start nearer one, with `at`"
        )

    def _settle(self, part: _Part, targets: Mapping[Port, float]) -> bool:
        """Returns whether the point moved."""
        found, time, n = part.found, float(self.run.time), len(part.x0)
        rates = (
            (stacked(found.moves) - stacked(found.x)) / part.period if part.period else stacked(found.moves)
        )
        misses = [found.now[i] - value for i, value in enumerate(targets.values())]
        slopes = _with_jacobian(part.function([stacked([rates, *misses])], time))
        free = n + len(self._inputs) * bool(targets)

        def whole(z: Array) -> Array:
            return np.append(z, np.zeros(n + len(self._inputs) - free))

        def residuals(z: Array) -> tuple[Array, Array]:
            errors, jacobian = slopes(whole(z))
            return flat(errors), jacobian.full()[:, :free]

        z, shares = steady_state(residuals, np.append(part.x0, np.zeros(free - n)), n)
        if not is_settled(shares):
            worst, errors = int(shares.argmax()), residuals(z)[0]
            if worst < n:
                problem = (
                    f"the state {part.names[worst]} will not settle: it still "
                    f"changes by {errors[worst]:.3g} a second"
                )
            else:
                problem = f"{list(targets)[worst - n]} stays {abs(errors[worst]):.3g} from its target"
            raise SimulationError(
                f"no steady state was found, as {problem}; look for an integrator "
                "without feedback, or a limit that is reached"
            )
        kept = [(block, name) for block, own in found.memory.items() for name in own]
        values = part.function([found.memory[block][name] for block, name in kept], time).call([whole(z)])
        has_moved = False
        for (block, name), value in zip(kept, map(flat, values), strict=True):
            old, node = self._point[block].get(name), self._diagram.nodes[block]
            is_hidden = name.startswith("state ") and node.model.interface_name != MODEL_EXCHANGE
            if lacks_equations(node) and not is_hidden:
                has_moved |= old is None or not np.allclose(
                    value, old, 1e-8, 1e-10 * (1 + np.abs(z).max(initial=0))
                )
            self._point[block][name] = value
        self.offsets += whole(z)[n:]
        return has_moved

    def matrices(self, opened: Collection[Wire]) -> Matrices:
        """Without the `opened` wires, and with only the states between an input and an output.

        Delays get as many sections as it takes to follow the model's resonances and its sampling."""
        found = self._matrices(opened)
        delays = {node: node.block.delay for node in self._delays_in(found.states)}
        ringing = self._ringing if found.dt else _ringing(found.a)
        for node, seconds in delays.items():
            if found.dt and ringing * seconds > PADE_REACH * _MOST_SECTIONS:
                problem = f"a sampled model cannot follow this delay at the resonance of {ringing:.3g} rad/s"
                raise InputError(node.place, f"{problem}; give the delay a step of its own")
            lag = seconds * max(ringing, math.pi / found.dt if found.dt else 0)
            self._sections[node] = min(max(1, math.ceil(lag / PADE_REACH)), _MOST_SECTIONS)
            count = PADE_ORDER * self._sections[node]
            note = f'the delay "{node.name}" is a Pade approximation with {count} states'
            self.notes[note if found.dt else f"{note}, but exact in margins, stability and Bode plots"] = None
        return self._matrices(opened) if any(count > 1 for count in self._sections.values()) else found

    def _delays_in(self, states: list[str]) -> list[Node]:
        """Those in continuous time that these states approximate."""
        nodes = (node for node in self._diagram.nodes.values() if isinstance(node.block, Delay))
        return [node for node in nodes if f"{node.name}.x[1]" in states]

    def _matrices(self, opened: Collection[Wire]) -> Matrices:
        wires = [wire for wire in self._diagram.wires.values() if wire not in opened]
        graph = nx.DiGraph((wire.source.node, wire.target.node) for wire in wires)
        graph.add_nodes_from(self._diagram.nodes.values())
        first, last = {port.node for port in self._inlets}, {port.node for port in self._outputs}
        nodes = first.union(*(nx.descendants(graph, n) for n in first)) & last.union(
            *(nx.ancestors(graph, n) for n in last)
        )
        if not nodes:
            ends = " or ".join(each.name for each in self._inputs), " or ".join(map(str, self._outputs))
            raise InputError(
                "`outputs`", f"no wire leads from {ends[0]} to {ends[1]}; choose ports that are connected"
            )
        reached = [i for i, port in enumerate(self._outputs) if port.node in nodes]
        inner = [wire for wire in wires if {wire.source.node, wire.target.node} <= nodes]
        part = self._part(nodes, inner, [self._outputs[i] for i in reached])
        slopes = _with_jacobian(
            part.function([stacked([*part.found.moves, part.found.now])], float(self.run.time))
        )
        n, found = len(part.x0), slopes(np.append(part.x0, np.zeros(len(self._inputs))))[1].full()
        table = np.zeros((n + len(self._outputs), found.shape[1]))
        table[[*range(n), *(n + i for i in reached)]] = found
        kept = _on_the_way(table, n)
        rows, columns = [*kept, *range(n, len(table))], [*kept, *range(n, table.shape[1])]
        table, names, n = table[np.ix_(rows, columns)], [part.names[i] for i in kept], len(kept)
        if not np.isfinite(table).all():
            row = int((~np.isfinite(table)).any(axis=1).argmax())
            name = names[row] if row < n else self._outputs[row - n]
            raise SimulationError(
                f"{name} has no finite derivative here, as a root has none at zero; "
                "choose another point with `at` or `trim=True`"
            )
        delays = [
            DeadTime(node.block.delay, names.index(f"{node.name}.x[1]"), self._sections.get(node, 1))
            for node in self._delays_in(names)
        ]
        return Matrices(
            table[:n, :n],
            table[:n, n:],
            table[n:, :n],
            table[n:, n:],
            part.period,
            names,
            part.x0[kept].tolist(),
            [] if part.period else delays,
        )


def _ringing(a: Array) -> float:
    """The highest frequency of a mode with a damping under 0.4, which no approximation of a delay has."""
    poles = np.linalg.eigvals(np.nan_to_num(a, posinf=0, neginf=0))
    return float(np.abs(poles.imag)[-poles.real < 0.4 * np.abs(poles)].max(initial=0))


def _on_the_way(table: Array, n: int) -> list[int]:
    graph = nx.DiGraph(
        (j if j < n else "in", i if i < n else "out") for i, j in zip(*np.nonzero(table), strict=True)
    )
    graph.add_nodes_from(("in", "out"))
    return sorted((nx.descendants(graph, "in") & nx.ancestors(graph, "out")) - {"in", "out"})
