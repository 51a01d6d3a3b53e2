"""Solves z = g(z) for the wires of an algebraic loop."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fmus.declaration import Array

_MOST_ROUNDS = 60
_AIM = 1e-4  # of the tolerance. What cannot be improved further need only meet the tolerance itself.


class Unsolved(Exception):
    def __init__(self, residual: Array) -> None:
        self.residual = residual


class Newton:
    """Damped Newton. The Jacobian comes from differences, then from Broyden updates while those work.

    It is kept from one step to the next, so a linear loop costs two evaluations a step.
    """

    def __init__(self, real: NDArray[np.bool_], tolerance: float) -> None:
        self._real = real  # the others, such as Booleans, are iterated by substitution
        self._tolerance = tolerance
        self.jacobian: Array | None = None

    def solve(self, g: Callable[[Array], Array], guess: Array) -> None:
        """Leaves `g` last evaluated at the solution. `g` gives NaN where it is not defined."""
        z = guess
        for z in (guess, np.where(self._real, 1.0, guess)):  # zero is the usual guess, and a usual pole
            if np.isfinite(residual := g(z) - z).all():
                break
        for _ in range(_MOST_ROUNDS):
            if not np.isfinite(residual).all():
                break
            error = float(np.max(np.abs(residual) / np.maximum(1, np.abs(z)), initial=0))
            if residual[~self._real].any():
                z = np.where(self._real, z, z + residual)
                residual = g(z) - z
            elif error <= _AIM * self._tolerance:
                return
            elif better := self._improve(g, z, residual):
                z, residual = better
            elif error <= self._tolerance:
                g(z)
                return
            else:  # at a jump or on a flat, substitution may get further
                z = z + residual
                residual = g(z) - z
        raise Unsolved(residual)

    def _improve(self, g: Callable[[Array], Array], z: Array, residual: Array) -> tuple[Array, Array] | None:
        real, size = self._real, float(np.linalg.norm(residual))
        for fresh in (True,) if self.jacobian is None else (False, True):
            jacobian = self._differences(g, z, residual) if fresh or self.jacobian is None else self.jacobian
            step = np.zeros_like(z)
            step[real] = np.linalg.lstsq(jacobian, -residual[real])[0]
            for share in 0.5 ** np.arange(25 if fresh else 1) if step.any() else ():
                trial = z + share * step
                after = g(trial) - trial
                if np.linalg.norm(after[real]) < (1 - 1e-4 if fresh else 0.5) * size:
                    moved = share * step[real]
                    surprise = (after - residual)[real] - jacobian @ moved
                    # An update from a move within rounding would be noise.
                    useful = np.linalg.norm(moved) > 1e-8 * max(1.0, float(np.linalg.norm(z)))
                    self.jacobian = (
                        jacobian + np.outer(surprise, moved) / (moved @ moved) if useful else jacobian
                    )
                    return trial, after
        self.jacobian = None
        return None

    def _differences(self, g: Callable[[Array], Array], z: Array, residual: Array) -> Array:
        columns = []
        for i in np.flatnonzero(self._real):
            for sign in (1, -1):
                nudged = z.copy()
                nudged[i] += sign * 1e-6 * max(1, abs(z[i]))
                column = (g(nudged) - nudged - residual)[self._real] / (nudged[i] - z[i])
                if np.isfinite(column).all():
                    break
            columns.append(np.nan_to_num(column, posinf=0, neginf=0))
        return np.array(columns).T
