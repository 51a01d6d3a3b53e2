"""Runs a loaded scenario together with what shows it: its report, and its picture in a notebook."""

from functools import partial
from pathlib import Path

from cosim.master.run import Checkpoints, Monitor
from cosim.reports.run import RunReport
from cosim.results.store import Result
from cosim.simulation.loading import Loaded
from cosim.simulation.performing import perform, summary_of
from fmus.packaging.recent import Recent


def run_with_report(
    loaded: Loaded,
    monitor: Monitor,
    files: Recent,
    title: str,
    out: Path | None,
    file_format: str,
    checkpoints: Checkpoints | None = None,
) -> Result:
    """With its applications' further runs, which reuse `files`, and a report if there is a folder."""
    follow_ups = loaded.follow_ups(lambda other: summary_of(other, monitor, files))
    for warning in loaded.warnings:
        monitor.message(f"warning: {warning}")
    run = partial(perform, loaded, monitor, out, file_format, checkpoints, follow_ups=follow_ups)
    if out is None:
        result = run()
    else:
        report = RunReport(loaded, title)
        result = run(observer=report.add, page=report.page)
    result.presentation = _Presentation(loaded)
    return result


class _Presentation:
    def __init__(self, loaded: Loaded) -> None:
        self.headlines = loaded.headlines
        self._loaded = loaded

    def html(self, result: Result) -> str:
        from cosim.reports.notebook import page  # which only a notebook needs

        return page(self._loaded, result)
