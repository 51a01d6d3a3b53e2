"""`cosim.validate`."""

import os
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.energy.checks import ageing, energy, homes, solar, voltage
from cosim.errors import InputError, SimulationError
from cosim.master.run import Monitor
from cosim.reports.figures import MEASURED, MODELLED, Figure, dots, figure, line
from cosim.reports.page import render
from cosim.results import kinds
from cosim.results.destination import guarded_if_wanted
from cosim.scenario.context import Context
from cosim.simulation.loading import workspace
from cosim.simulation.progress import monitoring
from cosim.validation.check import AccuracyCheck, Bench, DoesNotApply, Finding
from cosim.validation.check_files import read_checks
from fmus.errors import choose_from, quoted
from fmus.packaging.identity import version_of

File = str | os.PathLike[str]
PAGE = "validation.html"
PASS, SHORT, MISS, REPORTED, NOT_RUN = "pass", "short of aim", "miss", "reported", "not run"


def built_in_checks() -> list[AccuracyCheck]:
    return [*voltage.checks(), *energy.checks(), *ageing.checks(), *solar.checks(), *homes.checks()]


def validate(
    files: File | Sequence[File] = (),
    *,
    only: str | Sequence[str] = (),
    data: File | None = None,
    set: Mapping[str, Any] | None = None,
    out: File | None = None,
    progress: bool | Monitor = False,
) -> pd.DataFrame:
    """Run the built-in checks of accuracy or, given TOML files of checks, those.

    only: names of checks, or their first parts; * matches any text.
    data: the folder of measurements; by default COSIM_DATA.
    set: overrides for the checks' scenarios. The built-in ones call their blocks battery, weather and pv.
    out: a folder for a page of plots.

    Returns a row for each check, whose `verdict` is "pass", "short of aim", "miss", "reported" (it has no
    limit) or "not run".
    """
    if data is not None and not Path(data).is_dir():
        raise InputError("`data`", f"{data} is not a folder")
    folder = Path(data or os.environ.get("COSIM_DATA") or "../shared/data").absolute()
    with (
        guarded_if_wanted(out, {PAGE: kinds.PAGE}) as destination,
        workspace() as scratch,
        monitoring(progress) as monitor,
    ):
        paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
        checks = [
            check for path in paths for check in read_checks(path, Context(scratch))
        ] or built_in_checks()
        checks = _chosen(checks, [only] if isinstance(only, str) else list(only))
        bench, outcomes = Bench(folder, scratch, set or {}), []
        monitor.activity = "Checking"
        for number, check in enumerate(checks):
            monitor.simulated(number / len(checks))
            outcomes.append(_outcome(check, bench))
    rows = [row for row, _ in outcomes]
    for key in (set or {}).keys() - bench.applied:
        reason = next(
            (row["note"] for row in rows if row["note"].startswith("`set`")),
            "no check that ran has this block",
        )
        raise InputError("", reason if reason.startswith("`set`") else f"`set`: {key}: {reason}")
    table = pd.DataFrame(rows).set_index("check")
    if destination:
        destination.write({PAGE: _page(table, [finding for _, finding in outcomes])})
    return table


def _chosen(checks: list[AccuracyCheck], patterns: list[str]) -> list[AccuracyCheck]:
    def matches(check: AccuracyCheck, pattern: str) -> bool:
        return any(fnmatchcase(check.name, pattern.replace("[", "[[]") + tail) for tail in ("", ".*"))

    for pattern in patterns:
        if not any(matches(check, pattern) for check in checks):
            raise InputError(
                "`only`",
                f"no check matches {quoted(pattern)}; {choose_from(pattern, (c.name for c in checks))}",
            )
    return [check for check in checks if not patterns or any(matches(check, pattern) for pattern in patterns)]


def _outcome(check: AccuracyCheck, bench: Bench) -> tuple[dict[str, Any], Finding | None]:
    row = {"check": check.name, "model": check.model, "reference": check.reference, "metric": check.metric}
    facts = {"error": np.nan, "limit": np.nan if check.limit is None else check.limit, "unit": check.unit}
    if absent := check.absent(bench.data):
        return row | facts | {"verdict": NOT_RUN, "note": absent}, None
    try:
        finding = check.measure(bench)
    except (DoesNotApply, SimulationError) as error:
        return row | facts | {
            "verdict": NOT_RUN if isinstance(error, DoesNotApply) else MISS,
            "note": str(error),
        }, None
    limit = check.limit if finding.limit is None else finding.limit
    facts = {
        "error": float(finding.error),
        "limit": np.nan if limit is None else limit,
        "unit": finding.unit or check.unit,
    }
    verdict = REPORTED if limit is None else PASS if finding.error <= limit else MISS
    if not finding.is_sufficient:
        verdict = MISS
    if check.aim is not None and verdict == PASS:
        facts["limit"], verdict = check.aim, PASS if finding.error <= check.aim else SHORT
    return row | facts | {"verdict": verdict, "note": finding.note}, finding


def tally(table: pd.DataFrame) -> str:
    words = {PASS: "passed", SHORT: SHORT, MISS: "missed", REPORTED: "only reported", NOT_RUN: "not run"}
    counts = table["verdict"].value_counts()
    return ", ".join(f"{counts[verdict]} {word}" for verdict, word in words.items() if verdict in counts)


def shown(number: float, unit: str) -> str:
    return "" if np.isnan(number) else f"{float(f'{number:.3g}'):g} {unit}".strip()


def _page(table: pd.DataFrame, findings: list[Finding | None]) -> bytes:
    rows = [
        dict(row)
        | {"name": name, "id": f"check{number}"}
        | {key: shown(row[key], row["unit"]) for key in ("error", "limit")}
        for number, (name, row) in enumerate(table.iterrows())
    ]
    figures = {f"check{number}": _figure(finding) for number, finding in enumerate(findings) if finding}
    lead = f"{tally(table)}. Each model ran as its packaged FMU, in cosim {version_of()}."
    return render("validation.html", title="Validation", lead=lead, rows=rows, figures=figures)


def _figure(finding: Finding) -> Figure:
    draw, most = dots if finding.scattered else line, 12_000 if np.isnan(finding.expected).any() else 2000
    pairs = ("reference", finding.expected, MEASURED), ("model", finding.modelled, MODELLED)
    return figure(
        [draw(name, finding.x, values, colour, most=most) for name, values, colour in pairs], *finding.labels
    )
