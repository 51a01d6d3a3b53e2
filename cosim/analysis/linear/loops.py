"""A model with one input and one output in a negative feedback loop: its margins, and a PID for it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from cosim.analysis.linear_model import LinearModel
from cosim.errors import InputError
from fmus.declaration import Array

PHASE_MARGIN = 60  # degrees, unless another is asked for
_MOST_CROSSINGS = 40  # those nearest to -1 are found exactly
_LEAST_LAG, _MOST_LAG, _MOST_LEAD = -11.3, -75, 65  # of the controller at the crossover, in degrees


def _gain(model: LinearModel, frequency: float) -> complex:
    return complex(model.frequency_response(frequency)[0, 0, 0])


def _crossings(model: LinearModel, part: Callable[[np.ndarray], Array]) -> list[float]:
    usual = model.frequencies(3000)
    beyond = np.geomspace(1, 1e7, 100)[1:]
    grid = np.concatenate([usual[0] / beyond[::-1], usual, [] if model.dt else usual[-1] * beyond])
    if model.exact:
        grid = np.union1d(grid, np.abs(model.poles.imag[model.poles.imag > 0]))
        sizes = np.abs(model.frequency_response(grid)[:, 0, 0])
        rising = np.flatnonzero((sizes[1:] > 1.001 * sizes[:-1]) | ((sizes[1:] - 1) * (sizes[:-1] - 1) < 0))
        # The lag goes on for ever, but beyond the last peak and crossover each turn matters less.
        even = model.exact.even_frequencies(1.5 * grid[rising.max(initial=0) + 1])
        grid = np.union1d(grid if part is not np.imag else grid[grid < even[-1]], even)

    def value(frequency: float) -> float:
        return float(part(np.array(_gain(model, frequency))))

    gains = model.frequency_response(grid)[:, 0, 0]
    signs = np.sign(part(gains))
    places = np.flatnonzero(signs[1:] * signs[:-1] < 0)
    nearest = places[np.argsort(np.abs(np.log(-gains[places])), kind="stable")[:_MOST_CROSSINGS]]
    spans = [(grid[i], grid[i + 1]) for i in np.sort(nearest)]
    return [brentq(value, low, high, xtol=1e-14 * low) for low, high in spans if value(low) * value(high) < 0]


def margins(model: LinearModel) -> dict[str, float | None]:
    """The gain margin is a factor, the phase margin is in degrees, and their frequencies in rad/s. Of
    several, each is the one nearest to instability; one that does not exist is None."""
    with np.errstate(all="ignore"):
        turns = [w for w in _crossings(model, np.imag) if abs((g := _gain(model, w)).imag) < 1e-6 * abs(g)]
        gains = [
            (-1 / _gain(model, w).real, w)
            for w in turns + ([np.pi / model.dt] if model.dt else [])
            if _gain(model, w).real < -1e-9
        ]
        gains += [(-1 / gain, 0.0)] if -np.inf < (gain := model.dc_gain[0, 0]) < 0 else []
        phases = [
            (np.degrees(np.angle(-_gain(model, w))), w) for w in _crossings(model, lambda g: np.abs(g) - 1)
        ]
    gain_margin = min(gains, key=lambda pair: abs(np.log(pair[0])), default=(None, None))
    phase_margin = min(phases, key=lambda pair: abs(pair[0]), default=(None, None))
    keys = ("gain_margin", "phase_crossover", "phase_margin", "gain_crossover")
    return {
        key: None if x is None else float(x)
        for key, x in zip(keys, (*gain_margin, *phase_margin), strict=True)
    }


def pid_model(kp: float, ki: float, kd: float, filter_time: float, dt: float) -> LinearModel:
    """The equations of the `pid` block, without its limits."""
    if dt:
        share = -np.expm1(-dt / filter_time)
        a, b, c = np.diag([1, 1 - share]), [ki * dt, share], [1, -kd * share / dt]
        d = kp + ki * dt + kd * share / dt
    else:
        a, b, c, d = (
            np.diag([0, -1 / filter_time]),
            [ki, 1 / filter_time],
            [1, -kd / filter_time],
            kp + kd / filter_time,
        )
    n = 1 + bool(kd)
    return LinearModel(
        a[:n, :n],
        np.array([b[:n]]).T,
        np.array([c[:n]]),
        np.array([[d]]),
        dt,
        ["error"],
        ["pid"],
        ["integral", "filtered"][:n],
    )


def _in_series(first: LinearModel, second: LinearModel) -> LinearModel:
    a = np.block([[first.A, np.zeros((len(first.A), len(second.A)))], [second.B @ first.C, second.A]])
    b, c = np.vstack([first.B, second.B @ first.D]), np.hstack([second.D @ first.C, second.C])
    later = (replace(delay, first=delay.first + len(first.A)) for delay in second.delays)
    names = first.inputs, second.outputs, first.states + second.states
    return LinearModel(a, b, c, second.D @ first.D, first.dt, *names, delays=(*first.delays, *later))


def closed_loop(loop: LinearModel) -> LinearModel:
    share = 1 / (1 + loop.D[0, 0])
    matrices = loop.A - share * loop.B @ loop.C, share * loop.B, share * loop.C, share * loop.D
    return LinearModel(*matrices, loop.dt, ["set point"], loop.outputs, loop.states, delays=loop.delays)


@dataclass(frozen=True)
class Tuning:
    gains: dict[str, float]  # by the keys of the `pid` block
    loop: LinearModel
    closed: LinearModel


def tuned_pid(plant: LinearModel, bandwidth: float, phase_margin: float = PHASE_MARGIN) -> Tuning:
    """The loop's gain crosses 1 at `bandwidth`, in rad/s, with `phase_margin` degrees or more. It is a PI
    where that has phase enough. Of the two signs, the one that gives a stable loop is taken."""
    if plant.dt and bandwidth * plant.dt > 1.5:
        raise InputError(
            "`bandwidth`",
            (
                f"a loop that is sampled every {plant.dt:g} s cannot be so fast; "
                f"ask for under {1 / plant.dt:.3g} rad/s"
            ),
        )
    response, filter_time = _gain(plant, bandwidth), 0.1 / bandwidth
    p, i, d = (_gain(pid_model(a, b, c, filter_time, plant.dt), bandwidth) for a, b, c in np.eye(3).tolist())
    for sign in (1, -1) if 0 < abs(response) < np.inf else ():
        phase = (phase_margin - np.degrees(np.angle(sign * response)) + 90) % 360 - 270  # from -270 to 90
        if phase > _MOST_LEAD:
            continue
        wanted = np.exp(1j * np.radians(max(phase, _MOST_LAG))) / abs(response)
        terms = (p, i) if phase <= _LEAST_LAG else (p + bandwidth / 5 * i, d)
        kp, other = sign * np.linalg.solve([np.real(terms), np.imag(terms)], [wanted.real, wanted.imag])
        ki, kd = (other, 0.0) if phase <= _LEAST_LAG else (kp * bandwidth / 5, other)
        loop = _in_series(pid_model(kp, ki, kd, filter_time, plant.dt), plant)
        if closed_loop(loop).is_stable:
            gains = {"kp": kp, "ki": ki, "kd": kd} | ({"filter_time": filter_time} if kd else {})
            return Tuning({key: float(value) for key, value in gains.items()}, loop, closed_loop(loop))
    problem = (
        f"no PID gives a stable loop that crosses over at {bandwidth:.4g} rad/s "
        f"with a phase margin of {phase_margin:g} degrees"
    )
    raise InputError(
        "`bandwidth`", f"{problem}; ask for less of either or, if the plant is unstable, for more bandwidth"
    )
