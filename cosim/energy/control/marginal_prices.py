"""The `marginal_prices` block type, and the rates of a meter over a whole run."""

from dataclasses import replace

import numpy as np

from cosim.energy.control.horizon import HorizonKeys, slot_edges, stored_span
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.scenario.wiring import Source, Wiring
from fmus.block import Block, summary
from fmus.declaration import Array, Input, Staircase
from fmus.energy.billing import LEAST_SHARE, Billing
from fmus.energy.forecast.base import STORED_SPAN
from fmus.energy.forecast.marginal import MarginalPrices

_RECIPE = Recipe(MarginalPrices, derived=("edges", *STORED_SPAN), declared=HorizonKeys)


def rates_ahead(
    block: Billing, wired: Wiring, asker: Wiring, names: list[str], after: float = 0
) -> tuple[Array, dict[str, Array]]:
    """Returns the edges of the asker's steps, and what these inputs of a block will be in each of them.

    Each input has a row for each of its elements. `wired` is the block's wiring, and `after` is the number of
    seconds beyond the run's end that are wanted too."""
    ports = [port for port in Billing.fields(Input) if port.name in names]
    wanted: dict[str, tuple[Source | None, str | None]] = {}
    for port in ports:
        source = wired.source(port.name) or Source(None, port.default or 0)
        size = port.size_in(block)
        for number in range(size):
            element = f"{source.port}[{number + 1}]" if size > 1 and source.block else source.port
            wanted[f"{port.name}{number}"] = replace(source, port=element), port.unit_in(block)
    future = asker.presimulate(wanted, after=after)
    rates = {}
    for port in ports:
        rows = [future.staircase(f"{port.name}{number}").values for number in range(port.size_in(block))]
        rates[port.name] = np.reshape(rows, (-1, len(future.edges) - 1))
    return future.edges, rates


def _make(table: Table, context: Context) -> Block:
    table = _RECIPE.check(table, context)
    edges = slot_edges(table, context.step)
    billing = Recipe(Billing).make(table)
    times, rates = rates_ahead(billing, context.wiring, context.wiring, ["in_period", "in_window"], edges[-1])
    times = np.append(times[:-1], times[-1] + edges[-1])  # so that the last horizon is covered in any case
    without_periods = np.zeros(len(times) - 1)
    period = np.vstack([rates["in_period"], without_periods]).argmax(axis=0)
    windows = 2.0 ** np.arange(billing.windows) @ (rates["in_window"] > LEAST_SHARE)
    return _RECIPE.make(
        table,
        edges=edges,
        known_period=Staircase(times, period.astype(float)),
        known_windows=Staircase(times, windows),
        **stored_span(context),
    )


MARGINAL_PRICES = BlockType(summary(MarginalPrices), _make, {"": _RECIPE})
