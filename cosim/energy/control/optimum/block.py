"""The `optimum` block type."""

import hashlib
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cosim.clock import show_duration
from cosim.energy.control.facts import own_controller_facts
from cosim.energy.control.plant import PROBLEM, BatteryKeys, DeviceKeys, plant_of
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.keys import Duration, Text
from cosim.scenario.references import Refers
from cosim.scenario.table import Table
from cosim.scenario.wiring import Wiring
from fmus.block import Block
from fmus.declaration import Array, Output, Staircase
from fmus.energy.forecast.base import UNITS
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.rules.simple import BandController
from fmus.signals.series import Channel, series_block

if TYPE_CHECKING:
    from cosim.energy.control.optimum.foresight import Foresight
    from cosim.energy.control.optimum.programme.linear_device import LinearDevice

_QUICK_STEPS = 110_000  # a year of five minutes
_CONDITION = {"charge_rating": "kW", "discharge_rating": "kW", "health": "1"}  # of a battery


class OptimumKeys(DeviceKeys, BatteryKeys):
    """The keys of the optimum, beside the parameters of its model of the plant."""

    no_bound = Text(
        None,
        "A reason for which the optimum should give no lower bound, such as a part that it does not know.",
    )
    meter = Text(
        None,
        "Under [blocks], the name of the grid block, if its tariff is settled by the month.",
        refers=Refers.NEIGHBOURS,
    )
    longest_step = Duration(
        None,
        f"The longest step in which it may plan a run of over {_QUICK_STEPS:,} steps. In a site, this is "
        "what the key step means, as the optimum otherwise decides in each of the plant's steps.",
        otherwise="its block's step",
    )


_RECIPE = Recipe(DispatchProblem, derived=PROBLEM.derived, declared=OptimumKeys)
# The inputs that it reads before the run, with their units.
_READ_AHEAD = {name: UNITS[name] for name in ("load", "pv", "buy", "sell")} | {
    "threshold": "kW",
    "threshold_price": "1/kWh",
    "demand_charge": "1/kW",
    "demand_interval": "s",
    "netting_interval": "s",
    "interval_origin": "s",
    "fixed": "1/h",
    "month_end": "s",
    "netting_end": "s",
    "surplus_price": "1/kWh",
    "most_import": "kW",
    "most_export": "kW",
    "outage": "1",  # for the lower bound alone
}


@dataclass(frozen=True)
class _Trial:
    """A schedule that a presimulation plays, to see what it does to the batteries."""

    digest: str  # by which the presimulation is told from others
    block: Block = field(repr=False)


def _make(table: Table, context: Context) -> Block:
    from cosim.energy.control.optimum.foresight import foresee
    from cosim.energy.control.optimum.obstacles import why_no_bound

    trial = table.get("trial", None)
    if isinstance(trial, _Trial):
        return trial.block
    table = _RECIPE.check(table, context)
    keys = OptimumKeys(table)
    plant = plant_of(table, context)
    if any("capacity" not in battery for battery in (plant.battery, *plant.further.values())):
        raise table.error("type", "the optimum needs a built-in battery, whose equations it knows")
    step = _planning_step(keys, context)
    run = foresee(plant, table, _READ_AHEAD, step, context)
    wiring = context.wiring.at_step(step)

    replay = partial(_conditions_under, wiring, run)

    began = time.perf_counter()
    devices = _linear_devices(run)
    obstacle = keys.no_bound
    if obstacle is None:
        obstacle = why_no_bound(run, (device.is_exact for device in devices))
    if context.checking:
        outputs = _idle_outputs(run)
        replay(outputs)  # for the faults that it finds
    else:
        from cosim.energy.control.optimum.planning import plan_run  # which imports SciPy and HiGHS

        facts = own_controller_facts(context)
        schedule, facts.lower_bound = plan_run(run, devices, replay, with_bound=obstacle is None)
        facts.planning_seconds = time.perf_counter() - began
        outputs = schedule.outputs
    if obstacle is not None:
        context.notes.append(f"optimum: no lower bound, as {obstacle}")
    context.notes.append(
        "optimum: planned with perfect foresight of the whole run, which no real controller has"
    )
    return _replaying(run.edges, outputs)


def _linear_devices(run: "Foresight") -> list["LinearDevice"]:
    if not run.devices:  # so that a check need not import SciPy
        return []
    from cosim.energy.control.optimum.programme.devices import linear_devices

    return linear_devices(run, run.import_limit)


def _idle_outputs(run: "Foresight") -> dict[str, Array]:
    """Returns a schedule's outputs, in its order, with all of them at zero."""
    names = [
        *(port.name for port in BandController.fields(Output)),
        *(f"{name}_request" for name in run.devices),
        *reversed(run.batteries),
    ]
    return dict.fromkeys(names, np.zeros(len(run.load)))


def _planning_step(keys: OptimumKeys, context: Context) -> Fraction:
    """Returns the shortest multiple of its block's step at which the run is planned quickly."""
    if keys.longest_step is None:
        return context.step
    steps = (context.clock.stop - context.clock.start) / context.step
    most = max(int(keys.longest_step / context.step), 1)
    quick = (factor for factor in range(math.ceil(steps / _QUICK_STEPS), most) if most % factor == 0)
    step = context.step * next(quick, most)
    if step != context.step:
        context.notes.append(f"optimum: planned in steps of {show_duration(step)}")
    return step


def _conditions_under(
    wiring: Wiring, run: "Foresight", outputs: Mapping[str, Array]
) -> dict[str, dict[str, Array]]:
    """Runs the plant under a schedule, and returns the conditions of those batteries in which any varies."""
    wanted = {}
    for output in run.batteries:
        for name, unit in _CONDITION.items():
            source = wiring.source(output.removesuffix("request") + name)
            if source:
                wanted[f"{output}.{name}"] = replace(source, delayed=False), unit
    if not wanted:
        return {}
    content = b"".join(values.tobytes() for values in outputs.values())
    trial = _Trial(hashlib.sha256(content).hexdigest(), _replaying(run.edges, outputs))
    conditions: dict[str, dict[str, Array]] = {}
    for port, values in wiring.presimulate(wanted, instead={"trial": trial}).values.items():
        output, _, name = port.partition(".")
        conditions.setdefault(output, {})[name] = values
    return conditions


def _replaying(edges: Array, outputs: Mapping[str, Array]) -> Block:
    """Returns the block that plays these powers, with the outputs of every controller first."""
    ports = {port.name: port for port in BandController.fields(Output)}
    ports |= {name: Output("kW", "power asked for") for name in outputs if name not in ports}
    channels = {
        name: Channel("kW", port.doc, (Staircase(edges, outputs[name]),), port.recorded)
        for name, port in ports.items()
    }
    return series_block("The optimal schedule.", channels)


OPTIMUM = BlockType(
    "The best schedule with perfect foresight, replayed through the plant.",
    _make,
    {"": _RECIPE},
    read_ahead=(*_READ_AHEAD, *_CONDITION),
)
