"""What the declarations of keys tell a form: the keys of a table, and the shapes that a value may have."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cosim.scenario.keys import (
    LIST,
    TABLE,
    TEXT,
    Choice,
    File,
    InnerList,
    Key,
    Keys,
    Mixed,
    Named,
    Text,
    TextList,
)
from cosim.scenario.listing import Listed, listed_keys

FILE = "file"  # the key by which a table names its file
AS_TEXT, AS_TEXTS, AS_LIST = "text", "texts", "list"


@dataclass(frozen=True)
class Declared:
    """The keys of one table. `rows` lists them all, also those that are a block's parameters."""

    rows: Sequence[Listed] = ()
    classes: Sequence[type[Keys]] = ()

    @classmethod
    def of(cls, keys: type[Keys]) -> "Declared":
        """Returns the keys that one class declares."""
        return cls(listed_keys(keys), (keys,))

    @cached_property
    def keys(self) -> dict[str, Key[Any]]:
        """The declarations by name. Of two with one name, the first class's counts."""
        return {name: key for keys in reversed(self.classes) for name, key in keys.declared.items()}

    @cached_property
    def usual(self) -> list[str] | None:
        """The names of the usual keys in their order, or None if no class singles any out."""
        named = [keys.usual for keys in self.classes if keys.usual is not None]
        return list(dict.fromkeys(name for names in named for name in names)) if named else None

    def alternatives(self) -> list[Mapping[str, Sequence[str]]]:
        """Returns for each set of alternatives the keys of each, by its first."""
        return [each.keys for keys in self.classes for each in keys.exclusions]

    def displaced_by(self, name: str) -> list[str]:
        """Returns the keys that cannot stay once this one is given."""
        return [
            other
            for groups in self.alternatives()
            if name in groups
            for group in groups.values()
            for other in group
            if other not in groups[name]
        ]


def row_forms(key: Key[Any] | None) -> tuple[type[Keys], ...]:
    """Returns the keys of each kind of table that the key may hold a list of."""
    if isinstance(key, InnerList):
        return (key.keys,)
    return key.listed if isinstance(key, Mixed) else ()


def table_forms(key: Key[Any] | None) -> tuple[type[Keys], ...]:
    """Returns the keys of each kind of table that the key may hold one of."""
    if isinstance(key, Mixed):
        return tuple(form for form in key.forms if isinstance(form, type))
    inner = key.inner() if key and not isinstance(key, Named) else None
    return (inner,) if inner else ()


def may_be_table(key: Key[Any] | None) -> bool:
    """Returns whether a key that takes several forms takes a table."""
    return isinstance(key, Mixed) and (bool(table_forms(key)) or TABLE in key.forms)


def form_for(table: Mapping[str, Any], forms: Iterable[type[Keys]]) -> type[Keys]:
    """Returns the form that fits a table best. One that names a file differs from one that does not."""

    def fit(keys: type[Keys]) -> tuple[bool, int]:
        return (FILE in table) == (FILE in keys.declared), len(table.keys() & keys.declared.keys())

    return max(forms, key=fit)


def names_file(key: Key[Any] | None) -> bool:
    """Returns whether the key's value is simply the name of a file."""
    return isinstance(key, File) or (isinstance(key, Mixed) and key.name == FILE)


def typed_as(key: Key[Any] | None) -> str:
    """Returns whether what is typed for a key is text, texts with commas or any list, if that is known."""
    if isinstance(key, Text | Choice) or names_file(key):
        return AS_TEXT
    if isinstance(key, Mixed):
        return AS_LIST if LIST in key.forms and TEXT not in key.forms else ""
    return AS_TEXTS if isinstance(key, TextList) else ""
