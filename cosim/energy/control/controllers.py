"""The block types of controllers."""

import numpy as np

from cosim.energy.control.horizon import HORIZON_KEYS, controller_edges
from cosim.energy.control.mpc import MPC_TYPE
from cosim.energy.control.neural import LEARNED
from cosim.energy.control.plant import (
    BATTERY_KEYS,
    DEVICE_KEYS,
    PROBLEM,
    plant_of,
    rule_values,
)
from cosim.scenario.catalog import BlockType, Catalog, Recipe, plain_type
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.arithmetic import DAY
from fmus.block import Block, summary
from fmus.energy.forecast.base import UNITS
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.rules import rules
from fmus.energy.rules.lookahead import Lookahead
from fmus.energy.rules.simple import NoControl, SelfConsumption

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
_NO_BOUND = {
    "no_bound": "a reason for which it should give no lower bound, such as a part that it does not know",
    "meter": "under [blocks], the grid block, if its tariff is settled by the month",
}
_OPTIMUM = Recipe(DispatchProblem, BATTERY_KEYS | DEVICE_KEYS | _NO_BOUND, PROBLEM.derived)
_BILL = {"bill": 'under [blocks], the port by which level = "tuned" is judged'}
READ_BY_OPTIMUM = {name: UNITS[name] for name in ("load", "pv", "buy", "sell")} | {
    "threshold": "kW",
    "threshold_price": "1/kWh",
    "demand_charge": "1/kW",
    "fixed": "1/h",
    "month_end": "s",
    "netting_end": "s",
    "surplus_price": "1/kWh",
    "outage": "1",  # for the lower bound alone
}


def _make_optimum(table: Table, context: Context) -> Block:
    from cosim.energy.optimum.schedule import Optimum  # which imports HiGHS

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
    "mpc": MPC_TYPE,
    "optimum": BlockType(
        "The best schedule with perfect foresight, replayed through the plant.",
        _make_optimum,
        {"": _OPTIMUM},
        read_ahead=tuple(READ_BY_OPTIMUM),
    ),
}
CONTROLLERS: Catalog = {
    "none": plain_type(NoControl),
    "self_consumption": plain_type(SelfConsumption),
    **PLANNING,
}
