"""How a scenario's keys are declared: each once, with its type, unit, default and description.

Reading, the JSON Schema, the editor's forms and the reference all derive from these declarations:

    class OvenKeys(Keys):
        power = Number("2 kW", "kW", "The most electric power that the oven draws.", above=0)
        door = Choice("closed", ("open", "closed"), "The position of the door at the start.")

    oven = OvenKeys.checked(table)  # refuses unknown keys
    oven.power  # 2.0, or InputError with the key's place

A default is written as a user would write the value. `REQUIRED` stands for none, and with `None` an absent
key reads as None. Where the code then works one out, `otherwise` says in words what it is.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar, overload

from cosim.errors import InputError
from cosim.scenario.alternatives import Alternatives
from cosim.scenario.references import Refers
from cosim.scenario.table import Table
from fmus.declaration import range_in_words

T = TypeVar("T")
Schema = dict[str, Any]
REQUIRED: Any = object()

_NUMBER = r"\s*[-+\u2212]?\s*(\d|[.,]\d|inf)"  # how text that holds a number or a quantity begins
NUMBER_IN_QUOTES: Schema = {"type": "string", "pattern": rf"^({_NUMBER}|\s*=)"}  # or a formula


class Keys:
    """The keys of one kind of table. Subclasses declare them, and inherit those that tables share.

    An instance reads one table. Each attribute is read and checked when it is asked for."""

    declared: ClassVar[Mapping[str, "Key[Any]"]] = {}  # by the names that users write
    exclusions: ClassVar[Sequence[Alternatives]] = ()
    is_open: ClassVar[bool] = False  # whether the schema allows further keys, which something else reads
    # The keys that a form shows first, beside the required ones; its block's parameters may be among them.
    # It folds the others away. With None it shows all.
    usual: ClassVar[Sequence[str] | None] = None
    rows: ClassVar[Mapping[str, Sequence[str]]] = {}  # keys that a form shows side by side, under a title

    def __init_subclass__(cls) -> None:
        members = [member for base in reversed(cls.__mro__) for member in vars(base).values()]
        cls.exclusions = [member for member in members if isinstance(member, Alternatives)]
        cls.declared = {member.name: member for member in members if isinstance(member, Key)}

    def __init__(self, table: Table) -> None:
        """The table may have other keys too."""
        self.table = table

    @classmethod
    def checked(cls, table: Table, warnings: list[str] | None = None) -> Self:
        """Refuses a key that is not declared. `warnings` gets those that were only inherited, and ignored."""
        return cls(cls.settled(table).allow(cls.declared, warnings))

    @classmethod
    def settled(cls, table: Table) -> Table:
        """Returns the table with at most one of each set of `Alternatives` that the class declares."""
        for alternatives in cls.exclusions:
            table = alternatives.settled(table)
        return table

    def __contains__(self, name: str) -> bool:
        return name in self.table

    def error(self, name: str, problem: str) -> InputError:
        """The error to raise about one of the keys."""
        return self.table.error(name, problem)


class Key(Generic[T]):
    """One key. A subclass for each type of value says how it is read, and what the schema allows."""

    name: str  # as users write it; a trailing underscore, as in `from_`, is dropped
    default: Any
    doc: str  # whole sentences that stand alone, without the unit, the default or the range
    otherwise: str
    refers: Refers | None = None  # what its value names in the scenario, which a rename must follow

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name.removesuffix("_")

    @overload
    def __get__(self, keys: None, owner: type) -> Self: ...

    @overload
    def __get__(self, keys: Keys, owner: type) -> T: ...

    def __get__(self, keys: Keys | None, owner: type) -> Any:
        if keys is None:
            return self
        table = keys.table
        if self.name not in table:
            if self.default is None:
                return self.absent(table)
            if self.default is REQUIRED:
                raise table.error(self.name, "this key is required")
            table = table.with_entry(self.name, self.default)
        return self.read(table)

    def read(self, table: Table) -> T:
        """The checked value, from a table that has this key."""
        raise NotImplementedError

    def absent(self, table: Table) -> Any:
        """What a key without a default reads as where it is not written."""
        return None

    def schema(self) -> Schema:
        """The JSON Schema of the values that `read` accepts, as far as a schema can tell."""
        raise NotImplementedError

    def shown_unit(self) -> str:
        """The unit of a bare number, for a form or the reference."""
        return ""

    def shown_range(self) -> str:
        """The values that are allowed in words, unless any of the type is."""
        return ""

    def offered(self) -> tuple[str, ...]:
        """The values that a form offers."""
        return ()

    def inner(self) -> type[Keys] | None:
        """The keys of the table or tables that it holds."""
        return None


@dataclass(eq=False)
class Number(Key[float]):
    """A quantity, which reads in `unit`. Prices, ratios and angles may be bare numbers.

    A `share` is a ratio, and one that looks like a percentage gets a hint."""

    default: Any
    unit: str
    doc: str
    _: KW_ONLY
    minimum: float = -math.inf
    maximum: float = math.inf
    above: float | None = None
    share: bool = False
    otherwise: str = ""

    def read(self, table: Table) -> float:
        lowest = self.minimum if self.above is None else self.above + 1e-200
        if self.share:
            return table.share(self.name, None, lowest, self.maximum)
        return table.number(self.name, self.unit, None, lowest, self.maximum)

    def schema(self) -> Schema:
        return {"anyOf": [number_schema(self.minimum, self.maximum, self.above), NUMBER_IN_QUOTES]}

    def shown_unit(self) -> str:
        return "" if self.unit == "1" else self.unit

    def shown_range(self) -> str:
        return range_in_words(self.minimum, self.maximum, self.above)


@dataclass(eq=False)
class Duration(Key[Fraction]):
    """A length of time with its unit, which reads as exact seconds."""

    default: Any
    doc: str
    _: KW_ONLY
    positive: bool = True
    typed_in: str = "s"  # the unit of a bare number in a form; in a file it needs its own
    otherwise: str = ""

    def read(self, table: Table) -> Fraction:
        return Fraction(table.duration(self.name, positive=self.positive) or 0)

    def schema(self) -> Schema:
        return {"anyOf": [NUMBER_IN_QUOTES, {"const": 0}]}


@dataclass(eq=False)
class Whole(Key[int]):
    """A whole number."""

    default: Any
    doc: str
    _: KW_ONLY
    minimum: int = 0
    maximum: int = 10**9
    otherwise: str = ""

    def read(self, table: Table) -> int:
        return table.whole(self.name, None, self.minimum, self.maximum)

    def schema(self) -> Schema:
        number = {"type": "integer", "minimum": self.minimum, "maximum": self.maximum}
        return {"anyOf": [number, NUMBER_IN_QUOTES]}

    def shown_range(self) -> str:
        return f"from {self.minimum} to {self.maximum:,}" if self.maximum < 10**9 else ""


@dataclass(eq=False)
class Boolean(Key[bool]):
    """True or false."""

    default: Any
    doc: str
    _: KW_ONLY
    otherwise: str = ""

    def read(self, table: Table) -> bool:
        return table.flag(self.name, False)

    def schema(self) -> Schema:
        return {"type": "boolean"}

    def offered(self) -> tuple[str, ...]:
        return "true", "false"


@dataclass(eq=False)
class Text(Key[str]):
    """Any text."""

    default: Any
    doc: str
    _: KW_ONLY
    refers: Refers | None = None
    otherwise: str = ""

    def read(self, table: Table) -> str:
        return table.text(self.name)

    def schema(self) -> Schema:
        return {"type": "string"}


@dataclass(eq=False)
class Choice(Key[str]):
    """One of some words, in any case."""

    default: Any
    choices: Iterable[str]
    doc: str
    _: KW_ONLY
    otherwise: str = ""

    def read(self, table: Table) -> str:
        return table.choice(self.name, self.choices)

    def schema(self) -> Schema:
        return {"enum": list(self.choices)}

    def offered(self) -> tuple[str, ...]:
        return tuple(self.choices)


@dataclass(eq=False)
class File(Key[Path]):
    """A file that exists, named relative to the file in which the key is written."""

    default: Any
    doc: str
    _: KW_ONLY
    otherwise: str = ""

    def read(self, table: Table) -> Path:
        return table.path(self.name)

    def schema(self) -> Schema:
        return {"type": "string"}


@dataclass(eq=False)
class TextList(Key[list[str]]):
    """A list of texts, or one text that stands for a list of one. `each` says in an error what one is."""

    each: str
    doc: str
    _: KW_ONLY
    refers: Refers | None = None
    otherwise: str = ""
    default: Any = field(default=None, init=False)

    def read(self, table: Table) -> list[str]:
        return table.items(self.name, str, self.each)

    def absent(self, table: Table) -> list[str]:
        return []

    def schema(self) -> Schema:
        return {"type": ["string", "array"], "items": {"type": "string"}}


K = TypeVar("K", bound=Keys)


@dataclass(eq=False)
class Inner(Key[K]):
    """A table with keys of its own. An absent one reads as an empty one."""

    keys: type[K]
    doc: str
    _: KW_ONLY
    refers: Refers | None = None
    otherwise: str = ""
    default: Any = field(default=None, init=False)

    def read(self, table: Table) -> K:
        return self.keys.checked(table.table(self.name))

    def absent(self, table: Table) -> K:
        return self.read(table)

    def schema(self) -> Schema:
        return removable(table_schema(self.keys))

    def inner(self) -> type[Keys]:
        return self.keys


@dataclass(eq=False)
class InnerList(Key[list[K]]):
    """A list of tables with the same keys, or one such table. `each` says in an error what one is."""

    keys: type[K]
    each: str
    doc: str
    _: KW_ONLY
    otherwise: str = ""
    default: Any = field(default=None, init=False)

    def read(self, table: Table) -> list[K]:
        return [self.keys.checked(item) for item in table.items(self.name, Table, self.each)]

    def absent(self, table: Table) -> list[K]:
        return []

    def schema(self) -> Schema:
        one = table_schema(self.keys)
        return removable({"anyOf": [one, {"type": "array", "items": one}]})

    def inner(self) -> type[Keys]:
        return self.keys


class TableKey(Key[Table]):
    """A table that reads as it was written, for its owner to check. An absent one reads as an empty one."""

    default = None

    def read(self, table: Table) -> Table:
        return table.table(self.name)

    def absent(self, table: Table) -> Table:
        return self.read(table)


@dataclass(eq=False)
class Named(TableKey):
    """A table whose keys the user names. `values` is the schema of each value, or the keys of each."""

    doc: str
    values: type[Keys] | Schema = field(default_factory=dict)
    _: KW_ONLY
    refers: Refers | None = None
    otherwise: str = ""

    def schema(self) -> Schema:
        each = removable(table_schema(self.values)) if isinstance(self.values, type) else self.values
        return removable({"type": "object", "additionalProperties": each})

    def inner(self) -> type[Keys] | None:
        return self.values if isinstance(self.values, type) else None


@dataclass(eq=False)
class DottedNames(Named):
    """A table whose names may have dots. TOML reads such a name without quotes as tables within tables."""

    other_forms: tuple[Schema, ...] = ()  # that a value may have, besides the table with these keys

    def schema(self) -> Schema:
        own = table_schema(self.values) if isinstance(self.values, type) else self.values
        nested = {"type": "object", "additionalProperties": removable(TABLE)}
        each = removable({"anyOf": [own, nested, *self.other_forms]})
        return removable({"type": "object", "additionalProperties": each})


@dataclass(eq=False)
class Mixed(Key[Any]):
    """A value that takes several forms, such as a price or a series of prices. It reads as it was written,
    for its owner to interpret. `forms` has the schema of each form, or the keys of a table."""

    default: Any
    forms: Iterable[Schema | type[Keys]]
    doc: str
    _: KW_ONLY
    unit: str = ""
    choices: tuple[str, ...] = ()  # that a form offers, beside what can be typed
    listed: tuple[type[Keys], ...] = ()  # the keys of the tables that it may be a list of
    refers: Refers | None = None
    otherwise: str = ""

    def read(self, table: Table) -> Any:
        return table.get(self.name)

    def schema(self) -> Schema:
        forms = [table_schema(form) if isinstance(form, type) else form for form in self.forms]
        if self.listed:
            forms.append({"type": "array", "items": {"anyOf": [*map(table_schema, self.listed)]}})
        return {"anyOf": forms}

    def shown_unit(self) -> str:
        return self.unit

    def offered(self) -> tuple[str, ...]:
        return self.choices

    def inner(self) -> type[Keys] | None:
        return next((form for form in self.forms if isinstance(form, type)), None)


# Schemas for the `forms` of a mixed key.
TEXT: Schema = {"type": "string"}
QUANTITY: Schema = {"anyOf": [{"type": "number"}, NUMBER_IN_QUOTES]}
BOOLEAN: Schema = {"type": "boolean"}
LIST: Schema = {"type": "array"}
TABLE: Schema = {"type": "object"}
# A time with its unit, or a date. JSON has no type for TOML's dates, so this names what it is not.
MOMENT: Schema = {"anyOf": [{"not": {"type": ["number", "boolean", "array", "object"]}}, {"const": 0}]}


def number_schema(minimum: float, maximum: float, above: float | None) -> Schema:
    """A bare number within these limits."""
    limits = {"minimum": minimum, "maximum": maximum, "exclusiveMinimum": above}
    return {"type": "number"} | {name: x for name, x in limits.items() if x is not None and math.isfinite(x)}


def removable(schema: Schema) -> Schema:
    """A file that extends another removes one of its tables by setting that to false."""
    return {"anyOf": [schema, {"const": False}]}


def key_schema(key: Key[Any]) -> Schema:
    """With what a text editor shows of the key."""
    schema = key.schema() | {"description": key.doc}
    if key.default is not None and key.default is not REQUIRED:
        schema["default"] = key.default
    return schema


def table_schema(keys: type[Keys]) -> Schema:
    """No key is required, as a file may inherit it from another."""
    properties = {name: key_schema(key) for name, key in keys.declared.items()}
    return {"type": "object", "properties": properties, "additionalProperties": keys.is_open}
