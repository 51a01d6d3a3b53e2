"""An appliance, and the windows in which it runs."""

import math
from types import MappingProxyType

from cosim.clock import show_duration
from cosim.energy.calendar import NEVER, Span, in_order, spans_of, spread, staircase_of
from cosim.energy.calendar_keys import RecurringKeys
from cosim.energy.components import Component, SiteBlocks
from cosim.energy.devices.description import CONSUMER, DeviceType, SiteDevice
from cosim.energy.devices.flexible import RatedKeys, flexible_block_type, join_flexible
from cosim.energy.devices.timer import OFF_PEAK, add_timer
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.keys import LIST, REQUIRED, TEXT, Duration, Mixed, Number
from cosim.scenario.table import Table
from fmus.block import Block
from fmus.energy.devices.appliance import Appliance
from fmus.signals.series import Channel, series_block


class ApplianceHoursKeys(RecurringKeys):
    """When an appliance's windows open and close."""

    rows = MappingProxyType({"window": tuple(RecurringKeys.declared)})

    hours = Mixed(
        REQUIRED, [TEXT, LIST], 'The window in which it runs once, as "07:00-22:00", or several such windows.'
    )


class SiteApplianceKeys(ApplianceHoursKeys):
    """What an appliance takes only in a site."""

    timer = Mixed(
        None,
        [TEXT, LIST],
        f'The times at which it starts when left alone, as "00:30-05:30" or "{OFF_PEAK}" for each day\'s '
        "cheapest. In a window without such a time, it starts as late as it can.",
        otherwise="when its window opens",
    )


class ApplianceKeys(SiteApplianceKeys, RatedKeys):
    """An `appliance`, beside the parameters of its block."""

    usual = ("power", "duration", "hours", "weekdays", "timer")

    power = Number(REQUIRED, "kW", "The power that it draws while it runs.", above=0)


class RunWindowKeys(ApplianceHoursKeys):
    """A `windows` block."""

    duration = Duration(REQUIRED, "How long a run of the appliance lasts.", typed_in="h")


_WINDOWS_RECIPE = Recipe(declared=RunWindowKeys)


def _windows(keys: RunWindowKeys, context: Context) -> list[Span]:
    """The windows in which a whole run fits after the simulation's start."""
    duration = float(keys.duration)
    spans = spans_of(keys.table.only(RecurringKeys.declared), context, "an appliance")
    spans = in_order(spans, context.clock, "window")
    longest = max((span.seconds for span in spans), default=duration)
    if longest < duration:
        problem = f"it does not fit into hours that last {show_duration(longest)}"
        raise keys.error("duration", f"{problem}; change one of them")

    start = float(context.clock.start)
    step = float(context.step)
    windows: list[Span] = []
    for span in spans:
        opens = max(span.start, windows[-1].stop) if windows else span.start
        # A window that is too short, as on the night that the clocks go forward, closes later.
        closes = max(span.stop, opens + duration)
        latest_start = closes - duration
        if latest_start < start:
            continue
        # The block learns of a window in the first step after the one before has closed.
        steps_until_seen = math.ceil((windows[-1].stop - start) / step - 1e-9) if windows else 0
        if start + step * steps_until_seen > latest_start:
            window = f"the window from {context.clock.show(opens)}"
            problem = f"a step of {show_duration(step)} is too long for {window}"
            raise keys.error("hours", f"{problem}; shorten simulation.step, or widen the hours")
        windows.append(span._replace(start=opens, stop=closes))
    return windows


def _make_windows(table: Table, context: Context) -> Block:
    windows = _windows(RunWindowKeys(_WINDOWS_RECIPE.check(table, context)), context)
    opens = [window.start for window in windows]
    closes = [window.stop for window in windows]
    never = float(context.clock.stop) + NEVER

    def channel(times: list[float]) -> Channel:
        """It moves on to the next of the times whenever a window closes."""
        steps = staircase_of(closes, times, context.clock)
        return Channel("s", "the present or next window", (steps,), recorded=False, sampled=True)

    channels = {"opens": channel([*opens, never]), "closes": channel([*closes, 2 * never])}
    is_open = spread(windows, [1] * len(windows), context.clock)
    channels["open"] = Channel("1", "share of the step within a window", (is_open,), recorded=False)
    return series_block("The windows in which an appliance runs.", channels)


def _join(component: Component, site: SiteBlocks) -> SiteDevice:
    own = component.own
    windows = site.add(f"{component.name}_windows", own.only(RunWindowKeys.declared), "windows")
    device = join_flexible(component, site, Appliance, SiteApplianceKeys, windows)
    if "timer" in own:
        times = own.only(()).with_entry("hours", own.get("timer"), own.origin_of("timer"))
        add_timer(component, site, times, present=f"{windows}.open")
    device.turn = 0  # once started, it cannot give way
    return device


APPLIANCE = flexible_block_type(Appliance, ApplianceKeys, SiteApplianceKeys)
WINDOWS = BlockType(
    "When each window `opens` and `closes`, for an `appliance` block.",
    _make_windows,
    {"": _WINDOWS_RECIPE},
    may_start_early=True,
)
APPLIANCE_DEVICE = DeviceType(
    CONSUMER,
    _join,
    equations=Appliance,
    timer_key="timer",
    example="appliance",
    other_names="dishwasher, washing machine, dryer, pool pump",
    icon="m-10 -12h20v24h-20zm0 6h20m-4.5 9a5.5 5.5 0 1 0 -11 0a5.5 5.5 0 1 0 11 0",
    starter={"power": "0.6 kW", "duration": "2 h", "hours": "19:00-07:00"},
)
