"""The verdicts that a check can get, and how a table of them is put into words."""

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from fmus.wording import show_number

PAGE, SUMMARY = "validation.html", "validation.json"

PASS = "pass"
SHORT = "short of aim"
MISS = "miss"
REPORTED = "reported"  # the check has no limit
NOT_RUN = "not run"
REFUSED = "refused"  # the check or its scenario is wrong

FINER_RUNS = "finer runs"  # the reference of a check of convergence
COLUMNS = ("check", "model", "reference", "metric", "error", "limit", "unit", "verdict", "note")


@dataclass
class CheckOutcome:
    """How one check ended, in values that JSON can hold. Its first fields are the `COLUMNS`."""

    check: str
    model: str
    reference: str
    metric: str
    error: float
    limit: float
    unit: str
    verdict: str
    note: str
    seconds: float = 0.0
    update: str = ""  # what was changed in its reference
    parts: list[dict[str, Any]] = field(default_factory=list)  # a row for each signal or requirement
    plots: list[dict[str, Any]] = field(default_factory=list)  # for the page
    applied: list[str] = field(default_factory=list)  # the user's overrides that it took

    @property
    def explanation(self) -> str:
        """Its error against its limit, if it has both, and its note."""
        if math.isnan(self.error) or math.isnan(self.limit):
            return self.note
        error, limit = shown(self.error, self.unit), shown(self.limit, self.unit)
        return f"{self.note} Error: {error}; limit: {limit}.".strip()


def verdict_counts(table: pd.DataFrame) -> str:
    """How many checks got each verdict, as "3 passed, 1 missed"."""
    words = {PASS: "passed", SHORT: SHORT, MISS: "missed", REPORTED: "only reported", NOT_RUN: "not run"}
    words[REFUSED] = REFUSED
    counts = table["verdict"].value_counts()
    return ", ".join(f"{counts[verdict]} {word}" for verdict, word in words.items() if verdict in counts)


def shown(number: float, unit: str) -> str:
    """An error or a limit to three digits with its unit, or nothing for NaN."""
    if math.isnan(number):
        return ""
    if math.isinf(number):
        return "unbounded"
    return f"{show_number(number, 3)} {unit}".strip()
