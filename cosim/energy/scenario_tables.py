"""The tables that this application adds at the top of a scenario."""

from cosim.energy.comparison.keys import ComparedKeys
from cosim.energy.economics.keys import EconomicsKeys
from cosim.energy.live.keys import LiveKeys
from cosim.energy.site.keys import SiteKeys
from cosim.energy.sizing.keys import SizingKeys
from cosim.scenario.keys import Inner, Keys, Named


class EnergyTables(Keys):
    home = Inner(SiteKeys, "A home, described by its parts.")
    sites = Named("Further homes or other sites, by name.", SiteKeys)
    compare = Named("The controllers that a comparison runs, by name.", ComparedKeys)
    sizing = Inner(SizingKeys, "What a sizing is to find.")
    economics = Inner(EconomicsKeys, "What the equipment costs, and what money is worth.")
    live = Inner(LiveKeys, "How live control reaches Home Assistant.")
