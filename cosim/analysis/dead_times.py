"""A linear model with exact dead times, taken from one in which Pade approximations stand for them.

A model's `table` is [[A, B], [C, D]]. Frequencies are in rad/s.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from cosim.symbolic.delays import PADE_ORDER, pade_matrices
from fmus.declaration import Array

_TURN = 0.2  # radians of lag between two frequencies of a grid
_MOST_FREQUENCIES = 200_000
_MOST_REFINEMENTS = 60  # of a grid, where an angle turns fast
_ENTRIES_AT_ONCE = 10**6


@dataclass(frozen=True)
class DeadTime:
    """A delay whose approximation has so many `sections`, and the states from the one numbered `first` on."""

    seconds: float
    first: int
    sections: int


class Transfer:
    """C (p I - A)^-1 B + D for many points p. A is made triangular once, so that each point is cheap."""

    def __init__(self, table: Array, states: int) -> None:
        n = states
        balanced, (scales, _) = linalg.matrix_balance(table[:n, :n], permute=False, separate=True)
        self._triangle, unitary = linalg.schur(balanced.astype(complex))
        self._b = unitary.conj().T @ (table[:n, n:] / scales[:, None])
        self._c = table[n:, :n] * scales @ unitary
        self._d = table[n:, n:]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The gains at complex points, as points by outputs by inputs."""
        parts = np.array_split(points, 1 + len(points) * self._b.size // _ENTRIES_AT_ONCE)
        return np.concatenate([self._at(part) for part in parts])

    def _at(self, points: np.ndarray) -> np.ndarray:
        """By back substitution, with a column for each pair of a point and an input."""
        triangle = self._triangle
        states, inputs = self._b.shape
        b = np.tile(self._b, len(points))
        x = np.zeros(b.shape, dtype=complex)
        with np.errstate(all="ignore"):
            gaps = np.repeat(points, inputs) - np.diag(triangle)[:, None] + 1e-300
            for i in reversed(range(states)):
                x[i] = (b[i] + triangle[i, i + 1 :] @ x[i + 1 :]) / gaps[i]
            return (self._c @ x).reshape(len(self._c), len(points), inputs).swapaxes(0, 1) + self._d


class DelayedModel:
    """A model whose delays are exact. It closes them around the rest of the model at each frequency."""

    def __init__(self, table: Array, states: int, delays: Sequence[DeadTime]) -> None:
        rest, n = _without_delays(table, states, delays)
        self._count = len(delays)
        self._seconds = np.array([delay.seconds for delay in delays])
        self._transfer = Transfer(rest, n)
        self._poles = np.linalg.eigvals(rest[:n, :n])
        self._direct = rest[-self._count :, -self._count :]  # from the delays straight back into them

    def frequency_response(self, frequencies: Array) -> np.ndarray:
        """The complex gains, as frequencies by outputs by inputs."""
        k = self._count
        gains = self._transfer(1j * frequencies)
        with np.errstate(all="ignore"):
            delayed = gains[:, :, -k:] * np.exp(-1j * np.outer(frequencies, self._seconds))[:, None, :]
            entering = np.linalg.solve(np.eye(k) - delayed[:, -k:], gains[:, -k:, :-k])
            return gains[:, :-k, :-k] + delayed[:, :-k] @ entering

    def even_frequencies(self, highest: float) -> Array:
        """A grid up to a few turns of the lag beyond `highest`, and close enough to follow that lag."""
        spacing = _TURN / self._seconds.sum()
        count = (highest + 4 * np.pi / self._seconds.min()) / spacing
        return spacing * np.arange(1, min(int(count), _MOST_FREQUENCIES) + 1)

    def is_stable(self) -> bool:
        """Whether every motion dies away, by Nyquist's criterion.

        Its line lies just left of the imaginary axis, so that a root on that axis counts as unstable."""
        direct = _radius(self._direct[None])[0]
        if direct >= 1 - 1e-9:  # an echo that never fades
            return False
        sizes = np.append(np.abs(self._poles), 1 / self._seconds)
        shift = 1e-9 * max(sizes[sizes > 1e-9 * sizes.max()].min(), 1e-3 * sizes.max())
        grid = self._grid_with_peaks(shift, 1e7 * sizes.max())
        # Above the last frequency at which a signal can come round undiminished, nothing circles zero.
        is_loud = _radius(self._round_trips(1j * grid - shift)) > (1 + direct) / 2
        highest = grid[min(np.flatnonzero(is_loud).max(initial=0) + 1, len(grid) - 1)]
        even = self.even_frequencies(highest)
        if even[-1] < highest:  # it comes round undiminished through thousands of turns
            return False
        turned = self._angle_turned(np.union1d(grid[grid <= highest], even[even < highest]), shift)
        [last_trip] = self._round_trips(np.array([1j * highest - shift]))
        left_to_turn = np.angle(1 - np.linalg.eigvals(last_trip)).sum()
        return bool((self._poles.real > -shift).sum() == round((turned - left_to_turn) / np.pi))

    def _grid_with_peaks(self, shift: float, highest: float) -> Array:
        """Frequencies from 0 up, with more on both sides of each pole, the closer the less it is damped."""
        around = np.outer(np.abs(self._poles.real + shift), np.geomspace(0.1, 1e3, 13))
        peaks = np.abs(self._poles.imag)[:, None] + np.hstack([around, np.zeros((len(around), 1)), -around])
        return np.union1d(np.append(0, np.geomspace(shift / 10, highest, 1500)), peaks[peaks > 0])

    def _round_trips(self, points: np.ndarray) -> np.ndarray:
        """The gains from the delays' inputs through them and the rest, back to those inputs."""
        k = self._count
        lags = np.exp(-np.outer(points, self._seconds))
        return self._transfer(points)[:, -k:, -k:] * lags[:, None, :]

    def _angle_turned(self, frequencies: Array, shift: float) -> float:
        """The radians that det(I - round trip) turns over these frequencies, and more where it turns fast."""

        def determinants(at: Array) -> np.ndarray:
            return np.linalg.det(np.eye(self._count) - self._round_trips(1j * at - shift))

        values = determinants(frequencies)
        for _ in range(_MOST_REFINEMENTS):
            turns = np.angle(values[1:] / values[:-1])
            fast = np.flatnonzero(np.abs(turns) > 1)
            if not len(fast):
                break
            middles = (frequencies[fast] + frequencies[fast + 1]) / 2
            frequencies = np.insert(frequencies, fast + 1, middles)
            values = np.insert(values, fast + 1, determinants(middles))
        return float(turns.sum())


def _without_delays(table: Array, states: int, delays: Sequence[DeadTime]) -> tuple[Array, int]:
    """The table of the rest of the model, and the number of its states.

    It has a further output into each delay, and a further input from it. An approximation is fed through the
    row of the last state of its first section, and read through the column of its last section's first."""
    table = table.copy()
    is_kept = np.ones(max(table.shape), dtype=bool)
    rows_into = []
    columns_out_of = []
    for delay in delays:
        a, b, _ = pade_matrices(delay.sections)
        own = slice(delay.first, delay.first + len(a))
        fed = delay.first + PADE_ORDER - 1
        table[own, own] -= a / delay.seconds
        table[fed] /= b[PADE_ORDER - 1] / delay.seconds
        rows_into.append(fed)
        columns_out_of.append(own.stop - PADE_ORDER)
        is_kept[own] = False
    _, _, c = pade_matrices(1)
    table[:, columns_out_of] /= c[0]
    rows = np.flatnonzero(is_kept[: table.shape[0]])
    columns = np.flatnonzero(is_kept[: table.shape[1]])
    return table[np.ix_([*rows, *rows_into], [*columns, *columns_out_of])], int(is_kept[:states].sum())


def _radius(matrices: np.ndarray) -> Array:
    """For each matrix, a bound on its eigenvalues that holds whatever the phases of its entries are."""
    sizes = np.nan_to_num(np.abs(matrices), nan=1e100, posinf=1e100)
    return np.abs(np.linalg.eigvals(sizes)).max(axis=-1)
