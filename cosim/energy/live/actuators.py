"""From the power that a device is to have, to the values of its entities."""

import math
from collections.abc import Mapping

from cosim.energy.homeassistant.entities import Entity, domain_of
from cosim.energy.homeassistant.keys import as_table
from cosim.energy.live.commands import NUMBERS, SELECTS, SWITCHES, Command, EntityState, limits_of
from cosim.energy.live.keys import ActuatorKeys, LiveKeys, ModeKeys
from fmus.errors import choose_from
from fmus.units import UnitError, conversion, parse_unit

PV_LIMIT = "pv_limit"
# The kinds of entity that each key may name.
_DOMAINS = {"entity": NUMBERS + SWITCHES, "charge": NUMBERS, "discharge": NUMBERS, "mode": SELECTS}


class Actuator:
    """The entities through which one device is set. An entity that cannot serve raises InputError.

    `entities` has their IDs by their keys. Methods take `found`, the entities as they are now by their IDs,
    and powers in kW."""

    def __init__(self, name: str, keys: ActuatorKeys, is_store: bool) -> None:
        self.name = name
        self.keys = keys
        self._is_store = is_store
        self.entities: dict[str, str] = {key: getattr(keys, key) for key in _DOMAINS if key in keys}
        self._check_kinds()
        self._is_switch = domain_of(self.entities.get("entity", "")) in SWITCHES
        self._options: dict[str, str] = {}  # of its select, by mode
        if "mode" in keys:
            self._options = {mode: getattr(keys.modes, mode) for mode in ModeKeys.declared}
        elif "modes" in keys:
            raise keys.error("mode", "this key is required with modes: the entity that selects them")

    def _check_kinds(self) -> None:
        needs_number = self._is_store or self.name == PV_LIMIT
        for key, entity in self.entities.items():
            domains = NUMBERS if key == "entity" and needs_number else _DOMAINS[key]
            if domain_of(entity) not in domains:
                advice = f"name an entity of the kind {' or '.join(domains)}"
                raise self.keys.error(key, f"{entity} cannot be set to this; {advice}")
        if self.entities.keys() - {"mode"} not in ({"entity"}, {"charge", "discharge"}):
            raise self.keys.error("entity", "give either this key, or both charge and discharge")

    def check(self, found: Mapping[str, Entity]) -> None:
        """Raises InputError if an option, a unit or the safe value does not suit the entities."""
        if self._options:
            self._check_options(found[self.entities["mode"]])
        for name in self.entities.values():
            if domain_of(name) in NUMBERS and found[name].state != "unavailable":
                self._per_kw(found[name])
        if self._is_switch:
            self._safe_position("on")
        else:
            self._safe_power(0.0)

    def _check_options(self, select: Entity) -> None:
        offered = select.attributes.get("options")
        if not isinstance(offered, list):
            return
        for mode, option in self._options.items():
            if option not in offered:
                advice = choose_from(option, map(str, offered))
                raise self.keys.modes.error(mode, f'{select.name} has no option "{option}"; {advice}')

    def _safe_position(self, default: str) -> str:
        return self.keys.table.choice("safe", ("on", "off"), default)

    def _safe_power(self, default: float) -> float:
        return self.keys.table.number("safe", "kW", default)

    def _per_kw(self, number: Entity) -> float:
        """The value of a number that stands for 1 kW."""
        keys = self.keys
        unit = keys.unit if "unit" in keys else number.unit
        if unit is None:
            advice = f'write {{ entity = "{number.name}", unit = "W" }}'
            raise keys.error("unit", f"{number.name} states no unit; {advice}")
        if unit == "A":
            if "voltage" not in keys:
                advice = 'add voltage = "230 V", or "690 V" for three phases'
                raise keys.error("voltage", f"{number.name} is a current; {advice}")
            return 1000 / keys.voltage
        try:
            return conversion(parse_unit("kW"), parse_unit(unit))[0]
        except UnitError:
            advice = "if its 100 % is a power, set it through a template number in W"
            raise keys.error("unit", f"{number.name} is in {unit}; {advice}") from None

    def _set_number(self, number: Entity, power: float, dead_band: float) -> Command:
        """The command for a power, within the number's own limits and rounded towards zero to its step."""
        limits = limits_of(number)
        factor = self._per_kw(number)
        value = limits.clip(power * factor)
        if not math.isfinite(value):
            raise self.keys.error("safe", f"{number.name} has no maximum; give the power to leave it at")
        if limits.step > 0:
            steps = math.trunc(value / limits.step * (1 + 1e-9))
            value = limits.clip(round(steps * limits.step, 9))
        exceeds = value != 0 and (value * power <= 0 or abs(value) > abs(power * factor) * (1 + 1e-6))
        if exceeds and self._is_store and not self._options:
            advice = "add a mode that makes the battery idle"
            raise self.keys.error("entity", f"{number.name} cannot be set as low as {power:.3g} kW; {advice}")
        # The dead band only lets a weaker set-point stand, as a stronger one might break a limit.
        is_weaker = Command(number.name, value / 2, abs(value) / 2).is_met(number)
        near = dead_band * factor if is_weaker else 0.0
        return Command(number.name, value + 0.0, near)  # the sum turns -0.0 into 0.0

    def _set_numbers(self, found: Mapping[str, Entity], power: float, dead_band: float) -> list[Command]:
        """The commands for its one or two numbers. One that falls to zero comes first."""
        if "entity" not in self.entities:
            parts = [(max(power, 0), self.entities["charge"]), (max(-power, 0), self.entities["discharge"])]
            return [self._set_number(found[name], part, dead_band) for part, name in sorted(parts)]
        number = found[self.entities["entity"]]
        if self.keys.reverse:
            power = -power
        if self._options and number.attributes.get("min", -1) >= 0:  # the mode gives the direction
            power = abs(power)
        return [self._set_number(number, power, dead_band)]

    def commands(self, found: Mapping[str, Entity], power: float, dead_band: float) -> list[Command]:
        """The commands that give the device a power, in the order in which to write them."""
        if self._is_switch:
            return [Command(self.entities["entity"], "on" if power > dead_band else "off")]
        commands = self._set_numbers(found, power, dead_band)
        if self._options:
            commands.append(Command(self.entities["mode"], self._options[_mode_for(power)]))
        return commands

    def hand_back_state(self, found: Entity, key: str, before: EntityState | None) -> EntityState:
        """The state for a hand-back to give the entity under `key`, which was `before` until cosim took it.

        That is `before`, unless the scenario says otherwise. If it is None, as it is not known, a battery is
        left to itself and anything else free to draw."""
        if key == "mode":
            is_forced = before in [self._options[mode] for mode in ("charge", "discharge", "idle")]
            return self._options["own"] if before is None or is_forced else before
        if self._is_switch:
            return self._safe_position(str(before or "on"))
        limits = limits_of(found)
        if before is not None and "safe" not in self.keys:
            return limits.clip(float(before))
        if self._options and limits.lowest >= 0:  # it may be a limit, which holds in the battery's own mode
            power = self._safe_power(math.inf)
        elif self._is_store or key == "discharge":
            power = self._safe_power(0.0)
        else:
            power = self._safe_power(math.inf)
        if self.keys.reverse and key == "entity":
            power = -power
        return self._set_number(found, power, 0).state

    def hand_back_after(self, key: str, state: EntityState) -> str:
        """The entity to hand back before the one under `key` gets `state`, or "" if there is none.

        While a battery is still in a forced mode, restoring a limit would force it to that power."""
        if key == "mode" or state == 0 or "safe" in self.keys:
            return ""
        return self.entities.get("mode", "")


def _mode_for(power: float) -> str:
    if power > 0:
        return "charge"
    return "discharge" if power < 0 else "idle"


def actuators_in(live: LiveKeys, stores: list[str], consumers: list[str]) -> list[Actuator]:
    """An actuator for each entry of [live.write], given the names of the home's devices."""
    table = live.write.allow([*stores, *consumers, PV_LIMIT])
    actuators = [
        Actuator(name, ActuatorKeys.checked(as_table(table, name)), name in stores) for name in table
    ]
    names = [name for actuator in actuators for name in actuator.entities.values()]
    for name in names:
        if names.count(name) > 1:
            raise live.error("write", f"{name} is named twice; each entity takes one value")
    return actuators
