"""The `limits_forecast` block type, which shows an MPC how the plant's limits will vary."""

from typing import Any

import numpy as np

from cosim.energy.control.forecast import profile_history
from cosim.energy.control.horizon import HorizonKeys, slot_edges, stored_span
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.presimulation import Signals
from cosim.scenario.table import Table
from fmus.arithmetic import UNLIMITED
from fmus.block import Block
from fmus.energy.forecast.conditions import Condition, forecast_of
from fmus.energy.forecast.hosted import GRID_LIMITS
from fmus.energy.mpc.plant_model import LIMITS

_DAYS = 3  # whose mean is the usual rating at each time of day
_RECIPE = Recipe(declared=HorizonKeys)


def _make(table: Table, context: Context) -> Block:
    wiring = context.wiring
    edges = slot_edges(_RECIPE.check(table, context), context.step)
    wired = [name for name in LIMITS if wiring.source(name)]
    # The grid's limits are published. The others depend on how the battery is used, and are learned.
    known = [name for name in wired if name in GRID_LIMITS]
    learned = tuple(name for name in wired if name not in known)

    future = wiring.presimulate({name: (wiring.source(name), "kW") for name in known}, after=edges[-1])
    end = float(context.clock.stop + context.step) + edges[-1]
    values: dict[str, Any] = {f"known_{name}": future.to_play(name, end) for name in known}
    if learned:
        no_past = Signals(np.array([float(context.clock.start)]), {})
        memory = profile_history(no_past, learned, _DAYS, context)
        values |= {"history": memory.history, "parts": memory.parts, "days": _DAYS}
    conditions = tuple(Condition(name, "kW", name in known, name in known, UNLIMITED) for name in wired)
    return forecast_of(conditions)(edges=edges, **values, **stored_span(context))


LIMITS_FORECAST = BlockType(
    f"Forecast: for each input NAME among {', '.join(LIMITS)}, the output NAME_ahead.",
    _make,
    {"": _RECIPE},
    read_ahead=GRID_LIMITS,
)
