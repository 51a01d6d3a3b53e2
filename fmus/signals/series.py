"""Blocks that play time series."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fmus import symbolic as ca
from fmus.block import Block
from fmus.declaration import Array, Expression, Field, Output, Series, Setting, Staircase, Values


@dataclass(frozen=True)
class Channel:
    """One output port, with a staircase for each of its elements.

    One that is `sampled` gives its value at the step's start, as a time of arrival must, and not its mean.
    """

    unit: str | None
    doc: str
    staircases: tuple[Staircase, ...]
    recorded: bool = True
    sampled: bool = False


def at_start(series: Any, time: Expression, dt: Expression) -> Expression:
    """Returns a series' value at the start of a step.

    It is read a little later, as a host's time may fall just short of an edge.
    """
    return series.mean(time + 1e-6 * dt, time + 2e-6 * dt)


class _PortShape(NamedTuple):
    """What a channel's port is like, without its data."""

    name: str
    unit: str | None
    doc: str
    size: int
    recorded: bool


class _Player(Block):
    # A subclass has the series PORT_data1, PORT_data2, ... for the elements of each output PORT.
    _sampled: ClassVar[tuple[str, ...]] = ()

    def step(self, dt: Expression) -> Values:
        means: dict[str, list[Expression]] = {}
        for series in self.fields(Series):
            port = series.name.rpartition("_data")[0]
            data = getattr(self, series.name)
            if port in self._sampled:
                value = at_start(data, self.time, dt)
            else:
                value = data.mean(self.time, self.time + dt)
            means.setdefault(port, []).append(value)
        return {port: ca.vertcat(*elements) for port, elements in means.items()}


@lru_cache(maxsize=64)
def _player(doc: str, ports: tuple[_PortShape, ...], sampled: tuple[str, ...]) -> type[Block]:
    """Returns the class that plays series on these ports."""
    fields: dict[str, Field] = {
        port.name: Output(port.unit, port.doc, mean=True, size=port.size, recorded=port.recorded)
        for port in ports
    }
    fields |= {f"{port.name}_data{i + 1}": Series() for port in ports for i in range(port.size)}
    attributes = {"__doc__": doc, "_sampled": sampled, "class_definition": (ports, sampled)}
    return type("TimeSeries", (_Player,), attributes | fields)


def series_block(doc: str, channels: Mapping[str, Channel]) -> Block:
    """Returns a block that gives each channel's mean over the step, which conserves energy at any step."""
    ports = tuple(
        _PortShape(port, c.unit, c.doc, len(c.staircases), c.recorded) for port, c in channels.items()
    )
    sampled = tuple(port for port, channel in channels.items() if channel.sampled)
    data = {
        f"{port}_data{i + 1}": staircase
        for port, channel in channels.items()
        for i, staircase in enumerate(channel.staircases)
    }
    return _player(doc, ports, sampled)(**data)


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
        """Returns its exact means between neighbouring times, of these `edges` and of its own."""
        own = self.levels.edges
        edges = np.union1d(own, edges[(edges > own[0]) & (edges < own[-1])])
        pieces = np.searchsorted(own, edges[:-1], "right") - 1
        middles = (edges[:-1] + edges[1:]) / 2
        means = self.levels.values[pieces] + self.slopes.values[pieces] * (middles - own[pieces])
        return Staircase(edges, means)


def polyline_through(times: Array, values: Array, unit: str | None) -> Polyline:
    """Returns straight lines between points, which are in order of time. At a repeated time it jumps."""
    lengths = np.diff(times)
    kept = np.flatnonzero(lengths > 0)
    edges = np.append(times[kept], times[-1])
    slopes = np.diff(values)[kept] / lengths[kept]
    return Polyline(unit=unit, levels=Staircase(edges, values[kept]), slopes=Staircase(edges, slopes))


def flat_polyline(steps: Staircase, unit: str | None) -> Polyline:
    """Returns a block that plays a staircase in continuous time."""
    return Polyline(unit=unit, levels=steps, slopes=Staircase(steps.edges, np.zeros(len(steps.values))))
