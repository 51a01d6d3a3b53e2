"""Writes docs/reference from the declarations of blocks, keys and commands. A test holds it up to date."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import typer

import cosim
from cosim.cli import app

FOLDER = Path(__file__).parents[1] / "docs/reference"
NOTICE = "<!-- Written by tools/write_reference.py. Change the declarations, and run that. -->"
TABLES = {"simulation": "scenarios", "sweep": "sweeps", "economics": "economics", "sizing": "sizing"}
TABLES |= {"fit": "analysis", "live": "live"}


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
        "[the common keys](../scenarios.md#blocksname). The parts of [a home](../home.md) are these blocks."
    )
    summaries = cosim.blocks()["description"].sort_index()
    yield ", ".join(f"[`{name}`](#{name})" for name in summaries.index)
    for name, summary in summaries.items():
        rows = [(f"`{key}`", *map(plain, row)) for key, row in cosim.blocks(name).iterrows()]
        yield from (f"## `{name}`", plain(summary))
        yield table(("Name", "Role", "Unit", "Default", "Meaning", "Only for `model`"), rows)


def keys() -> Iterator[str]:
    def of(name: str, schema: dict[str, Any], lead: str = "") -> Iterator[str]:
        entries = schema["properties"].items()
        rows = [(f"`{key}`", plain(each["description"])) for key, each in entries if "description" in each]
        yield from (f"## `[{name}]`", lead, table(("Key", "Meaning"), rows))
        for key, inner in entries:
            yield from of(f"{name}.{key}", inner) if "properties" in inner else ()

    yield "# Scenario keys"
    yield "The keys of a scenario's own tables. [Block types](blocks.md) has those of blocks and of a home."
    for name, page in TABLES.items():
        yield from of(name, cosim.schema()["properties"][name], f"[The manual](../{page}.md) explains these.")


def commands() -> Iterator[str]:
    yield "# Commands"
    yield "The exit status is 0 when done, 1 if the simulation failed, and 2 for bad input."
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        rows = []
        for each in command.params:
            is_option = each.param_type_name == "option"
            words = [*each.opts[:1] * is_option, each.metavar or ("" if is_option else each.name.upper())]
            rows.append((plain(f"`{' '.join(filter(None, words))}`".replace("|", " or ")), plain(each.help)))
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
