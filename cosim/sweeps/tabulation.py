"""From the cases of a sweep to one tidy table."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.errors import InputError
from cosim.reports.columns import SweepLayout
from cosim.sweeps.batch import Case, shortened
from cosim.sweeps.case_warnings import CaseWarnings
from cosim.sweeps.design import Design
from cosim.sweeps.extension import CaseGroup, Conclusion, FinishedSweep, extensions_named
from cosim.sweeps.journal import Journal
from fmus.wording import show_number

_MOST_WARNINGS = 20
_OWN_COLUMNS = ("case", "error", "group")


class Tabulation:
    """The results of all cases. Nothing in them depends on who ran a case, when, or how fast."""

    def __init__(self, design: Design, cases: list[Case], journal: Journal) -> None:
        self._cases = cases
        self._journal = journal
        self._member_column = design.member_column
        self._units = dict(design.units)
        self._warnings = CaseWarnings()
        self._applications: dict[str, None] = {}  # a set that keeps its order
        self._labels = pd.DataFrame([case.labels for case in design.cases()])
        self._results = pd.DataFrame([self._read_row(number, case) for number, case in enumerate(cases, 1)])
        self._extensions = extensions_named(list(self._applications))
        clashes = self._labels.columns.intersection([*self._results, *_OWN_COLUMNS])
        if len(clashes):
            raise InputError(
                design.options.table.place(clashes[0]),
                "a column of the results has this name; choose another",
            )

    def _read_row(self, number: int, case: Case) -> dict[str, Any]:
        """A case's results. Its units, warnings and applications are noted on the way."""
        if case.error:
            return {}
        entry = self._journal[case.key]
        self._units |= entry["units"]
        self._warnings.add(number, entry["warnings"])
        self._applications |= dict.fromkeys(entry["applications"])
        return {name: float("nan") if value is None else value for name, value in entry["row"].items()}

    def conclusions(self, scratch: Path | None) -> list[Conclusion]:
        """What each application finds in the cases together. Its files go to `scratch`, if there is one."""
        keys = [case.key for case in self._cases if not case.error]
        sweep = FinishedSweep(self._results, self._journal, keys, self._groups, scratch)
        return [extension.conclude(sweep) for extension in self._extensions]

    def table(self, conclusions: Sequence[Conclusion]) -> pd.DataFrame:
        """A row for each case, numbered from 1: the varied keys, the results, and the error or ""."""
        table = self._labels.join(self._results)
        group_columns = self._group_columns(conclusions)
        if group_columns:
            table = table.join(pd.DataFrame.from_dict(group_columns, orient="index"))
        table = table.assign(error=[case.error or "" for case in self._cases])
        table.index = pd.RangeIndex(1, len(table) + 1, name="case")
        table.attrs = {
            "units": self._units,
            "varied": list(self._labels),
            "warnings": self._all_warnings(conclusions),
            "applications": list(self._applications),
        }
        for conclusion in conclusions:
            table.attrs |= conclusion.attrs
        return table

    @cached_property
    def _groups(self) -> list[CaseGroup]:
        if self._member_column is None:
            return []
        members = self._labels[self._member_column]
        others = self._labels.drop(columns=self._member_column)
        if len(others.columns):
            rows_of_each = list(others.groupby(list(others), sort=False).indices.values())
        else:
            rows_of_each = [others.index]
        groups = []
        for number, rows in enumerate(sorted(rows_of_each, key=min), 1):
            by_member = {members[row]: self._cases[row] for row in rows}  # a value may be listed twice
            keys = [case.key for case in by_member.values() if not case.error]
            groups.append(CaseGroup(number, others.iloc[rows[0]].to_dict(), rows, keys))
        return groups

    def _group_columns(self, conclusions: Sequence[Conclusion]) -> dict[int, dict[str, Any]]:
        """By its row, what each case gets from its group."""
        by_row: dict[int, dict[str, Any]] = {}
        for group in self._groups:
            columns: dict[str, Any] = {}
            for conclusion in conclusions:
                columns |= conclusion.group_columns.get(group.number, {})
            if columns:
                by_row |= dict.fromkeys(group.rows, {"group": group.number} | columns)
        return by_row

    def _all_warnings(self, conclusions: Sequence[Conclusion]) -> list[str]:
        of_idle_keys = [self._idle_warning(key) for key in reversed(self._idle_keys())]
        concluded = [warning for conclusion in conclusions for warning in conclusion.warnings]
        of_cases = map(shortened, self._warnings.lines(self._values_of))
        warnings = list(dict.fromkeys([*of_idle_keys, *of_cases, *concluded]))
        if len(warnings) <= _MOST_WARNINGS:
            return warnings
        return [*warnings[:_MOST_WARNINGS], f"and {len(warnings) - _MOST_WARNINGS:,} more warnings"]

    def _values_of(self, case: int) -> str:
        """What is varied in the case of this number, in words."""
        values = []
        for key, column in self._labels.items():
            value = column.iloc[case - 1]
            shown = show_number(value, grouped=False) if isinstance(value, float) else value
            values.append(f"{key} = {shown} {self._units.get(key, '')}".strip())
        return ", ".join(values)

    def _idle_keys(self) -> list[str]:
        """The varied keys that change no result while the others are held, which is mostly a mistake."""
        is_done = [not case.error for case in self._cases]
        echoed = [name for extension in self._extensions for name in extension.echoed_columns]
        results = self._results.drop(columns=echoed, errors="ignore")[is_done]
        hashes = pd.util.hash_pandas_object(results, index=False)
        labels = self._labels[is_done]
        idle = []
        for key in labels:
            # A lone key's cases are all in one group.
            others = [labels[other] for other in labels if other != key] or [0 * hashes]
            varies = labels[key].groupby(others).nunique().max() > 1
            if varies and hashes.groupby(others).nunique().max() == 1:
                idle.append(key)
        return idle

    def _idle_warning(self, key: str) -> str:
        advice = (extension.advice_if_idle(key) for extension in self._extensions)
        return "; ".join([f"{key} changes no result", *filter(None, advice)])


def layout_of(table: pd.DataFrame) -> SweepLayout:
    """How a sweep's table is shown, as the applications of its cases want it."""
    for extension in extensions_named(table.attrs["applications"]):
        if layout := extension.layout(table):
            return layout
    return SweepLayout()
