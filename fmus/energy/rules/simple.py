"""The ports of every controller, and the two controllers that need nothing more."""

from fmus.arithmetic import UNLIMITED
from fmus.block import Block
from fmus.declaration import Input, Output, Values


class Controller(Block):
    """The ports that every controller has."""

    load = Input("kW", "household load")
    pv = Input("kW", "AC power that the PV array could give", default=0)
    soc = Input("1", "state of charge at the start of the step", default=0)
    buy = Input("1/kWh", "import price", default=0)
    sell = Input("1/kWh", "export price", default=0)
    request = Output("kW", "battery power asked for on the AC side, positive to charge", mean=True)
    pv_limit = Output("kW", "most AC power that the PV array may give", mean=True)


class NoControl(Controller):
    """Leaves the battery idle."""

    def observe(self) -> Values:
        return {"request": 0, "pv_limit": UNLIMITED}


class SelfConsumption(Controller):
    """Stores surplus PV and covers the load from the battery."""

    def observe(self) -> Values:
        return {"request": self.pv - self.load, "pv_limit": UNLIMITED}
