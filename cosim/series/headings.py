"""Column headings, and the units stated in them."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from fmus.errors import ParameterError, choose_from
from fmus.units import unit_named

Key = TypeVar("Key")
# After an underscore only these count as units: load_a is not a load in years.
_SUFFIXES = "W kW MW Wh kWh MWh V mV A mA Ah s ms min h K degC Hz N Nm m rad rpm Pa bar L"
_LABELS = "% V mV A mA Ah mAh C 1/h s min h W/m2 W/m² °C degC m/s km/h L L/min L/h"
_BY_LOWER_CASE = {unit.lower(): unit for unit in ("W", "kW", "Wh", "kWh", "degC")}
_ELECTRIC = r"(?i)(?:\S{1,5} ?/ ?)?[km]?wh?"
_AMONG_WORDS = (
    r"(?i)(?<![^\W_])(?<![/\d])(?<!\d )(?<!per[ _])((?:[^\s_(\[/]{1,5}/)?[km]?wh|kw)(?![^\W_]|/| per)"
)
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


def is_electric(unit: str) -> bool:
    """A power, an energy or a price."""
    return bool(re.fullmatch(_ELECTRIC, unit) or re.fullmatch("percent/[kM]Wh", unit))


def is_unit_label(cell: str) -> bool:
    return bool(
        re.fullmatch(r"\[[^][]*\]|\([^()]*\)", cell)
        or re.fullmatch(_ELECTRIC, cell)
        or cell in _LABELS.split()
    )


def split_heading(heading: str) -> tuple[str, str | None]:
    """The name and unit in headings such as load_kW, price_EUR_per_MWh, "Load [kW]" or "Load (W)"."""
    if len(heading) > 500:
        return heading, None
    heading = re.sub(r"(?i)(?<![^\W_])([km])[ _](wh?)(?![^\W_])", r"\1\2", heading)  # k Wh is no Wh
    bracketed = re.findall(r"\s*[\[(]\s*([^][()]+?)\s*[\])]", heading)
    if electric := [unit for unit in bracketed if re.fullmatch(_ELECTRIC, unit)]:
        return re.split(rf"\s*[\[(]\s*{re.escape(electric[-1])}\s*[\])]", heading)[0], tidy_unit(electric[-1])
    among = {tidy_unit(unit) for unit in re.findall(_AMONG_WORDS, heading)}
    if match := re.fullmatch(r"(.*?)\s*[\[(]([^][()]+)[\])]", heading):
        unit = tidy_unit(match[2].strip())
        is_remark = among or re.search(r"^\d.*[:. ]|\w \w|\w{11}", unit)
        if not is_remark or (not unit[:1].isdigit() and unit_named(unit).exponents and " " not in unit):
            return match[1], unit
    if match := re.fullmatch(r"(.*)_([^\W_]+)_per_([^\W_]+)", heading, re.IGNORECASE):
        return match[1], tidy_unit(
            "/".join(_BY_LOWER_CASE.get(part.lower(), part) for part in match.groups()[1:])
        )
    name, _, suffix = heading.replace(" ", "_").rpartition("_")
    unit = tidy_unit(suffix)
    if re.fullmatch(r"(\w+/)?[kM]?Wh?", unit) or (name and unit in _SUFFIXES.split()):
        return heading[: len(name)] or heading, unit
    return heading, among.pop() if len(among) == 1 else None


def matching(names: Mapping[Key, str], wanted: str) -> list[Key]:
    """By the whole heading, by that without its unit, or by words in it."""
    words = wanted.strip().lower()
    tests = (
        lambda name: name == wanted,
        lambda name: name.lower() == words,
        lambda name: split_heading(name)[0].lower() == words,
        lambda name: words and re.search(rf"(?<![^\W_]){re.escape(words)}(?![^\W_])", name.lower()),
    )
    return next(filter(None, ([key for key, name in names.items() if test(name)] for test in tests)), [])


def choose(path: Path, names: Mapping[Key, str], wanted: str | None) -> Key:
    if len(found := list(names) if wanted is None else matching(names, wanted)) == 1:
        return found[0]
    if wanted is None:
        raise ParameterError("column", f"this key is required; {choose_from('', names.values())}")
    if not found:
        problem = f'{path.name} has no column "{wanted}"'
        raise ParameterError("column", f"{problem}; {choose_from(wanted, names.values())}")
    distinct = dict.fromkeys(names[key] for key in found)
    advice = choose_from("", distinct) if len(distinct) > 1 else "rename one"
    raise ParameterError("column", f'{path.name} has {len(found)} columns called "{wanted}"; {advice}')
