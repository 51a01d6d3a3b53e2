"""Reads a typical year of weather, and lays it on the dates of a run."""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.series.text import read_utf8

# The range outside which a value is a code for "missing".
_COLUMNS = {
    "ghi": (-50, 1600),
    "dni": (-50, 1600),
    "dhi": (-50, 1600),
    "temp_air": (-90, 70),
    "wind_speed": (0, 90),
}


@dataclass(frozen=True)
class TypicalYear:
    hours: pd.DataFrame  # indexed by month, day and the hour at which the interval starts
    utc_offset: float  # in hours, of those labels
    latitude: float
    longitude: float
    altitude: float
    name: str

    def between(self, start: pd.Timestamp, stop: pd.Timestamp) -> pd.DataFrame:
        """Hourly rows over the span, by their start in UTC. A missing 29 February repeats the 28th."""
        offset = pd.Timedelta(seconds=round(3600 * self.utc_offset))
        local = pd.date_range((start + offset).floor("h"), stop + offset, freq="h")
        leap_day = (local.month == 2) & (local.day == 29) & ((2, 29, 0) not in self.hours.index)
        labels = pd.MultiIndex.from_arrays([local.month, local.day - leap_day, local.hour])
        return self.hours.reindex(labels).set_axis(local - offset)


def read_typical_year(path: Path) -> TypicalYear:
    from pvlib import iotools

    text = read_utf8(path).decode()
    is_epw = text.startswith("LOCATION")
    try:
        with warnings.catch_warnings(action="ignore"):
            read: Any = iotools.read_epw if is_epw else iotools.read_tmy3
            data, site = read(io.StringIO(text))
        if is_epw:
            month, day, end = data["month"], data["day"], data["hour"]
        else:
            month, day = (data["Date (MM/DD/YYYY)"].str.split("/").str[i].astype(int) for i in (0, 1))
            end = data["Time (HH:MM)"].str.split(":").str[0].astype(int)
        hours = data[list(_COLUMNS)].astype(float).set_axis(pd.MultiIndex.from_arrays([month, day, end - 1]))
        place = [float(site[key]) for key in ("TZ", "latitude", "longitude", "altitude")]
    except Exception:  # pvlib's readers fail in many ways on other files
        raise InputError(path, "this is not a TMY3 or EPW weather file") from None
    year = pd.date_range("2001-01-01", periods=8760, freq="h")
    needed = pd.MultiIndex.from_arrays([year.month, year.day, year.hour])
    if not hours.index.is_unique or not needed.isin(hours.index).all():
        raise InputError(
            path, f"a typical year needs each hour of one year once, and this has {len(hours)} rows"
        )
    for column, (lowest, highest) in _COLUMNS.items():
        if not (valid := hours[column].between(lowest, highest).to_numpy()).all():
            row = int(np.argmin(valid))
            line = f"{path}, line {row + (9 if is_epw else 3)}"
            raise InputError(
                line, f"{column} is {hours[column].iloc[row]:g}, which marks a missing value; fill it in"
            )
    # PVGIS writes EPW rows in UTC whatever the header says, and states when in the hour the sun was seen.
    if is_epw and (seen := re.search(r"Irradiance Time Offset \(h\):\s*(-?[\d.]+)", text[:5000])):
        place[0] = -(float(seen[1]) + 0.5)
    name = str(site.get("Name") or site.get("city") or path.name).strip('" ')
    return TypicalYear(hours, place[0], place[1], place[2], place[3], name)
