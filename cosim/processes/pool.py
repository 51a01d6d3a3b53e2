"""Child processes that are alike, kept so that each can serve many calls."""

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from cosim.processes.child import Child
from cosim.processes.starting import signals_put_off

Worker = TypeVar("Worker", bound=Child)


class Pool(Generic[Worker]):
    """Lends workers to any thread, and makes them with `start` as they are needed.

    `patience` is how many seconds those that are busy get to tidy up when the pool is closed."""

    def __init__(self, start: Callable[[], Worker], patience: float = 2) -> None:
        self._start = start
        self._patience = patience
        self._lock = threading.Lock()
        self._workers: list[Worker] = []
        self._idle: list[Worker] = []
        self._is_closed = False

    def take(self) -> Worker:
        """Returns an idle worker or a new one, to be given back or killed.

        Raises InterruptedError once the pool is closed."""
        with signals_put_off(), self._lock:
            if self._is_closed:
                raise InterruptedError("the workers have been stopped")
            return self._idle.pop() if self._idle else self._add(self._start)

    def give_back(self, worker: Worker) -> None:
        """Keeps a worker for the next taker, if it is still alive."""
        with self._lock:
            if worker.is_alive:
                self._idle.append(worker)

    def prepare(self) -> None:
        """Has a worker ready for the next taker, as a new interpreter's imports take a while."""
        with self._lock:
            if not self._is_closed and not self._idle:
                self._idle.append(self._add(self._start))

    def add(self, start: Callable[[], Worker]) -> None:
        """Has one more worker ready, which is started in another way than usual."""
        with signals_put_off(), self._lock:
            if not self._is_closed:
                self._idle.append(self._add(start))

    def dismiss_idle(self) -> None:
        """Ends the workers that nobody has taken."""
        with self._lock:
            while self._idle:
                self._idle.pop().kill()

    def close(self) -> None:
        """Stops all workers, also in the middle of a call."""
        with self._lock:
            self._is_closed = True
        try:
            self.dismiss_idle()
            for worker in self._workers:
                worker.interrupt()
            deadline = time.monotonic() + self._patience
            for worker in self._workers:
                worker.wait(deadline - time.monotonic())
        finally:
            for worker in self._workers:
                worker.kill()

    def _add(self, start: Callable[[], Worker]) -> Worker:
        self._workers = [*(worker for worker in self._workers if worker.is_alive), start()]
        return self._workers[-1]
