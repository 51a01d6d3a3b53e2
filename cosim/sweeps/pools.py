"""Who runs the cases: processes on this machine, or a Dask cluster."""

import json
import logging
import time
import uuid
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from cosim.errors import InputError, SimulationError
from cosim.simulation.installed import DIAGRAM_TABLES
from cosim.sweeps.jobs import Job, Numbers, SentFile
from cosim.sweeps.supervisor import fork_worker, run_job, stop_workers
from fmus.cores import usable_cores
from fmus.packaging.identity import version_of
from fmus.packaging.recent import Recent

_CONNECT_SECONDS = 15
_MOST_WORKERS = 512  # each is a process
_DASK_LOGS = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched")]


class WorkerPool(ABC):
    """Runs the jobs of one sweep."""

    def __init__(self) -> None:
        self._name = uuid.uuid4().hex

    @abstractmethod
    def size(self) -> int:
        """How many cases it runs at a time."""

    @abstractmethod
    def submit(self, job: Job, cases: Sequence[Numbers]) -> Any:
        """Starts some cases of a job, and returns their future."""

    def reply(self, future: Any) -> dict[str, Any]:
        """What `run_job` has returned, for a future that has finished."""
        return json.loads(future.result())

    @abstractmethod
    def close(self) -> None:
        """Stops the workers, also in the middle of a case."""


class _Local(WorkerPool):
    def __init__(self, workers: int) -> None:
        super().__init__()
        self._workers = workers
        self._threads = ThreadPoolExecutor(workers)  # each only waits for its process
        self._submitted = 0

    def size(self) -> int:
        return self._workers

    def submit(self, job: Job, cases: Sequence[Numbers]) -> Any:
        if self._submitted < self._workers:
            fork_worker(self._name, uses_application=bool(job.scenario.keys() - DIAGRAM_TABLES))
        self._submitted += 1
        return self._threads.submit(run_job, self._name, job.payload, json.dumps(cases))

    def close(self) -> None:
        stop_workers(self._name)
        self._threads.shutdown(cancel_futures=True)


def _on_node(wanted: str, sweep: str, job: str, cases: str, contents: Mapping[str, bytes]) -> str:
    """The task that a Dask worker performs. `wanted` is the version of cosim that sent it."""
    if version_of() != wanted:
        raise ImportError(f"a worker has cosim {version_of()}, and this machine {wanted}")
    return run_job(sweep, job, cases, contents)


def _unsaid(record: logging.LogRecord) -> bool:
    """Dask's client logs a traceback for each trouble that it also raises."""
    return record.levelno < logging.ERROR and not record.exc_info


class _Cluster(WorkerPool):
    """Files travel as tasks, not as scattered data, so the scheduler has them again when a worker is lost."""

    def __init__(self, address: str, say: Callable[[str], None]) -> None:
        super().__init__()
        try:
            import distributed
        except ImportError:
            raise InputError(
                "`scheduler`",
                'this needs the extra cluster; in cosim\'s folder run: pip install ".[cluster]"',
            ) from None
        # It is made in two steps, so that it is at hand if connecting fails.
        self._client = distributed.Client.__new__(distributed.Client)
        try:
            self._client.__init__(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except BaseException as error:
            self._client.status = "closed"  # or, when collected, it would wait for itself to connect
            if not isinstance(error, Exception):
                raise
            advice = 'start one with "dask scheduler", and give the address that it prints'
            raise InputError(
                "`scheduler`", f"no scheduler answers at {address} ({error}); {advice}"
            ) from None
        self._killed = distributed.KilledWorker
        self._sent = Recent(16)  # the futures of files, by their digests
        self._size = 0
        self._asked = -1e9  # when the scheduler was last asked for the size
        for log in _DASK_LOGS:
            log.addFilter(_unsaid)
        if not self.size():
            say(f"Waiting for workers at {address}; start some with: dask worker {address}")

    def size(self) -> int:
        if time.monotonic() - self._asked > 5:
            self._size = sum(self._call(self._client.nthreads).values())
            self._asked = time.monotonic()
        return self._size

    def submit(self, job: Job, cases: Sequence[Numbers]) -> Any:
        def send() -> Any:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # that a large file is large
                contents = {file.digest: self._future_of(file) for file in job.files.values()}
            arguments = version_of(), self._name, job.payload, json.dumps(cases), contents
            return self._client.submit(_on_node, *arguments, key=f"cases-{uuid.uuid4().hex}")

        return self._call(send)

    def _future_of(self, file: SentFile) -> Any:
        """A file's content on the cluster. It is sent once for many cases."""

        def send() -> Any:
            key = f"file-{file.digest}-{uuid.uuid4().hex}"
            return self._client.submit(bytes, file.path.read_bytes(), key=key)

        return self._sent.get(file.digest, send)

    def reply(self, future: Any) -> dict[str, Any]:
        def fetch() -> dict[str, Any]:
            try:
                return json.loads(future.result())
            except self._killed:
                return {"death": "every worker that tried it died"}

        return self._call(fetch)

    def _call(self, action: Callable[[], Any]) -> Any:
        """Does something with the cluster, and turns any failure into a SimulationError."""
        try:
            return action()
        except Exception as error:  # Dask passes on whatever went wrong, wherever
            if isinstance(error, ConnectionError) or self._client.status != "running":
                raise SimulationError("the cluster failed: its scheduler no longer answers") from None
            problem = f"the cluster failed ({type(error).__name__}: {str(error)[-300:]})"
            raise SimulationError(
                f"{problem}; its scheduler and workers need this version of cosim"
            ) from None

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(Exception):
                self._client.run(stop_workers, self._name, on_error="ignore", callback_timeout=10)
        self._client.close()
        for log in _DASK_LOGS:
            log.removeFilter(_unsaid)


def require_workers(workers: int | None) -> None:
    """Refuses a number of workers that cannot be started."""
    if workers is not None and (not isinstance(workers, int) or not 1 <= workers <= _MOST_WORKERS):
        raise InputError("`workers`", f"{workers} is not a whole number from 1 to {_MOST_WORKERS}")


def open_pool(workers: int | None, scheduler: str | None, say: Callable[[str], None]) -> WorkerPool:
    """The cluster at the address `scheduler`, or else local workers, by default one for each core."""
    if workers is not None and scheduler is not None:
        raise InputError("`workers`", "a cluster has its own workers; give either this or `scheduler`")
    require_workers(workers)
    if scheduler is not None:
        return _Cluster(scheduler, say)
    return _Local(workers or usable_cores())
