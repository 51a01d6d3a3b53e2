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
from cosim.runs.loading import workspace
from cosim.runs.progress import Silent
from cosim.scenario.table import Table, missing_file
from cosim.studies.jobs import Packer
from cosim.studies.journal import Journal
from cosim.studies.pools import WorkerPool, open_pool


@dataclass
class Case:
    key: str | None  # in the journal, unless it failed
    error: str | None = None
    bad_input: bool = False


class Batch:
    def __init__(self, pool: WorkerPool, journal: Journal, packer: Packer) -> None:
        self.journal, self._pool, self._packer = journal, pool, packer
        self.resumed = 0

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
        futures, done = dict[str, Any](), 0

        def collect(most: Callable[[], int]) -> None:
            nonlocal done
            while len(running) > most() or not finished.empty():
                try:
                    key, _ = finished.get(timeout=1)
                except Empty:
                    self._pool.size()  # which notices a lost scheduler
                    continue
                answer, alike = self._pool.answer(futures.pop(key)), running.pop(key)
                if "error" not in answer:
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
                running[job.key], futures[job.key] = [cases[-1]], self._pool.submit(job)
                futures[job.key].add_done_callback(lambda future, key=job.key: finished.put((key, future)))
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
    out: Path | None, workers: int | None, scheduler: str | None, send: list[Path], monitor: Silent
) -> Iterator[Batch]:
    with ExitStack() as stack:
        scratch = stack.enter_context(workspace())
        journal = stack.enter_context(closing(Journal(out or scratch / "out")))
        pool = stack.enter_context(closing(open_pool(workers, scheduler, monitor.message)))
        if threading.current_thread() is threading.main_thread():
            usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, usual or signal.SIG_DFL)
        kept = f"\nFinished cases are kept in {out}, and the same command goes on from there." * bool(out)
        try:
            yield Batch(pool, journal, Packer(send))
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"interrupted{kept}") from None
        except SimulationError as error:
            raise SimulationError(f"{error}{kept * bool(journal.keys())}") from None
