"""Gives one key and its value the new names of all that they refer to."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from cosim.editor.referring import Declared, Reference, Words, reference_at, scenario_keys
from cosim.editor.renaming import Renaming
from cosim.editor.rewriting import CannotFollow, respelled, words_in
from cosim.editor.signal_names import Names, renamed
from cosim.editor.values import table_at, value_at
from cosim.energy.site.tables import HOME, PARTS
from cosim.scenario.parameters import PARAMETERS, formula_in
from cosim.scenario.references import Refers
from fmus.signals.formula import names_in, with_texts
from fmus.signals.machine import OWN_NAMES

_NAME = re.compile(r"[^\W\d]\w*(?:\.[^\W\d]\w*)*")  # in a formula


def members_of(block: dict[str, Any]) -> list[str]:
    """Returns the blocks that a block's table names as its plant."""
    plant = block.get("plant")
    return [each for each in (plant if isinstance(plant, list) else [plant]) if isinstance(each, str)]


def _required(new: str | None, old: str) -> str:
    if new is None:
        raise CannotFollow(f'it names "{old}", which would be out of its reach')
    return new


def _is_readable(name: str) -> bool:
    with suppress(ValueError):
        return names_in(name) == [name]
    return False


def _formula(text: str, new_name: Callable[[str], str]) -> str:
    """Returns a formula with new names. Refuses a name that it could not read, or reads already."""
    names = {name: new_name(name) for name in _NAME.findall(text)}
    read = {old: new for old, new in names.items() if with_texts(text, {old: ""}) != text}  # and no units
    for old, new in read.items():
        if new != old and not _is_readable(new):
            raise CannotFollow(f'it has "{old}" in a formula, which cannot read a name such as "{new}"')
        if new != old and read.get(new) == new:
            raise CannotFollow(f'its formula has both "{old}" and "{new}"')
    return with_texts(text, read)


