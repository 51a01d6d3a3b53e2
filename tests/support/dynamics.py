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


def random_diagram(seed, sampled):
    """Every cycle passes through a state, and every state is damped or bounded."""
    random = np.random.default_rng(seed)
    states = [f"x{i}" for i in range(3)]
    blocks = {"wave": block("sine", frequency="0.37 Hz"), "jump": block("step", at="0.613 s")}

    def source():
        return f"{random.choice([*blocks, *states])}.y"

    for i in range(6):
        blocks[f"f{i}"] = [
            block("sum", {"u1": source(), "u2": source()}, signs="+-"),
            block("gain", source(), gain=random.uniform(-2, 2)),
            block("saturation", source(), lower=-0.4, upper=0.3),
            block("delay", source(), delay="0.171 s"),
            block("pid", source(), kp=0.5, ki=0.7, lower=-0.9, upper=0.9),
            block("lookup", source(), points=[-1, 0.1, 1], values=[0.5, -0.3, 0.2]),
        ][random.integers(6)]
        if sampled and random.random() < 0.4:
            blocks[f"f{i}"]["step"] = random.choice(["0.1 s", "0.25 s"]).item()
    return blocks | {
        "x0": block("transfer_function", source(), denominator=[0.3, 1]),
        "x1": block("integrator", source(), lower=-0.5, upper=0.6, initial=0.1),
        "x2": block("transfer_function", source(), denominator=[1, 0.5, 4]),
    }
