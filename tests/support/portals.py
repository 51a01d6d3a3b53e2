"""A synthetic meter's days, written in the shapes that portals give them. Each shape is a choice."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.scenario.series import Context, Table, recording
from cosim.scenario.table import Origin
from cosim.scenario.times import read_timezone

ZONE = "Europe/Vienna"


def energies(first, minutes, days=3, seed=0, zone=ZONE):
    """kWh by the start of each interval."""
    starts = pd.date_range(
        first, pd.Timestamp(first) + pd.Timedelta(days=days), freq=f"{minutes}min", tz=zone
    )
    return pd.Series(np.random.default_rng(seed).uniform(0.05, 0.9, len(starts) - 1).round(3), starts[:-1])


def read(text, zone=ZONE, **keys):
    Path("meter.csv").write_text(text, encoding="utf-8")
    context, origin = Context(Path()), Origin("", Path())
    context.timezone = read_timezone(Table({"timezone": zone} if zone else {}, origin))
    keys = {key: value for key, value in keys.items() if value is not None}
    return recording(Table({"file": "meter.csv", **keys}, origin), context, power=True)


def assert_is(data, kwh):
    np.testing.assert_array_equal(data.edges[:-1], kwh.index.as_unit("s").asi8)
    np.testing.assert_allclose(data.in_unit("kW").values * np.diff(data.edges) / 3600, kwh, atol=1e-9)


def table(header, times, *columns, form="%F %R"):
    rows = zip(times.strftime(form), *columns, strict=True)
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def _text(times, form):
    return list(times.strftime(form))


def _numbered(starts, ends):
    since = (starts - starts.normalize()) // (ends - starts) + 1
    return {"Date": _text(starts, "%d/%m/%Y"), "Period": list(map(str, since))}


TIMES = {
    "starts": lambda s, e: {"Zeit": _text(s, "%d.%m.%Y %H:%M")},
    "bare ends": lambda s, e: {"Zeit": _text(e, "%d.%m.%Y %H:%M")},
    "bare ends with offsets": lambda s, e: {"time": [t.isoformat() for t in e]},
    "bare ends in UTC": lambda s, e: {"time": _text(e.tz_convert("UTC"), "%FT%RZ")},
    "until": lambda s, e: {"Until": _text(e, "%m/%d/%Y %I:%M %p")},
    "day and clock": lambda s, e: {"Data": _text(e, "%Y/%m/%d"), "Hora": _text(e, "%R")},
    "from and to": lambda s, e: {
        "DateFrom": _text(s, "%F %T"),
        "DateTo": _text(e - pd.Timedelta("1s"), "%F %T"),
    },
    "day, from and to": lambda s, e: {
        "Datum": _text(s, "%d.%m.%y"),
        "von": _text(s, "%R"),
        "bis": _text(e, "%R"),
    },
    "ranges": lambda s, e: {
        "MTU (CET/CEST)": [f"{a:%d.%m.%Y %R} - {b:%d.%m.%Y %R}" for a, b in zip(s, e, strict=True)]
    },
    "ranges of the clock": lambda s, e: {
        "Day": _text(s, "%F"),
        "Interval": [f"{a:%R}-{b:%R}" for a, b in zip(s, e, strict=True)],
    },
    "in GMT": lambda s, e: {"Start (GMT)": _text(s.tz_convert("UTC"), "%d-%b-%Y %R")},
    "numbered": _numbered,
    "parts": lambda s, e: {
        name: list(map(str, getattr(s, name))) for name in ("year", "month", "day", "hour", "minute")
    },
}
UNITS = ("in the heading", "among words", "above", "beside", "below the heading")
SERIES = ("alone", "among columns", "among channels", "channels in turn", "two tariffs", "day and night rows")
EXTRAS = (
    "titles",
    "remark",
    "newest first",
    "short rows",
    "empty table",
    "footer",
    "header again",
    "blank lines",
)


@dataclass
class Shape:
    times: str = "starts"
    unit: str = UNITS[0]
    series: str = SERIES[0]
    extras: frozenset = frozenset()
    separator: str = ";"

    @property
    def column(self):
        several = {"two tariffs": ["Low", "High"], "day and night rows": ["Night", "Day"]}
        return several.get(self.series, None if self.series == "alone" else "Import")

    def _table(self, kwh):
        rows = pd.DataFrame(TIMES[self.times](kwh.index, kwh.index + (kwh.index[1] - kwh.index[0])))
        values, is_day = kwh.to_numpy(), (kwh.index.hour >= 7) & (kwh.index.hour < 22)
        if self.series in SERIES[2:4]:
            both = pd.concat(
                [rows.assign(Kind="Export", Value=values[::-1]), rows.assign(Kind="Import", Value=values)]
            )
            return both.sort_index(kind="stable") if self.series == "among channels" else both
        if self.series == "day and night rows":
            both = [
                rows.assign(Kind=np.where(is_day, "Day", "Night"), Value=values),
                rows.assign(Kind="Out", Value=0.0),
            ]
            return pd.concat(both).sort_index(kind="stable")
        if self.series == "two tariffs":
            return rows.assign(Low=values * ~is_day, High=values * is_day)
        return rows.assign(**({"Export": values[::-1]} if self.series != "alone" else {}), Import=values)

    def text(self, kwh):
        table = self._table(kwh)
        numbers = [name for name in table if table[name].dtype == float]
        for name in numbers:
            table[name] = [
                f"{x:.3f}".replace(".", "," if self.separator == ";" else ".") for x in table[name]
            ]
        table = table.assign(**({"Eenheid": "KWH"} if self.unit == "beside" else {}), Status="valid")
        form = {"in the heading": "{} (kWh)", "among words": "{} (in kWh) - measured"}.get(self.unit, "{}")
        header = [[form.format(name) if name in numbers else name for name in table]]
        header += [["kWh" * (name in numbers) for name in table]] * (self.unit == "below the heading")
        rows, has = table.to_numpy().tolist(), self.extras.__contains__
        rows = rows[::-1] if has("newest first") else rows
        rows = [row[:-1] if has("short rows") and i % 7 == 3 else row for i, row in enumerate(rows)]
        empty = [
            ["-" if name in numbers else cell for name, cell in zip(table, row, strict=False)] for row in rows
        ]
        above = [
            ["Customer", "A. N. Example"],
            ["From", "01.01.2024", "", "", "", "", "x"],
            ["Meter", "77"],
            [],
        ]
        above = above * has("titles") + [["Unit", "kWh"]] * (self.unit == "above")
        lines = above + header + [["Metering point: XX001"]] * has("remark") + rows[:40]
        lines += header * has("header again") + [[]] * has("blank lines") + rows[40:]
        lines += (above + header + empty) * has("empty table") + [["Total", "99"]] * has("footer")
        return "".join(self.separator.join(line) + "\n" for line in lines)
