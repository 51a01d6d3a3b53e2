"""Sizing by stochastic network calculus (Kazhamiaka, Ghiassi-Farrokhfal, Keshav and Rosenberg, 2018).

A battery without a bottom is short of full by the largest net demand over any stretch up to now. A real one
leaves load unmet only where that deficit passes its capacity, and the load passes the PV. Each of the two is
given an exponential tail, from how often it is positive in a window and by how much on average.
"""

from bisect import bisect_left
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from cosim.energy.sizing.curves import Windows
from cosim.energy.sizing.plant import OffGrid
from fmus.declaration import Array
from fmus.energy.battery.planning import as_planned

_LINES = 6  # gaps between the batteries that are tried in each round
_AT_ONCE = 100_000  # steps of windows, which bounds the memory


def tail(values: Array) -> tuple[Array, Array]:
    """For each row: the chance of a positive value, and the mean of those."""
    count = np.count_nonzero(values > 1e-12, axis=1)
    return count / values.shape[1], np.maximum(np.maximum(values, 0).sum(axis=1), 1e-12) / np.maximum(
        count, 1
    )


def mean_of_lesser(first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
    """The area under the lower of two exponential tails."""
    (low, own), (high, other) = np.where(first[0] <= second[0], [first, second], [second, first])
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = np.where((other < own) & (low > 0), np.log(high / low) / (1 / other - 1 / own), np.inf)
    return low * own * -np.expm1(-crossing / own) + high * other * np.exp(-crossing / other)


class Calculus:
    """A size is robust if, by those tails, the target's share of the windows meets it."""

    def __init__(self, plant: OffGrid, windows: Windows, sizes: Mapping[str, Array]) -> None:
        self._plant, self._windows, self._sizes = plant, windows, sizes
        self._model = as_planned(plant.battery)
        self._least: dict[int, int] = {}  # by their places among the sizes: for a battery, the array

    def losses(self, pv: float, battery: float) -> Array:
        """In each window. Load beyond the battery's power is lost as well."""
        model, windows, hours = self._model, self._windows, self._plant.dt / 3600
        share = battery / self._plant.battery.capacity
        usable, power = (
            (model["max_soc"] - model["min_soc"]) * model["capacity"] * share,
            model["power"] * share,
        )
        (asked, ac), load = self._plant.flows(windows.data, pv, battery), windows.data[0]
        asked = np.clip(asked, -power, power)
        stored = asked * np.where(asked > 0, model["charge_efficiency"], 1 / model["discharge_efficiency"])
        stored -= model.get("resistive_loss", 0) / max(share, 1e-9) * stored**2 + model.get("leakage", 0)
        margin = getattr(self._plant.battery, "lower_slope", 0) * np.maximum(-asked, 0)
        series = np.tile([-stored * hours, margin, load - ac, load], 2)
        views, found = np.lib.stride_tricks.sliding_window_view(series, windows.length, axis=1), []
        for starts in np.array_split(windows.starts, -(-len(windows.starts) * windows.length // _AT_ONCE)):
            drawn, kept, net, demand = views[:, starts]
            total = np.cumsum(drawn, axis=1)
            chance, mean = tail(total - np.minimum.accumulate(total - drawn, axis=1) + kept)
            empty, short, beyond = chance * np.exp(-usable / mean), tail(net), tail(net - power)
            if windows.target.metric == "lolp":
                found.append(np.minimum(short[0], empty + beyond[0]))
            else:
                unmet = mean_of_lesser(short, (empty, mean / hours)) + beyond[0] * beyond[1]
                found.append(unmet / np.maximum(demand.mean(axis=1), 1e-12))
        return np.concatenate(found)

    def _try(self, battery: int) -> None:
        """A larger battery needs no larger array."""
        target, arrays, size = self._windows.target, self._sizes["pv"], self._sizes["battery"][battery]
        low = max((pv for other, pv in self._least.items() if other > battery), default=0)
        high = min((pv for other, pv in self._least.items() if other < battery), default=len(arrays))

        def is_robust(pv: float) -> bool:
            return bool(np.mean(self.losses(pv, size) <= target.most) >= target.confidence - 1e-9)

        self._least[battery] = bisect_left(arrays.tolist(), True, low, high, key=is_robust)

    def cheapest(
        self, cost: Callable[[str, float], float], report: Callable[[], None]
    ) -> dict[str, float] | None:
        """Batteries are tried ever closer around the best so far."""
        arrays, batteries = self._sizes["pv"], self._sizes["battery"]
        low, high = 0, len(batteries) - 1
        while wanted := set(np.linspace(low, high, _LINES + 1).round().astype(int).tolist()) - {*self._least}:
            for battery in sorted(wanted, reverse=True):
                self._try(battery)
            report()
            costs = {
                battery: cost("battery", batteries[battery]) + cost("pv", arrays[pv])
                for battery, pv in self._least.items()
                if pv < len(arrays)
            }
            if not costs:
                return None
            best = min(costs, key=costs.__getitem__)
            low = max((other for other in self._least if other < best), default=best)
            high = min((other for other in self._least if other > best), default=best)
        return {"pv": float(arrays[self._least[best]]), "battery": float(batteries[best])}

    def table(self) -> pd.DataFrame:
        arrays, batteries = self._sizes["pv"], self._sizes["battery"]
        rows = [
            ("bound on pv", arrays[pv], batteries[n])
            for n, pv in sorted(self._least.items())
            if pv < len(arrays)
        ]
        return pd.DataFrame(rows, columns=["curve", "pv_kw", "battery_kwh"])
