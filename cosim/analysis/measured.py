"""A measured series, set against a signal of a run."""

from dataclasses import dataclass

import numpy as np

from cosim.clock import Clock
from cosim.diagram.graph import Port
from cosim.scenario.context import Context
from cosim.scenario.series import SERIES_KEYS, recording, scaled
from cosim.scenario.table import Table
from cosim.series.instants import row_times
from fmus.declaration import Array

MEASURED_KEYS = tuple(key for key in SERIES_KEYS if key != "gaps")


def series_table(table: Table, key: str) -> Table:
    """A file's name stands for a table with only that."""
    if not isinstance(table.get(key), Table):
        return Table({}, table.origin_of(key)).with_entry("file", table.get(key), table.origin_of(key))
    return table.table(key)


@dataclass(frozen=True)
class MeasuredSignal:
    """The values that lie within the run, without the gaps. Those of a mean hold from `times` to `ends`."""

    times: Array
    ends: Array | None
    values: Array
    unit: str | None
    coverage: float  # their share of all the file's values

    def modelled(self, times: Array, rows: Array) -> Array:
        """What a run with these rows gives for each value. A mean is on the row where its step ends."""
        if self.ends is None:
            return np.interp(self.times, times, rows)
        areas = np.append(0, np.cumsum(rows[1:] * np.diff(times)))
        return (np.interp(self.ends, times, areas) - np.interp(self.times, times, areas)) / (
            self.ends - self.times
        )


def measured_signal(
    table: Table, port: Port, is_mean: bool, clock: Clock, context: Context
) -> MeasuredSignal:
    """To be set against this port. `context` has the run's time zone."""
    data, unit = recording(table, context, jumps=not is_mean), port.unit
    if data.is_calendar and not clock.origin:
        raise table.error("file", "it has dates and the scenario has none; give simulation.start as a date")
    with table.blaming("unit"):
        data = data.with_unit(table.text("unit", data.unit))
        if unit and not data.unit and unit != "1":
            problem = f"the heading of {data.name} states no unit"
            raise table.error("unit", f'{problem}; add unit = "{unit}" or the like')
        data = data.in_unit(unit) if unit else data
    values, edges = scaled(data.values, table, data.unit), data.edges_in(clock)
    first, last = edges[:-1], edges[1:]
    if not is_mean:
        first = last = row_times(data, clock)
    slack = 1e-6 * float(clock.step)
    inside = (first >= float(clock.start) - slack) & (last <= float(clock.stop) + slack) & ~np.isnan(values)
    if not inside.any():
        problem = f"{data.name} has no value from {clock.show(clock.start)} to {clock.show(clock.stop)}"
        covered = f"it covers {data.show(0, clock.timezone)} to {data.show(-1, clock.timezone)}"
        raise table.error(
            "file", f"{problem}, as {covered}; set simulation.start and simulation.stop to overlap it"
        )
    return MeasuredSignal(
        first[inside],
        last[inside] if is_mean else None,
        values[inside],
        data.unit,
        inside.sum() / np.isfinite(values).sum(),
    )
