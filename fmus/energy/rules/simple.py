"""The ports of every controller, and the two controllers that need nothing more."""

from fmus.block import Block
from fmus.declaration import Input, Output, Values
from fmus.energy.band import Band, commanded


class Controller(Block):
    """The ports that every controller has."""

    load = Input("kW", "household load")
    pv = Input("kW", "AC power that the PV array could give", default=0)
    soc = Input("1", "state of charge at the start of the step", default=0)
    buy = Input("1/kWh", "import price", default=0)
    sell = Input("1/kWh", "export price", default=0)
    request = Output("kW", "battery power asked for on the AC side, positive to charge", mean=True)
    pv_limit = Output("kW", "most AC power that the PV array may give", mean=True)


def band_output(doc: str) -> Output:
    """Returns the output for one of a band's powers."""
    return Output("kW", doc, mean=True, recorded=False)


class BandController(Controller):
    """A controller that gives a band. Its outputs `request` and `pv_limit` are what the band comes to at the
    load and PV that it reads, for a plant that takes only a fixed power."""

    lowest = band_output("least battery power on the AC side; above it the battery follows PV less load")
    highest = band_output("most battery power on the AC side; below it the battery follows PV less load")
    import_peak = band_output("import above which the battery goes below lowest")
    export_peak = band_output("export above which the battery goes above highest")
    curtail_above = band_output("export above which PV is curtailed; below 0, an import to curtail PV for")


class NoControl(BandController):
    """Leaves the battery idle."""

    def observe(self) -> Values:
        return commanded(Band.fixed(0), self.load, self.pv)


class SelfConsumption(BandController):
    """Stores surplus PV and covers the load from the battery."""

    def observe(self) -> Values:
        return commanded(Band(), self.load, self.pv)
