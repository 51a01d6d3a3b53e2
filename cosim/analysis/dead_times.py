"""A linear model with exact dead times, taken from one in which Pade approximations stand for them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from cosim.symbolic.delays import PADE_ORDER, pade_matrices
from fmus.declaration import Array

_TURN = 0.2  # radians of lag between two frequencies of a grid
_MOST_FREQUENCIES = 200_000


@dataclass(frozen=True)
class DeadTime:
    """A delay whose approximation has the states from the one numbered `first` on."""

    seconds: float
    first: int
    sections: int


class Transfer:
    """C (p I - A)^-1 B + D, made ready for many points p. `table` is [[A, B], [C, D]]."""

    def __init__(self, table: Array, states: int) -> None:
        n, self._d = states, table[states:, states:]
        a, (scales, _) = linalg.matrix_balance(table[:n, :n], permute=False, separate=True)
        self._triangle, turn = linalg.schur(a.astype(complex))
        self._b, self._c = turn.conj().T @ (table[:n, n:] / scales[:, None]), table[n:, :n] * scales @ turn

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """At complex points, as points by outputs by inputs."""
        parts = np.array_split(points, 1 + len(points) * self._b.size // 10**6)
        return np.concatenate([self._at(part) for part in parts])

    def _at(self, points: np.ndarray) -> np.ndarray:
        t, (n, inputs) = self._triangle, self._b.shape
        x, b = np.zeros((n, len(points) * inputs), dtype=complex), np.tile(self._b, len(points))
        with np.errstate(all="ignore"):
            gaps = np.repeat(points, inputs) - np.diag(t)[:, None] + 1e-300
            for i in reversed(range(n)):
                x[i] = (b[i] + t[i, i + 1 :] @ x[i + 1 :]) / gaps[i]
            return (self._c @ x).reshape(len(self._c), len(points), inputs).swapaxes(0, 1) + self._d


class DelayedModel:
    """The rest of the model, with a further output into each delay and a further input from it."""

    def __init__(self, table: Array, states: int, delays: Sequence[DeadTime]) -> None:
        table, self._count = table.copy(), len(delays)
        self._seconds = np.array([delay.seconds for delay in delays])
        is_kept, into, out_of = np.ones(max(table.shape), dtype=bool), [], []
        for delay in delays:
            a, b, _ = pade_matrices(delay.sections)
            own = slice(delay.first, delay.first + len(a))
            table[own, own] -= a / delay.seconds
            table[delay.first + PADE_ORDER - 1] /= b[PADE_ORDER - 1] / delay.seconds
            into.append(delay.first + PADE_ORDER - 1)
            out_of.append(own.stop - PADE_ORDER)
            is_kept[own] = False
        table[:, out_of] /= pade_matrices(1)[2][0]
        rows, columns = (np.flatnonzero(is_kept[:size]) for size in table.shape)
        table, n = table[np.ix_([*rows, *into], [*columns, *out_of])], int(is_kept[:states].sum())
        self._transfer, self._poles = Transfer(table, n), np.linalg.eigvals(table[:n, :n])
        self._direct = table[-self._count :, -self._count :]

    def _round_trips(self, points: np.ndarray) -> np.ndarray:
        """From the delays' inputs through them and the rest, back to those inputs."""
        k, lags = self._count, np.exp(-np.outer(points, self._seconds))
        return self._transfer(points)[:, -k:, -k:] * lags[:, None, :]

    def frequency_response(self, frequencies: Array) -> np.ndarray:
        k, g = self._count, self._transfer(1j * frequencies)
        with np.errstate(all="ignore"):
            delayed = g[:, :, -k:] * np.exp(-1j * np.outer(frequencies, self._seconds))[:, None, :]
            entering = np.linalg.solve(np.eye(k) - delayed[:, -k:], g[:, -k:, :-k])
            return g[:, :-k, :-k] + delayed[:, :-k] @ entering

    def even_frequencies(self, highest: float) -> Array:
        """Up to a few turns of the lag beyond `highest`, and close enough to follow that lag."""
        spacing = _TURN / self._seconds.sum()
        count = (highest + 4 * np.pi / self._seconds.min()) / spacing
        return spacing * np.arange(1, min(int(count), _MOST_FREQUENCIES) + 1)

    def is_stable(self) -> bool:
        """By Nyquist's criterion, along a line just left of the imaginary axis, so that a root on that axis
        counts as unstable."""
        direct = _radius(self._direct[None])[0]
        if direct >= 1 - 1e-9:  # an echo that never fades
            return False
        sizes = np.append(np.abs(self._poles), 1 / self._seconds)
        shift = 1e-9 * max(sizes[sizes > 1e-9 * sizes.max()].min(), 1e-3 * sizes.max())
        around = np.outer(np.abs(self._poles.real + shift), np.geomspace(0.1, 1e3, 13))
        peaks = np.abs(self._poles.imag)[:, None] + np.hstack([around, 0 * around[:, :1], -around])
        grid = np.union1d(np.append(0, np.geomspace(shift / 10, 1e7 * sizes.max(), 1500)), peaks[peaks > 0])
        # Above the last frequency at which a signal can come round undiminished, nothing circles zero.
        is_loud = _radius(self._round_trips(1j * grid - shift)) > (1 + direct) / 2
        highest = grid[min(np.flatnonzero(is_loud).max(initial=0) + 1, len(grid) - 1)]
        even = self.even_frequencies(highest)
        if even[-1] < highest:  # it does so through thousands of turns
            return False
        turned = self._angle_turned(np.union1d(grid[grid <= highest], even[even < highest]), shift)
        rest = np.angle(1 - np.linalg.eigvals(self._round_trips(np.array([1j * highest - shift]))[0])).sum()
        return bool((self._poles.real > -shift).sum() == round((turned - rest) / np.pi))

    def _angle_turned(self, frequencies: Array, shift: float) -> float:
        """By det(I - round trip) over these frequencies, with more wherever it turns fast."""

        def determinants(at: Array) -> np.ndarray:
            return np.linalg.det(np.eye(self._count) - self._round_trips(1j * at - shift))

        values = determinants(frequencies)
        for _ in range(60):
            turns = np.angle(values[1:] / values[:-1])
            if not len(fast := np.flatnonzero(np.abs(turns) > 1)):
                break
            middles = (frequencies[fast] + frequencies[fast + 1]) / 2
            frequencies = np.insert(frequencies, fast + 1, middles)
            values = np.insert(values, fast + 1, determinants(middles))
        return float(turns.sum())


def _radius(matrices: np.ndarray) -> Array:
    """Of each: a bound on its eigenvalues, whatever the lags of its entries."""
    return np.abs(np.linalg.eigvals(np.nan_to_num(np.abs(matrices), nan=1e100, posinf=1e100))).max(axis=-1)
