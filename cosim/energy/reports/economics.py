"""The part of a report on whether a home's equipment pays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.energy.economics.cash_flows import APPRAISED
from cosim.reports.columns import CASES, LOOKS
from cosim.reports.figures import PALETTE, Figure, figure, line


def appraisal_rows(economics: Mapping[str, Any]) -> list[tuple[str, list[str]]]:
    return [
        (label, [LOOKS[key].cell(economics[case][key]) for key in APPRAISED])
        for case, label in CASES.items()
        if case in economics
    ]


def appraisal_notes(economics: Mapping[str, Any]) -> list[str]:
    life = economics.get("battery", {}).get("life_years")
    notes = [f"The battery is replaced after {life} years."] if life and life < economics["years"] else []
    return notes + ([f"Note that {economics['caveat']}."] if "caveat" in economics else [])


def appraisal_section(summary: Mapping[str, Any]) -> tuple[dict[str, Any] | None, dict[str, Figure]]:
    """What economics.html shows, and its figure."""
    if not (economics := summary.get("economics")):
        return None, {}
    money, years = summary["currency"] or "", np.arange(economics["years"] + 1)
    balances = [
        line(label, years, np.cumsum(economics[case]["cash_flows"]), colour, mode="lines+markers")
        for (case, label), colour in zip(CASES.items(), PALETTE, strict=False)
        if case in economics
    ]
    facts = {
        "terms": economics["terms"],
        "heads": [LOOKS[key].heading(money) for key in APPRAISED],
        "notes": appraisal_notes(economics),
        "rows": appraisal_rows(economics),
    }
    return facts, {
        "balance": figure(balances, "Year", f"Balance in today's {money or 'money'}", showlegend=True)
    }
