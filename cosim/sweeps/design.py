"""The [sweep] table: which cases there are, and the scenario of each."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from cosim.errors import InputError
from cosim.scenario.calculation import with_results
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.simulation.application import Application
from cosim.simulation.installed import DIAGRAM_TABLES, Vocabulary, installed
from cosim.simulation.loading import Variant
from cosim.sweeps.axes import (
    NOT_AN_AXIS,
    AxisEntry,
    SweepRequest,
    VariedKey,
    axis_of_values,
    entries_in,
    has_named_steps,
)
from cosim.sweeps.draws import Draws
from cosim.sweeps.extension import extension_of
from cosim.sweeps.jobs import Family, KeyPath
from cosim.sweeps.keys import MOST_CASES, SOBOL, SweepKeys
from cosim.sweeps.values import drawn, is_leaf, is_random, listed
from fmus.errors import choose_from

# An option of the built-in application that can look like a plain diagram's table of named settings.
_RESERVED = "homes"


class DesignedCase(NamedTuple):
    """A case's value along each axis, and what makes its scenario or raises InputError."""

    labels: dict[str, Any]
    make: Callable[[], Table]


class _Names:
    """The names that [sweep] can hold, given some applications."""

    def __init__(self, applications: Sequence[Application]) -> None:
        self.extensions = [extension_of(application) for application in applications]
        self.options = list(SweepKeys.declared)
        self.tables = list(DIAGRAM_TABLES)  # whose keys can be varied
        for application, extension in zip(applications, self.extensions, strict=True):
            self.options += extension.keys.declared
            self.tables += [
                name for name in application.tables.declared if name not in extension.fixed_tables
            ]

    def is_scenario_key(self, name: str) -> bool:
        return name.partition(".")[0] in self.tables

    def explain(self, sweep: Table, name: str) -> bool:
        """Whether an entry of [sweep] makes sense without any further application."""
        if name in self.options or self.is_scenario_key(name):
            return True
        steps = sweep.get(name)
        if name == _RESERVED or not has_named_steps(steps):
            return False
        return all(self.is_scenario_key(key) for label in steps for key in steps.table(label))

    def advice(self, name: str) -> str:
        """What may have been meant by an entry that makes no sense."""
        for extension in self.extensions:
            if advice := extension.advice_if_unknown(name):
                return advice
        return choose_from(name.partition(".")[0], [*self.options, *self.tables])


def _names_for(request: SweepRequest) -> _Names:
    """A sweep may bring in an application that its scenario does not use, as by naming files of homes."""
    names = _Names(Vocabulary().owners_of(request.scenario))
    if all(names.explain(request.table, name) for name in request.table):
        return names
    return _Names(list(installed()))


