"""What a home tells its controller and forecast about itself while they are made."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cosim.home.battery import make_battery
from cosim.home.inverter import DISPATCH
from cosim.home.rehearsal import Rehearsal, Stage
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.library.battery.planning import as_planned
from fmus.library.forecast.base import UNITS
from fmus.library.inverter.stages import HybridDispatch

KEY = "_home"  # under which a block's table carries this
CHARGES = {
    "threshold": "kW",
    "threshold_price": "1/kWh",
    "demand_charge": "1/kW",
    "fixed": "1/h",
    "month_end": "s",
}


@dataclass
class Surroundings:
    ports: Mapping[str, str]  # of load, pv, and the tariff's outputs, as far as they exist
    horizon: Table
    battery: Table | None  # unless it is the user's own
    dispatch: Table
    stage: Callable[[], Stage]
    facts: dict[str, Any] = field(default_factory=dict)  # for the summary

    def rehearse(self, names: tuple[str, ...], context: Context, **span: Any) -> Rehearsal:
        ports = {name: (self.ports[name], (UNITS | CHARGES)[name]) for name in names if name in self.ports}
        key = (id(self), names, context.clock, context.step, *span.items())
        if key not in context.made:
            context.made[key] = self.stage().rehearse(ports, context, **span)
        return context.made[key]

    def plant(self, context: Context) -> dict[str, Any]:
        """The parameters of an MPC's model, from the plant's own blocks."""
        dispatch: Any = DISPATCH.make(self.dispatch, context)
        curve = map(float, dispatch._with({"voltage": 0})._coefficients())
        values = dict(zip(("curve_constant", "curve_linear", "curve_square"), curve, strict=True))
        values |= {
            name: getattr(dispatch, name)
            for name in ("rating", "import_limit", "export_limit", "battery_export")
        }
        values["shared"] = isinstance(dispatch, HybridDispatch)
        if self.battery is None:
            return values
        return values | as_planned(make_battery(self.battery, context))
