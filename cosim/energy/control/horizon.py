"""The slots into which a controller's horizon is divided (Kazhamiaka 2019, section 5.4.2)."""

import math
from fractions import Fraction

import numpy as np

from cosim.clock import show_duration
from cosim.scenario.context import Context
from cosim.scenario.keys import Choice, Duration, Keys, Whole
from cosim.scenario.table import Table
from fmus.declaration import Array
from fmus.energy.forecast.base import Forecast
from fmus.errors import quoted

_MOST_SLOTS, _LONGEST_DAYS = 500, 366


class HorizonKeys(Keys):
    """How far a controller or a forecast looks ahead, and how finely."""

    horizon = Duration(None, "How far to look ahead, which is at most 366 d.", otherwise="24 h")
    slots = Whole(
        None,
        "The number of slots into which the horizon is divided.",
        minimum=2,
        maximum=_MOST_SLOTS,
        otherwise="48, or one for each step if those are fewer",
    )
    spacing = Choice(
        None,
        ("uniform", "two_stage", "exponential"),
        "How the slots grow along the horizon.",
        otherwise="uniform if each slot can be one step, else exponential",
    )
    fine_slots = Whole(
        None,
        "The number of slots of one step each, at the start of a two-stage horizon.",
        minimum=1,
        otherwise="a quarter of the slots",
    )


HORIZON_KEYS = {name: key.doc for name, key in HorizonKeys.declared.items()}


def controller_edges(table: Table, context: Context) -> Array:
    """By a controller's own keys or, without any, those of the forecast that it is wired to."""
    feeder = None if table.only(HORIZON_KEYS) else context.wiring.feeder("hours")
    forecast = feeder and feeder.block()
    return np.array(forecast.edges) if isinstance(forecast, Forecast) else slot_edges(table, context.step)


def slot_edges(table: Table, step: Fraction) -> Array:
    """In seconds from now. Each slot is a whole number of steps, and the first is one."""
    horizon, spacing = (
        table.duration("horizon"),
        table.choice("spacing", ("uniform", "two_stage", "exponential"), None),
    )
    if horizon and horizon > _LONGEST_DAYS * 86400:
        problem = f"{quoted(table.get('horizon'))} is longer than the limit of {_LONGEST_DAYS} d"
        raise table.error("horizon", f"{problem}; a day or two is enough for a home's battery")
    slots = table.whole("slots", None, 2, _MOST_SLOTS)
    steps = slots if spacing == "uniform" and slots and not horizon else math.ceil((horizon or 86400) / step)
    if horizon and steps < 2:
        raise table.error("horizon", f"it must be at least two steps of {show_duration(step)}")
    steps = max(steps, 2)
    slots = slots or (steps if spacing == "uniform" else min(steps, 48))
    if slots > steps or slots > _MOST_SLOTS or (spacing == "uniform" and slots != steps):
        problem = f"{steps} steps of {show_duration(step)} do not make {min(slots, _MOST_SLOTS)}"
        advice = 'change horizon or slots, or use spacing = "exponential"'
        raise table.error("slots" if "slots" in table else "horizon", f"{problem} such slots; {advice}")
    if spacing == "two_stage":
        fine = table.whole("fine_slots", max(1, slots // 4), 1, slots - 1)
        ends = np.append(np.arange(1, fine), np.linspace(fine, steps, slots - fine + 1))
    elif "fine_slots" in table:
        raise table.error("fine_slots", 'this needs spacing = "two_stage"')
    else:
        slowest, fastest = 1.0, float(steps)
        for _ in range(80):  # the growth at which the slots fill the horizon
            growth = (slowest + fastest) / 2
            fills = (slots - 1) * math.log(growth) > 50 or np.sum(growth ** np.arange(slots)) > steps
            slowest, fastest = (slowest, growth) if fills else (growth, fastest)
        ends = np.cumsum(slowest ** np.arange(slots))
    return np.append(0, np.floor(ends + 0.5)) * float(step)
