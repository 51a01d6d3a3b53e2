"""Dates and times of day as people and programs write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.series.sheet import remembering
from fmus.declaration import Array
from fmus.errors import ParameterError

ORDERS = ("day_first", "month_first")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_DATE = r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d\d?|[a-z]{3,9})(?:[-/.]|,? ) ?(?P<c>\d{1,4})\.?"
_TIME_OF_DAY = (
    r"(?P<h>\d\d?)(?:[:.h](?P<m>\d\d)(?:[:.](?P<s>\d\d(?:\.\d+)?))?)? ?(?:(?P<half>[ap])\.? ?m\.?|uhr)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_LOCAL = r"(?: \(?(?:[ce]es?t|mes?z)\)?)?"
_ZONE = rf"{_LOCAL} ?(?P<zone>z|utc|gmt)?(?:(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?"
_UNTIL = r"(?: ?[-\x{2013}] ?\d.*| - .*| (?:to|bis) \d.*)?"
_MOMENT = rf"^{_WEEKDAY}{_DATE}(?:(?:t|,? (?:klo?\.? )?|,|_){_TIME_OF_DAY}{_ZONE})?{_UNTIL}$"
_COMPACT = r"^(\d{4})(\d\d)(\d\d)[t: ](\d\d):?(\d\d)$"
_ONE = re.compile(f"{_MOMENT}|{_COMPACT}".replace(r"\x{2013}", "\u2013"))
_WORDS = f"{_MONTHS.replace(' ', '|')}|mon|tue|wed|thu|fri|sat|sun"
LIKE_DATE = rf"(?i)^(\d{{1,4}}[-/. ] ?(\d+[-/. ]|{_WORDS})|\d{{8}}|({_WORDS})[a-z]*[-/., ]+(\d|{_WORDS}))"
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_SLICE = 2**15  # rows that are taken apart at a time


def shape_of(text: str) -> str:
    """Returns a text with every digit a zero. Rows have few shapes, and the shape shows what a cell is."""
    return text.encode(errors="replace").translate(_ZEROS).decode()


def is_date(text: str) -> bool:
    """Returns whether a cell is a date, with or without a time of day."""
    return len(text) < 100 and _is_date(shape_of(text))


def has_clock(text: str) -> bool:
    """Returns whether a cell is a date with an hour and a minute."""
    found = _ONE.match(text[:100].lower())
    return found is not None and (found["m"] is not None or ":" in text)


@lru_cache(maxsize=1024)
def _is_date(shape: str) -> bool:
    found = _ONE.match(shape.lower())
    if not found or not found["a"]:
        return bool(found)
    words = re.findall("[a-z]{3,}", f"{found['a']} {found['b']}")
    has_year = len(found["a"]) == 4 or len(found["c"]) > 1  # as the OBIS code 1.8.0 has not
    return has_year and all(word[:3] in _MONTHS for word in words) and bool(words or found["mark"] != " ")


@dataclass(frozen=True)
class Moments:
    """The times in a column of dates."""

    seconds: Array  # since 1970, as if in UTC unless `zoned`; NaN where a text is no date
    zoned: np.ndarray  # which of them state a UTC offset
    order: str | None = None  # unless the year comes first
    has_24: bool = False  # whether any is at 24:00

    def __post_init__(self) -> None:
        self.seconds.flags.writeable = self.zoned.flags.writeable = False  # as other files may share them


@remembering
def parse(texts: pa.ChunkedArray, order: str | None) -> Moments:
    """Returns the times in a column of dates, whose `order` is one of ORDERS, or None to work it out.

    Raises ParameterError if the dates do not show their order.
    """
    return _parse_iso(texts) or _parse_any(texts, order)


def _slices(count: int) -> list[slice]:
    return [slice(first, first + _SLICE) for first in range(0, count, _SLICE)]


def _parse_iso(texts: pa.ChunkedArray) -> Moments | None:
    """Returns the times if all are in ISO 8601, which Arrow reads far faster, and otherwise None."""
    seconds = np.empty(len(texts))
    for zone in (None, "UTC"):
        kind = pa.timestamp("us", zone)
        with suppress(pa.ArrowInvalid):
            texts[:1].cast(kind)  # to fail quickly
            for rows in _slices(len(texts)):
                seconds[rows] = texts[rows].cast(kind).cast(pa.int64()).to_numpy() / 1e6
            seconds[(seconds < -2.2e9) | (seconds > 7.2e9)] = np.nan  # outside about 1900 to 2200
            return Moments(seconds, np.full(len(texts), bool(zone)))
    return None


def _parse_any(texts: pa.ChunkedArray, order: str | None) -> Moments:
    first = _Fields(texts[:1])
    orders: Sequence[str | None]
    if first.is_year_first:
        orders = [None]
    elif order or first.has_points:
        orders = [order or "day_first"]
    else:
        orders = ORDERS
    readings = {each: np.empty(len(texts)) for each in orders}
    zoned = np.empty(len(texts), bool)
    has_24 = False
    for rows in _slices(len(texts)):
        fields = _Fields(texts[rows])
        zoned[rows] = fields.zoned
        has_24 |= fields.has_24
        for each, seconds in readings.items():
            seconds[rows] = fields.seconds(each)
    chosen = orders[0] if len(orders) == 1 else _evident_order(readings, texts[0].as_py())
    return Moments(readings[chosen], zoned, chosen, has_24)


class _Fields:
    """The three numbers of each date, and its time of day."""

    def __init__(self, texts: pa.ChunkedArray) -> None:
        tidy = pc.ascii_lower(texts)
        if re.match(_COMPACT, tidy[0].as_py() or ""):
            tidy = pc.replace_substring_regex(tidy, _COMPACT, r"\1-\2-\3 \4:\5")
        self._parts = pc.extract_regex(tidy, _MOMENT)
        self._date = [self._number(name) for name in ("a", "b", "c")]
        hours, minutes, seconds = (self._number(name) for name in ("h", "m", "s"))
        twelve = ~self._is("half", "")
        valid = (
            np.where(twelve, hours <= 12, hours + (minutes + seconds > 0) <= 24)
            & (minutes < 60)
            & (seconds < 61)
        )
        hours = np.where(twelve, hours % 12 + 12 * self._is("half", "p"), hours)
        offsets = (60 * self._number("zh") + self._number("zm")) * np.where(self._is("sign", "-"), -1, 1)
        self._clock = np.where(valid, 3600 * hours + 60 * (minutes - offsets) + seconds, np.nan)
        self.zoned = ~(self._is("sign", "") & self._is("zone", ""))
        self.has_24 = bool((hours == 24).any())
        self.is_year_first = self._date[0][0] > 31
        self.has_points = self._is("mark", ".")[0]

    def _part(self, name: str) -> pa.ChunkedArray:
        return pc.struct_field(self._parts, name).fill_null("")

    def _is(self, name: str, word: str) -> np.ndarray:
        return pc.equal(self._part(name), word).to_numpy(zero_copy_only=False)

    def _number(self, name: str) -> Array:
        """Returns a part of each date. A month's name gives its number less 100, other words NaN."""
        coded = self._part(name).combine_chunks().dictionary_encode()
        months = {month: i - 99.0 for i, month in enumerate(_MONTHS.split())}
        words = coded.dictionary.to_pylist()
        values = [months.get(word[:3], np.nan) if word.isalpha() else float(word or 0) for word in words]
        return np.array(values)[coded.indices.to_numpy()]

    def seconds(self, order: str | None) -> Array:
        """Returns the seconds since 1970 for an order of day and month, or for None with the year first."""
        a, b, c = self._date
        if order is None:
            return joined(a, b % 100, c) + self._clock
        day, month = (a, b) if order == "day_first" else (b, a)
        return joined(c + 2000 * (c < 100), month % 100, day) + self._clock


