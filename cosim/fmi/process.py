"""An object in a forked process, whose methods are called with plain data."""

import ctypes
import faulthandler
import json
import os
import select
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from multiprocessing import Pipe
from typing import Any, NoReturn

CAN_FORK = hasattr(os, "fork")
_PR_SET_PDEATHSIG = 1
_POLL_MILLISECONDS = 50
# Each message from the child is one of these words, and plain data.
_ANSWER, _FAULT, _REPORT = "answer", "fault", "report"

Report = Callable[[Any], None]  # takes whatever JSON can carry


class Child:
    """Forks a process, in which `make` builds an object, given a way to call `report` here.

    An exception of the class `error` there is raised here too, and so is one for the death of the process."""

    def __init__(self, make: Callable[[Report], Any], report: Report, error: type[Exception]) -> None:
        self._report = report
        self._error = error
        self._pipe, other_end = Pipe()
        flush_output()
        with warnings.catch_warnings():
            # Python warns because NumPy has threads. The child uses none of them.
            warnings.simplefilter("ignore", DeprecationWarning)
            self._pid = os.fork()
        if not self._pid:
            self._pipe.close()
            _serve(make, other_end, error)
        other_end.close()
        self._readiness = select.poll()  # the pipe's own poll costs several times as much
        self._readiness.register(self._pipe, select.POLLIN)

    @property
    def is_alive(self) -> bool:
        """Whether the process has not been ended from here, nor been found dead."""
        return bool(self._pid)

    def call(self, *request: Any, waiting: Callable[[], None] = lambda: None) -> Any:
        """Calls a method of the object, given its name and arguments, and returns the result.

        `waiting` is called at once, and then now and then until the answer comes. If it raises, the process
        is ended."""
        if not self._pid:
            raise self._error("its process has ended")
        try:
            self._pipe.send_bytes(json.dumps(request).encode())
            kind, answer = self._await_answer(waiting)
        except (EOFError, ConnectionError):
            time.sleep(0.05)  # the pipe closes a moment before the exit code is set
            code = self.kill()
            how = f"crashed the process ({signal.strsignal(-code)})" if code < 0 else f"called exit({code})"
            raise self._error(f"it {how}") from None
        except BaseException:
            self.kill()
            raise
        if kind == _FAULT:
            raise self._error(answer)
        return answer

    def _await_answer(self, waiting: Callable[[], None]) -> tuple[str, Any]:
        while True:
            waiting()
            if self._readiness.poll(_POLL_MILLISECONDS):
                kind, content = json.loads(self._pipe.recv_bytes())
                if kind != _REPORT:
                    return kind, content
                self._report(content)

    def kill(self) -> int:
        """Ends the process and returns the exit code, which is its own if it was dead already."""
        pid, self._pid = self._pid, 0
        if not pid:
            return 0
        os.kill(pid, signal.SIGKILL)
        self._pipe.close()
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL(None if CAN_FORK else "ucrtbase")


def flush_output() -> None:
    """Flushes the output streams of both Python and C."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    _c_library().fflush(None)


def _skip_inherited_exit_handlers() -> None:
    """If an FMU calls exit(), the libraries that the parent loaded are not to clean up here. Some would
    crash, and hide the exit code. Handlers run in reverse order, so these two flush and then end at once."""
    library = _c_library()
    if hasattr(library, "on_exit"):  # glibc
        library.on_exit(library["_exit"], None)
        library["__cxa_atexit"](library.fflush, None, None)


def _serve(make: Callable[[Report], Any], pipe: Any, error: type[Exception]) -> NoReturn:
    """Answers the parent's calls until the parent ends this process, or goes away."""

    def send(kind: str, content: Any) -> None:
        pipe.send_bytes(json.dumps([kind, content]).encode())

    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        faulthandler.disable()
        if sys.platform == "linux":
            _c_library().prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        _skip_inherited_exit_handlers()
        served = make(lambda content: send(_REPORT, content))
        while True:
            name, *arguments = json.loads(pipe.recv_bytes())
            try:
                message = _ANSWER, getattr(served, name)(*arguments)
            except error as fault:
                message = _FAULT, str(fault)
            flush_output()
            send(*message)
    except (EOFError, ConnectionError):
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)
