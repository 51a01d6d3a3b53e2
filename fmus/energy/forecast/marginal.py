"""What a kWh and a kW are worth, where that depends on how the month or the year ends.

The block expects the rest of them to go like the last days, give or take an error. The meter's own equations
bill each outcome, and the prices are the mean slopes of those bills.
"""

from statistics import NormalDist
from typing import Any, NamedTuple

from fmus import symbolic as ca
from fmus.arithmetic import DAY, HOUR, positive
from fmus.declaration import Expression, Input, Output, Series, SizeSpec, State, Values
from fmus.energy.billing import Billing, Usage, per_kwh
from fmus.energy.forecast.base import Forecast, slots_of
from fmus.signals.series import at_start

_MEMORY = 7  # days, of the usual cost and energy
_SETTLING = 48  # hours of measurements after which the forecast no longer adds to what is usual
_OUTCOMES = [NormalDist().inv_cdf((i + 0.5) / 25) for i in range(25)]  # equally likely errors, in deviations
# The deviation of the net energy, as a share of all that crosses the meter: from one day to the next, and
# between seasons that are up to so many days apart.
_WEATHER = 0.25
_SEASONS = 0.5
_SEASON_DAYS = 150
_ANYWAY = 0.1  # of a saving that the minimum seems to cancel counts, as a lower bill can never hurt
_MONTH = 30.4  # days
_TRIFLE = 1e-6  # the amount of energy or money at which slopes are taken


def _priced(doc: str, size: SizeSpec = 1) -> Output:
    return Output(per_kwh, doc, mean=True, size=size, recorded=size == 1)


def _period_count(block: Any) -> int:
    """The number of periods, where a tariff without any has one."""
    return max(block.periods, 1)


class _BillSlopes(NamedTuple):
    """How the bill to come changes with the present step's usage."""

    cost: Expression  # with the cost of its imports
    earned: Expression  # with the earnings of its exports
    bought: Expression  # with a kWh imported in each period
    sold: Expression  # with a kWh exported in each period


