"""A run, a study or an export in a process of its own."""

import re
import threading
from collections.abc import Callable
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any

from cosim.editor.traces import RecordedRows
from cosim.editor.workers import Workers
from cosim.errors import SimulationError
from cosim.results.kinds import REPORT
from cosim.simulation.loading import workspace
from cosim.validation.verdicts import PAGE

RUNNING, DONE = "running", "done"
_MOST_MESSAGES = 200
_WARNING = re.compile(r"^(\S+(?: at .*?)?: )?warning: ")  # a model's has its block and the time before it
_NUMBERS = count(1)


class WorkerJob:
    """It starts at once. `ended` is called in another thread, just before its status shows the end."""

    def __init__(
        self, request: dict[str, Any], workers: Workers, ended: Callable[[dict[str, Any]], None]
    ) -> None:
        self.request, self._stack, self._workers, self._ended = request, ExitStack(), workers, ended
        self.folder = self._stack.enter_context(workspace())
        self.rows = RecordedRows(self.folder)
        self._status: dict[str, Any] = {"id": next(_NUMBERS), "task": request["task"], "state": RUNNING}
        self._status |= {
            "activity": "Preparing",
            "share": None,
            "outcome": "",
            "warnings": [],
            "messages": [],
        }
        self._child, self._was_stopped = workers.take(), False
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        """Whether it has not ended yet."""
        return self._status["state"] == RUNNING

    def status(self) -> dict[str, Any]:
        """How it is going, or how it has ended."""
        plan = self.rows.plan
        rows = {"rows": sum(self.rows.blocks), "zone": plan["zone"], "span": plan["span"]}
        return self._status | rows | {"hasReport": self.report() is not None}

    def report(self) -> Path | None:
        """The page that it has written."""
        return next((self.folder / name for name in (REPORT, PAGE) if (self.folder / name).is_file()), None)

    def stop(self, patience: float = 4) -> None:
        """Interrupts it, and ends its process after so many seconds."""
        self._was_stopped = True
        self._child.stop(patience)

    def close(self) -> None:
        """Stops it, and removes its files."""
        self.stop(0.5)
        self._thread.join()
        self._stack.close()

    def _listen(self) -> None:
        self._child.report = self._take
        try:
            end = self._child.call("perform", self.request | {"folder": str(self.folder)})
        except SimulationError:
            died = {"state": "failed", "outcome": f"its process died ({self._child.ending})"}
            end = {"state": "stopped"} if self._was_stopped else died
        self._child.kill()
        self._ended(self._status | end)
        self._status = self._status | end
        self._workers.prepare()

    def _take(self, message: dict[str, Any]) -> None:
        if "columns" in message:
            self.rows.plan = message
        elif "rows" in message:
            self.rows.blocks.append(message["rows"])
        elif "message" in message:
            line, is_warning = _WARNING.subn(r"\1", message["message"])
            kind = "warnings" if is_warning else "messages"
            lines = list(dict.fromkeys([*self._status[kind], line]))
            self._status = self._status | {kind: lines[-_MOST_MESSAGES:]}
        else:
            self._status = self._status | message
