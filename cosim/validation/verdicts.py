"""The verdicts that a check can get, and how a table of them is put into words."""

import math

import pandas as pd

PAGE = "validation.html"

PASS = "pass"
SHORT = "short of aim"
MISS = "miss"
REPORTED = "reported"  # the check has no limit
NOT_RUN = "not run"


def verdict_counts(table: pd.DataFrame) -> str:
    """How many checks got each verdict, as "3 passed, 1 missed"."""
    words = {PASS: "passed", SHORT: SHORT, MISS: "missed", REPORTED: "only reported", NOT_RUN: "not run"}
    counts = table["verdict"].value_counts()
    return ", ".join(f"{counts[verdict]} {word}" for verdict, word in words.items() if verdict in counts)


def shown(number: float, unit: str) -> str:
    """An error or a limit to three digits with its unit, or nothing for NaN."""
    if math.isnan(number):
        return ""
    rounded = float(f"{number:.3g}")  # formatted again, so that 1230 is not written as 1.23e+03
    return f"{rounded:g} {unit}".strip()
