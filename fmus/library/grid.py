"""The connection to the grid."""

import casadi as ca

from fmus.block import Block
from fmus.declaration import Expression, Input, Output, Parameter, Setting, State, Values
from fmus.library.arithmetic import HOUR, UNLIMITED, clip, positive

_LONG_AGO = -1e200


def _price(meter: "GridMeter") -> str:
    return f"{meter.currency or 1}/kWh"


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


class GridMeter(GridConnection):
    """Takes what the home lacks from the grid, up to a limit, and keeps the bill."""

    currency = Setting("", "three-letter code")

    import_share = Input(
        "1", "of its import that the site which it is behind can supply", default=1, foreseeable=False
    )
    export_share = Input("1", "of its export that that site can take", default=1, foreseeable=False)
    buy = Input(_price, "import price", default=0)
    sell = Input(_price, "export price", default=0)
    fixed = Input("1/h", "standing charge", default=0)
    threshold = Input("kW", "imports above this pay threshold_price as well", default=UNLIMITED)
    threshold_price = Input(_price, "on top of the import price", default=0)
    demand_charge = Input("1/kW", "on each month's highest import", default=0)
    month_end = Input("s", "when the present month ends", default=UNLIMITED)
    netting_end = Input("s", "when the present period of net metering ends; 0 without", default=0)
    surplus_price = Input(_price, "paid for what such a period exports beyond its imports", default=0)

    unserved = Output("kW", "load that a limit or an outage leaves unmet", mean=True)
    curtailed = Output("kW", "supply that a limit or an outage leaves unused", mean=True, recorded=False)
    period_cost = Output(None, "of energy so far in this period of net metering", recorded=False)
    period_energy = Output("kWh", "imports less exports so far in that period", recorded=False)
    bill = State(lambda meter: meter.currency or None, "cost so far, less export earnings", output=True)
    peak = State("kW", "the highest import so far this month", output=True)
    netted_cost = State(None, "of energy in this period of net metering")
    netted_energy = State("kWh", "imports less exports in that period")
    ends = State("s", "of the present month and period", start=_LONG_AGO, size=2)

    def step(self, dt: Expression) -> Values:
        demand, hours = self.load - self.supply, dt / HOUR
        power = self._wanted() * ca.if_else(demand > 0, self.import_share, self.export_share)
        energy_cost = energy_charge(self.buy, self.sell, positive(power), positive(-power)) * hours
        cost, energy = self.netted_cost + energy_cost, self.netted_energy + power * hours
        before = true_up(self.netted_cost, self.netted_energy, self.surplus_price)
        netted = true_up(cost, energy, self.surplus_price) - before
        peak = ca.fmax(self.peak, power)
        charges = (self.fixed + self.threshold_price * positive(power - self.threshold)) * hours
        charges += self.demand_charge * (peak - self.peak)
        # An end is read in a period's first step: in a step that passes it, the input is a blend.
        ends = ca.if_else(self.time >= self.ends, ca.vertcat(self.month_end, self.netting_end), self.ends)
        goes_on = self.time + dt < ends
        return {
            "power": power,
            "unserved": positive(demand - power),
            "curtailed": positive(power - demand),
            "bill": self.bill + ca.if_else(self.netting_end != 0, netted, energy_cost) + charges,
            "peak": peak * goes_on[0],
            "netted_cost": cost * goes_on[1],
            "netted_energy": energy * goes_on[1],
            "ends": ends,
        }

    def observe(self) -> Values:
        return {"period_cost": self.netted_cost, "period_energy": self.netted_energy}


def energy_charge(buy: Expression, sell: Expression, bought: Expression, sold: Expression) -> Expression:
    return buy * bought - sell * sold


def true_up(cost: Expression, energy: Expression, surplus_price: Expression) -> Expression:
    """A period of net metering: credits can cancel its energy cost, but only a net surplus is paid for."""
    return ca.fmax(cost, -surplus_price * positive(-energy))
