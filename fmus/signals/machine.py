"""The state machine."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import ClassVar, NamedTuple

from fmus import symbolic as ca
from fmus.block import Block
from fmus.declaration import Expression, Field, Input, Output, Parameter, State, Values
from fmus.signals.formula import value_of

OWN_NAMES = ("time", "elapsed")  # that a formula may use


class Transition(NamedTuple):
    """A way from one state to another, which is open while the formula `guard` holds."""

    source: int  # states count from 1
    target: int
    guard: str
    is_timed: bool  # it also waits for its entry in the parameter `after`


class Chart(NamedTuple):
    """What shapes a machine's equations."""

    states: tuple[str, ...]
    initial: int
    transitions: tuple[Transition, ...]
    outputs: tuple[tuple[str, tuple[str, ...]], ...]  # each with its formula in every state
    inputs: tuple[str, ...]
    constants: tuple[str, ...]
    units: tuple[tuple[str, str], ...]


class StateMachine(Block):
    """Leaves its state by the first transition whose guard holds and whose time is up."""

    _chart: ClassVar[Chart]
    after = Parameter(0, "s", "for each transition, the least time in its state", dimensions=1, minimum=0)
    active = State(doc="the number of the state")
    entered = State("s", "when it was entered")

    def start(self) -> Values:
        return {"active": self._chart.initial, "entered": self.time}

    def _formula(self, text: str, entered: Expression, time: Expression) -> Expression:
        """Returns the value of a formula at a `time`, in a state that was `entered` at another."""
        own = {"time": time, "elapsed": time - entered}
        return value_of(text, lambda name: own[name] if name in own else getattr(self, name))

    def _enabled(
        self, active: Expression, entered: Expression, time: Expression
    ) -> Iterator[tuple[Expression, int]]:
        """Yields for each transition whether it is taken, and its target. At most one is taken."""
        # A sum of steps may fall short of a time by rounding.
        rounding = 0 if self.runs_continuously else 1e-13 * (ca.fabs(time) + ca.fabs(entered))
        may_leave: dict[int, Expression] = {}  # by state: it is active, and no earlier transition is taken
        for number, (source, target, guard, is_timed) in enumerate(self._chart.transitions):
            holds = self._formula(guard, entered, time)
            if is_timed:
                holds = ca.logic_and(holds, time + rounding >= entered + self.after[number])
            if source not in may_leave:
                may_leave[source] = active == source
            yield ca.logic_and(may_leave[source], holds), target
            may_leave[source] = ca.logic_and(may_leave[source], ca.logic_not(holds))

    def _settled(self, time: Expression) -> Values:
        """Returns the states at a time, after a sampled machine has taken every transition that is due."""
        active, entered = self.active, self.entered
        if self.runs_continuously:  # where each transition is an event
            return {"active": active, "entered": entered}
        for _ in self._chart.states:
            for is_taken, target in list(self._enabled(active, entered, time)):
                active = ca.if_else(is_taken, target, active)
                entered = ca.if_else(is_taken, time, entered)
        return {"active": active, "entered": entered}

    def step(self, dt: Expression) -> Values:
        return self._settled(self.time + dt)

    def zero_crossings(self) -> Iterable[tuple[Expression, Values]]:
        for is_taken, target in self._enabled(self.active, self.entered, self.time):
            yield is_taken, {"active": target, "entered": self.time}

    def observe(self) -> Values:
        active, entered = self._settled(self.time).values()
        outputs = {"state": active}
        for name, formulas in self._chart.outputs:
            outputs[name] = sum(
                ca.if_else(active == number, self._formula(formula, entered, self.time), 0)
                for number, formula in enumerate(formulas, 1)
            )
        return outputs


@lru_cache(maxsize=64)
def machine_class(chart: Chart) -> type[Block]:
    """Returns the class of state machine that has a chart's ports, constants and transitions."""
    units = dict(chart.units)
    numbered = ", ".join(f"{number} {name}" for number, name in enumerate(chart.states, 1))
    fields: dict[str, Field] = {"state": Output(None, numbered)}
    fields |= {name: Output(units.get(name)) for name, _ in chart.outputs}
    fields |= {name: Input(units.get(name), at_end=True) for name in chart.inputs}
    fields |= {name: Parameter(None, units.get(name)) for name in chart.constants}
    attributes = {"__doc__": StateMachine.__doc__, "_chart": chart, "class_definition": chart}
    return type("StateMachine", (StateMachine,), attributes | fields)
