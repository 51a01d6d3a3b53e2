"""The keys of a site's own table, and of its grid. Those of its other parts are their block types'."""

from cosim.energy.calendar_keys import SpanKeys
from cosim.scenario.keys import Boolean, InnerList, Keys, Named, Number, Text


class SitePartKeys(Keys):
    """The tables of a site that each stand for one block."""

    load = Named("The consumption that cannot wait: measured, or a synthetic household.")
    pv = Named("The PV array: measured power, or a model that is driven by weather.")
    battery = Named("The battery.")
    inverter = Named("The inverter of the battery and of a modelled PV array.")
    grid = Named("The connection to the grid, with its limits and outages.")
    tariff = Named("What imports cost and exports earn.")
    forecast = Named("How load, PV and prices are forecast for a controller that plans.")
    controller = Named("What commands the battery and the devices that can wait.")


class SiteLinkKeys(Keys):
    """The keys of a site that name another site."""

    behind = Text(None, "The site on whose bus this site's meter is.", otherwise="it is on the grid")
    like = Text(None, "Another site whose tables this one starts from, and may change.")


class SiteKeys(SiteLinkKeys, SitePartKeys):
    """The table [home], or one of [sites]."""

    devices = Named("Further loads, arrays and batteries, and devices that can wait, each by its name.")


class OutageKeys(Keys):
    """When a site is cut off from the grid."""

    outages = InnerList(
        SpanKeys,
        "a table with a start and a duration",
        'The times without a grid, as a list of { start = 2025-02-03T18:00:00, duration = "6 h" }.',
    )


class GridLimitKeys(Keys):
    """What a site's connection can carry."""

    import_limit = Number(
        None,
        "kW",
        "The most power that can be imported. Load beyond it is unserved.",
        minimum=0,
        otherwise="none",
    )
    export_limit = Number(
        None,
        "kW",
        "The most power that can be exported. PV beyond it is curtailed.",
        minimum=0,
        otherwise="none",
    )


class GridKeys(OutageKeys, GridLimitKeys):
    """The table [home.grid]. The site reads these, and hands any other key to the meter's block."""

    battery_export = Boolean(True, "Whether the battery may feed the grid. If not, only PV is exported.")
