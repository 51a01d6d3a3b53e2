"""The `marginal_prices` block type, and the rates of a meter over a whole run."""

from dataclasses import replace

import numpy as np

from cosim.energy.control.horizon import HORIZON_KEYS, slot_edges
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.presimulation import Signals
from cosim.scenario.table import Table
from cosim.scenario.wiring import Source, Wiring
from fmus.block import Block, summary
from fmus.declaration import Array, Input, Staircase
from fmus.energy.billing import Billing
from fmus.energy.forecast.marginal import MarginalPrices

_RECIPE = Recipe(MarginalPrices, HORIZON_KEYS, ("edges",))


def rates_ahead(
    block: Billing, wired: Wiring, asker: Wiring, names: list[str], after: float = 0
) -> tuple[Array, dict[str, Array]]:
    """The edges of the asker's steps, and for these inputs of a block a row for each element."""
    wanted: dict[str, tuple[Source | None, str | None]] = {}
    ports = [port for port in Billing.fields(Input) if port.name in names]
    for port in ports:
        source, size = wired.source(port.name) or Source(None, port.default or 0), port.size_in(block)
        for number in range(size):
            element = f"{source.port}[{number + 1}]" if size > 1 and source.block else source.port
            wanted[f"{port.name}{number}"] = replace(source, port=element), port.unit_in(block)
    future: Signals = asker.presimulate(wanted, after=after)
    shape = -1, len(future.edges) - 1
    return future.edges, {
        port.name: np.reshape(
            [future.staircase(f"{port.name}{n}").values for n in range(port.size_in(block))], shape
        )
        for port in ports
    }


def _make(table: Table, context: Context) -> Block:
    table, wiring = _RECIPE.check(table, context), context.wiring
    edges, shape = slot_edges(table, context.step), Recipe(Billing).make(table)
    times, rates = rates_ahead(shape, wiring, wiring, ["in_period", "in_window"], edges[-1])
    times = np.append(times[:-1], times[-1] + edges[-1])
    period = np.vstack([rates["in_period"], np.zeros(len(times) - 1)]).argmax(axis=0)
    windows = 2.0 ** np.arange(shape.windows) @ (rates["in_window"] > 1e-9)
    known = {
        "known_period": Staircase(times, period.astype(float)),
        "known_windows": Staircase(times, windows),
    }
    return _RECIPE.make(table, edges=edges, **known)


MARGINAL_PRICES = BlockType(summary(MarginalPrices), _make, {"": _RECIPE})
