"""Three ways to carry continuous states across an interval, each of which can be differentiated."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from cosim.symbolic.stand_ins import Evaluator
from cosim.symbolic.symbols import stacked
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.loops import in_scalars, repeated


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


def _runge_kutta(
    flow: Flow, x: ca.MX, time: ca.MX, h: ca.MX, fixed: ca.MX, slope: ca.MX
) -> tuple[ca.MX, ca.MX, ca.MX]:
    """One step of Dormand and Prince's method from a state with this slope. Returns the new state, its slope,
    and each error as a share of its state's size."""
    from scipy.integrate import RK45  # for its coefficients

    slopes = [slope]

    def blend(weights: Array) -> ca.MX:
        terms = (w * each for w, each in zip(weights, slopes, strict=False) if w)
        return h * sum(terms, ca.MX.zeros(x.shape))

    for weights, share in zip(RK45.A[1:], RK45.C[1:], strict=True):
        slopes.append(flow.rates(x + blend(weights), time + share * h, fixed))
    new = x + blend(RK45.B)
    slopes.append(flow.rates(new, time + h, fixed))
    sizes = ca.fmax(ca.fabs(x), ca.fabs(new)) + 0.01 * flow.nominal
    return new, slopes[-1], ca.fabs(blend(RK45.E)) / sizes


def _are_within(errors: ca.MX, tolerance: float) -> ca.MX:
    """An error that is not a number is not."""
    return ca.sum1(errors <= tolerance) == errors.numel()


def to_tolerance(flow: Flow, tolerance: float, longest: float, depth: int = 14) -> ca.MX:
    """In steps that only halve and double, so that their lengths have no derivative. The result is NaN if it
    takes 2^depth of them."""
    flow, n = replace(flow, rates=in_scalars(flow.rates) or flow.rates), flow.x.numel()
    carry, fixed = ca.MX.sym("carry", 2 + n), ca.MX.sym("fixed", 1 + flow.fixed.numel())
    left, wanted, x = ca.vertsplit(carry, [0, 1, 2, 2 + n])
    until, others = ca.vertsplit(fixed, [0, 1, fixed.numel()])
    h, slope = ca.if_else(wanted >= left * (1 - 1e-9), left, wanted), flow.rates(x, until - left, others)
    errors = _runge_kutta(flow, x, until - left, h, others, slope)[2]
    is_good, is_easy = _are_within(errors, tolerance), _are_within(errors, 0.02 * tolerance)
    # A step that failed is taken again with no length, as its overflow would spoil the derivatives.
    new = _runge_kutta(flow, x, until - left, is_good * h, others, slope)[0]
    after = stacked(
        [left - is_good * h, ca.if_else(is_good, ca.fmin(h * (1 + is_easy), longest), h / 4), new]
    )
    attempt = ca.Function("attempt", [carry, fixed], [after])
    first = stacked([flow.length, ca.fmin(flow.length, longest), flow.x])
    loop = repeated(in_scalars(attempt) or attempt, depth)
    last = loop(first, stacked([flow.since + flow.length, flow.fixed]))
    return last[2:] + ca.if_else(last[0] > 0, math.nan, 0)


def time_constants_in(flow: Flow, at_point: Evaluator) -> float:
    """How many of its fastest mode's the flow lasts, at the operating point."""
    radius = np.abs(np.linalg.eigvals(np.nan_to_num(flow.jacobian(at_point), posinf=0, neginf=0))).max()
    return float(at_point(flow.length)[0] * radius)


def in_fixed_steps(flow: Flow, count: int, tolerance: float | None = None) -> ca.MX:
    """The result is NaN if a step's error is beyond `tolerance`."""
    x, h, errors = flow.x, flow.length / count, list[ca.MX]()
    slope = flow.rates(x, flow.since, flow.fixed)
    for number in range(count):
        x, slope, own = _runge_kutta(flow, x, flow.since + number * h, h, flow.fixed, slope)
        errors.append(own)
    return x if tolerance is None else x + ca.if_else(_are_within(stacked(errors), tolerance), 0, math.nan)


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
