"""Finds the values of keys at which runs follow measurements best, by least squares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, least_squares
from scipy.stats import qmc

from cosim.analysis.experiments import Experiment, Observation, Unknown
from cosim.analysis.sensitivities import COARSE
from cosim.analysis.trials import Trial
from cosim.errors import InputError, SimulationError
from cosim.master.run import Monitor
from fmus.declaration import Array

_REWEIGHTINGS = 5


@dataclass(frozen=True)
class Residual:
    experiment: Experiment
    observation: Observation
    before: Array  # as modelled at the start
    modelled: Array

    @property
    def errors(self) -> Array:
        return self.observation.data.values - self.modelled


@dataclass(frozen=True)
class BestFit:
    """`errors` and their `jacobian` are those of the data that were used, each divided by its noise."""

    values: Array
    residuals: list[Residual]
    errors: Array
    jacobian: Array
    iterations: int
    has_converged: bool


class LeastSquares:
    """A signal whose noise is not given is weighted by its own residuals, which is the likeliest fit."""

    def __init__(
        self, unknowns: Sequence[Unknown], experiments: Sequence[Experiment], monitor: Monitor
    ) -> None:
        self._unknowns, self._experiments, self._monitor = unknowns, experiments, monitor
        self._start, self._sizes = (
            np.array([getattr(u.key, name) for u in unknowns]) for name in ("value", "size")
        )
        self._bounds = np.array([(unknown.lowest, unknown.highest) for unknown in unknowns]).T
        self._observations = [each for experiment in experiments for each in experiment.observations]
        self._last = self._start, [experiment.first for experiment in experiments]
        self._noise: dict[str, float] = {}
        self._iterations = 0

    def _values(self, z: Array) -> Array:
        """The solver sees each as a share of its size, from 1, as its first step is as long as its start."""
        return np.clip(self._start + (z - 1) * self._sizes, *self._bounds)

    def _trials(self, values: Array) -> list[Trial]:
        if (values != self._last[0]).any():
            self._last = values, [experiment.trials.at(values) for experiment in self._experiments]
        return self._last[1]

    def _modelled(self, trials: Sequence[Trial], tables: Sequence[Array] = ()) -> list[Array]:
        return [
            each.data.modelled(*trial.known(i, rows))
            for experiment, trial, rows in zip(
                self._experiments, trials, tables or [t.rows for t in trials], strict=True
            )
            for i, each in enumerate(experiment.observations)
        ]

    def _weighted(self, parts: Sequence[Array]) -> Array:
        pairs = zip(self._observations, parts, strict=True)
        return np.concatenate(
            [part[each.is_used] / (each.noise or self._noise[each.signal]) for each, part in pairs]
        )

    def _errors(self, values: Array) -> list[Array]:
        return [
            x - each.data.values
            for each, x in zip(self._observations, self._modelled(self._trials(values)), strict=True)
        ]

    def _residuals(self, z: Array) -> Array:
        try:
            return self._weighted(self._errors(self._values(z)))
        except (InputError, SimulationError):  # which makes the solver take a shorter step
            return np.full(sum(each.is_used.sum() for each in self._observations), np.nan)

    def _jacobian(self, z: Array) -> Array:
        values, self._iterations = self._values(z), self._iterations + 1
        trials = self._trials(values)
        slopes = [
            e.sensitivities.jacobian(values, trial)
            for e, trial in zip(self._experiments, trials, strict=True)
        ]
        for key, error in (item for e in self._experiments for item in e.sensitivities.refused.items()):
            raise InputError(
                self._unknowns[key].place, f"this key cannot be varied smoothly ({error}); leave it out"
            )
        self._monitor.activity = f"Fitting, iteration {self._iterations + 1}"
        self._monitor.simulated(0)
        columns = [
            self._weighted(self._modelled(trials, [each[..., k] for each in slopes])) for k in range(len(z))
        ]
        return np.column_stack(columns) * self._sizes

    def _reweigh(self, values: Array) -> bool:
        """Returns whether that changes the signals' weights against one another."""
        squares: dict[str, list[Array]] = {}
        for each, errors in zip(self._observations, self._errors(values), strict=True):
            floor = 1e-12 * np.abs(each.data.values).max() + 1e-100
            squares.setdefault(each.signal, []).append(errors[each.is_used] ** 2 + floor**2)
        old = self._noise
        self._noise = {
            s: float(np.concatenate(own).mean()) ** 0.5 if sum(map(len, own)) else 1.0
            for s, own in squares.items()
        }
        ratios = [
            1 if each.noise else self._noise[each.signal] / old.get(each.signal, 1)
            for each in self._observations
            if each.is_used.any()
        ]
        return max(ratios) > 1.02 * min(ratios)

    def _search(self, z: Array, most: int, tolerance: float) -> OptimizeResult:
        bounds = 1 + (self._bounds - self._start) / self._sizes
        return least_squares(
            self._residuals,
            z,
            self._jacobian,
            bounds,
            ftol=tolerance,
            xtol=tolerance,
            gtol=None,
            max_nfev=most,
        )

    def _best_start(self, count: int, most: int) -> Array:
        """Of the scenario's own and a seeded Latin hypercube, after a rough search from each."""
        spread = qmc.scale(qmc.LatinHypercube(len(self._start), seed=0).random(count - 1), *self._bounds)
        starts = [np.ones(len(self._start)), *(1 + (spread - self._start) / self._sizes)]
        ends = (self._search(z, most, 1e-3) for z in starts if np.isfinite(self._residuals(z)).all())
        return min(ends, key=lambda found: found.cost).x

    def _descend(self, z: Array, most: int) -> tuple[Array, Array, bool]:
        for _ in range(_REWEIGHTINGS):
            found = self._search(z, most, 1e-9)
            z, errors = found.x, found.fun
            noise = dict(self._noise)
            if not found.status or not self._reweigh(self._values(z)):
                break
        self._noise = noise
        return z, np.column_stack([errors, found.jac]), found.status > 0

    def solve(self, starts: int, most: int) -> BestFit:
        before = self._modelled(self._last[1])
        self._reweigh(self._start)
        z = self._best_start(starts, most) if starts > 1 else np.ones(len(self._start))
        z, table, has_converged = self._descend(z, most)
        if not table[:, 1:].any(axis=0).all():  # as for a time that falls between two steps
            for experiment in self._experiments:
                experiment.sensitivities.nudge = COARSE
            z, table, has_converged = self._descend(z, most)
        values = self._values(z)
        owners = (experiment for experiment in self._experiments for _ in experiment.observations)
        residuals = list(
            map(Residual, owners, self._observations, before, self._modelled(self._trials(values)))
        )
        return BestFit(
            values, residuals, table[:, 0], table[:, 1:] / self._sizes, self._iterations, has_converged
        )
