"""A run that is held at one time, so that its models can be asked and tried."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from cosim.diagram.graph import Node
from cosim.errors import SimulationError
from cosim.fmi.description import Variable
from cosim.fmi.instance import WARNING, Action, Group, Instance, ModelError
from cosim.master.build import build
from cosim.master.engine import Engine
from cosim.master.faults import Fault
from cosim.master.planner import make_plan
from cosim.master.run import Monitor
from cosim.master.shared_memory import MEMBER, TICK, SharedMemory
from cosim.simulation.loading import Loaded
from cosim.symbolic.opened import Point
from fmus.declaration import Array
from fmus.packaging.layout import Layout
from fmus.signals.delay import Delay

_LEAST_STEPS_LEFT = 256  # after the scenario's stop, in which a block's step response can be tried
_MOST_INTERVALS_AT_ONCE = 10_000


class Access:
    """Reads or writes some variables of an instance as one array, whatever their types."""

    def __init__(
        self, engine: Engine, instance: Instance, variables: Sequence[Variable], *, writes: bool
    ) -> None:
        groups = []
        size = 0
        for variable in variables:
            groups.append(Group((variable,), size))
            size += variable.size
        self.names = [name for group in groups for name in group.names]  # of the array's entries
        self._values = np.zeros(size)
        make = instance.writer if writes else instance.reader
        self._actions: list[Action] = [make(group, self._values, engine.execution.texts) for group in groups]

    def __call__(self, values: Array | None = None) -> Array:
        """Writes these values or, as a reader, returns the present ones."""
        if values is not None:
            self._values[:] = values
        if any(action() > WARNING for action in self._actions):
            raise ModelError("it refused to pass its variables")
        return self._values.copy()


class PausedRun:
    """A run that can be taken to one time again and again. Its models are told of a later stop.

    Once it has been reached, `time` is the first communication point from the time that was asked for."""

    def __init__(self, loaded: Loaded, time: Fraction, monitor: Monitor) -> None:
        setup = loaded.setup
        clock = loaded.plan.clock
        longest_step = max(clock.step, *(node.step or 0 for node in setup.diagram.nodes.values()))
        span = clock.stop - clock.start
        self.time = time
        self.clock = replace(
            clock, stop=clock.stop + math.ceil(_LEAST_STEPS_LEFT * longest_step / span) * span
        )
        self._plan = make_plan(
            setup.diagram, setup.schedule, self.clock, {}, controlled=bool(loaded.plan.watched)
        )
        self._folders = build(self._plan, loaded.workspace, monitor.compiled)
        self._options = setup.options
        self._numbers = {member.node: number for number, member in enumerate(self._plan.members)}

    @contextmanager
    def reached(self) -> Iterator[Engine]:
        """Runs from the start to the time. A model's failure, even later, raises SimulationError."""
        memory = SharedMemory(0)
        engine = Engine(self._plan, self._options, self._folders, memory, lambda _: None)
        has_failed = True
        try:
            engine.start(None)
            self._advance(engine, memory)
            yield engine
            has_failed = False
        except (Fault, ModelError) as fault:
            number = memory.status[MEMBER]
            who = f'block "{self._plan.members[number].node.name}"' if number >= 0 else "the run"
            when = self.clock.show(self._plan.time(memory.status[TICK]))
            raise SimulationError(f"{who} failed at {when}: {fault}") from None
        finally:
            with suppress(Fault):
                engine.close(has_failed)

    def _advance(self, engine: Engine, memory: SharedMemory) -> None:
        plan = self._plan
        goal = plan.ticks(self.time - plan.clock.start)
        while memory.status[TICK] < goal:
            intervals_left = (goal - memory.status[TICK]) // plan.periods[0]
            memory.take(turn=False)
            ended = engine.run(max(1, min(intervals_left, _MOST_INTERVALS_AT_ONCE))).ended
            if ended:
                problem = f'"{plan.members[ended[0]].node.name}" ended the run at {plan.clock.show(ended[1])}'
                raise SimulationError(f"{problem}; choose an earlier time")
        self.time = plan.time(memory.status[TICK])

    def instance(self, engine: Engine, node: Node) -> Instance:
        """A block's running model. Any failure from now on is reported as that block's."""
        engine.execution.memory.status[MEMBER] = self._numbers[node]
        return engine.execution.instances[self._numbers[node]]

    def point(self, engine: Engine, nodes: Sequence[Node]) -> Point:
        """Each block's present values: all that its equations need or, without any, its wired inputs."""
        point: Point = {}
        for node in nodes:
            values: dict[str, Array] = {}
            for group in self._plan.members[self._numbers[node]].inputs:
                values.update(zip(group.names, engine.execution.values[group.span, None], strict=True))
            point[node.name] = values | self._inner_values(engine, node)
        return point

    def _inner_values(self, engine: Engine, node: Node) -> dict[str, Array]:
        """The inputs, states and outputs of a compiled block, even those that its FMU does not list."""
        if node.block is None or not node.model.library:
            return {}
        layout = Layout(node.block)
        variables = tuple(
            Variable("", reference, "Real", "local", "continuous") for reference in range(layout.size)
        )
        values = np.zeros(layout.size)
        read = self.instance(engine, node).reader(Group(variables, 0), values, engine.execution.texts)
        if read() > WARNING:
            return {}
        found = {name: values[i : i + 1] for slot in layout.inputs for i, name in slot.scalars()}
        if not isinstance(node.block, Delay):  # for which a model with other states stands in
            found |= {slot.name: values[slot.span] for slot in (*layout.states, *layout.outputs)}
        return found
