"""A model with one input and one output in a negative feedback loop: its margins, and a PID for it.

Frequencies are in rad/s, and phases in degrees.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from cosim.analysis.linear_model import LinearModel
from cosim.clock import show_duration
from cosim.errors import InputError
from fmus.declaration import Array
from fmus.wording import show_number

PHASE_MARGIN = 60  # unless another is asked for
_MOST_CROSSINGS = 40  # those nearest to -1 are found exactly
# The controller's phase at the crossover.
_LEAST_LAG = -11.3  # of a PI, whose integral then acts below a fifth of the bandwidth
_MOST_LAG = -75
_MOST_LEAD = 65


@dataclass(frozen=True)
class Margins:
    """How far a loop is from instability. A margin that does not exist is None, as is its frequency."""

    gain_margin: float | None  # a factor
    phase_crossover: float | None
    phase_margin: float | None
    gain_crossover: float | None


@dataclass(frozen=True)
class Tuning:
    """A PID for a plant, with the gain of their loop and the closed loop."""

    gains: dict[str, float]  # by the keys of the `pid` block
    loop: LinearModel
    closed: LinearModel


def margins(loop: LinearModel) -> Margins:
    """The loop's margins. Where it has several of a kind, the one nearest to instability counts."""
    with np.errstate(all="ignore"):
        gain_margins = _gain_margins(loop)
        crossovers = _crossings(loop, lambda gains: np.abs(gains) - 1)
        phase_margins = {w: float(np.degrees(np.angle(-_gain(loop, w)))) for w in crossovers}
    phase_crossover = min(gain_margins, key=lambda w: abs(np.log(gain_margins[w])), default=None)
    gain_crossover = min(phase_margins, key=lambda w: abs(phase_margins[w]), default=None)
    return Margins(
        gain_margin=None if phase_crossover is None else gain_margins[phase_crossover],
        phase_crossover=phase_crossover,
        phase_margin=None if gain_crossover is None else phase_margins[gain_crossover],
        gain_crossover=gain_crossover,
    )


def _gain(model: LinearModel, frequency: float) -> complex:
    return complex(model.frequency_response(frequency)[0, 0, 0])


def _gain_margins(loop: LinearModel) -> dict[float, float]:
    """The factor that would take the gain to -1, at each frequency at which it is real and negative."""
    frequencies = []
    for frequency in _crossings(loop, np.imag):
        gain = _gain(loop, frequency)
        if abs(gain.imag) < 1e-6 * abs(gain):  # or else the sign changed in a jump, at an undamped pole
            frequencies.append(frequency)
    if loop.dt:
        frequencies.append(np.pi / loop.dt)
    gains = {frequency: _gain(loop, frequency).real for frequency in frequencies}
    factors = {frequency: -1 / gain for frequency, gain in gains.items() if gain < -1e-9}
    steady_gain = float(loop.dc_gain[0, 0])
    if -np.inf < steady_gain < 0:
        factors[0.0] = -1 / steady_gain
    return factors


def _search_grid(model: LinearModel, *, follows_phase: bool) -> Array:
    """Frequencies that lie close enough for no crossing to hide between two of them."""
    usual = model.frequencies(3000)
    beyond = np.geomspace(1, 1e7, 100)[1:]
    grid = np.concatenate([usual[0] / beyond[::-1], usual, [] if model.dt else usual[-1] * beyond])
    if not model.exact:
        return grid
    grid = np.union1d(grid, np.abs(model.poles.imag[model.poles.imag > 0]))
    sizes = np.abs(model.frequency_response(grid)[:, 0, 0])
    is_rising = sizes[1:] > 1.001 * sizes[:-1]
    crosses_one = (sizes[1:] - 1) * (sizes[:-1] - 1) < 0
    # The lag goes on for ever, but beyond the last peak and crossover each turn matters less.
    last = np.flatnonzero(is_rising | crosses_one).max(initial=0)
    even = model.exact.even_frequencies(1.5 * grid[last + 1])
    if follows_phase:
        grid = grid[grid < even[-1]]
    return np.union1d(grid, even)


def _crossings(model: LinearModel, measure: Callable[[np.ndarray], Array]) -> list[float]:
    """The frequencies at which a measure of the complex gain changes its sign."""

    def value(frequency: float) -> float:
        return float(measure(np.array(_gain(model, frequency))))

    grid = _search_grid(model, follows_phase=measure is np.imag)
    gains = model.frequency_response(grid)[:, 0, 0]
    signs = np.sign(measure(gains))
    places = np.flatnonzero(signs[1:] * signs[:-1] < 0)
    distances = np.abs(np.log(-gains[places]))  # from -1
    nearest = places[np.argsort(distances, kind="stable")[:_MOST_CROSSINGS]]
    spans = [(grid[i], grid[i + 1]) for i in np.sort(nearest)]
    return [brentq(value, low, high, xtol=1e-14 * low) for low, high in spans if value(low) * value(high) < 0]


