"""A run as plain data: one array of values, and the operations on it that make up a step.

Time is a whole number of ticks since the start. The loop goes from one communication point (of any
block) to the next, and in each such interval performs the operations that are due, in order.
"""

from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from cosim.clock import Clock
from cosim.diagram.graph import Node, Wire
from cosim.fmi.description import Kind
from cosim.fmi.instance import Group

TICK_SLOT = 0  # holds the end of the present interval, and is the first entry of every row


class Do(IntEnum):
    """loop.c has the same numbers."""

    COPY = 0  # target = source x factor + offset
    ADD = 1  # target += source x the interval's ticks
    AVERAGE = 2  # target = source / the step's ticks x factor + offset, and source = 0
    WRITE = 3  # to a model
    STEP = 4
    READ = 5  # from a model; every value must be finite
    PEEK = 6  # the same, for variables that are only recorded and may be anything
    RECORD = 7  # a row of the links' sources
    ITERATE = 8  # repeat `body`, rolling back, until the links hold


class Link(NamedTuple):
    target: int
    source: int
    factor: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Operation:
    do: Do
    member: int = -1
    period: int = 0  # due in the first (or last) interval of each period; 0 for every interval
    at_end: bool = False
    links: tuple[Link, ...] = ()
    group: Group | None = None
    body: tuple["Operation", ...] = ()
    wires: tuple[Wire, ...] = ()  # behind the links of ITERATE
    label: str = ""


@dataclass(frozen=True)
class Member:
    """A block in a plan."""

    node: Node
    period: int
    inputs: tuple[Group, ...]
    outputs: tuple[Group, ...]
    others: tuple[Group, ...]


@dataclass(frozen=True)
class Column:
    name: str
    unit: str | None
    kind: Kind
    is_mean: bool


@dataclass(frozen=True)
class Watched:
    """Slots of real signals, by how their errors behave."""

    states: tuple[int, ...]  # whose errors add up from step to step
    held: tuple[int, ...]  # which are wrong only for the step through which they are held
    wired: tuple[int, ...]  # those of `states` that another block reads
    delayed: tuple[int, ...]  # those of `wired` that it reads at the step's start
    means: tuple[int, ...]


@dataclass(frozen=True)
class Plan:
    clock: Clock
    ticks_per_second: int
    members: tuple[Member, ...]
    start_values: tuple[float, ...]
    texts: tuple[str, ...]  # that the start values refer to by number
    initialization: Operation  # an ITERATE without steps
    settled: tuple[Operation, ...]  # once, after initialization
    operations: tuple[Operation, ...]
    columns: tuple[Column, ...]
    watched: Watched | None  # for error control

    def ticks(self, seconds: Fraction) -> int:
        return int(seconds * self.ticks_per_second)

    @cached_property
    def first(self) -> int:
        """The start, in ticks since time zero."""
        return self.ticks(self.clock.start)

    @cached_property
    def stop(self) -> int:
        return self.ticks(self.clock.stop - self.clock.start)

    @cached_property
    def periods(self) -> list[int]:
        """Those that are not a multiple of another."""
        periods = {self.ticks(self.clock.step), *(member.period for member in self.members)}
        return sorted(p for p in periods if not any(p % other == 0 for other in periods - {p}))

    def time(self, tick: int) -> Fraction:
        return Fraction(self.first + tick, self.ticks_per_second)

    @property
    def can_compile(self) -> bool:
        return all(member.node.model.steps_in_c for member in self.members) and not any(
            operation.do == Do.ITERATE or (operation.group and operation.group.type == "String")
            for operation in self.operations
        )
