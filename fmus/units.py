"""Units in the form that FMI defines them, and quantities such as "8 kWh"."""

import math
import re
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

from fmus.errors import in_own_case, quoted

BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
_PINT_NAMES = ("kilogram", "meter", "second", "ampere", "kelvin", "mole", "candela", "radian")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_QUANTITY = re.compile(rf"\s*([-+]?{_NUMBER})(?:\s*/\s*({_NUMBER}))?\s*(.*?)\s*")
_TIME_PART = r"\d+(?:\.\d+)? ?(?:d|h|min|s)"
_DURATION_IN_PARTS = re.compile(rf"\s*(?:{_TIME_PART}\s*){{2,4}}")
_FACTOR = re.compile(r"([^\W\d]+|%|°[CF]?)(?:(?:\^|\*\*)?(-?\d))?")
_SIGNS = ("€", "$", "£", "¥")
CENTS = ("c", "ct", "cts", "cent", "cents", "¢", "p", "pence", "rp", "øre", "öre", "ore")
_WHOLE_MONEY = (*_SIGNS, "euro", "euros", "dollar", "dollars", "kr")
# The currencies that a sign or a word leaves no doubt about.
_CURRENCY_OF = {
    "€": "EUR",
    "euro": "EUR",
    "euros": "EUR",
    "£": "GBP",
    "p": "GBP",
    "pence": "GBP",
    "rp": "CHF",
}
# Loading pint takes as long as a year's run, so the usual units are known without it.
_WATT = {"kg": 1, "m": 2, "s": -3}
_JOULE = _WATT | {"s": -2}
_VOLT = _WATT | {"A": -1}
_USUAL: dict[str, tuple[float | Fraction, dict[str, int]]] = {
    **{base: (1, {base: 1}) for base in ("kg", "m", "s", "A", "K", "rad")},
    **{name: (seconds, {"s": 1}) for name, seconds in {"min": 60, "h": 3600, "d": 86400}.items()},
    **{f"{prefix}W": (factor, _WATT) for prefix, factor in {"": 1, "k": 1e3, "M": 1e6}.items()},
    **{f"{prefix}Wh": (3600 * factor, _JOULE) for prefix, factor in {"": 1, "k": 1e3, "M": 1e6}.items()},
    "Hz": (1, {"s": -1}),
    "rpm": (math.tau / 60, {"rad": 1, "s": -1}),
    "Pa": (1, _JOULE | {"m": -1}),
    "bar": (10**5, _JOULE | {"m": -1}),
    "F": (1, {"kg": -1, "m": -2, "s": 4, "A": 2}),
    "H": (1, _JOULE | {"A": -2}),
    "g": (Fraction(1, 1000), {"kg": 1}),
    "cm": (Fraction(1, 100), {"m": 1}),
    "L": (Fraction(1, 1000), {"m": 3}),
    "N": (1, {"kg": 1, "m": 1, "s": -2}),
    "J": (1, _JOULE),
    "V": (1, _VOLT),
    "ohm": (1, _VOLT | {"A": -2}),
    "Ah": (3600, {"A": 1, "s": 1}),
    "degC": (1, {"K": 1}),
    "deg": (math.pi / 180, {"rad": 1}),
    "%": (Fraction(1, 100), {}),
}
_PREFIXES = {"k": Fraction(1000), "m": Fraction(1, 1000), "u": Fraction(1, 10**6)}
_USUAL |= {
    name: (_PREFIXES[name[0]] * _USUAL[name[1:]][0], _USUAL[name[1:]][1])
    for name in ("km", "kHz", "kN", "kJ", "kPa", "mm", "ms", "mA", "mV", "mH", "mF", "mohm", "us", "uH", "uF")
}
_TEMPERATURE = tuple(int(base == "K") for base in BASE_UNITS)
_DIFFERENCES = {"delta_degC": 1.0, "delta_degF": 5 / 9}  # of temperatures, each with its size in kelvin
# Any three capitals are a currency in a price. These are one in any case, as they spell no unit.
_MONEY = frozenset(
    re.findall(
        r"\w+",
        """AED ARS AUD BAM BDT BGN BRL CAD CHF CLP CNY CZK DKK EGP EUR GBP GHS HKD HRK HUF IDR ILS INR ISK JOD
        JPY KES KRW KZT LKR MAD MDL MKD MXN MYR NGN NOK NZD PEN PHP PKR PLN QAR RON RSD RUB SAR SEK SGD THB
        TND TRY TWD UAH USD UYU VND ZAR""",
    )
)
_KINDS = {
    "kW": "a power",
    "kWh": "an energy",
    "s": "a time",
    "V": "a voltage",
    "A": "a current",
    "Ah": "a charge",
    "ohm": "a resistance",
    "K": "a temperature",
    "deg": "an angle",
    "m": "a length",
    "m/s": "a speed",
    "Hz": "a rate",
    "W/m2": "an irradiance",
    "1/kWh": "a price",
    "1": "a plain number",
}


