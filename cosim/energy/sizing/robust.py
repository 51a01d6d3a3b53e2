"""The cheapest system that meets a target off the grid, and the tests of that answer."""

from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import count, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.energy.accounts.sites import home_of
from cosim.energy.devices.description import PRODUCER
from cosim.energy.sizing.calculus import Calculus
from cosim.energy.sizing.curves import Curves
from cosim.energy.sizing.keys import METRICS
from cosim.energy.sizing.plant import OffGrid, off_the_grid
from cosim.energy.sizing.request import SizingRequest, SystemSize
from cosim.energy.sizing.windows import Windows
from cosim.errors import InputError
from cosim.master.run import Monitor
from cosim.scenario.table import Table
from cosim.simulation.loading import load
from fmus.arithmetic import DAY
from fmus.cores import usable_cores
from fmus.declaration import Array
from fmus.wording import show_number, show_share

_TEST_WINDOWS = 200  # in each year that is left out
_NOMINAL = SystemSize(pv=1, battery=10)  # at which the home is loaded
_FROM_THE_RUN = ("start", "stop", "step_seconds", "steps", "inputs", "notes")  # the summary's keys


@dataclass(frozen=True)
class RobustSizing:
    """The size that was found, with the evidence for it."""

    summary: dict[str, Any]
    curves: Curves | Calculus
    losses: dict[str, Array]  # at the chosen size: in the sampled windows, and in each left-out year's


class _Attempt(NamedTuple):
    """A sizing on some of the data."""

    windows: Windows
    curves: Curves | Calculus
    best: SystemSize | None


def size_robustly(request: SizingRequest, monitor: Monitor, threads: int | None) -> RobustSizing:
    """Answers a request that has a target. Raises InputError if no size on offer meets it."""
    warnings: list[str] = []
    scenario = off_the_grid(_at_nominal_size(request), warnings)
    with (
        load(scenario, {"simulation.record": []}, monitor=monitor) as loaded,
        ThreadPoolExecutor(threads or usable_cores()) as pool,
    ):
        if "battery" not in loaded.setup.diagram.nodes:
            advice = 'add battery = { price = 500, max = "50 kWh" }'
            raise request.table.error("battery", f"off the grid a home needs one; {advice}")
        if not home_of(loaded).size(PRODUCER):
            pv = request.scenario.table("home").table("pv")
            raise pv.error("rating", "off the grid a home needs PV of a known rating")
        try:
            plant = OffGrid(loaded, monitor)
            return _Study(request, plant, pool, monitor, warnings + loaded.warnings).result()
        finally:
            pool.shutdown(cancel_futures=True)


def _at_nominal_size(request: SizingRequest) -> Table:
    """A scenario that has both parts, from which all sizes are scaled. A battery keeps a size of its own."""
    battery = request.scenario.table("home").table("battery")
    has_size = "capacity" in battery or "cells" in battery
    is_absent = "battery" in request.sizes and battery.number("capacity", "kWh", 1) == 0
    return request.resized(_NOMINAL.pv, None if has_size and not is_absent else _NOMINAL.battery)


