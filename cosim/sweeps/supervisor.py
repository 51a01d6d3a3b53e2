"""Keeps worker processes, here or on a cluster's node. A model that crashes takes only its own with it."""

import json
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path, PureWindowsPath

from cosim.simulation.child import ChildProcess
from cosim.simulation.loading import workspace

_ATTEMPTS = 3
_IDLE_SECONDS = 120  # after which the process of another sweep counts as abandoned
# One thread each, so that the cores are not oversubscribed and sums round alike everywhere.
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# glibc would return each case's arrays to the system, and fault them in again for the next.
_ENVIRONMENT |= {"MALLOC_TRIM_THRESHOLD_": str(2**26), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


def copy_of(copies: Path, name: str) -> Path:
    """Where the copy of a file with this absolute name lies."""
    path = PureWindowsPath(name) if name[1:2] == ":" else Path(name)
    return copies.joinpath(*(part for part in path.parts[1:] if part != ".."))


class _Process:
    """A worker process of one sweep. On a cluster it has copies of the files that its case reads."""

    def __init__(self, sweep: str, with_copies: bool) -> None:
        self.sweep = sweep
        self.idle_since: float | None = None
        self._stack = ExitStack()
        self._held: dict[str, str] = {}  # the digest of each copy, by its original's name
        folder = self._stack.enter_context(workspace())
        self._copies = folder / "files" if with_copies else None
        arguments = map(str, filter(None, [folder, self._copies]))
        self._child = ChildProcess("cosim.sweeps.worker_main", *arguments, environment=_ENVIRONMENT)

    def hold(self, digests: Mapping[str, str], contents: Mapping[str, bytes]) -> None:
        """Leaves exactly these files among the copies."""
        assert self._copies is not None
        for name in self._held.keys() - digests.keys():
            copy_of(self._copies, name).unlink(missing_ok=True)
        for name, digest in digests.items() - self._held.items():
            path = copy_of(self._copies, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(contents[digest])
        self._held = dict(digests)

    def ask(self, job: str) -> str | None:
        """The answer to a job, or None if the process has died."""
        self._child.send(job)
        return self._child.receive()

    def end(self) -> str:
        """Stops the process, and returns in words how it ended."""
        with self._stack:
            return self._child.end()


_LOCK = threading.Lock()
_PROCESSES: list[_Process] = []
_STOPPED: set[str] = set()


def _acquire(sweep: str, with_copies: bool) -> _Process:
    """An idle process of this sweep, or a new one."""
    with _LOCK:
        if sweep in _STOPPED:
            raise InterruptedError("the sweep has ended")
        for process in [each for each in _PROCESSES if each.idle_since is not None]:
            if process.sweep == sweep:
                process.idle_since = None
                return process
            if time.monotonic() - (process.idle_since or 0) > _IDLE_SECONDS:
                _PROCESSES.remove(process)
                process.end()
        _PROCESSES.append(_Process(sweep, with_copies))
        return _PROCESSES[-1]


def run_job(sweep: str, job: str, contents: Mapping[str, bytes] | None = None) -> str:
    """Returns a worker's answer as JSON. A job whose process dies is tried again in a new one.

    `contents` has each file by its digest, where the files cannot be read in place."""
    for _ in range(_ATTEMPTS):
        process = _acquire(sweep, contents is not None)
        if contents is not None:
            process.hold(json.loads(job)["files"], contents)
        if answer := process.ask(job):
            process.idle_since = time.monotonic()
            return answer
        with _LOCK:
            if process not in _PROCESSES:
                raise InterruptedError("the sweep has ended")
            _PROCESSES.remove(process)
        how = process.end()
    return json.dumps({"error": f"its process died {_ATTEMPTS} times ({how})", "bad_input": False})


def stop_workers(sweep: str) -> None:
    """Ends this machine's processes of a sweep, and lets it start no more."""
    with _LOCK:
        _STOPPED.add(sweep)
        leaving = [process for process in _PROCESSES if process.sweep == sweep]
        _PROCESSES[:] = [process for process in _PROCESSES if process.sweep != sweep]
    for process in leaving:
        process.end()
