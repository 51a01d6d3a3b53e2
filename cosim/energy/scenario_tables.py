"""The tables that this application adds at the top of a scenario."""

from cosim.energy.live.keys import LiveKeys
from cosim.scenario.keys import Inner, Keys, Named


class EnergyTables(Keys):
    home = Named("A home, described by its parts.")
    sites = Named("Further homes or other sites, by name.")
    compare = Named("The controllers that a comparison runs, by name.")
    sizing = Named("What a sizing is to find.")
    economics = Named("What the equipment costs, and what money is worth.")
    live = Inner(LiveKeys, "How live control reaches Home Assistant.")
