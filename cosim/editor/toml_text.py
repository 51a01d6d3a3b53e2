"""Changes values in a TOML text, and no other character of it.

tomlkit's documents give the comment above a table to the table before it, and so lose it with that one.
Here each change is a splice, and the result is parsed again and compared with what was meant."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from copy import deepcopy
from functools import cached_property
from typing import Any

from cosim.editor.toml_spans import Key, Section, TomlEntry, sections_of
from cosim.editor.values import dotted, nested, spelled, value_at
from cosim.errors import InputError
from cosim.scenario.files import parse_scenario

Splice = tuple[int, int, str]


def _is_within(key: Key, outer: Key) -> bool:
    return key[: len(outer)] == outer


def _essence(value: Any) -> Any:
    """For comparing: 1 is not 1.0, and a table that dotted keys no longer mention is like an empty one."""
    if isinstance(value, dict):
        return {name: inner for name, each in value.items() if (inner := _essence(each)) != {}}
    return [*map(_essence, value)] if isinstance(value, list) else repr(value)


def _pairs_up(old: Any, new: Any, *, is_inline: bool) -> bool:
    """Whether one list can become the other element by element. Under [[headings]] those are all tables."""
    are_alike = isinstance(old, list) and isinstance(new, list) and len(old) == len(new)
    return are_alike and (is_inline or all(isinstance(each, dict) for each in new))


class TomlText:
    """Lines end in a plain newline."""

    def __init__(self, text: str, place: object = "") -> None:
        self.values, self._text, self._place = parse_scenario(text, place), text, place

    def checked(self) -> str:
        try:
            if _essence(tomllib.loads(self._text)) == _essence(self.values):
                return self._text
        except ValueError:
            pass
        raise InputError(
            self._place, "this change does not fit the way the file is laid out; make it in its text"
        )

    def spelling(self, key: Key) -> str | None:
        entry = self._entries.get(key)
        return self._text[entry.value : entry.end] if entry else None

    def set(self, key: Key, value: Any, spelling: str | None = None, *, heading: bool = False) -> None:
        """With `heading` a new table gets one, unless the tables beside it have none."""
        old, entry = value_at(self.values, key), self._entries.get(key)
        if old is None:
            self._add(key, deepcopy(value), spelling, heading)
        elif entry and spelling:
            self._replace(entry, value, spelling)
        elif isinstance(old, dict) and isinstance(value, dict):
            for name in value:
                self.set((*key, name), value[name])
            for name in old.keys() - value.keys():
                self.remove((*key, name))
        elif _pairs_up(old, value, is_inline=bool(entry)):
            for number, each in enumerate(value):
                self.set((*key, number), each)
        elif entry is None:
            self.remove(key)
            self.set(key, value, spelling)
        elif _essence(old) != _essence(value):
            self._replace(entry, value, spelled(value))

    def remove(self, key: Key) -> None:
        """A table takes the comment lines just above it along."""
        if (old := value_at(self.values, key)) is None:
            return
        del value_at(self.values, key[:-1])[key[-1]]
        splices: list[Splice] = []
        for section in self._sections:
            if _is_within(section.key, key):
                start, end = self._extent(section)
                splices.append((start, len(self._text) - len(self._text[end:].lstrip("\n")), ""))
                continue
            for entry in (entry for entry in section.entries if _is_within(entry.key, key)):
                start = self._above(entry.start) if isinstance(old, dict) else self._line_start(entry.start)
                splices.append((start, self._line_end(entry.end), ""))
        if holder := self._inline_around(key[:-1]):
            kept = [self._text[i.start : i.end] for i in holder.items if not _is_within(i.key, key)]
            splices.append((holder.value, holder.end, f"{{ {', '.join(kept)} }}" if kept else "{}"))
        was_last = any(end == len(self._text) for _, end, _ in splices)
        self._splice(*splices)
        if was_last and self._text.endswith("\n\n"):
            self._splice((len(self._text.rstrip("\n")) + 1, len(self._text), ""))

    def append(self, key: Key, table: dict[str, Any]) -> None:
        """Adds a table to a list that is written under [[headings]]."""
        heading = dotted(tuple(name for name in key if isinstance(name, str)))
        lines = (f"{dotted((name,))} = {spelled(each)}" for name, each in table.items())
        self._add_section((*key, 0), "\n".join([f"[[{heading}]]", *lines]))
        value_at(self.values, key).append(deepcopy(table))

    def rename(self, key: Key, name: str) -> None:
        self.rename_all({key: name})

    def rename_all(self, names: Mapping[Key, str]) -> None:
        """Gives each key another last name, in one pass. None of the keys is within another."""
        for key, name in names.items():
            table = value_at(self.values, key[:-1])
            table[name] = table.pop(key[-1])
        splices = []
        places: list[Section | TomlEntry] = [*self._sections, *self._entries.values()]
        for each in places:
            for place, (start, end) in each.names.items():
                if each.key[: place + 1] in names:
                    splices.append((start, end, dotted((names[each.key[: place + 1]],))))
        self._splice(*splices)

    def replace_all(self, texts: Mapping[Key, str]) -> None:
        """Gives each of these keys, which hold text, another text, in one pass."""
        for key, text in texts.items():
            value_at(self.values, key[:-1])[key[-1]] = text
        entries = self._entries
        self._splice(*((entries[key].value, entries[key].end, spelled(text)) for key, text in texts.items()))

    def sections_of(self, key: Key) -> str | None:
        """The text of a table and of those within it, with their comments. None if it has no heading."""
        parts = [section for section in self._sections if _is_within(section.key, key)]
        if not any(section.key == key for section in parts):
            return None
        return "\n\n".join(self._text[slice(*self._extent(section))].rstrip("\n") for section in parts)

    def take(self, source: "TomlText", key: Key) -> None:
        """Copies a table that is not here yet, with its comments if it has a heading there."""
        value, written = value_at(source.values, key), source.sections_of(key)
        if written is None or self._inline_around(key[:-1]) or self._known_part(key) != self._table_part(key):
            self.set(key, value, heading=True)
            return
        self._add_section(key, written)
        known = self._known_part(key)
        value_at(self.values, known).update(nested(key[len(known) :], deepcopy(value)))

    # Where things are

    @cached_property
    def _sections(self) -> list[Section]:
        return sections_of(self._text)

    @cached_property
    def _entries(self) -> dict[Key, TomlEntry]:
        return {each.key: each for s in self._sections for entry in s.entries for each in entry.walk()}

    def _outwards(self, key: Key) -> Iterator[Key]:
        return (key[:length] for length in range(len(key), -1, -1))

    def _known_part(self, key: Key) -> Key:
        return next(part for part in self._outwards(key) if value_at(self.values, part) is not None)

    def _table_part(self, key: Key) -> Key:
        return next(part for part in self._outwards(key) if isinstance(value_at(self.values, part), dict))

    def _inline_around(self, key: Key) -> TomlEntry | None:
        return next((self._entries[part] for part in self._outwards(key) if part in self._entries), None)

    def _line_start(self, at: int) -> int:
        return self._text.rfind("\n", 0, at) + 1

    def _line_end(self, at: int) -> int:
        return self._text.find("\n", at) + 1 or len(self._text)

    def _above(self, at: int) -> int:
        """The start of the comment lines just above. Those that open the file are about all of it."""
        start = first = self._line_start(at)
        earliest = max((entry.end for entry in self._entries.values() if entry.end < at), default=0)
        while start > earliest and (before := self._line_start(start - 1)) >= earliest:
            if not self._text[before:start].lstrip().startswith("#"):
                break
            start = before
        return start or first

    def _extent(self, section: Section) -> tuple[int, int]:
        """With the comment lines that touch it, unless they also touch the next heading."""
        end = self._line_end(section.end)
        below = re.compile(r"(?:[ \t]*#[^\n]*\n)+(?=[ \t]*\n|\Z)").match(self._text, end)
        return self._above(section.start), below.end() if below else end

    # Splices

    def _splice(self, *splices: Splice) -> None:
        parts, at = [], 0
        for start, end, text in sorted(splices):
            parts += [self._text[at:start], text]
            at = max(at, end)
        self._text = "".join(parts) + self._text[at:]
        vars(self).pop("_sections", None)
        vars(self).pop("_entries", None)

    def _replace(self, entry: TomlEntry, value: Any, spelling: str) -> None:
        value_at(self.values, entry.key[:-1])[entry.key[-1]] = deepcopy(value)
        self._splice((entry.value, entry.end, spelling))

    def _add(self, key: Key, value: Any, spelling: str | None, heading: bool) -> None:
        known = self._known_part(key)
        if known != self._table_part(key):  # as under `pv = false`
            self.remove(known)
            known = known[:-1]
        table, rest = value_at(self.values, known), key[len(known) :]
        text = spelling or spelled(value)
        for name in reversed(rest[1:]):
            text = f"{{ {dotted((name,))} = {text} }}"
        if holder := self._inline_around(known):
            pair = f"{dotted((*known[len(holder.key) :], rest[0]))} = {text}"
            at = holder.items[-1].end if holder.items else 0
            self._splice((at, at, f", {pair}") if at else (holder.value, holder.end, f"{{ {pair} }}"))
        elif (rest[1:] or isinstance(value, dict)) and self._wants_heading(known, heading):
            is_table = isinstance(value, dict) and not (spelling and rest[1:])
            pairs = (
                {k: spelled(v) for k, v in value.items()}
                if is_table
                else {key[-1]: spelling or spelled(value)}
            )
            self._add_table(key if is_table else key[:-1], pairs)
        else:
            self._add_line(known, rest[0], text)
        table.update(nested(rest, value))

    def _wants_heading(self, parent: Key, heading: bool) -> bool:
        if any(isinstance(name, int) for name in parent):
            return False
        if not parent or any(len(s.key) > len(parent) and _is_within(s.key, parent) for s in self._sections):
            return True
        return heading and not any(isinstance(each, dict) for each in value_at(self.values, parent).values())

    def _add_line(self, parent: Key, name: str | int, text: str) -> None:
        for section in (section for section in self._sections if _is_within(parent, section.key)):
            beside = [entry for entry in section.entries if _is_within(entry.key, parent)]
            if beside or section.key == parent:
                break
        else:
            self._add_table(parent, {name: text})
            return
        last = beside[-1].start if beside else section.start
        indent = self._text[self._line_start(last) : last]
        line = f"{indent}{dotted((*parent[len(section.key) :], name))} = {text}\n"
        if not beside and not parent:  # above the first heading
            at = self._above(self._sections[1].start) if self._sections[1:] else len(self._text)
        else:
            at = self._line_end(beside[-1].end if beside else section.heading_end)
        if self._text[:at][-1:] not in ("", "\n"):
            line = "\n" + line
        self._splice((at, at, line))

    def _add_table(self, key: Key, pairs: dict[Any, str]) -> None:
        lines = (f"{dotted((name,))} = {text}" for name, text in pairs.items())
        self._add_section(key, "\n".join([f"[{dotted(key)}]", *lines]))

    def _add_section(self, key: Key, text: str) -> None:
        """After the last of its nearest kin."""
        at = len(self._text)
        for part in self._outwards(key[:-1]):
            if part and (kin := [section for section in self._sections if _is_within(section.key, part)]):
                following = [section for section in self._sections if section.start > kin[-1].start]
                stays_in_list = following and any(isinstance(name, int) for name in following[0].key)
                at = self._extent(kin[-1])[1] if following and not stays_in_list else at
                break
        before, after = self._text[:at], self._text[at:]
        lead = "\n" * max(0, 2 - len(before) + len(before.rstrip("\n"))) if before else ""
        end = "\n" if after[:1] in ("", "\n") else "\n\n"
        self._splice((at, at, lead + text + end))
