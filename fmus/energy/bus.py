"""How the devices and sites on one bus share what its connection to the grid can carry.

They draw one after another, each from what those before it have left, so a step needs no iteration.
"""

from typing import Any

from fmus import symbolic as ca
from fmus.arithmetic import HOUR, UNLIMITED, clip, positive
from fmus.block import Block
from fmus.declaration import Expression, Input, Output, Parameter, Setting, Values


def _count(block: Any) -> int:
    return block.size


def _unit(block: Any) -> str:
    return block.unit


class Bus(Block):
    """Adds up powers."""

    size = Setting(2, "their number", minimum=1, maximum=10_000)
    unit = Setting("kW", "of all of them")
    powers = Input(_unit, "a list of wires; scale one by -1 to subtract it", size=_count)
    power = Output(_unit, "the sum")

    def observe(self) -> Values:
        return {"power": ca.sum1(self.powers)}


class Reserve(Block):
    """The AC power that a battery can surely give through the step."""

    capacity = Parameter(None, "kWh", "of the battery", above=0)
    min_soc = Parameter(0, "1", "below which nothing is counted on", minimum=0)
    efficiency = Parameter(1, "1", "from the store to the AC side, at worst", above=0, maximum=1)
    most_power = Parameter(None, "kW", "on the AC side", minimum=0)
    rating = Parameter(UNLIMITED, "kW", "of its inverter", minimum=0)

    soc = Input("1", "state of charge at the start of the step")
    pv = Input("kW", "AC power of an array that shares the inverter", default=0)
    power = Output("kW", "that it can give", mean=True)

    def step(self, dt: Expression) -> Values:
        in_store = (self.soc - self.min_soc) * self.capacity * self.efficiency * HOUR / dt
        return {"power": positive(ca.fmin(in_store, ca.fmin(self.most_power, self.rating - self.pv)))}


class Headroom(Block):
    """What a site can still draw, and feed in, beside the load that cannot wait."""

    import_limit = Parameter(UNLIMITED, "kW", "of its connection", minimum=0)
    export_limit = Parameter(UNLIMITED, "kW", "of its connection", minimum=0)

    load = Input("kW", "that cannot wait", default=0)
    pv = Input("kW", "AC power that its arrays could give", default=0)
    reserve = Input("kW", "AC power that its batteries can give", default=0)
    outage = Input("1", "above 0 while it is cut off", default=0, foreseeable=False)
    import_room = Input(
        "kW", "that the site which it is behind leaves it", default=UNLIMITED, foreseeable=False
    )
    export_room = Input("kW", "likewise", default=UNLIMITED, foreseeable=False)

    grid = Output("kW", "most that it can import")
    available = Output("kW", "for devices that can wait, and for sites behind it")
    outlet = Output("kW", "most that it can export")

    def observe(self) -> Values:
        grid = (self.outage <= 0) * clip(self.import_room, 0, self.import_limit)
        outlet = (self.outage <= 0) * clip(self.export_room, 0, self.export_limit)
        return {"grid": grid, "available": grid + self.reserve + self.pv - self.load, "outlet": outlet}


class PVLimit(Block):
    """Lifts a controller's limit on PV where the grid could not make up for it."""

    request = Input("kW", "the controller's limit", default=UNLIMITED)
    load = Input("kW", "of all consumers")
    grid = Input("kW", "most that the site can import")
    outage = Input("1", "above 0 while it is cut off", default=0, foreseeable=False)
    pv_limit = Output("kW", "most AC power that the arrays may give")

    def observe(self) -> Values:
        return {
            "pv_limit": ca.if_else(self.outage > 0, UNLIMITED, ca.fmax(self.request, self.load - self.grid))
        }


class Rationing(Block):
    """Spreads what a meter leaves unserved or curtails over the sites behind it, in proportion."""

    size = Setting(1, "the number of sites", minimum=1, maximum=10_000)
    powers = Input("kW", "that each site would import", size=_count)
    load = Input("kW", "of all consumers on the bus, with these sites", default=0)
    unserved = Input("kW", "at the meter", default=0)
    curtailed = Input("kW", "at the meter", default=0)
    import_share = Output("1", "of its import that each site gets")
    export_share = Output("1", "of its export that each site gets rid of")

    def observe(self) -> Values:
        wanted = ca.sum1(positive(self.powers)) + positive(self.load - ca.sum1(self.powers))
        return {
            "import_share": positive(1 - self.unserved / ca.fmax(wanted, 1e-30)),
            "export_share": positive(1 - self.curtailed / ca.fmax(ca.sum1(positive(-self.powers)), 1e-30)),
        }
