"""Keeps worker processes, here or on a cluster's node. A model that crashes takes only its own with it."""

import json
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path, PureWindowsPath

from cosim.errors import SimulationError
from cosim.processes.child import Child
from cosim.processes.pool import Pool
from cosim.processes.starting import CAN_FORK, Fresh, forked
from cosim.simulation.loading import workspace

SECONDS_AT_A_TIME = 0.1  # of work that a worker is given, if its cases are so quick
_WORKER = "cosim.sweeps.worker:CaseWorker"
_ATTEMPTS = 3
_IDLE_SECONDS = 120  # after which the idle processes of another sweep count as abandoned
# One thread each, so that the cores are not oversubscribed and sums round alike everywhere.
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Libraries that an application may use, and that could wait in a fork for threads which only its parent has.
_UNFORKABLE = ("highspy", "scipy.optimize", "sklearn", "torch")


def copy_of(copies: Path, name: str) -> Path:
    """Where the copy of a file with this absolute name lies."""
    path = PureWindowsPath(name) if name[1:2] == ":" else Path(name)
    return copies.joinpath(*(part for part in path.parts[1:] if part != ".."))


class _Process(Child):
    """A worker process of one sweep. On a cluster it has copies of the files that its case reads."""

    def __init__(self, *, with_copies: bool = False, is_fork: bool = False) -> None:
        self._stack = ExitStack()
        self._held: dict[str, str] = {}  # the digest of each copy, by its original's name
        folder = self._stack.enter_context(workspace())
        self._copies = folder / "files" if with_copies else None
        folders = [str(each) for each in (folder, self._copies) if each]
        fresh = Fresh(_WORKER, folders, _ENVIRONMENT)
        super().__init__(forked(fresh) if is_fork else fresh)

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

    def kill(self) -> None:
        """Ends the process, and removes its folder."""
        super().kill()
        with self._lock:
            self._stack.close()


_LOCK = threading.Lock()
_POOLS: dict[str, Pool[_Process]] = {}  # by sweep; a closed one stays, to refuse jobs that come late
_LAST_USED: dict[str, float] = {}


def _pool_of(sweep: str, with_copies: bool) -> Pool[_Process]:
    """Returns a sweep's pool, and ends the processes that other sweeps have abandoned."""
    with _LOCK:
        now = _LAST_USED[sweep] = time.monotonic()
        for other, used in _LAST_USED.items():
            if now - used > _IDLE_SECONDS:
                _POOLS[other].dismiss_idle()
        return _POOLS.setdefault(sweep, Pool(lambda: _Process(with_copies=with_copies)))


def fork_worker(sweep: str, *, uses_application: bool) -> None:
    """Gives a sweep one more worker that has this process's imports, which saves a second, if that is safe.

    Only the thread that runs the sweep may call this, as it could hold a lock while another forks."""
    may_hang = uses_application and any(name in sys.modules for name in _UNFORKABLE)
    if CAN_FORK and not may_hang:
        _pool_of(sweep, with_copies=False).add(lambda: _Process(is_fork=True))


def run_job(sweep: str, job: str, cases: str, contents: Mapping[str, bytes] | None = None) -> str:
    """Returns what a worker's `answer` does, or the cause of `death` as JSON if its processes keep dying.

    `contents` has each file by its digest, where the files cannot be read in place.
    Raises InterruptedError if the sweep's workers have been stopped."""
    pool = _pool_of(sweep, contents is not None)
    for _ in range(_ATTEMPTS):
        process = pool.take()
        try:
            if contents is not None:
                process.hold(json.loads(job)["files"], contents)
            return process.call("answer", job, cases)
        except SimulationError:
            process.kill()
        finally:
            pool.give_back(process)
    return json.dumps({"death": f"its process died {_ATTEMPTS} times ({process.ending})"})


def stop_workers(sweep: str) -> None:
    """Ends this machine's processes of a sweep, and lets it start no more."""
    _pool_of(sweep, with_copies=False).close()
