"""Writes docs/reference from the declarations of blocks, keys and commands. A test holds it up to date."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import typer

import cosim
from cosim.cli import app
from cosim.inspection.tables import top_keys
from cosim.scenario.keys import Key, Keys, Named
from cosim.scenario.listing import listed_key
from cosim.scenario.simulation_keys import BlockKeys, WireKeys
from cosim.simulation.installed import all_block_types
from cosim.validation.keys import CheckFileKeys

FOLDER = Path(__file__).parents[1] / "docs/reference"
NOTICE = "<!-- Written by tools/write_reference.py. Change the declarations, and run that. -->"
MANUAL = {  # the page that explains each table
    "simulation": "diagrams/scenarios",
    "sweep": "diagrams/sweeps",
    "fit": "diagrams/analysis",
    "home": "homes/home",
    "economics": "homes/economics",
    "sizing": "homes/economics",
    "live": "homes/live",
    "checks.NAME": "diagrams/validation",
}


def plain(text: object) -> str:
    """As Markdown that shows it as it is."""
    parts = " ".join(str(text or "").split()).split("`")
    parts[::2] = (re.sub(r"([*\[\]])", r"\\\1", part).replace("<", "&lt;") for part in parts[::2])
    return "`".join(parts).replace("|", r"\|")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Without the columns that are empty."""
    rows = list(rows)
    used = [i for i in range(len(header)) if any(row[i] for row in rows)]
    lines = [header, ["---"] * len(header), *rows] if rows else []
    return "\n".join(f"| {' | '.join(line[i] for i in used)} |" for line in lines)


def blocks() -> Iterator[str]:
    yield "# Block types"
    yield (
        "The keys and ports of each `type`, as `cosim blocks TYPE` prints them. Every block also takes "
        "[the common keys](keys.md#blocksname), and the same page has the tables inside blocks. "
        "The parts of [a home](../homes/home.md) are these blocks."
    )
    summaries = cosim.blocks()["description"].sort_index()
    yield ", ".join(f"[`{name}`](#{name})" for name in summaries.index)
    for name, summary in summaries.items():
        rows = [(f"`{key}`", *map(plain, row)) for key, row in cosim.blocks(name).iterrows()]
        yield from (f"## `{name}`", plain(summary))
        yield table(("Name", "Role", "Unit", "Default", "Meaning", "Only for `model`"), rows)


class KeyTables:
    """Writes each kind of table once, under the first place where it can stand."""

    def __init__(self) -> None:
        self._places: dict[type[Keys], str] = {}

    def of(self, place: str, keys: type[Keys]) -> Iterator[str]:
        """The section of a table, and those of the tables in it."""
        self._places[keys] = place
        yield f"### `[{place}]`"
        if place in MANUAL:
            yield f"[The manual](../{MANUAL[place]}.md) explains these keys."
        yield from self.listing(f"{place}.", keys.declared)

    def listing(self, prefix: str, declared: Mapping[str, Key[Any]]) -> Iterator[str]:
        """A table of these keys, and the sections of the tables that they hold."""
        new = self._claim(prefix, declared)
        yield table(("Key", "Unit", "Default", "Meaning"), map(self._row, declared.values()))
        for place, keys in new.items():
            yield from self.of(place, keys)

    def inside(self, prefix: str, declared: Mapping[str, Key[Any]]) -> Iterator[str]:
        """Only the sections of the tables that these keys hold."""
        for place, keys in self._claim(prefix, declared).items():
            yield from self.of(place, keys)

    def _claim(self, prefix: str, declared: Mapping[str, Key[Any]]) -> dict[str, type[Keys]]:
        new = {}
        for name, key in declared.items():
            inner = key.inner()
            if inner and inner not in self._places:
                place = f"{prefix}{name}.NAME" if isinstance(key, Named) else f"{prefix}{name}"
                self._places[inner] = place
                new[place] = inner
        return new

    def _row(self, key: Key[Any]) -> list[str]:
        row = listed_key(key)
        meaning = plain(row.description)
        inner = key.inner()
        if inner:
            place = self._places[inner]
            meaning += f" See [`[{place}]`](#{place.replace('.', '').lower()})."
        return [f"`{row.name}`", plain(row.unit), plain(row.default), meaning]


def keys() -> Iterator[str]:
    tables = KeyTables()
    yield "# Scenario keys"
    yield "These are the keys of a scenario's own tables. [Block types](blocks.md) has those of each block."
    yield "## A scenario"
    yield from tables.listing("", top_keys())
    yield "## Blocks and wires"
    yield from tables.of("blocks.NAME", BlockKeys)
    yield from tables.of("blocks.NAME.inputs.NAME", WireKeys)
    yield "## Tables inside blocks"
    yield "Each is headed by the type of a block that takes it, and by its key there."
    for name, kind in all_block_types().items():
        for recipe in kind.recipes.values():
            yield from tables.inside(f"{name}.", recipe.declared.declared)
    yield "## A file of checks"
    yield from tables.listing("", CheckFileKeys.declared)


def commands() -> Iterator[str]:
    yield "# Commands"
    yield "The exit status is 0 when done, 1 if the simulation failed, and 2 for bad input."
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        rows = []
        for each in command.params:
            if each.param_type_name == "option":
                words = f"{each.opts[0]} {each.metavar or ''}".strip()
            else:
                words = each.metavar or each.name.upper()
            rows.append((plain(f"`{words}`".replace("|", " or ")), plain(each.help)))
        yield from (f"## `cosim {name}`", plain(command.help), table(("Argument", "Meaning"), rows))


def pages() -> dict[Path, str]:
    return {
        FOLDER / f"{page.__name__}.md": "\n\n".join(filter(None, [*page(), NOTICE])) + "\n"
        for page in (blocks, keys, commands)
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
