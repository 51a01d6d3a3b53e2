"""The ports of a forecast."""

from typing import Any

from fmus import symbolic as ca
from fmus.arithmetic import HOUR
from fmus.block import Block
from fmus.declaration import Expression, Output, Parameter, Series, Setting, Values

POWERS, PRICES = ("load", "pv"), ("buy", "sell", "carbon")
UNITS = {"load": "kW", "pv": "kW", "buy": "1/kWh", "sell": "1/kWh", "carbon": "kg/kWh"}


def slots_of(block: Any) -> int:
    return len(block.edges) - 1


def ahead(name: str, unit: str | None) -> Output:
    return Output(unit, f"mean {name} in each slot", mean=True, size=slots_of, recorded=False)


class Forecast(Block):
    """Means over slots that start now."""

    edges = Parameter(None, "s", "of the slots, from 0", minimum=0, dimensions=1)

    def _from_series(self, name: str, now: Expression) -> Expression:
        series, times = getattr(self, f"known_{name}"), ca.vertsplit(now + self.edges)
        return ca.vertcat(*map(series.mean, times[:-1], times[1:]))


class SiteForecast(Forecast):
    """Of a site's load, PV and prices."""

    known_buy, known_sell, known_carbon = (Series("published, or predicted beforehand") for _ in PRICES)

    outside = Setting("", "the signals that have forecasts from outside")
    outside_page = Parameter(
        HOUR, "s", "what is known of one of those in an hour takes so much time", minimum=HOUR
    )
    outside_values = Series("for each hour, a page for each of those signals; 0 where it is not known")
    outside_share = Series("1 where it is known")

    hours = Output("h", "length of each slot", mean=True, size=slots_of, recorded=False)
    load_ahead, pv_ahead, buy_ahead, sell_ahead, carbon_ahead = map(ahead, UNITS, UNITS.values())

    def _outputs(self, predicted: Values) -> Values:
        """What is known from outside takes the place of what was predicted."""
        names, hour = self.outside.split(), ca.floor(self.time / HOUR + 1e-9)
        for number, name in enumerate(names):
            page = (hour * len(names) + number) * self.outside_page
            times = ca.vertsplit(page + ca.fmax(self.time - hour * HOUR, 0) + self.edges)
            values, share = (
                ca.vertcat(*map(series.mean, times[:-1], times[1:]))
                for series in (self.outside_values, self.outside_share)
            )
            predicted = predicted | {name: values + (1 - share) * predicted[name]}
        lengths = (self.edges[1:] - self.edges[:-1]) / HOUR
        return {"hours": lengths} | {f"{name}_ahead": values for name, values in predicted.items()}
