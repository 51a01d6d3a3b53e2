"""A device that takes its power through numbers or a switch, and perhaps a selector, as lists of actions."""

import math
from collections.abc import Mapping

from cosim.energy.homeassistant.entities import Entity, domain_of
from cosim.energy.live.actions import Action, SetState
from cosim.energy.live.actuators import Actuator
from cosim.energy.live.commands import NUMBERS, SELECTS, SWITCHES, Command, EntityState, limits_of
from cosim.energy.live.keys import ActuatorKeys
from cosim.energy.live.orders import CHARGE, DISCHARGE, IDLE, OWN, Order
from fmus.wording import show_number

PV_LIMIT = "pv_limit"
# The kinds of entity that each key may name.
_DOMAINS = {"entity": NUMBERS + SWITCHES, "charge": NUMBERS, "discharge": NUMBERS, "mode": SELECTS}
SET_POINT_KEYS = (*_DOMAINS, "modes", "reverse", "safe")


class SetPoints(Actuator):
    """The actuator of the keys entity, charge, discharge and mode. It can give any fixed power."""

    takes_all = True

    def __init__(self, name: str, keys: ActuatorKeys, is_store: bool) -> None:
        self._is_store = is_store
        self._ids: dict[str, str] = {key: getattr(keys, key) for key in _DOMAINS if key in keys}
        _check_kinds(keys, self._ids, needs_number=is_store or name == PV_LIMIT)
        self._is_switch = domain_of(self._ids.get("entity", "")) in SWITCHES
        self._has_selector = "mode" in keys
        super().__init__(name, keys, _modes_of(keys, self._ids))

    def check(self, found: Mapping[str, Entity]) -> None:
        """Raises InputError if an option, a unit or the safe value does not suit the entities."""
        super().check(found)
        if self._is_switch:
            self._safe_position("on")
        else:
            self._safe_power(0.0)

    def mode_for(self, order: Order, dead_band: float) -> str:
        """The mode for an order. A switch is on while its device should draw more than the dead band."""
        if self._is_switch:
            return CHARGE if order.power > dead_band else IDLE
        return OWN if order.mode == OWN and self._has_selector else order.direction

    def _safe_position(self, default: str) -> str:
        return self.keys.table.choice("safe", ("on", "off"), default)

    def _safe_power(self, default: float) -> float:
        return self.keys.table.number("safe", "kW", default)

    def _whole(self, steps: float) -> int:
        """It rounds towards zero, as a step may be as large as a charger's ampere."""
        return math.trunc(steps * (1 + 1e-9))

    def _factor(self, number: Entity, unit: str) -> float:
        if number.unit is None and "unit" not in self.keys:
            advice = f'write {{ entity = "{number.name}", unit = "W" }}'
            raise self.keys.error("unit", f"{number.name} states no unit; {advice}")
        return super()._factor(number, unit)

    def _set_number(self, number: Entity, setting: SetState, order: Order, dead_band: float) -> Command:
        if setting.placeholder is None:
            return self._set_power(number, 0.0, 0.0)
        return super()._set_number(number, setting, order, dead_band)

    def _set_power(self, number: Entity, wanted: float, dead_band: float) -> Command:
        if self._has_selector and limits_of(number).lowest >= 0:  # the selector gives the direction
            wanted = abs(wanted)
        command = super()._set_power(number, wanted, dead_band)
        value = float(command.state)
        if not math.isfinite(value):
            raise self.keys.error("safe", f"{number.name} has no maximum; give the power to leave it at")
        exceeds = value != 0 and (value * wanted <= 0 or abs(value) > abs(wanted) * (1 + 1e-6))
        if exceeds and self._is_store and not self._has_selector:
            power = wanted / self._factor(number, "kW")
            problem = f"{number.name} cannot be set as low as {show_number(power, 3)} kW"
            raise self.keys.error("entity", f"{problem}; add a mode that makes the battery idle")
        return command

    def hand_back_state(self, found: Entity, before: EntityState | None) -> EntityState:
        """The state for a hand-back to give an entity, which was `before` until cosim took it.

        That is `before`, unless the scenario says otherwise. If it is None, as it is not known, a battery is
        left to itself and anything else free to draw."""
        if found.name == self._ids.get("mode"):
            options = self.keys.modes
            is_forced = before in (options.charge, options.discharge, options.idle)
            return options.own if before is None or is_forced else before
        if self._is_switch:
            return self._safe_position(str(before or "on"))
        limits = limits_of(found)
        if before is not None and "safe" not in self.keys:
            return limits.clip(float(before))
        may_be_a_limit = self._has_selector and limits.lowest >= 0  # which holds in the battery's own mode
        rests_at_zero = self._is_store or found.name == self._ids.get("discharge")
        power = self._safe_power(0.0 if rests_at_zero and not may_be_a_limit else math.inf)
        if self.keys.reverse and found.name == self._ids.get("entity"):
            power = -power
        return self._set_power(found, power * self._factor(found, "kW"), 0).state


def _check_kinds(keys: ActuatorKeys, ids: Mapping[str, str], *, needs_number: bool) -> None:
    for key, entity in ids.items():
        domains = NUMBERS if key == "entity" and needs_number else _DOMAINS[key]
        if domain_of(entity) not in domains:
            advice = f"name an entity of the kind {' or '.join(domains)}"
            raise keys.error(key, f"{entity} cannot be set to this; {advice}")
        if list(ids.values()).count(entity) > 1:
            raise keys.error(key, f"{entity} is named twice; each entity takes one value")
    if ids.keys() - {"mode"} not in ({"entity"}, {"charge", "discharge"}):
        raise keys.error("entity", "give this key, or both charge and discharge, or a profile, or actions")
    if "modes" in keys and "mode" not in keys:
        raise keys.error("mode", "this key is required with modes: the entity that selects them")


def _modes_of(keys: ActuatorKeys, ids: Mapping[str, str]) -> dict[str, list[Action]]:
    """The actions that the keys stand for. A number that falls to zero comes first, and a selector last."""

    def setting(key: str, state: EntityState) -> Action:
        return SetState(ids[key], state, keys.table.place(key))

    if "entity" not in ids:
        modes = {
            CHARGE: [setting("discharge", 0), setting("charge", "{watts}")],
            DISCHARGE: [setting("charge", 0), setting("discharge", "{watts}")],
            IDLE: [setting("charge", 0), setting("discharge", 0)],
        }
    elif domain_of(ids["entity"]) in SWITCHES:
        modes = {CHARGE: [setting("entity", "on")], IDLE: [setting("entity", "off")]}
    else:
        drawn, given = ("-{watts}", "{watts}") if keys.reverse else ("{watts}", "-{watts}")
        states: dict[str, EntityState] = {CHARGE: drawn, DISCHARGE: given, IDLE: 0}
        modes = {mode: [setting("entity", state)] for mode, state in states.items()}
    if "mode" in ids:
        modes[OWN] = []
        for mode, actions in modes.items():
            actions.append(SetState(ids["mode"], getattr(keys.modes, mode), keys.modes.table.place(mode)))
    return modes
