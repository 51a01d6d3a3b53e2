"""Random stretches of a home's data, and what a system off the grid loses and needs in each."""

import numpy as np

from cosim.energy.sizing.plant import OffGrid
from cosim.energy.sizing.request import ReliabilityTarget, SystemSize
from fmus.declaration import Array

# Interpolation takes over from bisection once the bracket is within such a share of the size.
_BRACKET = 0.08  # where the loss still falls
_FLAT_BRACKET = 0.01  # where it has reached zero


def system_with(part: str, size: float, other: float) -> SystemSize:
    """The system that has this size of the "pv" or the "battery", beside so much of the other part."""
    return SystemSize(size, other) if part == "pv" else SystemSize(other, size)


class Windows:
    """`count` stretches of `data` from random starts. Its end is joined to its start.

    `data` has two rows in kW: the load, and the PV for each kW of the array."""

    def __init__(
        self, plant: OffGrid, data: Array, target: ReliabilityTarget, count: int, random: np.random.Generator
    ) -> None:
        self._plant = plant
        self.data = np.ascontiguousarray(data)
        self.target = target
        self.length = round(target.window_seconds / plant.dt)  # in steps
        self.starts = np.sort(random.integers(data.shape[1], size=count))
        load_so_far = np.append(0, np.cumsum(np.tile(np.maximum(data[0], 0), 2)))
        self._load = np.maximum(load_so_far[self.starts + self.length] - load_so_far[self.starts], 1e-9)

    def losses(self, system: SystemSize, which: np.ndarray | slice = slice(None)) -> Array:
        """The target's metric in each of these windows."""
        steps, power = self._plant.losses(self.data, self.starts[which], self.length, *system)
        return steps / self.length if self.target.metric == "lolp" else power / self._load[which]

    def needs(self, part: str, most: float, other: float) -> Array:
        """The least of `part` with which each window meets the target, beside so much of the other part.

        It is infinite for a window that needs more than `most`."""
        target = self.target.most
        needs = np.full(len(self.starts), np.inf)

        def losses(size: float, which: np.ndarray) -> Array:
            return self.losses(system_with(part, size, other), which)

        def bisect(which: np.ndarray, low: float, high: float, at_low: Array, at_high: Array) -> None:
            """Finds the needs of windows whose losses miss the target at `low`, and meet it at `high`."""
            bracket = np.where(at_high > 0, _BRACKET, _FLAT_BRACKET) * high
            is_settled = high - low <= np.maximum(bracket, 1e-4 * most)
            interpolated = low + (high - low) * (at_low - target) / (at_low - at_high)
            needs[which[is_settled]] = interpolated[is_settled]
            if is_settled.all():
                return
            which, at_low, at_high = (each[~is_settled] for each in (which, at_low, at_high))
            middle = (low + high) / 2
            at_middle = losses(middle, which)
            met = at_middle <= target
            bisect(which[met], low, middle, at_low[met], at_middle[met])
            bisect(which[~met], middle, high, at_middle[~met], at_high[~met])

        every = np.arange(len(needs))
        with_most = losses(most, every)
        reachable = every[with_most <= target]
        with_none = losses(0, reachable)
        needs[reachable[with_none <= target]] = 0
        needs_some = with_none > target
        bisect(reachable[needs_some], 0, most, with_none[needs_some], with_most[reachable[needs_some]])
        return needs

    def data_of(self, window: int) -> Array:
        """The load and PV of one window."""
        return self.data.take(self.starts[window] + np.arange(self.length), axis=1, mode="wrap")
