"""A home's own FMUs under the master, with a controller that can be changed between any two steps."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from cosim.energy.accounts.steps import Steps
from cosim.energy.learning.site import TrainingSite, Trajectory, observing
from cosim.errors import InputError, SimulationError
from cosim.fmi.instance import Group
from cosim.master.build import build
from cosim.master.engine import Engine
from cosim.master.execution import State
from cosim.master.faults import Fault
from cosim.master.planner import Planner
from cosim.master.run import Monitor
from cosim.master.shared_memory import MEMBER, ROWS, TICK, SharedMemory
from cosim.simulation.loading import Loaded
from fmus.arithmetic import DAY, HOUR
from fmus.declaration import Array, Staircase
from fmus.energy.neural.controller import trainee
from fmus.energy.neural.network import Shape
from fmus.energy.neural.policy import Policy

REWARDS = ("bill", "self_consumption")
_SIZES = ("capacity", "power", "min_soc", "max_soc", "efficiency")
_SIGNALS = ("battery.soc", "grid.bill", "grid.power", "grid.unserved", "tariff.buy", "tariff.sell")
_UNSERVED = 10  # times the highest price, for load that an import limit leaves unmet


class Simulator:
    """Decisions are numbered from the start. Play can begin at any day's first, from the rule's state then.

    The cost is the bill or, for the reward "self_consumption", the energy that crosses the meter."""

    def __init__(
        self,
        home: TrainingSite,
        shape: Shape,
        reward: str,
        stack: ExitStack,
        monitor: Monitor,
        teacher: Loaded | None = None,
    ) -> None:
        self.observer = observing(home, shape, stack, monitor)
        self.trajectory = trajectory = Trajectory(home, self.observer, monitor, teacher)
        self.controller, self.step = home.controller(self.observer).block, trajectory.step
        self.decisions, self.day = len(trajectory.times), max(1, round(DAY / self.step))
        if self.decisions < 2:
            raise InputError(
                self.observer.setup.simulation.place("stop"), "there are fewer than two steps to learn from"
            )
        statement = home.ledger(self.observer).statement
        self.edges = tuple(np.array(statement.edges).tolist()) if shape.observes == "outlook" else ()
        self.foresight = bool(self.edges and statement.has_foresight)
        self._by_bill, self._price = reward == "bill", float(np.abs(trajectory.inputs["buy"]).mean())
        self._penalty = _UNSERVED * (float(np.abs(trajectory.inputs["buy"]).max()) if self._by_bill else 1)

        # What a full battery is roughly worth. Crediting each change of charge at once speeds up learning.
        between = (trajectory.inputs["buy"] + trajectory.inputs["sell"]).mean() / 2
        self.worth = self.controller.capacity * float(between) * self._by_bill

        edges = np.append(trajectory.times, float(self.observer.setup.clock.stop) + self.step)
        seen = [Staircase(edges, column) for column in trajectory.observations.T[1:]]
        block = trainee(shape, seen, **{name: getattr(self.controller, name) for name in _SIZES})
        self._start(home, home.with_controller(stack, monitor, type=block), stack, monitor)
        self._saved: dict[int, tuple[State, Array]] = {}
        stack.callback(self._release)
        self._rule(shape)

    def _start(self, home: TrainingSite, loaded: Loaded, stack: ExitStack, monitor: Monitor) -> None:
        setup, node = loaded.setup, home.controller(loaded)
        signals = {
            name: terms for name, terms in home.ledger(loaded).statement.signals.items() if name in _SIGNALS
        }
        for other in setup.diagram.nodes.values():
            if not other.model.interface.can_roll_back:
                raise InputError(
                    other.place, "training needs FMUs that can roll back their state, and this one cannot"
                )
        if "battery.soc" not in signals:
            raise InputError(
                home.ledger(loaded).statement.place, 'training needs the battery\'s output "soc"'
            )
        ports = {str(port): port for terms in signals.values() for port, _ in terms}
        self._plan = plan = Planner(
            setup.diagram, setup.schedule, setup.clock, ports, "", controlled=False
        ).plan()
        self._memory, self._every = SharedMemory(len(plan.columns)), round(self.step / setup.clock.step)
        self._period, self._hours = plan.ticks(setup.clock.step) * self._every, float(setup.clock.step) / HOUR
        self._interval = 0 if plan.periods[1:] else plan.periods[0]  # in ticks, if all are alike
        # From a row, to the signals in their standard units. One that the home lacks is zero.
        self._picks = np.zeros((1 + len(plan.columns), len(_SIGNALS)))
        for name, terms in Steps(plan, signals).terms.items():
            for number, factor in terms:
                self._picks[1 + number, _SIGNALS.index(name)] = factor
        self._has_bill = "grid.bill" in signals
        folders = build(plan, loaded.workspace, monitor.compiled)
        self._engine = Engine(
            plan, replace(setup.options, rewinds=True), folders, self._memory, lambda _: None
        )
        stack.callback(self._engine.close, True)
        with self._blaming():
            self._engine.start(None)
        self._execution, self._last = self._engine.execution, self._memory.rows[0] @ self._picks
        fmu = self._execution.instances[[member.node for member in plan.members].index(node)]
        self._numbers, self._nudge = np.zeros(node.block.shape.size), np.zeros(1)
        groups = (
            Group(tuple(e.variable for e in node.model.description.elements(name)), 0)
            for name in ("numbers", "nudge")
        )
        self._write_numbers, self._write_nudge = (
            fmu.writer(group, values, self._execution.texts)
            for group, values in zip(groups, (self._numbers, self._nudge), strict=True)
        )

    @contextmanager
    def _blaming(self) -> Iterator[None]:
        try:
            yield
        except Fault as fault:
            name = self._plan.members[self._memory.status[MEMBER]].node.name
            raise SimulationError(f'"{name}" failed in training: {fault}') from None

    def _rule(self, shape: Shape) -> None:
        """Plays self-consumption through, keeping its costs and each day's state."""
        surplus = self.trajectory.inputs.get("pv", 0) - self.trajectory.inputs["load"]
        actions = surplus / (self.controller.power or 1) * (shape.acts == "power")
        self.rule_socs, self.rule_costs = np.full(self.decisions + 1, self.soc), np.zeros(self.decisions)
        for decision, action in enumerate(actions.tolist()):
            if decision % self.day == 0:
                self._saved[decision] = self._execution.save(), self._last
            self.rule_costs[decision] = self.act(action)
            self.rule_socs[decision + 1] = self.soc

    def _release(self) -> None:
        for state, _ in self._saved.values():
            self._execution.release(state)
        self._saved.clear()

    @property
    def soc(self) -> float:
        return float(self._last[0])

    @property
    def decision(self) -> int:
        return self._memory.status[TICK] // self._period

    def feasible(self) -> tuple[float, float]:
        """The lowest and highest share of its power for which the battery has the energy, and the room."""
        battery = self.controller
        per_soc = battery.capacity * HOUR / self.step / battery.power
        lowest = min(battery.min_soc - self.soc, 0) * per_soc * battery.efficiency
        return max(lowest, -1), min(max(battery.max_soc - self.soc, 0) * per_soc / battery.efficiency, 1)

    def observation(self) -> Array:
        seen = self.trajectory.observations[min(self.decision, self.decisions - 1)].copy()
        seen[0] = self._last[0]
        return seen

    def go_to(self, decision: int, policy: Policy | None = None) -> None:
        state, self._last = self._saved[decision]
        self._execution.restore(state)
        self._memory.status[TICK] = decision * self._period
        self._numbers[:], self._nudge[0] = 0 if policy is None else policy.numbers, 0
        self._write_numbers()
        self._write_nudge()

    def act(self, action: float) -> float:
        """Takes one decision, adding `action` to the policy's. Returns its cost."""
        self._nudge[0] = action
        self._write_nudge()
        if self._every > 1 or not (self._by_bill and self._has_bill):
            return float(self.play(1)[1][0])
        before, self._last = self._last, self._rows(self._memory.status[TICK] + self._period)[0]
        return float(self._last[1] - before[1] + self._penalty * self._hours * self._last[3])

    def _rows(self, until: int) -> Array:
        status, parts = self._memory.status, []
        with self._blaming():
            while status[TICK] < until:
                status[ROWS], before = 0, status[TICK]
                self._engine.advance(-((before - until) // self._interval) if self._interval else 1)
                if status[TICK] == before:
                    raise SimulationError("a block ended the run during training")
                parts.append(self._memory.rows[: status[ROWS]] @ self._picks)
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def play(self, count: int) -> tuple[Array, Array]:
        """The policy takes so many decisions. Returns the state of charge before each, and its cost."""
        rows = np.vstack([self._last, self._rows(self._memory.status[TICK] + count * self._period)])
        self._last = rows[-1]
        soc, bill, (power, unserved, buy, sell) = rows[:, 0], rows[:, 1], rows[1:, 2:].T
        if not self._by_bill:
            costs = np.abs(power) * self._hours
        else:
            costs = np.diff(bill) if self._has_bill else np.where(power > 0, buy, sell) * power * self._hours
        return soc[: -1 : self._every], (costs + self._penalty * self._hours * unserved).reshape(
            count, -1
        ).sum(axis=1)

    def excess(self, policy: Policy, stretches: Sequence[range]) -> float:
        """What a policy costs beyond the rule. Energy that it leaves in store beyond the rule's is
        credited."""
        total, worth = 0.0, self.controller.capacity * (self._price if self._by_bill else 1)
        for stretch in stretches:
            self.go_to(stretch.start, policy)
            total += self.play(len(stretch))[1].sum() - self.rule_costs[stretch.start : stretch.stop].sum()
            total -= worth * self.controller.efficiency * (self.soc - self.rule_socs[stretch.stop])
        return total
