"""From a sampled step response to a state-space model, by Ho and Kalman's method.

A response `steps[k]` is a matrix of outputs by inputs: the outputs k + 1 steps after a unit step in each
input. The matrix `direct` says which of those pairs may have feedthrough.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import logm

from fmus.declaration import Array

Realization = tuple[Array, Array, Array, Array]  # A, B, C and D

_MOST_STATES = 40
_LAGS = 24  # so many are consecutive, and as many grow geometrically, so that quick and slow modes both show
_CLOSE = 1e-6  # an error at which no further states are tried


def realized(steps: Array, direct: np.ndarray) -> tuple[Realization, float]:
    """The smallest model that follows the response well, and its largest error as a share of the response."""
    steps = _before_running_away(steps)
    by_input = _ones_for_zeros(np.abs(steps).max(axis=(0, 1)))
    by_output = _ones_for_zeros(np.abs(steps / by_input).max(axis=(0, 2)))[:, None]
    scaled = steps / by_input / by_output
    best = None
    least_error = np.inf
    for model in _candidates(scaled, direct):
        error = _error(model, scaled)
        if best is None or error < least_error / 3:  # or else the further states follow only noise
            best = model
            least_error = error
        if error < _CLOSE:
            break
    assert best is not None
    a, b, c, d = best
    return (a, b * by_input, c * by_output, d * by_input * by_output), least_error


def continuous_from(a: Array, b: Array, step: float) -> Array | None:
    """A and B, side by side, of the continuous model that gives this sampled one under a held input.

    There is none if a pole is zero, or real and negative."""
    states, inputs = b.shape
    poles = np.linalg.eigvals(a)
    if ((np.abs(poles) < 1e-6) | ((poles.real < 0) & (poles.imag == 0))).any():
        return None
    with_held_inputs = np.block([[a, b], [np.zeros((inputs, states)), np.eye(inputs)]])
    return np.real(logm(with_held_inputs))[:states] / step


def _ones_for_zeros(values: Array) -> Array:
    return np.where(values, values, 1)


def _before_running_away(steps: Array) -> Array:
    """The response until it grows thirtyfold in the later half of its time, as an unstable one does."""
    sizes = np.abs(steps).max(axis=(1, 2))
    numbers = np.arange(len(sizes))
    at_half_time = np.maximum.accumulate(sizes)[numbers // 2]
    is_running_away = (sizes > 30 * at_half_time) & (at_half_time > 0) & (numbers > 32)
    return steps[: is_running_away.argmax()] if is_running_away.any() else steps


class _Hankel:
    """The Hankel matrix of a pulse response, taken apart by its singular values.

    Where there is feedthrough the first pulse holds that too, so it may be better to skip it."""

    def __init__(self, steps: Array, *, skips_first: bool) -> None:
        self.skips_first = skips_first
        _, self._outputs, self._inputs = steps.shape
        last = (len(steps) - 3) // 2
        lags = np.union1d(np.arange(min(last, _LAGS) + 1), np.geomspace(1, last, _LAGS).astype(int))
        pulses = np.diff(steps, axis=0) if skips_first else np.diff(steps, axis=0, prepend=0)

        def matrix(shift: int) -> Array:
            blocks = pulses[lags[:, None] + lags + shift]
            return blocks.transpose(0, 2, 1, 3).reshape(len(lags) * self._outputs, -1)

        self._shifted = matrix(1)
        self._left, self._sizes, self._right = np.linalg.svd(matrix(0), full_matrices=False)

    def has_rank(self, n: int) -> bool:
        """Whether a model of n states would follow more than rounding."""
        return n <= len(self._sizes) and self._sizes[n - 1] > 1e-12 * self._sizes[0]

    def matrices(self, n: int) -> tuple[Array, Array, Array]:
        """A, B and C of the model with n states that gives these pulses."""
        roots = np.sqrt(self._sizes[:n])
        a = (self._left[:, :n] / roots).T @ self._shifted @ (self._right[:n].T / roots)
        b = roots[:, None] * self._right[:n, : self._inputs]
        c = self._left[: self._outputs, :n] * roots
        return a, b, c


def _candidates(steps: Array, direct: np.ndarray) -> Iterator[Realization]:
    """Models with more and more states, from none on."""
    _, outputs, inputs = steps.shape
    yield np.empty((0, 0)), np.empty((0, inputs)), np.empty((outputs, 0)), steps[0] * direct
    hankels = [_Hankel(steps, skips_first=False)]
    if direct.any():
        hankels.insert(0, _Hankel(steps, skips_first=True))
    for n in range(1, _MOST_STATES + 1):
        for hankel in hankels:
            if not hankel.has_rank(n):
                continue
            a, b, c = hankel.matrices(n)
            if not hankel.skips_first:
                yield a, b, c, np.zeros((outputs, inputs))
            elif np.abs(np.linalg.eigvals(a)).min() > 1e-3:
                earlier_b = np.linalg.solve(a, b).astype(float)  # by the one step that was skipped
                d = steps[0] - c @ earlier_b
                yield a, earlier_b, c, d * direct * (np.abs(d) > _CLOSE * np.abs(steps[0]))


def _error(model: Realization, steps: Array) -> float:
    """The most by which the model's step response differs from this one."""
    a, b, c, d = model
    x = np.zeros(b.shape)
    worst = 0.0
    with np.errstate(all="ignore"):
        for measured in steps:
            x = a @ x + b
            worst = max(worst, np.nan_to_num(np.abs(c @ x + d - measured).max(), nan=np.inf))
    return worst
