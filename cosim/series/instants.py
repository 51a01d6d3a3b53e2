"""A recording whose rows are values at instants, such as a logged voltage, and not means over intervals."""

import numpy as np

from cosim.clock import Clock
from cosim.series.gaps import filled
from cosim.series.recording import Recording
from cosim.series.values import is_amount
from fmus.declaration import Array


def holds_instants(data: Recording) -> bool:
    """Returns whether a recording's rows are values at instants.

    Powers, energies and prices are means. So is whatever a file gives intervals for, or logs on change.
    """
    source = data.source
    if data.is_energy or source.lengths is not None or source.on_change:
        return False
    return not is_amount(data.heading, data.unit)


def row_times(data: Recording, clock: Clock) -> Array:
    """Returns the time that each value's row states, in seconds of the run's time."""
    edges = data.edges_in(clock)
    share = {"start": 0, "middle": 0.5, "end": 1}[data.source.times.label.side]
    return edges[1:] if share == 1 else edges[:-1] + share * np.diff(edges)


def points_of(data: Recording, clock: Clock, gaps: str | None) -> tuple[Array, Array]:
    """Returns the times and values from just before the run to just after it.

    A jump has two points at one time. The first and the last value hold to the ends of the run.
    """
    times = row_times(data, clock)
    values = filled(data.edges, data.values, gaps or "hold")
    if data.jumps:
        arrivals = dict(data.jumps)
        places = np.flatnonzero(np.isin(data.rows, list(arrivals)))
        times = np.insert(times, places, times[places])
        values = np.insert(values, places, [arrivals[row] for row in data.rows[places]])
    times, values = times[np.isfinite(values)], values[np.isfinite(values)]
    start, stop = float(clock.start), float(clock.stop)
    first = max(0, int(np.searchsorted(times, start, "right")) - 1)
    last = int(np.searchsorted(times, stop, "right")) + 1
    times, values = times[first:last], values[first:last]
    beyond = max(times[-1], stop) + 1e-6 * data.interval  # so that a jump at the very end shows
    return np.r_[min(times[0], start), times, beyond], np.r_[values[0], values, values[-1]]
