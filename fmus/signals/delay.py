"""The transport delay."""

from typing import ClassVar

from fmus import symbolic as ca
from fmus.declaration import Expression, Input, Output, Parameter, Setting, State, Values
from fmus.signals.base import Signal, own_unit

_LONG_AGO = -1e200  # the time of the samples that stand for `initial`


def _samples(block: "Delay") -> int:
    """Returns the size of the memory, which only the sampled form has."""
    return 0 if block.runs_continuously else block.samples


def _if_solved(block: "Delay") -> int:
    """Returns the size of a state that only the continuous form has."""
    return int(block.runs_continuously)


class Delay(Signal):
    """y(t) = u(t - delay): the last sample up to that time or, in continuous time, interpolated."""

    inherits: ClassVar = {"unit": ("u",)}
    samples = Setting(256, "size of the memory; by default enough for every step", minimum=4, maximum=2**20)
    from_start = Setting(False, "whether a step is given the sample at its start, and not that at its end")
    delay = Parameter(None, "s", "how long the signal takes", above=0)
    initial = Parameter(0, own_unit, "output until the first input arrives")
    u = Input(own_unit)
    times = State("s", size=_samples, hidden=True)  # newest first
    history = State(own_unit, size=_samples, hidden=True)
    smoothed = State(own_unit, "the input through a lag, so that a solver's steps follow it", size=_if_solved)
    y = Output(own_unit)

    def start(self) -> Values:
        if self.runs_continuously:
            return {"smoothed": self.u}
        earlier = ca.DM.ones(self.samples - 1)
        return {
            "times": ca.vertcat(self.time, _LONG_AGO * earlier),
            "history": ca.vertcat(self.u, self.initial * earlier),
        }

    def step(self, dt: Expression) -> Values:
        sampled_at = self.time if self.from_start else self.time + dt
        # Steps too short for the memory overwrite the newest sample, so it never overflows.
        keep = self.times[0] - self.times[1] >= self.delay / (self.samples - 2)
        return {
            "times": ca.vertcat(sampled_at, ca.if_else(keep, self.times[:-1], self.times[1:])),
            "history": ca.vertcat(self.u, ca.if_else(keep, self.history[:-1], self.history[1:])),
        }

    def derivatives(self) -> Values:
        return {"smoothed": (self.u - self.smoothed) / self.delay}  # the FMU's runtime keeps the past

    def observe(self) -> Values:
        if self.runs_continuously:
            delayed = self.field_values["_delayed"]  # which fmus.packaging.continuous supplies
            return {"y": delayed(self.u, self.delay, self.initial)}
        rounding = 1e-13 * (ca.fabs(self.time) + self.delay)
        too_recent = ca.sum1(self.times > self.time - self.delay + rounding)
        return {"y": self.history[ca.fmin(too_recent, self.samples - 1)]}
