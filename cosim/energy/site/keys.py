"""The keys of a site's own table, and of its grid. Those of its other parts are their block types'."""

from cosim.energy.calendar_keys import RecurringKeys, SpanKeys
from cosim.energy.components import USERS_TYPES
from cosim.energy.control.controllers import CONTROLLERS
from cosim.energy.control.forecast import FORECASTS
from cosim.energy.devices.catalog import DEVICE_TYPES
from cosim.energy.devices.keys import ModeKeys
from cosim.scenario.block_keys import BlockTable, block_schema
from cosim.scenario.keys import QUANTITY, Boolean, InnerList, Keys, Mixed, Named, Text, removable
from cosim.scenario.references import Refers
from cosim.scenario.series_keys import SeriesKeys


class OutageKeys(Keys):
    """When a site is cut off from the grid."""

    outages = InnerList(
        SpanKeys,
        "a table with a start and a duration",
        'The times without a grid, as a list of { start = 2025-02-03T18:00:00, duration = "6 h" }.',
    )


def _limit(doc: str, otherwise: str, *series: type[Keys]) -> Mixed:
    forms = 'a power, a share of the PV\'s rating as "60 %"'
    if series:
        forms += ", or a table that names a series"
    return Mixed(None, [QUANTITY, *series], f"{doc} It is {forms}.", unit="kW", otherwise=otherwise)


class LimitPeriodKeys(RecurringKeys):
    """Times at which a connection has other limits."""

    usual = ("hours", "import_limit", "export_limit")

    import_limit = _limit("The most that can be imported at these times.", "the usual limit")
    export_limit = _limit("The most that can be exported at these times.", "the usual limit")


class GridLimitKeys(Keys):
    """What a site's connection can carry."""

    import_limit = _limit("The most that can be imported; load beyond it is unserved.", "none", SeriesKeys)
    export_limit = _limit("The most that can be exported; PV beyond it is curtailed.", "none", SeriesKeys)
    periods = InnerList(
        LimitPeriodKeys,
        "a table with hours and a limit",
        'Times with limits of their own, as { hours = "10:00-15:00", export_limit = "1 kW" }. Where they '
        "overlap, the later one holds.",
    )


class BanKeys(Keys):
    """What a site's batteries may do with the grid, under any controller."""

    battery_import = Boolean(True, "Whether a battery may charge while the meter imports.")
    battery_export = Boolean(True, "Whether a battery may discharge while the meter exports.")


class GridKeys(BanKeys, OutageKeys, GridLimitKeys):
    """The table [home.grid]. The site reads these, and hands any other key to the meter's block."""


def _part(kind: str, doc: str, further: type[Keys] | None = None) -> BlockTable:
    """A part that has one built-in type, or else is the user's own."""
    return BlockTable((kind, *USERS_TYPES), doc, implied=kind, further=further)


class SitePartKeys(Keys):
    """The tables of a site that each stand for one block."""

    load = _part("load", "The consumption that cannot wait: measured, or a synthetic household.")
    pv = _part(
        "pv", "The PV array: measured power, or a model driven by weather.", DEVICE_TYPES["pv"].site_keys
    )
    battery = _part("battery", "The battery.", ModeKeys)
    inverter = _part("inverter", "The inverter of the battery and of a modelled PV array.")
    grid = _part("grid", "The connection to the grid, with its limits and outages.", GridKeys)
    tariff = _part("tariff", "What imports cost and exports earn.")
    forecast = BlockTable(
        (*FORECASTS, *USERS_TYPES), "How load, PV and prices are forecast for a controller that plans."
    )
    controller = BlockTable(
        (*CONTROLLERS, *USERS_TYPES), "What commands the battery and the devices that can wait."
    )


class SiteLinkKeys(Keys):
    """The keys of a site that name another site."""

    behind = Text(
        None, "The site on whose bus this site's meter is.", otherwise="it is on the grid", refers=Refers.SITE
    )
    like = Text(None, "Another site whose tables this one starts from, and may change.", refers=Refers.SITE)


class SiteKeys(SiteLinkKeys, SitePartKeys):
    """The table [home], or one of [sites]."""

    devices = Named(
        "Further loads, arrays and batteries, and devices that can wait, each by its name.",
        removable(block_schema((*DEVICE_TYPES, *USERS_TYPES))),
        refers=Refers.BLOCKS,
    )
