"""The connection to the grid."""

from fmus import symbolic as ca
from fmus.arithmetic import HOUR, UNLIMITED, clip, positive
from fmus.block import Block
from fmus.declaration import Expression, Input, Output, Parameter, State, Values
from fmus.energy.billing import Account, Billing, Items

_LONG_AGO = -1e200


class GridConnection(Block):
    """The power that a site would exchange with the grid, within its own limits."""

    import_limit = Parameter(UNLIMITED, "kW", "load beyond this goes unserved", minimum=0)
    export_limit = Parameter(UNLIMITED, "kW", "what no inverter has held back is curtailed", minimum=0)

    load = Input("kW", "of all consumers")
    supply = Input("kW", "AC power from PV and battery", default=0)
    outage = Input("1", "share of the step without a grid", default=0, foreseeable=False)
    power = Output("kW", "positive when importing", mean=True)

    def step(self, dt: Expression) -> Values:
        return {"power": self._wanted()}

    def _wanted(self) -> Expression:
        return (1 - self.outage) * clip(self.load - self.supply, -self.export_limit, self.import_limit)


class GridMeter(Billing, GridConnection):
    """Takes what the home lacks from the grid, up to a limit, and keeps the bill."""

    import_share = Input(
        "1", "of its import that the site which it is behind can supply", default=1, foreseeable=False
    )
    export_share = Input("1", "of its export that that site can take", default=1, foreseeable=False)

    unserved = Output("kW", "load that a limit or an outage leaves unmet", mean=True)
    curtailed = Output("kW", "supply that a limit or an outage leaves unused", mean=True, recorded=False)
    costs = Output(
        "1/h", f"of {', '.join(Items._fields)}", mean=True, size=len(Items._fields), recorded=False
    )
    account = Output(
        None, "all that it remembers", size=lambda meter: sum(meter.account_sizes()), recorded=False
    )
    bill = State(lambda meter: meter.currency or None, "cost so far, less export earnings", output=True)
    peak = State("kW", "the highest import so far this month", output=True)
    netted_cost = State(None, "of energy in this period of net metering")
    netted_energy = State("kWh", "imports less exports in that period")
    window_peaks = State("kW", "the highest imports so far this month", size=lambda meter: meter.windows)
    used = State("kWh", "this month, in each period", size=lambda meter: meter.periods)
    month = State(None, "sums of this month", size=lambda meter: meter.account_sizes().month)
    year = State(None, "sums since the last true-up", size=lambda meter: meter.account_sizes().year)
    ends = State("s", "of the present month and period", start=_LONG_AGO, size=2)

    def step(self, dt: Expression) -> Values:
        demand = self.load - self.supply
        power = self._wanted() * ca.if_else(demand > 0, self.import_share, self.export_share)
        account, ends, items = self.metered(positive(power), positive(-power), dt)
        kept = zip(Account._fields, account, self.account_sizes(), strict=True)
        return {name: value for name, value, size in kept if size} | {
            "power": power,
            "unserved": positive(demand - power),
            "curtailed": positive(power - demand),
            "bill": self.bill + sum(items),
            "costs": ca.vertcat(*items) / (dt / HOUR),
            "ends": ends,
        }

    def metered(
        self, bought: Expression, sold: Expression, dt: Expression
    ) -> tuple[Account, Expression, Items]:
        account, items = self.billed(self._account(), self.step_usage(bought, sold, dt / HOUR))
        # An end is read in a period's first step: in a step that passes it, the input is a blend.
        ends = ca.if_else(self.time >= self.ends, ca.vertcat(self.month_end, self.netting_end), self.ends)
        month, netting = ca.vertsplit(self.time + dt < ends)
        closed, settled = self.closed(account, self.time + dt >= self.year_end if self.periods else 0)
        account = Account(
            *(month * old + (1 - month) * new for old, new in zip(account, closed, strict=True))
        )
        account = account._replace(
            netted_cost=closed.netted_cost * netting, netted_energy=closed.netted_energy * netting
        )
        return account, ends, Items(*(a + (1 - month) * b for a, b in zip(items, settled, strict=True)))

    def _account(self) -> Account:
        sizes = zip(Account._fields, self.account_sizes(), strict=True)
        return Account(*(getattr(self, name) if size else ca.DM(0, 1) for name, size in sizes))

    def observe(self) -> Values:
        return {"account": ca.vertcat(*self._account())}
