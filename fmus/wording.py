"""How numbers are written for people, in messages, tables and pages. Files for programs keep every digit."""

import math
from typing import SupportsFloat

_SMALLEST_PLAIN, _LARGEST_PLAIN = -4, 11  # the powers of ten between which a number needs no exponent


def show_number(value: SupportsFloat, digits: int = 6, *, grouped: bool = True) -> str:
    """Returns a number with at most so many significant digits, as "0.25", "1,702" or "3.6e-15".

    Digits before the point are never rounded away. A number that the reader may type into a scenario is
    not `grouped` in thousands."""
    number = float(value)
    if math.isnan(number):
        return "not a number"
    if math.isinf(number):
        return "infinity" if number > 0 else "-infinity"
    mantissa, _, exponent = f"{number:.{digits - 1}e}".partition("e")
    power = int(exponent)
    if not _SMALLEST_PLAIN <= power <= _LARGEST_PLAIN:
        return f"{_without_last_zeros(mantissa)}e{power}"
    decimals = max(digits - 1 - power, 0)
    return _without_last_zeros(f"{number:z{',' if grouped else ''}.{decimals}f}")


def show_share(share: SupportsFloat, digits: int = 6) -> str:
    """Returns a share of 1 in per cent, as "12.5 %"."""
    return f"{show_number(100 * float(share), digits)} %"


def _without_last_zeros(text: str) -> str:
    return text.rstrip("0").removesuffix(".") if "." in text else text
