"""A home's own FMUs under the master's engine, with a controller that can be changed between any two steps.

A side run goes from its start to its end by itself. This one is stepped, steered and rewound by its caller.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim.diagram.graph import Node
from cosim.energy.accounts.steps import Steps
from cosim.energy.learning.site import TrainingSite
from cosim.errors import InputError, SimulationError
from cosim.fmi.instance import Group
from cosim.master.build import build
from cosim.master.engine import Engine
from cosim.master.execution import SavedRun
from cosim.master.faults import Fault
from cosim.master.planner import make_plan
from cosim.master.run import Monitor
from cosim.master.shared_memory import MEMBER, ROWS, TICK, SharedMemory
from cosim.simulation.loading import Loaded
from fmus.arithmetic import HOUR
from fmus.declaration import Array

# The signals in a row, and their places in it. One that the home lacks is zero.
_SIGNALS = ("battery.soc", "grid.bill", "grid.power", "grid.unserved", "tariff.buy", "tariff.sell")
SOC, BILL, POWER, UNSERVED, BUY, SELL = range(len(_SIGNALS))


class _SavedPoint(NamedTuple):
    state: SavedRun
    row: Array


class SteeredRun:
    """The run of a scenario whose controller is a `trainee`, which decides every `step` seconds.

    `row` has the signals at the present point. Each decision takes `rows_per_decision` of the plant's steps,
    which last `hours` each. The run lasts as long as `stack`."""

    def __init__(
        self, site: TrainingSite, loaded: Loaded, step: float, stack: ExitStack, monitor: Monitor
    ) -> None:
        setup = loaded.setup
        _require_steerable(site, loaded)
        statement = site.ledger(loaded).statement
        signals = {name: terms for name, terms in statement.signals.items() if name in _SIGNALS}
        ports = {str(port): port for terms in signals.values() for port, _ in terms}
        plan = make_plan(setup.diagram, setup.schedule, setup.clock, ports)
        self.has_bill = "grid.bill" in signals
        self.rows_per_decision = round(step / setup.clock.step)
        self.hours = float(setup.clock.step) / HOUR
        self._plan = plan
        self._decision_ticks = plan.ticks(setup.clock.step) * self.rows_per_decision
        self._interval = plan.periods[0] if len(plan.periods) == 1 else 0  # in ticks, if all are alike
        # From one of the engine's rows, which begins with its tick, to the signals in their standard units.
        self._to_signals = np.zeros((1 + len(plan.columns), len(_SIGNALS)))
        for name, terms in Steps(plan, signals).terms.items():
            for number, factor in terms:
                self._to_signals[1 + number, _SIGNALS.index(name)] = factor
        self._start(loaded, stack, monitor)
        self._connect(site.controller(loaded))

    def _start(self, loaded: Loaded, stack: ExitStack, monitor: Monitor) -> None:
        self._memory = SharedMemory(len(self._plan.columns))
        folders = build(self._plan, loaded.workspace, monitor.compiled)
        options = replace(loaded.setup.options, rewinds=True)
        self._engine = Engine(self._plan, options, folders, self._memory, lambda _: None)
        stack.callback(self._engine.close, True)
        with self._blaming():
            self._engine.start(None)
        self._execution = self._engine.execution
        self.row: Array = self._memory.rows[0] @ self._to_signals
        self._saved: dict[int, _SavedPoint] = {}
        stack.callback(self._release)

    def _connect(self, trainee: Node) -> None:
        """Prepares the calls that write the network's numbers and the nudge to the trainee's FMU."""
        nodes = [member.node for member in self._plan.members]
        fmu = self._execution.instances[nodes.index(trainee)]

        def group(name: str) -> Group:
            return Group(tuple(each.variable for each in trainee.model.description.elements(name)), 0)

        self._numbers = np.zeros(trainee.block.shape.size)
        self._nudge = np.zeros(1)
        self._write_numbers = fmu.writer(group("numbers"), self._numbers, self._execution.texts)
        self._write_nudge = fmu.writer(group("nudge"), self._nudge, self._execution.texts)

    @contextmanager
    def _blaming(self) -> Iterator[None]:
        try:
            yield
        except Fault as fault:
            name = self._plan.members[self._memory.status[MEMBER]].node.name
            raise SimulationError(f'"{name}" failed in training: {fault}') from None

    def _release(self) -> None:
        for point in self._saved.values():
            self._execution.release(point.state)
        self._saved.clear()

    @property
    def decision(self) -> int:
        """The number of the decision that comes next."""
        return self._memory.status[TICK] // self._decision_ticks

    def save(self) -> None:
        """Keeps the present state, so that `restore` can return to this decision."""
        self._saved[self.decision] = _SavedPoint(self._execution.save(), self.row)

    def restore(self, decision: int) -> None:
        """Returns to the state that was saved before this decision."""
        point = self._saved[decision]
        self._execution.restore(point.state)
        self.row = point.row
        self._memory.status[TICK] = decision * self._decision_ticks

    def set_network(self, numbers: Array | float) -> None:
        """Gives the trainee's network these numbers from now on."""
        self._numbers[:] = numbers
        self._write_numbers()

    def set_nudge(self, nudge: float) -> None:
        """Adds this to each of the network's actions from now on."""
        self._nudge[0] = nudge
        self._write_nudge()

    def advance(self, decisions: int) -> Array:
        """Runs on for so many decisions. Returns the row at the end of each of the plant's steps."""
        status = self._memory.status
        until = status[TICK] + decisions * self._decision_ticks
        parts = []
        with self._blaming():
            while status[TICK] < until:
                before = status[TICK]
                status[ROWS] = 0
                intervals = -((before - until) // self._interval) if self._interval else 1  # rounded up
                self._engine.advance(intervals)
                if status[TICK] == before:
                    raise SimulationError("a block ended the run during training")
                parts.append(self._memory.rows[: status[ROWS]] @ self._to_signals)
        rows = parts[0] if len(parts) == 1 else np.vstack(parts)
        self.row = rows[-1]
        return rows


def _require_steerable(site: TrainingSite, loaded: Loaded) -> None:
    for node in loaded.setup.diagram.nodes.values():
        if not node.model.interface.can_roll_back:
            raise InputError(
                node.place, "training needs FMUs that can roll back their state, and this one cannot"
            )
    statement = site.ledger(loaded).statement
    if "battery.soc" not in statement.signals:
        raise InputError(statement.place, 'training needs the battery\'s output "soc"')
