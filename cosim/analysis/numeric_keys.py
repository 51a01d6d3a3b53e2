"""The numbers in a scenario, by the keys that `set` takes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from cosim.errors import InputError
from cosim.scenario.files import path_in
from cosim.scenario.selection import matching
from cosim.scenario.table import Origin, Table
from cosim.simulation.loading import Loaded
from fmus.errors import choose_from, quoted
from fmus.units import UnitError, parse_unit, split_quantity

_MODELS = ("blocks", "inputs", "home", "sites")


@dataclass(frozen=True)
class NumericKey:
    """`size` is a usual one, for where its value is near zero."""

    name: str
    value: float
    unit: str = ""
    size: float = 1.0

    def written(self, value: float) -> float | str:
        return f"{float(value)!r} {self.unit}" if self.unit else float(value)


def _numeric(name: str, value: Any) -> NumericKey | None:
    try:
        number, unit = split_quantity(value) if isinstance(value, str) else (value, "")
        parse_unit(unit or "1")
    except UnitError:
        return None
    return NumericKey(name, float(number), unit, abs(number) or 1.0) if type(number) in (int, float) else None


def _within(name: str, value: Any) -> Iterator[NumericKey]:
    if isinstance(value, Table):
        for key in value:
            yield from _within(Origin("", value.origin.folder, name).child(key).key, value.get(key))
    elif isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from _within(f"{name}[{number}]", item)
    elif found := _numeric(name, value):
        yield found


def written_keys(scenario: Table) -> dict[str, NumericKey]:
    """Those that describe the model, and not how it is run."""
    keys = _within("", scenario.only(_MODELS))
    return {key.name: key for key in keys if not re.search(r"\.(step|max_step|solver_tolerance)$", key.name)}


def _by_default(loaded: Loaded, name: str, path: tuple[str | int, ...]) -> NumericKey | None:
    """A parameter that the scenario does not mention."""
    words = ".".join(str(word) for word in path[1:] if word not in ("parameters", "devices")).split(".")
    for count in range(1, len(words)):
        node = loaded.setup.diagram.nodes.get("/".join(words[:count]))
        variable = node and node.model.description.variables.get(".".join(words[count:]))
        if node and variable and variable.kind == "real" and variable.can_be_set and variable.size == 1:
            value = float((node.settings.get(variable) or variable.start or [0])[0])
            unit = variable.unit.name if variable.unit and variable.unit.name != "1" else ""
            return NumericKey(name, value, unit, abs(value) or 1.0)
    return None


def keys_named(loaded: Loaded, pattern: str, origin: Origin) -> list[NumericKey]:
    """One number, all those of a list, or those that match a pattern with *."""

    def choices() -> str:
        return choose_from(pattern, written_keys(loaded.scenario))

    if "*" in pattern:
        if not (names := matching(pattern, written := written_keys(loaded.scenario))):
            raise InputError(origin, f"no number in the scenario matches {quoted(pattern)}; {choices()}")
        return [written[name] for name in names]
    path = path_in(pattern, origin)
    value: Any = loaded.scenario
    if path[0] not in _MODELS or path[-1] == "step":
        raise InputError(origin, f"{quoted(pattern)} is no parameter of the model; {choices()}")
    for word in path:
        if isinstance(word, int):
            value = value[word - 1] if isinstance(value, list) and 1 <= word <= len(value) else None
        else:
            value = value.get(word, None) if isinstance(value, Table) else None
    if value is None and (key := _by_default(loaded, pattern, path)):
        return [key]
    if value is None:
        advice = f"give it one to start from, or {choices()}"
        raise InputError(origin, f"the scenario has no value for {quoted(pattern)}; {advice}")
    if isinstance(value, Table) or not (keys := list(_within(pattern, value))):
        raise InputError(origin, f"{quoted(pattern)} is not a number; {choices()}")
    return keys
