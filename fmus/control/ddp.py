"""Solves an optimal control problem by differential dynamic programming, as one CasADi function.

Controls lie between 0 and 1, and are projected onto that box (Tassa, Mansard and Todorov, 2014). Other
constraints enter through an augmented Lagrangian. Each iterate obeys the dynamics and the box, and so can be
used if the search has to stop. CasADi's own solvers either cannot be compiled into an FMU or, as C, do not
say if they failed.
"""

from __future__ import annotations

from itertools import accumulate
from typing import Any, NamedTuple

from fmus import symbolic as ca
from fmus.loops import first_finite, is_finite, repeated

MOST_ITERATIONS = 2**12 - 1
_SETTLED = 1e-8  # the gain that an iteration promises, as a share of the cost
_MOST_ESCAPES = 3
_MET, _TOLERATED = 1e-6, 1e-4  # a constraint's error
_LEAST_DAMPING, _MOST_DAMPING = 1e-10, 1e6  # as shares of the cost
_FIRST_PENALTY, _MOST_PENALTY = 1e2, 1e13  # as shares of the cost


class FeedbackPlan(NamedTuple):
    """A plan with a column for each stage, whose control is `controls` + `gains` (state - `states`)."""

    controls: Any
    states: Any
    gains: Any
    multipliers: Any


class ControlSolution(NamedTuple):
    """What a search ends with."""

    policy: FeedbackPlan
    is_solved: Any  # whether the policy is optimal and feasible
    merit: Any  # which is not finite if the model failed
    iterations: Any


class _Direction(NamedTuple):
    """What a backward pass proposes."""

    steps: Any  # of the controls
    gains: Any
    promise: Any  # by how much the merit should fall
    is_usable: Any  # whether every stage was convex and finite
    has_slopes: Any


class _Search(NamedTuple):
    """What one iteration hands to the next."""

    goes_on: Any
    is_solved: Any
    iterations: Any
    controls: Any
    states: Any
    gains: Any
    multipliers: Any
    merit: Any
    penalty: Any
    damping: Any
    curvature: Any  # 1 to use that of the dynamics, as Newton's method does, or 0 as Gauss and Newton's
    error: Any
    escapes: Any  # from a plan that has no slope
    left_controls: Any  # of the best such plan
    left_merit: Any


def _fast(name: str, arguments: list[Any], ways: list[list[Any]]) -> ca.Function:
    """Returns one function of the `arguments`, given its results by each of the `ways` to compute a stage."""
    return first_finite([ca.Function(name, arguments, list(map(ca.densify, results))) for results in ways])


def _or_zero(matrix: ca.MX) -> ca.MX:
    return ca.if_else(ca.fabs(matrix) < ca.inf, matrix, 0)


def _box_step(nu: int, nz: int) -> ca.Function:
    """Returns a function that minimises a quadratic in the box by active sets.

    It gives the step, its gains, and whether the quadratic was convex.
    """
    given = ca.SX.sym("h", nu, nu)
    g = ca.SX.sym("g", nu)
    cross = ca.SX.sym("cross", nu, nz)
    v = ca.SX.sym("v", nu)
    h = ca.tril2symm(ca.tril(given))
    step = ca.SX.zeros(nu)
    slope = g
    for _ in range(min(2 * nu, 6)):
        free = 1 - ca.logic_or(ca.logic_and(step <= -v, slope > 0), ca.logic_and(step >= 1 - v, slope < 0))
        factors = ca.ldl(h * (free @ free.T) + ca.diag(1 - free), False)
        step = ca.fmin(ca.fmax(step - free * ca.ldl_solve(free * slope, *factors), -v), 1 - v)
        slope = g + h @ step
    gains = -ca.ldl_solve(ca.diag(free) @ cross, *factors)
    return ca.Function("box_step", [given, g, cross, v], [step, ca.densify(gains), ca.mmin(factors[0]) > 0])


