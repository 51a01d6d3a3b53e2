"""How the devices and sites on one bus share what its connection to the grid can carry.

They draw one after another, each from what those before it have left, so a step needs no iteration.
"""

from fmus import symbolic as ca
from fmus.arithmetic import HOUR, UNLIMITED, clip, positive
from fmus.block import Block
from fmus.declaration import Expression, Input, Output, Parameter, Setting, Values

_REFILLED = 0.01  # of the capacity: a reserve that lacks less is left alone, so that no trickle flows
_ROUNDING = 1e-9  # kW


def _count(block: "Bus | Rationing") -> int:
    return block.size


def _unit(block: "Bus") -> str:
    return block.unit


class Bus(Block):
    """Adds up powers."""

    size = Setting(2, "number of the powers", minimum=1, maximum=10_000)
    unit = Setting("kW", "unit of the powers and of their sum")
    powers = Input(_unit, "the powers, as a list of wires; scale one by -1 to subtract it", size=_count)
    power = Output(_unit, "sum of the powers")

    def observe(self) -> Values:
        return {"power": ca.sum1(self.powers)}


class Reserve(Block):
    """The AC power that a battery can surely give through the step, and what it needs for its reserve."""

    capacity = Parameter(None, "kWh", "capacity of the battery", above=0)
    min_soc = Parameter(0, "1", "state of charge below which nothing is counted on", minimum=0)
    reserve = Parameter(0, "1", "state of charge that is kept for outages", minimum=0, maximum=1)
    efficiency = Parameter(1, "1", "worst efficiency from the store to the AC side", above=0, maximum=1)
    most_power = Parameter(None, "kW", "most power on the AC side", minimum=0)
    rating = Parameter(UNLIMITED, "kW", "rating of the battery's inverter", minimum=0)
    standby = Parameter(0, "kW", "AC power that its inverter draws at rest", minimum=0)

    soc = Input("1", "state of charge at the start of the step", default=0)
    pv = Input("kW", "AC power of an array that shares the inverter", default=0)
    outage = Input("1", "above 0 while the site is cut off", default=0, foreseeable=False)
    power = Output("kW", "AC power that the battery can give", mean=True)
    refill = Output("kW", "charging power that restores the reserve", mean=True, recorded=False)
    draw = Output("kW", "AC power to keep room for, as the battery may rest", mean=True, recorded=False)

    def step(self, dt: Expression) -> Values:
        per_soc = self.capacity * HOUR / dt
        floor = ca.fmax(self.min_soc, self.reserve * (self.outage <= 0))
        in_store = (self.soc - floor) * per_soc * self.efficiency
        lacking = self.reserve - self.soc
        return {
            "power": positive(ca.fmin(in_store, ca.fmin(self.most_power, self.rating - self.pv))),
            "refill": ca.if_else(lacking > _REFILLED, lacking * per_soc, 0),
            "draw": self.standby * (self.outage <= 0),
        }


class Headroom(Block):
    """What a site can still draw, and feed in, beside the load that cannot wait."""

    import_limit = Parameter(UNLIMITED, "kW", "most import that the connection carries", minimum=0)
    export_limit = Parameter(UNLIMITED, "kW", "most export that the connection carries", minimum=0)
    trips = Parameter(
        0, "1", "1 if nothing forms a grid in an outage, so that PV stops", minimum=0, maximum=1
    )

    load = Input("kW", "load that cannot wait", default=0)
    pv = Input("kW", "AC power that its arrays could give", default=0)
    reserve = Input("kW", "AC power that its batteries can give", default=0)
    most_import = Input("kW", "a limit on imports that varies in time", default=UNLIMITED)
    most_export = Input("kW", "a limit on exports that varies in time", default=UNLIMITED)
    outage = Input("1", "above 0 while the site is cut off", default=0, foreseeable=False)
    import_room = Input(
        "kW", "import that the site which it is behind leaves it", default=UNLIMITED, foreseeable=False
    )
    export_room = Input(
        "kW", "export that the site which it is behind leaves it", default=UNLIMITED, foreseeable=False
    )

    grid = Output("kW", "most that the site can import")
    available = Output("kW", "power for devices that can wait, and for sites behind it")
    outlet = Output("kW", "most that the site can export")

    def observe(self) -> Values:
        grid = (self.outage <= 0) * clip(self.import_room, 0, ca.fmin(self.import_limit, self.most_import))
        outlet = (self.outage <= 0) * clip(self.export_room, 0, ca.fmin(self.export_limit, self.most_export))
        pv = self.pv * ca.logic_or(self.outage <= 0, self.trips == 0)
        return {"grid": grid, "available": grid + self.reserve + pv - self.load, "outlet": outlet}


