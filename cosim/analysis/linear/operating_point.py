"""The point at which a diagram is linearised, and the equations of some of its blocks around that point."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from cosim.analysis.linear.paused import PausedRun
from cosim.analysis.linear.ports import Excitation
from cosim.analysis.linear.probing import Probe, Probed
from cosim.diagram.graph import Node, Port, Wire
from cosim.errors import InputError
from cosim.fmi.description import Variable
from cosim.master.run import Monitor
from cosim.simulation.loading import Loaded
from cosim.symbolic.integration import Flow, as_if_linear
from cosim.symbolic.opened import OpenDiagram, Point, StateEquations, own_equations
from cosim.symbolic.stand_ins import AffineEquations, Evaluator, LocalModel, StandIn, lacks_equations
from cosim.symbolic.symbols import flat, stacked
from fmus import symbolic as ca
from fmus.declaration import Array

_MOST_STATES = 2000


class LocalEquations:
    """Some blocks as equations in one vector: their states, and then the excitations, which are 0 here."""

    def __init__(
        self, symbolic: StateEquations, period: float, time: float, resting: Array, spread: Array
    ) -> None:
        """The blocks' excited inputs are `resting` + `spread` @ excitations."""
        self.symbolic = symbolic
        self.period = period  # in seconds, or 0 in continuous time
        self.states = symbolic.at_point(stacked(symbolic.first))  # their values at the operating point
        self.state_names = _state_names(symbolic)
        self._time = time
        self._resting = resting
        self._spread = spread

    def function(self, results: Sequence[ca.MX]) -> ca.Function:
        """These expressions of the `symbolic` equations as a function of the vector."""
        symbolic = self.symbolic
        vector = ca.MX.sym("z", len(self.states) + self._spread.shape[1])
        states, excitations = ca.vertsplit(vector, [0, len(self.states), vector.numel()])
        inputs = ca.DM(self._resting) + ca.DM(self._spread) @ excitations
        inner = ca.Function("part", [stacked(symbolic.x), symbolic.u, symbolic.time], list(results))
        return ca.Function("part", [vector], inner.call([states, inputs, self._time]))

    def with_jacobian(self, results: Sequence[ca.MX]) -> ca.Function:
        """A function of the vector that gives these expressions as one column, and its Jacobian."""
        function = self.function([stacked(results)])
        vector = ca.MX.sym("z", function.numel_in(0))
        column = function(vector)
        return ca.Function("slopes", [vector], [column, ca.jacobian(column, vector)])


