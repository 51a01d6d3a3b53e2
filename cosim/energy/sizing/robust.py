"""The cheapest system that meets a target off the grid, and the tests of that answer."""

import os
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import count, pairwise
from typing import Any

import numpy as np
import pandas as pd

from cosim.energy.accounts.sites import home_of
from cosim.energy.devices.description import PRODUCER
from cosim.energy.sizing.calculus import Calculus
from cosim.energy.sizing.curves import OTHER, Curves, Windows
from cosim.energy.sizing.plant import OffGrid, off_the_grid
from cosim.energy.sizing.programme import least_pv
from cosim.energy.sizing.request import METRICS, Request
from cosim.errors import InputError
from cosim.master.run import Monitor
from cosim.simulation.loading import load
from fmus.arithmetic import DAY
from fmus.declaration import Array

_TEST_WINDOWS = 200


@dataclass(frozen=True)
class Robust:
    summary: dict[str, Any]
    curves: Curves | Calculus
    losses: dict[str, Array]  # at the chosen size: in the sampled windows, and in each left-out year's


def size_robustly(request: Request, monitor: Monitor, threads: int | None) -> Robust:
    warnings: list[str] = []
    has_size = bool({"capacity", "cells"} & {*request.scenario.table("home").table("battery")})
    nominal = request.resized(1, None if has_size else 10)
    if (
        "battery" in request.sizes
        and nominal.table("home").table("battery").number("capacity", "kWh", 1) == 0
    ):
        nominal = request.resized(1, 10)
    with (
        load(off_the_grid(nominal, warnings), {"simulation.record": []}, monitor=monitor) as loaded,
        ThreadPoolExecutor(threads or os.cpu_count()) as pool,
    ):
        if "battery" not in loaded.setup.diagram.nodes:
            raise request.table.error(
                "battery", 'off the grid a home needs one; add battery = { price = 500, max = "50 kWh" }'
            )
        if not home_of(loaded).size(PRODUCER):
            raise (
                request.scenario.table("home")
                .table("pv")
                .error("rating", "off the grid a home needs PV of a known rating")
            )
        try:
            return _Study(
                request, OffGrid(loaded, monitor), pool, monitor, warnings + loaded.warnings
            ).result()
        finally:
            pool.shutdown(cancel_futures=True)