class Follower:
    """Follows a renaming in the keys of one scenario, whose values are those from before it."""

    def __init__(self, renaming: Renaming, scenario: dict[str, Any]) -> None:
        self.renaming, self._scenario = renaming, scenario

    def setting(self, words: Words, value: Any) -> tuple[Words, Any]:
        """Returns a key of the scenario and its value, as they are to be."""
        followed, value = self.entry(words, value, scenario_keys())
        return self._names(followed, lambda key: self._mapped(key, self.renaming.keys)), value

    def entry(self, words: Words, value: Any, keys: Declared) -> tuple[Words, Any]:
        """Returns a key that is one of `keys` or within one, and its value, as they are to be."""
        found = reference_at(words, keys, self._scenario)
        head, rest = words[: found.depth], words[found.depth :]
        if found.refers is Refers.SETTINGS:
            rest, value = self._settings(rest, value)
            return (*head, *rest), value
        new_names: dict[Refers | None, Callable[[str], str]] = {
            Refers.SIGNALS: self.signal,
            Refers.PLANT: lambda name: self._in_plant(name, found.block),
            Refers.PARAMETERS: lambda name: self._unless_own(name, found.block),
            Refers.DEVICES: self._device,
        }
        if found.refers in new_names:
            end = len(rest) - 1 if rest[1:] and rest[-1] in found.inner else len(rest)
            rest = (*self._names(rest[:end], new_names[found.refers]), *rest[end:])
        has_no_names = found.refers is Refers.SIGNALS and rest  # but a signal's file, say
        return (*head, *rest), self._value(words, value, {} if has_no_names else keys)

    def signal(self, name: str) -> str:
        """Returns the new name of a signal or a pattern."""
        return self._mapped(name, self.renaming.signals)

    # Keys

    @staticmethod
    def _names(names: Words, new_name: Callable[[str], str]) -> Words:
        old = ".".join(words_in(names))
        new = new_name(old) if old else old
        return names if new == old else respelled(names, new.split("."))

    def _settings(self, names: Words, value: Any) -> tuple[Words, Any]:
        """Follows a scenario's key in a table of settings. In a sweep it may be under a named step."""
        start = 0 if set(words_in(names)[:1]) <= scenario_keys().keys() else 2
        words = words_in(names[start:])
        new, value = self.setting(words, value)
        if new == words:
            return names, value
        first, *others = respelled(names[start:], list(new))
        if "." in first:  # where it is read as TOML, whose bare names are ASCII
            first = re.sub(r"""(?<=\.)[\w-]*[^\W\x00-\x7f][\w-]*""", r'"\g<0>"', first)
        return (*names[:start], first, *others), value

    # Values

    def _value(self, words: Words, value: Any, keys: Declared) -> Any:
        if isinstance(value, dict):
            return {name: self._value((*words, name), each, keys) for name, each in value.items()}
        if isinstance(value, list):
            return [self._value(words, each, keys) for each in value]
        if not isinstance(value, str):
            return value
        found = reference_at(words, keys, self._scenario)
        if formula_in(value) is not None and found.refers is not Refers.CONDITION:
            return _formula(value, self._parameter)
        return self._text(value, found)

    def _text(self, text: str, found: Reference) -> str:
        block = found.block
        followers: dict[Refers | None, Callable[[], str]] = {
            Refers.WIRES: lambda: self._in_site(text, block, self._wire) if "." in text else text,
            Refers.SIGNALS: lambda: self.signal(text),
            Refers.CONDITION: lambda: _formula(text, self._in_condition),
            Refers.NEIGHBOURS: lambda: self._in_site(f"{text}.", block, self._wire)[:-1],
            Refers.MEMBERS: lambda: self._in_site(f"{text}.", block, self.signal)[:-1],
            Refers.PLANT: lambda: _formula(text, lambda name: self._in_plant(name, block)),
            Refers.OWN_OUTPUTS: lambda: self._own_output(text, block),
            Refers.FORMULAS: lambda: _formula(text, lambda name: self._unless_own(name, block)),
            Refers.SITE: lambda: self._mapped(f"sites.{text}", self.renaming.keys).removeprefix("sites."),
        }
        return followers[found.refers]() if found.refers in followers else text

    def _mapped(self, name: str, names: Names) -> str:
        return _required(renamed(name, names), name.removesuffix("."))

    def _wire(self, port: str) -> str:
        """Returns a port's new name. A wire cannot reach into a subsystem, but only to its outputs."""
        old = port.strip()
        new = self._mapped(old, self.renaming.ports)
        if new == old:
            new = self.signal(old)
        if new.count("/") > old.count("/"):
            _required(None, old.removesuffix("."))
        return port if new == old else new

    def _in_site(self, name: str, block: Words, new_name: Callable[[str], str]) -> str:
        """In a site, its own blocks go by their short names, and come before others of those names."""
        if block[:1] != ("sites",):
            return new_name(name)
        own = [*PARTS, *table_at(self._scenario, (*block[:2], "devices"))]
        if not name.strip().startswith(tuple(each + mark for each in own for mark in "._")):
            return new_name(name)
        return new_name(f"{block[1]}/{name.strip()}").partition("/")[2]

    def _device(self, name: str) -> str:
        is_device = name.partition(".")[0] in table_at(self._scenario, (HOME, "devices"))
        return self.signal(f"{name}.")[:-1] if is_device else name

    def _own_output(self, output: str, block: Words) -> str:
        name = f"{block[1]}/{block[-1]}" if block[0] == "sites" else block[-1]
        return self.signal(f"{name}.{output}").partition(".")[2]

    def _in_plant(self, name: str, block: Words) -> str:
        members = members_of(table_at(self._scenario, block))
        return _required(self.renaming.in_plant(name, members), name)

    def _parameter(self, name: str) -> str:
        return self._mapped(f"{PARAMETERS}.{name}", self.renaming.keys).removeprefix(f"{PARAMETERS}.")

    def _in_condition(self, name: str) -> str:
        is_parameter = value_at(self._scenario, (PARAMETERS, name)) is not None
        return self._parameter(name) if is_parameter else self._wire(name)

    def _unless_own(self, name: str, block: Words) -> str:
        """Returns a parameter's new name, unless the block has an input or a constant that comes first."""
        table = table_at(self._scenario, block)
        own = {*table_at(table, ("inputs",)), *table_at(table, ("constants",)), "time"}
        if "states" in table:
            own |= {*OWN_NAMES}
        new = name if name in own else self._parameter(name)
        if new != name and new in own:
            raise CannotFollow(f'it reads "{name}", and has an input or a constant "{new}"')
        return new
