"""Runs an engine in a forked process, so that a model that crashes or hangs takes only that process."""

import ctypes
import faulthandler
import json
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any, NoReturn

from cosim.master.engine import Engine
from cosim.master.execution import Report
from cosim.master.faults import Fault
from cosim.master.shared_memory import SharedMemory

CAN_ISOLATE = hasattr(os, "fork")
_PATIENCE = 2.0  # seconds for a step to finish after Ctrl-C
_PR_SET_PDEATHSIG = 1


class IsolatedEngine:
    """Has the methods of `Engine`."""

    def __init__(
        self,
        make: Callable[[Report], Engine],
        memory: SharedMemory,
        report: Report,
        timeout: float,
        interrupted: Callable[[], bool],
    ) -> None:
        self._memory, self._report, self._timeout, self._interrupted = memory, report, timeout, interrupted
        self._pipe, other_end = Pipe()
        _flush()
        with warnings.catch_warnings():
            # Python warns because NumPy has threads. The child uses none of them.
            warnings.simplefilter("ignore", DeprecationWarning)
            self._pid = os.fork()
        if not self._pid:
            self._pipe.close()
            _serve(make, other_end)
        other_end.close()

    def start(self, saved: dict[str, Any] | None) -> None:
        self._call("start", saved)

    def run(self, intervals: int) -> dict[str, Any]:
        return self._call("run", intervals)

    def save(self) -> dict[str, Any]:
        return self._call("save")

    def close(self, failed: bool) -> None:
        try:
            if self._pid:
                self._timeout = min(self._timeout, _PATIENCE) if failed else self._timeout
                self._call("close", failed)
        finally:
            self._kill()
            self._pipe.close()

    def _kill(self) -> int:
        """Returns the exit code, which is the process's own if it was dead already."""
        pid, self._pid = self._pid, 0
        if not pid:
            return 0
        os.kill(pid, signal.SIGKILL)
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])

    def _call(self, *request: Any) -> Any:
        try:
            self._pipe.send_bytes(json.dumps(request).encode())
            return self._await_answer()
        except (EOFError, ConnectionError):
            time.sleep(0.05)  # the pipe closes a moment before the exit code is set
            code = self._kill()
            how = f"crashed the process ({signal.strsignal(-code)})" if code < 0 else f"called exit({code})"
            raise Fault(f"it {how}") from None
        except KeyboardInterrupt:
            self._kill()
            raise

    def _await_answer(self) -> Any:
        seen, since, asked_to_stop = b"", time.monotonic(), None
        while True:
            if self._pipe.poll(0.05):
                message = json.loads(self._pipe.recv_bytes())
                if "answer" in message:
                    return message["answer"]
                if "fault" in message:
                    raise Fault(message["fault"])
                self._report(message)
            now, status = time.monotonic(), bytes(self._memory.status)
            if status != seen:
                seen, since = status, now
            if self._interrupted() and now - (asked_to_stop := asked_to_stop or now) > _PATIENCE:
                raise KeyboardInterrupt
            if now - since > self._timeout:
                self._kill()
                advice = "if it is only slow, raise simulation.timeout"
                raise Fault(f"it did not return within the time-out of {self._timeout:g} s; {advice}")


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    ctypes.CDLL(None).fflush(None)


def _serve(make: Callable[[Report], Engine], pipe: Any) -> NoReturn:
    def send(message: dict[str, Any]) -> None:
        pipe.send_bytes(json.dumps(message).encode())

    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        faulthandler.disable()
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        engine = make(send)
        while True:
            name, *arguments = json.loads(pipe.recv_bytes())
            try:
                message = {"answer": getattr(engine, name)(*arguments)}
            except Fault as fault:
                message = {"fault": str(fault)}
            _flush()
            send(message)
    except (EOFError, ConnectionError):
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)
