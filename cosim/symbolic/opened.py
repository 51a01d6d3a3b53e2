"""Part of a diagram with inputs from outside, as equations in state-space form."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from fractions import Fraction

from cosim.clock import Clock, show_duration
from cosim.diagram.graph import Diagram, Node, Port, Wire
from cosim.diagram.schedule import GAUSS_SEIDEL, Schedule, is_continuous, make_schedule
from cosim.errors import InputError
from cosim.fmi.description import MODEL_EXCHANGE
from cosim.fmi.host import HostModel
from cosim.master.plan import Do
from cosim.master.planner import make_plan
from cosim.symbolic.delays import stationary_delay
from cosim.symbolic.execution import SLOTS, Key, SymbolicRun
from cosim.symbolic.integration import Flow
from cosim.symbolic.stand_ins import BlockEquations, Evaluator, StandIn, knowns_of
from cosim.symbolic.symbols import flat, stacked, symbol, symbols_in
from cosim.symbolic.timers import Tick, timetable
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.packaging.layout import Layout
from fmus.signals.delay import Delay

Point = dict[str, dict[str, Array]]  # by block, the values that its stand-in is given
MOST_INTERVALS = 1000  # in one period
_HOST = ""  # the name of the block that gives the inputs


def own_equations(
    node: Node, step: Fraction, knowns: ca.MX | None = None, sections: int = 1
) -> BlockEquations:
    """Returns the stand-in of a block's own equations, with its own values unless `knowns` are given.

    A delay in continuous time becomes a Pade approximation of so many `sections`."""
    if not isinstance(node.block, Delay):
        return BlockEquations(node.block, ca.MX(ca.DM(knowns_of(node))) if knowns is None else knowns)
    block = stationary_delay(node.block, node.step or step, sections)
    return BlockEquations(block, ca.MX(ca.DM(Layout(block).start_values())))


@dataclass(frozen=True)
class StateEquations:
    """Expressions of the states `x`, the inputs `u`, the `time`, and any symbols that the stand-ins have.

    `moves` has the rates of the states or, if sampled, their next values. `now` has the outputs at the
    period's start and `then` those at its end, and both have a mean's value over the period. `memory` has
    every value of the blocks as the period leaves it."""

    states: list[tuple[str, str]]  # block and name; a value on a wire has no block
    x: list[ca.MX]
    u: ca.MX
    time: ca.MX
    first: list[ca.MX]  # the states at the operating point
    moves: list[ca.MX]
    now: ca.MX
    then: ca.MX
    memory: dict[str, dict[str, ca.MX]]
    at_point: Evaluator


class _OperatingPoint:
    """An Evaluator that knows the `values` of some symbols, and the `meanings` of others, by their names."""

    def __init__(self, known: Iterable[tuple[ca.MX, Array | float]]) -> None:
        self.values = {each.name(): ca.DM(value) for each, value in known if each.numel()}
        self.meanings: Mapping[str, ca.MX] = {}

    def __call__(self, expression: ca.MX) -> Array:
        used = symbols_in([expression])
        function = ca.Function("at_point", list(used.values()), [expression])
        for name in used.keys() - self.values.keys():
            self.values[name] = ca.DM(self(self.meanings[name]))
        return flat(function.call([self.values[name] for name in used])[0])

    def define(self, pairs: Sequence[tuple[ca.MX, ca.MX]]) -> None:
        """Gives each new symbol the value that its expression has here."""
        numbers = self(stacked(expression for _, expression in pairs))
        for fresh, _ in pairs:
            self.values[fresh.name()] = ca.DM(numbers[: fresh.numel()])
            numbers = numbers[fresh.numel() :]


class OpenDiagram:
    """Some `nodes` of a diagram with the `wires` between them, planned for one period.

    Each of `inlets` is an input of a block, and becomes a mean that comes from outside. Where one of the
    wires leads to it already, it is added to that. Some may be `delayed`. The blocks that are `smoothed`
    count as continuous.

    `period` is the time in which all its blocks' steps come round, and 0 if none is sampled. `means` says of
    each of the `outputs` whether it is a mean."""

    def __init__(
        self,
        diagram: Diagram,
        clock: Clock,
        nodes: Collection[Node],
        wires: Iterable[Wire],
        inlets: Sequence[Port],
        outputs: Sequence[Port],
        *,
        period: Fraction | None = None,
        smoothed: Collection[Node] = (),
        delayed: Collection[Port] = (),
        method: str = GAUSS_SEIDEL,
    ) -> None:
        part = Diagram(diagram.coupling)
        host = part.add(Node(_HOST, HostModel([True] * len(inlets)), ""))
        for node in nodes:
            copied = part.add(_modelled(node, is_smoothed=node in smoothed))
            is_solved = part.coupling.is_continuous and is_continuous(copied)
            copied.step = None if is_solved else node.step or clock.step

        def moved(port: Port) -> Port:
            return Port(part.nodes[port.node.name], port.element)

        for wire in wires:
            part.wires[moved(wire.target)] = replace(
                wire, source=moved(wire.source), target=moved(wire.target)
            )
        self._input_count = len(inlets)
        self._added = {i: port for i, port in enumerate(inlets) if moved(port) in part.wires}
        for port, variable in zip(inlets, host.model.description.variables.values(), strict=True):
            source = Port(host, next(variable.elements()))
            part.wires.setdefault(moved(port), Wire(source, moved(port), delayed=port in delayed))

        schedule = make_schedule(part, method)
        self.period = _fix_steps(part, schedule, clock.step, period)
        span = self.period or clock.step
        recorded = {str(i): moved(port) for i, port in enumerate(outputs)}
        self.plan = make_plan(
            part, schedule, replace(clock, start=Fraction(0), stop=span, step=span), recorded
        )
        self.means = [column.is_mean for column in self.plan.columns]
        self._numbers = {member.node.name: number for number, member in enumerate(self.plan.members)}

    def equations(
        self,
        stand_ins: Mapping[str, StandIn],
        integrate: Callable[[Flow, Evaluator], ca.MX],
        time: float,
        inputs: Array,
        point: Point | None = None,
        others: Sequence[tuple[ca.MX, Array]] = (),
    ) -> StateEquations:
        """Returns the equations of one period, or of continuous time if nothing is sampled.

        The operating point has this time, and these values of the inputs and of `others`, the stand-ins' own
        symbols. Its blocks are at `point`, or else as they start."""
        u = symbol(self._input_count)
        t = symbol()
        at_point = _OperatingPoint([*others, (u, inputs), (t, time)])
        members = {self._numbers[name]: each for name, each in stand_ins.items() if name in self._numbers}
        run = SymbolicRun(
            self.plan, members, self._played(u), lambda flow, _: integrate(flow, at_point), at_point
        )
        at_point.meanings = run.meanings
        for i, port in self._added.items():
            run.offsets[self._numbers[port.node.name], port.element.name] = u[i]
        for number in members:
            run.memory[number]["time"] = t
        if point is None:
            run.initialize()
        else:
            self._place(run, members, point)

        pairs = self._abstract(run, members, t)
        symbols = {key: fresh for key, (fresh, _) in pairs.items()}
        at_point.define(list(pairs.values()))
        after, now, then = self._sampled(run, t, pairs) if self.period else self._flowing(run)
        live = run.live(symbols, [now, then], after)

        # What is no state keeps its value at the operating point.
        states = set(live)
        resting = [fresh for key, fresh in symbols.items() if key not in states]
        in_blocks = [(owner, name) for owner in members for name in run.memory[owner] if name != "time"]
        now, then, *rest = ca.graph_substitute(
            [now, then, *(after[key] for key in live), *(run[key] for key in in_blocks)],
            resting,
            [ca.MX(at_point.values[fresh.name()]) for fresh in resting],
        )
        memory: dict[str, dict[str, ca.MX]] = {self._name_of(owner): {} for owner in members}
        for (owner, name), value in zip(in_blocks, rest[len(live) :], strict=True):
            memory[self._name_of(owner)][name] = value
        return StateEquations(
            states=[(self._name_of(owner), name) for owner, name in live],
            x=[symbols[key] for key in live],
            u=u,
            time=t,
            first=[pairs[key][1] for key in live],
            moves=rest[: len(live)],
            now=now,
            then=then,
            memory=memory,
            at_point=at_point,
        )

    def _name_of(self, owner: int) -> str:
        return "" if owner == SLOTS else self.plan.members[owner].node.name

    def _played(self, u: ca.MX) -> dict[int, ca.MX]:
        """Returns the inputs by the slots into which the host's outputs are read."""
        played = {}
        for operation in self.plan.settled:
            if operation.do == Do.READ and operation.member == self._numbers[_HOST] and operation.group:
                for slot, name in enumerate(operation.group.names, operation.group.slot):
                    played[slot] = u[int(name)]
        return played

    def _abstract(
        self, run: SymbolicRun, members: Iterable[int], time: ca.MX
    ) -> dict[Key, tuple[ca.MX, ca.MX]]:
        """Does `run.abstract`, but for the time and the sums of means, which a period starts from zero."""
        known = {(number, "time"): time for number in members}
        for operation in self.plan.operations:
            if operation.do == Do.ADD:
                known |= {(SLOTS, str(link.target)): ca.MX(0) for link in operation.links}
        pairs = {key: pair for key, pair in run.abstract().items() if key not in known}
        for (owner, name), value in known.items():
            run.memory[owner][name] = value
        return pairs

    def _place(self, run: SymbolicRun, members: Mapping[int, StandIn], point: Point) -> None:
        """Puts the blocks at a point. What that lacks, such as a delay's memory, is as if long at rest."""
        for number, stand_in in members.items():
            member = self.plan.members[number]
            own = run.memory[number]
            known = {name: ca.MX(ca.DM(value)) for name, value in point[member.node.name].items()}
            own |= {name: known[name] for name in own if name in known}
            own |= {name: known.get(name, value) for name, value in stand_in.start(own).items()}
            for group in member.inputs:
                slots = enumerate(group.names, group.slot)
                run.memory[SLOTS] |= {str(slot): own[name] for slot, name in slots}
        run.refresh()

    def _flowing(self, run: SymbolicRun) -> tuple[dict[Key, ca.MX], ca.MX, ca.MX]:
        """Returns the rates of the states, and the outputs twice, as `now` and `then` are the same."""
        run.perform(o for o in self.plan.operations if o.do in (Do.READ, Do.COPY))
        run.refresh()
        return run.rates(self.plan.partitions[-1]), stacked(run.row), stacked(run.row)

    def _sampled(
        self, run: SymbolicRun, time: ca.MX, keys: Iterable[Key]
    ) -> tuple[dict[Key, ca.MX], ca.MX, ca.MX]:
        """Performs one period. Returns the values of the `keys` after it, and the outputs `now` and
        `then`."""
        run.refresh()
        before = run.row
        timers = timetable(self.plan)
        for k in range(len(timers[0].since)):
            ticks = {period: Tick(*(entry[k].item() for entry in timer)) for period, timer in timers.items()}
            run.interval({period: tick._replace(since=time + tick.since) for period, tick in ticks.items()})
        now = (new if is_mean else old for old, new, is_mean in zip(before, run.row, self.means, strict=True))
        return {key: run[key] for key in keys}, stacked(now), stacked(run.row)


