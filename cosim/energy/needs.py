"""The figures which say that a site's needs were not met, and how they are put into words."""

from collections.abc import Mapping
from typing import Any

from fmus.wording import show_number

LEAST_SHORTFALL = 1e-3  # in the figure's own unit; anything less is a rounding error
_IN_WORDS = {
    "unserved_kwh": "{} kWh unserved",
    "shortfall_kwh": "{} kWh short",
    "shortfall_kelvin_hours": "{} K h too cold",
    "shortfall": "short by {}",
}


def is_shortfall(column: str) -> bool:
    """Whether a figure, whose name may start with those of its site and device, measures an unmet need."""
    return column.rpartition(".")[2] in _IN_WORDS


def shortfall_in_words(column: str, value: float) -> str:
    """Words such a figure, as "3.2 kWh short", or as "car 3.2 kWh short" for devices.car.shortfall_kwh."""
    *path, key = column.split(".")
    names = "/".join(path[1::2])  # which alternate with "sites" and "devices"
    return f"{names} {_IN_WORDS[key].format(show_number(value, 3))}".strip()


def shortfalls(figures: Mapping[str, Any]) -> list[str]:
    """Words each of these figures that shows an unmet need."""
    return [
        shortfall_in_words(column, value)
        for column, value in figures.items()
        if is_shortfall(column) and value > LEAST_SHORTFALL
    ]
