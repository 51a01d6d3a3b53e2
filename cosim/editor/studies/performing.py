"""Performs a study in a worker process, by the public function that its command calls too."""

import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

import cosim
from cosim.analysis.fit_tables import fit_headline, fit_tables
from cosim.analysis.linear.tables import linear_headline, linear_tables
from cosim.analysis.summary_table import SummaryTable
from cosim.editor.studies.form import setting
from cosim.energy.reports.comparison import ranked, row_label
from cosim.energy.reports.looks import compared
from cosim.energy.sizing import remarks
from cosim.master.run import Monitor
from cosim.reports.columns import cells_of
from cosim.scenario.files import path_in
from cosim.simulation.loading import SET
from cosim.sweeps.tabulation import layout_of
from cosim.validation.verdicts import MISS, shown, verdict_counts

_MOST_ROWS = 50  # of a sweep
_OPTIONS = {"controllers": "controller", "inputs": "input", "outputs": "output", "targets": "target"}


@dataclass(frozen=True)
class StudyResult:
    """What the page shows of a study."""

    headline: str
    tables: Sequence[SummaryTable]
    notes: Sequence[str] = ()
    faults: Sequence[str] = ()  # the cases that failed, or the checks that missed
    found: Mapping[str, Any] = field(default_factory=dict)  # values for the scenario, by their dotted keys


def _with_unmet(table: SummaryTable, unmet: Sequence[str]) -> SummaryTable:
    """The table with what each row's case failed to provide, if any did."""
    if not any(unmet):
        return table
    rows = [[*row, words] for row, words in zip(table.rows, unmet, strict=True)]
    return SummaryTable(table.title, [*table.header, "Not met"], rows)


def _comparison(table: pd.DataFrame) -> StudyResult:
    looks, currency = compared(table), table["currency"].iloc[0] or ""
    table, unmet = ranked(table), table.attrs["unmet"]
    rows = [[row_label(name, row), *cells_of(row, looks)] for name, row in table.iterrows()]
    header = ["Controller", *(look.heading(currency) for look in looks.values())]
    notes = ["* uses foresight, which no real controller has.", *table.attrs["remarks"]]
    order = "Those that leave a need unmet rank last." if 0 < len(unmet) < len(rows) else ""
    headline = f"{len(rows)} controllers, with the lowest net bill first. {order}".strip()
    words = [unmet[name].words if name in unmet else "" for name in table.index]
    return StudyResult(headline, [_with_unmet(SummaryTable("Controllers", header, rows), words)], notes)


def _sweep(table: pd.DataFrame) -> StudyResult:
    layout = layout_of(table)
    looks, best = layout.varied(table) | layout.results(table), layout.ranked(table).head(_MOST_ROWS)
    rows = [[str(case), *cells_of(row, looks)] for case, row in best.iterrows()]
    header = ["Case", *(look.heading(layout.currency) for look in looks.values())]
    cases = _with_unmet(
        SummaryTable("Cases", header, rows), [layout.unmet(row) for _, row in best.iterrows()]
    )
    failed = table[table["error"] != ""]
    faults = [
        f"Case {case} ({', '.join(cells_of(row, layout.varied(table)))}) failed: {row['error']}"
        for case, row in failed.head(_MOST_ROWS).iterrows()
    ]
    order = f"The {layout.order} comes first." if layout.order else ""
    done = f"{len(table) - len(failed):,} of {len(table):,} cases are done."
    headline, notes = f"{done} {layout.remark_on_needs(table) or order}".strip(), [layout.remark]
    if len(best) < len(table) - len(failed):
        notes.append(f"These are the first {len(best)} cases; the report has all.")
    return StudyResult(headline, [cases], [*filter(None, notes)], faults)


def _sizing(sizing: "cosim.Sizing") -> StudyResult:
    summary = sizing.summary
    tables = [SummaryTable("Sizes", [], [list(each) for each in remarks.answer(summary)])]
    notes = []
    is_for_profit = summary["metric"] == "npv"
    if is_for_profit and summary["npv"] <= 0:
        notes.append(f"None of the {summary['tried']} sizes tried pays.")
    for remark in remarks.chosen_rule(summary) if is_for_profit else remarks.checks(summary):
        if remark.table:
            header, *rows = map(list, remark.table)
            tables.append(SummaryTable(remark.sentence, header, rows))
        else:
            notes.append(remark.sentence)
    notes += summary.get("notes", [])
    return StudyResult(f"{remarks.question(summary)}.", tables, notes, found=summary["set"])


def _linear_model(model: "cosim.LinearModel") -> StudyResult:
    return StudyResult(
        linear_headline(model.summary), [*linear_tables(model.summary)], model.summary["notes"]
    )


def _fit(fitted: "cosim.Fitted") -> StudyResult:
    summary = fitted.summary
    found = {}
    for key, value in summary["parameters"].items():  # to the digits that the table shows
        unit = summary["units"][key]
        found[key] = f"{value:.6g} {unit}" if unit else float(f"{value:.6g}")
    return StudyResult(fit_headline(summary), fit_tables(summary), summary["notes"], found=found)


def _validation(table: pd.DataFrame) -> StudyResult:
    rows, faults, notes = [], [], []
    for name, row in table.iterrows():
        numbers = shown(row["error"], row["unit"]), shown(row["limit"], row["unit"])
        rows.append([str(name), row["reference"], *numbers, row["verdict"]])
        if row["verdict"] == MISS:
            faults.append(f"{name} missed. {row['note']}")
        elif row["note"]:
            notes.append(f"{name}: {row['note']}")
    header = ["Check", "Reference", "Error", "Limit", "Verdict"]
    return StudyResult(f"{verdict_counts(table)}.", [SummaryTable("Checks", header, rows)], notes, faults)


_RESULTS: dict[str, Callable[[Any], StudyResult]] = {
    "compare": _comparison,
    "sweep": _sweep,
    "size": _sizing,
    "linearize": _linear_model,
    "fit": _fit,
    "validate": _validation,
}


def _options(arguments: Mapping[str, Any]) -> Iterator[str]:
    """The words with which a command line passes these arguments."""
    for name, value in arguments.items():
        option = "--" + _OPTIONS.get(name, name).replace("_", "-")
        if value is True:
            yield option
            continue
        if isinstance(value, dict):
            value = [f"{key}={each}" for key, each in value.items()]
        for each in value if isinstance(value, list) else [value]:
            yield from (option, each)


def perform_study(job: Mapping[str, Any], folder: Path, monitor: Monitor) -> dict[str, Any]:
    """Writes a study's files into the folder, and returns what the page shows of it."""
    study, subject, arguments = job["study"], Path(job["subject"]), job["arguments"]
    result = _RESULTS[study](getattr(cosim, study)(subject, **arguments, out=folder, progress=monitor))
    settings = []
    for name, value in result.found.items():
        key = tuple(word - 1 if isinstance(word, int) else word for word in path_in(name, SET))
        settings.append(setting(key, value))
    return {
        "headline": result.headline,
        "tables": [table._asdict() for table in result.tables],
        "notes": result.notes,
        "faults": result.faults,
        "settings": settings,
        "command": shlex.join(["cosim", study, subject.name, *_options(arguments)]),
    }
