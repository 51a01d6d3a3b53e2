"""A home in which policies are tried, and what their decisions cost beside those of the rule."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from cosim.energy.learning.site import TrainingSite
from cosim.energy.learning.steering import BILL, BUY, POWER, SELL, SOC, UNSERVED, SteeredRun
from cosim.energy.learning.trajectory import record_trajectory
from cosim.errors import InputError
from cosim.master.run import Monitor
from cosim.simulation.loading import Loaded
from fmus.arithmetic import DAY, HOUR
from fmus.block import Block
from fmus.declaration import Array, Staircase
from fmus.energy.neural.action import MostPowers
from fmus.energy.neural.controller import trainee
from fmus.energy.neural.network import Shape
from fmus.energy.neural.policy import Policy

REWARDS = ("bill", "self_consumption")
_UNSERVED_PRICE = 10  # times the highest price, for load that an import limit leaves unmet


class Played(NamedTuple):
    """What came of some decisions."""

    socs: Array  # the state of charge before each
    costs: Array


class Simulator:
    """Plays a home's decisions, which are numbered from the start and `step` seconds apart.

    The rule is self-consumption. Play can begin at any day's first decision, from the rule's state then.
    The cost is the bill or, for the reward "self_consumption", the energy that crosses the meter.
    The trajectory has the inputs of any `teacher` too. The simulator lasts as long as `stack`."""

    def __init__(
        self,
        site: TrainingSite,
        shape: Shape,
        reward: str,
        stack: ExitStack,
        monitor: Monitor,
        teacher: Loaded | None = None,
    ) -> None:
        self.observer = site.with_observer(shape, stack, monitor)
        self.trajectory = record_trajectory(site, self.observer, monitor, teacher)
        self.controller = site.controller(self.observer).block  # whose parameters describe the battery
        self.most_powers = MostPowers(*map(float, self.controller.most_powers()))
        self.step = self.trajectory.step
        self.decisions = len(self.trajectory.times)
        self.per_day = max(1, round(DAY / self.step))
        if self.decisions < 2:
            place = self.observer.setup.simulation.place("stop")
            raise InputError(place, "there are fewer than two steps to learn from")
        statement = site.ledger(self.observer).statement
        # The edges of the forecast's slots in seconds, if the policy reads one.
        self.edges = tuple(np.array(statement.edges).tolist()) if shape.reads_forecast else ()
        self.has_foresight = bool(self.edges and statement.has_foresight)
        self._is_by_bill = reward == "bill"
        self._set_prices()
        loaded = site.with_controller(stack, monitor, type=self._trainee(shape))
        self._run = SteeredRun(site, loaded, self.step, stack, monitor)
        self._play_rule(shape)

    def _set_prices(self) -> None:
        """Sets the cost of a kWh that is unserved, the credit for one left in store, and `worth`.

        That is roughly what a full battery is worth. Crediting each change of charge at once speeds up
        learning."""
        if not self._is_by_bill:
            self._unserved_price: float = _UNSERVED_PRICE
            self._stored_price = 1.0
            self.worth = 0.0
            return
        buy = self.trajectory.inputs["buy"]
        sell = self.trajectory.inputs["sell"]
        self._unserved_price = _UNSERVED_PRICE * float(np.abs(buy).max())
        self._stored_price = float(np.abs(buy).mean())
        self.worth = self.controller.capacity * float((buy + sell).mean() / 2)

    def _trainee(self, shape: Shape) -> Block:
        edges = np.append(self.trajectory.times, float(self.observer.setup.clock.stop) + self.step)
        features = [Staircase(edges, column) for column in self.trajectory.observations.T[1:]]
        return trainee(shape, features, self.controller)

    def _play_rule(self, shape: Shape) -> None:
        """Plays the rule through, and keeps its costs, its states of charge and each day's state."""
        if shape.acts == "power":
            surplus = self.trajectory.inputs.get("pv", 0) - self.trajectory.inputs["load"]
            actions = surplus / (self.controller.power or 1)
        else:
            actions = np.zeros(self.decisions)
        self.rule_socs = np.full(self.decisions + 1, self.soc)
        self.rule_costs = np.zeros(self.decisions)
        for decision, action in enumerate(actions.tolist()):
            if decision % self.per_day == 0:
                self._run.save()
            self.rule_costs[decision] = self.act(action)
            self.rule_socs[decision + 1] = self.soc

    @property
    def soc(self) -> float:
        """The battery's present state of charge."""
        return float(self._run.row[SOC])

    @property
    def decision(self) -> int:
        """The number of the decision that comes next."""
        return self._run.decision

    def feasible(self) -> tuple[float, float]:
        """The lowest and highest share of its power for which the battery has the energy, and the room."""
        battery = self.controller
        per_soc = battery.capacity * HOUR / self.step / battery.power
        lowest = min(battery.min_soc - self.soc, 0) * per_soc * battery.efficiency
        highest = max(battery.max_soc - self.soc, 0) * per_soc / battery.efficiency
        most = self.most_powers
        return max(lowest, -most.discharging / battery.power), min(highest, most.charging / battery.power)

    def observation(self) -> Array:
        """What a policy sees now: the present state of charge, and then the recorded features."""
        seen = self.trajectory.observations[min(self.decision, self.decisions - 1)].copy()
        seen[0] = self._run.row[SOC]
        return seen

    def go_to(self, decision: int, policy: Policy | None = None) -> None:
        """Goes to a day's first decision, and puts a policy in control. Without one, its action is zero."""
        self._run.restore(decision)
        self._run.set_network(0 if policy is None else policy.numbers)
        self._run.set_nudge(0)

    def act(self, action: float) -> float:
        """Takes one decision, adding `action` to the policy's. Returns its cost."""
        run = self._run
        run.set_nudge(action)
        if run.rows_per_decision > 1 or not (self._is_by_bill and run.has_bill):
            return float(self.play(1).costs[0])
        # The usual case is much faster without arrays.
        before = run.row
        after = run.advance(1)[0]
        return float(after[BILL] - before[BILL] + self._unserved_price * run.hours * after[UNSERVED])

    def play(self, count: int) -> Played:
        """Lets the policy take so many decisions."""
        run = self._run
        before = run.row
        rows = np.vstack([before, run.advance(count)])
        power = rows[1:, POWER]
        if not self._is_by_bill:
            costs = np.abs(power) * run.hours
        elif run.has_bill:
            costs = np.diff(rows[:, BILL])
        else:
            costs = np.where(power > 0, rows[1:, BUY], rows[1:, SELL]) * power * run.hours
        costs = costs + self._unserved_price * run.hours * rows[1:, UNSERVED]
        return Played(rows[: -1 : run.rows_per_decision, SOC], costs.reshape(count, -1).sum(axis=1))

    def excess(self, policy: Policy, decisions: range) -> float:
        """What a policy costs beyond the rule, less a credit for what it leaves in store beyond the rule."""
        self.go_to(decisions.start, policy)
        own = self.play(len(decisions)).costs.sum()
        rule = self.rule_costs[decisions.start : decisions.stop].sum()
        per_soc = self.controller.capacity * self._stored_price * self.controller.efficiency
        return own - rule - per_soc * (self.soc - self.rule_socs[decisions.stop])
