"""What is read from the home at each step."""

import math
from dataclasses import dataclass
from datetime import datetime

from cosim.clock import show_duration
from cosim.energy.homeassistant.client import Client, Outage
from cosim.energy.homeassistant.entities import MISSING_STATES, Entity, entity, is_stale, look_up
from cosim.energy.homeassistant.keys import as_table
from cosim.energy.live.keys import LiveKeys, SensorKeys
from fmus.units import UnitError, conversion, parse_unit

BATTERY = "battery"  # the name of the reading of its power
_POWERS = ("load", "pv")
_DARK = 0.05  # kW of PV, below which an inverter may stop reporting
_LOW_SUN = 5  # degrees above the horizon, below which an inverter may be asleep
_DAY_HOURS = range(9, 16)  # of local time, in which it is taken to be light if the sun's place is not known
_UNITS = {"load": "kW", "pv": "kW", BATTERY: "kW", "soc": "1", "temperature": "degC"}
_PLAUSIBLE = {"load": (-0.5, 1000), "pv": (-0.5, 1000), "soc": (0, 1), "temperature": (-60, 150)}


@dataclass(frozen=True)
class Sensor:
    """The entity that gives one reading, whose `name` is load, pv, battery, or DEVICE.PORT."""

    name: str
    keys: SensorKeys
    entity: str
    stale_after: float | None  # seconds

    @property
    def is_state(self) -> bool:
        """Whether it reads a device's state, and not a power."""
        return "." in self.name

    @property
    def device(self) -> str:
        """The name of the device that it measures."""
        return self.name.partition(".")[0]

    @property
    def quantity(self) -> str:
        """What it measures: load, pv, battery, or the name of a state such as soc."""
        return self.name.rpartition(".")[2]

    def scaling(self, stated: str | None) -> tuple[float, float]:
        """The factor and offset from the unit that Home Assistant states to cosim's. Raises InputError.

        A quantity whose unit cosim does not know stays in its entity's own."""
        sign = -1 if self.keys.reverse else 1
        if "unit" in self.keys:
            stated = self.keys.unit
        wanted = _UNITS.get(self.quantity)
        if wanted is None:
            return sign, 0
        if stated is None:
            example = "%" if wanted == "1" else wanted
            advice = f'write {{ entity = "{self.entity}", unit = "{example}" }}'
            raise self.keys.error("unit", f"{self.entity} states no unit; {advice}")
        try:
            factor, offset = conversion(parse_unit(stated), parse_unit(wanted))
        except UnitError as error:
            problem = f"{self.entity} cannot be the {self.name}: {error}"
            raise self.keys.error("entity", f"{problem}; choose another") from None
        return sign * factor, offset

    def read(self, client: Client, now: datetime) -> float:
        """The reading in cosim's unit. Raises Outage if it is missing, implausible or stale.

        `now` is the local time."""
        found = entity(client, self.entity)
        if self.name == "pv" and found.state in MISSING_STATES and _is_dark(client, now):
            return 0.0
        number = found.number()
        factor, offset = self.scaling(found.unit)
        value = number * factor + offset
        self._require_plausible(value, found)
        may_rest = self.quantity == "pv" and value < _DARK
        if self.stale_after and not may_rest and is_stale(client, found, self.stale_after):
            raise Outage(
                f"{self.entity} is stale: it has not reported for over {show_duration(self.stale_after)}"
            )
        return max(value, 0) if self.quantity in _POWERS else value

    def _require_plausible(self, value: float, found: Entity) -> None:
        lowest, highest = _PLAUSIBLE.get(self.quantity, (-math.inf, math.inf))
        if lowest <= value <= highest:
            return
        shown = f"{found.state} {found.unit or ''}".rstrip()
        problem = f"{self.entity} is {shown}, which cannot be a {self.quantity}"
        if self.quantity in _POWERS and value < 0:
            problem += "; if its sign is the other way, add reverse = true"
        raise Outage(problem)


def _is_dark(client: Client, now: datetime) -> bool:
    """Whether the sun is too low for PV, by Home Assistant's sun.sun or else by the local time."""
    sun = look_up(client, "sun.sun")
    if sun is None or sun.state in MISSING_STATES:
        return now.hour not in _DAY_HOURS
    elevation = sun.attributes.get("elevation")
    return sun.state == "below_horizon" or (isinstance(elevation, int | float) and elevation < _LOW_SUN)


def sensors_in(live: LiveKeys) -> list[Sensor]:
    """A sensor for each entry of [live.read]. By default only powers go stale, as they never rest."""
    table = live.read.flattened("entity")
    usual_limit = live.stale_after
    table.get("load")  # which is required
    sensors = []
    for key in table:
        keys = SensorKeys.checked(as_table(table, key))
        name = "battery.soc" if key == "soc" else key
        if name not in (*_POWERS, BATTERY) and "." not in name:
            raise table.error(
                key, 'unknown key; use load, pv, soc, battery, or a device\'s state as "car.soc"'
            )
        if "optional" in keys and key in (*_POWERS, "soc"):
            raise keys.error("optional", "only the reading of another device can be done without")
        limit = keys.stale_after
        if "stale_after" not in keys and name in _POWERS:
            limit = usual_limit
        sensors.append(Sensor(name, keys, keys.entity, limit))
    return sensors
