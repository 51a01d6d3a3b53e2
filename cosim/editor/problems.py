"""Puts each problem and each warning on the box or the wire at fault."""

import json
import os
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from cosim.drawing.level import SITE, Box
from cosim.editor.signal_names import Names, renamed
from cosim.editor.toml_spans import Key
from cosim.editor.view import View


def _key_of(place: str, view: View) -> Key:
    """Empty unless the place is in a file of this view. Places in lists are left out."""
    found = re.fullmatch(r'(.*?\.toml): (.*?)(?: \("= .*\))?', place, re.DOTALL | re.IGNORECASE)
    files = {view.file, *(base.resolve() for base in view.bases)}
    if not found or (view.documents.root.parent / found[1]).resolve() not in files:
        return ()
    names = re.findall(r'("(?:[^"\\]|\\.)*")|\[\d+\]|([^.\["]+)', found[2])
    return tuple(json.loads(odd) if odd else plain for odd, plain in names if odd or plain)


def _box_of(key: Key, block: str, view: View) -> Box | None:
    by_key = (box for box in view.boxes.values() if key[: len(box.key)] == box.key)
    holders = (box for box in view.boxes.values() if box.kind == SITE or box.type == "subsystem")
    by_name = view.sources.get(block.removeprefix(view.prefix)) if block.startswith(view.prefix) else None
    around = (box for box in holders if block.startswith(f"{view.prefix}{box.name}/"))
    return next(by_key, None) or by_name or next(around, None)


def placed(problems: list[dict[str, str]], view: View) -> list[dict[str, Any]]:
    folder, found = f"{view.documents.root.parent}{os.sep}", []
    for problem in problems:
        key = _key_of(problem["place"], view)
        box = _box_of(key, problem["block"], view)
        wires = [link.id for link in view.links.values() if key[: len(link.key)] == link.key]
        where = problem["place"].removeprefix(f"{view.file}: ") if problem["place"] != str(view.file) else ""
        found.append(
            {"where": where.replace(folder, ""), "text": problem["text"].replace(folder, "")}
            | {"key": key, "box": box and box.id, "wires": wires}
        )
    return found


def _block_in(line: str, blocks: Collection[str], renames: Sequence[Names]) -> str:
    """The block whose name starts a warning, or stands in it in quotes, under its present name."""
    site = re.search(r"\.toml: sites\.([^.: ]+)", line)
    for name in [*re.findall(r"^[^.: ]+(?=[.: ])(?!\.toml)", line), *re.findall(r'"([^"]+)"', line)]:
        signal = f"{site[1]}/{name}." if site and not name.startswith(f"{site[1]}/") else f"{name}."
        for names in renames:
            signal = renamed(signal, names) or ""
        if signal[:-1] in blocks:
            return signal[:-1]
    return ""


def placed_warnings(
    lines: Iterable[str], view: View, blocks: Collection[str], renames: Sequence[Names] = ()
) -> list[dict[str, Any]]:
    """Places warnings as problems are. They were written before these `renames`."""
    found = []
    for line in lines:
        place = re.match(r'.*?\.toml: (?:"[^"]*"|[^\s:,])+', line)
        warning = {
            "place": place[0] if place else "",
            "block": _block_in(line, blocks, renames),
            "text": line,
        }
        found += [each | {"where": ""} for each in placed([warning], view)]
    return found
