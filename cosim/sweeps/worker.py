"""What runs the cases of a sweep in a worker process."""

import gc
import json
import os
import re
import sys
import time
from collections.abc import Set
from pathlib import Path
from typing import Any

import pyarrow as pa
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

from cosim.errors import InputError, SimulationError
from cosim.processes.serving import Report, c_library
from cosim.scenario.context import MOST_READINGS
from cosim.scenario.files import Assignment, with_settings
from cosim.scenario.packing import unpacked
from cosim.scenario.provenance import FileSource, reading_from
from cosim.scenario.table import Table
from cosim.simulation.application import Summary
from cosim.simulation.loading import changed
from cosim.simulation.performing import repeat
from cosim.simulation.succession import Succession
from cosim.sweeps.case_row import run_case
from cosim.sweeps.jobs import Numbers, Payload
from cosim.sweeps.supervisor import SECONDS_AT_A_TIME, copy_of
from fmus.packaging.recent import Recent

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's numbers for these options


class _JobFiles(FileSource):
    """The files of a job, whose digests the sweep has worked out. On a cluster's node they are `copies`."""

    def __init__(self, job: Payload, copies: Path | None) -> None:
        self._job = job
        self._copies = copies

    def locate(self, folder: Path, name: str) -> Path:
        if self._copies is None:
            return super().locate(folder, name)
        at_home = re.sub(r"^~(?=[/\\]|$)", lambda _: self._job["home"], name)
        path = Path(os.path.normpath(folder / at_home))
        return path if path.is_relative_to(self._copies) else copy_of(self._copies, str(path))

    def unsaved(self, path: Path) -> str | None:
        texts = self._job["unsaved"]
        return texts.get(os.path.realpath(path)) if texts else None

    def digest(self, path: Path) -> str | None:
        return self._job["files"].get(str(path)) or super().digest(path)


class _OpenJob:
    """A job whose scenario has been unpacked."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.payload: Payload = json.loads(text)
        self._scenario = unpacked(self.payload["scenario"])
        if self.payload.get("signals"):
            self._scenario = changed(self._scenario, {"simulation.record": self.payload["signals"]})
        self._keys = [[(key, unpacked(at).origin) for key, at in group] for group in self.payload["keys"]]

    def scenario_with(self, numbers: Numbers) -> Table:
        scenario, values = self._scenario, iter(numbers)
        for group in self._keys:
            scenario = with_settings(
                scenario, [Assignment(key, next(values), origin) for key, origin in group]
            )
        return scenario


def _tune_process() -> None:
    """Gives the libraries that a fork has inherited one thread each, and has glibc keep its memory.

    That would return each case's arrays to the system, and fault them in again for the next."""
    gc.set_threshold(20_000)  # not dozens of times in each case
    threadpool_limits(1)
    pa.set_cpu_count(1)
    if hasattr(c_library(), "mallopt"):
        c_library().mallopt(_M_TRIM_THRESHOLD, 2**26)
        c_library().mallopt(_M_MMAP_THRESHOLD, 2**25)


def _forget_modules(files: Set[str]) -> None:
    """Has a user's files of code imported anew. A fork may have inherited an older version of them."""
    paths = {os.path.realpath(name) for name in files if name.endswith(".py")}
    if not paths:
        return
    stems = {Path(path).name for path in paths}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if name.partition(".")[0] in ("cosim", "fmus", "__main__") or not isinstance(file, str):
            continue
        if file.endswith(tuple(stems)) and os.path.realpath(file) in paths:
            del sys.modules[name]


class CaseWorker:
    """Keeps what cases can share: a loaded plan, the files that were read, and the summaries of further runs.

    It has a scratch folder and, on a cluster, one with `copies` of the files under their full paths."""

    def __init__(self, _: Report, scratch: str, copies: str | None = None) -> None:
        _tune_process()
        self._is_first = True
        self._copies = Path(copies) if copies else None
        self._files = Recent(MOST_READINGS)
        self._cases = Succession(Path(scratch), self._files)
        self._further_runs = Succession(Path(scratch), self._files)
        self._summaries = Recent(32)
        self._job: _OpenJob | None = None
        self._digests: dict[str, str] = {}
        self._seen: set[str] = set()  # the files of all jobs so far

    def answer(self, job: str, cases: str) -> str:
        """Returns the `answers` to the first cases, each its results or its error, and the `seconds` taken.

        It leaves the rest if they take long, so that what is done gets into the journal. All this is JSON."""
        began = time.monotonic()
        opened = self._job if self._job and self._job.text == job else self._open(job)
        answers = []
        with reading_from(_JobFiles(opened.payload, self._copies)):
            for numbers in json.loads(cases):
                answers.append(self._run(opened, numbers))
                if time.monotonic() - began > 3 * SECONDS_AT_A_TIME:
                    break
        reply = json.dumps({"answers": answers, "seconds": time.monotonic() - began})
        gc.collect()  # at once, so that the next cases' arrays take the same memory
        if self._is_first:
            gc.freeze()  # the libraries, which every collection would search again
            self._is_first = False
        return reply

    def _open(self, job: str) -> _OpenJob:
        self._job = _OpenJob(job)
        files = self._job.payload["files"]
        stale = {name for name, digest in self._digests.items() if files.get(name) != digest}
        self._files.forget(
            lambda key: any(self._name(part) in stale for part in key if isinstance(part, Path))
        )
        _forget_modules(files.keys() - self._seen)
        self._seen.update(files)
        self._digests = files
        return self._job

    def _run(self, job: _OpenJob, numbers: Numbers) -> dict[str, Any]:
        try:
            answer = run_case(job.scenario_with(numbers), job.payload, self._cases, self._simulate)
        except (InputError, SimulationError) as error:
            return {"error": self._tidy(str(error)), "bad_input": isinstance(error, InputError)}
        except Exception as error:
            return {"error": self._tidy(f"{type(error).__name__}: {error}"), "bad_input": False}
        return answer | {"warnings": [self._tidy(line) for line in answer["warnings"]]}

    def _simulate(self, scenario: Table) -> Summary:
        """A further run for an application. Many cases need the same, such as one without some part."""

        def summary() -> Summary:
            with self._further_runs.load(scenario, {"simulation.record": []}) as loaded:
                return repeat(loaded, self._further_runs.repeater)

        return self._summaries.get((repr(scenario.plain()), repr(self._digests)), summary)

    def _name(self, path: Path) -> str:
        return self._tidy(os.path.normpath(path))

    def _tidy(self, text: str) -> str:
        """A message as it would read on any machine."""
        if self._copies:
            text = text.replace(str(self._copies), "")
        for _ in range(text.count("/../")):
            text = re.sub(r"/[^/]+/\.\./", "/", text, count=1)
        return text
