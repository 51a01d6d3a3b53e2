"""Counts a run's time in whole ticks."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from cosim.clock import Clock, show_duration
from cosim.diagram.graph import Node
from cosim.errors import InputError
from fmus.declaration import Array
from fmus.wording import show_number

MOST_STEPS = 1_000_000_000  # of any one block
_FINEST_TICKS = 10**14  # in a run that also stops between its rows


def between_rows(instants: Array | None, clock: Clock) -> Array:
    """Returns those of the instants, in seconds, that lie inside the run and on none of its rows."""
    if instants is None:
        return np.empty(0)
    instants = instants[(instants > float(clock.start)) & (instants < float(clock.stop))]
    rows = (instants - float(clock.start)) / float(clock.step)
    return instants[np.abs(rows - np.rint(rows)) > 1e-9]


def ticks_at(instants: Array, clock: Clock, rate: int) -> tuple[int, ...]:
    """Returns the distinct ticks since the start for times in seconds, at `rate` ticks in a second.

    No tick comes before its instant by more than rounding, because something may jump there."""
    ticks = np.ceil(instants * rate - 0.05) - float(clock.start * rate)
    return tuple(np.unique(ticks.astype(np.int64)).tolist())


def require_few_steps(place: str, step: Fraction, clock: Clock) -> None:
    """Refuses a step so short that the run would never end."""
    count = (clock.stop - clock.start) / step
    if count > MOST_STEPS:
        problem = (
            f"a step of {show_duration(step)} makes {show_number(min(count, Fraction(10**300)), 3)} steps"
        )
        raise InputError(place, f"{problem}, and the limit is {MOST_STEPS:,}; use a longer step")


def ticks_per_second(clock: Clock, nodes: Sequence[Node], place: str, *, is_fine: bool) -> int:
    """Returns a rate at which the start, the stop and every step are whole ticks.

    If it `is_fine`, any other instant is near a tick too. `place` is where the user set the simulation's
    step. Steps that a run cannot take are refused."""
    steps = {place: clock.step} | {f"{node.place}.step": node.step for node in nodes if node.step}
    for where, step in steps.items():
        require_few_steps(where, step, clock)
    for node in nodes:
        if node.model.max_step:
            require_few_steps(f"{node.place}.max_step", Fraction(node.model.max_step), clock)
    rate = math.lcm(*(time.denominator for time in (clock.start, clock.stop, *steps.values())))
    longest = max(abs(clock.start), abs(clock.stop), clock.stop - clock.start, *steps.values())
    while is_fine and 10 * rate * longest <= _FINEST_TICKS:
        rate *= 10
    if rate * longest >= 2**53:
        advice = 'use fewer digits, or a fraction such as "1/60 s"'
        raise InputError(place, f"start, stop and steps have no common tick that can be counted; {advice}")
    for node in nodes:
        step = node.step or clock.step
        if (clock.stop - clock.start) % step and not node.model.interface.can_vary_step:
            problem = f"this FMU needs a constant step, and {show_duration(step)} does not divide the run"
            raise InputError(node.place, f"{problem}; change the step or the stop time")
    return rate
