"""Three ways to carry continuous states across an interval, each of which can be differentiated."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cosim.equations.stand_ins import Evaluator
from cosim.equations.symbols import stacked
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.loops import in_scalars, repeated

_LOOP_DEPTH = 14
_REACH = 0.5  # of a fixed step, in time constants of the fastest mode; the method is stable up to 2.8


@dataclass(frozen=True)
class Flow:
    """dx/dt = rates(x, t, fixed), from `x` at `since` and for `length` seconds."""

    rates: ca.Function
    x: ca.MX
    fixed: ca.MX
    since: ca.MX
    length: ca.MX
    nominal: Array

    def jacobian(self, at_point: Evaluator) -> Array:
        x, size = ca.MX.sym("x", self.x.numel()), self.x.numel()
        t, fixed = ca.MX.sym("t"), ca.MX.sym("fixed", self.fixed.numel())
        function = ca.Function("jacobian", [x, t, fixed], [ca.jacobian(self.rates(x, t, fixed), x)])
        return at_point(function(self.x, self.since, self.fixed)).reshape(size, size, order="F")


def to_tolerance(flow: Flow, tolerance: float, longest: float) -> ca.MX:
    """By Dormand and Prince's method. Its steps only halve and double, so that they have no derivative.
    The result is NaN if it takes too many."""
    from scipy.integrate import RK45  # for its coefficients

    rates, n = in_scalars(flow.rates) or flow.rates, flow.x.numel()
    carry, fixed = ca.MX.sym("carry", 2 + n), ca.MX.sym("fixed", 1 + flow.fixed.numel())
    left, wanted, x = ca.vertsplit(carry, [0, 1, 2, 2 + n])
    until, others = ca.vertsplit(fixed, [0, 1, fixed.numel()])
    h, slopes = ca.if_else(wanted >= left * (1 - 1e-9), left, wanted), list[ca.MX]()

    def blend(weights: Array) -> ca.MX:
        return h * sum((w * slope for w, slope in zip(weights, slopes, strict=False) if w), ca.MX.zeros(n))

    for weights, share in zip(RK45.A, RK45.C, strict=True):
        slopes.append(rates(x + blend(weights), until - left + share * h, others))
    new = x + blend(RK45.B)
    slopes.append(rates(new, until - left + h, others))
    allowed = tolerance * (ca.fmax(ca.fabs(x), ca.fabs(new)) + 0.01 * flow.nominal)
    is_good, is_easy = (ca.sum1(ca.fabs(blend(RK45.E)) <= share * allowed) == n for share in (1, 0.02))
    after = ca.if_else(
        is_good, stacked([left - h, ca.fmin(h * (1 + is_easy), longest), new]), stacked([left, h / 4, x])
    )
    attempt = ca.Function("attempt", [carry, fixed], [after])
    first = stacked([flow.length, ca.fmin(flow.length, longest), flow.x])
    last = repeated(attempt, _LOOP_DEPTH)(first, stacked([flow.since + flow.length, flow.fixed]))
    return last[2:] + ca.if_else(last[0] > 0, math.nan, 0)


def steps_needed(flow: Flow, at_point: Evaluator) -> int:
    radius = np.abs(np.linalg.eigvals(np.nan_to_num(flow.jacobian(at_point), posinf=0, neginf=0))).max()
    return math.ceil(at_point(flow.length)[0] * radius / _REACH)


def in_fixed_steps(flow: Flow, count: int) -> ca.MX:
    """By the classical Runge-Kutta method."""
    x, h = flow.x, flow.length / count
    for number in range(count):
        t, slopes = flow.since + number * h, [ca.MX.zeros(x.shape)]
        for share in (0, 0.5, 0.5, 1):
            slopes.append(flow.rates(x + share * h * slopes[-1], t + share * h, flow.fixed))
        x = x + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
    return x


def as_if_linear(flow: Flow, at_point: Evaluator) -> ca.MX:
    """Exact for the flow's linearisation at the operating point, however stiff that is."""
    from scipy.linalg import expm

    a, length = np.nan_to_num(flow.jacobian(at_point), posinf=np.nan, neginf=np.nan), at_point(flow.length)[0]
    n = len(a)
    integral = expm(np.block([[a, np.eye(n)], [np.zeros((n, 2 * n))]]) * length)[:n, n:]
    reaches = np.eye(n, dtype=bool) | (a != 0)
    for _ in range(n.bit_length()):  # rounding must not join states that are not joined
        reaches = reaches @ reaches
    return flow.x + ca.sparsify(ca.DM(integral * reaches)) @ flow.rates(flow.x, flow.since, flow.fixed)
