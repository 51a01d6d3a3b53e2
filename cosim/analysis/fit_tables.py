"""Puts the summary of a fit into words and tables, for the terminal and for the page."""

import shlex
from collections.abc import Mapping
from typing import Any

from cosim.analysis.summary_table import SummaryTable, counted
from fmus.wording import show_number


def fit_headline(summary: Mapping[str, Any]) -> str:
    """One sentence that says how much was fitted to how much data."""
    parameters = counted(len(summary["parameters"]), "parameter")
    values = sum(signal["values"] for signal in summary["signals"])
    return f"{parameters} against {values:,} measured values, in {summary['iterations']} iterations."


def fit_tables(summary: Mapping[str, Any]) -> list[SummaryTable]:
    """The fitted values with their uncertainty, and each signal's error."""
    return [
        SummaryTable(
            "Parameters",
            ["key", "start", "fitted", "standard error", "95 % interval", "unit"],
            [_parameter_row(summary, key) for key in summary["parameters"]],
        ),
        SummaryTable(
            "Root mean square errors",
            ["signal", "fitted data", "held-out data", "unit"],
            [_signal_row(signal) for signal in summary["signals"]],
        ),
    ]


def as_options(summary: Mapping[str, Any]) -> str:
    """The options with which a command line gives a scenario the fitted values."""
    options = []
    for key, value in summary["parameters"].items():
        assignment = f"{key}={show_number(value, grouped=False)} {summary['units'][key] or ''}".strip()
        options.append(f"--set {shlex.quote(assignment)}")
    return " ".join(options)


def signal_label(signal: str, experiment: str | None) -> str:
    """A signal's name, with that of its experiment if there are several."""
    return f"{signal} in {experiment}" if experiment else signal


def _parameter_row(summary: Mapping[str, Any], key: str) -> list[str]:
    spread = ["not identifiable", ""]
    if summary["intervals"][key]:
        lowest, highest = summary["intervals"][key]
        spread = [
            show_number(summary["standard_errors"][key], 2),
            f"{show_number(lowest)} to {show_number(highest)}",
        ]
    start, fitted = summary["start"][key], summary["parameters"][key]
    return [key, show_number(start), show_number(fitted), *spread, summary["units"][key] or ""]


def _signal_row(signal: Mapping[str, Any]) -> list[str]:
    errors = [
        "" if error is None else show_number(error, 3) for error in (signal["rmse"], signal["held_out_rmse"])
    ]
    return [signal_label(signal["signal"], signal["experiment"]), *errors, signal["unit"] or ""]
