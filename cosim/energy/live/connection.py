"""The home as Home Assistant shows it: its entities, reading them, and the sensors that cosim adds."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from cosim.energy.homeassistant.client import CONNECTION_KEYS, Client, Outage
from cosim.energy.homeassistant.entities import Entity, entity, entity_ids, look_up
from cosim.energy.live.actuators import actuators_in
from cosim.energy.live.deciding import LiveHome
from cosim.energy.live.sensors import Sensor, sensors_in
from cosim.errors import InputError
from cosim.scenario.table import Table
from fmus.arithmetic import DAY
from fmus.errors import choose_from

LIVE_KEYS = {
    **CONNECTION_KEYS,
    "read": (
        'the entities for load, pv, soc, and other devices\' states, as { "car.soc" = "sensor.car_level" }'
    ),
    "write": 'the entity that takes each device\'s power, as { battery = "number.battery_setpoint" }',
    "dead_band": "a smaller rise of a set-point is not written; default 50 W",
    "max_writes": "to any one entity in a day; default 300",
    "stale_after": "a power that has not reported for so long is a fault; default 15 min",
    "prefix": "of the sensors that it publishes; default cosim",
}
_MOST_SKEW = 300  # seconds between the two clocks


class Station:
    """Methods raise Outage."""

    def __init__(self, live: Table, home: LiveHome, *, dry_run: bool) -> None:
        self._live, self._home = live.allow(LIVE_KEYS), home
        self.sensors, self.actuators = sensors_in(live), actuators_in(live, home.stores, home.consumers)
        self.dead_band, self.most_writes = (
            live.number("dead_band", "kW", 0.05, lowest=0),
            live.whole("max_writes", 300, 1),
        )
        self.prefix = live.text("prefix", "cosim")
        entity_ids(live.with_entry("prefix", f"sensor.{self.prefix}", live.origin_of("prefix")), "prefix")
        read, written = {s.name for s in self.sensors}, {each.name for each in self.actuators}
        for sensor in (
            s
            for s in self.sensors
            if "." in s.name and s.name.partition(".")[0] not in (*home.stores, *home.consumers)
        ):
            device = sensor.name.partition(".")[0]
            raise InputError(
                sensor.table.origin,
                (
                    f'the home has no device "{device}" with a state; '
                    f"{choose_from(device, [*home.stores, *home.consumers])}"
                ),
            )
        for name in [*(f"{store}.soc" for store in home.stores), *["pv"] * home.has_pv]:
            if name not in read:
                raise live.table("read").error(
                    name.removeprefix("battery."), "this key is required, as the home has that device"
                )
        for name in (name for name in (*home.stores, *home.consumers) if name not in written and not dry_run):
            raise live.table("write").error(
                name, "this key is required: name the entity that takes its power, or use --dry-run"
            )
        self.client = Client(live)

    def check(self) -> None:
        """Raises InputError, and writes nothing."""
        tables = [(s.table, "entity") for s in self.sensors] + [
            (a.table, key) for a in self.actuators for key in a.entities
        ]
        tables += [(table, "entity") for table in self._home.sources() if "action" not in table]
        try:
            found = {
                name: self._existing(table, key, name)
                for table, key in tables
                for name in entity_ids(table, key)
            }
        except Outage as outage:
            raise self._live.error(outage.key or "url", str(outage)) from None
        for sensor in (s for s in self.sensors if found[s.entity].state not in ("unavailable", "unknown")):
            sensor.scaling(found[sensor.entity].unit)
        for actuator in self.actuators:
            actuator.check(found)

    def cautions(self) -> Iterator[str]:
        if self.client.url.startswith("http:") and urlsplit(self.client.url).hostname not in (
            "localhost",
            "127.0.0.1",
            "::1",
        ):
            yield "over http the token crosses the network unencrypted"
        if (steps := DAY // self._home.step) > self.most_writes:
            yield (
                f"a day has {steps} steps, and after max_writes = "
                f"{self.most_writes} it hands back until midnight"
            )
        for each in (
            each for each in self.actuators if each.name in self._home.stores and "mode" not in each.entities
        ):
            yield f'"{each.name}" has no mode to hand back to, so a hand-back only restores its set-point'

    def _existing(self, table: Table, key: str, name: str) -> Entity:
        if found := look_up(self.client, name):
            return found
        states = self.client.request("states")
        if not isinstance(states, list):
            states = [] if self.client.request("") else None
        if states is None:
            raise Outage(f"there is no Home Assistant at {self.client.url}; give its address without a path")
        names = [str(each.get("entity_id")) for each in states if isinstance(each, dict)]
        alike = [each for each in names if each.partition(".")[0] == name.partition(".")[0]]
        raise table.error(
            key, f"Home Assistant has no entity {name}" + f"; {choose_from(name, alike)}" * bool(alike)
        )

    def written_entities(self) -> dict[str, Entity]:
        """The entities that take set-points, as they are now."""
        return {name: entity(self.client, name) for each in self.actuators for name in each.entities.values()}

    def read(self) -> dict[Sensor, float]:
        readings = {}
        for sensor in self.sensors:
            try:
                readings[sensor] = sensor.read(self.client)
            except Outage:
                if not sensor.is_optional:
                    raise
        if abs(skew := time.time() - self.client.now) > _MOST_SKEW:
            raise Outage(
                f"this computer's clock is {abs(skew):.0f} s "
                f"{'ahead of' if skew > 0 else 'behind'} Home Assistant's"
            )
        return readings

    def publish(self, sensors: Iterable[tuple[str, Any, dict[str, Any]]]) -> None:
        """A heartbeat that fails to appear makes Home Assistant take over, so nothing more need be done."""
        with suppress(Outage):
            for name, state, attributes in sensors:
                label = {"friendly_name": f"{self.prefix} {name.replace('_', ' ')}"}
                self.client.request(
                    f"states/sensor.{self.prefix}_{name}", {"state": state, "attributes": label | attributes}
                )
