"""The block types of controllers."""

from typing import Any

import numpy as np

from cosim.scenario.catalog import BlockType, Catalog, Recipe, plain_type
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.site.control.horizon import HORIZON_KEYS, controller_edges
from cosim.site.control.neural import LEARNED
from cosim.site.control.plant import (
    BATTERY_KEYS,
    DEVICE_KEYS,
    PLANT_ONLY,
    PROBLEM,
    Plant,
    from_plant,
    half_power,
    plant_of,
    problem_of,
    rule_values,
)
from fmus.block import Block, summary
from fmus.declaration import Parameter
from fmus.library.arithmetic import DAY, UNLIMITED
from fmus.library.control import rules
from fmus.library.control.lookahead import Lookahead
from fmus.library.control.simple import NoControl, SelfConsumption
from fmus.library.forecast.base import UNITS
from fmus.library.forecast.conditions import KnownConditions
from fmus.library.mpc.controller import MPC, CrossCheckedMPC
from fmus.library.mpc.problem import BATTERY_PARAMETERS, DispatchProblem
from fmus.library.mpc.site import site_mpc

_RULES: dict[str, type[Block]] = {
    "tou_arbitrage": rules.TouArbitrage,
    "off_on": rules.OffOn,
    "static_x": rules.StaticX,
    "day_ahead_x": rules.DayAheadX,
    "static_y": rules.StaticY,
    "backup": rules.Backup,
}
NEED_FORECAST = ("mpc", *(name for name, kind in _RULES.items() if issubclass(kind, Lookahead)))
READ_POWERS_AHEAD = ("mpc", "day_ahead_x")
TUNABLE = tuple(name for name, kind in _RULES.items() if "level" in kind._fields)
NEED_THRESHOLD = ("static_y", "backup")
SCHEDULERS = ("mpc", "optimum")  # which plan for every device, and so need no battery
OPTIMISERS = (*SCHEDULERS, "adaptive")  # whose choices rest on a solver
_SHORTEST_TUNING = 7 * DAY
_MPC_KEYS = (
    HORIZON_KEYS
    | BATTERY_KEYS
    | DEVICE_KEYS
    | {
        "model": '"nonlinear" (default), or "linear" to assume constant efficiencies',
        "solver": '"native" (default), "ipopt", or "highs" with the linear model',
        "rounds": "in which each device is planned against the others; default 1, or 2 if they share a limit",
    }
)
_MPC = Recipe(MPC, _MPC_KEYS, PLANT_ONLY)
_CROSS_CHECKED = Recipe(CrossCheckedMPC, _MPC_KEYS, PLANT_ONLY)
_SHARES = {
    "shares_limit": "true where others draw on its limits as it cannot foresee; it then gives no bound"
}
_OPTIMUM = Recipe(DispatchProblem, BATTERY_KEYS | DEVICE_KEYS | _SHARES, PROBLEM.derived)
_BILL = {"bill": 'under [blocks], the port by which level = "tuned" is judged'}
READ_BY_OPTIMUM = {name: UNITS[name] for name in ("load", "pv", "buy", "sell")} | {
    "threshold": "kW",
    "threshold_price": "1/kWh",
    "demand_charge": "1/kW",
    "fixed": "1/h",
    "month_end": "s",
    "outage": "1",  # for the lower bound alone
}


def _linear(problem: DispatchProblem) -> dict[str, Any]:
    """The battery's and the inverter's losses become one constant efficiency in the inverter's place."""
    x = half_power(problem)
    inverter, battery = float(problem._converted(x)) / x, 1 - problem.resistive_loss * x
    values = {"curve_constant": 0, "curve_square": 0, "curve_linear": inverter, "resistive_loss": 0}
    return values | {
        name: getattr(problem, name) * battery for name in ("charge_efficiency", "discharge_efficiency")
    }


def _copies(plant: Plant, table: Table, context: Context, is_linear: bool) -> dict[str, Any]:
    """The MPC's own copies of the parameters of the devices, and of the further batteries."""
    values: dict[str, Any] = {}
    for name, battery in plant.further.items():
        problem = problem_of(battery, table.only(()))
        own = {key: getattr(problem, key) for key in BATTERY_PARAMETERS} | (
            _linear(problem) if is_linear else {}
        )
        values |= {f"{name}_{key}": value for key, value in own.items()}
    for name, (wiring, model) in plant.devices.items():
        device = model.device
        for state in (state for state in model.states if not state.output):
            problem_text = f'the MPC must read the state "{state.name}" of "{wiring.name}"'
            raise table.error("devices", f"{problem_text}; declare it as State(..., output=True)")
        own = {field.name: getattr(device, field.name) for field in device.fields(Parameter)}
        for port in device.scheduled:
            forecast = (feeder := context.wiring.feeder(f"{name}_{port}_ahead")) and feeder.block()
            if isinstance(forecast, KnownConditions) and not forecast.knows(port):
                own |= device._cautious()
        values |= {f"{name}_{key}": value for key, value in own.items()}
    return values


