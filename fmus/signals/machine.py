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
    source: int  # states count from 1
    target: int
    guard: str
    is_timed: bool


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
        own = {"time": time, "elapsed": time - entered}
        return value_of(text, lambda name: own[name] if name in own else getattr(self, name))

    def _enabled(
        self, active: Expression, entered: Expression, time: Expression
    ) -> Iterator[tuple[Expression, int]]:
        """At most one is. A sum of steps may fall short of a time by rounding."""
        rounding = 0 if self.runs_continuously else 1e-13 * (ca.fabs(time) + ca.fabs(entered))
        is_open: dict[int, Expression] = {}
        for number, (source, target, guard, is_timed) in enumerate(self._chart.transitions):
            holds = self._formula(guard, entered, time)
            holds = (
                ca.logic_and(holds, time + rounding >= entered + self.after[number]) if is_timed else holds
            )
            yield ca.logic_and(is_open.setdefault(source, active == source), holds), target
            is_open[source] = ca.logic_and(is_open[source], ca.logic_not(holds))

    def _settled(self, time: Expression) -> Values:
        """A sampled machine passes at once through states that it may leave at once."""
        active, entered = self.active, self.entered
        for _ in () if self.runs_continuously else self._chart.states:
            for is_taken, target in list(self._enabled(active, entered, time)):
                active, entered = ca.if_else(is_taken, target, active), ca.if_else(is_taken, time, entered)
        return {"active": active, "entered": entered}

    def step(self, dt: Expression) -> Values:
        return self._settled(self.time + dt)

    def zero_crossings(self) -> Iterable[tuple[Expression, Values]]:
        for is_taken, target in self._enabled(self.active, self.entered, self.time):
            yield is_taken, {"active": target, "entered": self.time}

    def observe(self) -> Values:
        active, entered = self._settled(self.time).values()
        return {"state": active} | {
            name: sum(
                ca.if_else(active == i, self._formula(text, entered, self.time), 0)
                for i, text in enumerate(texts, 1)
            )
            for name, texts in self._chart.outputs
        }


@lru_cache(maxsize=64)
def machine_class(chart: Chart) -> type[Block]:
    units, numbered = dict(chart.units), ", ".join(f"{i} {name}" for i, name in enumerate(chart.states, 1))
    fields: dict[str, Field] = {"state": Output(None, numbered)}
    fields |= {name: Output(units.get(name)) for name, _ in chart.outputs}
    fields |= {name: Input(units.get(name), at_end=True) for name in chart.inputs}
    fields |= {name: Parameter(None, units.get(name)) for name in chart.constants}
    facts = {"__doc__": StateMachine.__doc__, "_chart": chart, "class_definition": chart}
    return type("StateMachine", (StateMachine,), facts | fields)
