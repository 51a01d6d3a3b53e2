"""A recording as arrays and plain data, for the cache."""

from dataclasses import fields
from datetime import timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from cosim.series.labels import Label
from cosim.series.recording import Recording
from cosim.series.sheet import Places
from cosim.series.timestamps import Times
from cosim.series.values import Readings
from fmus.packaging.cache import Entry


def _zone_name(zone: tzinfo | None) -> str | float | None:
    """Returns a zone's key or, if it is a fixed offset, that in seconds."""
    if zone is None:
        return None
    if isinstance(zone, ZoneInfo):
        return zone.key
    return (zone.utcoffset(None) or timedelta()).total_seconds()


def _zone(name: str | float | None) -> tzinfo | None:
    if name is None:
        return None
    return ZoneInfo(name) if isinstance(name, str) else timezone(timedelta(seconds=name))


def as_entry(data: Recording) -> Entry:
    """Returns the fields of a recording and of the objects in it, under names such as "times.zone"."""
    source, times = data.source, data.source.times
    parts: dict[str, Any] = {"data": data, "source": source, "times": times, "place": source.place}
    entry = {f"{at}.{f.name}": getattr(part, f.name) for at, part in parts.items() for f in fields(part)}
    for inner in ("data.source", "source.times", "source.place", "source.path", "place.path"):
        del entry[inner]
    entry |= {"times.zone": _zone_name(times.zone), "source.unreadable": [*source.unreadable.items()]}
    return entry


def from_entry(entry: Entry, path: Path) -> Recording:
    """Returns the recording that `as_entry` stored. `path` is that of the file which it was read from."""

    def of(part: str, **others: Any) -> dict[str, Any]:
        """Returns the stored fields of one object, with `others` in place of those that need converting."""
        own = {name.partition(".")[2]: value for name, value in entry.items() if name.startswith(f"{part}.")}
        return {name: tuple(v) if isinstance(v, list) else v for name, v in own.items()} | others

    times = Times(**of("times", label=Label(*entry["times.label"]), zone=_zone(entry["times.zone"])))
    place = Places(**of("place", path=path))
    unreadable = dict(entry["source.unreadable"])
    source = Readings(**of("source", path=path, times=times, place=place, unreadable=unreadable))
    return Recording(**of("data", source=source))