def _make_mpc(table: Table, context: Context) -> Block:
    wiring, solver = context.wiring, table.choice("solver", ("native", "ipopt", "highs"), "native")
    recipe = _MPC if solver == "native" else _CROSS_CHECKED
    table = recipe.check(table, context)
    model = table.choice("model", ("nonlinear", "linear"), "linear" if solver == "highs" else "nonlinear")
    if solver == "highs" and (model != "linear" or table.flag("squared", False)):
        raise table.error("solver", 'HiGHS needs model = "linear", and a cost that is not squared')
    if table.number("carbon_price", "1", 0) and not wiring.source("carbon"):
        raise table.error("carbon_price", "this needs the tariff's carbon, in kg per kWh")
    plant = plant_of(table, context)
    values = from_plant(recipe, table, plant.battery) | {"slots": len(controller_edges(table, context)) - 1}
    values |= {} if solver == "native" else {"solver": solver}
    values |= {"ages": bool(table.get("ageing_price", 0)), "demand": bool(wiring.source("demand_charge"))}
    if model == "linear":
        values |= _linear(recipe.make(table, **values))
        values |= {"shared": False} if solver == "highs" else {}  # its programme has one path to the battery
        table = table.without("resistive_loss")
    if not plant.devices and not plant.further:
        return recipe.make(table, **values)
    if solver != "native":
        raise table.error("solver", f"{solver} plans one battery; use the native solver, or add devices = []")
    kind = site_mpc({name: model for name, (_, model) in plant.devices.items()}, tuple(plant.further))
    copies = _copies(plant, table, context, model == "linear")
    # Only a limit or a price on the sum of their powers gives one a reason to make way for a later one.
    is_limited = "import_limit" in table or values.get("import_limit", UNLIMITED) < UNLIMITED
    is_shared = is_limited or values["demand"] or wiring.source("threshold") or plant.further
    values |= {
        "rounds": table.whole("rounds", 2 if is_shared else 1, 1, 10),
        "has_battery": plant.has_battery,
    }
    return Recipe(kind, _MPC_KEYS, PLANT_ONLY).make(table, **values, **copies)


def _make_optimum(table: Table, context: Context) -> Block:
    from cosim.site.control.optimum import Optimum  # which imports HiGHS

    table = _OPTIMUM.check(table, context)
    plant = plant_of(table, context)
    if any("capacity" not in battery for battery in (plant.battery, *plant.further.values())):
        raise table.error("type", "the optimum needs a built-in battery, whose equations it knows")
    return Optimum(plant, table, READ_BY_OPTIMUM, context).block()


def _tuned_level(table: Table, name: str, context: Context) -> float:
    """The best of eleven levels, on up to a year before the start."""
    wanted, bills = {"bill": (context.wiring.signal(table, "bill"), None)}, {}
    for level in np.linspace(0, 1, 11).round(1).tolist():
        past = context.wiring.presimulate(wanted, before=365 * DAY, after=None, instead={"level": level})
        if (length := past.edges[-1] - past.edges[0]) < _SHORTEST_TUNING or "bill" not in past.values:
            advice = "start the run later, or give a number"
            raise table.error("level", f"tuning needs a week of data from before the start; {advice}")
        bills[level] = past.values["bill"][-1]
    best = min(bills, key=bills.__getitem__)
    context.notes.append(f"{name}: level {best:g}, tuned on the {length / DAY:.0f} d before the start")
    return best


def _rule_type(name: str, kind: type[Block]) -> BlockType:
    keys = (HORIZON_KEYS if issubclass(kind, Lookahead) else {}) | (_BILL if name in TUNABLE else {})
    recipe = Recipe(kind, keys | BATTERY_KEYS, ("slots",))

    def make(table: Table, context: Context) -> Block:
        table = recipe.check(table, context)
        if name in NEED_THRESHOLD and not context.wiring.source("threshold"):
            raise table.error(
                "type", f'{name} keeps imports under a threshold; add threshold = "3 kW" to the tariff'
            )
        values = rule_values(recipe, table, context)
        if issubclass(kind, Lookahead):
            values["slots"] = len(controller_edges(table, context)) - 1
        if table.get("level", None) == "tuned":
            table = table.with_entry("level", _tuned_level(table, name, context))
        return recipe.make(table, **values)

    return BlockType(summary(kind), make, {"": recipe})


PLANNING: Catalog = {
    **{name: _rule_type(name, kind) for name, kind in _RULES.items()},
    **LEARNED,
    "mpc": BlockType(summary(MPC), _make_mpc, {"": _MPC}),
    "optimum": BlockType(
        "The best schedule with perfect foresight, replayed through the plant.",
        _make_optimum,
        {"": _OPTIMUM},
        foresees=tuple(READ_BY_OPTIMUM),
    ),
}
CONTROLLERS: Catalog = {
    "none": plain_type(NoControl),
    "self_consumption": plain_type(SelfConsumption),
    **PLANNING,
}
