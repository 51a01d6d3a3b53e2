"""The [economics] table: what the equipment costs, how it ages, and what money is worth."""

from dataclasses import dataclass

from cosim.energy.tariff.reading import read_currency, require_currency
from cosim.scenario.table import Table

TERM_KEYS = {
    "years": "over which the investment is judged; default 20",
    "inflation": "per year; default 0",
    "discount": "the yearly return of the alternative, inflation included; by default the inflation",
    "buy_growth": "yearly rise of import prices and all other charges; by default the inflation",
    "sell_growth": "yearly rise of export prices; default 0, as in a fixed feed-in tariff",
}
_PART_KEYS = {
    "price": "installed, per kW of PV or kWh of battery",
    "fixed": "what it costs at any size but zero",
    "incentive": "an amount paid back at the start",
    "incentive_share": 'a share of the cost paid back at the start, as "30 %"',
    "upkeep": "per year, as a share of the cost",
    "fade": "share of its output or capacity lost each year",
    "life": "whole years until it is replaced; by default it lasts, and is worth nothing at the end",
    "replacement": "the cost of that, as a share of the first; default 1",
}
PART_KEYS = {
    "pv": _PART_KEYS,
    "battery": _PART_KEYS
    | {
        "cycling": "whether cycling wears it too, by the ageing model; default true",
        "end_of_life": "the health at which it is replaced; by default 0.7 with ageing = true, else none",
    },
}
_PRICE_UNITS = {"pv": "1/kW", "battery": "1/kWh"}


@dataclass(frozen=True)
class Investment:
    price: float = 0.0
    fixed: float = 0.0
    incentive: float = 0.0
    incentive_share: float = 0.0
    upkeep: float = 0.0
    fade: float = 0.0
    life: int | None = None
    replacement: float = 1.0
    cycling: bool = True
    end_of_life: float | None = None

    def cost(self, size: float | None) -> float:
        """Before incentives. The size of a user's own part is None."""
        return 0.0 if size == 0 else self.fixed + self.price * (size or 0)

    def paid(self, size: float | None) -> float:
        return max(0.0, self.cost(size) * (1 - self.incentive_share) - self.incentive)


@dataclass(frozen=True)
class Terms:
    years: int
    inflation: float
    discount: float
    buy_growth: float
    sell_growth: float
    pv: Investment
    battery: Investment

    def __str__(self) -> str:
        return (
            f"over {self.years} years, with inflation of {100 * self.inflation:g} %, a discount rate of "
            f"{100 * self.discount:g} %, "
            f"and import and export prices that rise by {100 * self.buy_growth:g} % "
            f"and {100 * self.sell_growth:g} % a year"
        )


def economics_of(scenario: Table) -> Table:
    """Its [economics], with the prices that its [sizing] has."""
    economics = scenario.table("economics")
    for name, unit in _PRICE_UNITS.items():
        own, part = scenario.table("sizing").table(name).only(["price"]), economics.table(name)
        if own and "price" in part:
            if part.origin_of("price").overriding:
                continue
            if not own.origin_of("price").overriding and own.number("price", unit) != part.number(
                "price", unit
            ):
                raise own.error("price", f"{part.place('price')} differs from this; keep one of them")
        economics = economics.with_entry(name, part.updated(own), part.origin)
    return economics


def _part(economics: Table, name: str, currency: str) -> Investment:
    table = economics.table(name).allow(PART_KEYS[name])
    require_currency(table, "price", currency)
    return Investment(
        price=table.number("price", _PRICE_UNITS[name], 0.0, lowest=0),
        fixed=table.number("fixed", "1", 0.0, lowest=0),
        incentive=table.number("incentive", "1", 0.0, lowest=0),
        incentive_share=table.share("incentive_share", 0.0, 0, 1),
        upkeep=table.share("upkeep", 0.0, 0, 0.25),
        fade=table.share("fade", 0.0, 0, 0.25),
        life=table.whole("life", None, 1, 1000),
        replacement=table.share("replacement", 1.0, 0, 5),
        cycling=table.flag("cycling", True),
        end_of_life=table.share("end_of_life", None, 0, 0.99),
    )


def read_terms(scenario: Table) -> Terms:
    table = economics_of(scenario).allow([*TERM_KEYS, *PART_KEYS])
    currency, inflation = (
        read_currency(scenario.table("home").table("tariff")),
        table.share("inflation", 0.0, -0.5, 0.9),
    )
    return Terms(
        table.whole("years", 20, 1, 100),
        inflation,
        discount=table.share("discount", inflation, -0.5, 0.9),
        buy_growth=table.share("buy_growth", inflation, -0.5, 0.9),
        sell_growth=table.share("sell_growth", 0.0, -0.5, 0.9),
        pv=_part(table, "pv", currency),
        battery=_part(table, "battery", currency),
    )
