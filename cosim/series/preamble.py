"""What the lines above a table say of it."""

import re
from datetime import timedelta, timezone, tzinfo
from itertools import pairwise

from cosim.series.headings import is_electric, split_heading
from cosim.series.outline import Row, is_number
from cosim.series.zones import zone_in

# The names under which files give a UTC offset, each with its unit in seconds.
_OFFSETS = {"utc offset seconds": 1, "time zone": 3600, "timezone": 3600, "tz": 3600}


def facts_in(preamble: list[Row]) -> dict[str, str]:
    """Returns what the lines state, by names in lower case.

    A line may have a name and a value, or a row of names may stand above a row of values.
    """
    pairs = list(filter(None, map(_pair, preamble)))
    for names, values in pairwise(preamble):
        if sum(map(bool, names)) > 2 and not any(map(is_number, names)):
            pairs += zip(names, values, strict=False)
    return {_plain(name): value for name, value in reversed(pairs)}  # so that the first of a name counts


def _plain(name: str) -> str:
    return re.sub(r"\s*\(.*|[:\s]+$", "", name).lower().replace("_", " ")


def _pair(row: Row) -> tuple[str, str] | None:
    """Returns the name and the value in a line of two cells, or of one with a colon, and otherwise None."""
    cells = [cell for cell in row if cell]
    parts = cells[0].split(":", 1) if len(cells) == 1 else cells
    return (parts[0], parts[1].strip()) if len(parts) == 2 else None


def number_in(fact: str) -> float | None:
    """Returns the number with which a text begins, or None."""
    found = re.match(r"[-+]?\d{1,9}([.,]\d+)?", fact)
    return float(found[0].replace(",", ".")) if found else None


def stated_zone(preamble: list[Row]) -> tzinfo | None:
    """Returns the time zone that the lines state, or None.

    A fixed offset comes before a zone's name, as those who give both keep to it all year.
    """
    facts = facts_in(preamble)
    for name, unit in _OFFSETS.items():
        if is_number(facts.get(name, "")):
            seconds = unit * (number_in(facts[name]) or 0)
            if abs(seconds) <= 14 * 3600:
                return timezone(timedelta(seconds=seconds))
    texts = [value for name, value in facts.items() if re.search("zone|^tz$", name)]
    # A date with a zone says only when the file was made.
    lines = (" ".join(row) for row in preamble)
    texts += [
        line
        for line in lines
        if re.search(r"(?i)time|zeit", line) and not re.search(r"\d:\d\d\b(?<![-+]\d\d:\d\d)", line)
    ]
    return next(filter(None, map(zone_in, texts)), None)


def stated_unit(preamble: list[Row]) -> str | None:
    """Returns the unit of power, energy or price on which the lines agree, or None.

    A line with a number is about something else, such as a system's size.
    """
    cells = [cell for row in preamble if not any(map(is_number, row)) for cell in row]
    units = {split_heading(cell)[1] for cell in cells if not re.search(r"(?i)\d ?[km]?w", cell)}
    found = [unit for unit in units if unit and is_electric(unit)]
    return found[0] if len(found) == 1 else None
