"""A measured series, set against a signal of a run."""

from dataclasses import dataclass

import numpy as np

from cosim.clock import Clock, time_unit
from cosim.diagram.graph import Port
from cosim.scenario.context import Context
from cosim.scenario.series import recording, scaled
from cosim.scenario.table import Table
from cosim.series.instants import row_times
from fmus.declaration import Array


def series_table(table: Table, key: str) -> Table:
    """The keys of the series under `key`, where the name of a file may stand for a table with only that."""
    if isinstance(table.get(key), Table):
        return table.table(key)
    origin = table.origin_of(key)
    return Table({}, origin).with_entry("file", table.get(key), origin)


@dataclass(frozen=True)
class MeasuredSignal:
    """The measured values that lie within the run, without the gaps. Times are in the run's seconds."""

    times: Array
    ends: Array | None  # of the intervals that begin at `times`, if the values are means
    values: Array
    unit: str | None
    coverage: float  # their share of all the file's values

    def modelled(self, times: Array, rows: Array) -> Array:
        """What a run with these rows gives for each value. A mean is on the row where its step ends."""
        if self.ends is None:
            return np.interp(self.times, times, rows)
        integral = np.append(0, np.cumsum(rows[1:] * np.diff(times)))
        areas = np.interp(self.ends, times, integral) - np.interp(self.times, times, integral)
        return areas / (self.ends - self.times)

    def time_axis(self) -> tuple[Array, str]:
        """The times for a plot, and their unit."""
        unit, size = time_unit(np.ptp(self.times))
        return self.times / size, unit


def measured_signal(
    table: Table, port: Port, is_mean: bool, clock: Clock, context: Context
) -> MeasuredSignal:
    """Reads the series that a table names, in the unit of a port. `context` has the run's time zone."""
    data = recording(table, context, jumps=not is_mean)
    if data.is_calendar and not clock.origin:
        raise table.error("file", "it has dates and the scenario has none; give simulation.start as a date")
    with table.blaming("unit"):
        data = data.with_unit(table.text("unit", data.unit))
        if port.unit:
            if not data.unit and port.unit != "1":
                problem = f"the heading of {data.name} states no unit"
                raise table.error("unit", f'{problem}; add unit = "{port.unit}" or the like')
            data = data.in_unit(port.unit)
    values = scaled(data.values, table, data.unit)
    edges = data.edges_in(clock)
    starts, ends = edges[:-1], edges[1:]
    if not is_mean:
        starts = ends = row_times(data, clock)
    slack = 1e-6 * float(clock.step)
    inside = (starts >= float(clock.start) - slack) & (ends <= float(clock.stop) + slack) & ~np.isnan(values)
    if not inside.any():
        problem = f"{data.name} has no value from {clock.show(clock.start)} to {clock.show(clock.stop)}"
        covered = f"it covers {data.show(0, clock.timezone)} to {data.show(-1, clock.timezone)}"
        advice = "set simulation.start and simulation.stop to overlap it"
        raise table.error("file", f"{problem}, as {covered}; {advice}")
    return MeasuredSignal(
        times=starts[inside],
        ends=ends[inside] if is_mean else None,
        values=values[inside],
        unit=data.unit,
        coverage=inside.sum() / np.isfinite(values).sum(),
    )
