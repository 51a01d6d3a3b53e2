"""Runs an engine in a child process, so that a model that crashes or hangs takes only that process.

cosim's own blocks do neither. Their solver only needs a thread, so that Ctrl-C can end a long step."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from cosim.clock import show_duration
from cosim.master.engine import Engine, Handover, Options, RunStatus
from cosim.master.faults import Fault
from cosim.master.plan import Plan
from cosim.master.shared_memory import SharedMemory
from cosim.processes.child import Child
from cosim.processes.pool import Pool
from cosim.processes.starting import CAN_FORK

_PATIENCE = 2.0  # seconds for a step to finish after Ctrl-C
_POLL_SECONDS = 0.05


def needs_isolation(plan: Plan, options: Options) -> bool:
    """Whether a plan's models are to run in a child process.

    Only there can a call be cut short, so a solver gets one too if the user has chosen a time-out."""
    models = [member.node.model for member in plan.members]
    if any(model.is_direct for model in models):
        return False
    is_timed = CAN_FORK and bool(plan.partitions) and options.timeout != Options.timeout
    return is_timed or any(model.can_crash for model in models)


def needs_thread(plan: Plan) -> bool:
    """Whether a plan has a solver, whose step may take any time, and only blocks that cosim has compiled."""
    return bool(plan.partitions) and not any(member.node.model.can_crash for member in plan.members)


class ThreadedEngine(Engine):
    """An engine that takes its steps in another thread, as Python heeds no signal while it is in C.

    It gives up soon after `interrupted` has become true."""

    def __init__(self, *arguments: Any, interrupted: Callable[[], bool]) -> None:
        super().__init__(*arguments)
        self._interrupted = interrupted
        self._thread = ThreadPoolExecutor(1)

    def run(self, intervals: int) -> RunStatus:
        patience = _PATIENCE
        try:
            running = self._thread.submit(super().run, intervals)
            while patience > 0:
                with suppress(TimeoutError):
                    return running.result(_POLL_SECONDS)
                if self._interrupted():
                    patience -= _POLL_SECONDS
            raise KeyboardInterrupt
        except KeyboardInterrupt:
            self.halt()
            self._thread.shutdown()  # so that it writes no more rows
            raise

    def close(self, failed: bool) -> None:
        self._thread.shutdown()
        super().close(failed)


class IsolatedEngine:
    """Has the methods of `Engine`, and calls them on the one in a child process.

    While it waits for an answer it calls `meanwhile`. It gives up if the shared memory shows no progress for
    `timeout` seconds, or soon after `interrupted` has become true. A child from a `pool` goes back there
    after a run without a failure."""

    def __init__(
        self,
        child: Child,
        pool: Pool[Child] | None,
        memory: SharedMemory,
        timeout: float,
        interrupted: Callable[[], bool],
        meanwhile: Callable[[], None],
    ) -> None:
        self._memory = memory
        self._timeout = timeout
        self._interrupted = interrupted
        self._meanwhile = meanwhile
        self._child = child
        self._pool = pool

    def start(self, saved: dict[str, Any] | None, carried: dict[str, Handover]) -> None:
        self._call("start", saved, carried)

    def run(self, intervals: int) -> RunStatus:
        return RunStatus(*self._call("run", intervals))

    def save(self) -> dict[str, Any]:
        return self._call("save")

    def close(self, failed: bool) -> None:
        is_sound = False
        try:
            if self._child.is_alive:
                if failed:
                    self._timeout = min(self._timeout, _PATIENCE)
                self._call("close", failed)
                is_sound = not failed
        finally:
            if self._pool and is_sound:
                self._pool.give_back(self._child)
            else:
                self._child.kill()

    def _call(self, *request: Any) -> Any:
        last_status = b""
        last_change = time.monotonic()
        asked_to_stop: float | None = None

        def watch() -> None:
            nonlocal last_status, last_change, asked_to_stop
            self._meanwhile()
            now = time.monotonic()
            status = bytes(self._memory.status)
            if status != last_status:
                last_status, last_change = status, now
            if self._interrupted():
                asked_to_stop = asked_to_stop or now
                if now - asked_to_stop > _PATIENCE:
                    raise KeyboardInterrupt
            if now - last_change > self._timeout:
                advice = "if it is only slow, raise simulation.timeout"
                raise Fault(
                    f"it did not return within the time-out of {show_duration(self._timeout)}; {advice}"
                )

        return self._child.call(*request, waiting=watch)
