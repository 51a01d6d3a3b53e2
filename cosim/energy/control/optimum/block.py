"""The `optimum` block type."""

import time

from cosim.energy.control.facts import own_controller_facts
from cosim.energy.control.plant import PROBLEM, BatteryKeys, DeviceKeys, plant_of
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.keys import Text
from cosim.scenario.table import Table
from fmus.block import Block
from fmus.declaration import Array, Staircase
from fmus.energy.forecast.base import UNITS
from fmus.energy.mpc.problem import DispatchProblem
from fmus.signals.series import Channel, series_block


class OptimumKeys(DeviceKeys, BatteryKeys):
    """The keys of the optimum, beside the parameters of its model of the plant."""

    no_bound = Text(
        None,
        "A reason for which the optimum should give no lower bound, such as a part that it does not know.",
    )
    meter = Text(None, "Under [blocks], the name of the grid block, if its tariff is settled by the month.")


_RECIPE = Recipe(DispatchProblem, derived=PROBLEM.derived, declared=OptimumKeys)
# The inputs that it reads before the run, with their units.
_READ_AHEAD = {name: UNITS[name] for name in ("load", "pv", "buy", "sell")} | {
    "threshold": "kW",
    "threshold_price": "1/kWh",
    "demand_charge": "1/kW",
    "fixed": "1/h",
    "month_end": "s",
    "netting_end": "s",
    "surplus_price": "1/kWh",
    "outage": "1",  # for the lower bound alone
}


def _make(table: Table, context: Context) -> Block:
    # These import SciPy, which is slow, and which most runs do without.
    from cosim.energy.control.optimum.foresight import foresee
    from cosim.energy.control.optimum.planning import plan_run

    table = _RECIPE.check(table, context)
    keys = OptimumKeys(table)
    plant = plant_of(table, context)
    if any("capacity" not in battery for battery in (plant.battery, *plant.further.values())):
        raise table.error("type", "the optimum needs a built-in battery, whose equations it knows")
    run = foresee(plant, table, _READ_AHEAD, context)

    began = time.perf_counter()
    schedule, bound = plan_run(run, keys.no_bound)
    facts = own_controller_facts(context)
    facts.planning_seconds = time.perf_counter() - began
    facts.lower_bound = bound.bill
    if bound.bill is None:
        context.notes.append(f"optimum: no lower bound, as {bound.obstacle}")
    context.notes.append(
        "optimum: planned with perfect foresight of the whole run, which no real controller has"
    )
    return _replaying(run.edges, schedule.outputs)


def _replaying(edges: Array, outputs: dict[str, Array]) -> Block:
    """Returns the block that plays these powers, with `request` and `pv_limit` first."""
    docs = {
        "request": "battery power asked for on the AC side",
        "pv_limit": "most AC power that the PV array may give",
    }
    docs |= {name: "power asked for" for name in outputs if name not in docs}
    channels = {name: Channel("kW", doc, (Staircase(edges, outputs[name]),)) for name, doc in docs.items()}
    return series_block("The optimal schedule.", channels)


OPTIMUM = BlockType(
    "The best schedule with perfect foresight, replayed through the plant.",
    _make,
    {"": _RECIPE},
    read_ahead=tuple(_READ_AHEAD),
)
