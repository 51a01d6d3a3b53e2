"""Sizing by stochastic network calculus (Kazhamiaka, Ghiassi-Farrokhfal, Keshav and Rosenberg, 2018).

A battery without a bottom is short of full by the largest net demand over any stretch up to now. A real one
leaves load unmet only where that deficit passes its capacity, and the load passes the PV. Each of the two is
given an exponential tail, from how often it is positive in a window and by how much on average.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.energy.sizing.curves import CURVE_COLUMNS, PartCost
from cosim.energy.sizing.plant import OffGrid
from cosim.energy.sizing.request import SystemSize
from cosim.energy.sizing.windows import Windows
from fmus.declaration import Array
from fmus.energy.battery.planning import as_planned

_GAPS = 6  # between the batteries that are tried in each round
_STEPS_AT_ONCE = 100_000  # of all windows together, which bounds the memory


class ExponentialTail(NamedTuple):
    """For each window, a quantity that exceeds x with the probability chance * exp(-x / mean)."""

    chance: Array
    mean: Array


def _tail(values: Array) -> ExponentialTail:
    """The tail of each row, from the share of its values that are positive, and the mean of those."""
    count = np.count_nonzero(values > 1e-12, axis=1)
    total = np.maximum(np.maximum(values, 0).sum(axis=1), 1e-12)
    return ExponentialTail(count / values.shape[1], total / np.maximum(count, 1))


def mean_of_lesser(first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
    """The area under the lower of two exponential tails, each of which is a chance and a mean."""
    # One tail starts lower. The other takes over where they cross, if it falls faster.
    (low, own), (high, other) = np.where(first[0] <= second[0], [first, second], [second, first])
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = np.where((other < own) & (low > 0), np.log(high / low) / (1 / other - 1 / own), np.inf)
    return low * own * -np.expm1(-crossing / own) + high * other * np.exp(-crossing / other)


class Calculus:
    """A size is robust if, by those tails, the target's share of the windows meets the target."""

    def __init__(self, plant: OffGrid, windows: Windows, sizes: Mapping[str, Array]) -> None:
        self._plant = plant
        self._windows = windows
        self._arrays = sizes["pv"]
        self._batteries = sizes["battery"]
        self._model = as_planned(plant.battery)
        # The least robust array for each battery that was tried, both by their places among the sizes.
        # A place past the last array means that none is robust.
        self._least_array: dict[int, int] = {}

    def cheapest(self, cost: PartCost, report: Callable[[], None]) -> SystemSize | None:
        """The cheapest robust size, or None if there is none. `report` is called after each round.

        Batteries are tried ever closer around the best so far."""
        tried = self._least_array
        low = 0
        high = len(self._batteries) - 1
        while wanted := set(np.linspace(low, high, _GAPS + 1).round().astype(int).tolist()) - tried.keys():
            for battery in sorted(wanted, reverse=True):
                tried[battery] = self._find_least_array(battery)
            report()
            robust = self._robust_sizes()
            if not robust:
                return None
            costs = {at: cost("battery", size.battery) + cost("pv", size.pv) for at, size in robust.items()}
            best = min(costs, key=costs.__getitem__)
            low = max((other for other in tried if other < best), default=best)
            high = min((other for other in tried if other > best), default=best)
        return robust[best]

    def table(self) -> pd.DataFrame:
        """The points of the bound on the PV."""
        rows = [("bound on pv", *size) for _, size in sorted(self._robust_sizes().items())]
        return pd.DataFrame(rows, columns=CURVE_COLUMNS)

    def _robust_sizes(self) -> dict[int, SystemSize]:
        """By its place, each battery that was tried and is robust with some array, with the least such."""
        return {
            battery: SystemSize(float(self._arrays[array]), float(self._batteries[battery]))
            for battery, array in self._least_array.items()
            if array < len(self._arrays)
        }

    def _find_least_array(self, battery: int) -> int:
        """A larger battery needs no larger array, so the batteries that were tried narrow the search."""
        target = self._windows.target
        tried = self._least_array.items()
        low = max((array for other, array in tried if other > battery), default=0)
        high = min((array for other, array in tried if other < battery), default=len(self._arrays))

        def is_robust(pv_kw: float) -> bool:
            losses = self._losses(pv_kw, self._batteries[battery])
            return bool(np.mean(losses <= target.most) >= target.confidence - 1e-9)

        return bisect_left(self._arrays.tolist(), True, low, high, key=is_robust)

    def _losses(self, pv_kw: float, battery_kwh: float) -> Array:
        """The target's metric in each window. Load beyond the battery's power is lost as well."""
        model = self._model
        windows = self._windows
        hours = self._plant.dt / 3600
        scale = battery_kwh / self._plant.battery.capacity
        usable = (model["max_soc"] - model["min_soc"]) * model["capacity"] * scale
        power = model["power"] * scale

        load = windows.data[0]
        asked, pv = self._plant.flows(windows.data, pv_kw, battery_kwh)
        asked = np.clip(asked, -power, power)
        stored = asked * np.where(asked > 0, model["charge_efficiency"], 1 / model["discharge_efficiency"])
        stored -= model.get("resistive_loss", 0) / max(scale, 1e-9) * stored**2 + model.get("leakage", 0)
        out_of_reach = getattr(self._plant.battery, "lower_slope", 0) * np.maximum(-asked, 0)

        twice = np.tile([-stored * hours, out_of_reach, load - pv, load], 2)
        by_start = np.lib.stride_tricks.sliding_window_view(twice, windows.length, axis=1)
        batches = math.ceil(len(windows.starts) * windows.length / _STEPS_AT_ONCE)
        losses = [
            self._losses_in(by_start[:, starts], usable, power)
            for starts in np.array_split(windows.starts, batches)
        ]
        return np.concatenate(losses)

    def _losses_in(self, series: Array, usable: float, power: float) -> Array:
        """The metric in some windows, for a battery with so many usable kWh and kW.

        Each of the four `series` has a row for each window: the kWh drawn from the battery in each step, the
        kWh that it cannot give at that rate, the load less the PV, and the load."""
        drawn, out_of_reach, net_load, load = series
        drawn_so_far = np.cumsum(drawn, axis=1)
        deficit = _tail(drawn_so_far - np.minimum.accumulate(drawn_so_far - drawn, axis=1) + out_of_reach)
        chance_empty = deficit.chance * np.exp(-usable / deficit.mean)
        beyond_pv = _tail(net_load)
        beyond_power = _tail(net_load - power)
        if self._windows.target.metric == "lolp":
            return np.minimum(beyond_pv.chance, chance_empty + beyond_power.chance)
        beyond_content = ExponentialTail(chance_empty, deficit.mean / (self._plant.dt / 3600))
        unmet = mean_of_lesser(beyond_pv, beyond_content) + beyond_power.chance * beyond_power.mean
        return unmet / np.maximum(load.mean(axis=1), 1e-12)