class MarginalPrices(Billing, Forecast):
    """The prices for a planner to act on, under tiers, net metering, demand windows or a minimum bill."""

    known_period = Series("the number of the period, from 0")
    known_windows = Series("the sum of 2 to the power of each open window's number")

    account = Input(None, "the meter's", size=lambda block: sum(block.account_sizes()))
    power = Input("kW", "the meter's in the step before", default=0)
    load_ahead = Input("kW", "mean power in each slot", size=slots_of)
    pv_ahead = Input("kW", "mean power in each slot", size=slots_of)
    buy_ahead = Input(per_kwh, "the tariff's, in each slot", size=slots_of)
    sell_ahead = Input(per_kwh, "the tariff's, in each slot", size=slots_of)

    marginal_buy = _priced("of importing now")
    marginal_sell = _priced("of exporting now")
    marginal_buy_ahead = _priced("in each slot", slots_of)
    marginal_sell_ahead = _priced("in each slot", slots_of)
    free_peak = Output(
        "kW", "up to which a window's imports add no charge", mean=True, size=lambda block: block.windows
    )
    peak_price = Output("1/kW", "above that", mean=True, size=lambda block: block.windows)
    windows_ahead = Output(
        "1",
        "1 in each window's slots",
        mean=True,
        size=lambda block: block.windows * slots_of(block),
        recorded=False,
    )
    # Fading sums over hours of: one, the price, import cost, export earnings, and each period's imports,
    # exports and time.
    usual = State(size=lambda block: 4 + 3 * _period_count(block), hidden=True)
    # The two prices, the period and the hours of the step before, which `power` is of.
    before = State(size=lambda block: 4 if block.periods else 0, hidden=True)

    def step(self, dt: Expression) -> Values:
        period = self._in_each_slot(self.known_period, dt)
        in_period = ca.horzcat(*(period == number for number in range(_period_count(self))))
        idle = self._usage_if_idle(in_period)
        hours = ca.diff(self.edges) / HOUR
        values = {}
        # A period's balance decides its price, so the plan's own effect on it counts. One balance for all
        # periods is steadier without: there it learns what an idle battery would have left.
        if self.periods:
            latest = self._metered_usage()
            hours *= positive(1 - self.usual[0] / _SETTLING)
            values["before"] = ca.vertcat(self.buy, self.sell, period[0], dt / HOUR)
        else:
            latest = idle[:, 0] * dt / HOUR
        sums = self.usual + ca.mtimes(idle, hours)
        slopes = self._slopes(sums[1:] / sums[0])
        extra = ca.mtimes(in_period, slopes.bought)
        credit = ca.mtimes(in_period, slopes.sold)
        values |= {
            "marginal_buy": slopes.cost * self.buy + extra[0],
            "marginal_sell": -slopes.earned * self.sell - credit[0],
            "marginal_buy_ahead": slopes.cost * self.buy_ahead + extra,
            "marginal_sell_ahead": -slopes.earned * self.sell_ahead - credit,
            "usual": self.usual * ca.exp(-dt / DAY / _MEMORY) + latest,
        }
        if self.windows:
            values |= self._window_outputs(self._in_each_slot(self.known_windows, dt))
        return values

    def _in_each_slot(self, series: Any, dt: Expression) -> Expression:
        """The whole number that a series has in the middle of each slot."""
        middles = ca.vertsplit(self.stored_time() + (self.edges[1:] + self.edges[:-1]) / 2)
        return ca.floor(ca.vertcat(*(at_start(series, time, dt) for time in middles)) + 0.5)

    def _usage_if_idle(self, in_period: Expression) -> Expression:
        """What an hour of each slot would add to `usual` if the battery idled, with a column for each."""
        bought = positive(self.load_ahead - self.pv_ahead)
        sold = positive(self.pv_ahead - self.load_ahead)
        ones = 1 + 0 * bought
        money = [self.buy_ahead, self.buy_ahead * bought, self.sell_ahead * sold]
        return ca.horzcat(ones, *money, in_period * bought, in_period * sold, in_period).T

    def _metered_usage(self) -> Expression:
        """What the step before adds to `usual`, as the meter saw it."""
        buy, sell, period, hours = ca.vertsplit(self.before)
        bought = positive(self.power)
        sold = positive(-self.power)
        own = period == ca.DM(range(self.periods))
        return hours * ca.vertcat(1, buy, buy * bought, sell * sold, own * bought, own * sold, own)

    def _slopes(self, usual: Expression) -> _BillSlopes:
        """The mean slopes over all outcomes, given the entries of `usual` per hour and without the first."""
        given = {"account": self.account, "time": self.time, "usual": usual}
        given |= {port.name: getattr(self, port.name) for port in Billing.fields(Input) if port.size_in(self)}
        symbols = {name: ca.SX.sym(name, value.shape[0]) for name, value in given.items()}
        count = _period_count(self)
        outcome = ca.SX.sym("outcome")
        now = Usage(
            hours=0,
            cost=ca.SX.sym("cost"),
            earned=ca.SX.sym("earned"),
            bought=ca.SX.sym("bought", count),
            sold=ca.SX.sym("sold", count),
        )
        amounts = ca.vertcat(now.cost, now.earned, now.bought, now.sold)
        bill = self.with_values(symbols).bill_to_come(now, outcome)
        slopes = ca.substitute(ca.gradient(bill, amounts), amounts, _TRIFLE)
        each = ca.Function("slopes", [outcome, *symbols.values()], [ca.densify(slopes)], {"cse": True})
        mean = ca.sum2(each(ca.DM(_OUTCOMES).T, *given.values())) / len(_OUTCOMES)
        return _BillSlopes(*ca.vertsplit(mean, [0, 1, 2, 2 + count, 2 + 2 * count]))

    def bill_to_come(self, now: Usage, outcome: Expression) -> Expression:
        """What is yet to be billed, with this usage now and this error in all that follows.

        It is asked of a view in which `usual` is as `_slopes` takes it. The months from this one's end to
        the true-up count as one, with longer tiers."""
        account, present = self.billed(self.account_from(self.account), now)
        days = positive(ca.if_else(self.netting_end != 0, self.netting_end, self.month_end) - self.time) / DAY
        account, rest_of_month = self.billed(account, self._expected(days, outcome))
        if not self.periods:
            return sum(present) + sum(rest_of_month)
        days = positive(self.year_end - self.month_end) / DAY * (self.netting_end == 0)
        rates = {}
        if self.netted:  # each period keeps its own surplus
            rates["heirs"] = ca.DM(range(self.periods))
        if self.tiers:
            rates["tier_starts"] = self.tier_starts * days / _MONTH
        later = self.with_values(rates)
        account, _ = later.closed(account, 0)
        account, rest_of_year = later.billed(account, self._expected(days, outcome))
        _, true_up = later.closed(account, 1)
        parts = present, rest_of_month, rest_of_year, true_up
        return sum(sum(part) - _ANYWAY * part.minimum for part in parts)

    def _expected(self, days: Expression, outcome: Expression) -> Usage:
        """The usage of so many usual days, with an error in their net energy.

        One upwards adds imports. One downwards takes imports away, and then adds exports. What it adds is
        shared in proportion to each period's time."""
        price, cost, earned = ca.vertsplit(self.usual[:3])
        bought, sold, shares = ca.horzsplit(ca.reshape(self.usual[3:], -1, 3))
        seasons = _SEASONS * days * ca.fmin(days / _SEASON_DAYS, 1)
        error = 24 * ca.sum1(bought + sold) * ca.sqrt(_WEATHER**2 * days + seasons**2) * outcome
        hours = 24 * days
        spared_hours = ca.fmin(positive(-error), hours * ca.sum1(bought)) / ca.fmax(ca.sum1(bought), 1e-12)
        more_bought = positive(error)
        more_sold = positive(-error) - spared_hours * ca.sum1(bought)
        return Usage(
            hours=hours,
            cost=(hours - spared_hours) * cost + price * more_bought,
            earned=hours * earned + more_sold * ca.if_else(self.netting_end != 0, price, self.sell),
            bought=(hours - spared_hours) * bought + more_bought * shares,
            sold=hours * sold + more_sold * shares,
        )

    def _window_outputs(self, open_windows: Expression) -> Values:
        """The outputs about demand windows. A tier that is free counts as reached."""
        level = self.account_from(self.account).window_peaks
        price = 0 * self.in_window
        starts = ca.vertsplit(self.demand_starts, self.windows)
        extras = ca.vertsplit(self.demand_prices, self.windows)
        for start, extra in zip(starts, extras, strict=True):
            level = ca.fmax(level, start * (price <= 0))
            price += extra * (start <= level)
        is_open = [ca.fmod(ca.floor(open_windows / 2**number), 2) for number in range(self.windows)]
        return {
            "free_peak": level,
            "peak_price": price * (1 + self.tax),
            "windows_ahead": ca.vertcat(*is_open),
        }