def _modelled(node: Node, *, is_smoothed: bool) -> Node:
    """Returns a copy of a block that holds its inputs through a step, and takes that step in one piece."""
    model = copy(node.model)
    model.extrapolates = False
    model.max_step = None
    if is_smoothed:
        model.interface_name = MODEL_EXCHANGE
        model.tolerance = 1.0
        interfaces = {MODEL_EXCHANGE: node.model.interface}
        model.description = replace(model.description, interfaces=interfaces, clocks=())
    return replace(node, model=model)


def _fix_steps(part: Diagram, schedule: Schedule, usual_step: Fraction, period: Fraction | None) -> Fraction:
    """Gives each sampled block a step of its own, and returns the period in which all steps come round.

    That is `period` if one is given. Steps that do not divide it, or that are too many, are refused."""
    sampled = [node for node in part.nodes.values() if node.name != _HOST and node not in schedule.continuous]
    for node in sampled:
        node.step = node.step or usual_step
        if period and period % node.step:
            problem = f"its step of {show_duration(node.step)} does not divide {show_duration(period)}"
            raise InputError(node.place, f"{problem}, that of the block which models it; change either")
    steps = {node.step for node in sampled if node.step}
    if any(wire.delayed and not wire.target.node.step for wire in part.wires.values()):
        steps.add(usual_step)
    whole = period or _common_multiple(steps)
    if sum(whole / step for step in steps) > MOST_INTERVALS:
        fastest = min(sampled, key=lambda node: node.step or usual_step)
        problem = (
            f"it takes over {MOST_INTERVALS} steps in the {show_duration(whole)} that are modelled at once"
        )
        raise InputError(fastest.place, f"{problem}; give the blocks steps that are closer to one another")
    return whole


def _common_multiple(steps: Collection[Fraction]) -> Fraction:
    if not steps:
        return Fraction(0)
    return Fraction(math.lcm(*(s.numerator for s in steps)), math.gcd(*(s.denominator for s in steps)))
