"""The slots into which a controller's horizon is divided (Kazhamiaka 2019, section 5.4.2)."""

import math
from fractions import Fraction

import numpy as np

from cosim.clock import show_duration
from cosim.scenario.context import Context
from cosim.scenario.keys import Choice, Duration, Keys, TextList, Whole
from cosim.scenario.table import Table
from fmus.arithmetic import DAY
from fmus.declaration import Array
from fmus.energy.forecast.base import Forecast
from fmus.errors import quoted

_USUAL_SLOTS = 48
_MOST_SLOTS = 500
_LONGEST_DAYS = 366


class HorizonKeys(Keys):
    """How far a controller or a forecast looks ahead, and how finely."""

    horizon = Duration(None, f"How far to look ahead, which is at most {_LONGEST_DAYS} d.", otherwise="24 h")
    slots = Whole(
        None,
        "The number of slots into which the horizon is divided.",
        minimum=2,
        maximum=_MOST_SLOTS,
        otherwise=f"{_USUAL_SLOTS}, or one for each step if those are fewer",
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
    slot_ends = TextList(
        "a time from now",
        'When each slot ends, as ["15 min", "1 h", "6 h"], in place of the other keys of the horizon.',
        otherwise="as those keys say",
    )


def stored_span(context: Context) -> dict[str, float]:
    """Returns the parameters by which an exported forecast repeats the last week or day of its data."""
    if not context.exporting:
        return {}
    length = float(context.clock.stop - context.clock.start)
    cycle = 7 * DAY if length >= 7 * DAY else min(length, DAY)
    return {"stored_until": float(context.clock.stop), "stored_cycle": cycle}


def controller_edges(table: Table, context: Context) -> Array:
    """Returns the `slot_edges` by a controller's own keys or, without any, those of its forecast."""
    if not table.only(HorizonKeys.declared):
        feeder = context.wiring.feeder("hours")
        forecast = feeder.block() if feeder else None
        if isinstance(forecast, Forecast):
            return np.array(forecast.edges)
    return slot_edges(table, context.step)


def slot_edges(table: Table, step: Fraction) -> Array:
    """Returns the slots' edges in seconds from now. Each slot is whole steps long, and the first is one."""
    keys = HorizonKeys(table)
    if "slot_ends" in keys:
        return _listed_edges(keys, step)
    steps = _step_count(keys, step)
    slots = _slot_count(keys, steps, step)
    if keys.spacing == "two_stage":
        fine = table.whole("fine_slots", max(1, slots // 4), HorizonKeys.fine_slots.minimum, slots - 1)
        ends = np.append(np.arange(1, fine), np.linspace(fine, steps, slots - fine + 1))
    elif "fine_slots" in keys:
        raise keys.error("fine_slots", 'this needs spacing = "two_stage"')
    else:
        ends = np.cumsum(_growth(slots, steps) ** np.arange(slots))
    return np.append(0, np.floor(ends + 0.5)) * float(step)


def _listed_edges(keys: HorizonKeys, step: Fraction) -> Array:
    """Returns the edges that `slot_ends` gives."""
    if others := keys.table.only(HorizonKeys.declared).without("slot_ends"):
        raise keys.error(
            "slot_ends", f"this takes the place of {' and '.join(others)}; give one or the other"
        )
    ends = [keys.table.with_entry("slot_ends", end).duration("slot_ends") or 0 for end in keys.slot_ends]
    if not 2 <= len(ends) <= _MOST_SLOTS or max(ends) > _LONGEST_DAYS * DAY:
        raise keys.error("slot_ends", f"give from 2 to {_MOST_SLOTS} times, of at most {_LONGEST_DAYS} d")
    if ends[0] != step or any(end % step for end in ends) or ends != sorted(set(ends)):
        raise keys.error(
            "slot_ends", f"give rising multiples of the step, of which the first is {show_duration(step)}"
        )
    return np.array([0, *ends], dtype=float)


def _step_count(keys: HorizonKeys, step: Fraction) -> int:
    """Returns the number of steps in the horizon."""
    if keys.horizon is None:
        if keys.spacing == "uniform" and keys.slots:
            return keys.slots
        return max(math.ceil(Fraction(DAY) / step), 2)
    if keys.horizon > _LONGEST_DAYS * DAY:
        problem = f"{quoted(keys.table.get('horizon'))} is longer than the limit of {_LONGEST_DAYS} d"
        raise keys.error("horizon", f"{problem}; a day or two is enough for a home's battery")
    steps = math.ceil(keys.horizon / step)
    if steps < 2:
        raise keys.error("horizon", f"it must be at least two steps of {show_duration(step)}")
    return steps


def _slot_count(keys: HorizonKeys, steps: int, step: Fraction) -> int:
    is_uniform = keys.spacing == "uniform"
    slots = keys.slots or (steps if is_uniform else min(steps, _USUAL_SLOTS))
    if slots > steps or slots > _MOST_SLOTS or (is_uniform and slots != steps):
        problem = f"{steps} steps of {show_duration(step)} do not make {min(slots, _MOST_SLOTS)} such slots"
        advice = 'change horizon or slots, or use spacing = "exponential"'
        raise keys.error("slots" if "slots" in keys else "horizon", f"{problem}; {advice}")
    return slots


def _growth(slots: int, steps: int) -> float:
    """Returns the ratio of each slot to the one before it at which they fill the horizon, by bisection."""
    slowest, fastest = 1.0, float(steps)
    for _ in range(80):
        growth = (slowest + fastest) / 2
        would_overflow = (slots - 1) * math.log(growth) > 50
        if would_overflow or np.sum(growth ** np.arange(slots)) > steps:
            fastest = growth
        else:
            slowest = growth
    return slowest
