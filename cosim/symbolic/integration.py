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
    nominal: Array  # the typical size of each state

    def jacobian(self, at_point: Evaluator) -> Array:
        """Returns the derivatives of the rates by the states, at the operating point."""
        size = self.x.numel()
        x = ca.MX.sym("x", size)
        t = ca.MX.sym("t")
        fixed = ca.MX.sym("fixed", self.fixed.numel())
        function = ca.Function("jacobian", [x, t, fixed], [ca.jacobian(self.rates(x, t, fixed), x)])
        return at_point(function(self.x, self.since, self.fixed)).reshape(size, size, order="F")


def _runge_kutta(
    flow: Flow, x: ca.MX, time: ca.MX, h: ca.MX, fixed: ca.MX, slope: ca.MX
) -> tuple[ca.MX, ca.MX, ca.MX]:
    """Takes one step of Dormand and Prince's method from a state with this slope.

    Returns the new state, its slope, and each error as a share of its state's size."""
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
    """Says whether all errors are within a tolerance, which NaN is not."""
    return ca.sum1(errors <= tolerance) == errors.numel()


def to_tolerance(flow: Flow, tolerance: float, longest: float, depth: int = 14) -> ca.MX:
    """Returns the states at the flow's end, from steps of at most `longest` seconds that meet a tolerance.

    Steps only shrink and grow by fixed factors, so that their lengths have no derivative. The result is NaN
    if it takes 2^depth of them."""
    flow = replace(flow, rates=in_scalars(flow.rates) or flow.rates)
    attempt = _attempt(flow, tolerance, longest)
    first = stacked([flow.length, ca.fmin(flow.length, longest), flow.x])
    loop = repeated(in_scalars(attempt) or attempt, depth)
    last = loop(first, stacked([flow.since + flow.length, flow.fixed]))
    time_left, x = last[0], last[2:]
    return x + ca.if_else(time_left > 0, math.nan, 0)


def _attempt(flow: Flow, tolerance: float, longest: float) -> ca.Function:
    """Returns the function that tries one step.

    It carries on the time that is left, the step to try next, and the states. Its second argument has the
    time of the flow's end, and the flow's fixed values."""
    size = flow.x.numel()
    carry = ca.MX.sym("carry", 2 + size)
    fixed = ca.MX.sym("fixed", 1 + flow.fixed.numel())
    left, wanted, x = ca.vertsplit(carry, [0, 1, 2, 2 + size])
    until, others = ca.vertsplit(fixed, [0, 1, fixed.numel()])
    h = ca.if_else(wanted >= left * (1 - 1e-9), left, wanted)
    slope = flow.rates(x, until - left, others)
    _, _, errors = _runge_kutta(flow, x, until - left, h, others, slope)
    is_good = _are_within(errors, tolerance)
    is_easy = _are_within(errors, 0.02 * tolerance)
    # A step that failed is taken again with no length, as its overflow would spoil the derivatives.
    new, _, _ = _runge_kutta(flow, x, until - left, is_good * h, others, slope)
    next_step = ca.if_else(is_good, ca.fmin(h * (1 + is_easy), longest), h / 4)
    return ca.Function("attempt", [carry, fixed], [stacked([left - is_good * h, next_step, new])])


def time_constants_in(flow: Flow, at_point: Evaluator) -> float:
    """Returns how many time constants of its fastest mode the flow lasts, at the operating point."""
    radius = np.abs(np.linalg.eigvals(np.nan_to_num(flow.jacobian(at_point), posinf=0, neginf=0))).max()
    return float(at_point(flow.length)[0] * radius)


def in_fixed_steps(flow: Flow, count: int, tolerance: float | None = None) -> ca.MX:
    """Returns the states after `count` equal steps, or NaN if a step's error is beyond `tolerance`."""
    x = flow.x
    h = flow.length / count
    errors = []
    slope = flow.rates(x, flow.since, flow.fixed)
    for number in range(count):
        x, slope, error = _runge_kutta(flow, x, flow.since + number * h, h, flow.fixed, slope)
        errors.append(error)
    return x if tolerance is None else x + ca.if_else(_are_within(stacked(errors), tolerance), 0, math.nan)


def as_if_linear(flow: Flow, at_point: Evaluator) -> ca.MX:
    """Returns the states at the flow's end, exactly for its linearisation, however stiff that is."""
    from scipy.linalg import expm

    a = np.nan_to_num(flow.jacobian(at_point), posinf=np.nan, neginf=np.nan)
    length = at_point(flow.length)[0]
    n = len(a)
    integral = expm(np.block([[a, np.eye(n)], [np.zeros((n, 2 * n))]]) * length)[:n, n:]
    reaches = np.eye(n, dtype=bool) | (a != 0)
    for _ in range(n.bit_length()):  # rounding must not join states that are not joined
        reaches = reaches @ reaches
    return flow.x + ca.sparsify(ca.DM(integral * reaches)) @ flow.rates(flow.x, flow.since, flow.fixed)
