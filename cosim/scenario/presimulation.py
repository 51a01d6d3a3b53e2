"""Runs part of a diagram ahead of the run proper, for what forecasts and planners need to know of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from cosim.clock import Clock
from cosim.diagram.graph import Diagram, Port
from cosim.diagram.schedule import make_schedule, require_rollback
from cosim.master.engine import Options
from cosim.master.planner import make_plan
from cosim.master.recorder import Chunk
from cosim.master.side_run import joined, side_run
from cosim.series.recording import Recording
from fmus.arithmetic import DAY
from fmus.declaration import Array, Staircase


@dataclass(frozen=True)
class Signals:
    """What a block that takes these steps would read of each signal."""

    edges: Array
    values: dict[str, Array]

    def staircase(self, name: str, until: float = -math.inf) -> Staircase:
        """A signal that is absent is zero. Beyond the data, its last day repeats up to `until`."""
        edges, values = self.edges, self.values.get(name, np.zeros(len(self.edges) - 1))
        day = len(values) - int(np.searchsorted(edges[:-1], edges[-1] - DAY, "left").clip(0, len(values) - 1))
        lengths = np.diff(edges[-day - 1 :])
        repeats = math.ceil((max(until, edges[-1]) - edges[-1]) / lengths.sum())
        later = edges[-1] + np.cumsum(np.tile(lengths, repeats))
        return Staircase(np.append(edges, later), np.append(values, np.tile(values[-day:], repeats)))

    def to_play(self, name: str, until: float) -> Staircase:
        """The `staircase` with equal neighbours joined, as a block's mean over a time visits each piece."""
        whole = self.staircase(name, until)
        starts = np.flatnonzero(np.append(True, whole.values[1:] != whole.values[:-1]))
        return Staircase(np.append(whole.edges[starts], whole.edges[-1]), whole.values[starts])


def means_over(signal: Staircase, edges: Array) -> Array:
    """NaN where there is no data. Each depends, even in its rounding, only on data up to its own end."""
    area = np.append(0, np.cumsum(signal.values * np.diff(signal.edges)))
    inside = np.clip(edges, signal.edges[0], signal.edges[-1])
    with np.errstate(invalid="ignore"):
        return np.diff(np.interp(inside, signal.edges, area)) / np.diff(inside)


def widened(
    clock: Clock, step: Fraction, data: Sequence[Recording], before: float, after: float | None
) -> Clock:
    start, stop = float(clock.start), float(clock.stop)
    earliest, latest = start - before, stop + (after or 0)
    for series in data:
        edges = series.edges_in(clock)
        missing = np.isnan(series.values)
        ends, beginnings = np.append(edges[0], edges[1:][missing]), np.append(edges[-1], edges[:-1][missing])
        earliest = max(earliest, ends[ends <= start].max(initial=-math.inf))
        latest = min(latest, beginnings[beginnings >= stop].min(initial=math.inf))
    first = clock.start - step * math.floor((start - earliest) / step + 1e-9)
    last = max(clock.stop, clock.start + step * math.floor((latest - start) / step + 1e-9))
    return replace(clock, start=first, stop=clock.start if after is None else last, step=step)


def simulated(diagram: Diagram, clock: Clock, ports: Mapping[str, Port], workspace: Path) -> Signals:
    if not ports:
        return Signals(
            np.minimum(
                float(clock.start) + float(clock.step) * np.arange(clock.steps + 1), float(clock.stop)
            ),
            {},
        )
    schedule = make_schedule(diagram)
    require_rollback(schedule)
    plan = make_plan(diagram, schedule, clock, ports)
    chunks: list[Chunk] = []
    side_run(plan, Options(), workspace, [chunks.append], purpose="while looking ahead")
    whole = joined(chunks)
    values = [
        row[:-1] if schedule.is_read_at_start(port) else row[1:]
        for port, row in zip(ports.values(), whole.signals, strict=True)
    ]
    return Signals((plan.first + whole.ticks) / plan.ticks_per_second, dict(zip(ports, values, strict=True)))
