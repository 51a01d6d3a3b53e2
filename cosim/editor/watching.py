"""Keeps the check up to date with the text and with the disk, and tells of each piece of news."""

import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cosim.editor.boundary import paths_in
from cosim.editor.documents import Documents
from cosim.editor.findings import Findings
from cosim.editor.problems import placed_warnings
from cosim.editor.view import View
from cosim.editor.workers import Checker, Workers
from cosim.scenario.provenance import UnsavedFiles, reading_from

_TICK = 0.4  # seconds between two looks at the disk


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError, ValueError):
        return path.stat().st_mtime_ns, path.stat().st_size
    return None


class Watch:
    """`lock` guards it and the documents. `revision` counts the news."""

    def __init__(self, documents: Documents, workers: Workers) -> None:
        self.lock, self._documents, self._closing = threading.Condition(), documents, threading.Event()
        self.revision = self._asked = self._checked = 0
        self.findings: Findings = {"problems": []}
        self._run_warnings: list[str] = []  # those of the last run that no check gives
        self._renames_before_run = 0
        self._editions: dict[int, str] = {}  # by the number of each check that passed
        self._sent: dict[str, str] | None = None  # the texts of the last request for a check
        self._stamps: dict[Path, tuple[int, int] | None] = {}
        self._checker = Checker(workers, self._take_findings)
        self.changed()
        threading.Thread(target=self._look, daemon=True).start()

    def close(self) -> None:
        self._closing.set()
        self._checker.close()

    @property
    def is_checking(self) -> bool:
        return self._checked < self._asked

    def is_outdated(self, check: int) -> bool:
        """Whether a run would now differ from one that began when the check of this number was the newest."""
        with self.lock:
            edition = self._editions.get(self._checked)
            return check < self._checked and (edition is None or edition != self._editions.get(check))

    def take_run_warnings(self, warnings: Iterable[str], renames: int) -> None:
        """Keeps the warnings of a run that began after so many renames."""
        with self.lock:
            folder = f"{self._documents.root.parent}{os.sep}"
            known = {line.replace(folder, "").replace("`", "") for line in self.findings.get("warnings", ())}
            self._run_warnings = [line for line in warnings if line not in known]
            self._renames_before_run = renames
            self._announce()

    def warnings(self, view: View) -> list[dict[str, Any]]:
        """Those of the last run and then those of the check, each with its box in a view."""
        blocks, renames = self.findings.get("blocks", {}), self._documents.renames[self._renames_before_run :]
        of_run = placed_warnings(self._run_warnings, view, blocks, renames)
        of_check = placed_warnings(self.findings.get("warnings", ()), view, blocks)
        return [*(each | {"isOfRun": True} for each in of_run), *of_check]

    def job(self) -> dict[str, Any]:
        """What a worker needs to read the scenario as it stands."""
        with self.lock:
            root, texts = self._documents.root, self._documents.unsaved()
            texts[root] = self._documents.text(root) or ""
        kept = {path: text for path, text in texts.items() if text is not None or path.suffix == ".json"}
        return {
            "file": str(root),
            "check": self._asked,
            "unsaved": {str(path): text or "" for path, text in kept.items()},
        }

    @contextmanager
    def views(self, trail: Sequence[str] = ()) -> Iterator[list[View]]:
        """From the top down, as far as the trail leads. Inside, the lock is held and unsaved text is read."""
        with self.lock, reading_from(UnsavedFiles(self.job()["unsaved"])):
            yield View(self._documents, self._documents.root).follow(trail)

    def changed(self, files: Sequence[Path] = ()) -> None:
        """The documents may have changed, or else these other files have."""
        with self.lock:
            job = self.job()
            scenarios = {name: text for name, text in job["unsaved"].items() if not name.endswith(".json")}
            if scenarios != self._sent or files:  # a layout concerns only the report
                self._sent, self._asked = scenarios, self._asked + 1
                afresh = any(path.suffix.lower() != ".toml" and not path.is_dir() for path in files)
                self._checker.request(self._asked, job, afresh=afresh)
                with self.views() as [top]:
                    named = (path for _, path in paths_in(top.values, top.file.parent) if path.suffix)
                    self._follow([top.file.parent, *top.bases, *filter(_stamp, named)])
            self._announce()

    def _announce(self) -> None:
        self.revision += 1
        self.lock.notify_all()

    def _follow(self, paths: Iterable[Path]) -> None:
        self._stamps |= {path: _stamp(path) for path in paths if path not in self._stamps}

    def _take_findings(self, number: int, findings: Findings) -> None:
        """Ports, wires and choices stay as they were last found, where a check did not get to them."""
        with self.lock:
            lasting = ("blocks", "wires", "ports", "choices")
            kept = {key: self.findings[key] for key in lasting if key in self.findings}
            if "edition" in findings:
                self._editions[number] = findings["edition"]
            self.findings, self._checked = kept | findings, number
            self._follow(map(Path, findings.get("files", ())))
            self._announce()

    def _look(self) -> None:
        while not self._closing.wait(_TICK):
            self._checker.hurry()
            with self.lock:
                stamps = {path: _stamp(path) for path in self._stamps}
                files, self._stamps = [path for path in stamps if stamps[path] != self._stamps[path]], stamps
                if self._documents.refresh() or files:
                    self.changed(files)
