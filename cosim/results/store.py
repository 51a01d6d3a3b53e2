"""Where a run's results go: a folder, or memory."""

import json
import shutil
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from cosim.errors import InputError, SimulationError
from cosim.master.recorder import Chunk
from cosim.results.formats import FORMATS, open_writer, read_table
from cosim.results.table import Tabulator, to_frame
from fmus.packaging.cache import scratch_folder

SUMMARY, REPORT = "summary.json", "report.html"
INCOMPLETE = "incomplete"
_MOST_WAITING = 2**24  # bytes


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
        self._html: Callable[[Result], str] | None = None

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        """A row for each communication point, indexed by time, and a column for each `block.port`."""
        return to_frame(self._load())

    def _repr_html_(self) -> str | None:
        """In a notebook: the diagram and a plot."""
        return self._html(self) if self._html else None

    def __repr__(self) -> str:
        return f"<cosim.Result: {self.summary['steps']} steps, {len(self.units)} signals>"


class MemoryStore:
    def __init__(self, tabulator: Tabulator) -> None:
        self._tabulator = tabulator
        self._chunks: list[Chunk] = []

    def add(self, chunk: Chunk) -> None:
        self._chunks.append(chunk)

    def finish(self, summary: dict[str, Any]) -> Result:
        tabulator, chunks = self._tabulator, self._chunks

        def load() -> pa.Table:
            return pa.concat_tables([tabulator.schema.empty_table(), *map(tabulator.table, chunks)])

        return Result(summary, tabulator.units, None, load)

    def close(self) -> None:
        self._chunks = []


class FolderStore:
    """Files are written beside their place and moved into it at the end.

    An incomplete result never replaces a complete one: it then goes to the subfolder `incomplete`.
    """

    def __init__(
        self,
        tabulator: Tabulator,
        folder: Path,
        file_format: str,
        page: Callable[[dict[str, Any]], bytes] | None,
    ) -> None:
        self._page = page
        self._tabulator, self._folder, self._name = tabulator, folder, f"timeseries.{file_format}"
        self._rows = 0
        self._cleanup = ExitStack()
        # Numbers become text on another core. The thread starts with the first rows, which is after any fork.
        self._thread, self._waiting = ThreadPoolExecutor(1), deque[tuple[Future[None], int]]()
        try:
            self._created = not folder.exists()
            folder.mkdir(parents=True, exist_ok=True)
            self._draft = self._cleanup.enter_context(scratch_folder(folder, ".writing-"))
            self._writer = open_writer(self._draft / self._name, file_format, tabulator.schema)
        except OSError as error:
            reason = "it is a file" if folder.is_file() else error.strerror
            raise InputError(
                folder, f"cannot write results to this folder ({reason}); choose another"
            ) from None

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
        schema, target = self._tabulator.schema, self._folder
        if not self._rows:
            return Result(summary, self._tabulator.units, None, schema.empty_table)
        if not summary["complete"] and _holds_complete_result(target):
            target /= INCOMPLETE
        try:
            text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
            (self._draft / SUMMARY).write_text(text + "\n", encoding="utf-8")
            if self._page:
                (self._draft / REPORT).write_bytes(self._page(summary))
            self._catch_up(-1)
            self._writer.close()
            target.mkdir(exist_ok=True)
            names = (self._name, *[REPORT] * bool(self._page), SUMMARY)
            for name in names:
                (self._draft / name).replace(target / name)
            _remove_results(target, keep=names)
            if summary["complete"]:
                _remove_results(target / INCOMPLETE, keep=())
        except OSError as error:
            raise self._failure(error) from None
        path = (target / self._name).absolute()
        written = path.stat().st_mtime_ns

        def load() -> pa.Table:
            if path.stat().st_mtime_ns != written:
                raise OSError(f"{path} was replaced after this run; give each run its own folder")
            return read_table(path, schema)

        return Result(summary, self._tabulator.units, target, load)

    def _failure(self, error: OSError) -> SimulationError:
        return SimulationError(f"cannot write results to {self._folder}: {error.strerror or error}")

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        with suppress(OSError):
            self._writer.close()
        self._cleanup.close()
        if self._created:
            with suppress(OSError):
                self._folder.rmdir()  # only if it is still empty


def write_files(folder: Path, files: Mapping[str, str | bytes | Path | None]) -> None:
    """No file is replaced before all are written. A path is copied, and None removes an earlier file."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_folder(folder, ".writing-") as draft:
            for name, content in files.items():
                if isinstance(content, Path):
                    shutil.copyfile(content, draft / name)
                elif content is not None:
                    (draft / name).write_bytes(
                        content.encode(errors="replace") if isinstance(content, str) else content
                    )
            for name, content in files.items():
                if content is None:
                    (folder / name).unlink(missing_ok=True)
                else:
                    (draft / name).replace(folder / name)
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(
            folder, f"cannot write {', '.join(files)} here ({reason}); choose another place"
        ) from None


def require_own(folder: Path | None, table: str) -> None:
    """Refuses a folder with another command's results, whose report and summary would be replaced."""
    tables = {
        "comparison.csv",
        "sweep.csv",
        "sizes.csv",
        "residuals.csv",
        "gradient.csv",
        "bode.csv",
        *(f"timeseries.{suffix}" for suffix in FORMATS),
    }
    present = {file.name for file in folder.glob("*")} & tables if folder else ()
    if present and table not in present:
        raise InputError(folder, "this folder holds the results of another command; choose another")


def _holds_complete_result(folder: Path) -> bool:
    try:
        return json.loads((folder / SUMMARY).read_text(encoding="utf-8"))["complete"] is not False
    except (OSError, ValueError, KeyError, TypeError):
        return any((folder / f"timeseries.{suffix}").exists() for suffix in FORMATS)


def _remove_results(folder: Path, keep: tuple[str, ...]) -> None:
    for name in {SUMMARY, REPORT, *(f"timeseries.{suffix}" for suffix in FORMATS)}.difference(keep):
        with suppress(OSError):
            (folder / name).unlink()
    with suppress(OSError):
        folder.rmdir()
