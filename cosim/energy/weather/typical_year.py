"""Reads a typical year of weather, and lays it on the dates of a run."""

import io
import json
import re
import tempfile
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.clock import Clock
from cosim.errors import InputError
from cosim.series.opening import is_binary
from cosim.series.text import read_text
from fmus.wording import show_number

# The range outside which a value is a code for "missing".
RANGES = {
    "ghi": (-50, 1600),
    "dni": (-50, 1600),
    "dhi": (-50, 1600),
    "temp_air": (-90, 70),
    "wind_speed": (0, 90),
}
LEAP_DAY = (2, 29, 0)  # the label of its first row
_LIGHT = ["ghi", "dni", "dhi"]
# What the start of a file in each format looks like.
_SIGNS = {
    "EPW": r'\A\s*"?LOCATION"?[,;\t]',
    "TMY3": r"Date \(MM/DD/YYYY\)",
    "TMY2": r"\A\s*\d{5} .* [NS] +\d+ +\d+ [EW] +\d+ +\d+ +-?\d+\s*\n \d{20}",
    "PVGIS CSV": r"(?m)^.?month.?[,;\t].?year",
    "PVGIS JSON": r'\A\s*\{[\s\S]*"months_selected"',
}
_FIRST_LINES = {"EPW": 9, "TMY3": 3, "TMY2": 2}  # on which the rows begin
_BRIGHTEST = 1200  # W/m2, which a year's light passes only for moments
_OFFSET = r"""[Ii]rradiance.[Tt]ime.[Oo]ffset(?: \(h\)|"):\s*(-?\d+\.?\d*)"""


@dataclass(frozen=True)
class Location:
    """Where weather was taken, in degrees north and east and in metres above the sea."""

    name: str
    latitude: float
    longitude: float
    altitude: float


@dataclass(frozen=True)
class TypicalYear:
    """A year of weather that belongs to no year in particular."""

    rows: pd.DataFrame  # indexed by month, day and the minute of the day at which the interval starts
    step: int  # seconds
    utc_offset: float  # in hours, of those labels
    site: Location
    notes: tuple[str, ...] = ()

    def moved_to(self, longitude: float) -> "TypicalYear":
        """The same weather as a stand-in for another longitude, with each row at the same time of the sun."""
        site = replace(self.site, name=f"{self.site.name}, moved", longitude=longitude)
        return replace(self, site=site, utc_offset=self.utc_offset + (longitude - self.site.longitude) / 15)

    def during(self, clock: Clock) -> pd.DataFrame:
        """The rows for a run, indexed by their intervals in its seconds.

        A missing 29 February repeats the 28th."""
        origin = pd.Timestamp(clock.origin) + pd.Timedelta(seconds=round(3600 * self.utc_offset))
        start, stop = (origin + pd.Timedelta(seconds=float(time)) for time in (clock.start, clock.stop))
        local = pd.date_range(start.floor(f"{self.step}s"), stop, freq=f"{self.step}s")
        leap_day = (local.month == 2) & (local.day == 29) & (LEAP_DAY not in self.rows.index)
        labels = labels_of(local - pd.to_timedelta(leap_day.astype(int), "D"))
        edges = (local[0] - origin).total_seconds() + self.step * np.arange(len(local) + 1.0)
        return self.rows.reindex(labels).set_axis(pd.IntervalIndex.from_breaks(edges))


class _Parsed(NamedTuple):
    """A file as pvlib reads it."""

    data: pd.DataFrame
    labels: list[Any]  # the month, the day and the hour at which each row starts
    site: dict[str, Any]


def labels_of(starts: pd.DatetimeIndex) -> pd.MultiIndex:
    """The month, the day and the minute of the day, by which a typical year has its rows."""
    return pd.MultiIndex.from_arrays([starts.month, starts.day, 60 * starts.hour + starts.minute])


def format_of(path: Path, encoding: str | None = None) -> str | None:
    """The name of the file's format of typical years, or None for any other table."""
    if is_binary(path):
        return None
    head = read_text(path, encoding)[0][:5000].decode(errors="ignore")
    return next((name for name, sign in _SIGNS.items() if re.search(sign, head)), None)


