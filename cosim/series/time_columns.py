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
_WITHIN_DAY: tuple[str, ...] = ("hour", "minute", "period")


@dataclass(frozen=True)
class TimeColumns:
    """The columns of a table that tell the time.

    `texts` and `ends` are one column, or a date and a time of day. `parts` hold numbers, such as the hour.
    """

    texts: list[int] = field(default_factory=list)
    ends: list[int] = field(default_factory=list)  # a second time, which may be the interval's other end
    parts: dict[str, int] = field(default_factory=dict)
    count: int | None = None  # a column of seconds, if there are no dates

    @property
    def all(self) -> list[int]:
        """The columns that make up a row's own time."""
        return [*self.texts, *self.parts.values()] if self.count is None else [self.count]


def side_in(heading: str) -> str | None:
    """Returns "start" or "end" if a heading says so in any of several languages, and otherwise None."""
    words = words_in(heading)
    for side, pattern in (("start", _STARTS), ("end", _ENDS)):
        if any(re.fullmatch(pattern, word) for word in words):
            return side
    return None


def plain_name(heading: str) -> str:
    """Returns a heading in lower case, without its unit and without a UTC at its end."""
    name = split_heading(heading)[0].lower().replace("_", " ").strip("# ")
    return re.sub(r"(?<=.) ?(utc|gmt)$", "", name)


def time_columns(table: Sheet) -> TimeColumns:
    """Returns the columns that tell the time.

    Of several times, one counts that changes and has a usual name or says "start", or else the first.
    """
    names = [plain_name(heading) for heading in table.header]
    cells = [table.cell(0, column) for column in range(len(names))]
    named = [names.index(name) for name in TIME_NAMES if name in names]
    dated = list(dict.fromkeys(column for column in [*named, *range(len(names))] if is_date(cells[column])))
    parts = _parts(names, cells)
    if not dated:
        if {"year", "month", "day"} <= parts.keys() or "yyyymmdd" in parts:
            return TimeColumns(parts=parts)
        unix = [column for column, name in enumerate(names) if re.search(SINCE_1970, name)]
        return TimeColumns(count=(named or unix or [0])[0])

    timed = [column for column in dated if _has_times_of_day(table, column)]
    timed.sort(key=lambda i: (cells[i] == table.cell(-1, i), i not in named and side_in(names[i]) != "start"))
    clocks = [i for i, name in enumerate(names) if i not in dated and _is_clock(table, i, name)]
    if clocks and dated[0] not in timed:
        return _dates_and_clocks(table, dated, clocks)
    if not timed and {"hour", "period"} & parts.keys() and _has_repeats(table, dated[0]):
        within_day = {part: parts[part] for part in _WITHIN_DAY if part in parts}
        return TimeColumns(dated[:1], parts=within_day)
    best = _on_one_clock(table, timed) or dated
    return TimeColumns(texts=best[:1], ends=best[1:2])


def _parts(names: list[str], cells: list[str]) -> dict[str, int]:
    """Returns the column of each part of a time that is a number, given the headings and the first row."""
    found = {}
    for part, pattern in _PARTS.items():
        digits = r"(19|20)\d{6}" if part == "yyyymmdd" else r"\d{1,4}"
        for column, name in enumerate(names):
            if re.fullmatch(pattern, name) and re.fullmatch(digits, cells[column]):
                found[part] = column
    return found


def _has_times_of_day(table: Sheet, column: int) -> bool:
    """Looks at two dates, as a midnight may be written without its time."""
    second = min(1, len(table.lines) - 1)
    return has_clock(table.cell(0, column)) or has_clock(table.cell(second, column))


def _dates_and_clocks(table: Sheet, dated: list[int], clocks: list[int]) -> TimeColumns:
    """Returns the columns of a table that has its dates and its times of day apart."""
    texts = [dated[0], clocks[0]]
    if len(clocks) == 1 or not _may_end(table.header[clocks[0]], table.header[clocks[1]]):
        return TimeColumns(texts)
    end_date = dated[1] if len(dated) > 1 else dated[0]
    return TimeColumns(texts, ends=[end_date, clocks[1]])


def _may_end(first: str, second: str) -> bool:
    """Returns whether times so headed may be the ends of an interval, and not one time by two clocks."""
    return zone_in_heading(first) == zone_in_heading(second) or _say_start_and_end(first, second)


def _say_start_and_end(first: str, second: str) -> bool:
    return {side_in(first), side_in(second)} == {"start", "end"}


def _is_clock(table: Sheet, column: int, name: str) -> bool:
    """Returns whether a column has times of day. Only its heading and minutes tell 13.30 from a number."""
    if re.match(_CLOCK, table.cell(0, column)):
        return True
    if not re.fullmatch(f"({_HOURS}|{_STARTS}|{_ENDS}| )+", name):
        return False
    cells = [cell for cell in table.texts(column)[:100].to_pylist() if cell]
    found = [re.fullmatch(r"[0-2]?\d\.([0-5]\d)(\.\d\d)?", cell) for cell in cells]
    minutes = {each[1] for each in found if each}
    return bool(found) and all(found) and minutes != {"00", "50"}


def _on_one_clock(table: Sheet, columns: list[int]) -> list[int]:
    """Returns the columns or, if a time stands twice, as in UTC and locally, those whose zone is stated."""
    if len(columns) < 2:
        return columns
    zones = {column: _stated_zone(table, column) for column in columns}
    first = columns[0]
    twins = [i for i in columns if zones[i] != zones[first] and _differ_by_an_offset(table, first, i)]
    if not twins or _say_start_and_end(table.header[first], table.header[twins[0]]):
        return columns
    zone = zones[first] or zones[twins[0]]
    return [column for column in columns if zones[column] == zone]


def _stated_zone(table: Sheet, column: int) -> str:
    """Returns a name for a column's zone, which is empty if neither its heading nor its times state one."""
    if parse(table.texts(column)[:1], ORDERS[0]).zoned[0]:
        return "their own offsets"
    return str(zone_in_heading(table.header[column]) or "")


def _differ_by_an_offset(table: Sheet, one: int, other: int) -> bool:
    """Returns whether two columns seem to have the same times by the clocks of different zones."""
    for order in ORDERS:
        first, second = (parse(table.texts(column)[:50], order).seconds for column in (one, other))
        apart = np.abs(first - second)
        is_offset = (apart <= 14 * 3600) & (apart % 900 == 0)
        if np.mean(is_offset) > 0.9 and np.nanmax(apart) - np.nanmin(apart) <= 3600:
            return True
    return False


def _has_repeats(table: Sheet, column: int) -> bool:
    days = table.texts(column)[:100].to_pylist()
    return len(set(days)) < len(days)
