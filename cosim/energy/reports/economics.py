"""The part of a report on whether a home's equipment pays. `economics` is that entry of a run's summary."""

from dataclasses import dataclass

import numpy as np

from cosim.energy.economics.cash_flows import APPRAISED
from cosim.energy.reports.looks import LOOKS
from cosim.reports.figures import PALETTE, Figure, figure, line
from cosim.simulation.application import Summary

_CASES = {"system": "Everything, against nothing", "battery": "The battery, added to the PV"}


@dataclass(frozen=True)
class AppraisalSection:
    """What economics.html shows."""

    terms: str
    heads: list[str]
    rows: list[tuple[str, list[str]]]
    notes: list[str]
    balance: Figure  # of the investments, year by year


def appraisal_rows(economics: Summary) -> list[tuple[str, list[str]]]:
    """For the whole system and for the battery alone: a label, and the cells of `APPRAISED`."""
    return [
        (label, [LOOKS[key].cell(economics[case][key]) for key in APPRAISED])
        for case, label in _CASES.items()
        if case in economics
    ]


def rule_remark(rule: str) -> str:
    """The sentence that names the rule which was chosen for a home."""
    return f"No controller is named, so this is under the simple rule with the lowest bill: {rule}."


def appraisal_notes(economics: Summary) -> list[str]:
    """The sentences that stand below those rows."""
    notes = []
    life = economics.get("battery", {}).get("life_years")
    if life and life < economics["years"]:
        notes.append(f"The battery is replaced after {life} years.")
    if economics.get("rule") not in (None, "none"):
        notes.append(
            f"{rule_remark(economics['rule'])} The run's bill under it is {economics['rule_bill']:z,.2f}."
        )
    return notes


def appraisal_section(economics: Summary, currency: str | None) -> AppraisalSection:
    """The table, its notes and the figure, for a page."""
    years = np.arange(economics["years"] + 1)
    balances = [
        line(label, years, np.cumsum(economics[case]["cash_flows"]), colour, mode="lines+markers")
        for (case, label), colour in zip(_CASES.items(), PALETTE, strict=False)
        if case in economics
    ]
    return AppraisalSection(
        terms=economics["terms"],
        heads=[LOOKS[key].heading(currency) for key in APPRAISED],
        rows=appraisal_rows(economics),
        notes=appraisal_notes(economics),
        balance=figure(
            balances,
            "Year",
            f"Balance in today's {currency or 'money'}",
            showlegend=True,
            yaxis={"rangemode": "tozero"},
        ),
    )
