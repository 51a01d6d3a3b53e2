"""The report of one run."""

import os
from pathlib import Path
from typing import Any

from markupsafe import Markup

from cosim.clock import show_duration
from cosim.diagram.graph import Node, start_values
from cosim.energy.reports.bills import bill_table
from cosim.energy.reports.devices import device_rows, site_table
from cosim.energy.reports.economics import appraisal_section
from cosim.energy.reports.household import Household
from cosim.energy.reports.planned import Planned
from cosim.master.recorder import Chunk
from cosim.reports.drawing import svg
from cosim.reports.overview import MOST_SIGNALS, DailyMeans, Overview
from cosim.reports.page import render
from cosim.simulation.loading import Loaded, Scenario

_MOST_PARAMETERS, _MOST_ELEMENTS, _SHOWN_AT_FIRST = 200, 8, 6
_MOST_ROWS = 1000  # of devices


def title_of(scenario: Scenario) -> str:
    return Path(scenario).stem if isinstance(scenario, str | os.PathLike) else "Simulation"


def span_of(summary: dict[str, Any]) -> str:
    start, stop = (
        f"{t:.12g} s" if isinstance(t, float) else t.replace("T", " ")
        for t in (summary["start"], summary["stop"])
    )
    return f"{start} to {stop}, {summary['steps']:,} steps of {show_duration(summary['step_seconds'])}"


def _parameters(node: Node) -> list[list[str]]:
    rows = []
    for variable in list(node.model.description.with_causality("parameter"))[:_MOST_PARAMETERS]:
        values = node.settings.get(variable) or start_values(variable)
        shown = [
            f"{value:.6g}" if isinstance(value, float) else str(value)[:200]
            for value in values[:_MOST_ELEMENTS]
        ]
        unit = variable.unit.name if variable.unit and variable.unit.name != "1" else ""
        rows.append(
            [
                variable.name,
                ", ".join(shown + ["\u2026"] * (len(values) > len(shown))),
                unit,
                variable.doc[:200],
            ]
        )
    return rows


class RunReport:
    """Watches a run, and then makes its page."""

    def __init__(self, loaded: Loaded, title: str) -> None:
        self._loaded, self._title = loaded, title
        self._home = Household(loaded) if loaded.accounts else None
        self._planned = Planned(loaded)
        first = {each["signal"] for each in self._home.over_time()} if self._home else set()
        columns = [
            (c.name not in first, n)
            for n, c in enumerate(loaded.plan.columns)
            if c.kind != "string" and (c.name in first or c.name in loaded.setup.recorded)
        ]
        self._daily = DailyMeans(loaded.plan, [number for is_other, number in columns if not is_other])
        self._count, self._overview = (
            len(columns),
            Overview(loaded.plan, [number for _, number in sorted(columns)]),
        )

    def add(self, chunk: Chunk) -> None:
        self._overview.add(chunk)
        self._daily.add(chunk)
        if self._home:
            self._home.add(chunk)
            self._planned.overview.add(chunk)

    def page(self, summary: dict[str, Any]) -> bytes:
        home, signals, nodes = self._home, self._overview.signals(), self._loaded.setup.diagram.nodes
        warnings = [f"The run is incomplete: {summary.get('reason')}"] * (not summary["complete"]) + summary[
            "warnings"
        ]
        warnings += [f"Only {MOST_SIGNALS} of {self._count:,} signals are on this page."] * (
            self._count > MOST_SIGNALS
        )
        outputs = [
            (name, f"{last['value']:.6g} {last['unit'] or ''}", "at the end")
            for name, last in summary.get("outputs", {}).items()
            if last["value"] is not None
        ]
        of_plan, planned = self._planned.data()
        data = {
            "signals": signals,
            "daily": self._daily.signals(),
            "plan": {"signals": of_plan, "lines": planned},
            "fixed": home.over_time() if home else [],
            "chosen": [] if home else list(signals)[-_SHOWN_AT_FIRST:],
            "blocks": {
                name: {"type": node.type, "parameters": _parameters(node)} for name, node in nodes.items()
            },
        }
        economics, balance = appraisal_section(summary)
        return render(
            "run.html",
            title=self._title,
            lead=span_of(summary),
            summary=summary,
            warnings=warnings,
            cards=(home.cards(summary) if home else []) + outputs,
            figures=home.figures(summary) | balance if home else {},
            economics=economics,
            bills=bill_table(summary),
            devices=device_rows(summary)[:_MOST_ROWS],
            sites=site_table(summary),
            diagram=Markup(svg(self._loaded)),
            is_thinned=self._overview.is_thinned,
            data=data,
        )
