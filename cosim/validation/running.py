"""The work of `cosim.validate`: makes checks on all cores, and writes what came of them."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError, SimulationError
from cosim.exporting.command import export_scenario
from cosim.exporting.request import ExportRequest
from cosim.master.run import Monitor
from cosim.results import kinds
from cosim.results.destination import guarded, guarded_if_wanted
from cosim.scenario.context import Context
from cosim.simulation.loading import Scenario, workspace
from cosim.simulation.progress import monitoring
from cosim.simulation.side_by_side import side_by_side
from cosim.validation import summaries
from cosim.validation.check import AccuracyCheck, Bench
from cosim.validation.check_files import read_checks
from cosim.validation.data_folder import data_folder
from cosim.validation.exports import written_export_check
from cosim.validation.judging import outcome_of, recording_of
from cosim.validation.page import validation_page
from cosim.validation.verdicts import COLUMNS, PAGE, PASS, REFUSED, SUMMARY, CheckOutcome, verdict_counts
from fmus.cores import usable_cores
from fmus.errors import choose_from, quoted
from fmus.packaging.identity import version_of

File = str | os.PathLike[str]
# A process imports and reads much for its first check, so it makes several. More batches even out the work.
_BATCHES_PER_CORE = 3


@dataclass(frozen=True)
class ValidationRequest:
    """The arguments of `cosim.validate`."""

    files: Sequence[File] = ()
    patterns: Sequence[str] = ()
    data: File | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    out: File | None = None
    junit: File | None = None
    update: bool = False
    skip_missing: bool = False


def run_checks(
    request: ValidationRequest, built_in: Callable[[], list[AccuracyCheck]], progress: bool | Monitor
) -> pd.DataFrame:
    """Runs the checks in the request's files or, without files, the built-in ones. Returns a row for each.

    A check that is refused raises InputError, but only after the others are made and the reports written."""
    if request.data is not None and not Path(request.data).is_dir():
        raise InputError("`data`", f"{request.data} is not a folder")
    with ExitStack() as stack:
        reports = stack.enter_context(
            guarded_if_wanted(request.out, {PAGE: kinds.PAGE, SUMMARY: summaries.JSON})
        )
        junit = None if request.junit is None else Path(request.junit)
        if junit:
            for_ci = stack.enter_context(guarded(junit.parent, {junit.name: summaries.JUNIT}))
            for_ci.clear()  # so that an earlier report cannot pass for that of this run
        scratch = stack.enter_context(workspace())
        monitor = stack.enter_context(monitoring(progress))
        checks = _chosen(request, _read(request.files, Context(scratch)) or built_in())
        outcomes = _outcomes(
            checks, request, Bench(data_folder(request.data), scratch, request.overrides), monitor
        )
        table = _table(outcomes)
        if reports:
            page = validation_page(outcomes, f"{verdict_counts(table)}, with cosim {version_of()}.")
            reports.write({PAGE: page, SUMMARY: summaries.json_summary(outcomes)})
        if junit:
            for_ci.write({junit.name: summaries.junit_xml(outcomes)})
    refusals = [outcome.note for outcome in outcomes if outcome.verdict == REFUSED]
    if refusals:
        raise InputError("", refusals[0])
    _require_overrides_applied(request.overrides, outcomes)
    return table


def checked_export(
    scenario: Scenario, request: ExportRequest, overrides: Mapping[str, Any], progress: bool | Monitor
) -> pd.DataFrame:
    """Writes an export, and runs it. The entry `check` in the table's `attrs` says what was compared."""
    check = written_export_check(scenario, request)
    variables = export_scenario(scenario, request, overrides, progress)
    with workspace() as scratch:
        outcome = outcome_of(check, Bench(scratch, scratch, overrides))
    if outcome.verdict != PASS:
        raise SimulationError(
            f"{request.path} is written, but fails its check. {summaries.failure_text(outcome)}"
        )
    count = "its signal" if len(outcome.parts) == 1 else f"all {len(outcome.parts):,} signals"
    variables.attrs["check"] = f"Checked: {check.reference} gives {count} as the scenario does."
    return variables


def _read(files: Sequence[File], context: Context) -> list[AccuracyCheck]:
    """Returns the files' checks. Where two have one name, each gets its file's before it."""
    found = [
        (file, check) for file in dict.fromkeys(map(Path, files)) for check in read_checks(file, context)
    ]
    counts = Counter(check.name for _, check in found)
    return [
        check if counts[check.name] == 1 else replace(check, name=f"{file.as_posix()}:{check.name}")
        for file, check in found
    ]


