"""Kazhamiaka's robust sizing (2019, section 4.2): windows of the data, their sizing curves, and the cheapest
size above both Chebyshev curves.

The thesis walks a grid of sizes for each window. Here a line holds one part's size, and finds by bisection
how much of the other each window needs. Lines are added where they decide the result.
"""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from itertools import pairwise

import numpy as np
import pandas as pd

from cosim.energy.sizing.chebyshev import bound
from cosim.energy.sizing.plant import OffGrid
from cosim.energy.sizing.request import ReliabilityTarget
from fmus.declaration import Array

OTHER = {"pv": "battery", "battery": "pv"}
# Interpolation takes over within such shares of a size: where the loss still falls, and where it has reached
# zero.
_BRACKET, _FLAT_BRACKET = 0.08, 0.01
_FIRST_LINES, _LINE_GAP = 6, 0.06


class Windows:
    """Stretches of `data` (load and PV) from random starts, where its end is joined to its start."""

    def __init__(
        self, plant: OffGrid, data: Array, target: ReliabilityTarget, count: int, random: np.random.Generator
    ) -> None:
        self._plant, self.data, self.target = plant, np.ascontiguousarray(data), target
        self.length, self.starts = (
            round(target.seconds / plant.dt),
            np.sort(random.integers(data.shape[1], size=count)),
        )
        so_far = np.append(0, np.cumsum(np.tile(np.maximum(data[0], 0), 2)))
        self._load = np.maximum(so_far[self.starts + self.length] - so_far[self.starts], 1e-9)

    def losses(self, pv: float, battery: float, which: np.ndarray | slice = slice(None)) -> Array:
        """The target's metric in each of these windows."""
        steps, power = self._plant.losses(self.data, self.starts[which], self.length, pv, battery)
        return steps / self.length if self.target.metric == "lolp" else power / self._load[which]

    def needs(self, part: str, most: float, held: float) -> Array:
        """The least of `part` with which each window meets the target, beside so much of the other."""
        target, needs = self.target.most, np.full(len(self.starts), np.inf)

        def losses(size: float, which: np.ndarray) -> Array:
            return self.losses(*((size, held) if part == "pv" else (held, size)), which)

        def narrow(which: np.ndarray, low: float, high: float, above: Array, below: Array) -> None:
            """These windows miss the target at `low`, and meet it at `high`."""
            settled = high - low <= np.maximum(
                np.where(below > 0, _BRACKET, _FLAT_BRACKET) * high, 1e-4 * most
            )
            needs[which[settled]] = (low + (high - low) * (above - target) / (above - below))[settled]
            if settled.all():
                return
            which, above, below, middle = which[~settled], above[~settled], below[~settled], (low + high) / 2
            met = (between := losses(middle, which)) <= target
            narrow(which[met], low, middle, above[met], between[met])
            narrow(which[~met], middle, high, between[~met], below[~met])

        every = np.arange(len(needs))
        with_most = losses(most, every)
        which = every[with_most <= target]
        with_none = losses(0, which)
        needs[which[with_none <= target]] = 0
        which, with_none = which[with_none > target], with_none[with_none > target]
        narrow(which, 0, most, with_none, with_most[which])
        return needs


class Curves:
    """`lines[part][held]` is what each window needs of `part`, with `held` of the other part."""

    def __init__(self, windows: Windows, sizes: Mapping[str, Array], pool: Executor) -> None:
        self._windows, self._sizes, self._pool = windows, sizes, pool
        self.lines: dict[str, dict[float, Array]] = {part: {} for part in OTHER}

    def chebyshev(self, part: str) -> tuple[Array, Array]:
        """Sizes of the other part, and the bound on this one at each."""
        held, confidence = sorted(self.lines[part]), self._windows.target.confidence
        return np.array(held), np.array([bound(self.lines[part][size], confidence) for size in held])

    def table(self) -> pd.DataFrame:
        """The points of the two Chebyshev curves, and of each window's sizing curve."""
        rows = []
        for part, lines in self.lines.items():
            for held, least in zip(*self.chebyshev(part), strict=True):
                sizes = {f"bound on {part}": least} | {
                    f"window {i}": need for i, need in enumerate(lines[held], 1)
                }
                rows += [
                    (name, *((size, held) if part == "pv" else (held, size))) for name, size in sizes.items()
                ]
        table = pd.DataFrame(rows, columns=["curve", "pv_kw", "battery_kwh"]).replace(np.inf, np.nan).dropna()
        table = table.sort_values(["battery_kwh", "pv_kw"], ascending=[True, False])
        return table.sort_values(
            "curve", key=lambda names: names.str.zfill(12), kind="stable", ignore_index=True
        )

    def cheapest(
        self, cost: Callable[[str, float], float], report: Callable[[], None]
    ) -> dict[str, float] | None:
        """None if no size is robust."""
        pv, battery = self._sizes["pv"], self._sizes["battery"]
        costs = np.add.outer([cost("pv", size) for size in pv], [cost("battery", size) for size in battery])
        wanted = {
            (part, self._on_offer(part, share)) for part in OTHER for share in np.linspace(0, 1, _FIRST_LINES)
        }
        best = None
        while wanted:
            found = self._pool.map(
                lambda line: self._windows.needs(line[0], self._sizes[line[0]][-1], line[1]), wanted
            )
            for (part, held), needs in zip(wanted, found, strict=True):
                self.lines[part][held] = needs
            report()
            is_robust = (pv[:, None] >= self._between("pv")) & (battery >= self._between("battery")[:, None])
            if not is_robust.any():
                return None
            row, column = np.unravel_index(np.where(is_robust, costs, np.inf).argmin(), costs.shape)
            best = {"pv": float(pv[row]), "battery": float(battery[column])}
            wanted = {(part, held) for part in OTHER for held in self._finer(part, best[OTHER[part]])}
        return best

    def _on_offer(self, part: str, share: float) -> float:
        sizes = self._sizes[OTHER[part]]
        return float(sizes[round(share * (len(sizes) - 1))])

    def _between(self, part: str) -> Array:
        held, bounds = self.chebyshev(part)
        return np.interp(self._sizes[OTHER[part]], held, np.minimum(bounds, 1e100))

    def _finer(self, part: str, best: float) -> list[float]:
        """The middles of the gaps between lines beside the best size, where those are still wide."""
        held, sizes, middles = np.array(sorted(self.lines[part])), self._sizes[OTHER[part]], []
        for low, high in pairwise(held):
            inside = sizes[(sizes > low) & (sizes < high)]
            if low - _LINE_GAP * best <= best <= high + _LINE_GAP * best and len(inside):
                is_edge = (
                    np.isinf(self.lines[part][low]).any() and high == best
                )  # cheaper sizes may lie just below
                middles += [float(inside[len(inside) // 2])] * bool(
                    high - low > _LINE_GAP * best / (1 + 5 * is_edge)
                )
        return middles
