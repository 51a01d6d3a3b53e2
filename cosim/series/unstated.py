"""A load or PV whose file states no unit."""

import re
from dataclasses import replace

import numpy as np

from cosim.clock import show_duration
from cosim.series.headings import POWER
from cosim.series.recording import Recording
from cosim.series.registers import HOME_POWER
from fmus.errors import ParameterError


def with_evident_unit(data: Recording) -> Recording:
    """Of an energy, only the prefix is open; and over an hour, a kW is a kWh. Raises ParameterError."""
    known, hours = ~np.isnan(data.values), np.diff(data.edges) / 3600
    if not known.any():
        raise ParameterError("column", f"{data.name} has no numbers")
    size, total = np.abs(data.values[known]), hours[known].sum()
    means = {"Wh": size.sum() / total, "W": size @ hours[known] / total}  # kW, if the unit has a k
    units = {
        ("k" * bool(mean < HOME_POWER[1]) + unit): mean / (1 if mean < HOME_POWER[1] else 1000)
        for unit, mean in means.items()
    }
    energy, power = units
    is_hourly = data.interval == 3600 and energy == "kWh" and data.is_calendar and not data.source.on_change
    if (data.is_energy or is_hourly) and HOME_POWER[0] <= units[energy] < HOME_POWER[1]:
        warning = f"{data.name} states no unit, and is read in {energy} for its size"
        return replace(
            data, unit=energy, warnings=(f"{warning}; confirm that with the key unit", *data.warnings)
        )
    whats = {energy: f"energies, each of {show_duration(data.interval)}", power: "powers"}
    meanings = [
        f'unit = "{unit}" if they are {whats[unit]} ({24 * units[unit]:,.1f} kWh a day)' for unit in units
    ]
    is_power = (
        re.search(POWER, data.heading.replace("_", " ")) or data.source.on_change or not data.is_calendar
    )
    advice = meanings[:1] if data.is_energy else meanings[:: -1 if is_power else 1]
    raise ParameterError("unit", f"{data.name} states no unit for its numbers; add {', or '.join(advice)}")
