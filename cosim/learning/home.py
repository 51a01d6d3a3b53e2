"""What a controller is told in one home, recorded once so that training need not compute it again."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.diagram.graph import Node
from cosim.errors import InputError, SimulationError
from cosim.fmi.model import BlockModel
from cosim.home.comparison import Variant
from cosim.home.horizon import HORIZON_KEYS
from cosim.master.planner import Planner
from cosim.master.recorder import Chunk
from cosim.master.run import Checkpoints, Monitor, Run
from cosim.runs.loading import Loaded, Scenario, load
from cosim.scenario.table import Table
from fmus.declaration import Array
from fmus.library.learned.network import Shape

_KEPT = ("step", "capacity", "power", *HORIZON_KEYS)


@dataclass(frozen=True)
class Home:
    """A scenario, in which any controller can be put."""

    scenario: Scenario | Table
    overrides: Mapping[str, Any]
    variant: Variant | None = None

    def with_controller(self, stack: ExitStack, monitor: Monitor, **keys: Any) -> Loaded:
        def change(table: Table) -> Table:
            table = self.variant(table) if self.variant else table
            home = table.table("home")
            if "battery" not in home:
                raise InputError(table.origin, "a learned controller needs a home with a [home.battery]")
            before, kind = home.table("controller"), keys["type"]
            if kind == "optimum" or not isinstance(kind, str):
                home, before = home.without("forecast"), before.only(["step"])
            controller = before if before.get("type", None) == kind == "mpc" else before.only(_KEPT)
            for key, value in keys.items():
                controller = controller.with_entry(key, value)
            return table.with_entry(
                "home", home.with_entry("controller", controller, before.origin), home.origin
            )

        return stack.enter_context(load(self.scenario, self.overrides, change, monitor=monitor))


def controller_of(loaded: Loaded) -> Node:
    return loaded.setup.diagram.nodes["controller"]


def block_of(node: Node) -> Any:
    assert isinstance(node.model, BlockModel)
    return node.model.package.block


class Trajectory:
    """A row for each decision of the loaded controller: its inputs, `observations` or requests, and `times`.

    `also` is another controller for the same home, whose inputs are recorded as well."""

    def __init__(self, loaded: Loaded, monitor: Monitor, also: Loaded | None = None) -> None:
        setup, node = loaded.setup, controller_of(loaded)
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
            if wire.target.node.name == "controller"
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

        (folder := loaded.workspace / "trajectory").mkdir()
        outcome = Run(plan, setup.options, Checkpoints(), monitor).perform(folder, [observe])
        if outcome.interrupted:
            raise KeyboardInterrupt
        if outcome.unfinished or outcome.ended:
            raise SimulationError(outcome.unfinished or outcome.ended)
        table = dict(zip(ports, np.hstack(rows), strict=True))
        self.inputs = {name: table[name] * wire.factor + wire.offset for name, wire in wires.items()}
        self.requests: Array = table[".request"]
        seen = [column for name, column in table.items() if name.startswith(".observation")]
        self.observations = np.array(seen).T
        self.times = float(clock.start) + self.step * np.arange(len(self.requests))


def observing(home: Home, shape: Shape, stack: ExitStack, monitor: Monitor) -> Loaded:
    """The home on self-consumption, with a controller that shows what a policy of this shape would see."""
    return home.with_controller(stack, monitor, type="neural", policy=Shape(shape.observes, "correction"))
