"""Puts the summary of a linear model into words and tables, for the terminal and for the page."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from cosim.analysis.summary_table import Rows, SummaryTable, counted
from cosim.clock import show_duration
from fmus.wording import show_number

_MOST_POLES = 20


def linear_headline(summary: Mapping[str, Any]) -> str:
    """One sentence that says what was linearised, where, and whether it is stable."""
    inputs = ", ".join(summary["inputs"])
    what = f"From {inputs} to {', '.join(summary['outputs'])}"
    verdict = "stable" if summary["stable"] else "not stable"
    if summary["loop"]:
        what = f"The gain of the loop at {inputs}"
        verdict += " when closed"
    point = summary["operating_point"]
    where = f"at {point['time']}"
    if point["trimmed"]:
        where = f"at the steady state for the sources {where}"
    timing = f"sampled every {show_duration(summary['dt'])}" if summary["dt"] else "continuous"
    return f"{what}, {where}: {counted(len(summary['states']), 'state')}, {timing}, {verdict}."


def linear_tables(summary: Mapping[str, Any]) -> Iterator[SummaryTable]:
    """The poles, the steady gains, the margins, the PID and the steady state, as far as there are any."""
    if summary["poles"]:
        header = ["1/s", "frequency [rad/s]", "damping", "time constant [s]"]
        yield SummaryTable("Poles", header, _pole_rows(summary))
    yield SummaryTable("Steady gain", ["from", "to", "gain", "unit"], _gain_rows(summary))
    if "margins" in summary:
        title = "Margins" if summary["loop"] else "Margins, if its output were fed back with a gain of -1"
        yield SummaryTable(title, [], _margin_rows(summary["margins"]))
    if "pid" in summary:
        yield SummaryTable("Proposed PID", [], _pid_rows(summary["pid"]))
    point = summary["operating_point"]
    steady_rows = _point_rows(point)
    if point["trimmed"] and steady_rows:
        yield SummaryTable("Steady state", [], steady_rows)


def _pole_rows(summary: Mapping[str, Any]) -> Rows:
    """A conjugate pair shares one row."""
    poles = [complex(real, imaginary) for real, imaginary in summary["poles"] if imaginary >= 0]
    rows = []
    for pole in poles[:_MOST_POLES]:
        place = (
            f"{show_number(pole.real)} ± {show_number(pole.imag)}j" if pole.imag else show_number(pole.real)
        )
        damping = show_number(-pole.real / abs(pole), 3) if pole else ""
        time_constant = show_number(-1 / pole.real, 4) if pole.real < 0 else ""
        rows.append([place, show_number(abs(pole), 4), damping, time_constant])
    if len(poles) > _MOST_POLES:
        rows.append([f"and {len(poles) - _MOST_POLES} faster ones", "", "", ""])
    return rows


def _gain_rows(summary: Mapping[str, Any]) -> Rows:
    rows = []
    for i, output in enumerate(summary["outputs"]):
        for j, input_ in enumerate(summary["inputs"]):
            gain = summary["dc_gain"][i][j]
            unit = summary["output_units"][i] or ""
            if summary["input_units"][j]:
                unit = f"{unit or 1} per {summary['input_units'][j]}"
            rows.append([input_, output, "infinite" if gain is None else show_number(gain), unit])
    return rows


def _margin_rows(margins: Mapping[str, Any]) -> Rows:
    gain = phase = "infinite"
    if margins["gain_margin"]:
        factor = margins["gain_margin"]
        frequency = show_number(margins["phase_crossover"], 4)
        gain = f"{show_number(factor, 4)} ({20 * math.log10(factor):z.1f} dB) at {frequency} rad/s"
    if margins["phase_margin"] is not None:
        phase = f"{margins['phase_margin']:.1f} degrees at {show_number(margins['gain_crossover'], 4)} rad/s"
    return [["gain margin", gain], ["phase margin", phase]]


def _pid_rows(pid: Mapping[str, Any]) -> Rows:
    rows = [[key, show_number(pid[key], 5)] for key in ("kp", "ki", "kd")]
    if "filter_time" in pid:
        rows.append(["filter_time", f"{show_number(pid['filter_time'], 5)} s"])
    return rows + _margin_rows(pid["margins"])


def _point_rows(point: Mapping[str, Any]) -> Rows:
    rows = [
        [f"added to {name}", show_number(value)] for name, value in point["added_to_inputs"].items() if value
    ]
    return rows + [[name, show_number(value)] for name, value in point["states"].items()]
