"""Prints lines and tables, in which any text stays text."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table

from cosim.cli.wording import with_options
from cosim.simulation.progress import printable


def _console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def say(text: str = "") -> None:
    print(printable(with_options(text)))


def tabulate(rows: Iterable[Sequence[Any]], header: Sequence[str] = (), right: Sequence[int] = ()) -> None:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    table = Table(box=None, show_header=bool(header), pad_edge=False)
    for number in range(len(header or cells[0])):
        justify: Any = "right" if number in right else "left"
        table.add_column(header[number] if header else "", justify=justify, overflow="fold")
    for row in cells:
        table.add_row(*row)
    console = _console()
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))
