"""A run as plain data: one array of values, and the operations on it that make up a step.

A *slot* is a place in that array, and a *member* is a block's number in the plan. Time is a whole number of
ticks since the start. The loop goes from one communication point (of any block) to the next, and in each such
interval performs the operations that are due, in order."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from cosim.clock import Clock
from cosim.diagram.bands import DIAGONAL, Bandwidth
from cosim.diagram.graph import Node, Port, Wire
from cosim.fmi.description import Kind
from cosim.fmi.instance import Group

_MOST_STIFF_ENTRIES = 3000**2  # in each of the stiff method's four matrices
TICK_SLOT = 0  # holds the end of the present interval, and is the first entry of every row


class Do(IntEnum):
    """What an operation does. fmus/runtime/core/tables.h has the same numbers."""

    COPY = 0  # target = source x factor + offset
    ADD = 1  # target += source x the interval's weight
    AVERAGE = 2  # target = source / the step's ticks x factor + offset, and source = 0
    WRITE = 3  # to a model
    STEP = 4
    READ = 5  # from a model; every value must be finite
    PEEK = 6  # from a model, for variables that are only recorded and may be anything
    RECORD = 7  # a row of the links' sources
    ITERATE = 8  # repeat `body`, rolling back, until the links hold
    SETTLE = 9  # a partition takes up new inputs, and shows its outputs
    SOLVE = 10  # a partition takes up new inputs, takes a step, and shows its outputs
    UPDATE = 11  # one round of an event in a member; `body` passes the variables of the clocks that tick
    EXTRAPOLATE = 12  # target = the sample in source, carried on to the step's end
    READ_SLOPES = 13  # an output's derivative


class Flag(IntEnum):
    """The bits of `Link.flags`. fmus/runtime/core/tables.h has the same numbers."""

    REAL = 1  # a wire that Newton's method may vary, or a feed that is interpolated
    GIVEN = 2  # a wire whose first guess is its target's value, or a clock whose interval is constant
    INPUT = 4  # a clock that the master ticks


class Method(IntEnum):
    """How a partition is advanced. fmus/runtime/core/tables.h has the same numbers."""

    AUTO = 0
    STIFF = 1
    NONSTIFF = 2
    EULER = 3
    OWN_STEPS = 4  # a Co-Simulation FMU
    OWN_STEPS_AND_EVENTS = 5


class Link(NamedTuple):
    """A way from one slot to another: target = source x factor + offset."""

    target: int
    source: int
    factor: float = 1.0
    offset: float = 0.0
    flags: int = 0  # of Flag
    other: int = 0  # a feed's partition, a ramp's value reference, or a clock's number


@dataclass(frozen=True)
class Operation:
    """One instruction to the core, with the intervals in which it is due."""

    do: Do
    member: int = -1  # or the partition
    period: int = 0  # due in the first (or last) interval of each period; 0 for every interval
    at_end: bool = False
    links: tuple[Link, ...] = ()
    group: Group | None = None  # the variables that are written or read
    body: tuple["Operation", ...] = ()
    wires: tuple[Wire, ...] = ()  # behind the links of ITERATE
    label: str = ""  # what ITERATE solves, for messages
    over: int = 0  # the period of the AVERAGE that an ADD is for

    @property
    def passes_strings(self) -> bool:
        """Whether it writes or reads strings, which only Python can turn into the numbers in the slots."""
        return self.group is not None and self.group.type == "String"


_ON_LINKS = (Do.COPY, Do.ADD, Do.AVERAGE, Do.EXTRAPOLATE)  # without links, these do nothing


def copying(links: Iterable[Link]) -> Operation:
    """Returns the operation that gives each link's target the value of its source."""
    return Operation(Do.COPY, links=tuple(links))


def needed(operations: Iterable[Operation]) -> tuple[Operation, ...]:
    """Returns the operations without those that have nothing to do."""
    return tuple(operation for operation in operations if operation.links or operation.do not in _ON_LINKS)


def iteration(
    body: Iterable[Operation], wires: Sequence[Wire], links: Sequence[Link], label: str
) -> Operation:
    """Returns the operation that repeats `body` until the `links` of these torn wires hold.

    `label` says in a message what no solution was found for."""
    flagged = []
    for wire, link in zip(wires, links, strict=True):
        is_real = wire.source.variable.kind == wire.target.variable.kind == "real"
        flagged.append(link._replace(flags=link.flags | Flag.REAL) if is_real else link)
    return Operation(Do.ITERATE, links=tuple(flagged), body=needed(body), wires=tuple(wires), label=label)


