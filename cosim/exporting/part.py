"""The part of a diagram that goes into one FMU, with the signals that become its ports."""

from dataclasses import dataclass, field
from typing import NamedTuple

from cosim.diagram.graph import Node, Port, Wire
from cosim.fmi.model import BlockModel
from fmus.packaging.package import Package


class FedInput(NamedTuple):
    """An input of a block, with the factor and the offset on the way to it from an input of the FMU."""

    port: Port
    factor: float = 1.0
    offset: float = 0.0


@dataclass
class Inlet:
    """An input of the FMU."""

    name: str
    like: Port  # which lends it a unit and a description
    start: float
    is_mean: bool
    feeds: list[FedInput] = field(default_factory=list)
    is_extra: bool = False  # so that a host may leave it alone


@dataclass(frozen=True)
class Outlet:
    """A variable that the FMU shows: that of a block, times a factor and plus an offset."""

    name: str
    port: Port
    factor: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Part:
    """The blocks of one FMU, the wires between them, and its ports."""

    nodes: list[Node]  # in stepping order
    wires: list[Wire]
    inlets: list[Inlet]
    outlets: list[Outlet]
    main: Node | None  # the one block that was asked for; its variables keep their own names

    @property
    def fed_ports(self) -> set[Port]:
        """The inputs of blocks that come from inputs of the FMU."""
        return {feed.port for inlet in self.inlets for feed in inlet.feeds}

    def name_of(self, port: Port) -> str:
        """The name that a block's variable is to have in the FMU."""
        return port.element.name if port.node is self.main else str(port)


def ports_of(node: Node, causality: str) -> list[Port]:
    """Each scalar among a block's variables of one causality, such as "input"."""
    variables = node.model.description.with_causality(causality)
    return [Port(node, element) for variable in variables for element in variable.elements()]


def package_of(node: Node) -> Package:
    """What a block that is no FMU file is compiled from."""
    assert isinstance(node.model, BlockModel)
    return node.model.package


def is_scaled(link: Wire | Outlet) -> bool:
    """Whether a wire or an outlet changes the value that it passes on."""
    return (link.factor, link.offset) != (1, 0)
