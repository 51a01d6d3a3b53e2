"""Performs several jobs at once, each in a fork of this process, so that all share what it has read."""

import json
import os
import selectors
import signal
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TextIO

from cosim.errors import InputError, SimulationError
from cosim.fmi.process import CAN_FORK
from cosim.master.run import Monitor

Job = Callable[[Monitor], Any]  # which returns what JSON can hold


class _Relay(Monitor):
    def __init__(self, pipe: TextIO) -> None:
        self._pipe = pipe

    def send(self, **content: Any) -> None:
        print(json.dumps(content), file=self._pipe, flush=True)

    def compiled(self, done: int, total: int) -> None:
        self.send(compiled=[done, total])

    def simulated(self, share: float) -> None:
        self.send(share=float(share))

    def message(self, text: str) -> None:
        self.send(message=text)


def _fork(job: Job) -> tuple[int, int]:
    """The child's id, and the pipe on which it reports."""
    reading, writing = os.pipe()
    if child := os.fork():
        os.close(writing)
        return child, reading
    try:
        os.close(reading)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        relay = _Relay(os.fdopen(writing, "w"))
        try:
            relay.send(result=job(relay))
        except InputError as error:
            relay.send(refused=[error.place, error.problem])
        except SimulationError as error:
            relay.send(failed=str(error))
        except Exception:
            relay.send(failed=traceback.format_exc())
    finally:
        os._exit(0)  # what the parent holds, such as its folders, is for the parent to clean up


def side_by_side(jobs: Mapping[str, Job], monitor: Monitor) -> dict[str, Any]:
    """They start in order, as cores come free. The first error stops the others."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    results: dict[str, Any] = {}
    if cores < 2 or not CAN_FORK:
        for number, (name, job) in enumerate(jobs.items()):
            monitor.activity = f"{number + 1}/{len(jobs)} {name}"
            results[name] = job(monitor)
        return results
    waiting, shares = list(jobs), dict.fromkeys(jobs, 0.0)
    with selectors.DefaultSelector() as selector:
        running = selector.get_map()
        try:
            while waiting or running:
                while waiting and len(running) < cores:
                    child, pipe = _fork(jobs[name := waiting.pop(0)])
                    selector.register(pipe, selectors.EVENT_READ, (name, child, bytearray()))
                for key, _ in selector.select():
                    name, child, unread = key.data
                    unread += (data := os.read(key.fd, 1 << 20))
                    *lines, unread[:] = unread.split(b"\n")
                    for content in map(json.loads, lines):
                        shares[name] = _take(content, name, results, monitor) or shares[name]
                    if not data:
                        _end(selector, key)
                        if name not in results:
                            raise SimulationError(f'the run of "{name}" ended without a result')
                monitor.activity = f"Simulating {len(jobs)} controllers"
                monitor.simulated(sum(shares.values()) / len(jobs))
        finally:
            for key in list(running.values()):
                os.kill(key.data[1], signal.SIGTERM)
                while os.read(key.fd, 1 << 20):  # it keeps its rows so far, and may say so
                    pass
                _end(selector, key)
    return results


def _end(selector: selectors.BaseSelector, key: selectors.SelectorKey) -> None:
    selector.unregister(key.fd)
    os.close(key.fd)
    with suppress(ChildProcessError):
        os.waitpid(key.data[1], 0)


def _take(content: dict[str, Any], name: str, results: dict[str, Any], monitor: Monitor) -> float | None:
    """Returns the share that is done, if the message says."""
    match content:
        case {"refused": [place, problem]}:
            raise InputError(place, problem)
        case {"failed": text}:
            raise SimulationError(text)
        case {"message": text}:
            monitor.message(text)
        case {"compiled": [0, total]}:
            monitor.compiled(0, total)
        case {"result": result}:
            results[name] = result
            return 1
    return content.get("share")
