"""The keys of [economics]."""

from cosim.scenario.keys import Boolean, Inner, Keys, Number, Whole


def _rate(default: float | None, doc: str, otherwise: str = "") -> Number:
    return Number(default, "1", doc, minimum=-0.5, maximum=0.9, share=True, otherwise=otherwise)


def _share(default: float | None, doc: str, maximum: float, otherwise: str = "") -> Number:
    return Number(default, "1", doc, minimum=0, maximum=maximum, share=True, otherwise=otherwise)


class PartCostKeys(Keys):
    """What the PV or the battery costs and how it ages, apart from the price of its size."""

    usual = ("price", "fixed", "life")

    fixed = Number(0, "1", "What the part costs at any size but zero, on top of its price.", minimum=0)
    incentive = Number(0, "1", "An amount that is paid back when the part is bought.", minimum=0)
    incentive_share = _share(0, 'The share of the cost that is paid back at the start, as "30 %".', 1)
    upkeep = _share(0, "The cost of upkeep in each year, as a share of the part's cost.", 0.25)
    fade = _share(0, "The share of its output or capacity that the part loses in each year.", 0.25)
    life = Whole(
        None,
        "The years after which the part is replaced.",
        minimum=1,
        maximum=1000,
        otherwise="it lasts, and is worth nothing at the end",
    )
    replacement = _share(1, "The cost of replacing the part, as a share of its first cost.", 5)


class PvCostKeys(PartCostKeys):
    """What the PV costs, and how it ages."""

    price = Number(0, "1/kW", "The price of each kW of PV, installed.", minimum=0)


class BatteryCostKeys(PartCostKeys):
    """What the battery costs, and how it ages."""

    price = Number(0, "1/kWh", "The price of each kWh of battery, installed.", minimum=0)
    cycling = Boolean(True, "Whether the battery's cycles wear it, by the ageing model, beside its fade.")
    calendar = Boolean(
        None,
        "Whether time takes capacity too, by the ageing model, beside its fade.",
        otherwise='true, unless it has a fade, preset = "ideal" or ageing = "cycles"',
    )
    end_of_life = _share(
        None,
        "The health at which the battery is replaced.",
        0.99,
        otherwise="0.7 where time takes capacity, and else none",
    )


class EconomicsKeys(Keys):
    """What the equipment costs, and what money is worth."""

    usual = ("years", "discount", "pv", "battery")

    years = Whole(20, "The years over which the investment is judged.", minimum=1, maximum=100)
    inflation = _rate(0, "The yearly rise of prices in general.")
    discount = _rate(
        None, "The yearly return that the money would earn elsewhere, inflation included.", "the inflation"
    )
    buy_growth = _rate(None, "The yearly rise of import prices and of all other charges.", "the inflation")
    sell_growth = _rate(0, "The yearly rise of export prices. A fixed feed-in tariff has none.")
    pv = Inner(PvCostKeys, "What the PV costs, and how it ages.")
    battery = Inner(BatteryCostKeys, "What the battery costs, and how it ages.")
