"""A run that is held at one time, so that its models can be asked and tried."""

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

LEAST_STEPS_LEFT = 256


class Access:
    """Reads or writes some variables of an instance as one array, whatever their types."""

    def __init__(
        self, engine: Engine, instance: Instance, variables: Sequence[Variable], *, writes: bool
    ) -> None:
        self._values = np.zeros(sum(variable.size for variable in variables))
        make, slots = (
            instance.writer if writes else instance.reader,
            np.cumsum([0, *(v.size for v in variables)]),
        )
        groups = [Group((variable,), int(slot)) for variable, slot in zip(variables, slots, strict=False)]
        self.names = [name for group in groups for name in group.names]
        self._actions: list[Action] = [make(group, self._values, engine.execution.texts) for group in groups]

    def __call__(self, values: Array | None = None) -> Array:
        if values is not None:
            self._values[:] = values
        if any(action() > WARNING for action in self._actions):
            raise ModelError("it refused to pass its variables")
        return self._values.copy()


class PausedRun:
    """`time` is the first communication point from the time asked for. Its models expect a later stop."""

    def __init__(self, loaded: Loaded, time: Fraction, monitor: Monitor) -> None:
        setup, clock = loaded.setup, loaded.plan.clock
        longest = max(clock.step, *(node.step or 0 for node in setup.diagram.nodes.values()))
        spans = -(-LEAST_STEPS_LEFT * longest // (clock.stop - clock.start))
        self.clock = replace(clock, stop=clock.stop + spans * (clock.stop - clock.start))
        self.plan = make_plan(
            setup.diagram, setup.schedule, self.clock, {}, controlled=bool(loaded.plan.watched)
        )
        self._folders, self._options = build(self.plan, loaded.workspace, monitor.compiled), setup.options
        self._numbers, self.time = (
            {member.node: number for number, member in enumerate(self.plan.members)},
            time,
        )

    @contextmanager
    def reached(self) -> Iterator[Engine]:
        """Runs from the start. A model's failure in the block is raised as a SimulationError."""
        plan, memory, failed = self.plan, SharedMemory(0), True
        engine, goal = (
            Engine(plan, self._options, self._folders, memory, lambda _: None),
            plan.ticks(self.time - plan.clock.start),
        )
        try:
            engine.start(None)
            while (left := goal - memory.status[TICK]) > 0:
                memory.take(turn=False)
                if ended := engine.run(max(1, min(left // plan.periods[0], 10_000))).ended:
                    problem = (
                        f'"{plan.members[ended[0]].node.name}" ended the run at {plan.clock.show(ended[1])}'
                    )
                    raise SimulationError(f"{problem}; choose an earlier time")
            self.time = plan.time(memory.status[TICK])
            yield engine
            failed = False
        except (Fault, ModelError) as fault:
            number, when = memory.status[MEMBER], plan.clock.show(plan.time(memory.status[TICK]))
            who = f'block "{plan.members[number].node.name}"' if number >= 0 else "the run"
            raise SimulationError(f"{who} failed at {when}: {fault}") from None
        finally:
            with suppress(Fault):
                engine.close(failed)

    def instance(self, engine: Engine, node: Node) -> Instance:
        """Any failure from now on is laid at its door."""
        engine.execution.memory.status[MEMBER] = self._numbers[node]
        return engine.execution.instances[self._numbers[node]]

    def point(self, engine: Engine, nodes: Sequence[Node]) -> Point:
        """Of a block with equations it has all that they need, and of any other the wired inputs."""
        point: Point = {node.name: {} for node in nodes}
        for node in nodes:
            for group in self.plan.members[self._numbers[node]].inputs:
                point[node.name] |= dict(
                    zip(group.names, engine.execution.values[group.span, None], strict=True)
                )
            if node.block is not None:
                layout = Layout(node.block)
                whole = Variable("", 0, "Real", "local", "continuous")
                variables = tuple(replace(whole, reference=reference) for reference in range(layout.size))
                values, instance = np.zeros(layout.size), self.instance(engine, node)
                if (
                    node.model.library
                    and instance.reader(Group(variables, 0), values, engine.execution.texts)() <= WARNING
                ):
                    point[node.name] |= {
                        name: values[i : i + 1] for slot in layout.inputs for i, name in slot.scalars()
                    }
                    point[node.name] |= {
                        slot.name: values[slot.span]
                        for slot in (*layout.states, *layout.outputs)
                        if not isinstance(node.block, Delay)
                    }
        return point
