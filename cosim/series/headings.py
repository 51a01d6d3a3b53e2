"""Units stated in column headings."""

import re

# After an underscore only these count as units: load_a is not a load in years.
_SUFFIXES = "W kW MW Wh kWh MWh V mV A mA Ah s ms min h K degC Hz N Nm m rad rpm Pa bar"
_BY_LOWER_CASE = {unit.lower(): unit for unit in ("W", "kW", "Wh", "kWh", "degC")}


def split_heading(heading: str) -> tuple[str, str | None]:
    """The name and unit in headings such as load_kW, price_EUR_per_MWh, "Load [kW]" or "Load (W)"."""
    if match := re.fullmatch(r"(.*?)\s*[\[(]([^][()]+)[\])]", heading):
        unit = match[2].strip()
        return match[1], _BY_LOWER_CASE.get(unit.lower(), unit)
    if match := re.fullmatch(r"(.*)_([^\W_]+)_per_([^\W_]+)", heading, re.IGNORECASE):
        return match[1], "/".join(_BY_LOWER_CASE.get(part.lower(), part) for part in match.groups()[1:])
    name, _, suffix = heading.replace(" ", "_").rpartition("_")
    unit = _BY_LOWER_CASE.get(suffix.lower(), suffix)
    return (heading[: len(name)], unit) if name and unit in _SUFFIXES.split() else (heading, None)
