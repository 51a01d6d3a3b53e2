"""The block of bouncing_ball.toml."""

import casadi as ca

from fmus import Block, Input, Parameter, State


class Ball(Block):
    """A ball that bounces on a floor, which may move."""

    e = Parameter(0.8, None, "the share of its speed that a bounce leaves", minimum=0, maximum=1)
    floor = Input("m", "height of the floor", default=0)
    floor_speed = Input("m/s", default=0)
    h = State("m", "height", start=1, output=True)
    v = State("m/s", "upward speed")
    bounces = State(output=True)

    def derivatives(self):
        return {"h": self.v, "v": -9.81}

    def zero_crossings(self):
        approach = ca.fmax(self.floor_speed - self.v, 0)
        yield self.h <= self.floor, {"v": self.floor_speed + self.e * approach, "bounces": self.bounces + 1}
