"""How the columns of tables of results are headed and written, on a page and in a terminal."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fmus.wording import show_number

_ROUNDING = 1e-14  # of the largest number in a column of results


class Look(NamedTuple):
    """How one column is shown."""

    label: str
    short: str  # for a terminal
    unit: str = ""  # "$" stands for the currency
    decimals: int | None = 2  # or None for six significant digits
    scale: float = 1  # such as 100 for a share that is shown in per cent
    absent: str = ""  # stands for a missing value
    noise: float = 0  # anything smaller is an error of rounding, and is shown as 0

    def unit_in(self, currency: str | None) -> str:
        """The unit, which for money is this currency."""
        if self.unit == "$":
            return currency or ""
        return self.unit

    def heading(self, currency: str | None) -> str:
        """The label with the unit, for a page."""
        unit = self.unit_in(currency)
        return ", ".join(filter(None, (self.label, unit)))

    def short_heading(self, currency: str | None) -> str:
        """The short label above the unit, for a terminal."""
        return f"{self.short}\n{self.unit_in(currency)}"

    def cell(self, value: Any) -> str:
        """One value as text."""
        if isinstance(value, str | bool):
            return str(value)
        if pd.isna(value):
            return self.absent
        if abs(value) < self.noise:
            value = 0
        if self.decimals is None:
            return show_number(self.scale * value)
        return f"{self.scale * value:z,.{self.decimals}f}"


def looks_of(table: pd.DataFrame, names: Iterable[str], known: Mapping[str, Look]) -> dict[str, Look]:
    """The looks of those of these columns that the table has. One that is not `known` goes by its name."""
    return {name: known.get(name) or _usual_look(table, name) for name in names if name in table}


def _usual_look(table: pd.DataFrame, name: str) -> Look:
    look = Look(name, name, table.attrs.get("units", {}).get(name, ""), decimals=None)
    values = table[name].to_numpy()
    if values.dtype.kind != "f" or name in table.attrs.get("varied", ()):
        return look
    return look._replace(noise=_ROUNDING * np.abs(values[np.isfinite(values)]).max(initial=0))


def cells_of(row: pd.Series, looks: Mapping[str, Look]) -> list[str]:
    """A row's values in these columns, as text."""
    return [look.cell(row[name]) for name, look in looks.items()]


class Ranking(NamedTuple):
    """Which cases of a sweep are the best."""

    column: str
    ascending: bool
    words: str  # that follow "the cases with the", such as "lowest bill"


class UnmetNeeds(NamedTuple):
    """What a case failed to provide. Such a case is worse than any that provides everything."""

    words: str  # such as "car 3.2 kWh short"
    size: float  # above 0; of two such cases, the one with the smaller is the better


def with_unmet_last(table: pd.DataFrame, unmet: Mapping[Any, UnmetNeeds]) -> pd.DataFrame:
    """The table with those rows at its end that leave needs unmet. Otherwise their order stays."""
    return table.loc[sorted(table.index, key=lambda row: unmet[row].size if row in unmet else 0)]


@dataclass(frozen=True)
class SweepLayout:
    """How a sweep's table is shown. The defaults suit a plain diagram."""

    looks: Mapping[str, Look] = field(default_factory=dict)  # a report offers them in this order
    main_results: Sequence[str] = ()  # the columns that stand beside the varied keys
    first_plotted: str | None = None  # by default the first result that is shown
    ranking: Ranking | None = None
    currency: str = ""
    remark: str = ""  # a sentence that holds for all cases
    files: Sequence[str] = ()  # that are written beside sweep.csv
    unmet_needs: Mapping[int, UnmetNeeds] = field(default_factory=dict)  # by the numbers of such cases

    @property
    def order(self) -> str:
        """In which sense the first cases are the best, or "" if they are not ranked."""
        return self.ranking.words if self.ranking else ""

    def unmet(self, row: pd.Series) -> str:
        """What the case in this row of the table failed to provide, or ""."""
        needs = self.unmet_needs.get(row.name)
        return needs.words if needs else ""

    def remark_on_needs(self, table: pd.DataFrame) -> str:
        """A sentence on the cases that leave needs unmet, or "" if there is none."""
        count = len(self.unmet_needs)
        if not count:
            return ""
        if count == (table["error"] == "").sum():
            return "No case meets every need. Those that come nearest rank first."
        if count == 1:
            return "One case leaves a need unmet, and so ranks last."
        return f"{count:,} cases leave a need unmet, and so rank last."

    def varied(self, table: pd.DataFrame) -> dict[str, Look]:
        """The columns of the varied keys."""
        return looks_of(table, table.attrs["varied"], self.looks)

    def results(self, table: pd.DataFrame) -> dict[str, Look]:
        """The few results that fit beside the keys: the main ones, and the last outputs or signals."""
        signals = [name for name in table if name.startswith("outputs.")]
        if not signals:
            signals = [name for name in table if name.endswith(" last")]
        signals = [name for name in signals if name not in table.attrs["varied"]]
        room = 2 if self.main_results else 5
        return looks_of(table, [*self.main_results, *signals[-room:]], self.looks)

    def ranked(self, table: pd.DataFrame) -> pd.DataFrame:
        """The cases that did not fail, with the best first."""
        done = table[table["error"] == ""]
        if self.ranking:
            done = done.sort_values(self.ranking.column, ascending=self.ranking.ascending, kind="stable")
        return with_unmet_last(done, self.unmet_needs)
