"""Where a run's results go: a folder, or memory."""

import json
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import pandas as pd
import pyarrow as pa

from cosim.errors import SimulationError
from cosim.master.recorder import Chunk
from cosim.results.destination import Destination
from cosim.results.formats import FORMATS, open_writer, read_table, summary_text
from cosim.results.kinds import REPORT, RUN, SUMMARY
from cosim.results.table import Tabulator, to_frame

INCOMPLETE = "incomplete"
_MOST_WAITING = 2**24  # bytes


class Presentation(Protocol):
    """Knows the scenario that a result is of, and so how to show it."""

    @property
    def headlines(self) -> Callable[[Mapping[str, Any]], Sequence[tuple[str, str, str]]]:
        """Gives a summary's main figures, each as a label, a number and a unit."""

    def html(self, result: "Result") -> str:
        """The diagram and a plot, for a notebook."""


class Result:
    """What a run gave.

    `summary` is the content of summary.json. `units` has the unit of each column of `timeseries`.
    `folder` holds the files, if any were written.
    """

    def __init__(
        self,
        summary: dict[str, Any],
        units: dict[str, str | None],
        folder: Path | None,
        load: Callable[[], pa.Table],
    ) -> None:
        self.summary, self.units, self.folder, self._load = summary, units, folder, load
        self.presentation: Presentation | None = None

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        """A row for each communication point, indexed by time, and a column for each `block.port`."""
        return to_frame(self._load())

    def _repr_html_(self) -> str | None:
        """In a notebook: the diagram and a plot."""
        return self.presentation.html(self) if self.presentation else None

    def __repr__(self) -> str:
        return f"<cosim.Result: {self.summary['steps']} steps, {len(self.units)} signals>"


class MemoryStore:
    """Keeps a run's rows, and makes a table of them only when that is asked for."""

    def __init__(self, tabulator: Tabulator) -> None:
        self._tabulator = tabulator
        self._chunks: list[Chunk] = []

    def add(self, chunk: Chunk) -> None:
        self._chunks.append(self._tabulator.trimmed(chunk))

    def finish(self, summary: dict[str, Any]) -> Result:
        tabulator, chunks = self._tabulator, self._chunks

        def load() -> pa.Table:
            return pa.concat_tables([tabulator.schema.empty_table(), *map(tabulator.table, chunks)])

        return Result(summary, tabulator.units, None, load)

    def close(self) -> None:
        self._chunks = []


class FolderStore:
    """Files are written beside their place and moved into it at the end. None of the `inputs` is replaced.

    An incomplete result never replaces a complete one: it then goes to the subfolder `incomplete`.
    """

    def __init__(
        self,
        tabulator: Tabulator,
        folder: Path,
        inputs: Collection[Path],
        file_format: str,
        page: Callable[[dict[str, Any]], bytes] | None,
    ) -> None:
        self._tabulator, self._page, self._name = tabulator, page, f"timeseries.{file_format}"
        self._main = Destination(folder, RUN, inputs)
        self._main.require_closed()
        self._aside = Destination(folder / INCOMPLETE, RUN, inputs)
        self._rows = 0
        # Numbers become text on another core. The thread starts with the first rows, which is after any fork.
        self._thread, self._waiting = ThreadPoolExecutor(1), deque[tuple[Future[None], int]]()
        with ExitStack() as stack:
            try:
                self._draft = stack.enter_context(self._main.draft())
                self._writer = open_writer(self._draft / self._name, file_format, tabulator.schema)
            except OSError as error:
                raise self._main.failure(error) from None
            self._cleanup = stack.pop_all()

    def add(self, chunk: Chunk) -> None:
        self._rows += len(chunk.ticks) - 1
        table = self._tabulator.table(chunk)
        try:
            self._catch_up(_MOST_WAITING)
        except OSError as error:
            raise self._failure(error) from None
        self._waiting.append((self._thread.submit(self._writer.write_table, table), table.nbytes))

    def _catch_up(self, most: int) -> None:
        """Waits until at most so many bytes are still to be written."""
        while self._waiting and (self._waiting[0][0].done() or sum(n for _, n in self._waiting) > most):
            self._waiting.popleft()[0].result()

    def finish(self, summary: dict[str, Any]) -> Result:
        schema, target = self._tabulator.schema, self._main
        if not self._rows:
            return Result(summary, self._tabulator.units, None, schema.empty_table)
        if not summary["complete"] and _holds_complete_result(target.folder):
            target = self._aside
        try:
            (self._draft / SUMMARY).write_text(summary_text(summary), encoding="utf-8")
            if self._page:
                (self._draft / REPORT).write_bytes(self._page(summary))
            self._catch_up(-1)
            self._writer.close()
            target.folder.mkdir(exist_ok=True)
            target.publish(self._draft)
        except OSError as error:
            raise self._failure(error) from None
        if summary["complete"]:
            with suppress(OSError):
                self._aside.clear()
                self._aside.folder.rmdir()  # only if nothing else is in it
        path = (target.folder / self._name).absolute()
        written = path.stat().st_mtime_ns

        def load() -> pa.Table:
            if path.stat().st_mtime_ns != written:
                raise OSError(f"{path} was replaced after this run; give each run its own folder")
            return read_table(path, schema)

        return Result(summary, self._tabulator.units, target.folder, load)

    def _failure(self, error: OSError) -> SimulationError:
        return SimulationError(str(self._main.failure(error)))

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        with suppress(OSError):
            self._writer.close()
        self._cleanup.close()


def _holds_complete_result(folder: Path) -> bool:
    try:
        return json.loads((folder / SUMMARY).read_text(encoding="utf-8"))["complete"] is not False
    except (OSError, ValueError, KeyError, TypeError):
        return any((folder / f"timeseries.{suffix}").exists() for suffix in FORMATS)
