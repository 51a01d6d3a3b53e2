"""Turns chunks of rows into Arrow tables, and those into pandas."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from cosim.master.plan import Column, Plan
from cosim.master.recorder import Chunk

_TYPES = {"real": pa.float64(), "integer": pa.int64(), "boolean": pa.bool_(), "string": pa.string()}


def heading(column: Column) -> str:
    return f"{column.name} [{column.unit}]" if column.unit else column.name


class Tabulator:
    """`shown` names the columns wanted; others may be recorded only for a summary."""

    def __init__(self, plan: Plan, shown: Sequence[str]) -> None:
        self._plan = plan
        numbers = {column.name: number for number, column in enumerate(plan.columns)}
        self._columns = [(numbers[name], plan.columns[numbers[name]]) for name in shown]
        self.units = {column.name: column.unit for _, column in self._columns}
        self.timezone = str(plan.clock.timezone or "UTC") if plan.clock.origin else None
        time = pa.timestamp("us", self.timezone) if self.timezone else pa.float64()
        fields = [(heading(column), _TYPES[column.kind]) for _, column in self._columns]
        self.schema = pa.schema([("time", time), *fields])

    def trimmed(self, chunk: Chunk) -> Chunk:
        """All that `table` needs of a chunk, without the last columns, which only a summary reads."""
        needed = 1 + max((number for number, _ in self._columns), default=-1)
        if needed == len(chunk.signals):
            return chunk
        return Chunk(chunk.ticks.copy(), chunk.signals[:needed].copy(), chunk.texts)

    def table(self, chunk: Chunk) -> pa.Table:
        """An instant is on its own row, and a mean on the row where its step starts."""
        plan = self._plan
        time = (plan.first + chunk.ticks[:-1]) / plan.ticks_per_second
        if plan.clock.origin:
            time = pd.Timestamp(plan.clock.origin).as_unit("us").asm8.astype(np.int64) + np.rint(
                time * 1e6
            ).astype(int)
        arrays = [pa.array(time, self.schema.field(0).type)]
        for number, column in self._columns:
            values = chunk.on_rows(number, is_mean=column.is_mean)
            missing = np.isnan(values)
            if column.kind in ("integer", "string"):
                values = np.clip(np.nan_to_num(values), -(2.0**63), 2.0**63 - 1024).astype(np.int64)
            array = pa.array(
                values != 0 if column.kind == "boolean" else values, mask=missing if missing.any() else None
            )
            arrays.append(
                pa.array(chunk.texts, pa.string()).take(array) if column.kind == "string" else array
            )
        return pa.Table.from_arrays(arrays, schema=self.schema)


def to_frame(table: pa.Table) -> pd.DataFrame:
    """Indexed by time, with columns named block.port."""
    frame = table.to_pandas().set_index("time")
    return frame.rename(columns=lambda name: re.sub(r" \[[^][]*\]$", "", name))
