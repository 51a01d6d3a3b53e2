"""Any battery as a planner sees it: limits and efficiencies, a loss in the power's square, and a taper."""

from __future__ import annotations

from typing import Any

import numpy as np

from fmus import symbolic as ca
from fmus.declaration import DataTable, Parameter, State
from fmus.energy.battery.pack import Pack
from fmus.energy.battery.splitting import TaperingPack

_NEGLIGIBLE = 1 / 60  # h by which a taper delays the end


def at_rest(battery: Pack, soc: float | ca.MX) -> Any:
    """A view on which the equations give numbers or functions of `soc`, with the starting capacity."""
    fields = [*battery.fields(Parameter), *battery.fields(DataTable)]
    matrix = ca.MX if isinstance(soc, ca.MX) else ca.DM
    numbers = {field.name: matrix(ca.DM(np.asarray(battery.field_values[field.name]))) for field in fields}
    states = {field.name: ca.DM.zeros(field.size_in(battery)) for field in battery.fields(State)}
    view = battery.with_values(
        numbers | states | {"request": 0, "capacity": battery.capacity * battery.initial_health}
    )
    return view.with_values(view._at_rest(matrix(soc)))


def as_planned(battery: Pack) -> dict[str, float]:
    """From the model's own equations, half full."""
    half = at_rest(battery, 0.5)
    values = {name: getattr(battery, name) for name in ("min_soc", "max_soc", "initial_soc")}
    power = ca.fmin(*half.with_values({"min_soc": 0, "max_soc": 1})._power_limits())
    values |= {"capacity": half.capacity, "power": power} | half._planned()
    for name in ("charge_efficiency", "discharge_efficiency"):
        values[name] = values.get(name, 1) * battery.converter_efficiency
    for side, names in enumerate((("charge_taper", "full_power"), ("discharge_taper", "empty_power"))):
        taper = _taper(battery, side, float(power)) if isinstance(battery, TaperingPack) else (0, power)
        values |= dict(zip(names, taper, strict=True))
    return {name: float(value) for name, value in values.items()}


def _taper(battery: Pack, side: int, power: float) -> tuple[float, float]:
    """The time constant of a straight taper that takes as long as the battery's own, and its last power."""
    end = max(battery.max_soc, 0.5) if side == 0 else min(battery.min_soc, 0.5)
    if float(at_rest(battery, end)._power_limits()[side]) >= 0.9 * power:
        return 0, power
    edges, soc = np.linspace(0.5, end, 101), ca.MX.sym("soc")
    view = at_rest(battery, soc)
    limit = ca.Function("limit", [soc], [view._power_limits()[side]])
    limits = np.clip(limit(edges[None, :]).full().ravel(), 0.02 * power, power)
    hours = float(view.capacity) * abs(edges[1] - edges[0]) / ((limits[1:] + limits[:-1]) / 2)
    hours = hours[np.argmax(limits[1:] < 0.999 * power) :]
    if hours.sum() - len(hours) * hours.min() < _NEGLIGIBLE:
        return 0, power
    return hours.sum() / np.log(power / limits[-1]), limits[-1]
