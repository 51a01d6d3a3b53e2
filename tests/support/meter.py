"""A synthetic meter file, whose days are known without reading it."""

from datetime import datetime, timedelta
from pathlib import Path

IMPORT, EXPORT = "Consumption (kWh)", "Export (kWh)"


def half_hour(day, slot):
    """The kWh that are consumed: a base that grows with the day of the week, a morning and an evening."""
    return 0.1 + 0.01 * (day % 7) + 0.3 * (14 <= slot < 16) + 0.6 * (34 <= slot < 42)


def write_meter(path, days, first=datetime(2024, 6, 3)):
    """Writes half-hourly local times from a Monday on, with an empty column of exports first."""
    lines = [f"Start,{EXPORT},{IMPORT}"]
    for day in range(days):
        for slot in range(48):
            start = first + timedelta(days=day, minutes=30 * slot)
            lines.append(f"{start:%Y-%m-%d %H:%M},{0.02 * (22 <= slot < 28):.2f},{half_hour(day, slot):.2f}")
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text("\n".join(lines) + "\n")
    return Path(path)
