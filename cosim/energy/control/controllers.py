"""The block types of controllers."""

import numpy as np

from cosim.energy.control.horizon import HorizonKeys, controller_edges
from cosim.energy.control.mpc import MPC_TYPE
from cosim.energy.control.neural import LEARNED
from cosim.energy.control.optimum.block import OPTIMUM
from cosim.energy.control.plant import BatteryKeys, rule_values
from cosim.scenario.catalog import BlockType, Catalog, Recipe, plain_type
from cosim.scenario.context import Context
from cosim.scenario.keys import QUANTITY, Keys, Mixed, Text
from cosim.scenario.references import Refers
from cosim.scenario.table import Table
from fmus.arithmetic import DAY
from fmus.block import Block, summary
from fmus.energy.rules import rules
from fmus.energy.rules.lookahead import Lookahead
from fmus.energy.rules.simple import NoControl, SelfConsumption
from fmus.wording import show_number

CHEAP_WINDOW = "cheap_window"
_RULES: dict[str, type[Block]] = {
    CHEAP_WINDOW: rules.CheapWindow,
    "tou_arbitrage": rules.TouArbitrage,
    "off_on": rules.OffOn,
    "static_x": rules.StaticX,
    "day_ahead_x": rules.DayAheadX,
    "static_y": rules.StaticY,
    "backup": rules.Backup,
}

# The controllers' types, by what they need or do.
NEED_FORECAST = ("mpc", *(name for name, kind in _RULES.items() if issubclass(kind, Lookahead)))
READ_POWERS_AHEAD = ("mpc", "day_ahead_x")  # the other rules read only the forecast's prices
NEED_THRESHOLD = ("static_y", "backup")
TUNABLE = (CHEAP_WINDOW, "static_x", "static_y")
SCHEDULERS = ("mpc", "optimum")  # which plan for every device, and so need no battery
OPTIMISERS = (*SCHEDULERS, "adaptive")  # whose choices rest on a solver

TUNED = "tuned"  # the level that did best on the past
_SHORTEST_TUNING = 7 * DAY


class LookaheadKeys(BatteryKeys, HorizonKeys):
    """A rule that reads a forecast."""


class LevelKeys(BatteryKeys):
    """A rule that keeps a level in store."""

    level = Mixed(
        None,
        [QUANTITY, {"const": TUNED}],
        'The state of charge from 0 to 1 that the rule keeps in store, or "tuned" for the one that did best '
        "before the start.",
        choices=(TUNED,),
        otherwise=f"{rules.USUAL_LEVEL}, or 1 for {CHEAP_WINDOW}",
    )
    bill = Text(None, 'Under [blocks], the port by which level = "tuned" is judged.', refers=Refers.WIRES)


class LookaheadLevelKeys(LevelKeys, HorizonKeys):
    """A rule that reads a forecast and keeps a level in store."""


def _tuned_level(table: Table, name: str, context: Context) -> float:
    """The best of eleven levels, on up to a year before the start."""
    wanted = {"bill": (context.wiring.signal(table, "bill"), None)}
    bills = {}
    for level in np.linspace(0, 1, 11).round(1).tolist():
        past = context.wiring.presimulate(wanted, before=365 * DAY, after=None, instead={"level": level})
        length = past.edges[-1] - past.edges[0]
        if length < _SHORTEST_TUNING or "bill" not in past.values:
            advice = "start the run later, or give a number"
            raise table.error("level", f"tuning needs a week of data from before the start; {advice}")
        bills[level] = past.values["bill"][-1]
    best = min(bills, key=bills.__getitem__)
    context.notes.append(
        f"{name}: level {show_number(best)}, tuned on the {length / DAY:.0f} d before the start"
    )
    return best


def _rule_keys(name: str) -> type[Keys]:
    if name in TUNABLE:
        return LookaheadLevelKeys if name in NEED_FORECAST else LevelKeys
    return LookaheadKeys if name in NEED_FORECAST else BatteryKeys


def _rule_type(name: str, kind: type[Block]) -> BlockType:
    recipe = Recipe(kind, derived=("slots",), declared=_rule_keys(name))

    def make(table: Table, context: Context) -> Block:
        table = recipe.check(table, context)
        if name in NEED_THRESHOLD and not context.wiring.source("threshold"):
            raise table.error(
                "type", f'{name} keeps imports under a threshold; add threshold = "3 kW" to the tariff'
            )
        values = rule_values(recipe, table, context)
        if name in NEED_FORECAST:
            values["slots"] = len(controller_edges(table, context)) - 1
        if name in TUNABLE and "level" in table:
            level = LevelKeys(table).level
            values["level"] = _tuned_level(table, name, context) if level == TUNED else level
        return recipe.make(table, **values)

    return BlockType(summary(kind), make, {"": recipe})


# The controllers that know their plant, and then all of them.
PLANNING: Catalog = {
    **{name: _rule_type(name, kind) for name, kind in _RULES.items()},
    **LEARNED,
    "mpc": MPC_TYPE,
    "optimum": OPTIMUM,
}
CONTROLLERS: Catalog = {
    "none": plain_type(NoControl),
    "self_consumption": plain_type(SelfConsumption),
    **PLANNING,
}
