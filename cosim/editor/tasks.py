"""The process that checks, runs, studies or exports a scenario for the editor."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cosim.api.exporting import export
from cosim.editor.findings import Findings, failed, findings_of
from cosim.editor.totals import totals_of
from cosim.editor.traces import ROWS
from cosim.errors import InputError, SimulationError
from cosim.master.plan import Plan
from cosim.master.run import Monitor
from cosim.processes.serving import Report
from cosim.reports.run import span_of
from cosim.reports.running import run_with_report
from cosim.scenario.context import MOST_READINGS
from cosim.scenario.diagnosis import Diagnosis
from cosim.scenario.provenance import UnsavedFiles, reading_from
from cosim.simulation.loading import Loaded, load
from fmus.declaration import Array
from fmus.packaging.recent import Recent
from fmus.units import spelling

Message = dict[str, Any]
_PAUSE = 0.05  # seconds between two messages of progress


def _for_the_page(text: str, file: Path) -> str:
    """A message without the scenario's folder, and without the marks around the names of arguments."""
    return text.replace(f"{file.parent}{os.sep}", "").replace("`", "")


class _Reporter(Monitor):
    """Passes on how a run is going, and its rows."""

    def __init__(self, answer: Callable[[Message], None], file: Path, folder: Path) -> None:
        self._answer, self._file, self._rows, self._told = answer, file, folder / ROWS, 0.0
        self._plan: Plan | None = None

    def watch(self, loaded: Loaded) -> None:
        """Passes on the rows of this scenario alone. Others run too, for first runs and for the economics."""
        plan = self._plan = loaded.plan
        clock, ports, columns = plan.clock, loaded.setup.outputs, []
        for column in plan.columns:
            # Only a port's own unit tells a temperature from a difference of two.
            unit = spelling(ports[column.name].variable.unit) if column.name in ports else column.unit
            columns.append((column.name, unit if unit != "1" else None, column.kind, column.is_mean))
        timing = {"first": plan.first, "ticks_per_second": plan.ticks_per_second}
        origin = clock.origin.timestamp() if clock.origin else 0
        zone = str(clock.timezone or "UTC") if clock.origin else None
        span = [origin + float(clock.start), origin + float(clock.stop)]
        self._answer({"columns": columns, "origin": origin, "zone": zone, "span": span, **timing})

    def compiled(self, done: int, total: int) -> None:
        self._answer({"activity": "Compiling", "share": done / total})

    def simulated(self, share: float) -> None:
        if time.monotonic() > self._told + _PAUSE:
            self._told = time.monotonic()
            self._answer({"activity": self.activity, "share": share})

    def message(self, text: str) -> None:
        self._answer({"message": _for_the_page(text, self._file)[:1000]})

    def recorded(self, plan: Plan, rows: Array) -> None:
        if plan is self._plan and len(rows):
            with self._rows.open("ab") as file:
                file.write(np.ascontiguousarray(rows.T, dtype=float).data)
            self._answer({"rows": len(rows)})


def _run(file: Path, folder: Path, reporter: _Reporter) -> Message:
    files = Recent(MOST_READINGS)
    with load(file, None, monitor=reporter, files=files, diagnosis=Diagnosis()) as loaded:
        reporter.watch(loaded)
        summary = run_with_report(loaded, reporter, files, file.stem, folder, "parquet").summary
    totals = list(totals_of(loaded, summary).items())
    return {"totals": totals, "outcome": summary.get("reason") or span_of(summary)}


def _study(file: Path, settings: Message, folder: Path, reporter: _Reporter) -> Message:
    from cosim.editor.studies.performing import perform_study  # which a check does not need

    result = perform_study(settings, folder, reporter)
    for lines in ("notes", "faults"):
        result[lines] = [_for_the_page(line, file) for line in result[lines]]
    files = sorted(path.name for path in folder.iterdir() if path.suffix in (".csv", ".json", ".html"))
    return {"result": result, "files": files}


def _export(file: Path, folder: Path, job: Message) -> Message:
    table = export(file, folder / job["name"], fmi=job["fmi"], platforms=job["platforms"])
    holds = [f"It holds {line}." for line in table.attrs["holds"]]
    outcome = " ".join([f"{job['name']}: {table.attrs['contents']}.", *holds])
    return {"outcome": outcome, "warnings": table.attrs["warnings"], "files": [job["name"]]}


def _perform(job: Message, answer: Callable[[Message], None]) -> Message:
    file, folder = Path(job["file"]), Path(job["folder"])
    reporter = _Reporter(answer, file, folder)
    try:
        match job["task"]:
            case "run":
                done = _run(file, folder, reporter)
            case "study":
                done = _study(file, job["settings"], folder, reporter)
            case _:
                done = _export(file, folder, job)
    except (InputError, SimulationError, OSError) as error:
        # The folder of its results is not the user's.
        text = str(error).partition("\nThe results so far")[0]
        return {"state": "failed", "outcome": _for_the_page(text, file)}
    except KeyboardInterrupt as error:
        return {"state": "stopped", "outcome": str(error).partition("\n")[0]}
    except Exception as error:
        return {"state": "failed", "outcome": f"{type(error).__name__}: {error}"}
    return done | {"state": "done"}


class Tasks:
    """What the editor calls in a worker process: any number of checks, or one run, study or export."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._files = Recent(MOST_READINGS)

    def check(self, job: Message) -> Findings:
        """Returns what a check finds. It reports once, when it begins, as the imports are then done."""
        self._report({})
        with reading_from(UnsavedFiles(job["unsaved"])):
            try:
                return findings_of(Path(job["file"]), self._files)
            except Exception as error:
                return failed(f"the check failed with {type(error).__name__}: {error}")

    def perform(self, job: Message) -> Message:
        """Does a job, reports its progress, and returns how it ended."""
        with reading_from(UnsavedFiles(job["unsaved"])):
            return _perform(job, self._report)
