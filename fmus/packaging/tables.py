"""A plan as flat tables for the core. runtime/core/tables.h has the same fields, and explains them."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Stretch(NamedTuple):
    """Some consecutive rows of another table, or consecutive slots."""

    first: int = 0
    size: int = 0


class LinkRow(NamedTuple):
    """A value that is carried from one place to another, as `factor * value + offset`."""

    target: int
    source: int
    flags: int
    other: int
    factor: float
    offset: float


class OperationRow(NamedTuple):
    """One operation of a program, such as a copy, a read or a step."""

    kind: int
    member: int = 0
    timer: int = 0
    at_end: int = 0
    items: Stretch = Stretch()
    slots: Stretch = Stretch()
    type: int = 0
    body: int = 0


class PartRow(NamedTuple):
    """A model as a member of a partition."""

    member: int
    seen: int
    states: Stretch
    indicators: Stretch
    inputs: Stretch
    smooth_inputs: Stretch
    knowns: Stretch
    rates: Stretch
    clocks: Stretch


class PartitionRow(NamedTuple):
    """Models that one solver advances together, with that solver's settings."""

    parts: Stretch
    inputs: Stretch
    watched: Stretch
    means: Stretch
    ramps: Stretch
    feeds: Stretch
    tracked: Stretch
    evaluate: int
    event: int
    observe: int
    method: int
    lower: int
    upper: int
    has_loops: int
    has_tangents: int
    is_foreign: int
    tolerance: float
    longest: float
    row: float


@dataclass
class Tables:
    """All the tables of one plan, which refer to one another by position."""

    rows: list[OperationRow] = field(default_factory=list)
    links: list[LinkRow] = field(default_factory=list)
    references: list[int] = field(default_factory=list)
    parts: list[PartRow] = field(default_factory=list)
    partitions: list[PartitionRow] = field(default_factory=list)
    programs: dict[str, int] = field(default_factory=dict)  # the first row of each
    # For messages, by row: a loop's name and then its wires', or the names of the variables that are read.
    names: dict[int, list[str]] = field(default_factory=dict)
