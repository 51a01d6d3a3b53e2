"""Where each key and value stands in a text that is valid TOML."""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field

Key = tuple[str | int, ...]  # a number is a place in a list

_STRING = r""""(?:[^"\\]|\\.)*"|'[^']*'"""
_GAP = re.compile(r"(?:[ \t\n]+|#[^\n]*)*")
_NAME = re.compile(rf"[ \t]*([A-Za-z0-9_-]+|{_STRING})[ \t]*(\.?)")
_PLAIN = re.compile(
    rf'"""(?:[^\\]|\\.)*?"{{3,5}}|\'\'\'.*?\'{{3,5}}|{_STRING}|[^,\]}}#\n]*[^,\]}}#\s]', re.DOTALL
)


@dataclass
class TomlEntry:
    """A key with its value, or an element of a list. `names` has the parts of `key` that are written here."""

    key: Key
    names: dict[int, tuple[int, int]]
    start: int
    value: int
    end: int = 0
    items: list["TomlEntry"] = field(default_factory=list)  # of an inline table or a list

    def walk(self) -> Iterator["TomlEntry"]:
        yield self
        for item in self.items:
            yield from item.walk()


@dataclass
class Section:
    """A heading with the entries below it. The first section has no heading."""

    key: Key
    names: dict[int, tuple[int, int]]
    start: int
    heading_end: int
    entries: list[TomlEntry] = field(default_factory=list)

    @property
    def end(self) -> int:
        return self.entries[-1].end if self.entries else self.heading_end


def sections_of(text: str) -> list[Section]:
    sections, lengths, at = [Section((), {}, 0, 0)], dict[Key, int](), _skip(text, 0)
    while at < len(text):
        if text[at] == "[":
            sections.append(_heading(text, at, lengths))
        else:
            sections[-1].entries.append(_entry(text, at, sections[-1].key))
        at = _skip(text, sections[-1].end)
    return sections


def _skip(text: str, at: int) -> int:
    found = _GAP.match(text, at)
    return found.end() if found else at


def _names(text: str, at: int) -> tuple[list[tuple[str, tuple[int, int]]], int]:
    names = []
    while found := _NAME.match(text, at):
        name, at = found[1], found.end()
        names.append((tomllib.loads(f"a = {name}")["a"] if name[0] in "\"'" else name, found.span(1)))
        if not found[2]:
            break
    return names, at


def _heading(text: str, start: int, lengths: dict[Key, int]) -> Section:
    """`lengths` counts the tables of each [[list]] so far."""
    brackets = 1 + text.startswith("[[", start)
    names, at = _names(text, start + brackets)
    section = Section((), {}, start, at + brackets)
    for number, (name, span) in enumerate(names, 1):
        section.names[len(section.key)] = span
        section.key += (name,)
        if brackets == 2 and number == len(names):
            lengths[section.key] = lengths.get(section.key, 0) + 1
        if section.key in lengths:
            section.key += (lengths[section.key] - 1,)
    return section


def _entry(text: str, start: int, parent: Key) -> TomlEntry:
    names, at = _names(text, start)
    spans = {len(parent) + number: span for number, (_, span) in enumerate(names)}
    return _with_value(
        text, TomlEntry((*parent, *(name for name, _ in names)), spans, start, _skip(text, at + 1))
    )


def _with_value(text: str, entry: TomlEntry) -> TomlEntry:
    opening = text[entry.value]
    if opening not in "[{":
        found = _PLAIN.match(text, entry.value)
        assert found
        entry.end = found.end()
        return entry
    at = _skip(text, entry.value + 1)
    while text[at] not in "]}":
        if opening == "{":
            entry.items.append(_entry(text, at, entry.key))
        else:
            entry.items.append(_with_value(text, TomlEntry((*entry.key, len(entry.items)), {}, at, at)))
        at = _skip(text, entry.items[-1].end)
        at = _skip(text, at + 1) if text[at] == "," else at
    entry.end = at + 1
    return entry
