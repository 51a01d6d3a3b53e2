"""The connection to the grid."""

import casadi as ca

from fmus.block import Block
from fmus.declaration import Expression, Input, Output, Parameter, Setting, State, Values
from fmus.library.arithmetic import HOUR, UNLIMITED, positive


def _price(meter: "GridMeter") -> str:
    return f"{meter.currency or 1}/kWh"


class GridMeter(Block):
    """Takes what the home lacks from the grid, up to a limit, and keeps the bill."""

    currency = Setting("", "three-letter code")
    import_limit = Parameter(UNLIMITED, "kW", "load beyond this goes unserved", minimum=0)

    load = Input("kW", "household load")
    supply = Input("kW", "AC power from PV and battery", default=0)
    buy = Input(_price, "import price", default=0)
    sell = Input(_price, "export price", default=0)

    power = Output("kW", "positive when importing", mean=True)
    unserved = Output("kW", "load that the import limit leaves unmet", mean=True)
    bill = State(lambda meter: meter.currency or None, "cost so far, less export earnings", output=True)

    def step(self, dt: Expression) -> Values:
        demand = self.load - self.supply
        power = ca.fmin(demand, self.import_limit)
        cost = self.buy * positive(power) - self.sell * positive(-power)
        return {"power": power, "unserved": demand - power, "bill": self.bill + cost * dt / HOUR}
