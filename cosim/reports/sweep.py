"""The report of a sweep."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cosim.energy.sweeps.combined import Combined
from cosim.reports.columns import LOOKS, currency_of, looks_of, ranked, swept
from cosim.reports.figures import PALETTE, figure, line, text
from cosim.reports.page import render

_MOST_ROWS, _MOST_POINTS, _MOST_DAYS = 100, 20_000, 8


class SweepReport:
    def __init__(self, title: str) -> None:
        self._title = title
        self._days: list[tuple[float, str, pd.Series, np.ndarray]] = []

    def add(self, group: int, labels: Mapping[str, Any], combined: Combined) -> None:
        """Of many groups, those with the lowest and the highest peak-to-average ratio are drawn."""
        if not combined.zone or not (ratio := combined.columns()["combined_peak_to_average"]):
            return
        if any(abs(ratio / other - 1) < 1e-3 for other, *_ in self._days):  # as where only a price differs
            return
        times = pd.to_datetime(combined.edges[:-1], unit="s", utc=True).tz_convert(combined.zone)
        day = pd.Series(combined.imported).groupby((times.hour + times.minute // 15 / 4).to_numpy()).mean()
        name = ", ".join(
            f"{value:g}" if isinstance(value, float) else str(value) for value in labels.values()
        )
        self._days.append(
            (ratio, f"{name or 'All homes'} (ratio {ratio:.2f})", day, np.sort(combined.imported)[::-1])
        )
        self._days.sort(key=lambda each: each[0])
        if len(self._days) > _MOST_DAYS:
            del self._days[_MOST_DAYS // 2]

    def page(self, table: pd.DataFrame) -> bytes:
        (done, order), money = ranked(table), currency_of(table)
        varied, failed = looks_of(table, table.attrs["varied"]), table[table["error"] != ""]
        shown = varied | swept(table)
        numeric = [
            n for n in done.select_dtypes("number") if n not in (*varied, "group") and done[n].notna().any()
        ]
        first = ["npv", *swept(table), *LOOKS]
        results = looks_of(table, dict.fromkeys([*(name for name in first if name in numeric), *numeric]))
        points = done.sample(min(len(done), _MOST_POINTS), random_state=0).sort_index()

        def values(name: str, scale: float = 1) -> list[Any]:
            if not pd.api.types.is_numeric_dtype(points[name]) or pd.api.types.is_bool_dtype(points[name]):
                return [text(value) for value in points[name]]
            return [float(f"{scale * value:.7g}") if np.isfinite(value) else None for value in points[name]]

        def column(name: str, look: Any) -> dict[str, Any]:
            heading = look.heading(money)
            return {"name": heading, "label": text(heading), "values": values(name, look.scale)}

        days, durations = [], []
        for colour, (_, name, day, duration) in zip(PALETTE, self._days, strict=False):
            days.append(line(name, day.index, day, colour))
            durations.append(line(name, np.linspace(0, 100, len(duration)), duration, colour, most=1000))
        beside = {"legend": {"orientation": "v", "x": 1.01, "y": 1, "yanchor": "top"}, "showlegend": True}
        figures = {
            "day": figure(days, "Hour of the day", "Mean import, kW", xaxis={"dtick": 3}, **beside),
            "duration": figure(durations, "Share of the time, %", "Import exceeded, kW", **beside),
        }
        return render(
            "sweep.html",
            title=f"{self._title}: {len(table):,} cases",
            table=table,
            order=order,
            is_sampled=len(points) < len(done),
            heads=[look.heading(money) for look in shown.values()],
            rows=[
                (case, [look.cell(row[n]) for n, look in shown.items()])
                for case, row in done.head(_MOST_ROWS).iterrows()
            ],
            count=len(done),
            failed=[
                (case, ", ".join(look.cell(row[name]) for name, look in varied.items()), row["error"])
                for case, row in failed.head(_MOST_ROWS).iterrows()
            ],
            figures=figures if days else {},
            data={
                "keys": [column(name, look) for name, look in varied.items()],
                "results": [column(name, look) for name, look in results.items()],
                "colours": PALETTE,
            },
        )
