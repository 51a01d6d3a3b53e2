"""The intervals over which a meter averages demand, in a whole run."""

from functools import cached_property
from typing import Any

import numpy as np

from fmus.declaration import Array
from fmus.energy.demand import SLACK


class DemandIntervals:
    """The intervals of `seconds` each, one of which starts at `origin`, over the steps between `edges`.

    A step that is at least as long is an interval by itself."""

    def __init__(self, edges: Array, seconds: float, origin: float) -> None:
        seconds, origin = round(seconds, 6), round(origin, 6)
        steps = np.arange(len(edges) - 1)
        step = edges[1] - edges[0]
        if step >= seconds:
            starts = steps.astype(float)
            ends = starts + np.minimum(np.diff(edges) / max(seconds, 1e-9), 1)
        else:
            position = (edges - origin) / seconds
            position = np.where(np.abs(position - np.round(position)) < SLACK, np.round(position), position)
            position -= np.floor(position[0])
            starts, ends = position[:-1], position[1:]
        self._first = np.floor(starts).astype(int)  # of the one or two intervals that each step lies in
        self._last = np.maximum(np.ceil(ends).astype(int) - 1, self._first)
        overrun = np.maximum(ends - self._first - 1, 0)
        self._shares = np.append(ends - starts - overrun, overrun)
        self._places = np.append(self._first, self._last), np.append(steps, steps)

        self.count = self._last[-1] + 1
        # The step in which each ends, and whose month and windows it counts in.
        self.last_steps = np.searchsorted(self._first, np.arange(self.count), "right") - 1
        longer, shorter = max(step, seconds), min(step, seconds)
        self.nest_with_steps = not seconds or (longer % shorter == 0 and (edges[0] - origin) % shorter == 0)

    @cached_property
    def means(self) -> Any:
        """The sparse matrix that gives each interval's mean from a value for each step."""
        from scipy import sparse  # which a check does without

        return sparse.csr_array((self._shares, self._places))

    def ceilings(self, bought: Array, peaks: Array) -> Array:
        """Returns the kW that each step may import, so that no interval passes its entry in `peaks`.

        The steps of an interval get what they have `bought`, and equal parts of the room that is left."""
        room = peaks - self.means @ bought
        return bought + np.minimum(room[self._first], room[self._last])
