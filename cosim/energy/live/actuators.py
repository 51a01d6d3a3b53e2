"""From the power that a device is to have, to the values of its entities."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from cosim.energy.homeassistant.client import Outage
from cosim.energy.homeassistant.entities import Entity, entity_id
from cosim.energy.homeassistant.sources import as_table
from cosim.scenario.table import Table
from fmus.errors import choose_from
from fmus.units import UnitError, conversion, parse_unit

NUMBERS, SELECTS, SWITCHES = (
    ("number", "input_number"),
    ("select", "input_select"),
    ("switch", "input_boolean"),
)
PV_LIMIT = "pv_limit"
_KEYS = ("entity", "charge", "discharge", "mode", "modes", "reverse", "unit", "voltage", "safe")
_MODES = ("charge", "discharge", "idle", "own")
_DOMAINS = {"entity": NUMBERS + SWITCHES, "charge": NUMBERS, "discharge": NUMBERS, "mode": SELECTS}


@dataclass(frozen=True)
class Command:
    """The state that an entity is to have. One that is `near` enough needs no write."""

    entity: str
    state: float | str
    near: float = 0.0

    def is_met(self, found: Entity) -> bool:
        if isinstance(self.state, str):
            return found.state == self.state
        try:
            return abs(found.number() - self.state) <= self.near + 1e-9 * abs(self.state)
        except Outage:
            return False

    def action(self) -> tuple[str, dict[str, float | str]]:
        domain = self.entity.partition(".")[0]
        if domain in SWITCHES:
            return f"{domain}.turn_{self.state}", {"entity_id": self.entity}
        name, key = ("select_option", "option") if domain in SELECTS else ("set_value", "value")
        return f"{domain}.{name}", {"entity_id": self.entity, key: self.state}


def state_of(found: Entity) -> float | str | None:
    """The state that a command would have to give for the entity to be as it is, or None if it has none."""
    if found.state in ("unavailable", "unknown"):
        return None
    return found.number() if found.name.partition(".")[0] in NUMBERS else found.state


def limits_of(found: Entity) -> tuple[float, float, float]:
    """The lowest and the highest value of a number, and its step, which is 0 if it states none."""

    def stated(key: str, default: float) -> float:
        value = found.attributes.get(key)
        return value if isinstance(value, int | float) else default

    return stated("min", -math.inf), stated("max", math.inf), stated("step", 0)


class Actuator:
    """Of one device. `entities` has the IDs by their keys. An entity that cannot serve raises InputError."""

    def __init__(self, name: str, table: Table, is_store: bool) -> None:
        self.name, self.table, self._is_store = name, table.allow(_KEYS), is_store
        self.entities = {key: entity_id(table, key) for key in _DOMAINS if key in table}
        for key, entity in self.entities.items():
            domains = NUMBERS if key == "entity" and (is_store or name == PV_LIMIT) else _DOMAINS[key]
            if entity.partition(".")[0] not in domains:
                raise table.error(
                    key, f"{entity} cannot be set to this; name an entity of the kind {' or '.join(domains)}"
                )
        if self.entities.keys() - {"mode"} not in ({"entity"}, {"charge", "discharge"}):
            raise table.error("entity", "give either this key, or both charge and discharge")
        self._modes = {key: table.table("modes").allow(_MODES).text(key) for key in _MODES if "mode" in table}
        if "modes" in table and not self._modes:
            raise table.error("mode", "this key is required with modes: the entity that selects them")

    def check(self, found: Mapping[str, Entity]) -> None:
        options = found[self.entities["mode"]].attributes.get("options") if self._modes else None
        for key, option in self._modes.items():
            if isinstance(options, list) and option not in options:
                raise self.table.table("modes").error(
                    key,
                    (
                        f'{self.entities["mode"]} has no option "{option}"; '
                        f"{choose_from(option, map(str, options))}"
                    ),
                )
        for key, name in self.entities.items():
            if key != "mode" and name.partition(".")[0] in NUMBERS and found[name].state != "unavailable":
                self._per_kw(found[name])
        if self.entities.get("entity", "").partition(".")[0] in SWITCHES:
            self.table.choice("safe", ("on", "off"), "on")
        else:
            self.table.number("safe", "kW", 0.0)

    def _per_kw(self, found: Entity) -> float:
        if (unit := self.table.text("unit", found.unit)) is None:
            raise self.table.error(
                "unit", f'{found.name} states no unit; write {{ entity = "{found.name}", unit = "W" }}'
            )
        if unit == "A":
            if "voltage" not in self.table:
                raise self.table.error(
                    "voltage",
                    f'{found.name} is a current; add voltage = "230 V", or "690 V" for three phases',
                )
            return 1000 / self.table.positive("voltage", "V")
        try:
            return conversion(parse_unit("kW"), parse_unit(unit))[0]
        except UnitError:
            raise self.table.error(
                "unit",
                f"{found.name} is in {unit}; if its 100 % is a power, set it through a template number in W",
            ) from None

    def _number(self, found: Entity, power: float, dead_band: float) -> Command:
        """Within the entity's own limits, and rounded towards zero to its step."""
        lowest, highest, step = limits_of(found)
        factor = self._per_kw(found)
        value = min(max(power * factor, lowest), highest)
        if step > 0 and math.isfinite(value):
            value = min(max(round(math.trunc(value / step * (1 + 1e-9)) * step, 9), lowest), highest)
        if not math.isfinite(value):
            raise self.table.error("safe", f"{found.name} has no maximum; give the power to leave it at")
        if (
            self._is_store
            and value
            and (value * power <= 0 or abs(value) > abs(power * factor) * (1 + 1e-6))
            and not self._modes
        ):
            raise self.table.error(
                "entity",
                (
                    f"{found.name} cannot be set as low as {power:.3g} kW; "
                    "add a mode that makes the battery idle"
                ),
            )
        # The dead band only lets a weaker set-point stand, as a stronger one might break a limit.
        is_weaker = Command(found.name, value / 2, abs(value) / 2).is_met(found)
        return Command(found.name, value + 0.0, dead_band * factor * is_weaker)

    def _numbers(self, found: Mapping[str, Entity], power: float, dead_band: float) -> list[Command]:
        """One that falls to zero comes first."""
        if name := self.entities.get("entity"):
            is_unsigned = bool(self._modes) and found[name].attributes.get("min", -1) >= 0
            sign = -1 if self.table.flag("reverse", False) else 1
            return [self._number(found[name], abs(power) if is_unsigned else sign * power, dead_band)]
        parts = sorted(
            [(max(power, 0), self.entities["charge"]), (max(-power, 0), self.entities["discharge"])]
        )
        return [self._number(found[name], part, dead_band) for part, name in parts]

    def _is_switch(self) -> bool:
        return self.entities.get("entity", "").partition(".")[0] in SWITCHES

    def commands(self, found: Mapping[str, Entity], power: float, dead_band: float) -> list[Command]:
        """In the order in which to write them."""
        if self._is_switch():
            return [Command(self.entities["entity"], "on" if power > dead_band else "off")]
        mode = "charge" if power > 0 else "discharge" if power < 0 else "idle"
        modes = [Command(self.entities["mode"], self._modes[mode])] if self._modes else []
        return self._numbers(found, power, dead_band) + modes

    def hand_back_state(self, found: Entity, key: str, before: float | str | None) -> float | str:
        """The state for a hand-back to give the entity under `key`, which was `before` until cosim took it.

        That is `before`, unless the scenario says otherwise. If it is None, as it is not known, a battery is
        left to itself and anything else free to draw."""
        if key == "mode":
            is_forced = before in [self._modes[mode] for mode in ("charge", "discharge", "idle")]
            return self._modes["own"] if before is None or is_forced else before
        if self._is_switch():
            return self.table.choice("safe", ("on", "off"), str(before or "on"))
        lowest, highest, _ = limits_of(found)
        if before is not None and "safe" not in self.table:
            return min(max(float(before), lowest), highest)
        if self._modes and lowest >= 0:  # it may be a limit, which holds in the battery's own mode too
            default = math.inf
        else:
            default = 0.0 if self._is_store or key == "discharge" else math.inf
        sign = -1 if self.table.flag("reverse", False) and key == "entity" else 1
        return self._number(found, sign * self.table.number("safe", "kW", default), 0).state

    def hand_back_after(self, key: str, state: float | str) -> str:
        """The entity to hand back before the one under `key` gets `state`, or "" if there is none.

        While a battery is still in a forced mode, restoring a limit would force it to that power."""
        if key == "mode" or state == 0 or "safe" in self.table:
            return ""
        return self.entities.get("mode", "")


def actuators_in(live: Table, stores: list[str], others: list[str]) -> list[Actuator]:
    table = live.table("write").allow([*stores, *others, PV_LIMIT])
    found = [Actuator(name, as_table(table, name), name in stores) for name in table]
    names = [name for each in found for name in each.entities.values()]
    for name in (name for name in names if names.count(name) > 1):
        raise live.error("write", f"{name} is named twice; each entity takes one value")
    return found
