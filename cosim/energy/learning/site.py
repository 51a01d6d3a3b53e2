"""What a controller is told in one home, recorded once so that training need not compute it again."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.diagram.graph import Node
from cosim.energy.accounts.ledger import Ledger
from cosim.energy.accounts.sites import required_accounts
from cosim.energy.control.horizon import HORIZON_KEYS
from cosim.energy.devices.description import STORE
from cosim.energy.site.tables import HOME, names_with, sites_in, with_sites
from cosim.errors import InputError
from cosim.master.planner import Planner
from cosim.master.recorder import Chunk
from cosim.master.run import Monitor
from cosim.master.side_run import side_run
from cosim.scenario.table import Table
from cosim.simulation.loading import Loaded, Scenario, Variant, load
from fmus.declaration import Array
from fmus.energy.neural.network import Shape

_KEPT = ("step", "capacity", "power", *HORIZON_KEYS)


@dataclass(frozen=True)
class TrainingSite:
    """A site in a scenario, in which any controller can be put."""

    scenario: Scenario | Table
    overrides: Mapping[str, Any]
    variant: Variant | None = None
    site: str = HOME

    def with_controller(self, stack: ExitStack, monitor: Monitor, **keys: Any) -> Loaded:
        def change(table: Table) -> Table:
            return self._replaced(self.variant(table) if self.variant else table, keys)

        return stack.enter_context(load(self.scenario, self.overrides, change, monitor=monitor))

    def _replaced(self, scenario: Table, keys: Mapping[str, Any]) -> Table:
        def change(name: str, site: Table) -> Table:
            if name != self.site:
                return site
            before, kind = site.table("controller"), keys["type"]
            if kind == "optimum" or not isinstance(kind, str):
                site, before = site.without("forecast"), before.only(["step"])
            controller = before if before.get("type", None) == kind == "mpc" else before.only(_KEPT)
            return site.with_entry(
                "controller", controller.updated(Table(keys, before.origin)), before.origin
            )

        if self.site not in sites_to_train(scenario):
            raise InputError(scenario.origin, f'the site "{self.site}" has no battery')
        return with_sites(scenario, change)

    def ledger(self, loaded: Loaded) -> Ledger:
        return required_accounts(loaded).sites[self.site]

    def controller(self, loaded: Loaded) -> Node:
        return loaded.setup.diagram.nodes[self.ledger(loaded).statement.controller]


@dataclass(frozen=True)
class ExpandedSite(TrainingSite):
    """A site of plain blocks. Any controller takes the wires of its own, the block called `block`."""

    block: str = ""

    def _replaced(self, scenario: Table, keys: Mapping[str, Any]) -> Table:
        blocks = scenario.table("blocks")
        before = blocks.table(self.block)
        kept, wires = (*_KEPT, "batteries"), before.table("inputs").loosened()
        if not isinstance(
            keys["type"], str
        ):  # a made block, which replays what it would read of the forecast
            forecast = str(wires.get("hours", "")).partition(".")[0]
            unread = [port for port in wires if str(wires.get(port)).startswith(f"{forecast}.")]
            kept, wires, blocks = ("step",), wires.without(*unread), blocks.without(forecast)
        own = Table(keys, before.origin).without("devices")  # here it has none unless they are named
        table = before.only(kept).with_entry("inputs", wires).updated(own)
        return scenario.with_entry("blocks", blocks.with_entry(self.block, table, before.origin))


def sites_to_train(scenario: Table) -> list[str]:
    """Those with a battery."""
    names = [name for name, site in sites_in(scenario).items() if names_with(site, STORE)]
    if not names:
        raise InputError(scenario.origin, "a learned controller needs a home with a [home.battery]")
    return names


class Trajectory:
    """A row for each decision of the loaded controller: its inputs, `observations` or requests, and `times`.

    `also` is another controller for the same home, whose inputs are recorded as well."""

    def __init__(
        self, site: TrainingSite, loaded: Loaded, monitor: Monitor, also: Loaded | None = None
    ) -> None:
        setup, node = loaded.setup, site.controller(loaded)
        clock = setup.clock
        self.step = float(node.step or clock.step)
        if (node.step or clock.step) % clock.step or setup.options.tolerance is not None:
            raise InputError(
                node.place, "training needs a fixed step, and the controller's must be a multiple of it"
            )
        wires = {
            wire.target.element.name: wire
            for each in filter(None, (also, loaded))
            for wire in each.setup.diagram.wires.values()
            if wire.target.node.name == node.name
        }
        ports = {name: setup.outputs[str(wire.source)] for name, wire in wires.items()}
        ports |= {f".{port.element.name}": port for port in setup.outputs.values() if port.node is node}
        plan = Planner(
            setup.diagram, setup.schedule, clock, ports, "simulation.step", controlled=False
        ).plan()
        every = int((node.step or clock.step) / clock.step)
        means, rows, period = (
            np.array([column.is_mean for column in plan.columns]),
            [],
            plan.ticks(every * clock.step),
        )

        def observe(chunk: Chunk) -> None:
            starts = np.flatnonzero(
                (chunk.ticks[:-1] % period == 0) & (chunk.ticks[:-1] + period <= plan.stop)
            )
            rows.append(np.where(means[:, None], chunk.signals[:, starts + 1], chunk.signals[:, starts]))

        side_run(plan, setup.options, loaded.workspace, [observe], monitor=monitor)
        table = dict(zip(ports, np.hstack(rows), strict=True))
        self.inputs = {name: table[name] * wire.factor + wire.offset for name, wire in wires.items()}
        self.requests: Array = table[".request"]
        seen = [column for name, column in table.items() if name.startswith(".observation")]
        self.observations = np.array(seen).T
        self.times = float(clock.start) + self.step * np.arange(len(self.requests))


def observing(home: TrainingSite, shape: Shape, stack: ExitStack, monitor: Monitor) -> Loaded:
    """The home on self-consumption, with a controller that shows what a policy of this shape would see."""
    return home.with_controller(stack, monitor, type="neural", policy=Shape(shape.observes, "correction"))
