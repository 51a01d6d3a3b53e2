"""The keys and ports of a block, as a user is shown them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from cosim.fmi.description import Description
from cosim.scenario.catalog import Recipe
from cosim.scenario.keys import REQUIRED, Key, Keys
from fmus.arithmetic import UNLIMITED
from fmus.block import Block
from fmus.declaration import Input, Output, Parameter, State
from fmus.errors import quoted
from fmus.signals.base import NO_LIMIT
from fmus.wording import show_number


class Listed(NamedTuple):
    name: str
    role: str  # "key", "input" or "output"; in an FMU, the causality
    unit: str = ""
    default: str = ""
    description: str = ""
    choices: tuple[str, ...] = ()


def listed_key(key: Key[Any]) -> Listed:
    """A declared key as a row, with its limits in its description."""
    if key.default is REQUIRED:
        default = "required"
    elif key.default is None:
        default = key.otherwise
    else:
        default = quoted(key.default)
    description = f"{key.doc} It must be {key.shown_range()}." if key.shown_range() else key.doc
    return Listed(key.name, "key", key.shown_unit(), default, description, key.offered())


def listed_keys(keys: type[Keys]) -> list[Listed]:
    """A row for each declared key."""
    return [listed_key(key) for key in keys.declared.values()]


def listed(recipe: Recipe) -> Iterator[Listed]:
    def unit(field: object) -> str:
        name = getattr(field, "unit", None)
        return name if isinstance(name, str) and name != "1" else ""

    yield from listed_keys(recipe.declared)
    for field in recipe.own_fields():
        default = "" if field.default is None else quoted(field.default)
        if isinstance(field, Parameter):
            default = "none" if field.default in (UNLIMITED, NO_LIMIT, -NO_LIMIT) else default or recipe.unset
            yield Listed(
                field.name, "key", unit(field), default, "; ".join(filter(None, (field.doc, field.range)))
            )
        else:
            choices = ("true", "false") if isinstance(field.default, bool) else field.choices
            yield Listed(field.name, "key", "", default, field.doc, choices)
    kind = recipe.kind or Block
    for port in kind.fields(Input):
        default = "" if port.default is None else show_number(port.default, grouped=False)
        yield Listed(
            port.name,
            "input",
            unit(port),
            "none" if port.default in (UNLIMITED, NO_LIMIT) else default,
            port.doc,
        )
    for output in [*(state for state in kind.fields(State) if state.output), *kind.fields(Output)]:
        yield Listed(output.name, "output", unit(output), "", output.doc)


def listed_variables(description: Description) -> Iterator[Listed]:
    for name, v in description.variables.items():
        start = " ".join(map(str, v.start or ()))[:40]
        yield Listed(name, v.causality, v.unit.name if v.unit else "", start, v.doc, tuple(v.items))