class OptimalControl:
    """The problem of choosing the controls of some stages, so that the sum of their costs is least.

    Each of `ways` takes (z, v, data, p): a stage's state, its controls, its own data, and the parameters.
    It gives the next state, the cost, and constraints that are met at or below 0. The first way whose results
    are finite counts.
    """

    def __init__(self, ways: list[ca.Function], stages: int) -> None:
        self._stage = first_finite(ways)
        self._stages = stages
        first = ways[0]
        self.nz = first.numel_in(0)  # states
        self.nv = first.numel_in(1)  # controls
        self.ng = first.numel_out(2)  # constraints
        z, v, data, p = (ca.MX.sym(f"a{i}", first.numel_in(i)) for i in range(4))
        multipliers, prices, penalty = ca.MX.sym("m", self.ng), ca.MX.sym("prices", self.ng), ca.MX.sym("c")
        shared = [multipliers, data, ca.vertcat(penalty, prices, p)]
        planned, gains = ca.MX.sym("planned", self.nz), ca.MX.sym("gains", self.nv * self.nz)
        applied = ca.fmin(ca.fmax(v + ca.reshape(gains, self.nv, self.nz) @ (z - planned), 0), 1)
        both = ca.vertcat(z, v)
        costate = ca.MX.sym("costate", self.nz)

        def outcome(stage: ca.Function, control: ca.MX) -> list[ca.MX]:
            """Returns the next state, the control, the state, the merit and the updated multipliers."""
            after, cost, constraints = stage(z, control, data, p)
            updated = ca.fmin(ca.fmax(multipliers + penalty * constraints, 0), prices)
            merit = cost + ca.dot(updated, constraints) - ca.sumsqr(updated - multipliers) / (2 * penalty)
            return [after, control, z, merit, updated]

        def terms(stage: ca.Function) -> list[ca.MX]:
            """Returns the Hessian, the merit's gradient, the Jacobian of the next state, and that state."""
            after, _, _, merit, _ = outcome(stage, v)
            hessian = ca.hessian(merit + ca.dot(costate, after), both)[0]
            return [hessian, ca.gradient(merit, both), ca.jacobian(after, both), after]

        forward = _fast("forward", [z, v, planned, gains, *shared], [outcome(way, applied) for way in ways])
        self._forward = forward.mapaccum(stages)
        slopes = _fast("terms", [z, v, costate, *shared], [terms(way) for way in ways])
        self._backward = self._riccati(slopes).mapaccum(stages)

    def _riccati(self, terms: ca.Function) -> ca.Function:
        """Returns one stage of the backward pass, which carries the value function's slope and bend."""
        nz = self.nz
        z, v, _, *shared = (ca.MX.sym(f"a{i}", terms.numel_in(i)) for i in range(terms.n_in()))
        value = ca.MX.sym("value", nz + nz * nz)
        damping = ca.MX.sym("damping")
        curvature = ca.MX.sym("curvature")
        slope = value[:nz]
        bend = ca.reshape(value[nz:], nz, nz)
        hessian, gradient, jacobian, _ = terms(z, v, curvature * slope, *shared)
        has_slopes = ca.vertcat(is_finite(gradient[nz:], jacobian[:, nz:]), is_finite(gradient, jacobian))
        # The slopes that are left may still lead to a plan that has them all.
        hessian, gradient, jacobian = map(_or_zero, (hessian, gradient, jacobian))
        q = gradient + jacobian.T @ slope
        qq = hessian + jacobian.T @ (bend @ jacobian)
        own = qq[nz:, nz:] + damping * ca.DM.eye(self.nv)
        cross = qq[nz:, :nz]
        step, gains, is_convex = _box_step(self.nv, nz)(own, q[nz:], cross, v)
        bend = qq[:nz, :nz] + cross.T @ gains
        slope = q[:nz] + gains.T @ (q[nz:] + own @ step) + cross.T @ step
        results = [
            ca.vertcat(slope, ca.vec(bend + bend.T) / 2),
            step,
            ca.vec(gains),
            ca.dot(step, q[nz:]),
            is_convex,
            has_slopes,  # by the controls, and by the states too
        ]
        return ca.Function("backward", [value, z, v, *shared, damping, curvature], results)

    def solve(
        self, z: Any, guess: FeedbackPlan, data: Any, p: Any, prices: Any, most: Any
    ) -> ControlSolution:
        """Returns the best policy from the state `z` that `most` iterations find.

        A constraint is given up where meeting it costs more than its price.
        """
        _, controls, states, _, _ = self._forward(z, *guess, data, ca.vertcat(1, prices, p))
        scale, constraints = self._scale(states, controls, data, p)
        penalty = scale / ca.fmin(ca.sumsqr(ca.fmax(constraints, 0)) + 1 / _FIRST_PENALTY, 1)
        policy = guess._replace(controls=controls, states=states)
        merit = ca.sum2(self._forward(z, *policy, data, ca.vertcat(penalty, prices, p))[3])
        first = _Search(
            goes_on=ca.fabs(merit) < ca.inf,
            is_solved=0,
            iterations=0,
            **policy._asdict(),
            merit=merit,
            penalty=penalty,
            damping=0,
            curvature=1,
            error=ca.inf,
            escapes=0,
            left_controls=controls,
            left_merit=ca.inf,
        )
        fixed = [z, data, p, prices, most]
        carry = ca.MX.sym("c", _packed(first).numel())
        given = ca.MX.sym("f", _packed(fixed).numel())
        after = self._iterate(_Search(*_unpacked(carry, first)), *_unpacked(given, fixed))
        iteration = ca.Function("iteration", [carry, given], [_packed(after)])
        search = repeated(iteration, MOST_ITERATIONS.bit_length())
        last = _Search(*_unpacked(search(_packed(first), _packed(fixed)), first))

        was_better = last.left_merit < last.merit
        policy = FeedbackPlan(
            controls=ca.if_else(was_better, last.left_controls, last.controls),
            states=last.states,
            gains=ca.if_else(was_better, 0 * last.gains, last.gains),
            multipliers=last.multipliers,
        )
        return ControlSolution(
            policy, ca.logic_and(last.is_solved, 1 - was_better), last.merit, last.iterations
        )

    def _scale(self, states: Any, controls: Any, data: Any, p: Any) -> tuple[Any, Any]:
        """Returns a size of the cost that does not vanish at a set point, and the constraints."""
        stages = self._stage.map(self._stages)
        _, costs, constraints = stages(states, controls, data, p)
        nearby = stages(states, controls + 0.1 - 0.2 * (controls > 0.5), data, p)[1]
        return ca.sum2(ca.fabs(costs) + ca.fmax(ca.fabs(nearby - costs), 0)) + 1e-30, constraints

    def _direction(self, s: _Search, data: Any, shared: Any, scale: Any) -> _Direction:
        """Runs the backward pass, from the last stage to the first."""
        columns = (x[:, ::-1] for x in (s.states, s.controls, s.multipliers, data))
        damping = (s.damping + _LEAST_DAMPING) * scale / self._stages
        final_value = ca.DM.zeros(self.nz * (1 + self.nz))
        backward = self._backward(final_value, *columns, shared, damping, s.curvature)
        steps, gains, slopes, convex, finite = (x[:, ::-1] for x in backward[1:])
        has_slopes = ca.mmin(ca.horzcat(finite[0, 0], finite[1, 1:]))  # the first state is given
        promise = -ca.sum2(slopes)
        is_usable = ca.logic_and(ca.mmin(convex) > 0, ca.fabs(promise) < ca.inf)
        return _Direction(steps, gains, promise, is_usable, has_slopes)

    def _iterate(self, s: _Search, z: Any, data: Any, p: Any, prices: Any, most: Any) -> _Search:
        """Returns the search after a step of the controls and, once those settle, of the multipliers."""
        scale = self._scale(s.states, s.controls, data, p)[0]
        shared = ca.vertcat(s.penalty, prices, p)
        steps, gains, promise, is_usable, has_slopes = self._direction(s, data, shared, scale)
        is_small = ca.logic_and(is_usable, ca.fabs(promise) <= _SETTLED * scale)
        policy = FeedbackPlan(s.controls, s.states, gains, s.multipliers)
        may_halve = ca.logic_and(is_usable, 1 - is_small)
        share, controls, states, merit = self._line_search(
            z, policy, steps, data, shared, s.merit, promise, may_halve
        )
        is_better = ca.logic_and(is_usable, merit < s.merit)
        policy = FeedbackPlan(
            controls=ca.if_else(is_better, controls, s.controls),
            states=ca.if_else(is_better, states, s.states),
            gains=ca.if_else(is_usable, gains, s.gains),
            multipliers=s.multipliers,
        )

        # Where an equation has a kink, no step may help although the promise is not small.
        is_least = ca.logic_or(ca.logic_and(is_small, s.damping <= 1), s.damping >= _MOST_DAMPING)
        # Where it has no slope, as a root has none at zero, that proves nothing, and the plan is moved off.
        is_proven = ca.logic_and(is_usable, has_slopes)
        escapes = ca.logic_and(ca.logic_and(is_least, 1 - is_proven), s.escapes < _MOST_ESCAPES)
        is_least = ca.logic_and(is_least, 1 - escapes)
        is_best_left = ca.logic_and(escapes, s.merit < s.left_merit)
        moved = policy.controls + (0.5 - policy.controls) * (1 + s.escapes) / _MOST_ESCAPES
        _, controls, states, _, updated = self._forward(
            z, ca.if_else(escapes, moved, policy.controls), policy.states, 0, s.multipliers, data, shared
        )
        policy = policy._replace(controls=controls, states=states)

        error = ca.norm_inf(ca.vertcat(0, ca.vec(updated - s.multipliers))) / s.penalty
        is_slow = error > 0.1 * s.error
        is_met = ca.logic_or(error <= _MET, ca.logic_and(error <= _TOLERATED, error > 0.9 * s.error))
        is_over = ca.logic_and(is_least, ca.logic_or(is_met, s.penalty > _MOST_PENALTY * scale))
        policy = policy._replace(
            multipliers=ca.if_else(ca.logic_and(is_least, 1 - is_over), updated, s.multipliers)
        )
        penalty = s.penalty * ca.if_else(ca.logic_and(is_least, is_slow), 30, 1)
        # A wild first guess gives a huge penalty, which is cut until the multipliers are first updated.
        penalty = ca.if_else(s.error < ca.inf, penalty, ca.fmin(penalty, 10 * _FIRST_PENALTY * scale))

        is_easy = ca.logic_or(is_small, ca.logic_and(is_better, share >= 0.5))
        is_hard = ca.logic_and(
            ca.logic_or(1 - is_better, share < 0.01), ca.logic_or(is_usable, 1 - s.curvature)
        )
        more = ca.if_else(is_hard, ca.fmax(10 * s.damping, 1e-4), s.damping)
        less = s.damping / 10 * (s.damping > 1e-6)
        return _Search(
            goes_on=ca.logic_and(1 - is_over, s.iterations + 1 < most),
            is_solved=ca.logic_and(ca.logic_and(is_over, is_proven), error <= _TOLERATED),
            iterations=s.iterations + 1,
            **policy._asdict(),
            merit=ca.sum2(self._forward(z, *policy, data, ca.vertcat(penalty, prices, p))[3]),
            penalty=penalty,
            damping=ca.if_else(is_least + escapes, 0, ca.if_else(is_easy, less, more)),
            curvature=ca.logic_or(is_least, ca.logic_or(is_easy, ca.logic_and(is_usable, s.curvature))),
            error=ca.if_else(is_least, error, s.error),
            escapes=s.escapes + escapes,
            left_controls=ca.if_else(is_best_left, s.controls, s.left_controls),
            left_merit=ca.if_else(is_best_left, s.merit, s.left_merit),
        )

    def _line_search(self, z: Any, policy: FeedbackPlan, *others: Any) -> list[Any]:
        """Halves the step until it gains enough. Returns its share, and the controls, states and merit."""
        given = [z, *policy, *others]
        first = [1, 2, policy.controls, policy.states, 0]  # whether to go on, and then what is returned
        carry = ca.MX.sym("carry", _packed(first).numel())
        known = ca.MX.sym("known", _packed(given).numel())
        z, controls, states, gains, multipliers, steps, data, shared, old, promise, may_halve = _unpacked(
            known, given
        )
        share = carry[1] / 2
        _, controls, states, merits, _ = self._forward(
            z, controls + share * steps, states, gains, multipliers, data, shared
        )
        merit = ca.sum2(merits)
        goes_on = ca.logic_and(may_halve, 1 - (merit <= old - 1e-2 * share * promise))
        attempt = ca.Function("attempt", [carry, known], [_packed([goes_on, share, controls, states, merit])])
        return _unpacked(repeated(attempt, 4)(_packed(first), _packed(given)), first)[1:]


def _packed(parts: Any) -> ca.MX:
    """Returns matrices as one column, which is all that a loop can carry."""
    return ca.densify(ca.vertcat(*(ca.vec(ca.MX(part)) for part in parts)))


def _unpacked(column: ca.MX, like: Any) -> list[Any]:
    """Returns the matrices in a packed column, in the shapes of those that it is `like`."""
    shapes = [ca.MX(part).shape for part in like]
    offsets = list(accumulate((rows * columns for rows, columns in shapes), initial=0))
    return [
        ca.reshape(part, *shape) for part, shape in zip(ca.vertsplit(column, offsets), shapes, strict=True)
    ]
