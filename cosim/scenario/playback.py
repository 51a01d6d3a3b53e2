"""The `series` block, which plays a column of a file."""

from functools import cached_property

import numpy as np

from cosim.fmi.model import BlockModel, Model
from cosim.scenario.catalog import BlockType, Recipe, always
from cosim.scenario.context import Context
from cosim.scenario.keys import Choice
from cosim.scenario.series import announced, recording, scaled
from cosim.scenario.series_keys import SeriesKeys
from cosim.scenario.table import Table
from cosim.series.instants import holds_instants, points_of
from cosim.series.recording import Recording
from fmus.block import Block
from fmus.declaration import Staircase
from fmus.signals.series import Channel, Polyline, flat_polyline, polyline_through, series_block

LINEAR, HOLD = "linear", "hold"


class PlaybackKeys(SeriesKeys):
    """The keys of a block of the type `series`."""

    interpolation = Choice(
        None,
        (LINEAR, HOLD),
        "Whether the signal follows straight lines between the rows, or holds each row's value.",
        otherwise="linear, unless it is a power, an energy or a price",
    )


_RECIPE = Recipe(declared=PlaybackKeys)


def _averaging(steps: Staircase, unit: str | None) -> Block:
    return series_block("A time series.", {"value": Channel(unit, "mean over the step", (steps,))})


class HeldSeries(BlockModel):
    """Values that hold until the next row. Its output is their mean over each step."""

    def __init__(self, steps: Staircase, unit: str | None) -> None:
        super().__init__(_averaging(steps, unit))
        self.steps, self._unit = steps, unit

    @cached_property
    def in_continuous_time(self) -> BlockModel:
        """Its output is the value that holds at each instant."""
        return BlockModel(flat_polyline(self.steps, self._unit), continuous=True)


class InterpolatedSeries(BlockModel):
    """Straight lines between instants. It `may_be_held` if nothing says that the values are instants."""

    def __init__(self, line: Polyline, steps: Staircase, context: Context, *, may_be_held: bool) -> None:
        super().__init__(line, continuous=True)
        self.may_be_held, self._line, self._steps, self._clock = may_be_held, line, steps, context.clock

    @cached_property
    def held(self) -> HeldSeries:
        """The same rows, each holding until the next."""
        return HeldSeries(self._steps, self._line.unit)

    @cached_property
    def in_steps(self) -> BlockModel:
        """Its output is the lines' mean over each of the simulation's steps."""
        clock = self._clock
        edges = float(clock.start) + float(clock.step) * np.arange(clock.steps + 1)
        return BlockModel(_averaging(self._line.means(edges), self._line.unit))


def _interpolates(table: Table, context: Context, data: Recording) -> bool:
    is_usual = context.coupling.is_continuous and "label" not in table and holds_instants(data)
    return is_usual if "interpolation" not in table else PlaybackKeys(table).interpolation == LINEAR


def _make(table: Table, context: Context) -> Model:
    table = _RECIPE.check(table, context)
    data = announced(table, context, None, jumps=True)
    gaps = PlaybackKeys(table).gaps
    with table.blaming("unit" if "unit" in table else "column"):
        steps = data.staircase(context.clock, gaps, context.warnings)
    steps = Staircase(steps.edges, scaled(steps.values, table, data.unit))
    if not _interpolates(table, context, data):
        return HeldSeries(steps, data.unit)
    times, values = points_of(data, context.clock, gaps)
    line = polyline_through(times, scaled(values, table, data.unit), data.unit)
    may_be_held = not data.unit and "interpolation" not in table
    return InterpolatedSeries(line, steps, context, may_be_held=may_be_held)


SERIES = BlockType(
    "Plays a column of a file. The output `value` follows instants in straight lines, and is the mean over "
    "each step of a power, an energy or a price.",
    _make,
    {"": _RECIPE},
    lambda table, context: [recording(PlaybackKeys.checked(table).table, context, jumps=True)],
    may_start_early=True,
    is_self_contained=always,
)
