"""Part of a diagram with inputs from outside, as equations in state-space form."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from fractions import Fraction

from cosim.clock import Clock, show_duration
from cosim.diagram.graph import Diagram, Node, Port, Wire
from cosim.diagram.schedule import GAUSS_SEIDEL, is_continuous, make_schedule
from cosim.errors import InputError
from cosim.fmi.description import MODEL_EXCHANGE
from cosim.fmi.host import HostModel
from cosim.master.plan import Do
from cosim.master.planner import Planner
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
MOST_INTERVALS = 1000


def own_equations(
    node: Node, step: Fraction, knowns: ca.MX | None = None, sections: int = 1
) -> BlockEquations:
    """A delay in continuous time becomes a Pade approximation of so many `sections`."""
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


class OpenDiagram:
    """Each of `inlets` is an input of a block, and becomes a mean that comes from outside. Where one of the
    `wires` leads to it already, it is added to that. Some may be `delayed`. The blocks that are `smoothed`
    count as continuous.

    `period` is the time in which all its blocks' steps come round, and 0 if none is sampled."""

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
        part, host = Diagram(diagram.coupling), Node("", HostModel([True] * len(inlets)), "")
        part.add(host)
        for node in nodes:
            model = copy(node.model)
            model.extrapolates, model.max_step = False, None
            if node in smoothed:
                model.interface_name, model.tolerance = MODEL_EXCHANGE, 1.0
                interfaces = {MODEL_EXCHANGE: node.model.interface}
                model.description = replace(model.description, interfaces=interfaces, clocks=())
            own = part.add(replace(node, model=model))
            own.step = None if part.coupling.is_continuous and is_continuous(own) else node.step or clock.step

        def moved(port: Port) -> Port:
            return Port(part.nodes[port.node.name], port.element)

        for wire in wires:
            part.wires[moved(wire.target)] = replace(
                wire, source=moved(wire.source), target=moved(wire.target)
            )
        self._inlets = [(moved(port), moved(port) in part.wires) for port in inlets]
        for port, variable in zip(inlets, host.model.description.variables.values(), strict=True):
            source = Port(host, next(variable.elements()))
            part.wires.setdefault(moved(port), Wire(source, moved(port), delayed=port in delayed))
        schedule = make_schedule(part, method)
        sampled = [
            node for node in part.nodes.values() if node is not host and node not in schedule.continuous
        ]
        for node in sampled:
            node.step = node.step or clock.step
        steps = {node.step for node in sampled if node.step}
        steps |= {clock.step for wire in part.wires.values() if wire.delayed and not wire.target.node.step}
        self.period = period or _common_multiple(steps)
        for node in sampled if period else ():
            if node.step and self.period % node.step:
                problem = (
                    f"its step of {show_duration(node.step)} does not divide {show_duration(self.period)}"
                )
                raise InputError(node.place, f"{problem}, that of the block which models it; change either")
        if sum(self.period / step for step in steps) > MOST_INTERVALS:
            fastest = min(sampled, key=lambda node: node.step or clock.step)
            problem = (
                f"it takes over {MOST_INTERVALS} steps in the {show_duration(self.period)} "
                "that are modelled at once"
            )
            raise InputError(
                fastest.place, f"{problem}; give the blocks steps that are closer to one another"
            )
        span = self.period or clock.step
        recorded = {str(i): moved(port) for i, port in enumerate(outputs)}
        clock = replace(clock, start=Fraction(0), stop=span, step=span)
        self.plan = Planner(part, schedule, clock, recorded, "simulation.step", controlled=False).plan()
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
        """The operating point has these values of the inputs and of `others`, the stand-ins' own symbols. Its
        blocks are at `point`, or else as they start."""
        plan, u, t = self.plan, symbol(len(self._inlets)), symbol()
        values = {
            each.name(): ca.DM(value) for each, value in (*others, (u, inputs), (t, time)) if each.numel()
        }

        def at_point(expression: ca.MX) -> Array:
            used = symbols_in([expression])
            function = ca.Function("at_point", list(used.values()), [expression])
            for name in used.keys() - values.keys():
                values[name] = ca.DM(at_point(run.meanings[name]))
            return flat(function.call([values[name] for name in used])[0])

        host = (
            o.group for o in plan.settled if o.do == Do.READ and o.member == self._numbers[""] and o.group
        )
        played = {slot: u[int(name)] for group in host for slot, name in enumerate(group.names, group.slot)}
        members = {
            self._numbers[name]: stand_in for name, stand_in in stand_ins.items() if name in self._numbers
        }
        run = SymbolicRun(plan, members, played, lambda flow, _: integrate(flow, at_point), at_point)
        for i, (port, is_added) in enumerate(self._inlets):
            if is_added:
                run.offsets[self._numbers[port.node.name], port.element.name] = u[i]
        for number in members:
            run.memory[number]["time"] = t
        if point is None:
            run.initialize()
        else:
            self._place(run, members, point)
        fixed = {(number, "time"): t for number in members}
        fixed |= {
            (SLOTS, str(k.target)): ca.MX(0) for o in plan.operations if o.do == Do.ADD for k in o.links
        }
        pairs = {key: pair for key, pair in run.abstract().items() if key not in fixed}
        for (owner, name), value in fixed.items():
            run.memory[owner][name] = value
        numbers = at_point(stacked(value for _, value in pairs.values()))
        for fresh, _ in pairs.values():
            values[fresh.name()], numbers = ca.DM(numbers[: fresh.numel()]), numbers[fresh.numel() :]

        after, now, then = self._sampled(run, t, pairs) if self.period else self._flowing(run)
        symbols = {key: fresh for key, (fresh, _) in pairs.items()}
        live = run.live(symbols, [now, then], after)
        resting = [key for key in symbols if key not in set(live)]
        kept = [(owner, name) for owner in members for name in run.memory[owner] if name != "time"]
        moves = [after[key] for key in live]
        now, then, *rest = ca.graph_substitute(
            [now, then, *moves, *(run[key] for key in kept)],
            [symbols[key] for key in resting],
            [ca.MX(values[symbols[key].name()]) for key in resting],
        )
        memory: dict[str, dict[str, ca.MX]] = {plan.members[owner].node.name: {} for owner in members}
        for (owner, name), value in zip(kept, rest[len(live) :], strict=True):
            memory[plan.members[owner].node.name][name] = value
        states = [("" if owner == SLOTS else plan.members[owner].node.name, name) for owner, name in live]
        x, first = ([pairs[key][side] for key in live] for side in (0, 1))
        return StateEquations(states, x, u, t, first, rest[: len(live)], now, then, memory, at_point)

    def _place(self, run: SymbolicRun, members: Mapping[int, StandIn], point: Point) -> None:
        """What the point lacks, such as the memory of a delay, is as if the block had long been at rest."""
        for number, stand_in in members.items():
            member, own = self.plan.members[number], run.memory[number]
            known = {name: ca.MX(ca.DM(value)) for name, value in point[member.node.name].items()}
            own |= {name: known[name] for name in own if name in known}
            own |= {name: known.get(name, value) for name, value in stand_in.start(own).items()}
            for group in member.inputs:
                slots = enumerate(group.names, group.slot)
                run.memory[SLOTS] |= {str(slot): own[name] for slot, name in slots}
        run.refresh()

    def _flowing(self, run: SymbolicRun) -> tuple[dict[Key, ca.MX], ca.MX, ca.MX]:
        run.perform(o for o in self.plan.operations if o.do in (Do.READ, Do.COPY))
        run.refresh()
        return run.rates(self.plan.partitions[-1]), stacked(run.row), stacked(run.row)

    def _sampled(
        self, run: SymbolicRun, time: ca.MX, keys: Iterable[Key]
    ) -> tuple[dict[Key, ca.MX], ca.MX, ca.MX]:
        run.refresh()
        before, timers = run.row, timetable(self.plan)
        for k in range(len(timers[0].since)):
            ticks = {period: Tick(*(entry[k].item() for entry in timer)) for period, timer in timers.items()}
            run.interval({period: tick._replace(since=time + tick.since) for period, tick in ticks.items()})
        now = (new if is_mean else old for old, new, is_mean in zip(before, run.row, self.means, strict=True))
        return {key: run[key] for key in keys}, stacked(now), stacked(run.row)


def _common_multiple(steps: Collection[Fraction]) -> Fraction:
    if not steps:
        return Fraction(0)
    return Fraction(math.lcm(*(s.numerator for s in steps)), math.gcd(*(s.denominator for s in steps)))
