"""Any battery as a planner sees it: fixed limits and efficiencies, and a loss in the power's square."""

from typing import Any

import casadi as ca
import numpy as np

from fmus.declaration import DataTable, Parameter, State
from fmus.library.battery.pack import Pack


def at_rest(battery: Pack, soc: float) -> Any:
    """A view on which the equations give numbers, with the capacity that is left at the start."""
    fields = [*battery.fields(Parameter), *battery.fields(DataTable)]
    numbers = {field.name: ca.DM(np.asarray(battery._values[field.name])) for field in fields}
    states = {field.name: ca.DM.zeros(field.size_in(battery)) for field in battery.fields(State)}
    view = battery._with(
        numbers | states | {"request": 0, "capacity": battery.capacity * battery.initial_health}
    )
    return view._with(view._at_rest(ca.DM(soc)))


def as_planned(battery: Pack) -> dict[str, float]:
    """From the model's own equations, half full."""
    half = at_rest(battery, 0.5)
    values = {name: getattr(battery, name) for name in ("min_soc", "max_soc", "initial_soc")}
    power = ca.fmin(*half._with({"min_soc": 0, "max_soc": 1})._power_limits())
    values |= {"capacity": half.capacity, "power": power} | half._planned()
    return {name: float(value) for name, value in values.items()}
