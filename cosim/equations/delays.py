"""Transport delays with a fixed number of states and no memory of times, for stationary models."""

import math
from fractions import Fraction

import numpy as np

from fmus import symbolic as ca
from fmus.block import Block
from fmus.declaration import Expression, Input, Output, Parameter, Setting, State, Values
from fmus.forms import in_continuous_time
from fmus.library.signals.delay import Delay

PADE_ORDER = 6


class ShiftRegister(Block):
    steps = Setting(1)
    u = Input()
    history = State(size=lambda block: block.steps + 1)
    y = Output()

    def start(self) -> Values:
        return {"history": self.u}

    def step(self, dt: Expression) -> Values:
        return {"history": ca.vertcat(self.u, self.history[:-1])}

    def observe(self) -> Values:
        return {"y": self.history[-1]}


def _pade(degree: int, other: int) -> np.ndarray:
    """One side of the approximant of exp(s), from the constant up."""
    return np.array([math.comb(degree, k) / math.perm(degree + other, k) for k in range(degree + 1)])


class PadeDelay(Block):
    """Its numerator is one degree lower than its denominator, so that like a delay it has no feedthrough."""

    delay = Parameter(None, "s")
    u = Input()
    x = State(size=PADE_ORDER)
    y = Output()

    def start(self) -> Values:
        return {"x": ca.vertcat(self.u, ca.DM.zeros(PADE_ORDER - 1))}

    def derivatives(self) -> Values:
        """Each state is the rate of the one before, in units of the delay over the order."""
        below = _pade(PADE_ORDER, PADE_ORDER - 1) * float(PADE_ORDER) ** np.arange(PADE_ORDER + 1)
        last = (self.u - ca.dot(ca.MX(ca.DM(below[:-1])), self.x)) / below[-1]
        return {"x": ca.vertcat(self.x[1:], last) * PADE_ORDER / self.delay}

    def observe(self) -> Values:
        above = _pade(PADE_ORDER - 1, PADE_ORDER) * float(-PADE_ORDER) ** np.arange(PADE_ORDER)
        return {"y": ca.dot(ca.MX(ca.DM(above)), self.x)}


def stationary_delay(delay: Delay, step: Fraction) -> Block:
    seconds = delay._values["delay"]
    if delay._is_continuous:
        return in_continuous_time(PadeDelay(delay=seconds))
    return ShiftRegister(steps=math.ceil(seconds / step * (1 - 1e-12)) - delay.from_start)
