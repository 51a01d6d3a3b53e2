"""Shows a run's progress on standard error."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from cosim.master.run import Monitor


def printable(text: str) -> str:
    """Without the control characters by which text from a file could drive the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


@contextmanager
def monitoring(progress: bool | Monitor) -> Iterator[Monitor]:
    """The monitor that a function's argument `progress` asks for."""
    if not isinstance(progress, Monitor):
        progress = ProgressBar() if progress else Monitor()
    with closing(progress) as monitor:
        yield monitor


class ProgressBar(Monitor):
    """Draws only when told something, because a drawing thread would be unsafe across a fork."""

    def __init__(self, reword: Callable[[str], str] = str) -> None:
        """`reword` is applied to each message."""
        self._reword = reword
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
        )
        self._bar = Progress(
            *columns,
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not self._console.is_terminal,
        )
        self._task = self._bar.add_task("", total=1)

    def compiled(self, done: int, total: int) -> None:
        if not done:
            self.message(
                f"Compiling {total} {'binary' if total == 1 else 'binaries'}, once; later runs reuse them."
            )
        self._show("Compiling", done / total)

    def simulated(self, share: float) -> None:
        self._show(self.activity, share)

    def _show(self, activity: str, share: float) -> None:
        if self._bar.tasks[0].description != (activity := printable(activity)):
            self._bar.reset(self._task, description=activity)
            self._bar.start()
        self._bar.update(self._task, completed=share, refresh=True)

    def message(self, text: str) -> None:
        self._console.print(printable(self._reword(text)))

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()
