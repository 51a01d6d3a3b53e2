"""Column headings, and the units stated in them."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar
from unicodedata import normalize

from cosim.series.text import encoding_advice, single_spaced
from fmus.errors import ParameterError, choose_from
from fmus.units import currency_code, unit_named

Key = TypeVar("Key")
# After an underscore only these count as units: load_a is not a load in years.
_SUFFIXES = "W kW MW Wh kWh MWh V mV A mA Ah s ms min h K degC Hz N Nm m rad rpm Pa bar L"
_LABELS = "% V mV A mA Ah mAh C 1/h s min h W/m2 W/m² °C degC m/s km/h L L/min L/h deg mbar cm yr mo dy hr"
_ANY_CASE = "W kW Wh kWh degC degF °C °F W/m2 W/m² Wh/m2 Wh/m² km/h m/s mph"
_BY_LOWER_CASE = {unit.lower(): unit for unit in _ANY_CASE.split()}
_ELECTRIC = r"(?i)(?:\S{1,5} ?/ ?)?[km]?wh?"
_AMONG_WORDS = (
    r"(?i)(?<![^\W_])(?<![/\d])(?<!\d )(?<!per[ _])((?:[^\s_(\[/]{1,5}/)?[km]?wh|kw)(?![^\W_]|/| per)"
)
_CENTS = ("c", "ct", "cts", "cent", "cents", "¢", "p", "øre", "öre", "ore")
_MONEY = {"€": "EUR", "euro": "EUR", "£": "GBP", "$": "1"} | dict.fromkeys(_CENTS, "percent")
_SPELLINGS = {"MWH": "MWh", "mwh": "MWh", "mp/h": "mph", "kmh": "km/h"}
POWER = r"(?i)power|leistung|vermogen|puissance|potencia|demand|\bload\b|^p\b"
_TIME_WORDS = r"(?i)(timestamp|time|date|datum|dato|hour|uhrzeit|zeitpunkt|zeit|tijd)"


def words_in(heading: str) -> list[str]:
    """In lower case. Those that are joined come apart, as in HourUTC, dateutc and Startdatum."""
    apart = re.sub(_TIME_WORDS, r" \1 ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))
    return re.findall(r"[^\W\d_]+", apart.lower())


def tidy_unit(unit: str) -> str:
    """In the spelling that the unit parser knows. A cent is a percent of the currency."""
    if price := re.fullmatch(r"(?i)(\S+?) ?/ ?([km]wh)", unit):
        top = _MONEY.get(price[1].lower()) or currency_code(price[1]) or price[1]
        return f"{top}/{'kWh' if price[2][0] in 'kK' else 'MWh'}"
    return _SPELLINGS.get(unit) or _BY_LOWER_CASE.get(unit.lower(), unit)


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
    heading = re.sub(r"(?i)\bkilo[- ]?watt[- ]?(hours?|stunden?)\b", "kWh", heading)
    bracketed = re.findall(r"\s*[\[(]\s*([^][()]+?)\s*[\])]", heading)
    if electric := [unit for unit in bracketed if re.fullmatch(_ELECTRIC, unit)]:
        return re.split(rf"\s*[\[(]\s*{re.escape(electric[-1])}\s*[\])]", heading)[0], tidy_unit(electric[-1])
    among = {tidy_unit(unit) for unit in re.findall(_AMONG_WORDS, heading)}
    if match := re.fullmatch(r"(.*?)\s*[\[(]([^][()]+)[\])]", heading):
        unit = tidy_unit(match[2].strip())
        if own := _unit_before_label(match[1], unit):
            return match[1], own
        is_remark = among or re.search(r"^\d.*[:. ]|\w \w|\w{11}|^L[1-3]$", unit)
        if not is_remark or (not re.search(r"^\d| |^L[1-3]$", unit) and unit_named(unit).exponents):
            return match[1], unit
    if (match := re.fullmatch(r"(?i)(.*)_([a-z]{3})_([km]wh)", heading)) and currency_code(match[2].lower()):
        return match[1], tidy_unit(f"{match[2]}/{match[3]}")
    if match := re.fullmatch(r"(.*)_([^\W_]+)_per_([^\W_]+)", heading, re.IGNORECASE):
        return match[1], tidy_unit(
            "/".join(_BY_LOWER_CASE.get(part.lower(), part) for part in match.groups()[1:])
        )
    name, _, suffix = heading.replace(" ", "_").rpartition("_")
    unit = tidy_unit(suffix)
    if re.fullmatch(r"(\w+/)?[kM]?Wh?", unit) or (name and unit in _SUFFIXES.split()):
        return heading[: len(name)] or heading, unit
    return heading, among.pop() if len(among) == 1 else None


def _unit_before_label(words: str, label: str) -> str | None:
    """In "Energy Wh (A)" or "kWh (day)", the brackets name a phase or a tariff and are no unit."""
    among = re.findall(_AMONG_WORDS, words)
    if len(among) == 1 and (words.endswith(among[0]) or re.fullmatch("[ABCRST]|[LT][1-3]", label)):
        return tidy_unit(among[0])
    return "W" if re.search(r"[ _]W$", words) and re.search(POWER, words) else None  # W is a phase too


def matching(names: Mapping[Key, str], wanted: str) -> list[Key]:
    """By the whole heading, by that without its unit, or by words in it."""
    wanted = normalize("NFC", single_spaced(wanted))
    names = {key: normalize("NFC", name) for key, name in names.items()}
    words = wanted.strip().lower()
    tests = (
        lambda name: name == wanted,
        lambda name: name.lower() == words,
        lambda name: split_heading(name)[0].lower() == words,
        lambda name: words and re.search(rf"(?<![^\W_]){re.escape(words)}(?![^\W_])", name.lower()),
    )
    return next(filter(None, ([key for key, name in names.items() if test(name)] for test in tests)), [])


def choose(path: Path, names: Mapping[Key, str], wanted: str | None, assumed: str | None = None) -> Key:
    """The one that is `wanted`. `assumed` is the file's encoding, if that was a guess."""
    if len(found := list(names) if wanted is None else matching(names, wanted)) == 1:
        return found[0]
    if wanted is None:
        raise ParameterError("column", f"this key is required; {choose_from('', names.values())}")
    if not found:
        problem = f'{path.name} has no column "{wanted}"'
        raise ParameterError(
            "column", f"{problem}; {choose_from(wanted, names.values())}{encoding_advice(assumed)}"
        )
    distinct = dict.fromkeys(names[key] for key in found)
    advice = choose_from("", distinct) if len(distinct) > 1 else "rename one"
    raise ParameterError("column", f'{path.name} has {len(found)} columns called "{wanted}"; {advice}')
