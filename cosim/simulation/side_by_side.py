"""Performs several jobs at once in forks of this process, so that all share what it has read."""

import traceback
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from multiprocessing.connection import wait
from typing import Any, cast

from cosim.errors import InputError, SimulationError
from cosim.master.run import Monitor
from cosim.processes.child import PENDING, Child
from cosim.processes.pool import Pool
from cosim.processes.serving import Report
from cosim.processes.starting import CAN_FORK
from fmus.cores import usable_cores

Job = Callable[[Monitor], Any]  # which returns what JSON can hold
_POLL_SECONDS = 0.5  # a signal that another thread gets does not end a wait
_PATIENCE = 4  # seconds for the runs that are stopped to write their rows


class _Worker(Monitor):
    """Performs jobs in a child process, and reports to the parent what they tell their monitor."""

    def __init__(self, jobs: Mapping[str, Job], report: Report) -> None:
        self._jobs = jobs
        self._report = report

    def perform(self, name: str) -> Any:
        try:
            return self._jobs[name](self)
        except (InputError, SimulationError):
            raise
        except Exception:
            raise SimulationError(traceback.format_exc()) from None

    def compiled(self, done: int, total: int) -> None:
        self._report({"compiled": [done, total]})

    def simulated(self, share: float) -> None:
        self._report({"share": float(share)})

    def message(self, text: str) -> None:
        self._report({"message": text})


def side_by_side(jobs: Mapping[str, Job], monitor: Monitor, activity: str = "") -> dict[str, Any]:
    """Returns each job's result by its name. The monitor shows the `activity`, if one is given.

    The jobs start in order, as cores come free. The first error stops the others."""
    cores = usable_cores()
    if cores < 2 or not CAN_FORK:
        return _one_by_one(jobs, monitor)
    waiting = list(jobs)
    running: dict[Any, str] = {}  # by child, the name of its job
    shares: dict[str, float] = {}  # how much of each job is done
    results = {}
    with closing(Pool(lambda: Child(partial(_Worker, jobs)), _PATIENCE)) as pool:
        while waiting or running:
            while waiting and len(running) < cores:
                name, child = waiting.pop(0), pool.take()
                child.report = partial(_pass_on, name, shares, monitor)
                child.send("perform", name)
                running[child] = name
            for ready in wait(list(running), _POLL_SECONDS):
                child, name = cast(Child, ready), running[ready]
                result = _answer(child, name)
                if result is not PENDING:
                    results[name], shares[name] = result, 1
                    del running[child]
                    pool.give_back(child)
            monitor.activity = activity or f"Simulating {len(jobs)} controllers"
            monitor.simulated(sum(shares.values()) / len(jobs))
    return results


def _answer(child: Child, name: str) -> Any:
    try:
        return child.answer()
    except SimulationError as error:
        if child.is_alive:
            raise
        raise SimulationError(f'the run of "{name}" ended without a result, as {error}') from None


def _pass_on(name: str, shares: dict[str, float], monitor: Monitor, report: dict[str, Any]) -> None:
    match report:
        case {"message": text}:
            monitor.message(text)
        case {"compiled": [0, total]}:
            monitor.compiled(0, total)
        case {"share": share} if share:
            shares[name] = share


def _one_by_one(jobs: Mapping[str, Job], monitor: Monitor) -> dict[str, Any]:
    results = {}
    for number, (name, job) in enumerate(jobs.items(), 1):
        monitor.activity = f"{number}/{len(jobs)} {name}"
        results[name] = job(monitor)
    return results
