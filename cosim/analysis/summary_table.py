"""A table of text that both the terminal and a page can show."""

from typing import NamedTuple

Rows = list[list[str]]


class SummaryTable(NamedTuple):
    """A table with a title. One whose `header` is empty has no row of headings."""

    title: str
    header: list[str]
    rows: Rows


def counted(count: int, noun: str) -> str:
    """A count with its noun, as "1 state" or "2 states"."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"
