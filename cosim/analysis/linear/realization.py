"""From a sampled step response to a state-space model, by Ho and Kalman's method."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import logm

from fmus.declaration import Array

Realization = tuple[Array, Array, Array, Array]
_MOST_STATES, _LAGS, _CLOSE = 40, 48, 1e-6


def _candidates(steps: Array, direct: np.ndarray) -> Iterator[Realization]:
    """With more and more states. The lags grow geometrically, so that slow and quick modes both show."""
    _, outputs, inputs = steps.shape
    yield np.empty((0, 0)), np.empty((0, inputs)), np.empty((outputs, 0)), steps[0] * direct
    last = (len(steps) - 3) // 2
    lags = np.unique(
        np.concatenate([np.arange(min(last, _LAGS // 2) + 1), np.geomspace(1, last, _LAGS // 2).astype(int)])
    )
    forms = []
    for skips in [True] * bool(direct.any()) + [False]:  # the first step also holds the feedthrough
        pulses = np.diff(steps, axis=0) if skips else np.diff(steps, axis=0, prepend=0)
        now, then = (
            pulses[lags[:, None] + lags + shift].transpose(0, 2, 1, 3).reshape(len(lags) * outputs, -1)
            for shift in (0, 1)
        )
        forms.append((skips, then, *np.linalg.svd(now, full_matrices=False)))
    for n in range(1, _MOST_STATES + 1):
        for skips, then, left, sizes, right in forms:
            if n > len(sizes) or sizes[n - 1] <= 1e-12 * sizes[0]:
                continue
            roots = np.sqrt(sizes[:n])
            a = (left[:, :n] / roots).T @ then @ (right[:n].T / roots)
            b, c = roots[:, None] * right[:n, :inputs], left[:outputs, :n] * roots
            if not skips:
                yield a, b, c, np.zeros((outputs, inputs))
            elif np.abs(np.linalg.eigvals(a)).min() > 1e-3:
                b = np.linalg.solve(a, b)
                d = steps[0] - c @ b
                yield a, b, c, d * direct * (np.abs(d) > _CLOSE * np.abs(steps[0]))


def _error(model: Realization, steps: Array) -> float:
    a, b, c, d = model
    x, worst = np.zeros(b.shape), 0.0
    with np.errstate(all="ignore"):
        for measured in steps:
            x = a @ x + b
            worst = max(worst, np.nan_to_num(np.abs(c @ x + d - measured).max(), nan=np.inf))
    return worst


def realized(steps: Array, direct: np.ndarray) -> tuple[Realization, float]:
    """`steps[k]` has the outputs after k + 1 steps, for a unit step in each input. `direct` says which pairs
    may have feedthrough. Also returns the model's largest error, as a share of the response."""
    sizes = np.abs(steps).max(axis=(1, 2))
    early = np.maximum.accumulate(sizes)[np.arange(len(sizes)) // 2]
    is_running_away = (sizes > 30 * early) & (early > 0) & (np.arange(len(sizes)) > 32)
    steps = steps[: is_running_away.argmax() or None]
    by_input = np.where(peaks := np.abs(steps).max(axis=(0, 1)), peaks, 1)
    by_output = np.where(peaks := np.abs(steps / by_input).max(axis=(0, 2)), peaks, 1)[:, None]
    scaled, best = steps / by_input / by_output, None
    for model in _candidates(scaled, direct):
        error = _error(model, scaled)
        if best is None or error < best[1] / 3:  # or the further states follow only noise
            best = model, error
        if error < _CLOSE:
            break
    assert best is not None
    (a, b, c, d), error = best
    return (a, b * by_input, c * by_output, d * by_input * by_output), error


def continuous_from(a: Array, b: Array, step: float) -> Array | None:
    """The two matrices, side by side, of the continuous model that gives these under a held input."""
    n, poles = len(a), np.linalg.eigvals(a)
    if ((np.abs(poles) < 1e-6) | ((poles.real < 0) & (poles.imag == 0))).any():
        return None
    return np.real(logm(np.block([[a, b], [np.zeros((b.shape[1], n)), np.eye(b.shape[1])]])))[:n] / step
