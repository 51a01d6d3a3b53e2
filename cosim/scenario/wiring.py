"""What the maker of a block may ask about the diagram around it. Planners and forecasts need that."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol

from cosim.diagram.graph import Diagram, Node, Port
from cosim.scenario.presimulation import Signals
from cosim.scenario.table import Table
from fmus.block import Block


@dataclass(frozen=True)
class Source:
    """Where an input's value comes from: a port of a flattened block or, without `block`, a constant."""

    block: str | None
    port: Any
    scale: float = 1.0
    offset: float = 0.0
    delayed: bool = False
    convert: bool = True
    entrance: str | None = None  # the input of the top file that it comes through
    passages: tuple[
        tuple[str, float], ...
    ] = ()  # the inputs of all files on its way, with the scale from there on


@dataclass(frozen=True)
class Cutout:
    """Some blocks, wired to one another and to those that feed them."""

    diagram: Diagram
    nodes: list[Node]
    outputs: dict[str, Port]  # by the names that their subsystems give them
    prefix: str  # of the names of the blocks in the file that asked for them


class Wiring(Protocol):
    name: str

    def source(self, port: str) -> Source | None:
        """What an input is wired to, or the constant that it is given."""

    def signal(self, table: Table, key: str) -> Source:
        """The port that a key names."""

    def neighbour(self, table: Table, key: str) -> "Wiring":
        """The block that a key names."""

    def feeder(self, port: str) -> "Wiring | None":
        """The block that an input is wired to."""

    def takers(self, port: str) -> "list[Wiring]":
        """The blocks that are wired to an output."""

    def block(self) -> Block | None:
        """Its equations, unless it is an FMU file or a general signal block."""

    def offer(self, port: str, source: Source | None) -> bool:
        """Wires an input that the user has not. Returns whether it has a source now."""

    def cut_out(self, table: Table, outputs: Mapping[str, str | None]) -> Cutout:
        """The blocks under the key `plant`, with the values under `assume`. This block is not made yet, so
        `outputs` has the units of those of its own that may feed them."""

    def at_step(self, step: Fraction) -> "Wiring":
        """The same block, which presimulates at another step than its own."""

    def presimulate(
        self,
        wanted: Mapping[str, tuple[Source | None, str | None]],
        *,
        before: float = 0,
        after: float | None = 0,
        instead: Mapping[str, Any] | None = None,
    ) -> Signals:
        """Runs what leads to some sources, at this block's step, and gives each in the unit beside it.

        The span is the run's, widened by up to so many seconds as far as the data allows. With `after` None
        it ends where the run starts. They may depend on this block only if it has keys to use `instead`."""
