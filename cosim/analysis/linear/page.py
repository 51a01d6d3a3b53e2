"""The page of a linear model: its Bode plots, its step response and its poles."""

from itertools import cycle
from typing import Any

import numpy as np

from cosim.analysis.linear.loops import Tuning
from cosim.analysis.linear.tables import linear_headline, linear_tables
from cosim.analysis.linear_model import LinearModel
from cosim.reports.figures import MUTED, PALETTE, Figure, dots, figure, line
from cosim.reports.page import render
from fmus.declaration import Array

_MOST_PAIRS = 12  # of an input and an output, in one plot


def linear_page(title: str, model: LinearModel, tuning: Tuning | None) -> bytes:
    """The content of report.html, for a model that has its summary."""
    units = set(model.summary["output_units"])
    common_unit = units.pop() if len(units) == 1 else None
    captions = [
        ("Gain", ""),
        ("Phase", ""),
        ("Step response", "The change after a step of 1 in the input's unit."),
        ("Poles", "Those to the left of zero die away."),
    ]
    figures = [*_bode_plots(model, tuning), _step_plot(model, common_unit or ""), _pole_plot(model, tuning)]
    if tuning:
        captions.append(("Closed loop with the PID", "After a step of 1 in the set point, without limits."))
        figures.append(_step_plot(tuning.closed, ""))
    return render(
        "analysis.html",
        title=title,
        lead=linear_headline(model.summary),
        summary=model.summary,
        files=model.summary["files"],
        tables=list(linear_tables(model.summary)),
        captions=captions,
        figures={f"figure{number}": each for number, each in enumerate(figures)},
    )


def _curves(model: LinearModel, x: Array, values: Array) -> list[dict[str, Any]]:
    """A line for each pair of an input and an output. `values` is points by outputs by inputs."""
    pairs = list(np.ndindex(model.D.shape))[:_MOST_PAIRS]
    return [
        line(f"{model.inputs[j]} to {model.outputs[i]}", x, values[:, i, j], colour)
        for (i, j), colour in zip(pairs, cycle(PALETTE))
    ]


def _step_duration(model: LinearModel) -> float:
    """Seconds enough for a step response to settle, or to show how it does not."""
    poles = model.poles
    poles = poles[np.abs(poles) > 1e-9 * np.abs(poles).max(initial=0)]
    six_time_constants = 6 / np.maximum(np.abs(poles.real), 1e-300)
    twenty_periods = 40 * np.pi / np.abs(poles)
    settling = np.minimum(six_time_constants, twenty_periods).max(initial=0) or 10 * model.dt or 10
    growing = (4 / poles.real[poles.real > 0]).min(initial=np.inf)
    return max(min(settling, growing), 10 * model.dt)


def _step_plot(model: LinearModel, unit: str) -> Figure:
    times, values = model.step_response(_step_duration(model))
    traces = _curves(model, times, values)
    if model.dt:
        for trace in traces:
            trace["line"]["shape"] = "hv"  # as stairs
    return figure(traces, "s", unit)


def _gain_and_phase(model: LinearModel, frequencies: Array) -> tuple[Array, Array]:
    """The gain in dB and the phase in degrees."""
    response = model.frequency_response(frequencies)
    return 20 * np.log10(np.abs(response) + 1e-30), np.degrees(np.unwrap(np.angle(response), axis=0))


def _bode_plots(model: LinearModel, tuning: Tuning | None) -> tuple[Figure, Figure]:
    frequencies = model.frequencies()
    if tuning:
        frequencies = np.union1d(frequencies, tuning.loop.frequencies())
    gain, phase = _gain_and_phase(model, frequencies)
    gain_traces = _curves(model, frequencies, gain)
    phase_traces = _curves(model, frequencies, phase)
    if tuning:
        loop_gain, loop_phase = _gain_and_phase(tuning.loop, frequencies)
        gain_traces.append(line("the loop with the PID", frequencies, loop_gain[:, 0, 0], PALETTE[1]))
        phase_traces.append(line("the loop with the PID", frequencies, loop_phase[:, 0, 0], PALETTE[1]))
    phase_axis = {}
    if model.delays:  # whose lag has no bound, so it is shown to two turns beyond where the gain fades
        phase_axis["range"] = [phase[gain > gain.max() - 20].min() - 720, phase.max() + 45]
    log_axis = {"type": "log", "dtick": 1}
    return (
        figure(gain_traces, "rad/s", "dB", xaxis=log_axis),
        figure(phase_traces, "rad/s", "degrees", xaxis=log_axis, yaxis=phase_axis),
    )


def _crosses(name: str, poles: np.ndarray, colour: str) -> dict[str, Any]:
    trace = dots(name, poles.real, poles.imag, colour)
    trace["marker"] |= {"symbol": "x", "size": 9}
    trace["cliponaxis"] = False  # a pole at zero lies on the edge
    return trace


def _pole_plot(model: LinearModel, tuning: Tuning | None) -> Figure:
    traces = [_crosses("model", model.poles, PALETTE[0])]
    if tuning:
        traces.append(_crosses("closed loop with the PID", tuning.closed.poles, PALETTE[1]))
    real_axis = {"rangemode": "tozero", "zerolinecolor": MUTED}
    return figure(traces, "real part, 1/s", "imaginary part, rad/s", xaxis=real_axis)
