"""A load or PV whose file states no unit."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim.clock import show_duration
from cosim.series.headings import POWER
from cosim.series.recording import Recording
from cosim.series.registers import HOME_POWER
from fmus.errors import ParameterError


class _Guess(NamedTuple):
    """A unit that the numbers may be in."""

    unit: str
    mean_power: float  # in kW, that they would then stand for

    def advice(self, meaning: str) -> str:
        return f'unit = "{self.unit}" if they are {meaning} ({24 * self.mean_power:,.1f} kWh a day)'


def _guess(unit: str, mean_power: float) -> _Guess:
    """Returns `unit` with the prefix k, unless the `mean_power` in kW that this gives is beyond a home."""
    if mean_power < HOME_POWER[1]:
        return _Guess(f"k{unit}", mean_power)
    return _Guess(unit, mean_power / 1000)


def with_evident_unit(data: Recording) -> Recording:
    """Returns a recording with the unit that its size shows, or raises ParameterError with the choices.

    The size shows it for energies, where only the prefix is open, and for hours, where a kW is a kWh.
    """
    known = ~np.isnan(data.values)
    if not known.any():
        raise ParameterError("column", f"{data.name} has no numbers")
    sizes = np.abs(data.values[known])
    hours = np.diff(data.edges)[known] / 3600
    energy = _guess("Wh", sizes.sum() / hours.sum())
    power = _guess("W", sizes @ hours / hours.sum())
    is_metered = data.is_calendar and not data.source.on_change
    is_hourly = is_metered and data.interval == 3600 and energy.unit == "kWh"
    if (data.is_energy or is_hourly) and HOME_POWER[0] <= energy.mean_power < HOME_POWER[1]:
        warning = f"{data.name} states no unit, and is read in {energy.unit} for its size"
        warnings = (f"{warning}; confirm that with the key unit", *data.warnings)
        return replace(data, unit=energy.unit, warnings=warnings)

    as_energies = energy.advice(f"energies, each of {show_duration(data.interval)}")
    as_powers = power.advice("powers")
    if data.is_energy:
        advice = as_energies
    elif re.search(POWER, data.heading.replace("_", " ")) or not is_metered:
        advice = f"{as_powers}, or {as_energies}"
    else:
        advice = f"{as_energies}, or {as_powers}"
    raise ParameterError("unit", f"{data.name} states no unit for its numbers; add {advice}")