class UnitError(ValueError):
    """A unit is unknown, or of the wrong kind."""


@dataclass(frozen=True)
class Unit:
    """A value in this unit is `factor * value + offset` in SI base units."""

    name: str
    exponents: tuple[int, ...] | None  # of BASE_UNITS; None if only the name is known
    factor: float = 1.0
    offset: float = 0.0
    relative: bool = False  # of a difference, to which no offset applies

    @property
    def kind(self) -> str:
        """What the unit measures, in words for a message, such as "a power" or "an energy"."""
        for name, kind in _KINDS.items():
            if self.exponents == parse_unit(name).exponents:
                return kind
        return f"a quantity in {self.name}"


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("watt_peak = watt = Wp")
    return registry


def currency_code(word: str) -> str | None:
    """Returns the word in capitals if it is the code of a currency, and otherwise None."""
    is_code = word.upper() in _MONEY or (re.fullmatch("[A-Z]{3}", word) and word != "KWH")
    return word.upper() if is_code else None


def worth_of(word: str) -> Fraction | None:
    """Returns the share of its currency that a word for money stands for, or None for any other word."""
    if word.lower() in CENTS:
        return Fraction(1, 100)
    return Fraction(1) if word.lower() in _WHOLE_MONEY or currency_code(word) else None


def currency_named(word: str) -> str | None:
    """Returns the code of the currency that a word for money belongs to, if it belongs to only one."""
    if word.lower() in CENTS or word.lower() in _WHOLE_MONEY:
        return _CURRENCY_OF.get(word.lower())
    return currency_code(word)


@cache
def parse_unit(name: str) -> Unit:
    """Reads a unit as people or Modelica tools write it: kW, W/m2, kg.m2, m/s^2, EUR/MWh.

    Raises UnitError if it is unknown.
    """
    if name in _DIFFERENCES:
        return Unit("K" if name == "delta_degC" else name, _TEMPERATURE, _DIFFERENCES[name], relative=True)
    factors = _factors(name)
    exponents, factor, offset = _from_table(factors) or _from_pint(name, factors)
    # Rounding drops the noise that a chain of definitions leaves in the last digit.
    short = float(f"{factor:.12g}")
    return Unit(name, exponents, short if abs(short / factor - 1) < 1e-13 else factor, offset)


def _factors(name: str) -> list[tuple[str, int]]:
    """Returns the simple units in a name, each with its power. Money above a slash counts as a number."""
    plain = re.sub(r"(?<=g) ?CO2(eq?)?", "", name).replace("²", "2").replace("³", "3")
    top, *bottom = plain.replace(" per ", "/").split("/")
    is_price = len(bottom) == 1 and re.fullmatch(r"(?i)[km]?wh?", bottom[0].strip())
    if is_price and worth_of(top.strip()):  # elsewhere, words such as c and ct are other units
        top = "%" if top.strip().lower() in CENTS else "1"
    factors = []
    for sign, part in [(1, top), *((-1, part) for part in bottom)]:
        is_numerator = sign == 1 and bool(bottom)
        for word in re.split(r"[.·\s]|(?<!\*)\*(?!\*)", part.strip().strip("()")):
            if word == "1" or (is_numerator and (word in _SIGNS or currency_code(word))):
                continue
            match = _FACTOR.fullmatch(word)
            if word in _MONEY or not match:
                raise _unknown(name)
            factors.append((in_own_case(match[1], ("kW", "kWh", "Wh")), sign * int(match[2] or 1)))
    return factors