def _parse_tmy2(text: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    """pvlib wants a file whose city is one word, and leaves temperature and wind in tenths."""
    from pvlib import iotools

    first, _, rest = text.partition("\n")
    words = first.split()
    city = " ".join(words[1:-9])  # between the station's number and nine fixed fields
    words[1:-9] = ["city"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "weather.tm2")
        path.write_text(f"{' '.join(words)}\n{rest}", encoding="ascii")
        data, site = iotools.read_tmy2(path)
    data = data.rename(columns=str.lower).assign(temp_air=data["DryBulb"] / 10, wind_speed=data["Wspd"] / 10)
    return data, site | {"city": city}


def _parse(text: str, kind: str) -> _Parsed:
    from pvlib import iotools

    if kind in ("EPW", "TMY2"):
        data, site = iotools.read_epw(io.StringIO(text)) if kind == "EPW" else _parse_tmy2(text)
        return _Parsed(data, [data["month"], data["day"], data["hour"] - 1], site)
    if kind == "TMY3":
        data, site = iotools.read_tmy3(io.StringIO(text))
        date = data["Date (MM/DD/YYYY)"].str.split("/")
        end = data["Time (HH:MM)"].str.split(":").str[0].astype(int)
        return _Parsed(data, [date.str[0].astype(int), date.str[1].astype(int), end - 1], site)
    if kind == "PVGIS CSV":
        data, metadata = iotools.read_pvgis_tmy(io.BytesIO(text.encode()), pvgis_format="csv")
        site = metadata["inputs"]
    else:
        data, _ = iotools.read_pvgis_tmy(io.StringIO(text), pvgis_format="json")
        site = json.loads(text)["inputs"]["location"]
    # Its irradiance is that at an instant, which is taken as the middle of the hour.
    site = site | {"TZ": 0.5, "altitude": site["elevation"]}
    return _Parsed(data, [data.index.month, data.index.day, data.index.hour], site)


def _by_interval(path: Path, rows: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The rows labelled by the minute in place of the hour, and how many rows each hour has."""
    per_hour = max(1, round(len(rows) / 8760))
    counts = rows.index.value_counts()
    year = pd.date_range("2001-01-01", periods=8760, freq="h")
    is_whole = pd.MultiIndex.from_arrays([year.month, year.day, year.hour]).isin(counts.index).all()
    if not is_whole or (counts != per_hour).any() or 60 % per_hour:
        problem = "a typical year needs each hour of one year once, or in equal parts"
        raise InputError(path, f"{problem}, and this has {len(rows)} rows")
    month, day, hour = (rows.index.get_level_values(level) for level in range(3))
    minute = 60 * hour + 60 // per_hour * rows.groupby(level=[0, 1, 2]).cumcount().to_numpy()
    return rows.set_axis(pd.MultiIndex.from_arrays([month, day, minute])), per_hour


def _require_values(path: Path, kind: str, rows: pd.DataFrame) -> None:
    """Refuses a code for a missing value."""
    for column, (lowest, highest) in RANGES.items():
        is_valid = rows[column].between(lowest, highest).to_numpy()
        if not is_valid.all():
            row = int(np.argmin(is_valid))
            where = f"line {row + _FIRST_LINES[kind]}" if kind in _FIRST_LINES else f"hour {row + 1}"
            problem = (
                f"{column} is {show_number(rows[column].iloc[row])}, which marks a missing value; fill it in"
            )
            raise InputError(f"{path}, {where}", problem)


def read_typical_year(path: Path, kind: str, encoding: str | None = None) -> TypicalYear:
    """The year in a file whose `format_of` is `kind`."""
    text = read_text(path, encoding)[0].decode().strip() + "\n"
    try:
        with warnings.catch_warnings(action="ignore"):
            data, labels, site = _parse(text, kind)
        index = pd.MultiIndex.from_arrays([np.asarray(each, int) for each in labels])
        rows = data[list(RANGES)].astype(float).set_axis(index)
        utc_offset = float(site["TZ"])
        place = [float(site[key]) for key in ("latitude", "longitude", "altitude")]
    except Exception:  # pvlib's readers fail in many ways
        problem = f"this looks like a {kind} weather file, but cannot be read as one"
        advice = "use it as it was downloaded, as a spreadsheet changes its dates and numbers"
        raise InputError(path, f"{problem}; {advice}") from None
    rows, per_hour = _by_interval(path, rows)
    _require_values(path, kind, rows)

    # Rows shorter than an hour have W/m2 from some writers, and the Wh/m2 of each row from others.
    notes = []
    if per_hour > 1 and per_hour * rows[_LIGHT].max(axis=1).quantile(0.999) < _BRIGHTEST:
        rows[_LIGHT] *= per_hour
        notes.append("its light is too weak to be in W/m2, and is read as the Wh/m2 of each row")
    # PVGIS states when in the hour the sun was seen. Its EPW rows are in UTC whatever the header says.
    if seen := re.search(_OFFSET, text[:5000]):
        utc_offset = (-0.5 if kind == "EPW" else 0.5) - float(seen[1])

    name = str(site.get("Name") or site.get("city") or "unknown").strip('" ')
    location = Location(path.name if name == "unknown" else name, *place)
    return TypicalYear(rows, 3600 // per_hour, utc_offset, location, tuple(notes))
