"""The accounts of all the sites in a scenario."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from cosim.energy.accounts.indicators import independence
from cosim.energy.accounts.ledger import FLOWS, Ledger
from cosim.energy.accounts.reading import Statement
from cosim.energy.accounts.statement import ACCOUNTS, SITE
from cosim.energy.accounts.steps import Steps, column_numbers
from cosim.energy.control.facts import ControlFacts
from cosim.energy.devices.catalog import STANDARD
from cosim.energy.site.tables import HOME
from cosim.errors import InputError
from cosim.master.plan import Plan
from cosim.master.recorder import Chunk
from cosim.scenario.setup import Setup
from cosim.simulation.application import Goal, Summary, Tally
from cosim.simulation.loading import Loaded


class Accounts(Tally):
    """A summary's own keys are those of [home] or, without one, of all sites together.

    `main` is the site that stands for the run: [home], or the one that all others are behind, or None.
    `meters` has the signals of the meters that those keys count."""

    def __init__(self, statements: Sequence[Statement]) -> None:
        self._statements = statements
        self.ports = [port for each in statements for terms in each.signals.values() for port, _ in terms]

    def start(self, plan: Plan) -> None:
        statements = self._statements
        numbers, steps = column_numbers(plan), dict[str, float]()
        for member in reversed(plan.members):  # a controller may be a subsystem, whose first block counts
            parts = member.node.name.split("/")
            steps |= {
                "/".join(parts[: i + 1]): member.period / plan.ticks_per_second for i in range(len(parts))
            }
        self.sites = {each.name: Ledger(each, plan, numbers, steps[each.controller]) for each in statements}
        self._outermost = [
            name for name, site in self.sites.items() if site.statement.behind not in self.sites
        ]
        home = self.sites.get(HOME)
        self.home = home if home and home.statement.is_outermost_file else None
        self.main = self.home or (self.sites[self._outermost[0]] if len(self._outermost) == 1 else None)
        shown = [self.main] if self.main else [self.sites[name] for name in self._outermost]
        powers = [term for site in shown for term in site.statement.signals.get("grid.power", ())]
        self.meters, self._peak = Steps(plan, {"grid.power": powers}, numbers), 0.0

    def add(self, chunk: Chunk) -> None:
        if chunk.ticks[-1] == chunk.ticks[0]:
            return
        for site in self.sites.values():
            site.add(chunk)
        if not self.main:
            self.meters.show(chunk)
            self._peak = max(self._peak, float(self.meters.mean("grid.power").max()))

    def warnings(self) -> list[str]:
        return [line for site in self.sites.values() for line in site.warnings()]

    def summary(self) -> dict[str, Any]:
        sites = {name: site.summary() for name, site in self.sites.items()}
        if self.home:
            return sites[HOME] | ({"sites": sites} if len(sites) > 1 else {})
        return (next(iter(sites.values())) if len(sites) == 1 else self._together(sites)) | {"sites": sites}

    def goal(self) -> Goal | None:
        sites = [self.sites[name].statement for name in self.billed()]
        if not sites or not all("grid.bill" in site.signals for site in sites):
            return None
        if len({site.currency for site in sites}) > 1:
            raise InputError("`of`", "bills in different currencies have no sum; name one site's grid.bill")
        signals = [str(site.signals["grid.bill"][0][0]) for site in sites]
        return Goal("bill", signals, sites[0].currency, ("an energy", "a power"))

    def billed(self) -> list[str]:
        """The sites whose bills add up to a summary's own."""
        return [HOME] if self.home else [*self.sites] if len(self.sites) == 1 else self._paying()

    def _paying(self) -> list[str]:
        """The outermost sites that have a tariff."""

        def is_covered(name: str | None) -> bool:
            statement = self.sites[name].statement if name in self.sites else None
            return bool(statement and (statement.is_priced or is_covered(statement.behind)))

        statements = (site.statement for site in self.sites.values())
        return [each.name for each in statements if each.is_priced and not is_covered(each.behind)]

    def _together(self, sites: Mapping[str, Summary]) -> dict[str, Any]:
        """As if they were one site with all their devices. Bills in different currencies have no sum."""

        def total(key: str, names: Any = sites) -> Any:
            values: list[Any] = [sites[name].get(key) for name in names]
            return None if None in values else sum(values, 0.0)

        paying = self._paying()
        if len(currencies := {sites[name]["currency"] for name in paying}) > 1:
            return {}
        flows = {name: total(f"{name}_kwh") for name in FLOWS}
        flows |= {name: total(f"{name}_kwh", self._outermost) for name in ("import", "export")}
        for device in (
            each for site in sites.values() for each in site["devices"].values() if each["role"] == SITE
        ):
            flows["load"] -= device.get("import_kwh", 0)
            flows["pv"] -= device.get("export_kwh", 0)
        months: dict[str, float] = Counter()  # type: ignore[assignment]
        items: dict[str, Counter[str]] = {}
        for name in paying:
            for month, own in sites[name]["monthly_items"].items():
                items.setdefault(month, Counter()).update(own)
            months.update(sites[name]["monthly_bills"])
        bounds = {"lower_bound": total("lower_bound", paying)} if len(sites) == len(self._outermost) else {}
        return {
            "bill": total("bill", paying),
            "export_earnings": total("export_earnings", paying),
            "currency": next(iter(currencies), None),
            **{f"{name}_kwh": value for name, value in flows.items()},
            "balance_error_kwh": max(site["balance_error_kwh"] for site in sites.values()),
            **independence(flows),
            "peak_import_kw": sites[self._outermost[0]]["peak_import_kw"] if self.main else self._peak,
            "monthly_bills": dict(months),
            "monthly_items": {month: dict(own) for month, own in items.items()},
            "decisions": sum(site["decisions"] for site in sites.values()),
            **{key: total(key) for key in ("pv_kw", "battery_kwh")},
            "foresight": any(site["foresight"] for site in sites.values()),
            **{key: value for key, value in bounds.items() if value is not None},
        }


def statements_of(setup: Setup, facts: ControlFacts) -> list[Statement]:
    """One for each table of accounts in the diagram, by the sites' names."""
    leaves = (leaf for leaf in setup.scope.tables() if leaf.table.get("type", None) == ACCOUNTS)
    return sorted((Statement(leaf, setup, facts) for leaf in leaves), key=lambda each: each.name)


def accounts_of(loaded: Loaded) -> Accounts | None:
    """None for a scenario without a site."""
    return next((tally for tally in loaded.tallies if isinstance(tally, Accounts)), None)


def required_accounts(loaded: Loaded) -> Accounts:
    """Of a scenario that is known to have a site."""
    accounts = accounts_of(loaded)
    assert accounts is not None
    return accounts


def home_of(loaded: Loaded) -> Ledger:
    """Of a scenario that is known to have a [home]."""
    return required_accounts(loaded).sites[HOME]


def flattened(summary: Summary, start: str = "") -> dict[str, Any]:
    """The figures of further devices and of sites, as columns. Its own keys cover the standard devices."""
    devices, columns = summary.get("devices", {}), dict[str, Any]()
    for name in devices if devices.keys() - {*STANDARD} and (start or "sites" not in summary) else ():
        columns |= {
            f"{start}devices.{name}.{k}": v for k, v in devices[name].items() if not isinstance(v, str)
        }
    for name, site in summary.get("sites", {}).items():
        numbers = {
            k: v for k, v in site.items() if isinstance(v, int | float | None) and k != "planning_seconds"
        }
        columns |= {f"sites.{name}.{key}": value for key, value in numbers.items()} | flattened(
            site, f"sites.{name}."
        )
    return columns
