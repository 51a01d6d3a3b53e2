"""The report of one run."""

import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from markupsafe import Markup

from cosim.clock import show_duration, time_unit
from cosim.diagram.graph import Node, start_values
from cosim.drawing.svg import style
from cosim.master.recorder import Chunk
from cosim.reports.drawing import pictures
from cosim.reports.figures import PALETTE
from cosim.reports.overview import MOST_SIGNALS, DailyMeans, Overview
from cosim.reports.page import render
from cosim.reports.section import Card, Content, ReportSection
from cosim.simulation.application import Application, Simulate, Summary
from cosim.simulation.loading import Loaded, Scenario
from fmus.wording import show_number

_MOST_PARAMETERS, _MOST_ELEMENTS, _SHOWN_AT_FIRST = 200, 8, 6


def title_of(scenario: Scenario) -> str:
    """What pages call a scenario: its file's name, if it has one."""
    return Path(scenario).stem if isinstance(scenario, str | os.PathLike) else "Simulation"


def span_of(summary: dict[str, Any]) -> str:
    """A run's start, stop and steps in words."""
    start, stop = (
        show_duration(t) if isinstance(t, float) else t.replace("T", " ")
        for t in (summary["start"], summary["stop"])
    )
    return f"{start} to {stop}, {summary['steps']:,} steps of {show_duration(summary['step_seconds'])}"


def _parameters(node: Node) -> list[list[str]]:
    """For each of a block's parameters: its name, its values, its unit and its description."""
    rows = []
    for variable in list(node.model.description.with_causality("parameter"))[:_MOST_PARAMETERS]:
        values = node.settings.get(variable) or start_values(variable)
        shown = [
            show_number(x, grouped=len(values) == 1) if isinstance(x, float) else str(x)[:200]
            for x in values[:_MOST_ELEMENTS]
        ]
        if len(values) > len(shown):
            shown.append("\u2026")
        unit = variable.unit.name if variable.unit and variable.unit.name != "1" else ""
        rows.append([variable.name, ", ".join(shown), unit, variable.doc[:200]])
    return rows


def _descriptions(nodes: Mapping[str, Node]) -> dict[str, Any]:
    """Each different type with its parameters, and for each block the place of its own among them."""
    places: dict[tuple[str, tuple[tuple[str, ...], ...]], int] = {}
    blocks = {}
    for name, node in nodes.items():
        blocks[name] = places.setdefault((node.type, tuple(map(tuple, _parameters(node)))), len(places))
    return {"blocks": blocks, "descriptions": [{"type": kind, "parameters": rows} for kind, rows in places]}


def _most_telling(signals: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The signals to plot at first. Preferred are, in turn, those that vary, those outside subsystems, each
    block's first outputs, and those furthest along the diagram."""
    seen: Counter[str] = Counter()
    ranks = {}
    for name, signal in signals.items():
        block = name.partition(".")[0]
        ranks[name] = (not signal["varies"], "/" in name, seen[block], -signal["place"])
        seen[block] += 1
    return sorted(ranks, key=ranks.__getitem__)[:_SHOWN_AT_FIRST]


class _Headlines(ReportSection):
    """The part of an application that has no section of its own."""

    def __init__(self, application: Application) -> None:
        self._application = application

    def content(self, summary: Mapping[str, Any], hint: str) -> Content:
        headlines = self._application.headlines(summary)
        return Content(cards=[Card(label, f"{number} {unit}", "") for label, number, unit in headlines])


def sections_of(loaded: Loaded) -> list[ReportSection]:
    """A part of the report for each application that the scenario uses."""
    return [application.report(loaded) or _Headlines(application) for application in loaded.applications]


class RunReport:
    """Watches a run, and then makes its page."""

    def __init__(self, loaded: Loaded, title: str) -> None:
        self._loaded, self._title, self._sections = loaded, title, sections_of(loaded)
        self._lines = [line for section in self._sections for line in section.lines()]
        plotted = {line["signal"] for line in self._lines}
        first, others = [], []
        for number, column in enumerate(loaded.plan.columns):
            if column.kind == "string":
                continue
            if column.name in plotted:
                first.append(number)
            elif column.name in loaded.setup.recorded:
                others.append(number)
        self._count = len(first) + len(others)
        self._daily = DailyMeans(loaded.plan, first)
        self._overview = Overview(loaded.plan, first + others)

    def add(self, chunk: Chunk) -> None:
        """Is shown each stretch of the run in turn."""
        self._overview.add(chunk)
        self._daily.add(chunk)
        for section in self._sections:
            section.add(chunk)

    def follow_up(self, simulate: Simulate, summary: Summary) -> Summary:
        """Lets the sections make their further runs, which add nothing to the summary."""
        for section in self._sections:
            section.follow_up(summary, simulate)
        return {}

    def page(self, summary: dict[str, Any]) -> bytes:
        """The content of report.html."""
        signals, daily = self._overview.signals(), self._daily.signals()
        hint = zooming_hint(is_thinned=self._overview.is_thinned)
        if daily:
            hint = f"Over more than a month, the lines are daily means. {hint}"
        contents = [section.content(summary, hint) for section in self._sections]
        levels, known = pictures(self._loaded), self._loaded.setup.diagram.nodes
        nodes = {name: known[name] for level in levels for name in level.blocks if name in known}
        data = {
            "signals": dict(sorted(signals.items())),
            "daily": daily,
            "timeUnit": time_unit(self._loaded.plan.clock.stop - self._loaded.plan.clock.start),
            "palette": PALETTE,
            "fixed": self._lines,
            "chosen": [] if self._lines else _most_telling(signals),
            **_descriptions(nodes),
        }
        return render(
            "run.html",
            title=self._title,
            lead=span_of(summary),
            summary=summary,
            warnings=self._warnings(summary),
            cards=[*(card for content in contents for card in content.cards), *_output_cards(summary)],
            contents=contents,
            figures={name: figure for content in contents for name, figure in content.figures.items()},
            levels=levels,
            picture_style=Markup(style()),
            zooming=zooming_hint(is_thinned=self._overview.is_thinned),
            data=data | {name: value for content in contents for name, value in content.data.items()},
        )

    def _warnings(self, summary: dict[str, Any]) -> list[str]:
        warnings = list(summary["warnings"])
        if not summary["complete"]:
            warnings.insert(0, f"The run is incomplete: {summary.get('reason')}")
        if self._count > MOST_SIGNALS:
            warnings.append(f"Only {MOST_SIGNALS} of {self._count:,} signals are on this page.")
        return warnings


def _output_cards(summary: dict[str, Any]) -> list[Card]:
    return [
        Card(name, f"{show_number(last['value'])} {last['unit'] or ''}", "at the end")
        for name, last in summary.get("outputs", {}).items()
        if last["value"] is not None
    ]


def zooming_hint(*, is_thinned: bool) -> str:
    """What a page says above its plots over time."""
    hint = "Drag to zoom, and double-click to see all."
    if is_thinned:
        hint += (
            " Each stretch of time is drawn by its lowest and highest value; the results' time series has "
            "every step."
        )
    return hint