class Design:
    """The cases of a sweep, which are every combination of the axes' steps. The last axis changes fastest."""

    def __init__(self, base: Table, settings: Table, extra: Table, context: Context) -> None:
        """`settings` override the scenario `base`, and the entries of `extra` are added to its [sweep]."""
        self._request = SweepRequest(base, settings, extra, context)
        self._names = _names_for(self._request)
        self._dropped = [name for each in self._names.extensions for name in each.dropped_tables]
        self.options = SweepKeys(
            with_results(self._request.table.only(self._names.options), self._request.scenario)
        )
        self.signals = self.options.signals
        self.notes: list[str] = []

        written = self._request.scenario.table("sweep")
        self._axes = [axis for extension in self._names.extensions for axis in extension.axes(self._request)]
        varied = self._add_named_axes([written, extra])
        self._add_key_axes(varied)
        if not self._axes:
            raise InputError(base.origin, "there is nothing to vary; add a [sweep] table, or give `vary`")
        self.count = math.prod(len(axis.changes) for axis in self._axes)
        if self.count > MOST_CASES:
            raise InputError(written.origin, f"these are {self.count:,} cases; the limit is {MOST_CASES:,}")
        self.units = {name: unit for axis in self._axes for name, unit in axis.units.items()}
        # The column that names the members of each group, if there are groups.
        self.member_column = next((next(iter(axis.columns)) for axis in self._axes if axis.has_members), None)

    @property
    def has_members(self) -> bool:
        """Whether an axis has members. The scenario may then be incomplete without one of them."""
        return self.member_column is not None

    def cases(self) -> Iterator[DesignedCase]:
        """Every case, in the order of the table's rows."""
        for steps in product(*(range(len(axis.changes)) for axis in self._axes)):
            labels: dict[str, Any] = {}
            changes = []
            for axis, step in zip(self._axes, steps, strict=True):
                labels |= {column: values[step] for column, values in axis.columns.items()}
                changes.append(axis.changes[step])
            yield DesignedCase(labels, partial(self._scenario_with, changes))

    def families(self) -> Iterator[Family]:
        """The same cases in the same order. Those that differ only along the last axes of numbers are one."""
        first_numeric = len(self._axes)
        while first_numeric and self._axes[first_numeric - 1].numbers:
            first_numeric -= 1
        others, numeric = self._axes[:first_numeric], self._axes[first_numeric:]
        keys = [[(each.key, each.origin) for each in axis.numbers[0]] for axis in numeric]
        steps = product(*(axis.numbers for axis in numeric))
        numbers = [[each.value for step in case for each in step] for case in steps]
        for changes in product(*(axis.changes for axis in others)):
            yield Family(partial(self._scenario_with, changes), keys, numbers)

    def files_to_send(self) -> list[Path] | None:
        """The files that the user says their own code reads, or None if they have not said."""
        if "send" not in self.options:
            return None
        return [self.options.table.find_file("send", name) for name in self.options.send]

    def _scenario_with(self, changes: Sequence[Variant]) -> Table:
        scenario = self._request.scenario
        for change in changes:
            scenario = change(scenario)
        return scenario.without("sweep", *self._dropped)

    def _add_named_axes(self, sweeps: Sequence[Table]) -> list[AxisEntry]:
        """Returns the entries that vary a scenario's key instead. Of two for one key, the later counts."""
        varied: dict[KeyPath, AxisEntry] = {}
        for sweep in sweeps:
            for name in sweep.without(*self._names.options):
                if self._names.is_scenario_key(name):
                    varied |= {entry.path: entry for entry in entries_in(sweep.only([name]), is_leaf)}
                elif has_named_steps(sweep.get(name)):
                    self._axes.append(self._request.named_axis(sweep, name, column=name))
                else:
                    raise sweep.error(name, f"{NOT_AN_AXIS}; {self._names.advice(name)}")
        return list(varied.values())

    def _add_key_axes(self, varied: Sequence[AxisEntry]) -> None:
        """Each list or range is an axis, and all random keys together are the last."""
        random = []
        for entry in map(self._with_results, varied):
            if self._request.is_set(entry.path):
                self.notes.append(f"{entry.key} is set, and so not varied")
            elif is_random(entry.table.get(entry.name)):
                random.append(entry)
            else:
                values = listed(entry.table, entry.name)
                self._axes.append(axis_of_values([_varied(entry, values)]))
        if random:
            draws = self._draws(random)
            keys = [_varied(each, drawn(each.table.get(each.name), each.key, draws)) for each in random]
            self._axes.append(axis_of_values(keys))
        elif not self.notes:
            self._refuse_idle_options()

    def _refuse_idle_options(self) -> None:
        for option in ("samples", "sampling"):
            if option in self.options:
                raise self.options.error(
                    option, 'no key is random; write one as { random = "uniform", low = 1, high = 2 }'
                )

    def _with_results(self, entry: AxisEntry) -> AxisEntry:
        """Calculates the formulas of a range or a distribution. Listed ones are calculated in each case."""
        if not isinstance(entry.table.get(entry.name), Table):
            return entry
        return entry._replace(table=with_results(entry.table.only([entry.name]), self._request.scenario))

    def _draws(self, random: Sequence[AxisEntry]) -> Draws:
        if "samples" not in self.options:
            raise random[0].table.error(
                random[0].name, "say how many draws to make, as samples = 100 under [sweep] or `samples`"
            )
        count = self.options.samples
        if self.options.sampling == SOBOL and count.bit_count() > 1:
            nearest = 2 ** round(math.log2(count))
            self.notes.append(f"Sobol's points are most even for a power of two, such as {nearest} samples")
        return Draws([entry.key for entry in random], count, self.options.sampling, self.options.seed)


def _varied(entry: AxisEntry, values: list[Any]) -> VariedKey:
    return VariedKey(entry.key, values, entry.table.origin_of(entry.name))
