"""Which columns of a table tell the time."""

import re
from dataclasses import dataclass, field

from cosim.series.dates import is_date
from cosim.series.headings import split_heading
from cosim.series.sheet import Sheet

TIME_NAMES = ("time", "timestamp", "datetime", "date", "t", "seconds")
SINCE_1970 = r"timestamp|unix|epoch"
CLOCK = r"(?i)\d\d?(:\d\d\b| ?[ap]m\b|\s?[-\u2013]\s?\d\d?$)"
_STARTS = "start|starting|begin|beginning|beginn|from|von|van|ab|anfang|d[eé]but|inicio|inizio|fra|från"
_ENDS = "end|ending|ended|until|till|to|ende|bis|tot|eind|einde|fin|hasta|fine|fim|til|slut|slutt"
_HOURS = "hour|hr|hh|he|hora|ora|heure|stunde|uur|godzina|time|zeit|uhrzeit"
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
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    for side, pattern in (("start", _STARTS), ("end", _ENDS)):
        if any(re.fullmatch(f"({pattern})(datum|zeit|uhrzeit|zeitpunkt|date|time|tijd)?", w) for w in words):
            return side
    return None


def time_columns(table: Sheet) -> TimeColumns:
    """Of several, one that changes and has a usual name or says "start" counts, or else the first."""
    names = [split_heading(heading)[0].lower().replace("_", " ").strip("# ") for heading in table.header]
    cells = [table.cell(0, column) for column in range(len(names))]
    named = [names.index(name) for name in TIME_NAMES if name in names]
    dated = list(dict.fromkeys(column for column in [*named, *range(len(names))] if is_date(cells[column])))
    clocks = [column for column, cell in enumerate(cells) if re.match(CLOCK, cell) and column not in dated]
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
    timed = [column for column in dated if ":" in cells[column] + table.cell(min(1, last), column)]
    timed.sort(
        key=lambda i: (cells[i] == table.cell(last, i), i not in named and side_in(names[i]) != "start")
    )
    if clocks and (not timed or dated[0] not in timed):
        return TimeColumns([dated[0], clocks[0]], [*dated[:2][-1:], clocks[1]] if clocks[1:] else [])
    if not timed and {"hour", "period"} & parts.keys() and _has_repeats(table, dated[0]):
        return TimeColumns(dated[:1], parts=within_day)
    return TimeColumns((timed or dated)[:1], (timed or dated)[1:2])


def _has_repeats(table: Sheet, column: int) -> bool:
    days = table.texts(column)[:100].to_pylist()
    return len(set(days)) < len(days)