class _Study:
    def __init__(
        self, request: Request, plant: OffGrid, pool: Executor, monitor: Monitor, warnings: list[str]
    ) -> None:
        assert request.target is not None
        self._request, self._target, self._plant = request, request.target, plant
        self._pool, self._monitor, self._warnings = pool, monitor, warnings
        present = {"pv": plant.summary["pv_kw"], "battery": plant.summary["battery_kwh"]}
        self._sizes = {part: request.sizes.get(part, np.array([size])) for part, size in present.items()}
        self._days = days = int(len(plant.load) * plant.dt / DAY + 1e-9)
        self._data = self._of_days(np.array([plant.load, plant.pv]), 0, days)
        if not plant.dt <= self._target.seconds <= self._data.shape[1] * plant.dt:
            problem = f"it must be from one step to the {days} whole days that the data covers"
            raise request.table.error("window", problem)
        if days < 364 or (days < 3 * 365 and 15 < days % 365 < 350):
            problem = (
                f"the data covers {days} days, so its windows do not have the seasons as a year has them"
            )
            warnings.append(f"{request.table.origin}: {problem}")
        years = (
            int(days / 365 + 0.01) if self._target.leave_one_out and self._target.seconds <= 365 * DAY else 0
        )
        self._folds, self._rounds = years * (years > 1), 0

    def _of_days(self, data: Array, first: int, last: int) -> Array:
        """Whole days, so that a join keeps the time of day."""
        return data[:, round(first * DAY / self._plant.dt) : round(last * DAY / self._plant.dt)]

    def _cost(self, part: str, size: float) -> float:
        return getattr(self._request.terms, part).paid(size)

    def _size(self, data: Array, fold: int) -> tuple[Windows, Curves | Calculus, dict[str, float] | None]:
        target = self._target
        windows = Windows(
            self._plant, data, target, target.samples, np.random.default_rng([target.seed, fold])
        )
        curves: Curves | Calculus = Curves(windows, self._sizes, self._pool)
        curves, rounds = (
            Calculus(self._plant, windows, self._sizes) if target.method == "snc" else curves,
            count(1),
        )
        self._monitor.activity = "Testing on left-out years" if fold else "Sizing"

        def report() -> None:
            self._monitor.simulated((fold + 1 - 0.6 ** next(rounds)) / (1 + self._folds))

        return windows, curves, curves.cheapest(self._cost, report)

    def result(self) -> Robust:
        target, (windows, curves, best) = self._target, self._size(self._data, 0)
        if best is None:
            raise self._out_of_reach(windows)
        losses = {"sampled": windows.losses(best["pv"], best["battery"])}
        for part, sizes in self._request.sizes.items():
            if len(sizes) > 1 and best[part] == sizes[-1]:
                self._warnings.append(
                    f"{self._request.table.table(part).place('max')} is reached; more may cost less"
                )
        summary: dict[str, Any] = {
            "battery_kwh": best["battery"],
            "pv_kw": best["pv"],
            "cost": sum(self._cost(part, best[part]) for part in OTHER),
            **{"target": target.most, "confidence": target.confidence, "window_days": target.seconds / DAY},
            **{"samples": target.samples, "seed": target.seed, "method": target.method},
            "share_met": float(np.mean(losses["sampled"] <= target.most)),
            "worst": float(losses["sampled"].max()),
        }
        if summary["share_met"] < target.confidence:
            problem = f"simulated, only {100 * summary['share_met']:.3g} % of the windows meet the target"
            self._warnings.append(f'{self._request.table.place("method")}: {problem}; use "simulation"')
        if target.metric == "eue" and target.cross_check and best["pv"]:
            summary["cross_check"] = self._cross_check(windows, best)
        if self._folds:
            summary["left_out"] = self._left_out(losses)
        context = {
            key: self._plant.summary[key]
            for key in ("start", "stop", "step_seconds", "steps", "inputs", "notes")
        }
        return Robust(summary | context | {"warnings": self._warnings}, curves, losses)

    def _out_of_reach(self, windows: Windows) -> InputError:
        target, pv, battery = self._target, self._sizes["pv"][-1], self._sizes["battery"][-1]
        losses, largest = windows.losses(pv, battery), f"{pv:g} kW and {battery:g} kWh"
        met = int((losses <= target.most).sum())
        found = (
            f"{largest} meet it in {met} of {len(losses)} windows, and the worst has "
            f"{100 * losses.max():.3g} % {METRICS[target.metric]}"
        )
        if met >= target.confidence * len(losses):
            found += (
                f", but the bound for unseen windows, at {100 * target.confidence:g} % confidence, needs more"
            )
        advice = "raise the max of pv and battery or the target, or lower the confidence"
        return self._request.table.error("target", f"it cannot be reached: {found}; {advice}")

    def _cross_check(self, windows: Windows, best: dict[str, float]) -> list[dict[str, Any]]:
        needs, rows = windows.needs("pv", self._sizes["pv"][-1], best["battery"]), []
        for window in np.argsort(-np.nan_to_num(needs, posinf=0), kind="stable")[: self._target.cross_check]:
            if 0 < needs[window] < np.inf:
                data = windows.data.take(
                    windows.starts[window] + np.arange(windows.length), axis=1, mode="wrap"
                )
                least = least_pv(self._plant, data, self._target.most, needs[window], best["battery"])
                rows.append(
                    {
                        "start": self._moment(int(windows.starts[window]) * self._plant.dt),
                        "simulated_kw": float(needs[window]),
                        "programme_kw": least,
                    }
                )
        return rows

    def _left_out(self, losses: dict[str, Array]) -> dict[str, Any]:
        """A year for which the others give no size counts as missed."""
        years, edges = (
            list[dict[str, Any]](),
            [min(self._days, self._days_in(years)) for years in range(self._folds + 1)],
        )
        for fold, (first, last) in enumerate(pairwise(edges), 1):
            others = np.hstack(
                [self._of_days(self._data, 0, first), self._of_days(self._data, last, edges[-1])]
            )
            best, random = self._size(others, fold)[2], np.random.default_rng([self._target.seed, fold, 1])
            year: dict[str, Any] = {
                "start": self._moment(first * DAY),
                "pv_kw": None,
                "battery_kwh": None,
                "share_met": 0.0,
                "worst": None,
            }
            if best:
                tests = Windows(
                    self._plant, self._of_days(self._data, first, last), self._target, _TEST_WINDOWS, random
                )
                found = losses[f"year from {year['start']}"] = tests.losses(best["pv"], best["battery"])
                year |= {"pv_kw": best["pv"], "battery_kwh": best["battery"], "worst": float(found.max())}
                year["share_met"] = float(np.mean(found <= self._target.most))
            years.append(year)
        share = sum(year["share_met"] for year in years) / len(years)
        return {"share_met": share, "windows": _TEST_WINDOWS * len(years), "years": years}

    def _days_in(self, years: int) -> int:
        if not isinstance(start := self._plant.summary["start"], str):
            return 365 * years
        return (pd.Timestamp(start) + pd.DateOffset(years=years) - pd.Timestamp(start)).days

    def _moment(self, seconds: float) -> str:
        if not isinstance(start := self._plant.summary["start"], str):
            return f"day {(start + seconds) / DAY:.0f}"
        return f"{pd.Timestamp(start) + pd.Timedelta(seconds=seconds):%Y-%m-%d}"
