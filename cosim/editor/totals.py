"""The figures of a run that the scope shows beside its plots."""

from collections.abc import Iterator

from cosim.energy.economics.cash_flows import APPRAISED
from cosim.energy.reports.economics import appraisal_rows
from cosim.energy.reports.looks import LOOKS
from cosim.simulation.application import Headline, Summary
from cosim.simulation.loading import Loaded
from fmus.wording import show_number


def totals_of(loaded: Loaded, summary: Summary) -> dict[str, list[Headline]]:
    """The figures in groups, by each group's title. The bill, which needs no title, comes first."""
    headlines = loaded.headlines(summary)
    groups = {"": headlines[:1], **dict(_economics(summary)), "Energy": headlines[1:]}
    if len(summary.get("sites", ())) > 1:
        bills = summary["sites"].items()
        groups[""] += (
            Headline(f"Bill of {name}", f"{s['bill']:,.2f}", s["currency"] or "") for name, s in bills
        )
    outputs = {name: last for name, last in summary.get("outputs", {}).items() if last["value"] is not None}
    groups["At the end"] = [
        Headline(name, show_number(last["value"]), last["unit"] or "") for name, last in outputs.items()
    ]
    return {title: figures for title, figures in groups.items() if figures}


def _economics(summary: Summary) -> Iterator[tuple[str, list[Headline]]]:
    if "economics" not in summary:
        return
    looks = [LOOKS[key] for key in APPRAISED]
    for title, cells in appraisal_rows(summary["economics"]):
        pairs = zip(looks, cells, strict=True)
        yield title, [Headline(look.label, cell, look.unit_in(summary["currency"])) for look, cell in pairs]
