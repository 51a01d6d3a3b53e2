"""Which columns of a table tell the time."""

import re
from dataclasses import dataclass, field

import numpy as np

from cosim.series.dates import ORDERS, has_clock, is_date, parse
from cosim.series.headings import split_heading, words_in
from cosim.series.sheet import Sheet
from cosim.series.zones import zone_in_heading

TIME_NAMES = ("time", "timestamp", "datetime", "date", "t", "ts", "seconds")
SINCE_1970 = r"timestamp|unix|epoch"
_CLOCK = r"(?i)\d\d?([:h]\d\d\b| ?[ap]m\b|(\.\d\d)? ?[-\u2013] ?\d\d?(\.\d\d)?$)"
_STARTS = "start|starting|begin|beginning|beginn|from|von|van|ab|anfang|d[eé]but|inicio|inizio|fra|från"
_ENDS = "end|ending|ended|until|till|to|ende|bis|tot|eind|einde|fin|hasta|fine|fim|til|slut|slutt"
_HOURS = (
    "hour|hr|hh|he|hora|ora|heure|stunde|uur|godzina|time|zeit|uhrzeit|"
    "tid|tijd|tidspunkt|klokken|klokkeslæt|klockan|kl|klo|kello|kellonaika|aika"
)
_PARTS = {
    "year": "year|yr|yyyy|jahr",
    "month": "month|mo|monat",
    "day": "day|dy|tag",
    "yyyymmdd": "yyyymmdd|date|datum",
    "hour": f"({_HOURS})( (end|start|begin|of)[a-z ]*)?",
    "minute": "minute|min",
    "period": "(settlement |trading )?(period|periodo|interval)( (no|number))?",
}


@dataclass(frozen=True)
class TimeColumns:
    """`texts` and `ends` are one column, or a date and a time of day. `parts` hold numbers, as the hour."""

    texts: list[int] = field(default_factory=list)
    ends: list[int] = field(
        default_factory=list
    )  # of a second time, which may be the other end of the interval
    parts: dict[str, int] = field(default_factory=dict)
    count: int | None = None  # a column of seconds, if there are no dates

    @property
    def all(self) -> list[int]:
        return [*self.texts, *self.parts.values()] if self.count is None else [self.count]


def side_in(heading: str) -> str | None:
    """Whether it says "start" or "end"."""
    words = words_in(heading)
    for side, pattern in (("start", _STARTS), ("end", _ENDS)):
        if any(re.fullmatch(pattern, word) for word in words):
            return side
    return None


def plain_name(heading: str) -> str:
    """In lower case, without its unit and without a UTC at its end."""
    name = split_heading(heading)[0].lower().replace("_", " ").strip("# ")
    return re.sub(r"(?<=.) ?(utc|gmt)$", "", name)


def time_columns(table: Sheet) -> TimeColumns:
    """Of several, one that changes and has a usual name or says "start" counts, or else the first."""
    names = [plain_name(heading) for heading in table.header]
    cells = [table.cell(0, column) for column in range(len(names))]
    named = [names.index(name) for name in TIME_NAMES if name in names]
    dated = list(dict.fromkeys(column for column in [*named, *range(len(names))] if is_date(cells[column])))
    clocks = [
        column for column, name in enumerate(names) if column not in dated and _is_clock(table, column, name)
    ]
    parts = {
        part: column
        for part, pattern in _PARTS.items()
        for column, name in enumerate(names)
        if re.fullmatch(pattern, name)
        and re.fullmatch(r"(19|20)\d{6}" if part == "yyyymmdd" else r"\d{1,4}", cells[column])
    }
    within_day: dict[str, int] = {part: parts[part] for part in ("hour", "minute", "period") if part in parts}
    if not dated:
        if {"year", "month", "day"} <= parts.keys() or "yyyymmdd" in parts:
            return TimeColumns(parts=parts)
        return TimeColumns(
            count=[*named, *(i for i, name in enumerate(names) if re.search(SINCE_1970, name)), 0][0]
        )
    last = len(table.lines) - 1
    timed = [
        column for column in dated if has_clock(cells[column]) or has_clock(table.cell(min(1, last), column))
    ]
    timed.sort(
        key=lambda i: (cells[i] == table.cell(last, i), i not in named and side_in(names[i]) != "start")
    )
    if clocks and (not timed or dated[0] not in timed):
        ends = [i for i in clocks[1:2] if _may_end(table.header[clocks[0]], table.header[i])]
        return TimeColumns([dated[0], clocks[0]], [*dated[:2][-1:], *ends] if ends else [])
    if not timed and {"hour", "period"} & parts.keys() and _has_repeats(table, dated[0]):
        return TimeColumns(dated[:1], parts=within_day)
    timed = _on_one_clock(table, timed)
    return TimeColumns((timed or dated)[:1], (timed or dated)[1:2])


def _may_end(first: str, second: str) -> bool:
    """Whether times with these headings may be the ends of an interval, and not one time by two clocks."""
    return zone_in_heading(first) == zone_in_heading(second) or {side_in(first), side_in(second)} == {
        "start",
        "end",
    }


def _is_clock(table: Sheet, column: int, name: str) -> bool:
    """Whether it holds times of day. Only its heading and its minutes tell 13.30 from a number."""
    if re.match(_CLOCK, table.cell(0, column)):
        return True
    if not re.fullmatch(f"({_HOURS}|{_STARTS}|{_ENDS}| )+", name):
        return False
    cells = [cell for cell in table.texts(column)[:100].to_pylist() if cell]
    found = [re.fullmatch(r"[0-2]?\d\.([0-5]\d)(\.\d\d)?", cell) for cell in cells]
    minutes = {each[1] for each in found if each}
    return bool(found) and all(found) and minutes != {"00", "50"}


def _on_one_clock(table: Sheet, columns: list[int]) -> list[int]:
    """Where the times stand twice, as in UTC and by the local clock, only those whose zone is stated."""
    if len(columns) < 2:
        return columns
    zones = {column: _stated_zone(table, column) for column in columns}
    first = columns[0]
    twins = [i for i in columns if zones[i] != zones[first] and _differ_by_an_offset(table, first, i)]
    if not twins or {side_in(table.header[i]) for i in (first, twins[0])} == {"start", "end"}:
        return columns
    zone = zones[first] or zones[twins[0]]
    return [column for column in columns if zones[column] == zone]


def _stated_zone(table: Sheet, column: int) -> str:
    """A name for it, which is empty if neither the heading nor the times state one."""
    if parse(table.texts(column)[:1], ORDERS[0]).zoned[0]:
        return "their own offsets"
    return str(zone_in_heading(table.header[column]) or "")


def _differ_by_an_offset(table: Sheet, one: int, other: int) -> bool:
    for order in ORDERS:
        first, second = (parse(table.texts(column)[:50], order).seconds for column in (one, other))
        apart = np.abs(first - second)
        if (
            np.mean((apart <= 14 * 3600) & (apart % 900 == 0)) > 0.9
            and np.nanmax(apart) - np.nanmin(apart) <= 3600
        ):
            return True
    return False


def _has_repeats(table: Sheet, column: int) -> bool:
    days = table.texts(column)[:100].to_pylist()
    return len(set(days)) < len(days)
