"""Kazhamiaka's robust sizing (2019, section 4.2): the cheapest size above both Chebyshev curves.

The thesis walks a grid of sizes for each window. Here a line holds one part's size, and finds by bisection
how much of the other each window needs. Lines are added where they decide the result.
"""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.energy.sizing.chebyshev import bound
from cosim.energy.sizing.request import SystemSize
from cosim.energy.sizing.windows import Windows, system_with
from fmus.declaration import Array

PartCost = Callable[[str, float], float]  # of a size of the "pv" or of the "battery"
CURVE_COLUMNS = ["curve", "pv_kw", "battery_kwh"]
_OTHER = {"pv": "battery", "battery": "pv"}
_FIRST_LINES = 6  # for each part
_LINE_GAP = 0.06  # the widest that is left beside the best size, as a share of that size


class _SizingLine(NamedTuple):
    part: str  # of which each window's need is sought
    held: float  # the size of the other part


class Curves:
    """The windows' sizing curves, as far as they are needed. `sizes` has those on offer for each part."""

    def __init__(self, windows: Windows, sizes: Mapping[str, Array], pool: Executor) -> None:
        self._windows = windows
        self._sizes = sizes
        self._pool = pool
        # What each window needs of a part, by the size at which the other is held.
        self._needs: dict[str, dict[float, Array]] = {part: {} for part in _OTHER}

    def cheapest(self, cost: PartCost, report: Callable[[], None]) -> SystemSize | None:
        """The cheapest robust size, or None if there is none. `report` is called after each round."""
        arrays = self._sizes["pv"]
        batteries = self._sizes["battery"]
        costs = np.add.outer(
            [cost("pv", size) for size in arrays], [cost("battery", size) for size in batteries]
        )
        wanted = {line for part in _OTHER for line in self._first_lines(part)}
        best = None
        while wanted:
            self._add_lines(list(wanted))
            report()
            has_enough_pv = arrays[:, None] >= self._interpolated_bound("pv")
            has_enough_battery = batteries >= self._interpolated_bound("battery")[:, None]
            is_robust = has_enough_pv & has_enough_battery
            if not is_robust.any():
                return None
            row, column = np.unravel_index(np.where(is_robust, costs, np.inf).argmin(), costs.shape)
            best = SystemSize(float(arrays[row]), float(batteries[column]))
            wanted = {line for part, other in _OTHER.items() for line in self._finer(part, best.of(other))}
        return best

    def table(self) -> pd.DataFrame:
        """The points of the two Chebyshev curves, and of each window's sizing curve."""
        rows = []
        for part, lines in self._needs.items():
            for held, least in zip(*self._chebyshev_curve(part), strict=True):
                rows.append((f"bound on {part}", *system_with(part, least, held)))
                for number, need in enumerate(lines[held], 1):
                    rows.append((f"window {number}", *system_with(part, need, held)))
        table = pd.DataFrame(rows, columns=CURVE_COLUMNS).replace(np.inf, np.nan).dropna()
        table = table.sort_values(["battery_kwh", "pv_kw"], ascending=[True, False])
        # The padding puts "window 2" before "window 10".
        return table.sort_values(
            "curve", key=lambda names: names.str.zfill(12), kind="stable", ignore_index=True
        )

    def _add_lines(self, lines: list[_SizingLine]) -> None:
        def needs_on(line: _SizingLine) -> Array:
            return self._windows.needs(line.part, self._sizes[line.part][-1], line.held)

        for line, needs in zip(lines, self._pool.map(needs_on, lines), strict=True):
            self._needs[line.part][line.held] = needs

    def _chebyshev_curve(self, part: str) -> tuple[Array, Array]:
        """The sizes at which the other part has been held, and the bound on this part at each."""
        held = sorted(self._needs[part])
        bounds = [bound(self._needs[part][size], self._windows.target.confidence) for size in held]
        return np.array(held), np.array(bounds)

    def _interpolated_bound(self, part: str) -> Array:
        """The bound on this part at every size of the other that is on offer."""
        held, bounds = self._chebyshev_curve(part)
        return np.interp(self._sizes[_OTHER[part]], held, np.minimum(bounds, 1e100))

    def _first_lines(self, part: str) -> Iterable[_SizingLine]:
        sizes = self._sizes[_OTHER[part]]
        for share in np.linspace(0, 1, _FIRST_LINES):
            yield _SizingLine(part, float(sizes[round(share * (len(sizes) - 1))]))

    def _finer(self, part: str, best: float) -> Iterable[_SizingLine]:
        """Lines that halve the gaps beside the other part's `best` size, where those are still wide."""
        sizes = self._sizes[_OTHER[part]]
        reach = _LINE_GAP * best
        for low, high in pairwise(sorted(self._needs[part])):
            inside = sizes[(sizes > low) & (sizes < high)]
            if not (low - reach <= best <= high + reach and len(inside)):
                continue
            # Where the next line down has windows that no size satisfies, cheaper sizes may lie just below.
            is_edge = high == best and np.isinf(self._needs[part][low]).any()
            if high - low > (reach / 6 if is_edge else reach):
                yield _SizingLine(part, float(inside[len(inside) // 2]))
