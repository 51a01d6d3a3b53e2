"""A whole run's bill as a function of the grid's power, by the meter's own equations."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cosim.energy.control.marginal_prices import rates_ahead
from cosim.scenario.wiring import Wiring
from fmus import symbolic as ca
from fmus.arithmetic import HOUR
from fmus.declaration import Array, Input
from fmus.energy.billing import LEAST_SHARE, Billing
from fmus.energy.grid import GridMeter

_SEPARATE = ("demand_charge", "demand_prices", "threshold_price")  # rates that planners model as they are
_MINIMUMS = ("minimum", "yearly_minimum")
_TRIFLE = 1e-7  # kW


class Tangent(NamedTuple):
    """The charges for energy near some grid power: prices per kWh in each step, and a constant."""

    buy: Array
    sell: Array
    constant: float


class DemandCharge(NamedTuple):
    """One tier of one window, with a value for each step."""

    prices: Array  # per kW of the month's peak, and 0 outside the window
    free: Array  # the kW up to which that peak costs nothing

    @staticmethod
    def always(prices: Array) -> DemandCharge:
        """Returns that of the window which is always open, for a tariff's `demand_charge`."""
        return DemandCharge(prices, np.zeros(len(prices)))


class CarryOver(NamedTuple):
    """Net metering by the month and the period of use, with a surplus carried over.

    Each field has a row for each period, or tier, and a column for each step."""

    hours: Array  # of the step that lie in the period
    buy: Array
    sell: Array  # what a surplus earns at the end of that month
    heirs: Array  # the period that it goes to then, or -1
    tier_starts: Array
    tier_prices: Array  # one for all periods, and not negative


class WholeBill:
    """The bill of a meter that settles by the month, over the steps of the block that asks."""

    def __init__(self, meter: GridMeter, meter_wiring: Wiring, asker: Wiring) -> None:
        ports = [port.name for port in Billing.fields(Input) if port.size_in(meter)]
        edges, self._rates = rates_ahead(meter, meter_wiring, asker, ports)
        self._meter = meter
        self._times = np.array([edges[:-1], np.diff(edges)])
        self.tax = self._rates["tax"][0]  # in each step
        self._all_steps = self._one_step().mapaccum(len(edges) - 1)
        self._first_state = np.append(np.zeros(sum(meter.account_sizes())), [GridMeter.ends.start] * 2)

    def _one_step(self) -> ca.Function:
        """Returns the function from the meter's state, the import and export, the step's start and length,
        and the rates to the next state and what the step costs."""
        meter = self._meter
        account = ca.SX.sym("account", sum(meter.account_sizes()))
        ends, flows, times = (ca.SX.sym(name, 2) for name in ("ends", "flows", "times"))
        rates = {name: ca.SX.sym(name, len(rows)) for name, rows in self._rates.items()}
        view = meter.with_values(
            rates | meter.account_from(account)._asdict() | {"ends": ends, "time": times[0]}
        )
        reading = view.metered(flows[0], flows[1], times[1])
        inputs = [ca.vertcat(account, ends), flows, times, *rates.values()]
        outputs = [ca.vertcat(*reading.account, reading.ends), sum(reading.items)]
        return ca.Function("meter", inputs, outputs, {"cse": True})

    def _of_flows(self, flows: object, rates: Iterable[object]) -> ca.DM:
        """Returns the bill for a row of imports and a row of exports."""
        _, costs = self._all_steps(self._first_state, flows, self._times, *rates)
        return ca.sum2(costs)

    @cached_property
    def _with_slopes(self) -> ca.Function:
        """The function from the flows and the rates to the bill and its gradient, which is slow to make."""
        flows = ca.MX.sym("flows", *self._times.shape)
        rates = [ca.MX.sym(name, *rows.shape) for name, rows in self._rates.items()]
        bill = self._of_flows(flows, rates)
        return ca.Function("tangent", [flows, *rates], [bill, ca.gradient(bill, flows)])

    def of(self, grid: Array) -> float:
        """Returns the bill for this import in each step, in kW."""
        return float(self._of_flows(np.maximum([grid, -grid], 0), self._rates.values()))

    def tangent(self, grid: Array, *, with_minimum: bool = True) -> Tangent:
        """Returns the bill's tangent at this import, without the charges for demand and a threshold."""
        flows = np.maximum([grid, -grid], 0) + _TRIFLE  # so that each step has a slope both ways
        without = _SEPARATE if with_minimum else _SEPARATE + _MINIMUMS
        rates = (np.zeros_like(rows) if name in without else rows for name, rows in self._rates.items())
        value, slopes = (each.full() for each in self._with_slopes(flows, *rates))
        per_import, per_export = HOUR * slopes / self._times[1]
        return Tangent(per_import, -per_export, value.item() - float((slopes * flows).sum()))

    def demand_charges(self) -> list[DemandCharge]:
        """Returns one for each tier of each window, with tax. A tier that is cheaper than the one before it
        counts as equally dear."""
        rates = self._rates
        charges = []
        if rates["demand_charge"].any():
            charges.append(DemandCharge.always(rates["demand_charge"][0] * (1 + self.tax)))
        if self._meter.windows:
            is_open = np.tile(rates["in_window"] > LEAST_SHARE, (self._meter.demand_tiers, 1))
            prices = np.maximum(rates["demand_prices"], 0) * is_open * (1 + self.tax)
            charges += map(DemandCharge, prices, rates["demand_starts"])
        return charges

    def carry_over(self) -> CarryOver | None:
        """Returns the terms, if periods are netted. Money counts as paid at once, and tiers as alike in all
        periods."""
        meter, rates = self._meter, self._rates
        if not meter.netted:
            return None
        is_true_up = (rates["month_end"] >= rates["year_end"]) & (meter.credit_at_true_up != "kept")
        is_settled = is_true_up | (meter.carry_over == "money")
        is_paid = is_settled & (meter.carry_over == "money" or meter.credit_at_true_up == "paid")
        shape = meter.tiers, meter.periods, self._times.shape[1]
        starts = rates.get("tier_starts", np.empty(0)).reshape(shape)
        prices = rates.get("tier_prices", np.empty(0)).reshape(shape)
        periods_with_tier = np.maximum(np.count_nonzero(prices, axis=1), 1)
        return CarryOver(
            hours=rates["in_period"] * self._times[1] / HOUR,
            buy=rates["period_buy"] * (1 + self.tax),
            sell=rates["period_sell"] * is_paid,
            heirs=np.where(is_settled, -1, rates["heirs"]),
            tier_starts=starts.max(axis=1),
            tier_prices=np.maximum(prices.sum(axis=1) / periods_with_tier, 0) * (1 + self.tax),
        )

    def why_not_convex(self) -> str | None:
        """Returns the reason for which a tangent could lie above the bill, if there is one."""
        meter, rates = self._meter, self._rates
        if meter.carry_over != "none" or rates["netting_end"].any():
            return "credits pass from one month to another"
        if any((rates[name] < 0).any() for name in ("tier_prices", "demand_prices") if name in rates):
            return "a tier is cheaper than the one before it"
        if meter.tiers and meter.periods > 1:
            return "the tiers differ between periods"
        return None
