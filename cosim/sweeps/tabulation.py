"""From the cases of a sweep to one tidy table."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from cosim.energy.sweeps.combined import Combined, combine
from cosim.errors import InputError
from cosim.sweeps.batch import Case, shortened
from cosim.sweeps.design import Design
from cosim.sweeps.journal import Journal

_MOST_WARNINGS = 20


class Tabulation:
    """Nothing in the table depends on who ran a case, when, or how fast."""

    def __init__(self, design: Design, cases: list[Case], journal: Journal) -> None:
        self._cases, self._journal, self._has_homes = cases, journal, design.has_homes
        self._labels = pd.DataFrame([labels for labels, _ in design.cases()])
        self._units, self._warnings, self._terms = dict(design.units), dict[str, None](), dict[str, None]()
        self._results = pd.DataFrame(map(self._row, cases))
        for name in self._labels.columns.intersection([*self._results, "case", "error", "group"]):
            raise InputError(
                design.options.place(name), "a column of the results has this name; choose another"
            )
        self._warn_of_idle_keys()

    def _row(self, case: Case) -> dict[str, Any]:
        if case.error or case.key is None:
            return {}
        entry = self._journal[case.key]
        self._units |= entry["units"]
        self._warnings |= dict.fromkeys(map(shortened, entry["warnings"]))
        self._terms |= dict.fromkeys(filter(None, [entry["terms"]]))
        return {key: float("nan") if value is None else value for key, value in entry["row"].items()}

    def _warn_of_idle_keys(self) -> None:
        """As when the rating of a measured array is varied, where its size was meant."""
        done = [not case.error for case in self._cases]
        outcomes = self._results.drop(columns=["pv_kw", "battery_kwh"], errors="ignore")[done]
        labels, hashes = self._labels[done], pd.util.hash_pandas_object(outcomes, index=False)
        for name in labels:
            others = [labels[other] for other in labels if other != name] or [0 * hashes]
            if (
                labels[name].groupby(others).nunique().max() > 1
                and hashes.groupby(others).nunique().max() == 1
            ):
                advice = "; to resize measured PV, vary home.pv.size" * (name == "home.pv.rating")
                self._warnings = {f"{name} changes no result{advice}": None} | self._warnings

    def combine(self, observers: Sequence[Callable[[int, dict[str, Any], Combined], None]]) -> None:
        """A group is the cases that differ only in their home. `observers` see each with its labels."""
        if not self._has_homes or "bill" not in self._results:
            return
        labels, columns = self._labels.drop(columns="home"), dict[int, Any]()
        groups = (
            labels.groupby(list(labels), sort=False).indices.values()
            if len(labels.columns)
            else [labels.index]
        )
        for number, rows in enumerate(sorted(groups, key=min), 1):
            cases = {self._labels["home"][row]: self._cases[row] for row in rows}  # a value may come twice
            keys = [case.key for case in cases.values() if case.key and not case.error]
            combined = combine(self._journal, keys) if keys else None
            if keys and not combined:
                self._warnings["the homes' data has no time in common, so there is no combined load"] = None
            if combined:
                self._warnings |= (
                    {"the combined load is of the time that all homes' data covers": None}
                    if combined.is_cut
                    else {}
                )
                columns |= dict.fromkeys(rows, {"group": number} | combined.columns())
                for observer in observers:
                    observer(number, labels.iloc[rows[0]].to_dict(), combined)
        self._results = self._results.join(pd.DataFrame.from_dict(columns, orient="index"))

    def table(self) -> pd.DataFrame:
        table = self._labels.join(self._results).assign(error=[case.error or "" for case in self._cases])
        table.index = pd.RangeIndex(1, len(table) + 1, name="case")
        warnings = list(self._warnings)
        more = [f"and {len(warnings) - _MOST_WARNINGS:,} more warnings"] * (len(warnings) > _MOST_WARNINGS)
        table.attrs = {
            "units": self._units,
            "varied": list(self._labels),
            "warnings": warnings[:_MOST_WARNINGS] + more,
            "terms": next(iter(self._terms)) if len(self._terms) == 1 else None,
        }
        return table
