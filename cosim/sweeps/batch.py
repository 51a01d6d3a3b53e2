"""Runs the cases that a journal does not have yet."""

import re
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from cosim.errors import InputError, SimulationError
from cosim.master.run import Monitor
from cosim.scenario.table import Table, missing_file
from cosim.simulation.loading import workspace
from cosim.sweeps.jobs import Job, Packer
from cosim.sweeps.journal import Journal
from cosim.sweeps.pools import WorkerPool, open_pool

_WHY_AGAIN = (
    "your own blocks and other tools' FMUs can read any file; to reuse such cases, "
    "list those files as send under [sweep], or write send = []"
)


@dataclass
class Case:
    key: str | None  # in the journal, unless it failed
    error: str | None = None
    bad_input: bool = False


class Batch:
    def __init__(self, pool: WorkerPool, journal: Journal, packer: Packer) -> None:
        self.journal, self._pool, self._packer = journal, pool, packer
        self.resumed = 0  # cases that were taken from an earlier sweep
        self.repeated = 0  # cases that an earlier sweep had finished, but that could not be reused

    def run(
        self,
        scenarios: Iterable[Callable[[], Table]],
        wanted: Mapping[str, Any],
        report: Callable[[int], None],
    ) -> list[Case]:
        """Only a few are packed ahead, so memory does not grow. `report` is told how many are done."""
        cases, before = list[Case](), self.journal.keys()
        running: dict[str, list[Case]] = {}
        finished: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        submitted, done = dict[str, tuple[Job, Any]](), 0

        def collect(most: Callable[[], int]) -> None:
            nonlocal done
            while len(running) > most() or not finished.empty():
                try:
                    key, _ = finished.get(timeout=1)
                except Empty:
                    self._pool.size()  # which notices a lost scheduler
                    continue
                job, future = submitted.pop(key)
                answer, alike = self._pool.answer(future), running.pop(key)
                if "error" not in answer:
                    answer["reusable"] &= job.files_are_unchanged()
                    self.journal.add(key, answer)
                for case in alike if "error" in answer else ():
                    case.error, case.bad_input = shortened(answer["error"]), answer["bad_input"]
                report(done := done + len(alike))

        report(0)
        for make in scenarios:
            try:
                job = self._packer.pack(make(), wanted)
            except InputError as error:
                cases.append(Case(None, shortened(str(error)), True))
                done += 1
                continue
            cases.append(Case(job.key))
            if job.key in self.journal:
                self.resumed, done = self.resumed + (job.key in before), done + 1
            elif job.key in running:
                running[job.key].append(cases[-1])
            else:
                self.repeated += job.key in self.journal.not_reusable
                future = self._pool.submit(job)
                running[job.key], submitted[job.key] = [cases[-1]], (job, future)
                future.add_done_callback(lambda future, key=job.key: finished.put((key, future)))
                collect(lambda: 2 * self._pool.size() + 1)
        collect(lambda: 0)
        return cases


def shortened(text: str) -> str:
    """With paths relative to the working folder. Only this machine can say which file may have been meant."""
    text = re.sub(
        r"there is no file (/.*?)(?: \(no folder .*|; .*)?$", lambda m: missing_file(Path(m[1])) or m[0], text
    )
    return text.replace(f"{Path.cwd()}/", "") if Path.cwd().parent != Path.cwd() else text


def require_success(cases: list[Case]) -> None:
    """Where every case fails, the fault is the scenario's."""
    if all(case.error for case in cases):
        first = f"{cases[0].error}" + f"\nAll {len(cases):,} cases failed; that was the first." * (
            len(cases) > 1
        )
        raise InputError("", first) if all(case.bad_input for case in cases) else SimulationError(first)


@contextmanager
def open_batch(
    out: Path | None, workers: int | None, scheduler: str | None, send: list[Path] | None, monitor: Monitor
) -> Iterator[Batch]:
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
