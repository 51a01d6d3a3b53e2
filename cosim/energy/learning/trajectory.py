"""What a controller is told in one home, recorded once so that training need not compute it again."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cosim.diagram.graph import Node, Port, Wire
from cosim.energy.learning.site import TrainingSite
from cosim.errors import InputError
from cosim.master.planner import make_plan
from cosim.master.recorder import Chunk
from cosim.master.run import Monitor
from cosim.master.side_run import side_run
from cosim.simulation.loading import Loaded
from fmus.declaration import Array


@dataclass(frozen=True)
class Trajectory:
    """A controller's run, with a value or a row for each of its decisions."""

    step: float  # seconds between decisions
    times: Array  # in seconds
    inputs: dict[str, Array]  # by the controller's names for them, and in its units
    requests: Array  # in kW
    observations: Array  # empty unless the controller is a network

    def mean_requests(self, step: float) -> Array:
        """Returns the mean request over each whole `step` of so many seconds, a multiple of its own."""
        count = round(step / self.step)
        whole = len(self.requests) // count * count
        return self.requests[:whole].reshape(-1, count).mean(axis=1)


def record_trajectory(
    site: TrainingSite, loaded: Loaded, monitor: Monitor, teacher: Loaded | None = None
) -> Trajectory:
    """Runs a loaded scenario, and records the site's controller.

    `teacher` is the scenario with another controller, whose inputs are recorded as well."""
    setup = loaded.setup
    node = site.controller(loaded)
    step = node.step or setup.clock.step
    if step % setup.clock.step or setup.options.tolerance is not None:
        raise InputError(
            node.place, "training needs a fixed step, and the controller's must be a multiple of it"
        )
    wires = _wires_to(node, loaded)
    recorded = {}
    if teacher:
        wires = _wires_to(node, teacher) | wires
        # Such as forecasts of limits, which only the teacher's scenario has, and which need a run of that.
        lacking = {name: wire for name, wire in wires.items() if str(wire.source) not in setup.outputs}
        if lacking:
            recorded = _at_each_decision(teacher, _sources(lacking, teacher), step, monitor)
    ports = _sources({name: wire for name, wire in wires.items() if name not in recorded}, loaded)
    # A dot keeps the names of its outputs apart from those of its inputs.
    ports |= {f".{port.element.name}": port for port in setup.outputs.values() if port.node is node}
    recorded |= _at_each_decision(loaded, ports, step, monitor)
    requests = recorded[".request"]
    observed = [values for name, values in recorded.items() if name.startswith(".observation")]
    return Trajectory(
        step=float(step),
        times=float(setup.clock.start) + float(step) * np.arange(len(requests)),
        inputs={name: recorded[name] * wire.factor + wire.offset for name, wire in wires.items()},
        requests=requests,
        observations=np.array(observed).T,
    )


def _wires_to(controller: Node, loaded: Loaded) -> dict[str, Wire]:
    """Returns a scenario's wires to its block of that controller's name, by the names of their inputs."""
    wires = loaded.setup.diagram.wires.values()
    return {wire.target.element.name: wire for wire in wires if wire.target.node.name == controller.name}


def _sources(wires: Mapping[str, Wire], loaded: Loaded) -> dict[str, Port]:
    return {name: loaded.setup.outputs[str(wire.source)] for name, wire in wires.items()}


def _at_each_decision(
    loaded: Loaded, ports: Mapping[str, Port], step: Fraction, monitor: Monitor
) -> dict[str, Array]:
    """The value of each port at the start of each whole `step` or, if it is a mean, just after that."""
    setup = loaded.setup
    plan = make_plan(setup.diagram, setup.schedule, setup.clock, ports)
    period = plan.ticks(step)
    is_mean = np.array([column.is_mean for column in plan.columns])
    parts = []

    def observe(chunk: Chunk) -> None:
        ticks = chunk.ticks[:-1]
        starts = np.flatnonzero((ticks % period == 0) & (ticks + period <= plan.stop))
        parts.append(np.where(is_mean[:, None], chunk.signals[:, starts + 1], chunk.signals[:, starts]))

    side_run(plan, setup.options, loaded.workspace, [observe], monitor=monitor)
    return dict(zip(ports, np.hstack(parts), strict=True))
