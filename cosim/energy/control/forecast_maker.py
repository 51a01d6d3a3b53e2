"""What the making of every forecast begins and ends with."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.clock import show_duration
from cosim.energy.control.facts import own_forecast_facts
from cosim.energy.control.forecast_keys import ForecastKeys
from cosim.energy.control.horizon import slot_edges, stored_span
from cosim.energy.control.outside import Calendar, Knowledge, as_series, cell_width, time_of_day
from cosim.scenario.catalog import Recipe
from cosim.scenario.context import Context
from cosim.scenario.presimulation import Signals
from cosim.scenario.table import Table
from fmus.arithmetic import HOUR
from fmus.block import Block
from fmus.declaration import Staircase
from fmus.energy.forecast.base import POWERS, PRICES, UNITS

_FROM_OUTSIDE = (*POWERS, "buy", "sell")  # the signals that can have a forecast from outside
_MOST_DAYS = 100  # that a planner remembers


class ForecastMaker:
    """Makes one forecast's block, and learns of load, PV and prices by the wires to its inputs.

    `edges` are those of the slots in seconds from now, and `predicted` names the signals to predict."""

    def __init__(self, recipe: Recipe, table: Table, context: Context) -> None:
        self.context = context
        self.table = recipe.check(table, context)
        self.edges = slot_edges(self.table, context.step)
        own_forecast_facts(context).edges = self.edges
        self._recipe = recipe
        self._keys = keys = ForecastKeys(self.table)
        self._publication = time_of_day(keys.prices)
        if not self._publication and keys.prices not in ("published", "predicted"):
            raise keys.error(
                "prices", 'it must be "published", "predicted", or a time of day such as "13:00"'
            )
        self._predicts_prices = keys.prices != "published" or "buy" in keys or "sell" in keys
        self.predicted = POWERS + PRICES if self._predicts_prices else POWERS

    def presimulate(self, names: tuple[str, ...], *, before: float = 0, after: float | None = 0) -> Signals:
        """What some of its inputs read, over a span as in `Wiring.presimulate`."""
        wiring = self.context.wiring
        wanted = {name: (wiring.source(name), UNITS[name]) for name in names}
        return wiring.presimulate(wanted, before=before, after=after)

    def true_values(self, names: tuple[str, ...]) -> dict[str, Staircase]:
        """What some of its inputs will read, over the run and a horizon beyond."""
        signals = self.presimulate(names, after=self.edges[-1])
        end = float(self.context.clock.stop + self.context.step) + self.edges[-1]
        return {name: signals.to_play(name, end) for name in names}

    def make(self, played: Mapping[str, Staircase], method: str, **derived: Any) -> Block:
        """The block, which plays these series and any other prices as they are.

        `method` tells the user in a note how it predicts."""
        first_hour = math.floor(self.context.clock.start / 3600)
        outside = self._from_outside(first_hour)
        self.context.notes.append(self._note(method))
        series = {**self.true_values(PRICES), **played}
        return self._recipe.make(
            self.table,
            edges=self.edges,
            predicts_prices=self._predicts_prices,
            outside=" ".join(outside),
            outside_page=HOUR * (math.ceil(self.edges[-1] / HOUR) + 1),
            **{f"known_{name}": staircase for name, staircase in series.items()},
            **as_series(list(outside.values()), first_hour),
            **stored_span(self.context),
            **derived,
        )

    def _from_outside(self, first_hour: int) -> dict[str, Knowledge]:
        """What is known of each signal that has a forecast from outside, or that is published daily."""
        given = [name for name in _FROM_OUTSIDE if name in self._keys]
        if not given and not self._publication:
            return {}
        context = self.context
        calendar = Calendar(context, first_hour - 24 * _MOST_DAYS, self.edges[-1], cell_width(context))
        found = {name: calendar.read(getattr(self._keys, name), UNITS[name]) for name in given}
        own_forecast_facts(context).past_forecasts = {
            name: found[name].latest() for name in POWERS if name in found
        }
        if self._publication:
            for name, series in self.true_values(PRICES).items():
                found.setdefault(name, calendar.published(series, self.table, "prices"))
        return found

    def _note(self, method: str) -> str:
        parts = [method]
        if given := self.table.only(_FROM_OUTSIDE):
            parts.append(f"{' and '.join(given)} from outside")
        if self._publication:
            parts.append(f"prices from {self._publication:%H:%M} on the day before")
        else:
            parts.append("prices predicted" if self._predicts_prices else "prices as published")
        parts.append(f"{len(self.edges) - 1} slots over {show_duration(self.edges[-1])}")
        return f"forecast: {'; '.join(parts)}"