def _unknown(name: str) -> UnitError:
    spelling = {known.lower(): known for known in _KINDS}.get(name.lower())
    advice = f'did you mean "{spelling}"?' if spelling else "write it like kW, kWh, min or W/m2"
    return UnitError(f"{quoted(name)} is not a known unit; {advice}")


def _from_table(factors: list[tuple[str, int]]) -> tuple[tuple[int, ...], float, float] | None:
    """Returns the exponents, factor and offset of a product of usual units, or None if one is not usual."""
    if not all(word in _USUAL for word, _ in factors):
        return None
    exponents = tuple(
        sum(power * _USUAL[word][1].get(base, 0) for word, power in factors) for base in BASE_UNITS
    )
    factor = math.prod(Fraction(_USUAL[word][0]) ** power for word, power in factors)
    return exponents, float(factor), 273.15 if factors == [("degC", 1)] else 0.0


def _from_pint(name: str, factors: list[tuple[str, int]]) -> tuple[tuple[int, ...], float, float]:
    """Returns the exponents, factor and offset of a product of any units that pint knows."""
    registry = _registry()
    unit = registry.dimensionless
    try:
        for word, power in factors:
            unit *= registry.Unit(word) ** power
    except Exception:  # pint raises many unrelated types
        raise _unknown(name) from None
    # Inside a product such as %/degC a temperature is a difference, which pint calls delta_degC.
    unit = registry.parse_units(str(unit))
    zero, one = (registry.Quantity(value, unit).to_base_units() for value in (0.0, 1.0))
    powers = dict(one.unit_items())
    if not powers.keys() <= set(_PINT_NAMES):
        raise UnitError(f"{quoted(name)} cannot be expressed in SI base units")
    exponents = tuple(int(powers.get(base, 0)) for base in _PINT_NAMES)
    return exponents, float(one.magnitude - zero.magnitude), float(zero.magnitude)


def unit_named(name: str) -> Unit:
    """Reads a unit as `parse_unit` does, but an unknown name gives a unit that matches only itself."""
    try:
        bare = name.strip("[]")  # as some tools write them: [m], [-]
        unit = parse_unit("1" if bare == "-" else bare)
        return unit if unit.relative else replace(unit, name=name)
    except UnitError:
        return Unit(name, None)


def conversion(source: Unit, target: Unit) -> tuple[float, float]:
    """Returns the factor and offset that turn a value in `source` into one in `target`. Raises UnitError."""
    if source.name == target.name:
        return 1.0, 0.0
    if source.exponents is None or target.exponents is None:
        raise UnitError(f"there is no known conversion from {source.name} to {target.name}")
    # FMI lets tools leave radians out, but hertz and radians per second differ by 2 pi.
    compared = None if source.name.endswith("Hz") or target.name.endswith("Hz") else -1
    if source.exponents[:compared] != target.exponents[:compared]:
        raise UnitError(f"{source.name} is {source.kind} and {target.name} is {target.kind}")
    offset = 0.0 if source.relative or target.relative else source.offset - target.offset
    return source.factor / target.factor, offset / target.factor


def is_averaged(name: str) -> bool:
    """Returns whether a unit is that of a power, an irradiance, an energy, or a price or the like.

    A file's row in such a unit stands for an interval, and not for an instant.
    """
    words = re.findall(r"[A-Z]+|\W", name.upper())
    if any(word in _MONEY or word in _SIGNS for word in words) or re.search(r"Wh|J\b|(?i:var|VA)h?$", name):
        return True
    exponents = unit_named(name).exponents
    return any(exponents == parse_unit(usual).exponents for usual in ("kW", "W/m2", "1/kWh"))


def is_temperature(unit: Unit | None) -> bool:
    """Returns whether this is the unit of a temperature, or of a difference of temperatures."""
    return unit is not None and unit.exponents == _TEMPERATURE


def difference_of(name: str | None) -> str | None:
    """Returns the unit of a difference of two values in this one, which for a temperature has no offset."""
    if not name:
        return name
    unit = unit_named(name)
    if not is_temperature(unit):
        return name
    return next((own for own, size in _DIFFERENCES.items() if math.isclose(size, unit.factor)), name)


