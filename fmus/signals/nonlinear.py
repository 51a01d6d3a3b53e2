"""Blocks that limit, switch or look up."""

from collections.abc import Iterable
from typing import ClassVar

from fmus import symbolic as ca
from fmus.arithmetic import clip
from fmus.declaration import Expression, Input, Output, Parameter, Setting, State, Values
from fmus.signals.base import (
    NO_LIMIT,
    Converting,
    Elementwise,
    Signal,
    input_unit,
    own_size,
    own_unit,
)


class Saturation(Elementwise):
    """Keeps a signal between two limits."""

    inherits: ClassVar = {"unit": ("u",), "size": ("u",)}
    lower = Parameter(-NO_LIMIT, own_unit, "lowest output")
    upper = Parameter(NO_LIMIT, own_unit, "highest output")
    u = Input(own_unit, size=own_size)
    y = Output(own_unit, size=own_size)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield self.lower <= self.upper, "lower", "it must not be above upper"

    def observe(self) -> Values:
        return {"y": clip(self.u, self.lower, self.upper)}


class Switch(Elementwise):
    """Passes u1 while control is above the threshold, and u2 otherwise."""

    inherits: ClassVar = {"unit": ("u1", "u2"), "size": ("u1", "u2")}
    threshold = Parameter(0, None, "in the unit of the control signal")
    control = Input()
    u1 = Input(own_unit, size=own_size)
    u2 = Input(own_unit, size=own_size)
    y = Output(own_unit, size=own_size)

    def observe(self) -> Values:
        return {"y": ca.if_else(self.control > self.threshold, self.u1, self.u2)}


class Relay(Converting):
    """Switches between two values, with hysteresis."""

    inherits: ClassVar = {"input_unit": ("u",)}
    on_above = Parameter(None, input_unit, "switches on when u reaches this")
    off_below = Parameter(None, input_unit, "switches off when u falls to this")
    on_value = Parameter(1, own_unit, "output while on")
    off_value = Parameter(0, own_unit, "output while off")
    initially_on = Parameter(
        0, None, "1 to start on when u starts between the thresholds", minimum=0, maximum=1
    )
    u = Input(input_unit)
    on = State()
    y = Output(own_unit)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield self.off_below <= self.on_above, "off_below", "it must not be above on_above"

    def start(self) -> Values:
        return {"on": self.initially_on > 0}

    def step(self, dt: Expression) -> Values:
        return {"on": self._is_on()}

    def zero_crossings(self) -> Iterable[tuple[Expression, Values]]:
        yield self._is_on(), {"on": 1}
        yield ca.logic_not(self._is_on()), {"on": 0}

    def observe(self) -> Values:
        return {"y": ca.if_else(self._is_on(), self.on_value, self.off_value)}

    def _is_on(self) -> Expression:
        """Returns whether the relay is on, given its present input."""
        return ca.logic_or(self.u >= self.on_above, ca.logic_and(self.on, self.u > self.off_below))


class RateLimiter(Elementwise):
    """Follows its input at a limited rate, starting from the input's first value."""

    inherits: ClassVar = {"unit": ("u",), "size": ("u",)}
    rise = Parameter(NO_LIMIT, None, "fastest rise, per second", minimum=0)
    fall = Parameter(NO_LIMIT, None, "fastest fall, per second, as a positive number", minimum=0)
    lag = Setting(
        1e-6,
        "seconds by which it trails in continuous time; by default at most 1e-5 of the step",
        minimum=1e-24,
    )
    u = Input(own_unit, size=own_size)
    y = State(own_unit, size=own_size, output=True)

    def start(self) -> Values:
        return {"y": self.u}

    def step(self, dt: Expression) -> Values:
        return {"y": clip(self.u, self.y - self.fall * dt, self.y + self.rise * dt)}

    def derivatives(self) -> Values:
        return {"y": clip((self.u - self.y) / self.lag, -self.fall, self.rise)}


class Lookup(Converting):
    """Interpolates linearly in a table, and holds the end values outside it."""

    inherits: ClassVar = {"input_unit": ("u",)}
    points = Parameter(None, input_unit, "rising values of u", dimensions=1)
    values = Parameter(None, own_unit, "y at each point", dimensions=1)
    u = Input(input_unit)
    y = Output(own_unit)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield self.points.shape[0] > 1, "points", "give at least two"
        yield self.points.shape == self.values.shape, "values", "give one for each point"
        yield self.points[1:] > self.points[:-1], "points", "each must be above the one before"

    def observe(self) -> Values:
        left, right = self.points[:-1], self.points[1:]
        passed = clip((self.u - left) / (right - left), 0, 1)  # the share of each segment that is below u
        return {"y": self.values[0] + ca.dot(passed, self.values[1:] - self.values[:-1])}


class Mapping(Signal):
    """Replaces listed values, such as the numbers of modes, and passes any other as it is."""

    sources = Parameter(None, None, "values of u", dimensions=1)
    targets = Parameter(None, own_unit, "y for each of them", dimensions=1)
    u = Input()
    y = Output(own_unit)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield self.sources.shape == self.targets.shape, "targets", "give one for each source"

    def observe(self) -> Values:
        y = self.u
        for i in range(self.sources.shape[0]):
            y = ca.if_else(self.u == self.sources[i], self.targets[i], y)
        return {"y": y}
