"""An appliance, and the windows in which it runs."""

import math

from cosim.clock import show_duration
from cosim.energy.calendar import RECURRING_KEYS, Span, in_order, spans_of, staircase_of
from cosim.energy.components import Component, SiteBlocks
from cosim.energy.devices.description import CONSUMER, DeviceType, SiteDevice
from cosim.energy.devices.flexible import device_block_type, join_flexible
from cosim.errors import InputError
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.arithmetic import DAY
from fmus.block import Block
from fmus.energy.devices.appliance import Appliance
from fmus.signals.series import Channel, series_block

_WINDOWS = {
    "hours": 'it runs once within these, as "07:00-22:00"; once in each, if there are several',
    "weekdays": 'on which a window opens, as "mon, thu"; by default all',
    "months": "likewise",
}
_RECIPE = Recipe(keys=_WINDOWS | {"duration": "of a run"})
_NEVER = 3650 * DAY  # after the run, for an appliance that has no further window


def _windows(table: Table, context: Context) -> list[Span]:
    """Those in which a whole run fits after the simulation's start."""
    table.get("duration")
    clock, duration = context.clock, float(table.duration("duration") or 0)
    start, step, windows = float(clock.start), float(context.step), list[Span]()
    spans = in_order(spans_of(table.only(RECURRING_KEYS), context, "an appliance"), clock, "window")
    if all(span.stop - span.start < duration for span in spans) and spans:
        longest = show_duration(max(span.stop - span.start for span in spans))
        raise table.error("duration", f"it does not fit into hours that last {longest}; change one of them")
    for span in spans:
        # A window that is too short, as on the night that the clocks go forward, closes later.
        span = span._replace(start=max(span.start, windows[-1].stop if windows else -math.inf))
        span = span._replace(stop=max(span.stop, span.start + duration))
        if span.stop - duration < start:
            continue
        # The block learns of a window in the first step after the one before has closed.
        seen = start + step * math.ceil((windows[-1].stop - start) / step - 1e-9) if windows else start
        if seen > span.stop - duration:
            problem = (
                f"a step of {show_duration(step)} is too long for the window from {clock.show(span.start)}"
            )
            raise InputError(table.place("hours"), f"{problem}; shorten simulation.step, or widen the hours")
        windows.append(span)
    return windows


def _make_windows(table: Table, context: Context) -> Block:
    windows, clock = _windows(_RECIPE.check(table, context), context), context.clock
    opens, closes = [window.start for window in windows], [window.stop for window in windows]
    never = float(clock.stop) + _NEVER
    times = {"opens": [*opens, never], "closes": [*closes, 2 * never]}
    channels = {
        name: Channel("s", "the present or next window", (staircase_of(closes, values, clock),), False, True)
        for name, values in times.items()
    }
    return series_block("The windows in which an appliance runs.", channels)


def _join(component: Component, site: SiteBlocks) -> SiteDevice:
    windows = site.add(f"{component.name}_windows", component.own.only(_RECIPE.keys), "windows")
    device = join_flexible(component, site, Appliance, _WINDOWS, windows)
    device.turn = 0  # once started, it cannot give way
    return device


APPLIANCE = device_block_type(Appliance, {"power": "while it runs"}, _WINDOWS, lambda table: {})
WINDOWS = BlockType(
    "When each window `opens` and `closes`, for an `appliance` block.",
    _make_windows,
    {"": _RECIPE},
    may_start_early=True,
)
_STARTER = {"power": "0.6 kW", "duration": "2 h", "hours": "19:00-07:00"}
APPLIANCE_DEVICE = DeviceType(CONSUMER, _join, equations=Appliance, example="appliance", starter=_STARTER)