class Allowance(Block):
    """What a device may draw at a site whose batteries may not serve every device.

    PV goes first to the load that they may serve, and they cover only what is then left of that load."""

    available = Input("kW", "power that grid, PV and batteries have left")
    reserve = Input("kW", "AC power that the batteries can give")
    load = Input("kW", "the load so far that they may serve", default=0)
    pv = Input("kW", "AC power that the arrays could give", default=0)
    spared = Output("kW", "most power for a device that no battery may serve")
    served = Output("kW", "most power for any other device")

    def observe(self) -> Values:
        without_batteries = self.available - self.reserve
        # If earlier spared devices take more than the grid gives, no battery may free PV for them.
        is_pv_taken = without_batteries < self.pv - self.load - _ROUNDING
        return {
            "spared": without_batteries + clip(self.load - self.pv, 0, self.reserve),
            "served": ca.if_else(is_pv_taken, without_batteries, self.available),
        }


class PVLimit(Block):
    """Lifts a controller's limit on PV where the grid could not make up for it, or switches PV off."""

    trips = Parameter(
        0, "1", "1 if nothing forms a grid in an outage, so that PV stops", minimum=0, maximum=1
    )

    request = Input("kW", "the controller's limit on PV", default=UNLIMITED)
    curtail_request = Input("kW", "the controller's curtail_above", default=UNLIMITED)
    load = Input("kW", "power of all consumers")
    grid = Input("kW", "most that the site can import")
    most_import = Input("kW", "a limit on imports that varies in time", default=UNLIMITED)
    outage = Input("1", "above 0 while the site is cut off", default=0, foreseeable=False)
    pv_limit = Output("kW", "most AC power that the arrays may give")
    curtail_above = Output("kW", "export above which PV is curtailed; below 0, an import", recorded=False)

    def observe(self) -> Values:
        grid = ca.fmin(self.grid, self.most_import)  # as within a cycle `grid` is that of the step before
        needed = self.load - grid
        in_outage = ca.if_else(self.trips > 0, 0, UNLIMITED)
        return {
            "pv_limit": ca.if_else(self.outage > 0, in_outage, ca.fmax(self.request, needed)),
            "curtail_above": ca.if_else(self.outage > 0, UNLIMITED, ca.fmax(self.curtail_request, -grid)),
        }


class Tripping(Block):
    """The power that arrays with inverters of their own lose in an outage, if nothing forms a grid."""

    pv = Input("kW", "AC power that the arrays could give")
    outage = Input("1", "above 0 while the site is cut off", foreseeable=False)
    lost = Output("kW", "power that they do not give")

    def observe(self) -> Values:
        return {"lost": self.pv * (self.outage > 0)}


class Rationing(Block):
    """Spreads what a meter leaves unserved or curtails over the sites behind it, in proportion."""

    size = Setting(1, "the number of sites", minimum=1, maximum=10_000)
    powers = Input("kW", "power that each site would import", size=_count)
    load = Input("kW", "power of all consumers on the bus, with these sites", default=0)
    unserved = Input("kW", "load that the meter leaves unserved", default=0)
    curtailed = Input("kW", "supply that the meter curtails", default=0)
    import_share = Output("1", "share of its import that each site gets")
    export_share = Output("1", "share of its export that each site gets rid of")

    def observe(self) -> Values:
        own_load = positive(self.load - ca.sum1(self.powers))
        imports = ca.sum1(positive(self.powers)) + own_load
        exports = ca.sum1(positive(-self.powers))
        return {
            "import_share": positive(1 - self.unserved / ca.fmax(imports, 1e-30)),
            "export_share": positive(1 - self.curtailed / ca.fmax(exports, 1e-30)),
        }
