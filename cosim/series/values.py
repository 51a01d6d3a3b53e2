"""The numbers of one series in a table, with their unit and their times."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from cosim.errors import InputError
from cosim.series.headings import is_electric, split_heading, tidy_unit
from cosim.series.labels import Label, label_by_register, label_by_span, stated_label
from cosim.series.preamble import stated_unit
from cosim.series.sheet import Sheet, matches, picked
from cosim.series.stamps import Stamps
from cosim.series.timestamps import TimeOptions, Times, times_of
from fmus.declaration import Array
from fmus.units import is_averaged, unit_named

_UNIT_COLUMNS = ("unit", "units", "uom", "unit_of_measurement", "unit of measure", "einheit")
_BLANK = r"(?i)^(|-+|\x{2013}|n/?[ae]|#n/a|nan|null|none|unavailable|unknown)$"
_PRICE = r"(?i)price|preis|prijs|prix|precio|prezzo|pris\b|hinta|/[km]wh"
_OBIS_ENERGY = r"(?<![\d.])[12]\.(8|9|29)\.\d\b"


@dataclass(frozen=True)
class Readings:
    """One series, in the order of its file. `values` is NaN where there is no number."""

    path: Path
    heading: str
    unit: str | None
    times: Times
    values: Array
    place: Callable[[int], str]  # says where in the file a row is
    unreadable: dict[int, str]  # by row, the texts that are neither a number nor a sign for none
    lengths: Array | None = None  # of the intervals, if the file states them
    on_change: bool = False  # rows are written only when the value changes
    is_energy: bool = False  # as the file shows, though it may state no unit
    has_both_ends: bool = False  # each row states where its interval starts and where it ends
    notes: tuple[str, ...] = ()


def read_values(
    stamps: Stamps, rows: np.ndarray | None, column: int, name: str, keys: TimeOptions
) -> Readings:
    """Returns the series in one column of some rows or, with None, of all."""
    notes = list(stamps.table.notes)
    if stamps.totals is not None and stamps.totals.any():
        if rows is None:
            rows = np.arange(len(stamps.totals))
        is_total = stamps.totals[rows]
        rows = rows[~is_total]
        notes.append(f"rows that total a day or more left out ({is_total.sum()})")
    table = stamps.table if rows is None else stamps.table.taken(rows)
    chosen = slice(None) if rows is None else rows
    values = table.numbers(column)
    unit, where = _unit(table, column, name, values)
    if where:
        notes.append(f"its unit is stated {where}")
    oldest = _oldest(stamps.seconds[chosen])
    others = [other for other in range(len(table.header)) if other not in (column, *stamps.columns)]
    by_register, is_rise = label_by_register(table, oldest, others, values[oldest])
    label = Label(keys.label) if keys.label else stated_label(stamps) or by_register
    if stamps.since_midnight is not None:
        label = Label("start")
    elif not label and not re.search(_PRICE, f"{name} {unit}"):  # a market's day may start at any hour
        label = label_by_span(stamps, keys.local)
    times = times_of(stamps, chosen, (values != 0) & ~np.isnan(values), label or Label("start"), keys)
    skipped = np.isnan(times.seconds)
    if skipped.any():
        table = table.taken(np.flatnonzero(~skipped))
        values = values[~skipped]
        times = replace(times, seconds=times.seconds[~skipped])
    return Readings(
        path=table.path,
        heading=name,
        unit=unit,
        times=times,
        values=values,
        place=table.place,
        unreadable=_unreadable(table, column, values),
        is_energy=is_rise or bool(re.search(_OBIS_ENERGY, name)),
        has_both_ends=stamps.has_both_ends,
        notes=tuple(notes),
    )


def is_amount(heading: str, unit: str | None) -> bool:
    """Returns whether a series is a power, an energy or a price, whose every row stands for an interval."""
    return is_averaged(unit) if unit else bool(re.search(_PRICE, heading))


def _oldest(seconds: Array, count: int = 2000) -> np.ndarray:
    """Returns the first `count` rows, in order of time."""
    return np.argsort(seconds[:count], kind="stable")


def _unreadable(table: Sheet, column: int, values: Array) -> dict[int, str]:
    rows = np.flatnonzero(np.isnan(values))
    if not len(rows):
        return {}
    rows = rows[~matches(picked(table.texts(column), rows), _BLANK)]
    return dict(zip(rows.tolist(), picked(table.texts(column), rows).to_pylist(), strict=True))


def _unit(table: Sheet, column: int, name: str, values: Array) -> tuple[str | None, str]:
    """Returns a column's unit, if any, and where it is stated if that is not plain to see."""
    heading = table.header[column]
    own = split_heading(heading)[1]
    if own and (is_electric(own) or unit_named(own).exponents):
        return own, ""
    total = re.search(r"\((\d+)([.,]\d[\d.,]*)? ?([kM]?Wh)\)", heading)  # or else the size of a battery
    if total and (len(total[2] or "") > 2 or abs(np.nansum(values) - int(total[1])) < 1):
        return total[3], "with the total in its heading"
    if unit := _unit_beside(table, column, values):
        return unit, ""
    if own:
        return own, ""
    if unit := stated_unit(table.preamble):
        return unit, "above the table"
    return split_heading(name)[1], ""


def _unit_beside(table: Sheet, column: int, values: Array) -> str | None:
    """Returns the unit in a column of units, or of text that states one. The next to the right counts."""
    row = int(np.argmax(~np.isnan(values)))
    named = [i for i, heading in enumerate(table.header) if heading.lower() in _UNIT_COLUMNS]
    stating = named or [
        i for i in range(len(table.header)) if is_electric(split_heading(table.cell(row, i))[1] or "")
    ]
    if not stating:
        return None
    texts = table.texts(next((i for i in stating if i > column), stating[-1])).filter(~np.isnan(values))
    units = {
        tidy_unit(text) if named else split_heading(text)[1] for text in pc.unique(texts)[:100].to_pylist()
    }
    found = sorted(filter(None, units))
    if len(found) > 1:
        problem = f'"{table.header[column]}" has rows in {" and ".join(found[:3])}'
        raise InputError(table.path, f"{problem}; keep those of one")
    return found[0] if found else None
