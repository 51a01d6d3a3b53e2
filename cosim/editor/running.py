"""The page's runs and exports. The run before the last one stays, for comparison."""

import math
import threading
from pathlib import Path
from typing import Any

from cosim.editor.editor import Answer, Editor
from cosim.editor.jobs import WorkerJob
from cosim.editor.workers import Workers
from cosim.errors import InputError
from cosim.results.kinds import REPORT
from cosim.scenario.table import Table

_MOST_POINTS, _MOST_SIGNALS = 10**6, 32
_PRESENT, _PREVIOUS, _EXPORT = "run", "previous", "export"


class Runs:
    def __init__(self, editor: Editor, workers: Workers) -> None:
        self._editor, self._workers, self._lock = editor, workers, threading.RLock()
        self._jobs: dict[str, WorkerJob] = {}

    def close(self) -> None:
        with self._lock:
            for job in self._jobs.values():
                job.close()

    def status(self, _: Table | None = None) -> Answer:
        jobs = dict(self._jobs)
        return {
            name: jobs[name].status() if name in jobs else None for name in (_PRESENT, _PREVIOUS, _EXPORT)
        }

    def run(self, _: Table) -> Answer:
        return self._start(_PRESENT, {})

    def export(self, request: Table) -> Answer:
        name = f"{self._editor.documents.root.stem}.{request.choice('suffix', ('fmu', 'ssp'), 'fmu')}"
        platforms = request.items("platforms", str, "a platform") or None
        return self._start(_EXPORT, {"name": name, "fmi": request.whole("fmi", 2), "platforms": platforms})

    def stop(self, _: Table) -> Answer:
        for job in [job for job in dict(self._jobs).values() if job.is_running]:
            job.stop()
        return self.status()

    def traces(self, request: Table) -> Answer:
        signals = request.items("signals", str, "a signal")[:_MOST_SIGNALS]
        span = request.number("from", "1", -math.inf), request.number("to", "1", math.inf)
        most = request.whole("points", 2000, 10, _MOST_POINTS)
        with self._lock:
            jobs = {name: job for name, job in self._jobs.items() if name != _EXPORT}
            found = {
                name: [job.traces(signal, span, most) for signal in signals] for name, job in jobs.items()
            }
        return {_PRESENT: [], _PREVIOUS: []} | found

    def file(self, name: str) -> Path:
        """The report or the export."""
        job = self._jobs.get(_EXPORT if name == _EXPORT else _PRESENT)
        if not job or job.is_running or not (path := job.folder / job.request.get("name", REPORT)).is_file():
            raise InputError("", f"there is no {name} yet; make one in the editor first")
        return path

    def _start(self, task: str, request: dict[str, Any]) -> Answer:
        with self._lock:
            self._editor.documents.require_no_entries("run" if task == _PRESENT else "exported")
            if any(job.is_running for job in self._jobs.values()):
                raise InputError("", "a run or an export is still going; stop it, or wait for it")
            old = self._jobs.get(task)
            if old and task == _PRESENT and old.has_rows:
                self._jobs[_PREVIOUS], old = self._jobs[task], self._jobs.get(_PREVIOUS)
            self._jobs[task] = WorkerJob(self._editor.watch.job() | request | {"task": task}, self._workers)
            if old:
                old.close()
            return self.status()
