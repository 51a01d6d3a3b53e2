"""What a user types into a field, as a value of the scenario."""

from collections.abc import Collection
from typing import Any

from cosim.editor.declared import AS_LIST, AS_TEXT, AS_TEXTS
from cosim.editor.typed_formulas import formulas_typed
from cosim.editor.values import typed
from cosim.scenario.files import parse_value
from fmus.units import UnitError, quantity

_TOML = "[{\"'"  # what text starts with that must be TOML


def value_typed(
    text: str, place: str, unit: str = "", kind: str = "", parameters: Collection[str] = ()
) -> tuple[Any, str | None]:
    """Returns the value, which is None for no text, and its spelling if that can be kept.

    A bare number takes `unit`, "2, 1" is a list, and a formula of `parameters` needs no equals sign.
    `kind` may say that the value is always text, or that commas divide it."""
    text = text.strip()
    if not text:
        return None, None
    formulas = None if kind in (AS_TEXT, AS_TEXTS) else formulas_typed(text, parameters)
    if formulas:
        return _with_unit(formulas, unit), None
    if text[0] not in _TOML:
        if kind in (AS_TEXTS, AS_LIST) and ", " in text:
            each = AS_TEXT if kind == AS_TEXTS else ""
            return [
                value_typed(part, place, unit, each)[0] for part in text.split(", ") if part.strip()
            ], None
        if kind in (AS_TEXT, AS_TEXTS):
            return text, None
        parts = [parse_value(part) for part in text.split(", ")]
        if len(parts) > 1 and all(type(part) in (int, float) for part in parts):
            return _with_unit(parts, unit), None
    value, spelling = typed(text, place)
    with_unit = _with_unit(value, unit)
    return with_unit, spelling if with_unit == value else None


def _with_unit(value: Any, unit: str) -> Any:
    """Returns a number, or each in a list, with the unit, unless it can do without or none is known."""
    if isinstance(value, list):
        return [_with_unit(each, unit) for each in value]
    if type(value) not in (int, float) or _is_read(value, unit):
        return value
    text = f"{value} {unit[1:] if unit.startswith('1/') else unit}"
    return text if _is_read(text, unit) else value


def _is_read(value: Any, unit: str) -> bool:
    try:
        quantity(value, unit, need_unit=True)
    except UnitError:
        return False
    return True
