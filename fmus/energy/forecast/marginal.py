"""What a kWh and a kW are worth, where that depends on how the month or the year ends.

It expects the rest of them to go like the last days, give or take an error. The
meter's own equations bill each outcome, and the prices are the mean slopes of those bills.
"""

from statistics import NormalDist

from fmus import symbolic as ca
from fmus.arithmetic import DAY, HOUR, positive
from fmus.declaration import Expression, Input, Output, Series, SizeSpec, State, Values
from fmus.energy.billing import Billing, Usage, per_kwh
from fmus.energy.forecast.base import Forecast, slots_of
from fmus.signals.series import at_start

_MEMORY = 7  # days, of the usual cost and energy
_OUTCOMES = [NormalDist().inv_cdf((i + 0.5) / 25) for i in range(25)]
# The deviation of the net energy, as a share of all that crosses the meter: from one day to the next, and
# between seasons that are up to so many days apart.
_WEATHER, _SEASONS, _SEASON_DAYS = 0.25, 0.5, 150
_ANYWAY = 0.1  # of a saving that the minimum seems to cancel counts, as a lower bill can never hurt
_MONTH, _TRIFLE = 30.4, 1e-6  # days, and kWh


def _priced(doc: str, size: SizeSpec = 1) -> Output:
    return Output(per_kwh, doc, mean=True, size=size, recorded=size == 1)


