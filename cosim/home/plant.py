"""The plant's values, as each kind of controller takes them."""

from typing import Any

from cosim.home.surroundings import Surroundings
from cosim.scenario.catalog import Recipe
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.declaration import Parameter, Setting
from fmus.library.mpc.problem import DispatchProblem

PLANT_ONLY = (
    "slots",
    "shared",
    "ages",
    "demand",
    "standby",
    "curve_constant",
    "curve_linear",
    "curve_square",
    "rating",
    "import_limit",
    "export_limit",
    "battery_export",
)
_OBJECTIVE = ("squared", "bill_weight", "carbon_price", "ageing_price", "stored_value", "reserve")
OPTIMUM = Recipe(DispatchProblem, {}, (*PLANT_ONLY, *_OBJECTIVE))


def from_plant(recipe: Recipe, table: Table, plant: dict[str, Any]) -> dict[str, Any]:
    """Those of the plant's values that the controller has a use for."""
    assert recipe.kind is not None
    for key in ("capacity", "power"):
        if key not in plant and key not in table:
            raise table.error(key, "this key is required, as the battery is not a built-in one")
    names = {field.name for field in [*recipe.kind.fields(Parameter), *recipe.kind.fields(Setting)]}
    return {name: value for name, value in plant.items() if name in names}


def half_power(problem: DispatchProblem) -> float:
    return (min(problem.power, problem.rating) or problem.rating) / 2


def _efficiency(problem: DispatchProblem) -> float:
    """One way between the AC side and the store, at half power."""
    x = half_power(problem)
    return min(1.0, float(-problem.drawn(-x, 0) / problem.drawn(x, 0)) ** 0.5)


def rule_values(recipe: Recipe, table: Table, home: Surroundings, context: Context) -> dict[str, Any]:
    """For a controller that knows the battery by its size, its limits and one efficiency."""
    plant = home.plant(context)
    values = from_plant(recipe, table, plant)
    if home.battery is not None:
        model = OPTIMUM.make(Table({}, table.origin), **from_plant(OPTIMUM, table, plant))
        values |= {"efficiency": _efficiency(model), "power": min(model.power, model.rating)}
    return values
