"""Finds the values of keys at which runs follow measurements best, by least squares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, least_squares
from scipy.stats import qmc

from cosim.analysis.experiments import Experiment, Observation, Unknown
from cosim.analysis.sensitivities import COARSE_NUDGE
from cosim.analysis.trials import Trial
from cosim.errors import InputError, SimulationError
from cosim.master.run import Monitor
from fmus.declaration import Array

_MOST_REWEIGHTINGS = 5
_ROUGH_TOLERANCE = 1e-3  # of the searches that only choose a start
_FINE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Residual:
    """What the model gives for each measured value of one signal in one experiment."""

    experiment: Experiment
    observation: Observation
    before: Array  # as modelled with the start values
    modelled: Array

    @property
    def errors(self) -> Array:
        """The measured values less the modelled ones, in the signal's unit."""
        return self.observation.data.values - self.modelled


@dataclass(frozen=True)
class BestFit:
    """Where a search ended."""

    values: Array  # of the unknowns, each in its key's unit
    residuals: list[Residual]
    errors: Array  # of the data that were used, each divided by its noise
    jacobian: Array  # of those errors by the values
    iterations: int
    has_converged: bool


class LeastSquares:
    """One fit. A signal whose noise is not given is weighted by its own residuals, which is likeliest.

    The solver works on a `point`, in which each unknown is a share of its size and starts at 1, because the
    solver's first step is as long as its start."""

    def __init__(
        self, unknowns: Sequence[Unknown], experiments: Sequence[Experiment], monitor: Monitor
    ) -> None:
        self._unknowns = unknowns
        self._experiments = experiments
        self._monitor = monitor
        self._start = np.array([unknown.key.value for unknown in unknowns])
        self._sizes = np.array([unknown.key.size for unknown in unknowns])
        self._bounds = np.array([(unknown.lowest, unknown.highest) for unknown in unknowns]).T
        self._observations = [each for experiment in experiments for each in experiment.observations]
        self._last_values = self._start
        self._last_trials = [experiment.first for experiment in experiments]
        self._noise: dict[str, float] = {}  # as estimated for each signal
        self._iterations = 0

    def solve(self, starts: int, max_iterations: int) -> BestFit:
        """Searches from so many starts, of which the first is the scenario's own values."""
        before = self._modelled(self._start)
        self._reweigh(self._start)
        point = self._best_start(starts, max_iterations) if starts > 1 else np.ones(len(self._start))
        found = self._descend(point, max_iterations)
        if not found.jac.any(axis=0).all():  # a key has no slope, as a time that falls between two steps
            for experiment in self._experiments:
                experiment.sensitivities.nudge = COARSE_NUDGE
            found = self._descend(found.x, max_iterations)
        values = self._values_at(found.x)
        owners = [experiment for experiment in self._experiments for _ in experiment.observations]
        return BestFit(
            values=values,
            residuals=list(map(Residual, owners, self._observations, before, self._modelled(values))),
            errors=found.fun,
            jacobian=found.jac / self._sizes,
            iterations=self._iterations,
            has_converged=found.status > 0,
        )

    # The search

    def _best_start(self, count: int, max_iterations: int) -> Array:
        """The best end of rough searches from the scenario's own values and from a seeded Latin hypercube."""
        spread = qmc.scale(qmc.LatinHypercube(len(self._start), seed=0).random(count - 1), *self._bounds)
        ends = [
            self._search(point, max_iterations, _ROUGH_TOLERANCE)
            for point in [np.ones(len(self._start)), *self._point_at(spread)]
            if np.isfinite(self._weighted_errors(point)).all()
        ]
        return min(ends, key=lambda found: found.cost).x

    def _descend(self, point: Array, max_iterations: int) -> OptimizeResult:
        """Searches and estimates the noise in turn, until the signals' weights settle."""
        for _ in range(_MOST_REWEIGHTINGS):
            found = self._search(point, max_iterations, _FINE_TOLERANCE)
            point = found.x
            noise_of_search = self._noise
            if not found.status or not self._reweigh(self._values_at(point)):
                break
        self._noise = noise_of_search
        return found

    def _search(self, point: Array, max_iterations: int, tolerance: float) -> OptimizeResult:
        return least_squares(
            self._weighted_errors,
            point,
            self._jacobian,
            self._point_at(self._bounds),
            ftol=tolerance,
            xtol=tolerance,
            gtol=None,
            max_nfev=max_iterations,
        )

    def _reweigh(self, values: Array) -> bool:
        """Estimates each signal's noise anew, and returns whether their weights shift against one another."""
        squares: dict[str, list[Array]] = {}
        for each, errors in zip(self._observations, self._errors(values), strict=True):
            floor = 1e-12 * np.abs(each.data.values).max() + 1e-100  # or a perfect fit would weigh infinitely
            squares.setdefault(each.signal, []).append(errors[each.is_used] ** 2 + floor**2)
        old = self._noise
        self._noise = {}
        for signal, parts in squares.items():
            pooled = np.concatenate(parts)
            self._noise[signal] = float(pooled.mean()) ** 0.5 if len(pooled) else 1.0
        ratios = [
            1 if each.noise else self._noise[each.signal] / old.get(each.signal, 1)
            for each in self._observations
            if each.is_used.any()
        ]
        return max(ratios) > 1.02 * min(ratios)

    # What the solver calls

    def _weighted_errors(self, point: Array) -> Array:
        try:
            return self._weighted(self._errors(self._values_at(point)))
        except (InputError, SimulationError):  # NaN makes the solver take a shorter step
            return np.full(sum(each.is_used.sum() for each in self._observations), np.nan)

    def _jacobian(self, point: Array) -> Array:
        self._iterations += 1
        values = self._values_at(point)
        trials = self._trials(values)
        slopes = [
            experiment.sensitivities.jacobian(values, trial)
            for experiment, trial in zip(self._experiments, trials, strict=True)
        ]
        self._require_smooth_keys()
        self._monitor.activity = f"Fitting, iteration {self._iterations + 1}"
        self._monitor.simulated(0)
        columns = [
            self._weighted(self._at_measurements(trials, [each[..., key] for each in slopes]))
            for key in range(len(point))
        ]
        return np.column_stack(columns) * self._sizes

    def _require_smooth_keys(self) -> None:
        refusals = [item for each in self._experiments for item in each.sensitivities.refused.items()]
        if refusals:
            key, error = refusals[0]
            problem = f"this key cannot be varied smoothly ({error})"
            raise InputError(self._unknowns[key].place, f"{problem}; leave it out")

    # From the solver's point to the runs, and from those to the measurements

    def _values_at(self, point: Array) -> Array:
        return np.clip(self._start + (point - 1) * self._sizes, *self._bounds)

    def _point_at(self, values: Array) -> Array:
        return 1 + (values - self._start) / self._sizes

    def _trials(self, values: Array) -> list[Trial]:
        """A trial of each experiment. The last are kept, as the solver asks for errors and slopes apart."""
        if (values != self._last_values).any():
            self._last_trials = [experiment.trials.at(values) for experiment in self._experiments]
            self._last_values = values
        return self._last_trials

    def _at_measurements(self, trials: Sequence[Trial], tables: Sequence[Array]) -> list[Array]:
        """For each observation, what a table like its trial's rows gives at the measured times."""
        return [
            observation.data.modelled(*trial.known(signal, table))
            for experiment, trial, table in zip(self._experiments, trials, tables, strict=True)
            for signal, observation in enumerate(experiment.observations)
        ]

    def _modelled(self, values: Array) -> list[Array]:
        trials = self._trials(values)
        return self._at_measurements(trials, [trial.rows for trial in trials])

    def _errors(self, values: Array) -> list[Array]:
        pairs = zip(self._observations, self._modelled(values), strict=True)
        return [modelled - observation.data.values for observation, modelled in pairs]

    def _weighted(self, parts: Sequence[Array]) -> Array:
        """One vector of each observation's part, without what is held out and divided by the noise."""
        pairs = zip(self._observations, parts, strict=True)
        return np.concatenate(
            [part[each.is_used] / (each.noise or self._noise[each.signal]) for each, part in pairs]
        )