def _matches(check: AccuracyCheck, pattern: str) -> bool:
    pattern = pattern.replace("[", "[[]")  # a bracket stands for itself
    return any(fnmatchcase(check.name, form) for form in (pattern, f"{pattern}[.[]*", f"*:{pattern}"))


def _chosen(request: ValidationRequest, checks: list[AccuracyCheck]) -> list[AccuracyCheck]:
    for pattern in request.patterns:
        if not any(_matches(check, pattern) for check in checks):
            choices = choose_from(pattern, (check.name for check in checks))
            raise InputError("`only`", f"no check matches {quoted(pattern)}; {choices}")
    if request.patterns:
        checks = [check for check in checks if any(_matches(check, each) for each in request.patterns)]
    return [replace(check, is_optional=True) for check in checks] if request.skip_missing else checks


def _outcomes(
    checks: list[AccuracyCheck], request: ValidationRequest, bench: Bench, monitor: Monitor
) -> list[CheckOutcome]:
    """Makes the checks, after recording their references if that is asked for."""
    recorded: dict[int, CheckOutcome] = {}
    if request.update:
        # Of the checks that share a file, the first writes it and the others are held to it.
        writers = {
            each.records[0]: number for number, each in reversed(list(enumerate(checks))) if each.records
        }
        if not writers:
            raise InputError("`update`", "no check has a reference that cosim writes, which is a .csv file")
        numbers = sorted(writers.values())
        monitor.activity = "Recording"
        recordings = _in_batches([checks[number] for number in numbers], recording_of, bench, monitor)
        recorded = dict(zip(numbers, recordings, strict=True))
    monitor.activity = "Checking"
    outcomes = _in_batches(checks, partial(outcome_of, with_plots=request.out is not None), bench, monitor)
    for number, recording in recorded.items():
        is_written = recording.verdict == PASS
        outcomes[number] = replace(outcomes[number], update=recording.update) if is_written else recording
    return outcomes


def _in_batches(
    checks: list[AccuracyCheck],
    make: Callable[[AccuracyCheck, Bench], CheckOutcome],
    bench: Bench,
    monitor: Monitor,
) -> list[CheckOutcome]:
    """Returns the outcome of each check, in their order. Batches of them are made side by side."""

    def job(numbers: Sequence[int], monitor: Monitor) -> list[dict[str, Any]]:
        own = replace(bench, scratch=Path(mkdtemp(dir=bench.scratch)))
        rows = []
        for number in numbers:
            rows.append(asdict(make(checks[number], own)))
            monitor.simulated(len(rows) / len(numbers))
        return rows

    cores = usable_cores()
    if len(checks) == 1 or cores == 1:
        return [CheckOutcome(**row) for row in job(range(len(checks)), monitor)]
    batches = np.array_split(np.arange(len(checks)), min(len(checks), _BATCHES_PER_CORE * cores))
    jobs = {
        f"check {batch[0] + 1}, {checks[batch[0]].name}, onward": partial(job, batch.tolist())
        for batch in batches
    }
    results = side_by_side(jobs, monitor, monitor.activity)
    return [CheckOutcome(**row) for name in jobs for row in results[name]]


def _table(outcomes: Sequence[CheckOutcome]) -> pd.DataFrame:
    rows = [[getattr(outcome, column) for column in COLUMNS] for outcome in outcomes]
    table = pd.DataFrame(rows, columns=COLUMNS).set_index("check")
    table.attrs["signals"] = [{"check": each.check} | part for each in outcomes for part in each.parts]
    table.attrs["updates"] = {each.check: each.update for each in outcomes if each.update}
    return table


def _require_overrides_applied(overrides: Mapping[str, Any], outcomes: Sequence[CheckOutcome]) -> None:
    """An override that no check took is a mistake, which would otherwise pass for a result."""
    applied = {key for outcome in outcomes for key in outcome.applied}
    unused = [key for key in overrides if key not in applied]
    if not unused:
        return
    for outcome in outcomes:
        if outcome.note.startswith("`set`"):  # a scenario has refused it, and has said why
            raise InputError("", outcome.note)
    raise InputError("", f"`set`: {unused[0]}: no check that ran has this block")
