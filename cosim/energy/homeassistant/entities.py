"""An entity's state, which is text and may be missing, as a number with a unit."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from cosim.energy.homeassistant.client import Client, Outage
from cosim.series.headings import tidy_unit
from fmus.errors import quoted

MISSING_STATES = ("unavailable", "unknown")


def domain_of(name: str) -> str:
    """The kind of entity that an ID names, such as "sensor" or "number"."""
    return name.partition(".")[0]


def unit_of(stated: object) -> str | None:
    """A unit as Home Assistant states it, in cosim's spelling, or None if it states none."""
    if not isinstance(stated, str) or not stated.strip():
        return None
    return tidy_unit(re.sub(r"(?i)^(øre|öre|c|p)/", "ct/", stated))


def timestamp(text: object) -> float:
    """The POSIX time of an ISO 8601 text. Raises ValueError, also if it has no UTC offset."""
    moment = datetime.fromisoformat(str(text))
    if moment.tzinfo is None:
        raise ValueError(f"{text} has no UTC offset")
    return moment.timestamp()


@dataclass(frozen=True)
class Entity:
    """An entity as Home Assistant showed it at one moment. Its `name` is its ID."""

    name: str
    state: str
    attributes: Mapping[str, Any]
    age: float  # seconds since it last reported, as far as its state shows

    @property
    def unit(self) -> str | None:
        """The unit of its state, if it states one."""
        return unit_of(self.attributes.get("unit_of_measurement"))

    def require_available(self) -> None:
        """Raises Outage if Home Assistant cannot reach its device."""
        if self.state == "unavailable":
            raise Outage(f"{self.name} is unavailable")

    def number(self) -> float:
        """Its state as a finite number in its own unit. Raises Outage if it is none."""
        with suppress(ValueError):
            value = float(self.state)
            if math.isfinite(value):
                return value
        if self.state in MISSING_STATES:
            raise Outage(f"{self.name} is {self.state}")
        raise Outage(f"{self.name} is {quoted(self.state[:40])}, which is no number")


def look_up(client: Client, name: str) -> Entity | None:
    """The entity with this ID as it is now, or None if there is none."""
    found = client.request(f"states/{name}")
    if found is None:
        return None
    if (
        not isinstance(found, dict)
        or "state" not in found
        or not isinstance(found.get("attributes", {}), dict)
    ):
        raise Outage(f"{client.url} does not answer as Home Assistant does", "url")
    times = []
    for key in ("last_reported", "last_updated", "last_changed"):
        with suppress(ValueError):
            times.append(timestamp(found.get(key)))
    age = client.now - max(times, default=client.now)
    return Entity(name, str(found["state"]), found.get("attributes", {}), age)


def entity(client: Client, name: str) -> Entity:
    """The entity with this ID as it is now. Raises Outage if it has gone."""
    found = look_up(client, name)
    if found is None:
        raise Outage(f"{name} is no longer in Home Assistant")
    return found


def is_stale(client: Client, found: Entity, limit: float) -> bool:
    """Whether an entity has not reported for `limit` seconds.

    A report that repeats the last value does not show in the state, but a template sees it."""
    if found.age <= limit:
        return False
    template = f"{{{{ (now() - states['{found.name}'].last_reported).total_seconds() }}}}"
    try:
        age = client.request("template", {"template": template})
    except Outage:
        return True
    return not isinstance(age, int | float) or age > limit
