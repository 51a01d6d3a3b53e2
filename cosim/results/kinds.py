"""The files that each command writes, and how to tell them from anybody else's.

Earlier releases put no mark in their output, and a CSV file has no place for one. So each kind is known by
what it has always begun with, or by keys that it has always had.
"""

import json
import re
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pyarrow as pa

from cosim.results.destination import FileKind
from fmus.packaging.description import TOOL
from fmus.packaging.identity import digest

SUMMARY, REPORT = "summary.json", "report.html"
_HEAD_BYTES = 2**16
_LARGEST_JSON = 2**28  # bytes
_PAGE_START = (
    r'<!DOCTYPE html>\s<html lang="en">\s<head>\s<meta charset="utf-8">\s<meta name="viewport" .*\s'
    r'<meta http-equiv="Content-Security-Policy" content="default-src .*\s<link rel="icon" href="data:,">'
)
MADE_BY_COSIM = rf'(?s).*? generationTool="{TOOL}"'  # the start of an XML file in an export


def starts_with(pattern: str, path: Path) -> bool:
    """Whether this is a file whose text begins as a regular expression says."""
    if not path.is_file():
        return False
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            return bool(re.match(pattern, file.read(_HEAD_BYTES)))
    except OSError:
        return False


class Unedited:
    """A kind of scenario that cosim writes, whose heading shows whether anybody has worked in it since."""

    def __init__(self, first_line: str, what: str) -> None:
        self._first_line = first_line
        self.kind = FileKind(what, self._is_at)

    def headed(self, text: str) -> str:
        """The whole content of a file with this text."""
        return f"{self._first_line}\n# Its content was {digest(text)[:12]}.\n{text}"

    def _is_at(self, file: Path) -> bool:
        if not starts_with(re.escape(self._first_line), file):
            return False
        whole = file.read_text(encoding="utf-8", errors="replace")
        return whole == self.headed(whole[len(self.headed("")) :])


def _has_keys(keys: tuple[str, ...], path: Path) -> bool:
    """Whether this is a JSON object with a format and these other keys."""
    if not starts_with(r'\{\s*"format": ?\d', path) or path.stat().st_size > _LARGEST_JSON:
        return False
    try:
        return json.loads(path.read_bytes()).keys() >= set(keys)
    except (ValueError, RecursionError):
        return False


def _has_columns(heading: str, path: Path) -> bool:
    """Whether this is a Parquet file whose columns' names, joined by commas, begin like this."""
    if not path.is_file():
        return False
    from pyarrow import parquet

    try:
        return bool(re.match(heading, ",".join(parquet.read_schema(path).names)))
    except (OSError, pa.ArrowException):
        return False


def _has_member(name: str, path: Path) -> bool:
    """Whether this is an archive whose XML file of this name says that cosim made it."""
    if not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as archive, archive.open(name) as member:
            return bool(re.match(MADE_BY_COSIM, member.read(_HEAD_BYTES).decode(errors="replace")))
    except Exception:  # a damaged archive can raise almost anything
        return False


_is_page = partial(starts_with, _PAGE_START)
_SIGNALS = r'time(\n|$|,"?[^,\n]+\.)'  # each is headed block.port


def _is_timeseries(path: Path) -> bool:
    """A meter's file can look just the same, so it must also lie among other results."""
    has_heading = _has_columns if path.suffix == ".parquet" else starts_with
    is_among_results = _has_keys(("steps",), path.with_name(SUMMARY)) or _is_page(path.with_name(REPORT))
    return is_among_results and has_heading(_SIGNALS, path)


# Each of these tables has a report beside it, and shows which command that report is from.
_TABLES: dict[str, Callable[[Path], bool]] = {
    "timeseries.csv": _is_timeseries,
    "timeseries.parquet": _is_timeseries,
    "comparison.csv": partial(starts_with, "controller,bill,(left_over,net_bill,)?gap,share_of_saving,"),
    "sweep.csv": partial(starts_with, r"case,(.*,)?error\n1,"),
    "sizes.csv": partial(starts_with, r"curve,pv_kw,battery_kwh\n|pv_kw,battery_kwh,bill,"),
    "residuals.csv": partial(starts_with, "experiment,signal,time,measured,modelled,residual,"),
    "bode.csv": partial(starts_with, r"input,output,frequency \[rad/s\],gain,"),
}


def _results(command: str, *tables: str, summary: tuple[str, ...] = ()) -> dict[str, FileKind]:
    """A command's tables and its report, and a summary if the keys are given that only its summary has."""

    def is_report(path: Path) -> bool:
        beside = {name for name, is_at in _TABLES.items() if is_at(path.with_name(name))}
        return _is_page(path) and (not beside or not beside.isdisjoint(tables))

    kinds = {name: FileKind(f"a table that cosim {command} wrote", _TABLES[name]) for name in tables}
    kinds[REPORT] = FileKind(f"a report that cosim {command} wrote", is_report)
    if summary:
        kinds[SUMMARY] = FileKind(f"a summary that cosim {command} wrote", partial(_has_keys, summary))
    return kinds


RUN = _results("run", "timeseries.csv", "timeseries.parquet", summary=("steps", "loop"))
LIVE_LOG = _results("live", "timeseries.csv", summary=("steps", "dry_run"))
COMPARISON = _results("compare", "comparison.csv")
SIZING = _results("size", "sizes.csv", summary=("metric", "set"))
FIT = _results("fit", "residuals.csv", summary=("standard_errors",))
LINEARIZATION = _results("linearize", "bode.csv", summary=("A", "states"))
SWEEP = _results("sweep", "sweep.csv") | {
    "combined.parquet": FileKind(
        "a table that cosim sweep wrote", partial(_has_columns, "group,time,import ")
    ),
    "trajectories.parquet": FileKind(
        "a table that cosim sweep wrote", partial(_has_columns, r"case,time,.+\.")
    ),
}
GRADIENT = FileKind("a table that cosim gradient wrote", partial(starts_with, r"key,value,unit,gradient\n"))
PAGE = FileKind("a page that cosim wrote", _is_page)
JOURNAL = FileKind("a journal that cosim wrote", partial(starts_with, r'\{"format": \d+, "key": "'))
LOCK = FileKind("an empty file, as cosim's locks are", lambda _: False)
CHECKPOINT = FileKind("a checkpoint", partial(starts_with, r'\{"format": \d+, "scenario": "'))
CELL = FileKind("a cell file", partial(_has_keys, ("capacity", "charge", "discharge")))
POLICY = FileKind("a policy file", partial(_has_keys, ("training", "layers")))
SCHEMA = FileKind(
    "the schema of scenarios", partial(starts_with, r'\{\s*"\$schema": .*\s*"title": "cosim scenario"')
)
DRAWING = FileKind("a diagram that cosim drew", partial(starts_with, r'<svg xmlns="\S*" class="cosim" '))
FMU = FileKind("an FMU that cosim exported", partial(_has_member, "modelDescription.xml"))
SSP = FileKind("an archive that cosim exported", partial(_has_member, "SystemStructure.ssd"))