def spelling(unit: Unit | None) -> str | None:
    """Returns a name from which `unit_named` gives this unit again, even if it is that of a difference."""
    if unit is None:
        return None
    return difference_of(unit.name) if unit.relative else unit.name


def split_quantity(text: str) -> tuple[float, str]:
    """Returns the number and the unit's name in text such as "3 kg.m2". Raises UnitError."""
    match = _QUANTITY.fullmatch(_with_sign_last(text)) if len(text) < 200 else None
    if not match or (match[2] and not float(match[2])) or match[3].startswith(","):
        raise UnitError(f'{quoted(text)} is not understood; expected a number, or a quantity such as "1.5 m"')
    return float(match[1]) / float(match[2] or 1), _with_numerator(match[3])


def _with_numerator(unit: str) -> str:
    """Returns "1/s" for the "/s" of a quantity such as "2 /s"."""
    return f"1{unit}" if unit.startswith("/") else unit


def _with_sign_last(text: str) -> str:
    """Returns "0.30 €/kWh" for "€0.30/kWh", and other text as it is."""
    return re.sub(rf"^\s*([-+]?)([{''.join(_SIGNS)}])\s*([-+]?{_NUMBER})", r"\1\3 \2", text)


def _as_price(stated: str, wanted: str) -> str | None:
    """Returns "ct/kWh" for the unit of "30 ct", where a price per kWh is wanted. Otherwise it is None."""
    if wanted in ("1/kWh", "1/kW") and worth_of(stated):
        return stated + wanted.removeprefix("1")
    return None


@lru_cache(maxsize=1024)
def exact_quantity(text: str, unit: str) -> Fraction:
    """Returns a quantity such as "1/60 s", "1 h 15 min" or "50 %" exactly in `unit`. Raises UnitError."""
    target = parse_unit(unit)
    if len(text) < 200 and _DURATION_IN_PARTS.fullmatch(text):
        return sum((exact_quantity(part, unit) for part in re.findall(_TIME_PART, text)), Fraction())
    match = _QUANTITY.fullmatch(_with_sign_last(text)) if len(text) < 200 else None
    if not match or (match[2] and not Fraction(match[2])) or match[3].startswith(","):
        example = "0.5" if unit == "1" else f'"1.5 {unit.replace("1/k", "EUR/k")}"'
        raise UnitError(f"{quoted(text)} is not understood; expected {target.kind} such as {example}")
    number = match[1] + (f"/{match[2]}" if match[2] else "")
    example = number if unit == "1" else f'"{number} {unit.replace("1/k", "EUR/k")}"'
    if not match[3] and unit != "1":
        raise UnitError(f"{quoted(text)} has no unit; expected {target.kind} such as {example}")
    source = parse_unit(_as_price(match[3], unit) or _with_numerator(match[3]) or "1")
    if source.exponents != target.exponents:
        raise UnitError(f"{quoted(text)} is {source.kind}; expected {target.kind} such as {example}")
    value = Fraction(match[1]) / Fraction(match[2] or 1)
    value *= Fraction(repr(source.factor))
    if not (source.relative or target.relative):
        value += Fraction(repr(source.offset)) - Fraction(repr(target.offset))
    value /= Fraction(repr(target.factor))
    if abs(value) > 1e300:
        raise UnitError(f"{quoted(text)} is too large")
    return value


def quantity(value: object, unit: str | None, *, need_unit: bool = False) -> float:
    """A number in `unit`, from a number or from text with its own unit.

    With `need_unit`, a bare number is accepted only where it cannot be misread: zero, a ratio or degrees.
    """
    if isinstance(value, str):
        if not re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?\s*", value[:200]):
            return float(exact_quantity(value, unit or "1"))
        value = float(value)  # a number in quotes
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        example = f'a quantity such as "1.5 {unit}"' if unit not in (None, "1") else "a number"
        raise UnitError(f"{quoted(value)} is not {example}")
    if need_unit and unit and unit not in ("1", "deg") and (value or parse_unit(unit).offset):
        raise UnitError(f'{value} has no unit; expected {parse_unit(unit).kind} such as "{value} {unit}"')
    return float(value)
