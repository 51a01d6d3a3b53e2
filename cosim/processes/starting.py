"""The two ways to start a child process: as a fork of this one, or as a new interpreter.

Either way it leaves the terminal's process group, so that Ctrl-C reaches only its parent."""

import gc
import json
import os
import pkgutil
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from cosim.processes import serving
from cosim.processes.serving import PipeEnds, Report, c_library, flush_output, serve

CAN_FORK = hasattr(os, "fork")
_PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Fresh:
    """An object for a new interpreter to build, as `maker(report, *arguments)`."""

    maker: str  # as "module:name"
    arguments: Sequence[Any] = ()
    environment: Mapping[str, str] = field(default_factory=dict)  # beyond that of this process


def name_of(definition: Any) -> str:
    """Returns the name by which another interpreter finds a class or a function."""
    return f"{definition.__module__}:{definition.__qualname__}"


def spawn(fresh: Fresh, link: PipeEnds, error: type[Exception]) -> subprocess.Popen[bytes]:
    """Starts a new interpreter that serves on `link`. Unlike multiprocessing's, it runs no user's script."""
    handles = [end.fileno() for end in link]
    options: dict[str, Any]
    if sys.platform == "win32":
        for handle in handles:
            os.set_handle_inheritable(handle, True)
        options = {
            "startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": handles}),
            "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP,
        }
    else:
        options = {"pass_fds": handles, "start_new_session": True}
    order = json.dumps([handles, fresh.maker, fresh.arguments, name_of(error)])
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", serving.__name__, order],
        stdin=subprocess.DEVNULL,
        env={**os.environ, **fresh.environment, "PYTHONPATH": path},
        **options,
    )


def forked(fresh: Fresh) -> Callable[[Report], Any]:
    """Returns what builds the same object in a fork, which is set up as the new interpreter would be."""
    maker = pkgutil.resolve_name(fresh.maker)  # here, so that all forks share its imports

    def make(report: Report) -> Any:
        gc.freeze()  # what the parent has left as garbage is not for the fork to finalize
        with suppress(OSError):
            os.dup2(2, 1)
        os.environ.update(fresh.environment)
        return maker(report, *fresh.arguments)

    return make


class Fork:
    """A copy of this process that serves on `link`, with as much of Popen's interface as a Child needs."""

    def __init__(
        self, make: Callable[[Report], Any], link: PipeEnds, ours: PipeEnds, error: type[Exception]
    ) -> None:
        flush_output()
        with warnings.catch_warnings():
            # Python warns because NumPy has threads. The child uses none of them.
            warnings.simplefilter("ignore", DeprecationWarning)
            self.pid = os.fork()
        if not self.pid:
            for end in ours:
                end.close()
            _detach()
            serve(make, link, error)

    def kill(self) -> None:
        os.kill(self.pid, signal.SIGKILL)

    def wait(self) -> int:
        return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])


def _detach() -> None:
    """Prepares a new fork for models that hang or call exit().

    At exit(), the libraries that the parent loaded are not to clean up here. Some would crash, and hide the
    exit code. Handlers run in reverse order, so these two flush and then end at once."""
    os.setsid()
    library = c_library()
    if sys.platform == "linux":  # this works even if a model never lets the lifeline's thread run
        library.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if hasattr(library, "on_exit"):  # glibc
        library.on_exit(library["_exit"], None)
        library["__cxa_atexit"](library.fflush, None, None)


@contextmanager
def signals_put_off() -> Iterator[None]:
    """Ctrl-C and requests to terminate take effect only afterwards.

    Within a fork's hooks Python would swallow them, and just after it they would leave a child unowned."""
    received: list[int] = []
    try:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():  # which alone gets signals
                for number in (signal.SIGINT, signal.SIGTERM):
                    handler = signal.getsignal(number)
                    if callable(handler):
                        stack.callback(signal.signal, number, handler)
                        signal.signal(number, lambda which, _: received.append(which))
            yield
    finally:
        for which in received:
            signal.raise_signal(which)
