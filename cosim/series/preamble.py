"""What the lines above a table say of it."""

import re
from datetime import timedelta, timezone, tzinfo
from itertools import pairwise

from cosim.series.headings import is_electric, split_heading
from cosim.series.outline import Row, is_number
from cosim.series.zones import zone_in


def facts_in(preamble: list[Row]) -> dict[str, str]:
    """By lower-case names: from lines of a name and a value, or from a row of names above one of values."""
    pairs = [pair for row in preamble if (pair := _pair([cell for cell in row if cell]))]
    for names, values in pairwise(preamble):
        if sum(map(bool, names)) > 2 and not any(map(is_number, names)):
            pairs += zip(names, values, strict=False)
    tidy = ((re.sub(r"\s*\(.*|[:\s]+$", "", name).lower().replace("_", " "), value) for name, value in pairs)
    return dict(reversed(list(tidy)))


def _pair(cells: Row) -> tuple[str, str] | None:
    parts = cells[0].split(":", 1) if len(cells) == 1 else cells
    return (parts[0], parts[1].strip()) if len(parts) == 2 else None


def number_in(fact: str) -> float | None:
    found = re.match(r"[-+]?\d{1,9}([.,]\d+)?", fact)
    return float(found[0].replace(",", ".")) if found else None


def stated_zone(preamble: list[Row]) -> tzinfo | None:
    """A fixed offset comes before a zone's name, as those who give both keep to it all year."""
    facts = facts_in(preamble)
    for name, unit in {"utc offset seconds": 1, "time zone": 3600, "timezone": 3600, "tz": 3600}.items():
        if is_number(facts.get(name, "")) and abs(seconds := unit * (number_in(facts[name]) or 0)) <= 50_400:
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
    """If its lines agree on one. A line with a number is about something else, such as a system's size."""
    cells = [cell for row in preamble if not any(map(is_number, row)) for cell in row]
    units = {split_heading(cell)[1] for cell in cells if not re.search(r"(?i)\d ?[km]?w", cell)}
    found = [unit for unit in units if unit and is_electric(unit)]
    return found[0] if len(found) == 1 else None
