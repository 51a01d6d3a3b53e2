"""The page's runs, studies and exports. The run before the last one stays, for comparison."""

import math
import threading
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from cosim.clock import show_duration
from cosim.editor.editor import Answer, Editor
from cosim.editor.jobs import DONE, WorkerJob
from cosim.editor.signal_names import former_name, renamed
from cosim.editor.studies.settings import FORMS
from cosim.editor.traces import ScopeTrace, SharedUnits
from cosim.editor.workers import Workers
from cosim.errors import InputError
from cosim.scenario.table import Table

_MOST_POINTS, _MOST_SIGNALS, _MOST_CURSORS = 10**6, 32, 2
RUN, STUDY, EXPORT = "run", "study", "export"
_PREVIOUS = "previous"


class Runs:
    """Only one job goes on at a time. The last of each kind is kept, with its files."""

    def __init__(self, editor: Editor, workers: Workers) -> None:
        self._editor, self._workers, self._lock = editor, workers, threading.RLock()
        self._jobs: dict[str, WorkerJob] = {}
        self._totals: list[dict[str, Any]] = []  # of the last two complete runs, with the newer first
        # The status is asked for many times a second, and settings change only with the revision.
        self._settings_at = lru_cache(1)(lambda _revision, study: editor.study_request(study))

    def close(self) -> None:
        """Stops all jobs, and removes their files."""
        with self._lock:
            for job in self._jobs.values():
                job.close()

    # Requests

    def status(self, _: Table | None = None) -> Answer:
        """Each job's status, and the totals. Each says whether the scenario has changed since."""
        is_outdated = self._editor.watch.is_outdated
        answer: Answer = dict.fromkeys((RUN, _PREVIOUS, STUDY, EXPORT))
        for name, job in dict(self._jobs).items():
            answer[name] = job.status() | {"isOutdated": is_outdated(job.request["check"])}
            if name == STUDY:
                settings = job.request["settings"]
                answer[name]["study"] = settings["study"]
                if settings != self._settings_at(self._editor.watch.revision, settings["study"]):
                    answer[name]["isOutdated"] = True
        totals = [each | {"isOutdated": is_outdated(each["check"])} for each in self._totals]
        return answer | {"totals": totals}

    def run(self, _: Table) -> Answer:
        """Starts a run of the scenario as it stands."""
        return self._start(RUN, {})

    def study(self, request: Table) -> Answer:
        """Starts a study with the settings that its form has."""
        settings = self._editor.study_request(request.choice("study", FORMS))
        if settings["refusal"]:
            raise InputError("", settings["refusal"])
        return self._start(STUDY, {"settings": settings})

    def export(self, request: Table) -> Answer:
        """Starts an export."""
        name = f"{self._editor.documents.root.stem}.{request.choice('suffix', ('fmu', 'ssp'), 'fmu')}"
        platforms = request.items("platforms", str, "a platform") or None
        return self._start(EXPORT, {"name": name, "fmi": request.whole("fmi", 2), "platforms": platforms})

    def stop(self, _: Table) -> Answer:
        """Stops the job that is going on."""
        for job in [job for job in dict(self._jobs).values() if job.is_running]:
            job.stop()
        return self.status()

    def traces(self, request: Table) -> Answer:
        """For each run and signal, the points of each element. They are `against` a signal, or else time."""
        span = request.number("from", "1", -math.inf), request.number("to", "1", math.inf)
        most = request.whole("points", 2000, 10, _MOST_POINTS)
        answer: Answer = {RUN: [], _PREVIOUS: []}
        for name, signals in self._traces(request).items():
            elements = {trace.name: trace for traces in signals for trace in traces}
            against = elements.get(request.text("against", ""))
            if against or not request.text("against", ""):
                answer[name] = [[trace.plain(span, most, against) for trace in traces] for traces in signals]
        return answer

    def readings(self, request: Table) -> Answer:
        """The last run's values at its rows that are nearest to some `times`, with the earlier first."""
        traces = [trace for traces in self._traces(request).get(RUN, ()) for trace in traces]
        wanted = request.items("times", (int, float), "a time")[:_MOST_CURSORS]  # type: ignore[arg-type]
        times = sorted(map(traces[0].nearest_time, wanted)) if traces else []
        apart = show_duration(round(abs(times[-1] - times[0]), 9)) if times[1:] else ""
        return {"times": times, "apart": apart, "rows": [trace.readings(times) for trace in traces]}

    # Their parts

    def report(self, task: str) -> Path:
        """The page of the last run or study."""
        job = self._jobs.get(task)
        page = job.report() if job and not job.is_running else None
        if page is None:
            raise InputError("", "there is no report yet; make one in the editor first")
        return page

    def file(self, task: str, name: str) -> Path:
        """One of the files that the last study or export has written."""
        job = self._jobs.get(task)
        if not job or name not in job.status().get("files", ()):
            raise InputError("", "there is no such file yet; make it in the editor first")
        return job.folder / name

    def _traces(self, request: Table) -> dict[str, list[list[ScopeTrace]]]:
        """By run, the elements of each signal, under their present names and in their plots' units."""
        signals, units = request.items("signals", str, "a signal")[:_MOST_SIGNALS], SharedUnits()
        with self._lock:
            jobs = {name: self._jobs[name] for name in (RUN, _PREVIOUS) if name in self._jobs}
            return {
                name: [units.applied(self._elements(job, signal)) for signal in signals]
                for name, job in jobs.items()
            }

    def _elements(self, job: WorkerJob, signal: str) -> list[ScopeTrace]:
        renames = self._editor.documents.renames[job.request["renames"] :]
        traces = job.rows.traces(former_name(signal, renames))
        for names in renames:
            traces = [replace(trace, name=renamed(trace.name, names) or trace.name) for trace in traces]
        return traces

    def _start(self, task: str, request: dict[str, Any]) -> Answer:
        documents, watch = self._editor.documents, self._editor.watch
        with self._lock:
            documents.require_no_entries("exported" if task == EXPORT else "run")
            if any(job.is_running for job in self._jobs.values()):
                raise InputError("", "a run, a study or an export is still going; stop it, or wait for it")
            old = self._jobs.get(task)
            if old and task == RUN and self._is_worth_keeping(old):
                self._jobs[_PREVIOUS], old = old, self._jobs.get(_PREVIOUS)
            with watch.lock:
                request = watch.job() | request | {"task": task, "renames": len(documents.renames)}
            self._jobs[task] = WorkerJob(request, self._workers, lambda end: self._note(request, end))
            if old:
                old.close()
            return self.status()

    def _is_worth_keeping(self, run: WorkerJob) -> bool:
        """A run that was cut short does not displace a complete one as the run before."""
        before = self._jobs.get(_PREVIOUS)
        if run.status()["state"] == DONE:
            return True
        return bool(run.rows.blocks) and not (before and before.status()["state"] == DONE)

    def _note(self, request: dict[str, Any], end: dict[str, Any]) -> None:
        """Keeps a run's totals and warnings. One that was cut short leaves those of the last complete one."""
        if request["task"] != RUN:
            return
        if end["state"] == DONE:
            totals = {"run": end["id"], "groups": end["totals"], "check": request["check"]}
            self._totals = [totals, *self._totals[:1]]
        if end["state"] == DONE or not self._totals:
            self._editor.watch.take_run_warnings(end["warnings"], request["renames"])
