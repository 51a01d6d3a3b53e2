"""How a scenario's keys reach the numbers that its equations know: parameters, and the signals of sources.

A key passes through Python on its way, as when a tilt becomes a year of irradiance. So all keys are nudged at
once, each by a share of its own. A known that moves by exactly one of those shares is proportional to that
key, as most are. For the others the keys are halved until one is left, which central differences then serve.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, takewhile

import numpy as np

from cosim.analysis.trials import Trial, Trials
from cosim.errors import InputError, SimulationError
from fmus.declaration import Array

NUDGE = 1e-4
_GOLDEN = (5**0.5 - 1) / 2
_SAME = 1e-9  # of a nudge


@dataclass
class Influence:
    """Of one key: the slopes of some knowns or, if it changes more than those, of the `rows` themselves."""

    places: list[np.ndarray] = field(default_factory=list)
    slopes: list[Array] = field(default_factory=list)
    rows: Array | None = None


class Nudging:
    """`together` is the trial with all keys nudged by `steps`, once there has been one."""

    def __init__(self, trials: Trials, values: Array, base: Trial, nudge: float = NUDGE) -> None:
        self._trials, self._values, self._base = trials, values, base
        sizes = np.maximum(
            np.abs(values),
            [1e-3 * key.size if value else key.size for key, value in zip(trials.keys, values, strict=True)],
        )
        shares = nudge * (1 + (np.arange(len(values)) * _GOLDEN % 1) ** 1.5 * 0.9)
        self.steps = (
            values - np.where(values, np.sign(values), -1) * sizes * shares
        ) - values  # to where limits are rare
        self.together: Trial | None = None
        self.refused: dict[int, InputError] = {}  # keys that cannot be nudged either way, such as a count
        self._found = [Influence() for _ in values]

    def _nudged(
        self, keys: Sequence[int], sign: int = 1, *, whole: bool = False
    ) -> Trial | InputError | SimulationError:
        """Unless it is `whole`, it has rows only if more than its knowns have changed."""
        values = self._values.copy()
        values[keys] += sign * self.steps[keys]
        try:
            trial = self._trials.at(values, None if whole else self._base)
        except (InputError, SimulationError) as error:
            return error
        return (
            trial
            if trial.rows.shape == self._base.rows.shape
            else InputError("", "it changes the run's span")
        )

    def _is_alike(self, trial: object) -> bool:
        base = self._base
        return isinstance(trial, Trial) and (trial.structure, trial.knowns.shape) == (
            base.structure,
            base.knowns.shape,
        )

    def by_differences(self, progress: Callable[[float], None]) -> list[Influence]:
        for key in range(len(self._values)):
            self._single(key, self._nudged([key], whole=True), None, whole=True)
            progress((key + 1) / len(self._values))
        return self._found

    def through_knowns(self) -> list[Influence]:
        keys = list(range(len(self._values)))
        together = self._nudged(keys, whole=True)
        self.together = together if isinstance(together, Trial) else None
        self._trace(keys, together, None)
        return self._found

    def _trace(self, keys: list[int], trial: Trial | Exception, pending: np.ndarray | None) -> None:
        """`pending` has the places that are not yet explained, or None for all. There, `trial` is as if just
        these keys had been nudged."""
        before = self._base.knowns
        if isinstance(trial, Trial) and self._is_alike(trial):
            moved = trial.knowns != before
            moved = np.flatnonzero(moved) if pending is None else pending[moved[pending]]
            pending = self._explain(keys, moved, trial.knowns[moved] - before[moved])
            if not len(pending):
                return
        if not keys[1:]:
            return self._single(keys[0], trial, pending, whole=False)
        first, second = sorted(self._halves(keys), key=len)
        part = self._nudged(first)
        self._trace(first, part, pending)
        if (
            isinstance(trial, Trial)
            and isinstance(part, Trial)
            and self._is_alike(trial)
            and self._is_alike(part)
        ):
            assert pending is not None
            pending = pending[part.knowns[pending] != trial.knowns[pending]]
            if (part.knowns[pending] == before[pending]).all():
                return self._trace(second, trial, pending)
        return self._trace(second, self._nudged(second), pending)

    def _halves(self, keys: list[int]) -> tuple[list[int], list[int]]:
        """Cut between two tables, as the keys of one tend to go the same way."""
        names = [re.split(r"[.[]", self._trials.keys[key].name) for key in keys]
        shared = [len([*takewhile(bool, map(str.__eq__, *pair))]) for pair in pairwise(names)]
        cut = min(range(1, len(keys)), key=lambda i: (shared[i - 1], abs(2 * i - len(keys))))
        return keys[:cut], keys[cut:]

    def _explain(self, keys: list[int], places: np.ndarray, changes: Array) -> np.ndarray:
        """Returns the places that are left. From zero, only a known that equals its key is recognized."""
        before, values, steps = self._base.knowns[places], self._values[keys], self.steps[keys]
        seen, expected = changes / np.where(before, before, 1), steps / np.where(values, values, 1)
        order = np.argsort(expected)
        nearest = order[np.searchsorted((expected[order][1:] + expected[order][:-1]) / 2, seen)]
        fits = (np.abs(seen / expected[nearest] - 1) < _SAME) & ((before == 0) == (values[nearest] == 0))
        for i in np.unique(nearest[fits]):
            own = fits & (nearest == i)
            self._found[keys[i]].places.append(places[own])
            self._found[keys[i]].slopes.append(before[own] / values[i] if values[i] else np.ones(own.sum()))
        return places[~fits]

    def _single(self, key: int, one: Trial | Exception, pending: np.ndarray | None, *, whole: bool) -> None:
        whole = whole or (isinstance(one, Trial) and not self._is_alike(one))
        other, found = self._nudged([key], -1, whole=whole), self._found[key]
        if not whole and isinstance(other, Trial) and not self._is_alike(other):
            return self._single(key, self._nudged([key], whole=True), pending, whole=True)
        if isinstance(one, Exception) and isinstance(other, Exception):
            if not isinstance(one, InputError):
                raise one
            self.refused[key] = one
            return None
        a, b = (trial if isinstance(trial, Trial) else self._base for trial in (one, other))
        span = self.steps[key] * sum(isinstance(trial, Trial) for trial in (one, other))
        if whole:
            found.rows = (a.rows - b.rows) / span
        else:
            places = np.flatnonzero(a.knowns != b.knowns) if pending is None else pending
            found.places.append(places)
            found.slopes.append((a.knowns[places] - b.knowns[places]) / span)
        return None
