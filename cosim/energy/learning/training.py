"""What every method of training works with: days to learn from, days held back, and the best policy yet."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cosim.energy.learning.simulator import Simulator
from fmus.declaration import Array
from fmus.energy.neural.network import Shape
from fmus.energy.neural.policy import Policy

_HELD_BACK = 4  # one stretch in so many, as in Kazhamiaka's selection


class Episode(NamedTuple):
    """Some days in one home, as the numbers of their decisions."""

    simulator: Simulator
    decisions: range

    def of(self, values: Array) -> Array:
        """Its part of an array with an entry for each of the home's decisions."""
        return values[self.decisions.start : self.decisions.stop]


Stretches = list[Episode]


def stretches_of(simulator: Simulator, until: int) -> tuple[Stretches, Stretches]:
    """The stretches to learn from and those held back, of up to a week each, before the decision `until`.

    A forecast of the true future would reveal what comes after, so its last horizon is left out."""
    if simulator.has_foresight:
        until -= math.ceil(simulator.edges[-1] / simulator.step)
    days = int(np.clip(until // simulator.per_day // (2 * _HELD_BACK), 1, 7))
    length = days * simulator.per_day
    every = [
        Episode(simulator, range(first, min(first + length, until))) for first in range(0, until, length)
    ]
    held_back = every[_HELD_BACK // 2 :: _HELD_BACK]
    return [each for each in every if each not in held_back], held_back


def excess(policy: Policy, stretches: Stretches) -> float:
    """What a policy costs beyond the rule in these stretches."""
    return sum(simulator.excess(policy, decisions) for simulator, decisions in stretches)


@dataclass
class Training:
    """One training under way. A method offers it policies, of which it keeps the `best`."""

    learning: Stretches
    held_back: Stretches
    random: np.random.Generator
    effort: float  # multiplies a method's work
    report: Callable[[float], None]  # is told the share that is done
    on_better: Callable[[Policy], None] = lambda policy: None  # is told of each new best
    best: Policy | None = None
    _least_excess: float = math.inf

    def rounds(self, usual: int) -> int:
        """How often to do at this effort what is usually done so many times."""
        return max(1, round(usual * self.effort))

    def seed(self) -> int:
        """A new seed for a library's own generator."""
        return int(self.random.integers(1, 2**31 - 1))

    def sample(self, count: int) -> Stretches:
        """Up to so many of the stretches to learn from, in random order."""
        return [self.learning[i] for i in self.random.permutation(len(self.learning))[:count]]

    def observations(self) -> Array:
        """What the rule saw, with a row for each decision to learn from."""
        return np.vstack([each.of(each.simulator.trajectory.observations) for each in self.learning])

    def usual_cost(self) -> float:
        """The mean size of the cost of one of the rule's decisions, by which rewards are scaled."""
        return float(np.mean([np.abs(each.simulator.rule_costs).mean() for each in self.learning]))

    def blank(self, shape: Shape) -> Policy:
        """A policy without weights, which scales each input to a mean of 0 and a spread of 1.

        It ignores an input that never varies."""
        seen = self.observations()
        mean = seen.mean(axis=0)
        spread = seen.std(axis=0)
        # The rule visits other states of charge than a policy will.
        mean[0] = 0.5
        spread[0] = 0.3
        gain = np.where(spread > 1e-9, 1 / np.maximum(spread, 0.02), 0)
        simulator = self.learning[0].simulator
        return replace(Policy.blank(shape, simulator.step, simulator.edges), mean=mean, gain=gain)

    def offer(self, policy: Policy) -> None:
        """Keeps a policy if it is the cheapest yet on the days held back."""
        if not np.isfinite(policy.numbers).all():
            return
        cost = excess(policy, self.held_back)
        if cost < self._least_excess:
            self.best = policy
            self._least_excess = cost
            self.on_better(policy)