class _Study:
    """Sizes a plant on all its data, and then once without each year. Those further sizings are folds."""

    def __init__(
        self, request: SizingRequest, plant: OffGrid, pool: Executor, monitor: Monitor, warnings: list[str]
    ) -> None:
        assert request.target is not None
        self._request = request
        self._target = request.target
        self._plant = plant
        self._pool = pool
        self._monitor = monitor
        self._warnings = warnings
        present = {"pv": plant.summary["pv_kw"], "battery": plant.summary["battery_kwh"]}
        self._sizes = {part: request.sizes.get(part, np.array([size])) for part, size in present.items()}
        self._days = int(len(plant.load) * plant.dt / DAY + 1e-9)
        self._data = np.array([plant.load, plant.pv])[:, : self._step_of(self._days)]
        self._check_data()
        years = int(self._days / 365 + 0.01)
        can_leave_one_out = years > 1 and self._target.window_seconds <= 365 * DAY
        self._folds = years if self._target.leave_one_out and can_leave_one_out else 0

    def _check_data(self) -> None:
        days = self._days
        dt = self._plant.dt
        if not dt <= self._target.window_seconds <= self._data.shape[1] * dt:
            problem = f"it must be from one step to the {days} whole days that the data covers"
            raise self._request.table.error("window", problem)
        if days < 364 or (days < 3 * 365 and 15 < days % 365 < 350):
            problem = (
                f"the data covers {days} days, so its windows do not have the seasons as a year has them"
            )
            self._warnings.append(f"{self._request.table.origin}: {problem}")

    def _step_of(self, day: int) -> int:
        return round(day * DAY / self._plant.dt)

    def _data_between(self, first_day: int, last_day: int) -> Array:
        """Data is cut in whole days, so that a join keeps the time of day."""
        return self._data[:, self._step_of(first_day) : self._step_of(last_day)]

    def _cost(self, part: str, size: float) -> float:
        terms = self._request.terms
        return (terms.pv if part == "pv" else terms.battery).paid(size)

    def _size(self, data: Array, fold: int) -> _Attempt:
        target = self._target
        random = np.random.default_rng([target.seed, fold])
        windows = Windows(self._plant, data, target, target.samples, random)
        curves: Curves | Calculus
        if target.method == "snc":
            curves = Calculus(self._plant, windows, self._sizes)
        else:
            curves = Curves(windows, self._sizes, self._pool)
        self._monitor.activity = "Testing on left-out years" if fold else "Sizing"
        rounds = count(1)

        def report() -> None:
            """The number of rounds is not known, so each is taken to do a share of what is left."""
            self._monitor.simulated((fold + 1 - 0.6 ** next(rounds)) / (1 + self._folds))

        return _Attempt(windows, curves, curves.cheapest(self._cost, report))

    def result(self) -> RobustSizing:
        target = self._target
        windows, curves, best = self._size(self._data, fold=0)
        if best is None:
            raise self._out_of_reach(windows)
        sampled = windows.losses(best)
        share_met = float(np.mean(sampled <= target.most))
        self._warn_of(best, share_met)
        losses = {"sampled": sampled}
        summary: dict[str, Any] = {
            "battery_kwh": best.battery,
            "pv_kw": best.pv,
            "cost": self._cost("pv", best.pv) + self._cost("battery", best.battery),
            "target": target.most,
            "confidence": target.confidence,
            "window_days": target.window_seconds / DAY,
            "samples": target.samples,
            "seed": target.seed,
            "method": target.method,
            "share_met": share_met,
            "worst": float(sampled.max()),
        }
        if target.metric == "eue" and target.cross_check and best.pv:
            summary["cross_check"] = self._cross_check(windows, best.battery)
        if self._folds:
            summary["left_out"], in_years = self._leave_each_year_out()
            losses |= in_years
        summary |= {key: self._plant.summary[key] for key in _FROM_THE_RUN}
        return RobustSizing(summary | {"warnings": self._warnings}, curves, losses)

    def _warn_of(self, best: SystemSize, share_met: float) -> None:
        for part, sizes in self._request.sizes.items():
            if len(sizes) > 1 and best.of(part) == sizes[-1]:
                self._warnings.append(f"{self._request.place_of_max(part)} is reached; more may cost less")
        if share_met < self._target.confidence:
            problem = f"simulated, only {show_share(share_met, 3)} of the windows meet the target"
            self._warnings.append(f'{self._request.table.place("method")}: {problem}; use "simulation"')

    def _out_of_reach(self, windows: Windows) -> InputError:
        target = self._target
        largest = SystemSize(self._sizes["pv"][-1], self._sizes["battery"][-1])
        losses = windows.losses(largest)
        met = int((losses <= target.most).sum())
        found = (
            f"{show_number(largest.pv)} kW and {show_number(largest.battery)} kWh "
            f"meet it in {met} of {len(losses)} windows, "
            f"and the worst has {show_share(losses.max(), 3)} {METRICS[target.metric]}"
        )
        if met >= target.confidence * len(losses):
            confidence = show_share(target.confidence)
            found += f", but the bound for unseen windows, at {confidence} confidence, needs more"
        advice = "raise the max of pv and battery or the target, or lower the confidence"
        return self._request.table.error("target", f"it cannot be reached: {found}; {advice}")

    def _cross_check(self, windows: Windows, battery_kwh: float) -> list[dict[str, Any]]:
        """The least PV in the windows that need the most, by simulation and by the linear programme."""
        from cosim.energy.sizing.programme import least_pv  # which imports SciPy's solvers, slowly

        needs = windows.needs("pv", self._sizes["pv"][-1], battery_kwh)
        hardest_first = np.argsort(-np.nan_to_num(needs, posinf=0), kind="stable")
        rows = []
        for window in hardest_first[: self._target.cross_check]:
            need = needs[window]
            if 0 < need < np.inf:
                start = self._date_at(int(windows.starts[window]) * self._plant.dt)
                least = least_pv(self._plant, windows.data_of(window), self._target.most, need, battery_kwh)
                rows.append({"start": start, "simulated_kw": float(need), "programme_kw": least})
        return rows

    def _leave_each_year_out(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Returns the summary's "left_out", and the losses in each year's windows.

        A year for which the others give no size counts as missed."""
        target = self._target
        edges = [min(self._days, self._days_in(years)) for years in range(self._folds + 1)]
        years: list[dict[str, Any]] = []
        losses = {}
        for fold, (first, last) in enumerate(pairwise(edges), 1):
            other_years = np.hstack([self._data_between(0, first), self._data_between(last, edges[-1])])
            best = self._size(other_years, fold).best
            start = self._date_at(first * DAY)
            if best is None:
                years.append(
                    {"start": start, "pv_kw": None, "battery_kwh": None, "share_met": 0.0, "worst": None}
                )
                continue
            random = np.random.default_rng([target.seed, fold, 1])
            tests = Windows(self._plant, self._data_between(first, last), target, _TEST_WINDOWS, random)
            lost = tests.losses(best)
            losses[f"year from {start}"] = lost
            years.append(
                {
                    "start": start,
                    "pv_kw": best.pv,
                    "battery_kwh": best.battery,
                    "share_met": float(np.mean(lost <= target.most)),
                    "worst": float(lost.max()),
                }
            )
        share_met = sum(year["share_met"] for year in years) / len(years)
        return {"share_met": share_met, "windows": _TEST_WINDOWS * len(years), "years": years}, losses

    def _days_in(self, years: int) -> int:
        """How many days the data's first years have."""
        start = self._plant.summary["start"]
        if not isinstance(start, str):  # a run without dates
            return 365 * years
        return (pd.Timestamp(start) + pd.DateOffset(years=years) - pd.Timestamp(start)).days

    def _date_at(self, seconds: float) -> str:
        """The day that lies so long after the data's start."""
        start = self._plant.summary["start"]
        if not isinstance(start, str):
            return f"day {(start + seconds) / DAY:.0f}"
        return f"{pd.Timestamp(start) + pd.Timedelta(seconds=seconds):%Y-%m-%d}"
