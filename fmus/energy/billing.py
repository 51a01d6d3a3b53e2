"""How a utility turns energy into a bill. The meter and the planners share these equations."""

from typing import Any, NamedTuple

from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED, clip, positive
from fmus.block import Block
from fmus.declaration import Expression, Input, Setting


class Items(NamedTuple):
    """The lines of a bill. What exports earn is negative."""

    energy: Any = 0
    exports: Any = 0
    demand: Any = 0
    fixed: Any = 0
    minimum: Any = 0  # that tops it up to the least bill
    tax: Any = 0


class Account(NamedTuple):
    """What a meter remembers. Only a tariff with `periods` has those after `peak`."""

    netted_cost: Any  # of energy in this period of net metering
    netted_energy: Any
    peak: Any
    window_peaks: Any
    used: Any  # kWh in each period this month: imports or, if `netted`, net energy less what was carried over
    month: Any  # so far: energy cost, export earnings, other charges and the least bill
    year: Any  # money carried over, what the closed months paid, and the least bill of the year so far


class Usage(NamedTuple):
    """Of a span of time."""

    hours: Any
    cost: Any  # of imports at the first tier's price
    earned: Any
    bought: Any  # kWh in each period
    sold: Any
    power: Any = 0  # the import by which demand is judged


def per_kwh(block: Any) -> str:
    return f"{block.currency or 1}/kWh"


def _periods(block: Any) -> int:
    return block.periods


def _netted(block: Any) -> int:
    return block.periods * block.netted


def _monthly(block: Any) -> int:
    return int(block.periods > 0)


