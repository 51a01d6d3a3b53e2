"""The PID controller."""

from collections.abc import Iterable
from typing import ClassVar

from fmus import symbolic as ca
from fmus.arithmetic import clip
from fmus.declaration import Expression, Input, Output, Parameter, State, Values
from fmus.signals.base import NO_LIMIT, Converting, input_unit, own_unit

_LAYER = 1e-5  # the share of a limit over which the integral fades out beyond it


class PID(Converting):
    """y = (kp + ki / s + kd s / (filter_time s + 1)) (u - measurement), within limits, with anti-windup.

    The integral stops where it would drive the output further past a limit (clamping). In continuous time it
    fades out over a thin layer beyond the limit, as it would chatter on the limit itself.
    """

    inherits: ClassVar = {"input_unit": ("measurement", "u")}
    kp = Parameter(1, None, "proportional gain")
    ki = Parameter(0, None, "integral gain, per second")
    kd = Parameter(0, None, "derivative gain, in seconds")
    filter_time = Parameter(0.01, "s", "time constant of the derivative's filter", above=0)
    lower = Parameter(-NO_LIMIT, own_unit, "lowest output")
    upper = Parameter(NO_LIMIT, own_unit, "highest output")
    initial = Parameter(0, own_unit, "the integral at the start")

    u = Input(input_unit, "set point, or the error itself", at_end=True)
    measurement = Input(input_unit, "subtracted from u", default=0, at_end=True)
    integral = State(own_unit)
    filtered = State(None, "the error, through the derivative's filter")
    derivative = State(
        own_unit,
        "the derivative term's mean over the last step",
        size=lambda block: int(not block.runs_continuously),
    )
    y = Output(own_unit)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield self.lower <= self.upper, "lower", "it must not be above upper"

    def start(self) -> Values:
        return {"integral": self.initial, "filtered": self.u - self.measurement}

    def step(self, dt: Expression) -> Values:
        error = self.u - self.measurement
        change = (self.filtered - error) * ca.expm1(-dt / self.filter_time)
        # The mean, unlike the value at the step's end, survives a filter that is faster than the step.
        derivative = self.kd * change / dt
        rest = self.kp * error + derivative
        lowest = ca.fmin(self.integral, self.lower - rest)
        highest = ca.fmax(self.integral, self.upper - rest)
        integral = clip(self.integral + self.ki * error * dt, lowest, highest)
        return {"integral": integral, "filtered": self.filtered + change, "derivative": derivative}

    def derivatives(self) -> Values:
        error = self.u - self.measurement
        free = self._unlimited()

        def room(beyond: Expression, limit: Expression) -> Expression:
            """Returns 1 within a limit, falling to 0 across the layer beyond it."""
            layer = _LAYER * clip(self.upper - self.lower, 1e-30, ca.fmax(ca.fabs(limit), 1))
            return clip(1 - beyond / layer, 0, 1)

        up = room(free - self.upper, self.upper)
        down = room(self.lower - free, self.lower)
        rate = self.ki * error
        # Away from the limits the sign of the error is no event.
        integral = rate * ca.if_else(rate * (2 - up - down) > 0, up, down)
        # Without a derivative term the filter would only make the system stiff.
        return {"integral": integral, "filtered": (self.kd != 0) * (error - self.filtered) / self.filter_time}

    def _unlimited(self) -> Expression:
        """Returns the output as it would be without limits."""
        error = self.u - self.measurement
        if self.runs_continuously:
            derivative = self.kd * (error - self.filtered) / self.filter_time
        else:
            derivative = self.derivative
        return self.kp * error + self.integral + derivative

    def observe(self) -> Values:
        return {"y": clip(self._unlimited(), self.lower, self.upper)}
