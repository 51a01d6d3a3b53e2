"""The `outages` block type."""

import numpy as np

from cosim.energy.calendar import DATED_KEYS, RECURRING_KEYS, spans_of, spread
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.block import Block
from fmus.declaration import Staircase
from fmus.signals.series import Channel, series_block

_RECIPE = Recipe(keys={"outages": 'a list of { start = 2025-02-03T18:00:00, duration = "6 h" }'})


def _make(table: Table, context: Context) -> Block:
    clock, spans = context.clock, []
    for outage in _RECIPE.check(table, context).items(
        "outages", Table, "a table with a start and a duration"
    ):
        own = spans_of(outage.allow((*DATED_KEYS, *RECURRING_KEYS)), context, "an outage")
        if not any(span.start < clock.stop and span.stop > clock.start for span in own):
            context.warnings.append(f"{outage.origin} is outside the run, and has no effect")
        spans += own
    count = spread(spans, [1] * len(spans), clock)
    share = Staircase(count.edges, np.minimum(count.values, 1))
    return series_block("Grid outages.", {"share": Channel("1", "of the step without a grid", (share,))})


OUTAGES = BlockType(
    "Grid outages: the `share` of each step without a grid.", _make, {"": _RECIPE}, may_start_early=True
)