class Billing(Block):
    """A tariff's rates as inputs. Lists of tiers have the first tier of each period or window first."""

    currency = Setting("", "three-letter code")
    periods = Setting(0, "of time of use, for a bill that is settled by the month", minimum=0, maximum=64)
    tiers = Setting(0, "in each period, after the first", minimum=0, maximum=32)
    windows = Setting(0, "that have a demand charge each", minimum=0, maximum=32)
    demand_tiers = Setting(1, "in each window", minimum=1, maximum=32)
    netted = Setting(False, "whether each period's energy is netted over the month")
    carry_over = Setting("none", "of a month's surplus", choices=("none", "kwh", "money"))

    buy = Input(per_kwh, "import price", default=0)
    sell = Input(per_kwh, "export price", default=0)
    fixed = Input("1/h", "standing charge", default=0)
    threshold = Input("kW", "imports above this pay threshold_price as well", default=UNLIMITED)
    threshold_price = Input(per_kwh, "on top of the import price", default=0)
    demand_charge = Input("1/kW", "on each month's highest import", default=0)
    month_end = Input("s", "when the present month ends", default=UNLIMITED)
    netting_end = Input("s", "when the present period of net metering ends; 0 without", default=0)
    surplus_price = Input(per_kwh, "paid for what such a period exports beyond its imports", default=0)

    in_period = Input("1", "share of the step in each period", size=_periods)
    tier_starts = Input("kWh", "of the month's energy", size=lambda block: block.periods * block.tiers)
    tier_prices = Input(per_kwh, "on top of the tier before", size=lambda block: block.periods * block.tiers)
    period_buy = Input(per_kwh, "for a period's net import", size=_netted)
    period_sell = Input(per_kwh, "for a period's net export", size=_netted)
    heirs = Input("1", "the period of next month that takes each one's surplus, from 0", size=_netted)
    in_window = Input("1", "share of the step in each window", size=lambda block: block.windows)
    demand_starts = Input("kW", "of each tier", size=lambda block: block.windows * block.demand_tiers)
    demand_prices = Input("1/kW", "on top of the tier before", size=lambda b: b.windows * b.demand_tiers)
    minimum = Input("1/h", "the month's least bill, spread over it", size=_monthly)
    yearly_minimum = Input("1/h", "the year's, likewise", size=_monthly)
    tax = Input("1", "on all charges", size=_monthly)
    year_end = Input("s", "when the next true-up is", size=_monthly)

    def _sizes(self) -> Account:
        return Account(1, 1, 1, self.windows, self.periods, 4 * _monthly(self), 3 * _monthly(self))

    def _unpacked(self, column: Expression) -> Account:
        sizes = self._sizes()
        return Account(*ca.vertsplit(column, [sum(sizes[:i]) for i in range(len(sizes) + 1)]))

    def _usage(self, bought: Expression, sold: Expression, hours: Expression) -> Usage:
        """Of a step with these powers."""
        shares = hours * (self.in_period if self.periods else 1)
        return Usage(
            hours, self.buy * bought * hours, self.sell * sold * hours, shares * bought, shares * sold, bought
        )

    def _billed(self, old: Account, use: Usage) -> tuple[Account, Items]:
        """The account after this usage, and what that adds to the bill."""
        cost = old.netted_cost + (use.cost - use.earned)
        energy = old.netted_energy + ca.sum1(use.bought - use.sold)
        before = true_up(old.netted_cost, old.netted_energy, self.surplus_price)
        after, nets = true_up(cost, energy, self.surplus_price), self.netting_end != 0
        new = old._replace(netted_cost=cost, netted_energy=energy, peak=ca.fmax(old.peak, use.power))
        surcharge = self.threshold_price * positive(use.power - self.threshold) * use.hours
        items = Items(
            energy=ca.if_else(nets, positive(after) - positive(before), use.cost),
            exports=ca.if_else(nets, positive(-before) - positive(-after), -use.earned),
            demand=self.demand_charge * (new.peak - old.peak) + surcharge,
            fixed=self.fixed * use.hours,
        )
        if not self.periods:
            return new, items
        new = new._replace(used=old.used + use.bought - self.netted * use.sold)
        if self.windows:
            new = new._replace(window_peaks=ca.fmax(old.window_peaks, use.power * (self.in_window > 1e-9)))
        demand = items.demand + self._demand(new) - self._demand(old)
        charged, earned = items.energy, -items.exports
        if self.netted:
            charged, earned = (a - b for a, b in zip(self._net(new), self._net(old), strict=True))
        else:  # each kWh pays the tier that the month has reached, in the period in which it is bought
            charged += self._tiered(use.bought, ca.sum1(old.used), ca.sum1(new.used))
        new = new._replace(
            month=old.month + ca.vertcat(charged, earned, demand + items.fixed, self.minimum * use.hours),
            year=old.year + ca.vertcat(0, 0, self.yearly_minimum * use.hours),
        )
        added = Items(*(a - b for a, b in zip(self._statement(new), self._statement(old), strict=True)))
        return new, added._replace(demand=demand, fixed=items.fixed)

    def _tiered(self, parts: Expression, first: Expression, last: Expression) -> Expression:
        """What higher tiers add between two amounts of energy, which the periods share as they do `parts`."""
        if not self.tiers:
            return 0
        passed = positive(last - self.tier_starts) - positive(first - self.tier_starts)
        by_period = ca.sum2(ca.reshape(self.tier_prices * passed, self.periods, -1))
        return ca.dot(parts, by_period) / ca.fmax(ca.sum1(parts), 1e-12)

    def _net(self, account: Account) -> tuple[Expression, Expression]:
        """The month's energy cost and export earnings, where each period is netted."""
        bought, sold = positive(account.used), positive(-account.used)
        cost = ca.dot(bought, self.period_buy) + self._tiered(bought, 0, ca.sum1(bought))
        return cost, ca.dot(sold, self.period_sell) * (self.carry_over == "money")

    def _demand(self, account: Account) -> Expression:
        if not self.windows:
            return 0
        peaks = ca.repmat(account.window_peaks, self.demand_tiers)
        return ca.dot(self.demand_prices, positive(peaks - self.demand_starts))

    def _statement(self, account: Account) -> Items:
        """The month's bill so far, with all other charges as fixed ones. A credit beyond all charges is paid
        in full, beside the least bill."""
        energy, earned, other, least = ca.vertsplit(account.month)
        if self.carry_over == "money":  # credits offset only the cost of energy
            earned = ca.fmin(account.year[0] + earned, positive(energy))
        minimum = least - clip(energy - earned + other, 0, least)
        taxed = positive(energy - self.netted * earned) + other + minimum
        return Items(energy, -earned, 0, other, minimum, self.tax * taxed)

    def _closed(self, account: Account, ends_year: Expression) -> tuple[Account, Items]:
        """The account for the next month, and what a true-up adds to the bill."""
        account = account._replace(peak=0, window_peaks=0 * account.window_peaks)
        if not self.periods:
            return account, Items()
        bill, (credit, paid, least) = self._statement(account), ca.vertsplit(account.year)
        credit += account.month[1] + bill.exports
        paid += positive(bill.energy + bill.exports + bill.fixed) + bill.minimum
        carried, worth = 0 * account.used, 0
        if self.carry_over == "kwh":
            surplus = positive(-account.used)
            heirs = ca.horzcat(*(ca.fabs(self.heirs - period) < 0.5 for period in range(self.periods)))
            carried, worth = -ca.mtimes(heirs.T, surplus), ca.dot(surplus, self.period_sell)
        topped, goes_on = positive(least - paid) * ends_year, 1 - ends_year
        year = ca.vertcat(credit, paid, least) * goes_on
        items = Items(exports=-(credit + worth) * ends_year, minimum=topped, tax=self.tax * topped)
        return account._replace(used=carried * goes_on, month=0 * account.month, year=year), items


def energy_charge(buy: Expression, sell: Expression, bought: Expression, sold: Expression) -> Expression:
    return buy * bought - sell * sold


def true_up(cost: Expression, energy: Expression, surplus_price: Expression) -> Expression:
    """A period of net metering: credits can cancel its energy cost, but only a net surplus is paid for."""
    return ca.fmax(cost, -surplus_price * positive(-energy))
