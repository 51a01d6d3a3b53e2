"""Dates and times of day as people and programs write them."""

import re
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
    """With every digit a zero. Rows have few shapes, and what a cell is depends on its shape alone."""
    return text.encode(errors="replace").translate(_ZEROS).decode()


def is_date(text: str) -> bool:
    return len(text) < 100 and _is_date(shape_of(text))


def has_clock(text: str) -> bool:
    """Whether it is a date with an hour and a minute."""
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
    seconds: Array  # since 1970, as if in UTC unless `zoned`; NaN where a text is no date
    zoned: np.ndarray
    order: str | None = None  # unless the year comes first
    has_24: bool = False

    def __post_init__(self) -> None:
        self.seconds.flags.writeable = self.zoned.flags.writeable = False  # as other files may share them


@remembering
def parse(texts: pa.ChunkedArray, order: str | None) -> Moments:
    slices = [slice(first, first + _SLICE) for first in range(0, len(texts), _SLICE)]
    seconds = np.empty(len(texts))
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):  # Arrow is fast but strict
            texts[:1].cast(kind := pa.timestamp("us", zone))
            for rows in slices:
                seconds[rows] = texts[rows].cast(kind).cast(pa.int64()).to_numpy() / 1e6
            seconds[(seconds < -2.2e9) | (seconds > 7.2e9)] = np.nan
            return Moments(seconds, np.full(len(texts), bool(zone)))
    first = _Fields(texts[:1])
    order = None if first.is_year_first else order or ("day_first" if first.has_points else None)
    readings = {each: np.empty(len(texts)) for each in ([order] if order or first.is_year_first else ORDERS)}
    zoned, has_24 = np.empty(len(texts), bool), False
    for rows in slices:
        fields = _Fields(texts[rows])
        zoned[rows], has_24 = fields.zoned, has_24 or fields.has_24
        for each, seconds in readings.items():
            seconds[rows] = fields.seconds(each)
    order = order if len(readings) == 1 else _evident_order(readings, texts[0].as_py())
    return Moments(readings[order], zoned, order, has_24)


class _Fields:
    """The three numbers of each date, and its time of day."""

    def __init__(self, texts: pa.ChunkedArray) -> None:
        tidy = pc.ascii_lower(texts)
        if re.match(_COMPACT, tidy[0].as_py() or ""):
            tidy = pc.replace_substring_regex(tidy, _COMPACT, r"\1-\2-\3 \4:\5")
        self._parts = pc.extract_regex(tidy, _MOMENT)
        *self._date, hours, minutes, seconds = map(self._number, "abchms")
        twelve = ~self._is("half", "")
        valid = (
            np.where(twelve, hours <= 12, hours + (minutes + seconds > 0) <= 24)
            & (minutes < 60)
            & (seconds < 61)
        )
        hours = np.where(twelve, hours % 12 + 12 * self._is("half", "p"), hours)
        offsets = (60 * self._number("zh") + self._number("zm")) * np.where(self._is("sign", "-"), -1, 1)
        self._clock = np.where(valid, 3600 * hours + 60 * (minutes - offsets) + seconds, np.nan)
        self.zoned, self.has_24 = ~(self._is("sign", "") & self._is("zone", "")), bool((hours == 24).any())
        self.is_year_first, self.has_points = self._date[0][0] > 31, self._is("mark", ".")[0]

    def _part(self, name: str) -> pa.ChunkedArray:
        return pc.struct_field(self._parts, name).fill_null("")

    def _is(self, name: str, word: str) -> np.ndarray:
        return pc.equal(self._part(name), word).to_numpy(zero_copy_only=False)

    def _number(self, name: str) -> Array:
        """A month's name gives its number less 100, and any other word NaN."""
        coded = self._part(name).combine_chunks().dictionary_encode()
        months = {month: i - 99.0 for i, month in enumerate(_MONTHS.split())}
        words = coded.dictionary.to_pylist()
        values = [months.get(word[:3], np.nan) if word.isalpha() else float(word or 0) for word in words]
        return np.array(values)[coded.indices.to_numpy()]

    def seconds(self, order: str | None) -> Array:
        a, b, c = self._date
        if order is None:
            return joined(a, b % 100, c) + self._clock
        day, month = (a, b) if order == "day_first" else (b, a)
        return joined(c + 2000 * (c < 100), month % 100, day) + self._clock


def joined(years: Array, months: Array, days: Array) -> Array:
    """Seconds since 1970; NaN where there is no such day."""
    valid = (years >= 1900) & (years < 2200) & (months >= 1) & (months <= 12) & (days >= 1) & (days <= 31)
    month = np.where(valid, 12 * (years - 1970) + months - 1, 0).astype(int).astype("datetime64[M]")
    day = month.astype("datetime64[D]") + np.where(valid, days - 1, 0).astype(int)
    return np.where(valid & (day.astype("datetime64[M]") == month), 86400.0 * day.astype(int), np.nan)


def _evident_order(readings: dict[str | None, Array], example: str) -> str:
    """The one with fewer impossible dates, or else the only one in which the hours follow without a leap."""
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
