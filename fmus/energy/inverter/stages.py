"""The jobs of an inverter.

A step needs no iteration: `dispatch` turns the controller's request into one for the battery, the battery
delivers what it can, and the inverter converts what was delivered and curtails what the grid cannot take.
"""

from functools import cache

from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED, clip, positive
from fmus.block import Block, summary
from fmus.declaration import Expression, Input, Output, Parameter, Values
from fmus.energy.inverter.curves import Curve


class PVInverter(Curve):
    """Converts a PV array's DC power to AC."""

    dc = Input("kW", "DC power of the array")
    power = Output("kW", "AC power; negative on standby")
    loss = Output("kW", "conversion loss, clipping and standby draw")

    def observe(self) -> Values:
        full = self._input_on_curve(self.rating)
        ac = self._output_on_curve(ca.fmin(self.dc, full))
        power = ca.if_else(ac > 0, ca.fmin(ac, self.rating), -self.standby)
        return {"power": power, "loss": self.dc - power}


class PVPotential(Curve):
    """The AC power that a hybrid inverter would make of the PV array alone."""

    dc = Input("kW", "DC power of the array")
    power = Output("kW", "AC power")
    unclipped = Output("kW", "AC power plus the DC power that is clipped, for planners", recorded=False)

    def observe(self) -> Values:
        full = self.input_for(self.rating)
        power = self.output_for(clip(self.dc, 0, full))
        return {"power": power, "unclipped": power + positive(self.dc - full)}


class _OnBus(Curve):
    """What a stage knows of the site's bus."""

    export_limit = Parameter(UNLIMITED, "kW", "most power fed to the grid", minimum=0)
    load = Input("kW", "household load", default=0)
    pv_limit = Input("kW", "most AC power that the PV array may give", default=UNLIMITED)


class Dispatch(_OnBus):
    """Turns a request on the AC side into one at the battery's terminals, within rating and grid limits."""

    import_limit = Parameter(UNLIMITED, "kW", "most power taken from the grid", minimum=0)
    battery_export = Parameter(1, "1", "0 if only PV may be exported", minimum=0, maximum=1)
    request = Input("kW", "battery power asked for on the AC side, positive to charge")
    pv = Input("kW", "AC power that the PV array could give", default=0)
    taken = Input("kW", "part of the request that batteries before this one took", default=0)
    outage = Input(
        "1", "above 0, the battery balances the site whatever the request", default=0, foreseeable=False
    )
    backed = Input(
        "kW",
        "part of the load for which the battery stands in where the grid cannot",
        default=0,
        foreseeable=False,
    )
    import_room = Input(
        "kW", "import that the site which this one is behind leaves it", default=UNLIMITED, foreseeable=False
    )
    export_room = Input(
        "kW", "export that the site which this one is behind leaves it", default=UNLIMITED, foreseeable=False
    )
    battery_request = Output("kW", "power asked for at the terminals", mean=True)

    def observe(self) -> Values:
        ac = clip(self._allowed_request(), -self.rating, self.rating)
        return {"battery_request": -self.dc_for_ac(-ac)}

    def _pv_allowed(self) -> Expression:
        """The array's AC power within the controller's limit."""
        return ca.fmin(self.pv, positive(self.pv_limit))

    def _allowed_request(self) -> Expression:
        """The battery's AC power that comes nearest the request within the grid's limits."""
        net_load = self.load - self._pv_allowed()
        most_import = clip(self.import_room, 0, self.import_limit)
        most_export = clip(self.export_room, 0, self.export_limit)
        most_discharge = ca.fmin(most_export + net_load, self.load + self.battery_export * most_export)
        most_charge = ca.fmax(most_import - net_load, -positive(self.backed))
        request = ca.if_else(self.outage > 0, -net_load, self.followed_request(self.request - self.taken))
        return clip(request, -positive(most_discharge), most_charge)


class HybridDispatch(Dispatch):
    """Turns a request on the AC side into one for a battery that shares the PV array's inverter."""

    dc = Input("kW", "DC power of the array")

    def observe(self) -> Values:
        allowed = self._allowed_request()
        ac = clip(self._pv_allowed() - allowed, -self.rating, self.rating)
        # PV that the rating would clip goes to a charging battery as well.
        power = _dc_allowed(self) - self.dc_for_ac(ac)
        request = ca.if_else(allowed > 0, positive(power), ca.fmin(power, 0) * (allowed < 0))
        return {"battery_request": request}


class _Converter(_OnBus):
    """The stage that converts what the battery delivered."""

    battery = Input("kW", "power at the battery's terminals, positive when charging", default=0)
    running = Input("1", "share of the step during which the battery's power flowed", default=1)
    power = Output("kW", "AC power that PV and battery give the home", mean=True)
    curtailed = Output("kW", "PV power left unused", mean=True)
    loss = Output("kW", "conversion loss and standby draw", mean=True)

    def _mean_ac(self, dc: Expression, share: Expression, standby: Expression) -> Expression:
        """The mean AC power for a mean DC power that flows in only this share of the step.

        For the rest of the step, `standby` takes the place of the no-load loss."""
        share = clip(share, 1e-12, 1)
        return share * self.ac_for_dc(dc / share) - (1 - share) * standby


class Inverter(_Converter):
    """Converts an AC-coupled battery's power, and curtails PV at the export limit."""

    pv = Input("kW", "AC power that the PV array could give", default=0)

    def observe(self) -> Values:
        standby = self.standby_beside(self.pv - self.load)
        drawn = ca.if_else(self.battery == 0, standby, -self._mean_ac(-self.battery, self.running, standby))
        outlet = ca.fmin(self.pv_limit, self.load + drawn + self.export_limit)
        pv = ca.fmin(self.pv, positive(outlet))
        return {"power": pv - drawn, "curtailed": self.pv - pv, "loss": drawn - self.battery}


class HybridInverter(_Converter):
    """Converts the sum of PV and a DC-coupled battery, and curtails PV at the export limit."""

    dc = Input("kW", "DC power of the array")

    def observe(self) -> Values:
        pv = _dc_allowed(self)
        available = ca.fmin(pv - self.battery, self.input_for(self.rating))
        outlet = self.input_for(clip(self.load + self.export_limit, 0, self.rating))
        surplus = clip(available - outlet, 0, positive(pv))
        running = ca.if_else(pv > 0, 1, self.running)
        is_idle = ca.logic_and(self.battery == 0, available == surplus)
        power = ca.if_else(is_idle, -self.standby, self._mean_ac(available - surplus, running, self.standby))
        curtailed = self.dc - pv + surplus
        return {"power": power, "curtailed": curtailed, "loss": self.dc - curtailed - self.battery - power}


def _dc_allowed(stage: HybridDispatch | HybridInverter) -> Expression:
    """The array's DC power within the controller's limit, which is on the AC side."""
    limited = ca.fmin(stage.dc, stage.input_for(clip(stage.pv_limit, 0, stage.rating)))
    return ca.if_else(stage.pv_limit < stage.rating, limited, stage.dc)


@cache
def combine(stage: type, curve: type) -> type[Block]:
    """The block that does the job `stage` with the efficiency of `curve`."""
    attributes = {"__doc__": summary(stage), "class_definition": (repr(stage), repr(curve))}
    return type(curve.__name__ + stage.__name__, (stage, curve), attributes)
