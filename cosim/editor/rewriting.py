"""Changes the names and values all over a TOML text, each where it stands."""

import re
from collections.abc import Callable, Collection, Iterator
from typing import Any

from cosim.editor.referring import Words
from cosim.editor.toml_spans import Key
from cosim.editor.toml_text import TomlText
from cosim.editor.values import dotted, value_at
from cosim.errors import InputError

Follow = Callable[[Words, Any], tuple[Words, Any]]  # gives a key and its value as they are to be
_WORD = re.compile(r"""[^."']+""")
_STUDIES = ("sweep", "fit", "checks")


class CannotFollow(Exception):
    """A key cannot be given the new names. Its text says why."""


def words_in(names: Words) -> Words:
    """Returns the parts of a key in which a name may itself have dots, as "rotor.gain"."""
    return tuple(word for name in names for word in _WORD.findall(name))


def respelled(names: Words, words: list[str]) -> Words:
    """Returns a key with other words, which are divided among its names as the old ones were."""
    if len(words) == len(words_in(names)):
        supply = iter(words)
        return tuple(_WORD.sub(lambda _: next(supply), name) for name in names)
    for place, name in enumerate(names):
        if "." in name:  # it can take up the difference, if the names around it are still whole words
            before, after = len(words_in(names[:place])), len(words_in(names[place + 1 :]))
            if words_in(names[:place]) == tuple(words[:before]) and before + after < len(words):
                end = len(words) - after
                return (
                    *names[:place],
                    ".".join(words[before:end]),
                    *respelled(names[place + 1 :], words[end:]),
                )
    return tuple(words)


def leaves(table: dict[str, Any], above: Words = ()) -> Iterator[tuple[Words, Any]]:
    """Yields each value in nested tables with its key. In a study, a range or a pair of bounds is one."""
    for name, value in table.items():
        key = (*above, name)
        if isinstance(value, dict) and value and not _is_one_value(key, value):
            yield from leaves(value, key)
        else:
            yield key, value


def _is_one_value(key: Words, table: dict[str, Any]) -> bool:
    if key[0] not in _STUDIES or len(words_in(key)) < 3:
        return False
    return table.keys() <= {"min", "max"} or "random" in table or "from" in table


def rewrite(toml: TomlText, follow: Follow, place: str, skipped: Collection[Key] = ()) -> None:
    """Changes each key and value as `follow` says, apart from those within `skipped`.

    If one cannot follow, this raises InputError with the file's name `place`, and changes nothing."""
    keys: dict[Words, Words] = {}
    values: dict[Key, Any] = {}
    for key, value in leaves(toml.values):
        keys[key], new = key, value
        if not any(key[:length] in skipped for length in range(1, len(key) + 1)):
            try:
                keys[key], new = follow(key, value)
            except CannotFollow as error:
                raise InputError(f"{place}: {dotted(key)}", str(error)) from None
        values |= _differences(key, value, new)
    if len(set(keys.values())) < len(keys):
        twice = next(old for old, new in keys.items() if new != old and [*keys.values()].count(new) > 1)
        raise InputError(f"{place}: {dotted(twice)}", f"there is a {dotted(keys[twice])} already")
    toml.replace_all({key: value for key, value in values.items() if isinstance(value, str)})
    for within, value in values.items():
        if not isinstance(value, str):
            toml.set(within, value)
    while names := _renames(keys, toml):
        toml.rename_all(dict(names.items()))
        keys = {_with_names(old, names): new for old, new in keys.items()}
    _move({old: new for old, new in keys.items() if old != new}, toml)


def _differences(key: Key, old: Any, new: Any) -> dict[Key, Any]:
    """Returns each text that has changed within a value, or the whole if it has taken another form."""
    if type(old) is not type(new):
        return {key: new}
    if not isinstance(old, dict | list):
        return {key: new} if isinstance(old, str) and old != new else {}
    found: dict[Key, Any] = {}
    for name in old if isinstance(old, dict) else range(len(old)):
        found |= _differences((*key, name), old[name], new[name])
    return found


def _with_names(key: Words, names: dict[Words, str]) -> Words:
    return tuple(names.get(key[: place + 1], name) for place, name in enumerate(key))


def _renames(keys: dict[Words, Words], toml: TomlText) -> dict[Words, str]:
    """Returns the outermost tables and values that can take their new names where they stand, with those."""
    stems: dict[Words, set[Words]] = {}  # what the keys within each table begin with afterwards
    for old, new in keys.items():
        for length in range(1, len(old) + 1):
            stems.setdefault(old[:length], set()).add(new[:length] if len(old) == len(new) else ())
    names: dict[Words, str] = {}
    taken: set[Words] = set()
    for old, [new, *others] in stems.items():
        is_free = new and new not in taken and value_at(toml.values, new) is None
        if is_free and not others and new[:-1] == old[:-1]:
            names[old] = new[-1]
            taken.add(new)
    return names


def _move(keys: dict[Words, Words], toml: TomlText) -> None:
    """Moves values to other tables, and removes the tables that this leaves empty."""
    moved = [(new, value_at(toml.values, old), toml.spelling(old)) for old, new in keys.items()]
    for key in keys:
        toml.remove(key)
    for key, value, spelling in moved:
        toml.set(key, value, spelling)
    for key in keys:
        for length in range(len(key) - 1, 0, -1):
            if value_at(toml.values, key[:length]) == {}:
                toml.remove(key[:length])
