"""The part of a run's report that is about its sites."""

from collections.abc import Mapping
from typing import Any

from markupsafe import Markup

from cosim.energy.reports.bills import bill_table
from cosim.energy.reports.devices import device_rows, site_table
from cosim.energy.reports.economics import appraisal_section
from cosim.energy.reports.household import Household
from cosim.energy.reports.pages import template
from cosim.energy.reports.planned import Planned
from cosim.master.recorder import Chunk
from cosim.reports.section import Card, Content, PlotLine, ReportSection
from cosim.simulation.loading import Loaded

_MOST_DEVICES = 1000  # rows of their table


class SitesSection(ReportSection):
    def __init__(self, loaded: Loaded) -> None:
        self._household, self._planned = Household(loaded), Planned(loaded)

    def lines(self) -> list[PlotLine]:
        return self._household.over_time()

    def add(self, chunk: Chunk) -> None:
        self._household.add(chunk)
        self._planned.overview.add(chunk)

    def content(self, summary: Mapping[str, Any], hint: str) -> Content:
        summary = dict(summary)
        economics, balance = appraisal_section(summary)
        figures = self._household.figures(summary) | balance
        signals, lines = self._planned.data()
        html = template("sites.html").render(
            figures=figures,
            economics=economics,
            bills=bill_table(summary),
            devices=device_rows(summary)[:_MOST_DEVICES],
            sites=site_table(summary),
            has_plan=bool(lines),
            hint=hint,
        )
        return Content(
            cards=[Card(*card) for card in self._household.cards(summary)],
            html=Markup(html),
            figures=figures,
            data={"plan": {"signals": signals, "lines": lines}},
            script=Markup(template("plan.js").render() if lines else ""),
        )
