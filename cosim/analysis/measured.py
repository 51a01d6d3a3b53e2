"""A measured series, set against a signal of a run."""

from dataclasses import dataclass

import numpy as np

from cosim.clock import Clock
from cosim.master.plan import Column
from cosim.scenario.context import Context
from cosim.scenario.series import SERIES_KEYS, recording
from cosim.scenario.table import Table
from fmus.declaration import Array
from fmus.units import quantity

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

    def modelled(self, times: Array, rows: Array) -> Array:
        """What a run with these rows gives for each value. A mean is on the row where its step ends."""
        if self.ends is None:
            return np.interp(self.times, times, rows)
        areas = np.append(0, np.cumsum(rows[1:] * np.diff(times)))
        return (np.interp(self.ends, times, areas) - np.interp(self.times, times, areas)) / (
            self.ends - self.times
        )


def measured_signal(table: Table, column: Column, clock: Clock, context: Context) -> MeasuredSignal:
    """`context` has the run's time zone."""
    data = recording(table, context)
    if data.is_calendar and not clock.origin:
        raise table.error("file", "it has dates and the scenario has none; give simulation.start as a date")
    with table.blaming("unit"):
        data = data.with_unit(table.text("unit", data.unit))
        if column.unit and not data.unit and column.unit != "1":
            problem = f"the heading of {data.name} states no unit"
            raise table.error("unit", f'{problem}; add unit = "{column.unit}" or the like')
        data = data.in_unit(column.unit) if column.unit else data
    with table.blaming("offset"):
        values = data.values * table.number("scale", "1", 1.0) + quantity(table.get("offset", 0), data.unit)
    edges = data.edges - (clock.origin.timestamp() if data.is_calendar and clock.origin else 0)
    first, last = edges[:-1], edges[1:]
    if not column.is_mean:  # an instant is compared at each row's own time
        first = last = (
            first + np.diff(edges) * {"start": 0, "middle": 0.5, "end": 1}[data.source.times.label.side]
        )
    slack = 1e-6 * float(clock.step)
    inside = (first >= float(clock.start) - slack) & (last <= float(clock.stop) + slack) & ~np.isnan(values)
    if not inside.any():
        problem = f"{data.name} has no value from {clock.show(clock.start)} to {clock.show(clock.stop)}"
        covered = f"it covers {data.show(0, clock.timezone)} to {data.show(-1, clock.timezone)}"
        raise table.error(
            "file", f"{problem}, as {covered}; set simulation.start and simulation.stop to overlap it"
        )
    return MeasuredSignal(
        first[inside], last[inside] if column.is_mean else None, values[inside], column.unit or data.unit
    )
