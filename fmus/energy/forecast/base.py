"""The ports of a forecast."""

from typing import Any

from fmus import symbolic as ca
from fmus.arithmetic import DAY, HOUR, UNLIMITED
from fmus.block import Block
from fmus.declaration import Expression, Output, Parameter, Series, Setting, Values

POWERS = ("load", "pv")
PRICES = ("buy", "sell", "carbon")
UNITS = {"load": "kW", "pv": "kW", "buy": "1/kWh", "sell": "1/kWh", "carbon": "kg/kWh"}
STORED_SPAN = ("stored_until", "stored_cycle")  # the parameters that only an export sets


def slots_of(block: Any) -> int:
    """The size of a port that has a value for each of a forecast's slots."""
    return len(block.edges) - 1


def ahead(name: str, unit: str | None) -> Output:
    """The output that has a signal's forecast."""
    return Output(unit, f"mean {name} in each slot", mean=True, size=slots_of, recorded=False)


def _slot_means(series: Any, edges: Expression) -> Expression:
    times = ca.vertsplit(edges)
    return ca.vertcat(*map(series.mean, times[:-1], times[1:]))


class Forecast(Block):
    """A block that gives the means of signals over slots, the first of which starts now."""

    edges = Parameter(None, "s", "of the slots, from 0", minimum=0, dimensions=1)
    stored_until = Parameter(UNLIMITED, "s", "the end of the run that its series were made for")
    stored_cycle = Parameter(DAY, "s", "so much of the end of that run repeats after it", above=0)

    def stored_time(self) -> Expression:
        """Returns the time of its series that stands for now. It goes round their last days once they end."""
        cycles = ca.floor((self.time - self.stored_until) / self.stored_cycle + 1e-9) + 1
        return self.time - ca.fmax(cycles, 0) * self.stored_cycle

    def _from_series(self, name: str, now: Expression) -> Expression:
        """The means of the series known_NAME over the slots, if they start at its time `now`."""
        return _slot_means(getattr(self, f"known_{name}"), now + self.edges)


class SiteForecast(Forecast):
    """A forecast of a site's load, PV and prices."""

    known_buy = Series("published, or predicted beforehand")
    known_sell = Series("published, or predicted beforehand")
    known_carbon = Series("published, or predicted beforehand")

    outside = Setting("", "the signals that have forecasts from outside")
    outside_page = Parameter(
        HOUR, "s", "what is known of one of those in an hour takes so much time", minimum=HOUR
    )
    outside_values = Series("for each hour, a page for each of those signals; 0 where it is not known")
    outside_share = Series("1 where it is known")

    hours = Output("h", "length of each slot", mean=True, size=slots_of, recorded=False)
    load_ahead = ahead("load", UNITS["load"])
    pv_ahead = ahead("pv", UNITS["pv"])
    buy_ahead = ahead("buy", UNITS["buy"])
    sell_ahead = ahead("sell", UNITS["sell"])
    carbon_ahead = ahead("carbon", UNITS["carbon"])

    def _outputs(self, predicted: Values) -> Values:
        """The outputs for some predictions, of which what is known from outside takes the place."""
        names = self.outside.split()
        now = self.stored_time()
        hour = ca.floor(now / HOUR + 1e-9)
        for number, name in enumerate(names):
            page = (hour * len(names) + number) * self.outside_page
            edges = page + ca.fmax(now - hour * HOUR, 0) + self.edges
            values = _slot_means(self.outside_values, edges)
            share = _slot_means(self.outside_share, edges)
            predicted = predicted | {name: values + (1 - share) * predicted[name]}
        lengths = (self.edges[1:] - self.edges[:-1]) / HOUR
        return {"hours": lengths} | {f"{name}_ahead": values for name, values in predicted.items()}
