"""How a scenario's keys reach the numbers that its equations know: parameters, and the signals of sources.

A key passes through Python on its way, as when a tilt becomes a year of irradiance. So all keys are nudged at
once, each by a share of its own. A known that moves by exactly one of those shares is proportional to that
key, as most are. For the others the keys are halved until one is left, which central differences then serve.

Keys are told by their numbers here, and knowns by their places in a trial's `knowns`.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TypeGuard

import numpy as np

from cosim.analysis.trials import Trial, Trials
from cosim.errors import InputError, SimulationError
from fmus.declaration import Array

NUDGE = 1e-4  # as a share of a key's value
_GOLDEN = (5**0.5 - 1) / 2  # whose multiples spread most evenly between 0 and 1
_SAME = 1e-9  # the share of a nudge within which a known counts as proportional

Attempt = Trial | InputError | SimulationError


@dataclass
class Influence:
    """What one key changes: some knowns, or more than those, in which case only the `rows` tell."""

    places: list[np.ndarray] = field(default_factory=list)  # of the knowns, in groups
    slopes: list[Array] = field(default_factory=list)  # of each group by the key
    rows: Array | None = None  # the slopes of the trial's rows by the key


class Nudging:
    """Finds each key's influence on the `base` trial, which has these `values` of the keys."""

    def __init__(self, trials: Trials, values: Array, base: Trial, nudge: float = NUDGE) -> None:
        self._trials = trials
        self._values = values
        self._base = base
        self._influences = [Influence() for _ in values]
        self.steps = _steps(values, np.array([key.size for key in trials.keys]), nudge)
        self.together: Trial | None = None  # with all keys nudged by their steps, once there has been one
        self.refused: dict[int, InputError] = {}  # the keys that cannot be nudged either way, such as a count

    def by_differences(self, progress: Callable[[float], None]) -> list[Influence]:
        """Each key's influence on the rows, by two whole runs. `progress` is told the share that is done."""
        for key in range(len(self._values)):
            self._differentiate(key, self._nudged([key], must_run=True), None, of_rows=True)
            progress((key + 1) / len(self._values))
        return self._influences

    def through_knowns(self) -> list[Influence]:
        """Each key's influence on the knowns or, where it changes the equations themselves, on the rows."""
        keys = list(range(len(self._values)))
        together = self._nudged(keys, must_run=True)
        if isinstance(together, Trial):
            self.together = together
        self._trace(keys, together, None)
        return self._influences

    def _nudged(self, keys: Sequence[int], sign: int = 1, *, must_run: bool = False) -> Attempt:
        """The trial with these keys nudged. Unless it `must_run`, it has rows only if its sources changed."""
        values = self._values.copy()
        values[keys] += sign * self.steps[keys]
        try:
            trial = self._trials.at(values, None if must_run else self._base)
        except (InputError, SimulationError) as error:
            return error
        if trial.rows.shape != self._base.rows.shape:
            return InputError("", "it changes the run's span")
        return trial

    def _has_same_equations(self, attempt: Attempt) -> TypeGuard[Trial]:
        if not isinstance(attempt, Trial):
            return False
        base = self._base
        return attempt.setup.structure == base.setup.structure and attempt.knowns.shape == base.knowns.shape

    def _has_other_equations(self, attempt: Attempt) -> bool:
        return isinstance(attempt, Trial) and not self._has_same_equations(attempt)

    def _trace(self, keys: list[int], attempt: Attempt, pending: np.ndarray | None) -> None:
        """Finds which of these keys moved the knowns at the `pending` places, or at all places for None.

        At those places, `attempt` is as if just these keys had been nudged."""
        before = self._base.knowns
        if self._has_same_equations(attempt):
            has_moved = attempt.knowns != before
            moved = np.flatnonzero(has_moved) if pending is None else pending[has_moved[pending]]
            pending = self._explain(keys, moved, attempt.knowns[moved] - before[moved])
            if not len(pending):
                return
        if len(keys) == 1:
            self._differentiate(keys[0], attempt, pending, of_rows=False)
            return
        first, second = sorted(self._halves(keys), key=len)
        with_first = self._nudged(first)
        self._trace(first, with_first, pending)
        if self._has_same_equations(attempt) and self._has_same_equations(with_first):
            assert pending is not None
            pending = pending[with_first.knowns[pending] != attempt.knowns[pending]]
            if (with_first.knowns[pending] == before[pending]).all():  # the first half has no part in these
                self._trace(second, attempt, pending)
                return
        self._trace(second, self._nudged(second), pending)

    def _halves(self, keys: list[int]) -> tuple[list[int], list[int]]:
        """The keys cut in two between two tables, as the keys of one table tend to go the same way."""
        paths = [re.split(r"[.[]", self._trials.keys[key].name) for key in keys]
        shared = [_shared_words(one, other) for one, other in pairwise(paths)]
        cut = min(range(1, len(keys)), key=lambda i: (shared[i - 1], abs(2 * i - len(keys))))
        return keys[:cut], keys[cut:]

    def _explain(self, keys: list[int], places: np.ndarray, changes: Array) -> np.ndarray:
        """Notes the knowns that are proportional to one of the keys, and returns the places of the others.

        Where a key is zero, only a known that equals it is recognized."""
        before = self._base.knowns[places]
        values = self._values[keys]
        seen = changes / np.where(before, before, 1)
        expected = self.steps[keys] / np.where(values, values, 1)
        order = np.argsort(expected)
        midpoints = (expected[order][1:] + expected[order][:-1]) / 2
        nearest = order[np.searchsorted(midpoints, seen)]
        fits = (np.abs(seen / expected[nearest] - 1) < _SAME) & ((before == 0) == (values[nearest] == 0))
        for i in np.unique(nearest[fits]):
            is_own = fits & (nearest == i)
            influence = self._influences[keys[i]]
            influence.places.append(places[is_own])
            influence.slopes.append(before[is_own] / values[i] if values[i] else np.ones(is_own.sum()))
        return places[~fits]

    def _differentiate(self, key: int, ahead: Attempt, pending: np.ndarray | None, *, of_rows: bool) -> None:
        """Notes one key's central differences, or one-sided ones where it can only be nudged one way.

        `ahead` is the attempt with the key nudged by its step."""
        of_rows = of_rows or self._has_other_equations(ahead)
        behind = self._nudged([key], -1, must_run=of_rows)
        if not of_rows and self._has_other_equations(behind):
            self._differentiate(key, self._nudged([key], must_run=True), pending, of_rows=True)
            return
        if not isinstance(ahead, Trial) and not isinstance(behind, Trial):
            if not isinstance(ahead, InputError):
                raise ahead
            self.refused[key] = ahead
            return
        is_central = isinstance(ahead, Trial) and isinstance(behind, Trial)
        span = 2 * self.steps[key] if is_central else self.steps[key]
        end = ahead if isinstance(ahead, Trial) else self._base
        start = behind if isinstance(behind, Trial) else self._base
        influence = self._influences[key]
        if of_rows:
            influence.rows = (end.rows - start.rows) / span
        else:
            places = np.flatnonzero(end.knowns != start.knowns) if pending is None else pending
            influence.places.append(places)
            influence.slopes.append((end.knowns[places] - start.knowns[places]) / span)


def _steps(values: Array, usual_sizes: Array, nudge: float) -> Array:
    """By how much each key is nudged, each by a different share of its size."""
    sizes = np.maximum(np.abs(values), np.where(values, 1e-3 * usual_sizes, usual_sizes))
    shares = nudge * (1 + (np.arange(len(values)) * _GOLDEN % 1) ** 1.5 * 0.9)
    directions = np.where(values, np.sign(values), -1)  # towards zero, or up from it, where limits are rare
    nudged = values - directions * sizes * shares
    return nudged - values  # exactly the step that rounding leaves


def _shared_words(one: list[str], other: list[str]) -> int:
    """With how many equal words two paths begin."""
    count = 0
    while count < min(len(one), len(other)) and one[count] == other[count]:
        count += 1
    return count
