"""Continuous systems whose solutions are known."""

import numpy as np

from fmus import Block, Parameter, State
from support import block, continuous


def oscillator_error(result):
    """Of two masses, whose modes have the angular frequencies 1 and the root of 3."""
    slow, fast = np.cos(result.index), np.cos(np.sqrt(3) * result.index)
    return max(
        np.abs(result["left.x"] - (slow + fast) / 2).max(),
        np.abs(result["right.x"] - (slow - fast) / 2).max(),
    )


class Ball(Block):
    e = Parameter(0.8)
    h = State("m", start=1, output=True)
    v = State("m/s")

    def derivatives(self):
        return {"h": self.v, "v": -9.81}

    def zero_crossings(self):
        yield self.h <= 0, {"v": -self.e * self.v}


def ball_height(times, e=0.8):
    """Each flight lasts e times as long as the one before."""
    fall = np.sqrt(2 / 9.81)
    impacts = np.cumsum(np.append(-fall, 2 * fall * e ** np.arange(60)))
    flight = np.searchsorted(impacts, times) - 1
    return 4.905 * (np.asarray(times) - impacts[flight]) * (impacts[flight + 1] - np.asarray(times))


_LOOP = {
    "goal": block("step", at="0.33 s"),
    "pid": block("pid", {"u": "goal.y", "measurement": "plant.y"}, kp=2, ki=1, upper=1.5),
    "plant": block("transfer_function", "pid.y", denominator=[0.5, 1.5, 1]),
}
_TIMES = {"step": "0.25 s", "stop": "4 s", "tolerance": 1e-9}
HYBRID = {
    "switching": continuous(
        _LOOP
        | {
            "plant": block("transfer_function", "late.y", denominator=[0.5, 1.5, 1]),
            "late": block("delay", "pid.y", delay="0.21 s"),
            "relay": block("relay", "plant.y", on_above=0.8, off_below=0.2),
            "timer": block("integrator", {"u": 1, "trigger": "relay.y"}, reset="rising"),
        },
        **_TIMES,
    ),
    "sampled": continuous(_LOOP | {"pid": _LOOP["pid"] | {"step": "0.1 s"}}, **_TIMES),
}