class MarginalPrices(Billing, Forecast):
    """The prices for a planner to act on, under tiers, net metering, demand windows or a minimum bill."""

    known_period = Series("the number of the period, from 0")
    known_windows = Series("the sum of 2 to the power of each open window's number")

    account = Input(None, "the meter's", size=lambda block: sum(block.account_sizes()))
    power = Input("kW", "the meter's in the step before", default=0)
    load_ahead, pv_ahead = (Input("kW", "mean power in each slot", size=slots_of) for _ in range(2))
    buy_ahead, sell_ahead = (Input(per_kwh, "the tariff's, in each slot", size=slots_of) for _ in range(2))

    marginal_buy, marginal_sell = _priced("of importing now"), _priced("of exporting now")
    marginal_buy_ahead, marginal_sell_ahead = (_priced("in each slot", slots_of) for _ in range(2))
    free_peak = Output(
        "kW", "up to which a window's imports add no charge", mean=True, size=lambda b: b.windows
    )
    peak_price = Output("1/kW", "above that", mean=True, size=lambda block: block.windows)
    windows_ahead = Output(
        "1", "1 in each window's slots", mean=True, size=lambda b: b.windows * slots_of(b), recorded=False
    )
    # Fading sums over hours of: one, the price, import cost, export earnings, and each period's imports,
    # exports and time.
    usual = State(size=lambda block: 4 + 3 * max(block.periods, 1), hidden=True)
    before = State(
        size=lambda block: 4 * bool(block.periods), hidden=True
    )  # that step's prices, period, hours

    def step(self, dt: Expression) -> Values:
        middles = ca.vertsplit(self.time + (self.edges[1:] + self.edges[:-1]) / 2)
        period, windows = (
            ca.floor(ca.vertcat(*(at_start(series, time, dt) for time in middles)) + 0.5)
            for series in (self.known_period, self.known_windows)
        )
        within = ca.horzcat(*(period == number for number in range(max(self.periods, 1))))
        bought, sold = positive(self.load_ahead - self.pv_ahead), positive(self.pv_ahead - self.load_ahead)
        money = [1 + 0 * bought, self.buy_ahead, self.buy_ahead * bought, self.sell_ahead * sold]

        # A period's balance decides its price, so the plan's own effect on it counts. One balance for all
        # periods is steadier without: there it learns what an idle battery would have left.
        idle, hours = ca.horzcat(*money, within * bought, within * sold, within).T, ca.diff(self.edges) / HOUR
        latest, learned = idle[:, 0] * dt / HOUR, {}
        if self.periods:
            price, sell, number, length = ca.vertsplit(self.before)
            bought, sold, own = (
                positive(self.power),
                positive(-self.power),
                number == ca.DM(range(self.periods)),
            )
            latest = length * ca.vertcat(1, price, price * bought, sell * sold, own * bought, own * sold, own)
            hours *= positive(1 - self.usual[0] / 48)
            learned["before"] = ca.vertcat(self.buy, self.sell, period[0], dt / HOUR)
        sums = self.usual + ca.mtimes(idle, hours)
        cost, earned, imported, exported = self._slopes(sums[1:] / sums[0])
        extra, credit = ca.mtimes(within, imported), ca.mtimes(within, exported)
        values = {
            "marginal_buy": cost * self.buy + extra[0],
            "marginal_sell": -earned * self.sell - credit[0],
            "marginal_buy_ahead": cost * self.buy_ahead + extra,
            "marginal_sell_ahead": -earned * self.sell_ahead - credit,
            "usual": self.usual * ca.exp(-dt / DAY / _MEMORY) + latest,
        }
        return values | learned | (self._of_windows(windows) if self.windows else {})

    def _slopes(self, usual: Expression) -> list[Expression]:
        """Of the bill to come: in this step's cost and earnings, and in each period's imports and exports."""
        given = {name: getattr(self, name) for name in ("account", "time")} | {"usual": usual}
        given |= {port.name: getattr(self, port.name) for port in Billing.fields(Input) if port.size_in(self)}
        symbols = {name: ca.SX.sym(name, value.shape[0]) for name, value in given.items()}
        count, outcome = max(self.periods, 1), ca.SX.sym("outcome")
        now = [
            ca.SX.sym(name, size) for name, size in zip(Usage._fields[1:], (1, 1, count, count), strict=False)
        ]
        bill = self.with_values(symbols)._to_come(Usage(0, *now), outcome)
        slopes = ca.substitute(ca.gradient(bill, ca.vertcat(*now)), ca.vertcat(*now), _TRIFLE)
        each = ca.Function("slopes", [outcome, *symbols.values()], [ca.densify(slopes)], {"cse": True})
        mean = ca.sum2(each(ca.DM(_OUTCOMES).T, *given.values())) / len(_OUTCOMES)
        return ca.vertsplit(mean, [0, 1, 2, 2 + count, 2 + 2 * count])

    def _to_come(self, now: Usage, outcome: Expression) -> Expression:
        """The months from this one's end to the true-up count as one, with longer tiers."""
        account, items = self.billed(self.account_from(self.account), now)
        days = positive(ca.if_else(self.netting_end != 0, self.netting_end, self.month_end) - self.time) / DAY
        account, rest = self.billed(account, self._expected(days, outcome))
        if not self.periods:
            return sum(items) + sum(rest)
        days = positive(self.year_end - self.month_end) / DAY * (self.netting_end == 0)
        later = {"heirs": ca.DM(range(self.periods))} if self.netted else {}
        later |= {"tier_starts": self.tier_starts * days / _MONTH} if self.tiers else {}
        view = self.with_values(later)
        account, year = view.billed(view.closed(account, 0)[0], self._expected(days, outcome))
        parts = items, rest, year, view.closed(account, 1)[1]
        return sum(sum(part) - _ANYWAY * part.minimum for part in parts)

    def _expected(self, days: Expression, outcome: Expression) -> Usage:
        """An error adds imports, or else exports, in proportion to each period's time."""
        price, cost, earned = ca.vertsplit(self.usual[:3])
        bought, sold, shares = ca.horzsplit(ca.reshape(self.usual[3:], -1, 3))
        seasons = _SEASONS * days * ca.fmin(days / _SEASON_DAYS, 1)
        error = 24 * ca.sum1(bought + sold) * ca.sqrt(_WEATHER**2 * days + seasons**2) * outcome
        hours = 24 * days
        fewer = ca.fmin(positive(-error), hours * ca.sum1(bought)) / ca.fmax(ca.sum1(bought), 1e-12)
        more, spilled = positive(error), positive(-error) - fewer * ca.sum1(bought)
        return Usage(
            hours,
            (hours - fewer) * cost + price * more,
            hours * earned + spilled * ca.if_else(self.netting_end != 0, price, self.sell),
            (hours - fewer) * bought + more * shares,
            hours * sold + spilled * shares,
        )

    def _of_windows(self, windows: Expression) -> Values:
        """A tier that is free counts as reached."""
        level, price = self.account_from(self.account).window_peaks, 0 * self.in_window
        tiers = (ca.vertsplit(each, self.windows) for each in (self.demand_starts, self.demand_prices))
        for start, extra in zip(*tiers, strict=True):
            level = ca.fmax(level, start * (price <= 0))
            price += extra * (start <= level)
        is_open = [ca.fmod(ca.floor(windows / 2**number), 2) for number in range(self.windows)]
        return {
            "free_peak": level,
            "peak_price": price * (1 + self.tax),
            "windows_ahead": ca.vertcat(*is_open),
        }
