"""Notices a battery that does not do as it is told."""

from typing import Any, NamedTuple

from cosim.clock import show_duration
from cosim.energy.homeassistant.client import Outage
from cosim.energy.live.logbook import Logbook
from cosim.energy.live.orders import CHARGE, DISCHARGE, HOLD, IDLE, NO_CHARGE, OWN, Order
from fmus.arithmetic import HOUR

_MOST_MISSES = 2  # steps, without one between them in which it followed
_REST = 2 * HOUR  # for which a battery that did not follow is left to itself
_NOISE = 0.15  # kW, that a battery may take or give for its own upkeep, or a sensor may be off by
_LEAST_SHARE = 1 / 3  # of what an order asks for, as a battery that is cold or derated gives less
_END = 0.1  # of the state of charge: so near a limit, the battery's own protection may hold it back
_OWN_RESERVE = 0.3  # of the state of charge, which an inverter's own mode may keep beyond the scenario's
_TICK = 0.004  # of the state of charge: the least change of a reading that counts


class Conduct(NamedTuple):
    """What a battery did in a step. Powers are means in kW, and `power` is None if it is not read."""

    power: float | None
    surplus: float  # of PV over the load
    soc: float  # at the end of the step


def follows(mode: str, order: Order, conduct: Conduct) -> bool | None:
    """Whether a battery did as it was told in a mode, or None if the step does not show."""
    if conduct.power is None:
        return _moves_the_right_way(mode, conduct.soc - order.soc)
    if mode in (CHARGE, DISCHARGE):
        return _reaches(order, order.power, conduct.power, conduct, _END)
    if mode == OWN:
        return _follows_the_meter(order, conduct.power, conduct)
    barred = {HOLD: (-1,), NO_CHARGE: (1,), IDLE: (-1, 1)}[mode]
    if any(sign * conduct.power > _NOISE for sign in barred):
        return False
    was_tempted = any(
        sign * conduct.surplus > _NOISE and _has_room(order, conduct, sign, 0) for sign in barred
    )
    return True if was_tempted else None


def _moves_the_right_way(mode: str, change: float) -> bool | None:
    sign = {CHARGE: 1, HOLD: 1, DISCHARGE: -1, NO_CHARGE: -1}.get(mode)
    if sign is None or abs(change) < _TICK:
        return None
    return sign * change > 0


def _has_room(order: Order, conduct: Conduct, sign: float, margin: float) -> bool:
    """Whether the battery ended the step further than `margin` from its limit in a direction."""
    if sign > 0:
        return conduct.soc < order.max_soc - margin
    return conduct.soc > order.min_soc + margin


def _reaches(order: Order, wanted: float, power: float, conduct: Conduct, margin: float) -> bool | None:
    """Whether the power went a fair way to the wanted one, from what the battery would do by itself."""
    sign = 1 if wanted > 0 else -1
    if sign * power < -_NOISE:
        return False
    by_itself = max(sign * conduct.surplus, 0)
    asked = sign * wanted - by_itself
    if asked < _NOISE:
        return None
    if sign * power - by_itself >= _LEAST_SHARE * asked:
        return True
    return False if _has_room(order, conduct, sign, margin) else None


def _follows_the_meter(order: Order, power: float, conduct: Conduct) -> bool | None:
    """Only a gross miss counts, as the sensors of load and battery need not agree."""
    surplus = conduct.surplus
    leeway = 2 * _NOISE + abs(surplus) / 2
    if not min(surplus, 0) - leeway < power < max(surplus, 0) + leeway:
        return False
    if abs(power) > _NOISE:
        return True
    should_move = abs(surplus) > 2 * _NOISE and _has_room(order, conduct, surplus, _OWN_RESERVE)
    return False if should_move else None


class Supervisor:
    """Counts the steps in which each battery did not follow, and keeps the count in the logbook."""

    def __init__(self, logbook: Logbook) -> None:
        self._logbook = logbook
        self._state: dict[str, Any] = logbook.get("following") or {
            "misses": {},
            "judged": None,
            "fault": None,
        }

    def judge(self, start: int, now: float, steps: dict[str, tuple[str, Order, Conduct]]) -> None:
        """Takes each battery's mode, order and conduct in the step from `start`. Times are POSIX times."""
        state = self._state
        if state["judged"] == start:
            return
        state["judged"] = start
        for name, (mode, order, conduct) in steps.items():
            # A battery that ignores every order still follows in its own mode, so the two are counted apart.
            key = f"{name} {mode == OWN}"
            verdict = follows(mode, order, conduct)
            if verdict is not None:
                state["misses"][key] = 0 if verdict else state["misses"].get(key, 0) + 1
            if state["misses"].get(key, 0) >= _MOST_MISSES:
                state["misses"][key] = 0
                state["fault"] = [now, _complaint(name, mode, order, conduct)]
        self._logbook.put("following", state)

    def require_trust(self, now: float) -> None:
        """Raises Outage for some time after a battery did not follow."""
        since, problem = self._state["fault"] or (now + 1, "")
        if 0 <= now - since < _REST:
            raise Outage(problem)


def _complaint(name: str, mode: str, order: Order, conduct: Conduct) -> str:
    told = f"in the mode {mode}"
    if mode in (CHARGE, DISCHARGE):
        told = f"told to {mode} with {abs(order.power):.2f} kW"
    if conduct.power is None:
        did = f"its state of charge went from {order.soc:.0%} to {conduct.soc:.0%}"
    else:
        did = f"its power was {conduct.power:+.2f} kW (if the sign is wrong, change reverse in read.battery)"
    return f'"{name}" does not follow: {told}, {did}; cosim tries again in {show_duration(_REST)}'
