"""The `battery` block type."""

from cosim.home.cells import read_cell
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.library.battery.cell import BUILT_IN
from fmus.library.battery.linear import LinearBattery
from fmus.library.battery.pack import Pack
from fmus.library.battery.pi import PIBattery, cell_values

_KEYS = {
    "model": '"pi" (default) or "linear"',
    "capacity": "energy content when full",
    "power": "most power at the terminals; by default half the capacity per hour",
    "initial_energy": "instead of initial_soc",
}
_CELL_KEYS = {
    "cell": f"one of {', '.join(BUILT_IN)} (default lfp), or a table of curves to calibrate from",
    "cells": "number of cells, instead of capacity; the power is then by default what the cells allow",
}
_FROM_CELL = ("cell_energy", "cell_resistance", "cell_charge_current", "cell_discharge_current")
_RECIPES = {
    "pi": Recipe(PIBattery, _KEYS | _CELL_KEYS, ("rating", *_FROM_CELL)),
    "linear": Recipe(LinearBattery, _KEYS, ("rating",)),
}


def make_battery(table: Table, context: Context) -> Pack:
    model = table.choice("model", _RECIPES, "pi")
    recipe = _RECIPES[model]
    table = recipe.check(table, context)
    derived = cell_values(read_cell(table, context)) if model == "pi" else {}
    top_rate = max(derived[side].max() for side in ("charge_rates", "discharge_rates")) if derived else 0
    for one, other in (("cells", "capacity"), ("initial_energy", "initial_soc")):
        if one in table and other in table:
            raise table.error(one, f"give either {one} or {other}, not both")
    if "cells" in table:
        capacity = table.whole("cells", minimum=1) * derived["cell_energy"] / 1000
        most = capacity * top_rate
    else:
        capacity, most = table.positive("capacity", "kWh"), None
    power = table.number("power", "kW", most or capacity / 2, lowest=0)
    if model == "pi" and power > 1.001 * (limit := capacity * top_rate):
        context.warnings.append(f"{table.place('power')}: the cells of this pack give at most {limit:.3g} kW")
    if "initial_energy" in table:
        derived["initial_soc"] = table.number("initial_energy", "kWh", lowest=0, highest=capacity) / capacity
    return recipe.make(table, capacity=capacity, rating=power, **derived)


BATTERY = BlockType(
    "A battery with its management system: the PI model or a linear one.", make_battery, _RECIPES
)
