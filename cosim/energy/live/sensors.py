"""What is read from the home at each step."""

from dataclasses import dataclass

from cosim.energy.homeassistant.client import Client, Outage
from cosim.energy.homeassistant.entities import entity, entity_id, is_stale
from cosim.energy.homeassistant.sources import as_table
from cosim.scenario.table import Table
from fmus.units import UnitError, conversion, parse_unit

_KEYS = ("entity", "unit", "reverse", "stale_after", "optional")
_MOST_POWER, _DARK = 1000.0, 0.05  # kW
_USUAL = {"load": "kW", "pv": "kW", "soc": "1", "temperature": "degC"}


@dataclass(frozen=True)
class Sensor:
    """`name` is load, pv, or DEVICE.PORT. Without a `unit` to give, it gives its entity's own."""

    name: str
    table: Table
    entity: str
    unit: str | None
    stale_after: float | None

    @property
    def is_optional(self) -> bool:
        return self.table.flag("optional", False)

    def scaling(self, stated: str | None) -> tuple[float, float]:
        """From a unit that Home Assistant states. Raises InputError."""
        sign, stated = -1 if self.table.flag("reverse", False) else 1, self.table.text("unit", stated)
        if self.unit is None:
            return sign, 0
        if stated is None:
            example = "%" if self.unit == "1" else self.unit
            raise self.table.error(
                "unit",
                f'{self.entity} states no unit; write {{ entity = "{self.entity}", unit = "{example}" }}',
            )
        try:
            factor, offset = conversion(parse_unit(stated), parse_unit(self.unit))
        except UnitError as error:
            raise self.table.error(
                "entity", f"{self.entity} cannot be the {self.name}: {error}; choose another"
            ) from None
        return sign * factor, offset

    def read(self, client: Client) -> float:
        found = entity(client, self.entity)
        number, (factor, offset) = found.number(), self.scaling(found.unit)
        value, port = number * factor + offset, self.name.rpartition(".")[2]
        lowest, highest = {
            "soc": (0, 1),
            "load": (-10 * _DARK, _MOST_POWER),
            "pv": (-10 * _DARK, _MOST_POWER),
            "temperature": (-60, 150),
        }.get(port, (value, value))
        if not lowest <= value <= highest:
            advice = "; if its sign is the other way, add reverse = true" * (
                port in ("load", "pv") and value < 0
            )
            raise Outage(
                f"{self.entity} is {found.state} {found.unit or ''}".strip()
                + f", which cannot be a {port}{advice}"
            )
        may_rest = port == "pv" and value < _DARK
        if self.stale_after and not may_rest and is_stale(client, found, self.stale_after):
            raise Outage(f"{self.entity} is stale: it has not reported for over {self.stale_after:g} s")
        return max(value, 0) if port in ("load", "pv") else value


def sensors_in(live: Table) -> list[Sensor]:
    """Powers change all the time, so by default only they can be stale."""
    table, usual = live.table("read").flattened("entity"), live.positive("stale_after", "s", 900.0)
    table.get("load")
    found = []
    for key in table:
        own, name = as_table(table, key).allow(_KEYS), "battery.soc" if key == "soc" else key
        if name not in ("load", "pv") and "." not in name:
            raise table.error(key, 'unknown key; use load, pv, soc, or a device\'s state as "car.soc"')
        if "optional" in own and key in ("load", "pv", "soc"):
            raise own.error("optional", "only the reading of another device can be done without")
        limit = own.positive("stale_after", "s", None if "." in name else usual)
        found.append(Sensor(name, own, entity_id(own, "entity"), _USUAL.get(name.rpartition(".")[2]), limit))
    return found
