"""The rows that a run has given so far, and the traces that the scope draws from them."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cosim.reports.figures import extremes
from cosim.scenario.selection import matching
from fmus.declaration import Array
from fmus.units import conversion, unit_named
from fmus.wording import show_number

ROWS = "rows.bin"  # blocks of rows, each stored by column
_MOST_ELEMENTS = 12  # of one signal
_ROUNDING = 1e-14  # the share of a signal's peak below which a reading is shown as 0
_TORQUE = re.compile(r"[kmM]?N[ .*]?m")  # which has the dimension of an energy


@dataclass(frozen=True)
class ScopeTrace:
    """One element of a signal, with a value for each row."""

    name: str
    unit: str
    is_held: bool  # until the next row, as a mean or a whole number is
    times: Array
    values: Array

    def in_unit(self, unit: str) -> "ScopeTrace":
        """The same trace in another unit of its quantity."""
        factor, offset = conversion(unit_named(self.unit or "1"), unit_named(unit or "1"))
        return self if unit == self.unit else replace(self, unit=unit, values=factor * self.values + offset)

    def plain(
        self, span: tuple[float, float], most: int, against: "ScopeTrace | None" = None
    ) -> dict[str, Any]:
        """About so many points in a span of time, against time or another trace. Thinning keeps the peaks."""
        first, last = np.searchsorted(self.times, span)
        shown = slice(max(0, first - 1), last + 1)
        x, y = (against.values if against else self.times)[shown], self.values[shown]
        kept = np.union1d(extremes(x, most), extremes(y, most)) if against else extremes(y, most)
        is_whole = len(kept) == len(y)
        facts = {"name": self.name, "unit": self.unit, "held": self.is_held and is_whole, "isWhole": is_whole}
        return facts | {"x": _finite(x[kept]), "y": _finite(y[kept])}

    def nearest_time(self, time: float) -> float:
        """The time of the row that is nearest to this one."""
        return float(self.times[np.abs(self.times - time).argmin()])

    def readings(self, times: Sequence[float]) -> dict[str, Any]:
        """The values at the times of one or two rows. Their texts end with the difference of two."""
        values = self.values[np.searchsorted(self.times, times)]
        noise = _ROUNDING * np.abs(self.values[np.isfinite(self.values)]).max(initial=0)
        texts = [show_number(0 if abs(value) < noise else value) for value in (*values, *np.diff(values))]
        return {"name": self.name, "unit": self.unit, "values": _finite(values), "texts": texts}


def _finite(values: Array) -> list[float | None]:
    return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]


def _quantity_of(name: str) -> Hashable:
    """What is equal for all units of one quantity."""
    unit = unit_named(name or "1")
    if unit.exponents is None or (not any(unit.exponents) and name not in ("", "%")):
        return name  # it is unknown, or a currency
    return unit.exponents, unit.relative, bool(_TORQUE.fullmatch(name))


class SharedUnits:
    """Gives all traces of one quantity the unit of the first, so that they share a plot."""

    def __init__(self) -> None:
        self._units: dict[Hashable, str] = {}

    def applied(self, traces: Iterable[ScopeTrace]) -> list[ScopeTrace]:
        """The traces in their plots' units."""
        return [each.in_unit(self._units.setdefault(_quantity_of(each.unit), each.unit)) for each in traces]


class RecordedRows:
    """Reads the file that a worker appends to. `plan` and `blocks` are what the worker has told of it."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / ROWS
        self.plan: dict[str, Any] = {"columns": [], "zone": None, "span": None}
        self.blocks: list[int] = []  # their numbers of rows

    def traces(self, signal: str) -> list[ScopeTrace]:
        """One for each element of a signal."""
        blocks, plan, traces = list(self.blocks), self.plan, []
        if not blocks:
            return []
        columns = {column[0]: (number, column) for number, column in enumerate(plan["columns"], 1)}
        numeric = [name for name, _, kind, _ in plan["columns"] if kind != "string"]
        times = plan["origin"] + (plan["first"] + self._column(0, blocks)) / plan["ticks_per_second"]
        for name in matching(signal, numeric)[:_MOST_ELEMENTS]:
            number, (_, unit, kind, is_mean) = columns[name]
            values = self._column(number, blocks)
            if is_mean:  # it is shown from where its step starts
                values = np.append(values[1:], values[-1])
            traces.append(ScopeTrace(name, unit or "", is_mean or kind != "real", times, values))
        return traces

    def _column(self, number: int, blocks: list[int]) -> Array:
        width, parts, start = 1 + len(self.plan["columns"]), [], 0
        with self._file.open("rb", buffering=0) as file:
            for rows in blocks:
                file.seek(8 * (start * width + number * rows))
                parts.append(file.read(8 * rows))
                start += rows
        return np.frombuffer(b"".join(parts))
