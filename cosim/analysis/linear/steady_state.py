"""Solves for the states at which nothing moves."""

from collections.abc import Callable, Iterator

import numpy as np

from fmus.declaration import Array

Residuals = Callable[[Array], tuple[Array, Array]]  # with their Jacobian


def _sizes(z: Array) -> Array:
    return np.maximum(np.abs(z), 1e-3 * np.abs(z).max(initial=0) + 1e-9)


def unsettled(residuals: Residuals, z: Array, reach: Array) -> Array:
    """Each residual, as a share of the terms that must cancel in it. `reach` has the unknowns' sizes."""
    errors, jacobian = residuals(z)
    terms = np.abs(np.nan_to_num(jacobian, posinf=0, neginf=0)) @ np.maximum(np.abs(z), reach)
    return np.nan_to_num(np.abs(errors) / (terms + np.abs(errors) + 1e-300), nan=1)


def _step(errors: Array, jacobian: Array, z: Array) -> tuple[Array, Array]:
    """The shortest that does most, so that a free state stays where it is; and the equations' weights."""
    scaled = jacobian * np.maximum(np.abs(z), 1)
    weights = 1 / np.where(norms := np.abs(scaled).max(axis=1, initial=0), norms, 1)
    return -np.linalg.lstsq(scaled * weights[:, None], errors * weights, rcond=1e-12)[0] * np.maximum(
        np.abs(z), 1
    ), weights


def _newton(residuals: Residuals, z: Array) -> Array:
    errors, jacobian = residuals(z)
    for _ in range(60):
        if not (np.isfinite(errors).all() and np.isfinite(jacobian).all()):
            break
        step, weights = _step(errors, jacobian, z)
        for share in 0.5 ** np.arange(30):
            new = residuals(z + share * step)
            if (
                np.linalg.norm(new[0] * weights) < (1 - 1e-4 * share) * np.linalg.norm(errors * weights)
                and np.isfinite(new[1]).all()
            ):
                break
        else:
            break
        z, (errors, jacobian) = z + share * step, new
    return z


def _followed(residuals: Residuals, z: Array, states: int) -> list[Array]:
    """Points on the way that the states take by themselves, in implicit steps that grow."""
    errors, jacobian = residuals(z)
    jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
    span, points = 0.1 / (np.abs(jacobian[:states, :states]).max(initial=0) or 1), []
    for count in range(1, 401):
        with np.errstate(all="ignore"):
            matrix = np.nan_to_num(np.eye(states) / span - jacobian[:states, :states])
            trial = np.append(
                z[:states] + np.linalg.lstsq(matrix, np.nan_to_num(errors[:states]))[0], z[states:]
            )
        if is_fine := np.isfinite((new := residuals(trial))[0]).all() and np.isfinite(new[1]).all():
            z, (errors, jacobian) = trial, new
        span *= 1.05 if is_fine else 0.25
        points += [z] * (count % 25 == 0)
    return points


def _nudged(start: Array) -> Iterator[Array]:
    """Points ever further off, for a start whose slopes are zero or infinite, as in an empty tank."""
    random, sizes = np.random.default_rng(0), np.maximum(np.abs(start), 1)
    for distance in (1e-6, 1e-3, 0.1, 1):
        for signs in (1, -1, random.choice([-1, 1], len(start))):
            yield start + distance * signs * sizes * random.uniform(0.5, 1, len(start))


def _is_near(point: Array, other: Array) -> bool:
    """A search that runs off to infinity may seem to settle there."""
    return bool(np.abs(point).max() < 1e6 * max(np.abs(other).max(), 1))


def steady_state(residuals: Residuals, start: Array, states: int) -> tuple[Array, Array]:
    """The first `states` unknowns are those whose rates are the first residuals. Newton's method finds
    unstable points too, but stalls where a block saturates; then it starts again from further along the run,
    and last from points around the start.

    Returns the best point, and how unsettled each residual is there."""

    def tried(guess: Array) -> tuple[Array, Array]:
        z = _newton(residuals, guess)
        return z, unsettled(residuals, z, _sizes(np.maximum(np.abs(z), np.abs(start))))

    first = tried(start)
    if is_settled(first[1]):
        return first
    for guess in _followed(residuals, start, states):
        if is_settled((other := tried(guess))[1]) and _is_near(other[0], first[0]):
            return other
    for guess in _nudged(start):
        if is_settled((other := tried(guess))[1]) and _is_near(other[0], start):
            return other
    # Newton's method spreads the error, but by themselves the states that can settle do.
    last = _followed(residuals, first[0], states)[-1]
    shares = unsettled(residuals, last, _sizes(start))
    return first if is_settled(shares) else (last, shares)


def is_settled(shares: Array) -> bool:
    return bool((shares < 1e-10).all())
