"""Solves for the states at which nothing moves.

A point has the states first, and then any inputs that are free. The residuals are the states' rates, and
then the misses of any targets. A residual's *share* is its size against the terms that must cancel in it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from fmus.declaration import Array

Residuals = Callable[[Array], tuple[Array, Array]]  # from a point to the residuals and their Jacobian

_MOST_NEWTON_STEPS = 60
_MOST_HALVINGS = 30  # of one of those
_IMPLICIT_STEPS = 400  # in which the states are followed
_STEPS_BETWEEN_GUESSES = 25


def steady_state(residuals: Residuals, start: Array, states: int) -> tuple[Array, Array]:
    """Returns the best point that is found, and each residual's share there.

    Newton's method finds unstable points too, but stalls where a block saturates. It then starts again from
    further along the run, and last from points around the start."""

    def from_guess(guess: Array) -> tuple[Array, Array]:
        point = _newton(residuals, guess)
        return point, _shares(residuals, point, _sizes(np.maximum(np.abs(point), np.abs(start))))

    first, first_shares = from_guess(start)
    if is_settled(first_shares):
        return first, first_shares
    for guess in _followed(residuals, start, states):
        point, shares = from_guess(guess)
        if is_settled(shares) and _is_near(point, first):
            return point, shares
    for guess in _around(start):
        point, shares = from_guess(guess)
        if is_settled(shares) and _is_near(point, start):
            return point, shares
    # Newton's method spreads the error over all states. Left to themselves, those that can settle do.
    last = _followed(residuals, first, states)[-1]
    shares = _shares(residuals, last, _sizes(start))
    return (first, first_shares) if is_settled(shares) else (last, shares)


def is_settled(shares: Array) -> bool:
    """Whether no more is left of any residual than rounding would leave."""
    return bool((shares < 1e-10).all())


def _sizes(point: Array) -> Array:
    """The size of each unknown. One near zero gets a thousandth of the largest."""
    return np.maximum(np.abs(point), 1e-3 * np.abs(point).max(initial=0) + 1e-9)


def _shares(residuals: Residuals, point: Array, sizes: Array) -> Array:
    errors, jacobian = residuals(point)
    terms = np.abs(np.nan_to_num(jacobian, posinf=0, neginf=0)) @ np.maximum(np.abs(point), sizes)
    return np.nan_to_num(np.abs(errors) / (terms + np.abs(errors) + 1e-300), nan=1)


def _are_finite(errors: Array, jacobian: Array) -> bool:
    return bool(np.isfinite(errors).all() and np.isfinite(jacobian).all())


def _newton(residuals: Residuals, point: Array) -> Array:
    """Where Newton's method ends, with steps that are halved until they lessen the residuals."""
    errors, jacobian = residuals(point)
    for _ in range(_MOST_NEWTON_STEPS):
        if not _are_finite(errors, jacobian):
            break
        step, weights = _newton_step(errors, jacobian, point)
        norm = np.linalg.norm(errors * weights)
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            errors, jacobian = residuals(point + share * step)
            if np.linalg.norm(errors * weights) < (1 - 1e-4 * share) * norm and np.isfinite(jacobian).all():
                point = point + share * step
                break
        else:
            return point
    return point


def _newton_step(errors: Array, jacobian: Array, point: Array) -> tuple[Array, Array]:
    """The shortest step that does most, so that a free state stays put, and the equations' weights."""
    scales = np.maximum(np.abs(point), 1)
    scaled = jacobian * scales
    norms = np.abs(scaled).max(axis=1, initial=0)
    weights = 1 / np.where(norms, norms, 1)
    solution, *_ = np.linalg.lstsq(scaled * weights[:, None], errors * weights, rcond=1e-12)
    return -solution * scales, weights


def _followed(residuals: Residuals, point: Array, states: int) -> list[Array]:
    """Points on the way that the states take by themselves, in implicit steps that grow."""
    errors, jacobian = residuals(point)
    jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
    seconds = 0.1 / (np.abs(jacobian[:states, :states]).max(initial=0) or 1)
    points = []
    for count in range(1, _IMPLICIT_STEPS + 1):
        with np.errstate(all="ignore"):
            matrix = np.nan_to_num(np.eye(states) / seconds - jacobian[:states, :states])
            change, *_ = np.linalg.lstsq(matrix, np.nan_to_num(errors[:states]))
            tried = np.append(point[:states] + change, point[states:])
        there = residuals(tried)
        if _are_finite(*there):
            point = tried
            errors, jacobian = there
            seconds *= 1.05
        else:
            seconds *= 0.25
        if count % _STEPS_BETWEEN_GUESSES == 0:
            points.append(point)
    return points


def _around(start: Array) -> Iterator[Array]:
    """Points ever further off, for a start whose slopes are zero or infinite, as in an empty tank."""
    random = np.random.default_rng(0)
    sizes = np.maximum(np.abs(start), 1)
    for distance in (1e-6, 1e-3, 0.1, 1):
        for signs in (1, -1, random.choice([-1, 1], len(start))):
            yield start + distance * signs * sizes * random.uniform(0.5, 1, len(start))


def _is_near(point: Array, other: Array) -> bool:
    """Whether a search has not run off towards infinity, where it may seem to settle."""
    return bool(np.abs(point).max() < 1e6 * max(np.abs(other).max(), 1))