class OperatingPoint:
    """The values of all blocks at one time of a run. Trimming moves them to a steady state."""

    def __init__(
        self, loaded: Loaded, time: Fraction, excitations: Sequence[Excitation], monitor: Monitor
    ) -> None:
        self.setup = loaded.setup
        self.excitations = excitations
        self.inlets = list(dict.fromkeys(port for each in excitations for port in each.feeds))
        factors = [[each.feeds.get(port, 0) for each in excitations] for port in self.inlets]
        self._spread = np.array(factors, dtype=float)  # inlets by excitations
        self.offsets = np.zeros(len(excitations))  # what trimming has added to each excitation
        self.is_trimmed = False
        self.ringing = 0.0  # the highest frequency so far, in rad/s, at which a mode rings between samples
        self.notes: list[str] = []
        self.warnings: list[str] = []  # about the equations that were made last
        self._run = PausedRun(loaded, time, monitor)
        with self._run.reached() as engine:
            self.values: Point = self._run.point(engine, list(self.setup.diagram.nodes.values()))
        self.time = self._run.time

    def equations(
        self,
        nodes: Collection[Node],
        wires: Sequence[Wire],
        outputs: Sequence[Port],
        sections: Mapping[Node, int],
    ) -> LocalEquations:
        """The equations of these blocks and wires. A delay has one section unless `sections` says more."""
        setup = self.setup
        nodes = sorted(nodes, key=lambda node: node.name)  # which fixes the order of the states
        models = self._local_models(nodes, wires, outputs)
        stand_ins: dict[str, StandIn] = {}
        for node in nodes:
            if node in models:
                stand_ins[node.name] = AffineEquations(models[node])
            else:
                stand_ins[node.name] = own_equations(node, setup.clock.step, sections=sections.get(node, 1))
        rows = [i for i, port in enumerate(self.inlets) if port.node in nodes]
        inlets = [self.inlets[i] for i in rows]
        resting, values = self._at_rest(inlets, self._spread[rows] @ self.offsets, wires, stand_ins)
        smoothed = [node for node, model in models.items() if self._counts_as_continuous(node, model)]
        opened = OpenDiagram(
            setup.diagram, setup.clock, nodes, wires, inlets, outputs, smoothed=smoothed, method=setup.method
        )
        symbolic = opened.equations(stand_ins, self._integrated, float(self.time), resting, values)
        count = stacked(symbolic.x).numel()
        if count > _MOST_STATES:
            problem = f"the model would have {count:,} states, and the limit is {_MOST_STATES:,}"
            raise InputError("`outputs`", f"{problem}; choose nearer ports")
        return LocalEquations(symbolic, float(opened.period), float(self.time), resting, self._spread[rows])

    def _at_rest(
        self, inlets: Sequence[Port], added: Array, wires: Sequence[Wire], stand_ins: Mapping[str, StandIn]
    ) -> tuple[Array, Point]:
        """What comes from outside to each inlet, and the blocks' values without what would then count twice.

        To a wired input comes only what trimming has `added`, and to any other its whole value."""
        wired = {wire.target for wire in wires}
        values = {block: dict(own) for block, own in self.values.items()}
        resting = added.copy()
        for i, port in enumerate(inlets):
            own = values[port.node.name]
            name = port.element.name
            if port in wired:
                if port.node in self.setup.schedule.continuous:
                    own[name] = own[name] - added[i]
            elif name in own:
                resting[i] = own[name][0]
            else:
                resting[i] = flat(ca.evalf(stand_ins[port.node.name].resting[name]))[0]
        return resting, values

    def _counts_as_continuous(self, node: Node, model: LocalModel) -> bool:
        if not (self.setup.diagram.coupling.is_continuous and model.is_continuous):
            return False
        return node.model.extrapolates or not model.inputs

    def _integrated(self, flow: Flow, at_point: Evaluator) -> ca.MX:
        self.ringing = max(self.ringing, ringing_of(flow.jacobian(at_point)))
        return as_if_linear(flow, at_point)

    def _local_models(
        self, nodes: Collection[Node], wires: Sequence[Wire], outputs: Sequence[Port]
    ) -> dict[Node, LocalModel]:
        """A linear model at this point for each of the blocks whose equations are hidden."""
        hidden = list(filter(lacks_equations, nodes))
        fed = [*(wire.target for wire in wires), *self.inlets]
        read = [*(wire.source for wire in wires), *outputs]
        probes = {
            node: Probe(self._run, node, _variables(node, fed), _variables(node, read)) for node in hidden
        }
        found: dict[Node, Probed] = {}
        at_once = [node for node in hidden if not probes[node].must_be_stepped]
        if at_once:
            with self._run.reached() as engine:
                found = {node: probes[node].without_steps(engine, self.values[node.name]) for node in at_once}
        for node in hidden:
            if probes[node].must_be_stepped:
                found[node] = probes[node].from_responses(self.values[node.name], settles=self.is_trimmed)
                self.values[node.name] |= dict.fromkeys(found[node].model.states, np.zeros(1))
        self.notes += [found[node].note for node in hidden if found[node].note]
        self.warnings = [found[node].warning for node in hidden if found[node].warning]
        return {node: probed.model for node, probed in found.items()}


def ringing_of(a: Array) -> float:
    """The highest frequency, in rad/s, of a mode with a damping under 0.4. No Pade approximation has one."""
    poles = np.linalg.eigvals(np.nan_to_num(a, posinf=0, neginf=0))
    rings = -poles.real < 0.4 * np.abs(poles)
    return float(np.abs(poles.imag)[rings].max(initial=0))


def _variables(node: Node, ports: Iterable[Port]) -> list[Variable]:
    """The variables of this block among the ports, each once."""
    return list(dict.fromkeys(port.variable for port in ports if port.node is node))


def _state_names(symbolic: StateEquations) -> list[str]:
    names = []
    for (block, name), state in zip(symbolic.states, symbolic.x, strict=True):
        stem = f"{block}.{name}" if block else f"wire {name}"
        if state.numel() == 1:
            names.append(stem)
        else:
            names += [f"{stem}[{i + 1}]" for i in range(state.numel())]
    return names
