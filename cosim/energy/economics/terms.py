"""Reads [economics]: what the equipment costs, how it ages, and what money is worth."""

from dataclasses import dataclass, replace

from cosim.energy.economics.keys import BatteryCostKeys, EconomicsKeys, PvCostKeys
from cosim.energy.tariff.reading import read_currency, require_currency
from cosim.scenario.table import Table
from fmus.wording import show_share


@dataclass(frozen=True)
class Investment:
    """The terms of the PV or of the battery. keys.py describes each."""

    price: float = 0.0
    fixed: float = 0.0
    incentive: float = 0.0
    incentive_share: float = 0.0
    upkeep: float = 0.0
    fade: float = 0.0
    life: int | None = None
    replacement: float = 1.0
    cycling: bool = True
    calendar: bool | None = None
    end_of_life: float | None = None

    def cost(self, size: float | None) -> float:
        """What this many kW or kWh cost before incentives. The size of a user's own part is None."""
        return 0.0 if size == 0 else self.fixed + self.price * (size or 0)

    def paid(self, size: float | None) -> float:
        """What this size costs after incentives."""
        return max(0.0, self.cost(size) * (1 - self.incentive_share) - self.incentive)


@dataclass(frozen=True)
class Terms:
    """The values of [economics]. As text, it says in a clause how investments are judged."""

    years: int
    inflation: float
    discount: float
    buy_growth: float
    sell_growth: float
    pv: Investment
    battery: Investment

    def __str__(self) -> str:
        return (
            f"over {self.years} years, with inflation of {show_share(self.inflation)}, "
            f"a discount rate of {show_share(self.discount)}, "
            f"and import and export prices that rise by {show_share(self.buy_growth)} "
            f"and {show_share(self.sell_growth)} a year"
        )


def economics_of(scenario: Table) -> Table:
    """A scenario's [economics], with the prices that its [sizing] has.

    Where both have a price, they must agree, unless one of them was set over the file."""
    economics = scenario.table("economics")
    for name, price in (("pv", PvCostKeys.price), ("battery", BatteryCostKeys.price)):
        part = economics.table(name)
        sized = scenario.table("sizing").table(name).only(["price"])
        if sized and "price" in part:
            if part.origin_of("price").overriding:
                continue
            if not sized.origin_of("price").overriding and price.read(sized) != price.read(part):
                raise sized.error("price", f"{part.place('price')} differs from this; keep one of them")
        economics = economics.with_entry(name, part.updated(sized), part.origin)
    return economics


def read_terms(scenario: Table) -> Terms:
    """The checked terms of a scenario, whose prices must be in the currency of its home's tariff."""
    keys = EconomicsKeys.checked(economics_of(scenario))
    currency = read_currency(scenario.table("home").table("tariff"))
    inflation = keys.inflation
    return Terms(
        years=keys.years,
        inflation=inflation,
        discount=keys.discount if "discount" in keys else inflation,
        buy_growth=keys.buy_growth if "buy_growth" in keys else inflation,
        sell_growth=keys.sell_growth,
        pv=_investment(keys.pv, currency),
        battery=_battery_investment(keys.battery, currency),
    )


def _investment(keys: PvCostKeys | BatteryCostKeys, currency: str) -> Investment:
    require_currency(keys.table, "price", currency)
    return Investment(
        price=keys.price,
        fixed=keys.fixed,
        incentive=keys.incentive,
        incentive_share=keys.incentive_share,
        upkeep=keys.upkeep,
        fade=keys.fade,
        life=keys.life,
        replacement=keys.replacement,
    )


def _battery_investment(keys: BatteryCostKeys, currency: str) -> Investment:
    investment = _investment(keys, currency)
    return replace(investment, cycling=keys.cycling, calendar=keys.calendar, end_of_life=keys.end_of_life)
