"""Blocks that play time series."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from fmus import symbolic as ca
from fmus.block import Block
from fmus.declaration import Array, Expression, Field, Output, Series, Setting, Staircase, Values


@dataclass(frozen=True)
class Channel:
    """One output port, with a staircase for each of its elements.

    One that is `sampled` gives its value at the step's start, as a time of arrival must, and not its mean."""

    unit: str | None
    doc: str
    staircases: tuple[Staircase, ...]
    recorded: bool = True
    sampled: bool = False


def at_start(series: Any, time: Expression, dt: Expression) -> Expression:
    """Read a little later, as a host's time may fall just short of an edge."""
    return series.mean(time + 1e-6 * dt, time + 2e-6 * dt)


class _Player(Block):
    _sampled: ClassVar[tuple[str, ...]] = ()

    def step(self, dt: Expression) -> Values:
        means: dict[str, list[Expression]] = {}
        for series in self.fields(Series):
            port, data = series.name.rpartition("_data")[0], getattr(self, series.name)
            value = (
                at_start(data, self.time, dt)
                if port in self._sampled
                else data.mean(self.time, self.time + dt)
            )
            means.setdefault(port, []).append(value)
        return {port: ca.vertcat(*elements) for port, elements in means.items()}


@lru_cache(maxsize=64)
def _player(
    doc: str, ports: tuple[tuple[str, str | None, str, int, bool], ...], sampled: tuple[str, ...]
) -> type[Block]:
    fields: dict[str, Field] = {
        port: Output(unit, about, mean=True, size=size, recorded=recorded)
        for port, unit, about, size, recorded in ports
    }
    fields |= {f"{port}_data{i + 1}": Series() for port, _, _, size, _ in ports for i in range(size)}
    facts = {"__doc__": doc, "_sampled": sampled, "class_definition": (ports, sampled)}
    return type("TimeSeries", (_Player,), facts | fields)


def series_block(doc: str, channels: Mapping[str, Channel]) -> Block:
    """A block whose outputs are each channel's mean over the step, which conserves energy at any step."""
    ports = tuple((port, c.unit, c.doc, len(c.staircases), c.recorded) for port, c in channels.items())
    data = {
        f"{port}_data{i + 1}": staircase
        for port, channel in channels.items()
        for i, staircase in enumerate(channel.staircases)
    }
    return _player(doc, ports, tuple(port for port, c in channels.items() if c.sampled))(**data)


class Polyline(Block):
    """A time series in continuous time: a straight line on each piece, and a time event between two."""

    unit = Setting(None, "of its values", kind=str)
    levels = Series("the value at the start of each piece")
    slopes = Series("per second, on the same pieces")
    value = Output(lambda block: block.unit, "at this instant")
    slope = Output(None, "the change of value per second", recorded=False)

    def observe(self) -> Values:
        since, level = self.levels.piece()
        _, slope = self.slopes.piece()
        return {"value": level + slope * (self.time - since), "slope": slope}

    def means(self, edges: Array) -> Staircase:
        """Its means between these times and those of its own pieces, which are exact as it is straight."""
        own = self.levels.edges
        edges = np.union1d(own, edges[(edges > own[0]) & (edges < own[-1])])
        pieces = np.searchsorted(own, edges[:-1], "right") - 1
        middles = (edges[:-1] + edges[1:]) / 2
        return Staircase(
            edges, self.levels.values[pieces] + self.slopes.values[pieces] * (middles - own[pieces])
        )


def polyline_through(times: Array, values: Array, unit: str | None) -> Polyline:
    """Straight lines between points in order of time. Where a time is repeated, it jumps."""
    lengths = np.diff(times)
    kept = np.flatnonzero(lengths > 0)
    edges, slopes = np.append(times[kept], times[-1]), np.diff(values)[kept] / lengths[kept]
    return Polyline(unit=unit, levels=Staircase(edges, values[kept]), slopes=Staircase(edges, slopes))


def flat_polyline(steps: Staircase, unit: str | None) -> Polyline:
    """A staircase in continuous time."""
    return Polyline(unit=unit, levels=steps, slopes=Staircase(steps.edges, np.zeros(len(steps.values))))
