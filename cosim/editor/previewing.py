"""The process that reads a file of data for the page, with the reader that runs use."""

import json
import tomllib
from typing import Any

from cosim.api.describing import inspect
from cosim.editor.declared import FILE
from cosim.errors import InputError
from cosim.processes.serving import Report


def _suggestion(scenario: dict[str, Any]) -> list[str]:
    """Returns the key of the one series in these tables."""
    name, value = next(each for each in scenario.items() if each[0] != "simulation")
    is_series = not isinstance(value, dict) or FILE in value
    return [name] if is_series else [name, *_suggestion(value)]


class Previewer:
    """What the editor calls in that process."""

    def __init__(self, report: Report) -> None:
        """It has no progress to report."""

    def preview(self, file: str, columns: list[str], zone: str, reading: dict[str, Any]) -> dict[str, Any]:
        """Returns the file's series, and the days of the chosen one. Raises InputError.

        If only that one cannot be read, the reason comes with the others, of which one can be chosen."""
        try:
            return _preview(file, columns, zone, reading)
        except InputError as error:
            if not columns:
                raise
            return _preview(file, [], zone, reading) | {"problem": str(error)}


def _preview(file: str, columns: list[str], zone: str, reading: dict[str, Any]) -> dict[str, Any]:
    series = inspect(file, column=columns, timezone=zone or None, set=reading)
    found = series.attrs
    return {
        "series": json.loads(series.reset_index().to_json(orient="records")),
        "days": [*found["days"].items()],
        "profile": [*found["profile"].items()],
        "suggestion": _suggestion(tomllib.loads(found["scenario"])),
        **{name: found[name] for name in ("columns", "daily", "unit", "notes", "warnings")},
    }
