"""A site of a scenario, in which training puts one controller after another."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from cosim.diagram.graph import Node
from cosim.energy.accounts.ledger import Ledger
from cosim.energy.accounts.sites import required_accounts
from cosim.energy.control.horizon import HorizonKeys
from cosim.energy.devices.description import STORE
from cosim.energy.site.tables import HOME, names_with, sites_in, with_sites
from cosim.errors import InputError
from cosim.master.run import Monitor
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.simulation.loading import Loaded, Scenario, load, read, workspace
from fmus.energy.neural.network import Shape

# The keys that a controller takes over from the one that it replaces.
_INHERITED = ("step", "capacity", "power", *HorizonKeys.declared)


@dataclass(frozen=True)
class TrainingSite:
    """The site called `name` in a scenario."""

    scenario: Scenario | Table
    overrides: Mapping[str, Any]
    name: str = HOME

    def with_controller(self, stack: ExitStack, monitor: Monitor, **keys: Any) -> Loaded:
        """The scenario, loaded with a controller of these keys in this site. It lasts as long as `stack`.

        The key `type` is a type's name, or a block that is already made."""
        loading = load(
            self.scenario, self.overrides, lambda table: self._replaced(table, keys), monitor=monitor
        )
        return stack.enter_context(loading)

    def with_observer(self, shape: Shape, stack: ExitStack, monitor: Monitor) -> Loaded:
        """The site on self-consumption, with a controller that shows what a policy of this shape sees."""
        blank = Shape(shape.observes, "band" if shape.gives_band else "correction")
        return self.with_controller(stack, monitor, type="neural", policy=blank)

    def _replaced(self, scenario: Table, keys: Mapping[str, Any]) -> Table:
        def change(name: str, site: Table) -> Table:
            return _with_controller(site, keys) if name == self.name else site

        if self.name not in _names_with_battery(scenario):
            raise InputError(scenario.origin, f'the site "{self.name}" has no battery')
        return with_sites(scenario, change)

    def ledger(self, loaded: Loaded) -> Ledger:
        """This site's accounts in a loaded scenario."""
        return required_accounts(loaded).sites[self.name]

    def controller(self, loaded: Loaded) -> Node:
        """This site's controller in a loaded scenario."""
        return loaded.setup.diagram.nodes[self.ledger(loaded).statement.controller]


def _with_controller(site: Table, keys: Mapping[str, Any]) -> Table:
    before = site.table("controller")
    kind = keys["type"]
    if kind == "optimum" or not isinstance(kind, str):  # neither reads a forecast
        site = site.without("forecast")
        inherited = before.only(["step"])
    elif kind == "mpc" and before.get("type", None) == "mpc":  # the user's own is the teacher and the rival
        inherited = before
    else:
        inherited = before.only(_INHERITED)
    return site.with_entry("controller", inherited.updated(Table(keys, before.origin)), before.origin)


@dataclass(frozen=True)
class ExpandedSite(TrainingSite):
    """A site of plain blocks. Any controller takes the wires of its own, the block called `block`."""

    block: str = ""

    def _replaced(self, scenario: Table, keys: Mapping[str, Any]) -> Table:
        blocks = scenario.table("blocks")
        before = blocks.table(self.block)
        wires = before.table("inputs").loosened()
        if isinstance(keys["type"], str):
            inherited = before.only((*_INHERITED, "batteries"))
        else:  # a made block replays what it would read of the forecast
            inherited = before.only(["step"])
            forecast = str(wires.get("hours", "")).partition(".")[0]
            unread = [port for port in wires if str(wires.get(port)).startswith(f"{forecast}.")]
            wires = wires.without(*unread)
            blocks = blocks.without(forecast)
        own = Table(keys, before.origin).without("devices")  # here it has none unless they are named
        table = inherited.with_entry("inputs", wires).updated(own)
        return scenario.with_entry("blocks", blocks.with_entry(self.block, table, before.origin))


def _names_with_battery(scenario: Table) -> list[str]:
    names = [name for name, site in sites_in(scenario).items() if names_with(site, STORE)]
    if not names:
        raise InputError(scenario.origin, "a learned controller needs a home with a [home.battery]")
    return names


def training_sites(scenario: Scenario, overrides: Mapping[str, Any] | None) -> list[TrainingSite]:
    """Each site of a scenario that has a battery. Raises InputError if there is none."""
    with workspace() as scratch:
        names = _names_with_battery(read(scenario, overrides, Context(scratch)))
    return [TrainingSite(scenario, overrides or {}, name) for name in names]
