"""The page of a linear model, and the tables that it shares with the terminal."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

import numpy as np

from cosim.analysis.linear.loops import Tuning
from cosim.analysis.linear_model import LinearModel
from cosim.reports.figures import MUTED, PALETTE, Figure, dots, figure, line
from cosim.reports.page import render
from fmus.declaration import Array

Rows = list[list[str]]
_MOST_PAIRS, _MOST_POLES = 12, 20


def headline(summary: Mapping[str, Any]) -> str:
    point, count = summary["operating_point"], len(summary["states"])
    inputs, outputs = ", ".join(summary["inputs"]), ", ".join(summary["outputs"])
    what = f"The gain of the loop at {inputs}" if summary["loop"] else f"From {inputs} to {outputs}"
    where = (
        f"at the steady state for the sources at {point['time']}"
        if point["trimmed"]
        else f"at {point['time']}"
    )
    timing = f"sampled every {summary['dt']:g} s" if summary["dt"] else "continuous"
    verdict = "not " * (not summary["stable"]) + "stable" + " when closed" * summary["loop"]
    return f"{what}, {where}: {count} state{'s' * (count != 1)}, {timing}, {verdict}."


def _margins(found: Mapping[str, Any]) -> Rows:
    gain, phase = found["gain_margin"], found["phase_margin"]
    return [
        [
            "gain margin",
            f"{gain:.4g} ({20 * np.log10(gain):.1f} dB) at {found['phase_crossover']:.4g} rad/s"
            if gain
            else "infinite",
        ],
        [
            "phase margin",
            "infinite" if phase is None else f"{phase:.1f} degrees at {found['gain_crossover']:.4g} rad/s",
        ],
    ]


def linear_tables(summary: Mapping[str, Any]) -> Iterator[tuple[str, list[str], Rows]]:
    """Each with its title and its header."""
    poles = [complex(*pole) for pole in summary["poles"] if pole[1] >= 0]
    rows = [
        [
            f"{p.real:.6g}" + f" ± {p.imag:.6g}j" * bool(p.imag),
            f"{abs(p):.4g}",
            f"{-p.real / abs(p):.3g}" if p else "",
            f"{-1 / p.real:.4g}" if p.real < 0 else "",
        ]
        for p in poles[:_MOST_POLES]
    ]
    if len(poles) > _MOST_POLES:
        rows.append([f"and {len(poles) - _MOST_POLES} faster ones", "", "", ""])
    if rows:
        yield "Poles", ["1/s", "frequency [rad/s]", "damping", "time constant [s]"], rows
    yield (
        "Steady gain",
        ["from", "to", "gain", "unit"],
        [
            [
                u,
                y,
                "infinite" if gain is None else f"{gain:.6g}",
                f"{y_unit or 1} per {u_unit}" if u_unit else y_unit or "",
            ]
            for y, y_unit, row in zip(
                summary["outputs"], summary["output_units"], summary["dc_gain"], strict=True
            )
            for u, u_unit, gain in zip(summary["inputs"], summary["input_units"], row, strict=True)
        ],
    )
    if "margins" in summary:
        yield (
            "Margins" + ", if its output were fed back with a gain of -1" * (not summary["loop"]),
            [],
            _margins(summary["margins"]),
        )
    if pid := summary.get("pid"):
        yield (
            "Proposed PID",
            [],
            [[key, f"{x:.5g}" + " s" * (key == "filter_time")] for key, x in pid.items() if key != "margins"]
            + _margins(pid["margins"]),
        )
    point = summary["operating_point"]
    added = [
        [f"added to {name}", f"{value:.6g}"] for name, value in point["added_to_inputs"].items() if value
    ]
    if point["trimmed"] and (point["states"] or added):
        yield "Steady state", [], added + [[name, f"{value:.6g}"] for name, value in point["states"].items()]


def _duration(model: LinearModel) -> float:
    """Long enough to settle, or to show how it does not."""
    poles = model.poles
    poles = poles[np.abs(poles) > 1e-9 * np.abs(poles).max(initial=0)]
    spans = np.minimum(6 / np.maximum(np.abs(poles.real), 1e-300), 40 * np.pi / np.abs(poles))
    growing = 4 / poles.real[poles.real > 0]
    return max(min(spans.max(initial=0) or 10 * model.dt or 10, growing.min(initial=np.inf)), 10 * model.dt)


def _curves(model: LinearModel, x: Any, values: Any, **style: Any) -> list[dict[str, Any]]:
    pairs = list(np.ndindex(model.D.shape))[:_MOST_PAIRS]
    return [
        line(f"{model.inputs[j]} to {model.outputs[i]}", x, values[:, i, j], colour, **style)
        for (i, j), colour in zip(pairs, cycle(PALETTE))
    ]


def _step(model: LinearModel, label: str) -> Figure:
    times, values = model.step_response(_duration(model))
    traces = _curves(model, times, values)
    for trace in traces if model.dt else ():
        trace["line"]["shape"] = "hv"
    return figure(traces, "s", label)


def _gain_and_phase(model: LinearModel, frequencies: Array) -> tuple[Array, Array]:
    """In dB and in degrees."""
    response = model.frequency_response(frequencies)
    return 20 * np.log10(np.abs(response) + 1e-30), np.degrees(np.unwrap(np.angle(response), axis=0))


def _bode(model: LinearModel, tuning: Tuning | None) -> tuple[Figure, Figure]:
    frequencies = (
        np.union1d(model.frequencies(), tuning.loop.frequencies()) if tuning else model.frequencies()
    )
    gain, phase = _gain_and_phase(model, frequencies)
    gains, phases = _curves(model, frequencies, gain), _curves(model, frequencies, phase)
    if tuning:
        for traces, values in zip((gains, phases), _gain_and_phase(tuning.loop, frequencies), strict=True):
            traces.append(line("the loop with the PID", frequencies, values[:, 0, 0], PALETTE[1]))
    xaxis, yaxis = {"type": "log", "dtick": 1}, {}
    if model.delays:  # whose lag has no bound, so it is shown to two turns beyond where the gain fades
        yaxis["range"] = [phase[gain > gain.max() - 20].min() - 720, phase.max() + 45]
    return figure(gains, "rad/s", "dB", xaxis=xaxis), figure(
        phases, "rad/s", "degrees", xaxis=xaxis, yaxis=yaxis
    )


def _poles(model: LinearModel, tuning: Tuning | None) -> Figure:
    sets = [("model", model.poles, PALETTE[0])] + (
        [("closed loop with the PID", tuning.closed.poles, PALETTE[1])] if tuning else []
    )
    traces = [dots(name, poles.real, poles.imag, colour) for name, poles, colour in sets]
    for trace in traces:
        trace["marker"] |= {"symbol": "x", "size": 9}
        trace["cliponaxis"] = False  # a pole at zero lies on the edge
    return figure(
        traces,
        "real part, 1/s",
        "imaginary part, rad/s",
        xaxis={"rangemode": "tozero", "zerolinecolor": MUTED},
    )


def linear_page(title: str, model: LinearModel, tuning: Tuning | None) -> bytes:
    (gain, phase), units = _bode(model, tuning), {*model.summary["output_units"]}
    plots = [("Gain", "", gain), ("Phase", "", phase)]
    plots += [
        (
            "Step response",
            "The change after a step of 1 in the input's unit.",
            _step(model, (units.pop() or "") if len(units) == 1 else ""),
        )
    ]
    plots += [("Poles", "Those to the left of zero die away.", _poles(model, tuning))]
    plots += (
        [
            (
                "Closed loop with the PID",
                "After a step of 1 in the set point, without limits.",
                _step(tuning.closed, ""),
            )
        ]
        if tuning
        else []
    )
    return render(
        "analysis.html",
        title=title,
        lead=headline(model.summary),
        summary=model.summary,
        files=model.summary["files"],
        tables=list(linear_tables(model.summary)),
        captions=[plot[:2] for plot in plots],
        figures={f"figure{number}": plot[2] for number, plot in enumerate(plots)},
    )
