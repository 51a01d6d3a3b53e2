"""What every method of training works with: homes, days to learn from, days held back, and the best so
far."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cosim.energy.learning.simulator import Simulator
from fmus.energy.neural.network import Shape
from fmus.energy.neural.policy import Policy

Stretches = list[tuple[Simulator, range]]
_HELD_BACK = 4  # one stretch in so many, as in Kazhamiaka's selection


def stretches_of(simulator: Simulator, until: int) -> tuple[Stretches, Stretches]:
    """Those to learn from and those held back, of up to a week each, before a decision.

    A forecast of the true future would reveal what comes after, so its last horizon is left out."""
    until -= math.ceil(simulator.edges[-1] / simulator.step) if simulator.foresight else 0
    length = simulator.day * int(np.clip(until // simulator.day // (2 * _HELD_BACK), 1, 7))
    every = [
        (simulator, range(first, min(first + length, until))) for first in range(0, max(until, 0), length)
    ]
    held = every[_HELD_BACK // 2 :: _HELD_BACK]
    return [each for each in every if each not in held], held


@dataclass
class Training:
    """`effort` multiplies a method's work. `report` is told the share done, and `on_better` of each new
    best."""

    learning: Stretches
    held_back: Stretches
    random: np.random.Generator
    effort: float
    report: Callable[[float], None]
    on_better: Callable[[Policy], None] = lambda policy: None
    options: dict[str, Any] = field(default_factory=dict)
    best: Policy | None = None
    _least: float = math.inf

    def rounds(self, usual: int) -> int:
        return max(1, round(usual * self.effort))

    def seed(self) -> int:
        return int(self.random.integers(1, 2**31 - 1))

    def blank(self, shape: Shape) -> Policy:
        """With the scaling that gives each input a mean of 0 and a spread of 1. One that never varies is
        ignored."""
        seen = np.vstack(
            [simulator.trajectory.observations[days.start : days.stop] for simulator, days in self.learning]
        )
        mean, spread = seen.mean(axis=0), seen.std(axis=0)
        mean[0], spread[0] = 0.5, 0.3  # the rule visits other states of charge than a policy will
        gain = np.where(spread > 1e-9, 1 / np.maximum(spread, 0.02), 0)
        simulator = self.learning[0][0]
        return replace(Policy.blank(shape, simulator.step, simulator.edges), mean=mean, gain=gain)

    def sample(self, count: int) -> Stretches:
        return [self.learning[i] for i in self.random.permutation(len(self.learning))[:count]]

    def offer(self, policy: Policy) -> None:
        """Keeps the policy that is cheapest on the days held back."""
        if np.isfinite(policy.numbers).all() and (cost := excess(policy, self.held_back)) < self._least:
            self.best, self._least = policy, cost
            self.on_better(policy)


def excess(policy: Policy, stretches: Stretches) -> float:
    """Cost beyond the rule's."""
    return sum(simulator.excess(policy, [days]) for simulator, days in stretches)
