"""The `hosted_forecast` block type, through which an exported controller reads what lies ahead."""

import numpy as np

from cosim.energy.control.forecast import profile_history
from cosim.energy.control.horizon import HorizonKeys, slot_edges, stored_span
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.presimulation import Signals
from cosim.scenario.table import Table
from fmus.block import Block, summary
from fmus.energy.forecast.base import STORED_SPAN
from fmus.energy.forecast.hosted import GRID_LIMITS, HOSTED_DAYS, HOSTED_UNITS, HostedForecast

_RECIPE = Recipe(HostedForecast, derived=("edges", "parts", "days", *STORED_SPAN), declared=HorizonKeys)


def _make(table: Table, context: Context) -> Block:
    table = _RECIPE.check(table, context)
    signal = table.choice("signal", HOSTED_UNITS)
    wiring = context.wiring
    scenario = wiring.presimulate({signal: (wiring.source("present"), HOSTED_UNITS[signal])})
    # It learns for a host that differs from the scenario, of which the scenario's past tells nothing.
    no_past = Signals(np.array([float(context.clock.start)]), {})
    memory = profile_history(no_past, (signal,), HOSTED_DAYS, context)
    if signal in GRID_LIMITS:  # which jump, so that an error tells nothing of the next slot
        table = table.with_defaults(load_memory="0 h")
    return _RECIPE.make(
        table,
        edges=slot_edges(table, context.step),
        known_present=scenario.staircase(signal, float(context.clock.stop + context.step)),
        history=memory.history,
        parts=memory.parts,
        days=HOSTED_DAYS,
        **stored_span(context),
    )


HOSTED_FORECAST = BlockType(summary(HostedForecast), _make, {"": _RECIPE})
