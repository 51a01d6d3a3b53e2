"""Transport delays with a fixed number of states and no memory of times, for stationary models."""

import math
from fractions import Fraction

import numpy as np

from fmus import symbolic as ca
from fmus.block import Block
from fmus.declaration import Array, Expression, Input, Output, Parameter, Setting, State, Values
from fmus.forms import in_continuous_time
from fmus.signals.delay import Delay

PADE_ORDER = 6
PADE_REACH = 2.8  # the lag, in radians, up to which one section is right to 1e-5


class ShiftRegister(Block):
    """Delays its input by a whole number of steps."""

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
    """Returns the coefficients, from the constant up, of one side of the Pade approximant of exp(s)."""
    return np.array([math.comb(degree, k) / math.perm(degree + other, k) for k in range(degree + 1)])


def pade_matrices(sections: int) -> tuple[Array, Array, Array]:
    """Returns A, B and C of a delay of one second, as a chain of equal sections.

    A section's numerator is one degree lower than its denominator, so that like a delay it has no
    feedthrough. Each of its states is the rate of the one before, in units of its delay over the order."""
    below = _pade(PADE_ORDER, PADE_ORDER - 1) * float(PADE_ORDER) ** np.arange(PADE_ORDER + 1)
    c = _pade(PADE_ORDER - 1, PADE_ORDER) * float(-PADE_ORDER) ** np.arange(PADE_ORDER)
    a = np.vstack([np.eye(PADE_ORDER)[1:], -below[:-1] / below[-1]]) * PADE_ORDER * sections
    b = np.eye(PADE_ORDER)[-1] / below[-1] * PADE_ORDER * sections
    places = np.eye(sections)
    chain = np.kron(places, a) + np.kron(np.eye(sections, k=-1), np.outer(b, c))
    return chain, np.kron(places[0], b), np.kron(places[-1], c)


class PadeDelay(Block):
    """Approximates a delay in continuous time by the linear system of `pade_matrices`."""

    sections = Setting(1)
    delay = Parameter(None, "s")
    u = Input()
    x = State(size=lambda block: PADE_ORDER * block.sections)
    y = Output()

    def start(self) -> Values:
        return {"x": ca.repmat(ca.vertcat(self.u, ca.DM.zeros(PADE_ORDER - 1)), self.sections)}

    def derivatives(self) -> Values:
        a, b, _ = (ca.sparsify(ca.DM(matrix)) for matrix in pade_matrices(self.sections))
        return {"x": (a @ self.x + b @ self.u) / self.delay}

    def observe(self) -> Values:
        return {"y": ca.sparsify(ca.DM(pade_matrices(self.sections)[2])).T @ self.x}


def stationary_delay(delay: Delay, step: Fraction, sections: int = 1) -> Block:
    """Returns the block that stands for a delay, which takes steps of `step` seconds unless continuous."""
    if delay.runs_continuously:
        return in_continuous_time(PadeDelay(delay=delay.delay, sections=sections))
    steps = math.ceil(delay.delay / step * (1 - 1e-12))
    if delay.from_start:  # so its sample is already a step old
        steps -= 1
    return ShiftRegister(steps=steps)
