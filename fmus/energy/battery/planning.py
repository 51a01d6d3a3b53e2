"""Any battery as a planner sees it: limits and efficiencies, a loss in the power's square, and a taper."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from fmus import symbolic as ca
from fmus.declaration import DataTable, Parameter, State
from fmus.energy.battery.pack import Pack
from fmus.energy.battery.splitting import TaperingPack

P = TypeVar("P", bound=Pack)
_CHARGING, _DISCHARGING = 0, 1  # the places in a pack's `power_limits`
_NEGLIGIBLE = 1 / 60  # h by which a taper delays the end


class _StraightTaper(NamedTuple):
    """A limit on the power that falls in a straight line towards full, or towards empty."""

    hours: float  # its time constant, or 0 if the power does not taper
    last_power: float  # kW


@lru_cache(maxsize=256)
def _matrix_of(numbers: bytes, shape: tuple[int, ...]) -> ca.DM:
    """CasADi takes a millisecond to read a cell's tables, which most batteries share."""
    return ca.DM(np.frombuffer(numbers).reshape(shape))


def at_rest(battery: P, soc: float | ca.MX) -> P:
    """A view of the battery at rest, with the capacity that it starts with.

    Its equations give numbers or, if `soc` is a symbol, functions of that."""
    matrix = ca.MX if isinstance(soc, ca.MX) else ca.DM
    numbers = {}
    for field in (*battery.fields(Parameter), *battery.fields(DataTable)):
        values = np.asarray(battery.field_values[field.name], float)
        numbers[field.name] = matrix(_matrix_of(values.tobytes(), values.shape))
    states = {field.name: ca.DM.zeros(field.size_in(battery)) for field in battery.fields(State)}
    capacity = battery.capacity * battery.initial_health
    view = battery.with_values(numbers | states | {"request": 0, "outage": 0, "capacity": capacity})
    return view.with_values(view.states_at_rest(matrix(soc)))


def as_planned(battery: Pack) -> dict[str, float]:
    """The parameters of a `DispatchProblem` that stand for this battery, from its own equations half full."""
    half_full = at_rest(battery, 0.5)
    power = ca.fmin(*half_full.with_values({"min_soc": 0, "max_soc": 1}).power_limits())
    values = {
        "min_soc": battery.min_soc,
        "max_soc": battery.max_soc,
        "initial_soc": battery.initial_soc,
        "capacity": half_full.capacity,
        "power": power,
        "charge_power": battery.charge_power,
        "discharge_power": battery.discharge_power,
        **half_full.planning_values(),
    }
    for name in ("charge_efficiency", "discharge_efficiency"):
        values[name] = values.get(name, 1) * battery.converter_efficiency
    values["charge_taper"], values["full_power"] = _taper(
        battery, _CHARGING, min(float(power), battery.charge_power)
    )
    values["discharge_taper"], values["empty_power"] = _taper(
        battery, _DISCHARGING, min(float(power), battery.discharge_power)
    )
    return {name: float(value) for name, value in values.items()}


def _taper(battery: Pack, side: int, power: float) -> _StraightTaper:
    """The straight taper that takes as long as the battery's own, from a half-full battery at this power."""
    none = _StraightTaper(0, power)
    if not isinstance(battery, TaperingPack) or not power:
        return none
    end = max(battery.max_soc, 0.5) if side == _CHARGING else min(max(battery.min_soc, battery.reserve), 0.5)
    if float(at_rest(battery, end).power_limits()[side]) >= 0.9 * power:
        return none

    soc = ca.MX.sym("soc")
    view = at_rest(battery, soc)
    limit_at = ca.Function("limit", [soc], [view.power_limits()[side]])
    socs = np.linspace(0.5, end, 101)
    limits = np.clip(limit_at(socs[None, :]).full().ravel(), 0.02 * power, power)

    hours = float(view.capacity) * abs(socs[1] - socs[0]) / ((limits[1:] + limits[:-1]) / 2)
    tapering_hours = hours[np.argmax(limits[1:] < 0.999 * power) :]
    delay = tapering_hours.sum() - len(tapering_hours) * tapering_hours.min()
    if delay < _NEGLIGIBLE:
        return none
    return _StraightTaper(tapering_hours.sum() / np.log(power / limits[-1]), limits[-1])
