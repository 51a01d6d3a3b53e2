"""An entity's state, which is text and may be missing, as a number with a unit."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from cosim.energy.homeassistant.client import Client, Outage
from cosim.scenario.table import Table
from cosim.series.headings import tidy_unit
from fmus.errors import quoted


def entity_ids(table: Table, key: str) -> list[str]:
    table.get(key)
    names = table.items(key, str, "an entity's ID")
    for name in names or [""]:
        if not re.fullmatch(r"[a-z0-9_]+[.:][a-z0-9_]+", name):
            raise table.error(key, f'{quoted(name)} is not the ID of an entity, such as "sensor.house_power"')
    return names


def entity_id(table: Table, key: str) -> str:
    table.text(key)
    return entity_ids(table, key)[0]


def unit_of(stated: object) -> str | None:
    if not isinstance(stated, str) or not stated.strip():
        return None
    return tidy_unit(re.sub(r"(?i)^(øre|öre|c|p)/", "ct/", stated))


def timestamp(text: object) -> float:
    """Raises ValueError."""
    if (moment := datetime.fromisoformat(str(text))).tzinfo is None:
        raise ValueError(f"{text} has no UTC offset")
    return moment.timestamp()


@dataclass(frozen=True)
class Entity:
    name: str
    state: str
    attributes: Mapping[str, Any]
    age: float  # seconds since it last reported, as far as its state shows

    @property
    def unit(self) -> str | None:
        return unit_of(self.attributes.get("unit_of_measurement"))

    def require_available(self) -> None:
        if self.state == "unavailable":
            raise Outage(f"{self.name} is unavailable")

    def number(self) -> float:
        with suppress(ValueError):
            if math.isfinite(value := float(self.state)):
                return value
        if self.state in ("unavailable", "unknown"):
            raise Outage(f"{self.name} is {self.state}")
        raise Outage(f"{self.name} is {quoted(self.state[:40])}, which is no number")


def look_up(client: Client, name: str) -> Entity | None:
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
    return Entity(
        name, str(found["state"]), found.get("attributes", {}), client.now - max(times, default=client.now)
    )


def entity(client: Client, name: str) -> Entity:
    if (found := look_up(client, name)) is None:
        raise Outage(f"{name} is no longer in Home Assistant")
    return found


def is_stale(client: Client, found: Entity, limit: float) -> bool:
    """A report that repeats the last value does not show in the state, but a template sees it."""
    if found.age <= limit:
        return False
    with suppress(Outage):
        age = client.request(
            "template",
            {"template": f"{{{{ (now() - states['{found.name}'].last_reported).total_seconds() }}}}"},
        )
        return not isinstance(age, int | float) or age > limit
    return True
