"""The sizes with the best net present value, on the grid and under the scenario's controller."""

from collections.abc import Iterable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from cosim.energy.economics.cash_flows import APPRAISED
from cosim.energy.sizing.request import UNITS, Request
from cosim.errors import InputError, SimulationError
from cosim.master.run import Monitor
from cosim.sweeps.batch import Batch, shortened

_FIRST_SIZES = 5
Place = tuple[int, int]  # among the sizes of PV and of battery


def _of_battery(row: dict[str, Any]) -> dict[str, Any]:
    """What an array that is there already earns is no merit of the battery."""
    nothing = dict.fromkeys(APPRAISED, 0.0) | {"roi": None}
    return row | (nothing if row["battery_kwh"] == 0 else {key: row[f"battery_{key}"] for key in APPRAISED})


class Search:
    """A coarse grid, and then ever shorter steps around the best.

    A part's fixed cost makes doing without it a hill of its own, so each such hill is climbed.
    """

    def __init__(self, request: Request, batch: Batch, monitor: Monitor) -> None:
        self._request, self._batch, self._monitor = request, batch, monitor
        self._sizes: list[list[Any]] = [
            request.sizes[part].tolist() if part in request.sizes else [None] for part in UNITS
        ]
        self._rows: dict[Place, dict[str, Any]] = {}
        self._warnings: dict[str, None] = {}
        strides = [max(1, -(-(len(sizes) - 1) // (_FIRST_SIZES - 1))) for sizes in self._sizes]
        first = (
            {*range(0, len(sizes), stride), len(sizes) - 1}
            for sizes, stride in zip(self._sizes, strides, strict=True)
        )
        self._try(product(*first))
        while True:
            is_finest, strides = strides == [1, 1], [-(-stride // 2) for stride in strides]
            if (
                not self._try(near for top in self._tops() for near in self._around(top, strides))
                and is_finest
            ):
                break

    def _kind(self, place: Place) -> tuple[bool, ...]:
        return tuple(sizes[i] == 0 for sizes, i in zip(self._sizes, place, strict=True))

    def _tops(self) -> list[Place]:
        """The best so far with both parts, and without each."""
        ranked = sorted(self._rows, key=lambda place: (self._rows[place]["npv"], -sum(place)))
        tops = {self._kind(place): place for place in ranked}
        return sorted(tops.values(), key=ranked.index)

    def _around(self, top: Place, strides: list[int]) -> Iterable[Any]:
        axes = zip(top, strides, self._sizes, self._kind(top), strict=True)
        return product(
            *(
                [i]
                if is_zero
                else np.clip([i - stride, i, i + stride], sizes[0] == 0, len(sizes) - 1).tolist()
                for i, stride, sizes, is_zero in axes
            )
        )

    def _try(self, places: Iterable[Any]) -> bool:
        """Says whether any was new."""
        new = sorted(set(places) - self._rows.keys())
        sizes = [(self._sizes[0][pv], self._sizes[1][battery]) for pv, battery in new]
        self._monitor.activity = f"Sizes {len(self._rows) + 1} to {len(self._rows) + len(new)}"
        cases = self._batch.run(
            (partial(self._request.resized, *pair) for pair in sizes),
            {"signals": [], "grid": False},
            lambda done: self._monitor.simulated(done / len(new)) if new else None,
        )
        for place, pair, case in zip(new, sizes, cases, strict=True):
            if case.error or case.key is None:
                raise InputError("", f"{case.error}") if case.bad_input else SimulationError(case.error)
            entry = self._batch.journal[case.key]
            row = dict(entry["row"] if "pv" in self._request.sizes else _of_battery(entry["row"]))
            found = {key: row.pop(key) for key in ("pv_kw", "battery_kwh")}
            asked = {key: size for key, size in zip(found, pair, strict=True) if size is not None}
            self._rows[place] = found | asked | row
            self._warnings |= dict.fromkeys(map(shortened, entry["warnings"]))
        return bool(new)

    def summary(self) -> dict[str, Any]:
        top = self._tops()[-1]
        for part, sizes, i in zip(UNITS, self._sizes, top, strict=True):
            if 0 < i == len(sizes) - 1:
                self._warnings[
                    f"{self._request.table.table(part).place('max')} is reached; more may pay better"
                ] = None
        row = self._rows[top]
        return {key: row[key] for key in ("battery_kwh", "pv_kw", *APPRAISED, "bill", "self_sufficiency")} | {
            "against": "a home without PV or battery"
            if "pv" in self._request.sizes
            else "the home without a battery",
            "terms": str(self._request.terms),
            "tried": len(self._rows),
            "warnings": list(self._warnings),
        }

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {key: np.nan if value is None else value for key, value in self._rows[place].items()}
            for place in sorted(self._rows)
        )
