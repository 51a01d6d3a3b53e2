"""A Python process of its own, spoken to in lines of JSON. A model that crashes takes only that with it."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any


class ChildProcess:
    def __init__(self, module: str, *arguments: str, environment: Mapping[str, str] | None = None) -> None:
        path = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **(environment or {}), **path},
            pipesize=2**18,  # on Linux; an answer then passes without waiting for its reader
            start_new_session=True,  # Ctrl-C is for the parent, which then ends it
        )

    def send(self, line: str) -> None:
        """If it has died, `receive` tells."""
        assert self._process.stdin
        with suppress(OSError, ValueError):
            self._process.stdin.write(line.encode() + b"\n")
            self._process.stdin.flush()

    def receive(self) -> str | None:
        """None once it has died."""
        assert self._process.stdout
        with suppress(OSError, ValueError):
            if (line := self._process.stdout.readline()).endswith(b"\n"):
                return line.decode()
        return None

    def stop(self, patience: float = 2) -> None:
        self._process.terminate()  # on which a run stops between two steps, and tidies up
        try:
            self._process.wait(patience)
        except subprocess.TimeoutExpired:
            if hasattr(os, "killpg"):  # with the process of an FMU that hangs
                with suppress(ProcessLookupError):
                    os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()

    def end(self) -> str:
        """Returns how it ended."""
        self.stop()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()
        status = self._process.wait()
        return f"signal {-status}" if status < 0 else f"exit status {status}"


def conversation() -> tuple[Iterator[Any], Callable[[Any], None]]:
    """In the child: what it is sent, and how to answer. What a model prints or reads goes elsewhere."""
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if hasattr(os, "register_at_fork"):  # or an FMU's own process would hide this one's death
        os.register_at_fork(after_in_child=lambda: os.dup2(0, answers.fileno()))

    def answer(value: Any) -> None:
        rest = memoryview(json.dumps(value).encode() + b"\n")
        while rest:
            rest = rest[answers.write(rest) :]

    return map(json.loads, questions), answer