def joined(years: Array, months: Array, days: Array) -> Array:
    """Returns the seconds since 1970 at which days begin, and NaN where there is no such day."""
    valid = (years >= 1900) & (years < 2200) & (months >= 1) & (months <= 12) & (days >= 1) & (days <= 31)
    month = np.where(valid, 12 * (years - 1970) + months - 1, 0).astype(int).astype("datetime64[M]")
    day = month.astype("datetime64[D]") + np.where(valid, days - 1, 0).astype(int)
    return np.where(valid & (day.astype("datetime64[M]") == month), 86400.0 * day.astype(int), np.nan)


def _evident_order(readings: dict[str | None, Array], example: str) -> str:
    """Returns the order with fewer impossible dates, or else the only one whose times make no leap."""
    first, second = (readings[order] for order in ORDERS)
    wrong = [np.isnan(first).sum(), np.isnan(second).sum()]
    if wrong[0] != wrong[1] or np.array_equal(first, second, equal_nan=True):
        return ORDERS[int(wrong[0] > wrong[1])]
    steps = [np.abs(np.diff(seconds[~np.isnan(seconds)])) / 86400 for seconds in (first, second)]
    smooth = [len(each) > 0 and np.median(each) < 1 and each.max() < 20 for each in steps]
    if smooth[0] != smooth[1]:
        return ORDERS[int(smooth[1])]
    problem = f'the file does not show whether "{example}" has its day or its month first'
    raise ParameterError("dates", f'{problem}; add dates = "day_first" or "month_first"')
