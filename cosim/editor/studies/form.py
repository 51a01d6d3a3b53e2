"""What a study's form is made of. The page draws each kind of control, and knows no study."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from cosim.editor.declared import Declared
from cosim.editor.fields import REQUIRED, Field, declared_field, field_of, fields_of
from cosim.editor.toml_spans import Key
from cosim.editor.values import dotted, spelled, table_at, value_at
from cosim.editor.view import View
from cosim.scenario.keys import Keys
from cosim.scenario.listing import Listed
from cosim.validation.keys import MeasurementKeys

OWNER = "study."  # starts the owner of each field, which goes on with the study's name
ARGUMENTS = "arguments"  # a table that is in no file, with the settings that are a command's options
Setting = dict[str, Any]  # a `key` and its new `text`, which is empty for its removal


def setting(key: Key, value: Any) -> Setting:
    """What gives a key this value."""
    return {"key": key, "text": spelled(value)}


def entries_of(table: Mapping[str, Any], inner: Collection[str], above: Key = ()) -> Iterator[Key]:
    """The keys of the entries in nested tables. An entry is a value, or a table of none but `inner` keys."""
    for name, value in table.items():
        if isinstance(value, dict) and not all(each in inner for each in value):
            yield from entries_of(value, inner, (*above, name))
        else:
            yield (*above, name)


def name_of(entry: Key) -> str:
    """An entry's name, whether it is written as one quoted key or as nested tables."""
    return str(entry[0]) if len(entry) == 1 else dotted(entry)


@dataclass
class StudyForm:
    """Collects the controls of one study, and what its public function is to be called with.

    `view` has the settings, and `choices` is what `choices_of` found."""

    study: str
    view: View
    choices: Mapping[str, Any]
    help: str = ""
    lack: str = ""  # why it cannot start yet
    unfilled: list[str] = field(default_factory=list)  # the required fields that are empty
    arguments: dict[str, Any] = field(default_factory=dict)
    controls: list[dict[str, Any]] = field(default_factory=list)

    def plain(self) -> dict[str, Any]:
        """As the page gets it."""
        return {"help": self.help, "lack": self.lack, "controls": self.controls}

    def refusal(self) -> str:
        """Why it cannot start, if it cannot. An empty field is no `lack`, as it may be being typed."""
        if self.lack or not self.unfilled:
            return self.lack
        return f"First fill in {', '.join(dict.fromkeys(self.unfilled))}."

    def table(self, *key: str | int) -> dict[str, Any]:
        """The table at this key, which is empty if there is none."""
        return table_at(self.view.values, key)

    def offered(self, kind: str) -> Any:
        """One kind of choice. There is none before a check has passed."""
        return self.choices.get(kind, {})

    def require(self, given: object, lack: str) -> None:
        """Keeps the study from starting unless something is given. The first lack is shown."""
        if not given and not self.lack:
            self.lack = lack

    def removal(self, key: Key) -> Setting:
        """What removes a key, with the tables that hold nothing else."""
        if self.view.is_inherited(key) and self.table(*key):
            return setting(key, False)
        while len(key) > 1 and len(self.table(*key[:-1])) == 1:
            key = key[:-1]
        return {"key": key, "text": ""}

    def heading(self, text: str) -> None:
        """Starts a part of the form."""
        self.controls.append({"kind": "heading", "label": text})

    def item(self, label: str, removal: Setting, *, has_fields: bool = True) -> None:
        """Something that was chosen, with a button that removes it."""
        self.controls.append({"kind": "item", "label": label, "hasFields": has_fields, "settings": [removal]})

    def add(self, facts: Field) -> None:
        """A field, of which the page draws and sends all as in any other form."""
        if facts["default"] == REQUIRED and value_at(self.view.values, facts["key"]) is None:
            self.unfilled.append(facts["name"])
        owner = f"{OWNER}{self.study}.{dotted(facts['key'])}"
        self.controls.append({"kind": "field", "label": owner, "field": facts})

    def fields(self, key: Key, keys: type[Keys], *names: str, **facts: Any) -> None:
        """The fields of some declared keys of a table, with these `facts` in place of their own."""
        for name in names:
            self.add(declared_field(self.view, (*key, name), keys.declared[name]) | facts)

    def argument(self, key: Key, row: Listed) -> None:
        """The field of a setting that is in no file."""
        self.add(field_of(self.view, key, row) | {"inherited": False})

    def series(self, key: Key, keys: type[Keys]) -> None:
        """The fields of a measured series, which may be written as only the name of its file."""
        if isinstance(value_at(self.view.values, key), str):
            self.add(declared_field(self.view, key, MeasurementKeys.measured, Listed("file", "key")))
            return
        table = self.table(*key)
        for facts in fields_of(self.view, key, Declared.of(keys)):
            if facts["name"] in ("file", "column", "unit", *table):
                self.add(facts)

    def tick(self, label: str, help: str, is_on: bool, *settings: Setting) -> None:
        """A checkbox, with what a click on it changes."""
        facts = {"label": label, "help": help, "isOn": is_on, "settings": settings}
        self.controls.append({"kind": "tick", **facts})

    def menu(self, label: str, choices: Mapping[str, Setting]) -> None:
        """A list from which something is added, unless nothing is left to add."""
        if choices:
            offered = [{"label": name, "settings": [each]} for name, each in choices.items()]
            self.controls.append({"kind": "menu", "label": label, "choices": offered})

    def several(self, label: str, key: Key, offered: Iterable[str]) -> list[str]:
        """A list of names that are chosen one by one. Returns those that are in it."""
        given = value_at(self.view.values, key) or []
        chosen = [str(each) for each in given] if isinstance(given, list) else [str(given)]
        for name in chosen:
            others = [each for each in chosen if each != name]
            self.item(name, setting(key, others) if others else self.removal(key), has_fields=False)
        self.menu(label, {name: setting(key, [*chosen, name]) for name in offered if name not in chosen})
        return chosen
