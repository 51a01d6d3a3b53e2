"""The keys of a table of accounts, which a site's expansion writes under [blocks]."""

from cosim.energy.devices.description import ROLES
from cosim.scenario.keys import REQUIRED, Boolean, Choice, Keys, Named, Number, Text, TextList
from cosim.scenario.references import Refers

ACCOUNTS = "accounts"  # the type of such a table
SITE = "site"  # the role of a site on another's bus


class DeviceEntryKeys(Keys):
    """One device in a site's accounts."""

    type = Text(REQUIRED, "The device's type, as summaries and reports name it.")
    role = Choice(REQUIRED, (*ROLES, SITE), "Which of the site's energy flows the device's power counts in.")
    size = Number(None, "1", "A producer's rating in kW, or a store's capacity in kWh, if that is known.")
    signals = Named("The ports of the device's standard signals, such as power and soc.", refers=Refers.WIRES)
    totals = Named(
        "Ports whose integrals over the run's hours are reported, by the names that they get.",
        refers=Refers.WIRES,
    )
    levels = Named(
        "Ports whose lowest, mean and highest values are reported, by the names that they get.",
        refers=Refers.WIRES,
    )


class StatementKeys(Keys):
    """Which ports a site's bill and energy flows are read from."""

    type = Choice(REQUIRED, (ACCOUNTS,), "Marks the table as one of accounts, which becomes no block.")
    site = Text(REQUIRED, "The site's name.")
    behind = Text(None, "The name of the site on whose bus this one is.")
    currency = Text(None, "The currency of the site's bill.")
    priced = Boolean(True, "Whether the site has a tariff of its own.")
    net_metering = Boolean(False, "Whether exports are set against imports, and so have no earnings apart.")
    tiers = Boolean(False, "Has no effect. Scenarios that an earlier release expanded have it.")
    foresight = Boolean(False, "Whether the site's controller knows what no real one can.")
    controller = Text(REQUIRED, "The block or subsystem that controls the site.", refers=Refers.MEMBERS)
    forecast = Text(None, "The block that forecasts the site's load and PV.", refers=Refers.MEMBERS)
    suspects = TextList("text", "The wires and blocks that a warning names if energy does not balance.")
    signals = Named(
        "The ports of the site's standard signals, such as grid.power and tariff.buy.", refers=Refers.WIRES
    )
    devices = Named("The site's devices, by name.", DeviceEntryKeys)
