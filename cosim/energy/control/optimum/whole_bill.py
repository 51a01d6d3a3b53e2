"""A whole run's bill as a function of the grid's power, by the meter's own equations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cosim.energy.control.marginal_prices import rates_ahead
from cosim.energy.control.optimum.programme.carry_over import CarryOver
from cosim.scenario.wiring import Wiring
from fmus import symbolic as ca
from fmus.arithmetic import HOUR
from fmus.declaration import Array, Input
from fmus.energy.billing import Billing
from fmus.energy.grid import GridMeter

_SEPARATE = ("demand_prices", "threshold_price")  # which planners model as they are


class Tangent(NamedTuple):
    """The charges for energy near some grid power: prices in each step, and a constant."""

    buy: Array
    sell: Array
    constant: float


class WholeBill:
    def __init__(self, meter: GridMeter, wired: Wiring, asker: Wiring) -> None:
        ports = [port.name for port in Billing.fields(Input) if port.size_in(meter)]
        self._meter, (edges, self._rates) = meter, rates_ahead(meter, wired, asker, ports)
        self._times, self.tax = np.array([edges[:-1], np.diff(edges)]), self._rates["tax"][0]
        rates = {name: ca.SX.sym(name, len(rows)) for name, rows in self._rates.items()}
        account, ends = ca.SX.sym("account", sum(meter._sizes())), ca.SX.sym("ends", 2)
        flows, times = ca.SX.sym("flows", 2), ca.SX.sym("times", 2)
        view = meter.with_values(
            rates | meter._unpacked(account)._asdict() | {"ends": ends, "time": times[0]}
        )
        after, ending, items = view._metered(flows[0], flows[1], times[1])
        arguments = [ca.vertcat(account, ends), flows, times, *rates.values()]
        step = ca.Function("meter", arguments, [ca.vertcat(*after, ending), sum(items)], {"cse": True})
        self._run = step.mapaccum(len(edges) - 1)
        self._start = np.append(np.zeros(account.shape[0]), [GridMeter.ends.start] * 2)

    def _of(self, flows: object, *without: str) -> ca.DM:
        rates = (rows * (name not in without) for name, rows in self._rates.items())
        return ca.sum2(self._run(self._start, flows, self._times, *rates)[1])

    def __call__(self, grid: Array) -> float:
        return float(self._of(np.maximum([grid, -grid], 0)))

    def tangent(self, grid: Array, *, with_minimum: bool = True) -> Tangent:
        """A trifle flows both ways in each step, so that each has a slope in both."""
        symbol, flows = ca.MX.sym("flows", 2, len(grid)), np.maximum([grid, -grid], 0) + 1e-7
        bill = self._of(symbol, *_SEPARATE, *() if with_minimum else ("minimum", "yearly_minimum"))
        value, slopes = (
            each.full() for each in ca.Function("tangent", [symbol], [bill, ca.gradient(bill, symbol)])(flows)
        )
        buy, sell = HOUR * slopes / self._times[1]
        return Tangent(buy, -sell, value.item() - float((slopes * flows).sum()))

    def demand(self) -> list[tuple[Array, Array]]:
        """For each tier of each window: its price in the window's steps, and where it starts. A tier that is
        cheaper than the one before it is left out."""
        if not self._meter.windows:
            return []
        is_open = np.tile(self._rates["in_window"] > 1e-9, (self._meter.demand_tiers, 1))
        prices = np.maximum(self._rates["demand_prices"], 0) * is_open * (1 + self.tax)
        return list(zip(prices, self._rates["demand_starts"], strict=True))

    def carry_over(self) -> CarryOver | None:
        """Where periods are netted. Money counts as paid at once, and tiers as alike in all periods."""
        meter, rates = self._meter, self._rates
        if not meter.netted:
            return None
        is_paid = (rates["month_end"] >= rates["year_end"]) | (meter.carry_over == "money")
        starts, prices = (
            rates.get(name, np.empty(0)).reshape(meter.tiers, meter.periods, self._times.shape[1])
            for name in ("tier_starts", "tier_prices")
        )
        has_tier = np.maximum(np.count_nonzero(prices, axis=1), 1)
        return CarryOver(
            rates["in_period"] * self._times[1] / HOUR,
            rates["period_buy"] * (1 + self.tax),
            rates["period_sell"] * is_paid,
            np.where(is_paid, -1, rates["heirs"]),
            starts.max(axis=1),
            np.maximum(prices.sum(axis=1) / has_tier, 0) * (1 + self.tax),
        )

    def not_convex(self) -> str | None:
        """Why a tangent could lie above the bill."""
        meter, rates = self._meter, self._rates
        if meter.carry_over != "none" or rates["netting_end"].any():
            return "credits pass from one month to another"
        if any((rates[name] < 0).any() for name in ("tier_prices", "demand_prices") if name in rates):
            return "a tier is cheaper than the one before it"
        if meter.tiers and meter.periods > 1:
            return "the tiers differ between periods"
        return None
