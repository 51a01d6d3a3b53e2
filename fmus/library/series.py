"""Blocks that play time series."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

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


@lru_cache(maxsize=64)
def _player(doc: str, ports: tuple[tuple[str, str | None, str, int, bool], ...]) -> type[Block]:
    fields: dict[str, Field] = {
        port: Output(unit, about, mean=True, size=size, recorded=recorded)
        for port, unit, about, size, recorded in ports
    }
    fields |= {f"{port}_data{i + 1}": Series() for port, _, _, size, _ in ports for i in range(size)}
    return type("TimeSeries", (_Player,), {"__doc__": doc, **fields})


def series_block(doc: str, channels: Mapping[str, Channel]) -> Block:
    """A block whose outputs are each channel's mean over the step, which conserves energy at any step."""
    ports = tuple((port, c.unit, c.doc, len(c.staircases), c.recorded) for port, c in channels.items())
    data = {
        f"{port}_data{i + 1}": staircase
        for port, channel in channels.items()
        for i, staircase in enumerate(channel.staircases)
    }
    return _player(doc, ports)(**data)
