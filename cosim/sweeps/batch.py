"""Runs the cases that a journal does not have yet."""

import re
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from cosim.errors import InputError, SimulationError
from cosim.master.run import Monitor
from cosim.scenario.table import missing_file
from cosim.simulation.loading import workspace
from cosim.sweeps.dispatching import Answer, Dispatcher
from cosim.sweeps.jobs import Family, Job, Packer, Wanted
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


class _Progress:
    """The cases that the workers are still to answer, and the count of those that are done."""

    def __init__(self, journal: Journal, report: Callable[[int], None]) -> None:
        self._journal = journal
        self._report = report
        self.awaited: dict[str, list[Case]] = {}  # by their key
        self.done = 0

    def deliver(self, job: Job, answers: Mapping[str, Answer]) -> None:
        """Keeps the results of these cases of a job, and notes the errors."""
        is_unchanged = job.files_are_unchanged()
        results = {}
        for key, answer in answers.items():
            cases = self.awaited.pop(key)
            self.done += len(cases)
            if "error" not in answer:
                results[key] = answer | {"reusable": answer["reusable"] and is_unchanged}
                continue
            for case in cases:
                case.error = shortened(answer["error"])
                case.bad_input = answer["bad_input"]
        self._journal.add(results)
        self._report(self.done)


class Batch:
    """Runs cases on a pool of workers, and keeps their results in a journal."""

    def __init__(self, pool: WorkerPool, journal: Journal, packer: Packer) -> None:
        self.journal = journal
        self._pool = pool
        self._packer = packer
        self.resumed = 0  # cases that were taken from an earlier sweep
        self.repeated = 0  # cases that an earlier sweep had finished, but that could not be reused

    def run(self, families: Iterable[Family], wanted: Wanted, report: Callable[[int], None]) -> list[Case]:
        """Returns the cases of all the families, in order. `report` is told how many are done.

        Only a few families are packed ahead of the workers, so memory does not grow with their number."""
        cases = []
        finished_earlier = self.journal.keys()
        progress = _Progress(self.journal, report)
        dispatcher = Dispatcher(self._pool, progress.deliver)
        report(0)
        for family in families:
            try:
                job = self._packer.pack(family.make(), wanted, family.keys)
            except InputError as error:
                cases += [Case("", shortened(str(error)), bad_input=True) for _ in family.numbers]
                progress.done += len(family.numbers)
                continue
            for numbers in family.numbers:
                case = Case(job.key_of(numbers))
                cases.append(case)
                if case.key in self.journal:
                    progress.done += 1
                    self.resumed += case.key in finished_earlier
                elif case.key in progress.awaited:
                    progress.awaited[case.key].append(case)
                else:
                    self.repeated += case.key in self.journal.not_reusable
                    progress.awaited[case.key] = [case]
                    dispatcher.add(job, case.key, numbers)
            dispatcher.hand_out()
        dispatcher.finish()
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
