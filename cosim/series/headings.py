"""Column headings, and the units stated in them."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from fmus.errors import ParameterError, choose_from

Key = TypeVar("Key")
# After an underscore only these count as units: load_a is not a load in years.
_SUFFIXES = "W kW MW Wh kWh MWh V mV A mA Ah s ms min h K degC Hz N Nm m rad rpm Pa bar L"
_BY_LOWER_CASE = {unit.lower(): unit for unit in ("W", "kW", "Wh", "kWh", "degC")}
_ELECTRIC = r"(?i)(?:\S{1,5} ?/ ?)?[km]?wh?"
_MONEY = {
    "€": "EUR",
    "eur": "EUR",
    "euro": "EUR",
    "£": "GBP",
    "$": "1",
    "ct": "percent",
    "c": "percent",
    "p": "percent",
}
_MONEY |= {"cent": "percent", "cents": "percent", "¢": "percent"}


def tidy_unit(unit: str) -> str:
    """In the spelling that the unit parser knows. A cent is a percent of the currency."""
    if price := re.fullmatch(r"(?i)(\S+?) ?/ ?([km]wh)", unit):
        top = price[1].upper() if re.fullmatch("[a-z]{3}", price[1]) else price[1]
        return f"{_MONEY.get(top.lower(), top)}/{'kWh' if price[2][0] in 'kK' else 'MWh'}"
    return "MWh" if unit in ("MWH", "mwh") else _BY_LOWER_CASE.get(unit.lower(), unit)


def is_unit_label(cell: str) -> bool:
    return bool(
        re.fullmatch(r"\[[^][]*\]|\([^()]*\)", cell)
        or re.fullmatch(_ELECTRIC, cell)
        or cell in ("%", "V", "A", "W/m2", "W/m²", "°C", "degC", "m/s", "L", "L/min", "L/h")
    )


def split_heading(heading: str) -> tuple[str, str | None]:
    """The name and unit in headings such as load_kW, price_EUR_per_MWh, "Load [kW]" or "Load (W)"."""
    bracketed = re.findall(r"\s*[\[(]\s*([^][()]+?)\s*[\])]", heading)
    if electric := [unit for unit in bracketed if re.fullmatch(_ELECTRIC, unit)]:
        return re.split(rf"\s*[\[(]\s*{re.escape(electric[-1])}\s*[\])]", heading)[0], tidy_unit(electric[-1])
    if match := re.fullmatch(r"(.*?)\s*[\[(]([^][()]+)[\])]", heading):
        return match[1], tidy_unit(match[2].strip())
    if match := re.fullmatch(r"(.*)_([^\W_]+)_per_([^\W_]+)", heading, re.IGNORECASE):
        return match[1], tidy_unit(
            "/".join(_BY_LOWER_CASE.get(part.lower(), part) for part in match.groups()[1:])
        )
    name, _, suffix = heading.replace(" ", "_").rpartition("_")
    unit = tidy_unit(suffix)
    if re.fullmatch(r"(\w+/)?[kM]?Wh?", unit) or (name and unit in _SUFFIXES.split()):
        return heading[: len(name)] or heading, unit
    return heading, None


def choose(path: Path, names: Mapping[Key, str], wanted: str | None) -> Key:
    """By the whole heading, by that without its unit, or by words that only one heading has."""
    if wanted is None:
        if len(names) == 1:
            return next(iter(names))
        raise ParameterError("column", f"this key is required; {choose_from('', names.values())}")
    words = wanted.strip().lower()
    tests = (
        lambda name: name == wanted,
        lambda name: name.lower() == words,
        lambda name: split_heading(name)[0].lower() == words,
        lambda name: words and re.search(rf"(?<![^\W_]){re.escape(words)}(?![^\W_])", name.lower()),
    )
    for test in tests:
        if len(found := [key for key, name in names.items() if test(name)]) == 1:
            return found[0]
        if found:
            distinct = dict.fromkeys(names[key] for key in found)
            advice = choose_from("", distinct) if len(distinct) > 1 else "rename one"
            raise ParameterError(
                "column", f'{path.name} has {len(found)} columns called "{wanted}"; {advice}'
            )
    raise ParameterError(
        "column", f'{path.name} has no column "{wanted}"; {choose_from(wanted, names.values())}'
    )
