"""Blocks without inputs."""

from fmus import symbolic as ca
from fmus.arithmetic import positive
from fmus.declaration import Output, Parameter, Values
from fmus.signals.base import Signal, own_difference, own_unit


class Constant(Signal):
    """A constant number or vector."""

    value = Parameter(None, own_unit, "a number, or a list for a vector", dimensions=1)
    y = Output(own_unit, size=lambda block: len(block.value))

    def observe(self) -> Values:
        return {"y": self.value}


class Step(Signal):
    """Jumps from one value to another."""

    at = Parameter(1, "s", "time of the jump")
    before = Parameter(0, own_unit, "value before that time")
    after = Parameter(1, own_unit, "value from that time on")
    y = Output(own_unit)

    def observe(self) -> Values:
        # A host's time + dt may fall short of the jump by rounding.
        return {"y": ca.if_else(self.time >= self.at - 1e-13 * ca.fabs(self.at), self.after, self.before)}


class Ramp(Signal):
    """Rises at a constant rate."""

    slope = Parameter(1, None, "change per second")
    at = Parameter(0, "s", "time at which the ramp begins")
    before = Parameter(0, own_unit, "value until that time")
    y = Output(own_unit)

    def observe(self) -> Values:
        return {"y": self.before + self.slope * positive(self.time - self.at)}


class Sine(Signal):
    """y = offset + amplitude sin(2 pi frequency t + phase)."""

    amplitude = Parameter(1, own_difference, "half the swing")
    frequency = Parameter(1, "Hz", "cycles per time", minimum=0)
    phase = Parameter(0, "deg", "angle at time zero")
    offset = Parameter(0, own_unit, "mean value")
    y = Output(own_unit)

    def observe(self) -> Values:
        turns = self.frequency * self.time + self.phase / 360
        return {"y": self.offset + self.amplitude * ca.sin(2 * ca.pi * turns)}
