"""Blocks that play time series."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca

from fmus.block import Block
from fmus.declaration import Expression, Field, Output, Series, Staircase, Values


@dataclass(frozen=True)
class Channel:
    """One output port, with a staircase for each of its elements."""

    unit: str | None
    doc: str
    staircases: tuple[Staircase, ...]
    recorded: bool = True


class _Player(Block):
    def step(self, dt: Expression) -> Values:
        means: dict[str, list[Expression]] = {}
        for series in self.fields(Series):
            mean = getattr(self, series.name).mean(self.time, self.time + dt)
            means.setdefault(series.name.rpartition("_data")[0], []).append(mean)
        return {port: ca.vertcat(*elements) for port, elements in means.items()}


def series_block(doc: str, channels: Mapping[str, Channel]) -> Block:
    """A block whose outputs are each channel's mean over the step, which conserves energy at any step."""
    fields: dict[str, Field] = {}
    data: dict[str, Staircase] = {}
    for port, channel in channels.items():
        fields[port] = Output(
            channel.unit, channel.doc, mean=True, size=len(channel.staircases), recorded=channel.recorded
        )
        data |= {f"{port}_data{i + 1}": staircase for i, staircase in enumerate(channel.staircases)}
    fields |= {name: Series() for name in data}
    return type("TimeSeries", (_Player,), {"__doc__": doc, **fields})(**data)
