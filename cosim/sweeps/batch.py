"""Runs the cases that a journal does not have yet."""

import re
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from cosim.errors import InputError, SimulationError
from cosim.master.run import Monitor
from cosim.scenario.table import Table, missing_file
from cosim.simulation.loading import workspace
from cosim.sweeps.jobs import Job, Packer, Wanted
from cosim.sweeps.journal import Journal
from cosim.sweeps.pools import WorkerPool, open_pool

_WHY_AGAIN = (
    "your own blocks and other tools' FMUs can read any file; to reuse such cases, "
    "list those files as send under [sweep], or write send = []"
)
_MISSING_FILE = re.compile(r"there is no file (/.*?)(?: \(no folder .*|; .*)?$")


@dataclass
class Case:
    """How one case ended. Unless it has an `error`, the journal has its results under its `key`."""

    key: str  # empty if the case could not be packed
    error: str | None = None
    bad_input: bool = False  # whether the error is the scenario's fault, and not the simulation's


class _Submitted(NamedTuple):
    job: Job
    future: Any
    cases: list[Case]  # all that have this job's key


class _RunningJobs:
    """The jobs that a pool is working on, and the count of the cases that are done."""

    def __init__(self, pool: WorkerPool, journal: Journal, report: Callable[[int], None]) -> None:
        self._pool = pool
        self._journal = journal
        self._report = report
        self._finished: SimpleQueue[str] = SimpleQueue()
        self.by_key: dict[str, _Submitted] = {}
        self.done = 0

    def submit(self, job: Job, case: Case) -> None:
        """Starts a job, and waits while there are many more of them than workers."""
        future = self._pool.submit(job)
        self.by_key[job.key] = _Submitted(job, future, [case])
        future.add_done_callback(lambda _: self._finished.put(job.key))
        while len(self.by_key) > 2 * self._pool.size() + 1 or not self._finished.empty():
            self._collect_one()

    def finish(self) -> None:
        """Waits for all the jobs."""
        while self.by_key:
            self._collect_one()

    def _collect_one(self) -> None:
        try:
            key = self._finished.get(timeout=1)
        except Empty:
            self._pool.size()  # which notices a lost scheduler
            return
        job, future, cases = self.by_key.pop(key)
        answer = self._pool.answer(future)
        if "error" in answer:
            for case in cases:
                case.error = shortened(answer["error"])
                case.bad_input = answer["bad_input"]
        else:
            answer["reusable"] &= job.files_are_unchanged()
            self._journal.add(key, answer)
        self.done += len(cases)
        self._report(self.done)


class Batch:
    """Runs cases on a pool of workers, and keeps their results in a journal."""

    def __init__(self, pool: WorkerPool, journal: Journal, packer: Packer) -> None:
        self.journal = journal
        self._pool = pool
        self._packer = packer
        self.resumed = 0  # cases that were taken from an earlier sweep
        self.repeated = 0  # cases that an earlier sweep had finished, but that could not be reused

    def run(
        self, scenarios: Iterable[Callable[[], Table]], wanted: Wanted, report: Callable[[int], None]
    ) -> list[Case]:
        """Returns a case for each scenario. `report` is told how many are done.

        Only a few are packed ahead of the workers, so memory does not grow with their number."""
        cases = []
        finished_earlier = self.journal.keys()
        running = _RunningJobs(self._pool, self.journal, report)
        report(0)
        for make in scenarios:
            try:
                job = self._packer.pack(make(), wanted)
            except InputError as error:
                cases.append(Case("", shortened(str(error)), bad_input=True))
                running.done += 1
                continue
            case = Case(job.key)
            cases.append(case)
            if job.key in self.journal:
                running.done += 1
                if job.key in finished_earlier:
                    self.resumed += 1
            elif job.key in running.by_key:
                running.by_key[job.key].cases.append(case)
            else:
                if job.key in self.journal.not_reusable:
                    self.repeated += 1
                running.submit(job, case)
        running.finish()
        return cases


def shortened(text: str) -> str:
    """A worker's message with paths relative to the working folder.

    Its advice about a missing file is made anew, as only this machine can say which may have been meant."""
    text = _MISSING_FILE.sub(lambda match: missing_file(Path(match[1])) or match[0], text)
    folder = Path.cwd()
    is_root = folder.parent == folder
    return text if is_root else text.replace(f"{folder}/", "")


def require_success(cases: list[Case]) -> None:
    """Raises the first case's error if every case failed, as the fault is then the scenario's."""
    if not all(case.error for case in cases):
        return
    problem = str(cases[0].error)
    if len(cases) > 1:
        problem += f"\nAll {len(cases):,} cases failed; that was the first."
    if all(case.bad_input for case in cases):
        raise InputError("", problem)
    raise SimulationError(problem)


@contextmanager
def open_batch(
    out: Path | None, workers: int | None, scheduler: str | None, send: list[Path] | None, monitor: Monitor
) -> Iterator[Batch]:
    """A batch whose journal is in the folder `out`, or is thrown away if there is none.

    While it is open, SIGTERM interrupts as Ctrl+C does, so that the workers are stopped too."""
    with ExitStack() as stack:
        scratch = stack.enter_context(workspace())
        journal = stack.enter_context(closing(Journal(out or scratch / "out")))
        pool = stack.enter_context(closing(open_pool(workers, scheduler, monitor.message)))
        if threading.current_thread() is threading.main_thread():
            usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, usual or signal.SIG_DFL)
        batch = Batch(pool, journal, Packer(send))
        try:
            yield batch
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"interrupted{_what_is_kept(journal, out)}") from None
        except SimulationError as error:
            raise SimulationError(f"{error}{_what_is_kept(journal, out)}") from None
        if batch.repeated:
            monitor.message(f"note: {batch.repeated:,} finished cases were run again, as {_WHY_AGAIN}")


def _what_is_kept(journal: Journal, out: Path | None) -> str:
    if not out or not journal.keys():
        return ""
    if journal.keys() & journal.not_reusable:
        return f"\nThe same command will run finished cases again, as {_WHY_AGAIN}."
    return f"\nFinished cases are kept in {out}, and the same command goes on from there."
