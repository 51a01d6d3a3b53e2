"""The sizes with the best net present value, on the grid and under its controller or the best simple rule."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from cosim.energy.economics.cash_flows import APPRAISED
from cosim.energy.economics.simple_rules import under_rule
from cosim.energy.sizing.request import UNITS, SizingRequest
from cosim.errors import InputError, SimulationError
from cosim.master.run import Monitor
from cosim.scenario.table import Table
from cosim.sweeps.batch import Batch, shortened
from cosim.sweeps.jobs import Family

_FIRST_SIZES = 5  # of each part, in the coarse grid
GridPoint = tuple[int, ...]  # the places of a PV and of a battery among their sizes


class ProfitSearch:
    """Tries a coarse grid, and then ever shorter steps around the best.

    A part's fixed cost makes doing without it a hill of its own, so each such hill is climbed."""

    def __init__(self, request: SizingRequest, batch: Batch, monitor: Monitor) -> None:
        self._request = request
        self._batch = batch
        self._monitor = monitor
        # For the PV and for the battery. A part that stays as it is has the one size None.
        self._sizes: list[list[Any]] = [
            request.sizes[part].tolist() if part in request.sizes else [None] for part in UNITS
        ]
        self._rows: dict[GridPoint, dict[str, Any]] = {}
        self._warnings: dict[str, None] = {}  # a set that keeps its order

    def run(self) -> None:
        """Searches until the top of every hill has had all its neighbours tried."""
        lasts = [len(sizes) - 1 for sizes in self._sizes]
        strides = [max(1, math.ceil(last / (_FIRST_SIZES - 1))) for last in lasts]
        coarse = [{*range(0, last, stride), last} for last, stride in zip(lasts, strides, strict=True)]
        self._try(product(*coarse))
        while True:
            was_finest = strides == [1, 1]
            strides = [math.ceil(stride / 2) for stride in strides]
            any_was_new = self._try(near for top in self._tops() for near in self._around(top, strides))
            if was_finest and not any_was_new:
                return

    def _sizes_at(self, point: GridPoint) -> list[Any]:
        return [sizes[place] for sizes, place in zip(self._sizes, point, strict=True)]

    def _hill_of(self, point: GridPoint) -> tuple[bool, ...]:
        """Which of the parts the point does without."""
        return tuple(size == 0 for size in self._sizes_at(point))

    def _tops(self) -> list[GridPoint]:
        """The best point so far on each hill, with the best of all last. Of equals, the smaller is better."""
        ranked = sorted(self._rows, key=lambda point: (self._rows[point]["npv"], -sum(point)))
        tops = {self._hill_of(point): point for point in ranked}
        return sorted(tops.values(), key=ranked.index)

    def _around(self, top: GridPoint, strides: Sequence[int]) -> Iterable[GridPoint]:
        """The points that are at most a stride away in each part, and on the same hill."""
        places = []
        for place, stride, sizes in zip(top, strides, self._sizes, strict=True):
            if sizes[place] == 0:
                places.append([place])
            else:
                lowest = 1 if sizes[0] == 0 else 0
                places.append(
                    np.clip([place - stride, place, place + stride], lowest, len(sizes) - 1).tolist()
                )
        return product(*places)

    def _try(self, points: Iterable[GridPoint]) -> bool:
        """Runs those of the points that are new. Returns whether there were any."""
        new = sorted(set(points) - self._rows.keys())
        if not new:
            return False
        self._monitor.activity = f"Sizes {len(self._rows) + 1} to {len(self._rows) + len(new)}"
        rows = dict(
            zip(new, self._results([partial(self._scenario_at, point) for point in new]), strict=True)
        )
        # Such a case's money is that of its rule, and the other figures are to be so too.
        ruled = {
            point: row["rule"]
            for point, row in rows.items()
            if row.get("rule_bill", row["bill"]) != row["bill"]
        }
        again = self._results([partial(self._scenario_at, point, rule) for point, rule in ruled.items()])
        for point, row in zip(ruled, again, strict=True):
            rows[point] |= row
        self._rows |= {point: self._row_of(point, row) for point, row in rows.items()}
        return True

    def _scenario_at(self, point: GridPoint, rule: str | None = None) -> Table:
        """The scenario to appraise at these sizes or, with a `rule`, the one to run under that."""
        scenario = self._request.resized(*self._sizes_at(point))
        return under_rule(scenario.without("economics"), rule) if rule else scenario

    def _results(self, scenarios: Sequence[Callable[[], Table]]) -> list[dict[str, Any]]:
        """Runs the scenarios that these functions give, and returns a row for each."""
        if not scenarios:
            return []
        cases = self._batch.run(
            map(Family, scenarios),
            {"signals": [], "is_member": False},
            lambda done: self._monitor.simulated(done / len(scenarios)),
        )
        rows = []
        for case in cases:
            if case.error:
                raise InputError("", case.error) if case.bad_input else SimulationError(case.error)
            entry = self._batch.journal[case.key]
            rows.append(dict(entry["row"]))
            self._warnings |= dict.fromkeys(map(shortened, entry["warnings"]))
        return rows

    def _row_of(self, point: GridPoint, results: Mapping[str, Any]) -> dict[str, Any]:
        """A case's results, with its sizes first and exactly as they were asked for."""
        others = dict(results) if "pv" in self._request.sizes else _of_battery_alone(results)
        others.pop("rule_bill", None)
        sizes = {}
        for column, asked in zip(("pv_kw", "battery_kwh"), self._sizes_at(point), strict=True):
            found = others.pop(column)
            sizes[column] = found if asked is None else asked
        return sizes | others

    def summary(self) -> dict[str, Any]:
        """The entries of summary.json about the best size."""
        request = self._request
        top = self._tops()[-1]
        warnings = list(self._warnings)
        for part, sizes, place in zip(UNITS, self._sizes, top, strict=True):
            if 0 < place == len(sizes) - 1:
                warnings.append(f"{request.place_of_max(part)} is reached; more may pay better")
        if request.ignored:
            warnings.append(f"{', '.join(request.ignored)}: these keys do not apply to npv")
        row = self._rows[top]
        return {
            **{key: row[key] for key in ("battery_kwh", "pv_kw", *APPRAISED, "bill", "self_sufficiency")},
            "against": "a home without PV or battery"
            if "pv" in request.sizes
            else "the home without a battery",
            "rule": row.get("rule"),
            "terms": str(request.terms),
            "tried": len(self._rows),
            "warnings": warnings,
        }

    def table(self) -> pd.DataFrame:
        """A row for each size that was tried."""
        return pd.DataFrame(
            {key: np.nan if value is None else value for key, value in self._rows[point].items()}
            for point in sorted(self._rows)
        )


def _of_battery_alone(results: Mapping[str, Any]) -> dict[str, Any]:
    """The results with the battery's own appraisal, as what an existing array earns is no merit of it."""
    if results["battery_kwh"] == 0:
        return {**results, **dict.fromkeys(APPRAISED, 0.0), "roi": None}
    return {**results, **{key: results[f"battery_{key}"] for key in APPRAISED}}