def pid_model(kp: float, ki: float, kd: float, filter_time: float, dt: float) -> LinearModel:
    """The equations of the `pid` block without its limits, sampled every `dt` seconds unless that is 0."""
    if dt:
        share = -np.expm1(-dt / filter_time)
        a = np.diag([1, 1 - share])
        b = [ki * dt, share]
        c = [1, -kd * share / dt]
        d = kp + ki * dt + kd * share / dt
    else:
        a = np.diag([0, -1 / filter_time])
        b = [ki, 1 / filter_time]
        c = [1, -kd / filter_time]
        d = kp + kd / filter_time
    states = ["integral", "filtered"] if kd else ["integral"]
    n = len(states)
    return LinearModel(
        a[:n, :n], np.array([b[:n]]).T, np.array([c[:n]]), np.array([[d]]), dt, ["error"], ["pid"], states
    )


def _in_series(first: LinearModel, second: LinearModel) -> LinearModel:
    later_delays = (replace(delay, first=delay.first + len(first.A)) for delay in second.delays)
    return LinearModel(
        A=np.block([[first.A, np.zeros((len(first.A), len(second.A)))], [second.B @ first.C, second.A]]),
        B=np.vstack([first.B, second.B @ first.D]),
        C=np.hstack([second.D @ first.C, second.C]),
        D=second.D @ first.D,
        dt=first.dt,
        inputs=first.inputs,
        outputs=second.outputs,
        states=first.states + second.states,
        delays=(*first.delays, *later_delays),
    )


def closed_loop(loop: LinearModel) -> LinearModel:
    """The model from a set point to the loop's output, when that output is fed back with a gain of -1."""
    share = 1 / (1 + loop.D[0, 0])
    matrices = loop.A - share * loop.B @ loop.C, share * loop.B, share * loop.C, share * loop.D
    return LinearModel(*matrices, loop.dt, ["set point"], loop.outputs, loop.states, delays=loop.delays)


def tuned_pid(plant: LinearModel, bandwidth: float, phase_margin: float = PHASE_MARGIN) -> Tuning:
    """A PID with which the loop's gain crosses 1 at `bandwidth`, with `phase_margin` or more.

    It is a PI where that has phase enough. Of the two signs, the one that gives a stable loop is taken."""
    if plant.dt and bandwidth * plant.dt > 1.5:
        problem = f"a loop that is sampled every {show_duration(plant.dt)} cannot be so fast"
        raise InputError("`bandwidth`", f"{problem}; ask for under {show_number(1 / plant.dt, 3)} rad/s")
    for sign in (1, -1):
        tuning = _tuning_with_sign(plant, bandwidth, phase_margin, sign)
        if tuning and tuning.closed.is_stable:
            return tuning
    problem = (
        f"no PID gives a stable loop that crosses over at {show_number(bandwidth, 4)} rad/s "
        f"with a phase margin of {show_number(phase_margin)} degrees"
    )
    raise InputError(
        "`bandwidth`", f"{problem}; ask for less of either or, if the plant is unstable, for more bandwidth"
    )


def _tuning_with_sign(plant: LinearModel, bandwidth: float, phase_margin: float, sign: int) -> Tuning | None:
    """None if no PID has the gain and the phase that are needed at the bandwidth."""
    response = _gain(plant, bandwidth)
    if not 0 < abs(response) < np.inf:
        return None
    phase = (phase_margin - np.degrees(np.angle(sign * response)) + 90) % 360 - 270  # from -270 to 90
    if phase > _MOST_LEAD:
        return None
    wanted = np.exp(1j * np.radians(max(phase, _MOST_LAG))) / abs(response)

    def weights_of(*terms: complex) -> Array:
        return sign * np.linalg.solve([np.real(terms), np.imag(terms)], [wanted.real, wanted.imag])

    filter_time = 0.1 / bandwidth
    proportional = _gain(pid_model(1.0, 0.0, 0.0, filter_time, plant.dt), bandwidth)
    integral = _gain(pid_model(0.0, 1.0, 0.0, filter_time, plant.dt), bandwidth)
    derivative = _gain(pid_model(0.0, 0.0, 1.0, filter_time, plant.dt), bandwidth)
    if phase <= _LEAST_LAG:
        kp, ki = weights_of(proportional, integral)
        kd = 0.0
    else:
        kp, kd = weights_of(proportional + bandwidth / 5 * integral, derivative)
        ki = kp * bandwidth / 5
    gains = {"kp": float(kp), "ki": float(ki), "kd": float(kd)}
    if kd:
        gains["filter_time"] = filter_time
    loop = _in_series(pid_model(kp, ki, kd, filter_time, plant.dt), plant)
    return Tuning(gains, loop, closed_loop(loop))
