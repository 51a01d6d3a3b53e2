"""The keys of each entry of [compare]."""

from cosim.scenario.keys import Keys, Named
from cosim.scenario.references import Refers


class ComparedKeys(Keys):
    """One controller of a comparison, as changes to the home."""

    controller = Named(
        "Keys that change those of [home.controller]. With another type, only the home's step is kept. "
        "An entry that is named after a type need not repeat it.",
        refers=Refers.BLOCK_KEYS,
    )
    forecast = Named(
        "Keys that change those of [home.forecast]. With another type, none of the home's is kept.",
        refers=Refers.BLOCK_KEYS,
    )