@dataclass(frozen=True)
class Partition:
    """Members that one solver advances, or a Co-Simulation FMU that needs more than a plain step."""

    members: tuple[int, ...]
    method: Method
    evaluate: tuple[Operation, ...]  # passes on what varies between events
    event: tuple[Operation, ...]  # one round of an event
    observe: tuple[Operation, ...]  # reads the other outputs
    inputs: tuple[int, ...]  # slots that are set from outside, and whose change is an event
    means: tuple[Link, ...]  # target = the mean of source over the step
    longest: float | None  # step, in seconds
    watched: tuple[Link, ...] = ()  # wires from smooth outputs to inputs that change only in an event
    ramps: tuple[Link, ...] = ()  # target is an input's value at the step's end, and source that at its start
    tracked: tuple[int, ...] = ()  # slots of outputs that are noted at the step's ends and at its events
    feeds: tuple[Link, ...] = ()  # inputs that follow those: source is the position among `other`'s tracked
    tolerance: float = 0.0
    has_tangents: bool = False  # its Jacobian can be had from directional derivatives
    states: int = 0  # that cosim's solver advances, with the integrals of the means
    band: Bandwidth = DIAGONAL  # of its Jacobian

    @property
    def is_too_wide(self) -> bool:
        """Whether it is denied the stiff method, as that would need too large matrices."""
        row = min(self.states, 2 * self.band.lower + self.band.upper)  # pivoting widens the band
        return self.method <= Method.STIFF and self.states * row > _MOST_STIFF_ENTRIES

    @property
    def is_solved(self) -> bool:
        """Whether cosim's solver advances it, and not an FMU's own."""
        return self.method < Method.OWN_STEPS


@dataclass(frozen=True)
class Member:
    """A block in a plan."""

    node: Node
    period: int  # its step, in ticks
    inputs: tuple[Group, ...]


@dataclass(frozen=True)
class Column:
    """A recorded signal."""

    name: str
    unit: str | None
    kind: Kind
    is_mean: bool


@dataclass(frozen=True)
class Watched:
    """The slots of the real signals that error control watches, by how their errors behave."""

    states: tuple[int, ...]  # values whose errors add up from step to step
    held: tuple[int, ...]  # values that are wrong only for the step through which they are held
    wired: tuple[int, ...]  # the states that another block reads
    delayed: tuple[int, ...]  # the states that another block reads at the step's start
    means: tuple[int, ...]


@dataclass(frozen=True)
class Plan:
    """All that the core needs to perform a run. Later runs may share it, so it must not be changed."""

    clock: Clock
    ticks_per_second: int
    members: tuple[Member, ...]
    start_values: tuple[float, ...]
    texts: tuple[str, ...]  # that the start values refer to by number
    partitions: tuple[Partition, ...]
    initialization: tuple[Operation, ...]  # in initialization mode
    settled: tuple[Operation, ...]  # once, after initialization
    operations: tuple[Operation, ...]
    columns: tuple[Column, ...]
    watched: Watched | None  # for error control
    stops: tuple[int, ...] = ()  # ticks between the communication points at which an interval ends too

    @cached_property
    def tabulated(self) -> dict[Hashable, Any]:
        """Where the core caches the tables that it makes of the operations."""
        return {}

    def column_of(self, port: Port) -> int:
        """Returns the row of a recorded port in a chunk's signals."""
        return self._column_numbers[str(port)]

    @cached_property
    def _column_numbers(self) -> dict[str, int]:
        return {column.name: number for number, column in enumerate(self.columns)}

    def with_nodes(self, nodes: Mapping[str, Node]) -> "Plan":
        """Returns this plan for the blocks, by name, of another diagram with the same `structure`."""
        members = tuple(replace(member, node=nodes[member.node.name]) for member in self.members)
        plan = replace(self, members=members)
        vars(plan)["tabulated"] = self.tabulated
        return plan

    def ticks(self, seconds: Fraction) -> int:
        """Returns a duration in whole ticks."""
        return int(seconds * self.ticks_per_second)

    @cached_property
    def first(self) -> int:
        """The start, in ticks since time zero."""
        return self.ticks(self.clock.start)

    @cached_property
    def stop(self) -> int:
        """The end of the run, in ticks since its start."""
        return self.ticks(self.clock.stop - self.clock.start)

    @cached_property
    def periods(self) -> list[int]:
        """The steps of the rows and the blocks that are no multiple of another, in ticks and ascending."""
        periods = {self.ticks(self.clock.step), *(member.period for member in self.members)}
        return sorted(p for p in periods if not any(p % other == 0 for other in periods - {p}))

    def time(self, tick: int) -> Fraction:
        """Returns the time in seconds at so many ticks after the start."""
        return Fraction(self.first + tick, self.ticks_per_second)

    @cached_property
    def retraced(self) -> set[int]:
        """The members that an algebraic loop takes back over several of their own steps."""
        inside = (inner for operation in self.operations for inner in operation.body if inner.do == Do.SOLVE)
        return {member for operation in inside for member in self.partitions[operation.member].members}

    @cached_property
    def through_python(self) -> dict[str, str]:
        """The names of the blocks that the core cannot call by itself, each with the reason."""
        operations = list(self.operations)
        for partition in self.partitions:
            operations += [*partition.event, *partition.observe]
        operations += [inner for outer in operations for inner in outer.body]
        passing_strings = {operation.member for operation in operations if operation.passes_strings}
        reasons = {}
        for number, member in enumerate(self.members):
            if member.node.model.python_reason:
                reasons[member.node.name] = member.node.model.python_reason
            elif number in passing_strings:
                reasons[member.node.name] = "it passes strings"
        return reasons
