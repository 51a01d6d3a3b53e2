"""Reads a typical year of weather, and lays it on the dates of a run."""

import io
import json
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.clock import Clock
from cosim.errors import InputError
from cosim.series.opening import is_binary
from cosim.series.text import read_utf8

# The range outside which a value is a code for "missing".
RANGES = {
    "ghi": (-50, 1600),
    "dni": (-50, 1600),
    "dhi": (-50, 1600),
    "temp_air": (-90, 70),
    "wind_speed": (0, 90),
}
_SIGNS = {
    "EPW": rb'\A\s*"?LOCATION"?[,;\t]',
    "TMY3": rb"Date \(MM/DD/YYYY\)",
    "PVGIS CSV": rb"(?m)^.?month.?[,;\t].?year",
    "PVGIS JSON": rb'\A\s*\{[\s\S]*"months_selected"',
}
_OFFSET = r"""[Ii]rradiance.[Tt]ime.[Oo]ffset(?: \(h\)|"):\s*(-?\d+\.?\d*)"""


@dataclass(frozen=True)
class Location:
    name: str
    latitude: float
    longitude: float
    altitude: float


@dataclass(frozen=True)
class TypicalYear:
    hours: pd.DataFrame  # indexed by month, day and the hour at which the interval starts
    utc_offset: float  # in hours, of those labels
    site: Location

    def during(self, clock: Clock) -> pd.DataFrame:
        """Indexed by the intervals, in seconds of the run. A missing 29 February repeats the 28th."""
        origin = pd.Timestamp(clock.origin) + pd.Timedelta(seconds=round(3600 * self.utc_offset))
        start, stop = (origin + pd.Timedelta(seconds=float(time)) for time in (clock.start, clock.stop))
        local = pd.date_range(start.floor("h"), stop, freq="h")
        leap_day = (local.month == 2) & (local.day == 29) & ((2, 29, 0) not in self.hours.index)
        labels = pd.MultiIndex.from_arrays([local.month, local.day - leap_day, local.hour])
        edges = (local[0] - origin).total_seconds() + 3600.0 * np.arange(len(local) + 1)
        return self.hours.reindex(labels).set_axis(pd.IntervalIndex.from_breaks(edges))


def format_of(path: Path) -> str | None:
    """None for any other table."""
    head = b"" if is_binary(path) else read_utf8(path)[:5000]
    return next((name for name, sign in _SIGNS.items() if re.search(sign, head)), None)


def _parse(text: str, kind: str) -> tuple[pd.DataFrame, list[Any], dict[str, Any]]:
    """The rows, their months, days and hours of starting, and the site."""
    from pvlib import iotools

    if kind == "EPW":
        data, site = iotools.read_epw(io.StringIO(text))
        return data, [data["month"], data["day"], data["hour"] - 1], site
    if kind == "TMY3":
        data, site = iotools.read_tmy3(io.StringIO(text))
        month, day = (data["Date (MM/DD/YYYY)"].str.split("/").str[i].astype(int) for i in (0, 1))
        return data, [month, day, data["Time (HH:MM)"].str.split(":").str[0].astype(int) - 1], site
    if kind == "PVGIS CSV":
        data, facts = iotools.read_pvgis_tmy(io.BytesIO(text.encode()), pvgis_format="csv")
        site = facts["inputs"]
    else:
        data = iotools.read_pvgis_tmy(io.StringIO(text), pvgis_format="json")[0]
        site = json.loads(text)["inputs"]["location"]
    # Its irradiance is that at an instant, which is taken as the middle of the hour.
    return (
        data,
        [data.index.month, data.index.day, data.index.hour],
        site | {"TZ": 0.5, "altitude": site["elevation"]},
    )


def read_typical_year(path: Path, kind: str) -> TypicalYear:
    text = read_utf8(path).decode().strip() + "\n"
    try:
        with warnings.catch_warnings(action="ignore"):
            data, labels, site = _parse(text, kind)
        hours = data[list(RANGES)].astype(float).set_axis(pd.MultiIndex.from_arrays(labels))
        offset, *place = (float(site[key]) for key in ("TZ", "latitude", "longitude", "altitude"))
    except Exception:  # pvlib's readers fail in many ways
        advice = "use it as it was downloaded, as a spreadsheet changes its dates and numbers"
        raise InputError(
            path, f"this looks like a {kind} weather file, but cannot be read as one; {advice}"
        ) from None
    year = pd.date_range("2001-01-01", periods=8760, freq="h")
    if (
        not hours.index.is_unique
        or not pd.MultiIndex.from_arrays([year.month, year.day, year.hour]).isin(hours.index).all()
    ):
        raise InputError(
            path, f"a typical year needs each hour of one year once, and this has {len(hours)} rows"
        )
    for column, (lowest, highest) in RANGES.items():
        if not (valid := hours[column].between(lowest, highest).to_numpy()).all():
            row = int(np.argmin(valid))
            where = (
                f"line {row + (9 if kind == 'EPW' else 3)}" if kind in ("EPW", "TMY3") else f"hour {row + 1}"
            )
            raise InputError(
                f"{path}, {where}",
                f"{column} is {hours[column].iloc[row]:g}, which marks a missing value; fill it in",
            )
    # PVGIS states when in the hour the sun was seen. Its EPW rows are in UTC whatever the header says.
    if seen := re.search(_OFFSET, text[:5000]):
        offset = (-0.5 if kind == "EPW" else 0.5) - float(seen[1])
    name = str(site.get("Name") or site.get("city") or "unknown").strip('" ')
    return TypicalYear(hours, offset, Location(path.name if name == "unknown" else name, *place))
