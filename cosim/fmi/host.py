"""Stands for whatever gives a part of a diagram its inputs, so that they are planned like any signal."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from cosim.fmi.description import Description, Variable
from cosim.fmi.instance import Instance, Log
from cosim.fmi.model import Model
from fmus.units import Unit


class HostModel(Model):
    """A model with only outputs, which is planned but never run.

    `means` says of each output whether it is a mean. The outputs are numbered, unless `units` names them."""

    def __init__(self, means: Sequence[bool], units: Mapping[str, Unit | None] | None = None) -> None:
        units = units or dict.fromkeys(map(str, range(len(means))))
        variables = {
            name: Variable(
                name, i, "Real", "output", "continuous", unit=unit, timing="mean" if means[i] else "instant"
            )
            for i, (name, unit) in enumerate(units.items())
        }
        self.description = Description("", 2, "", {}, variables, dict.fromkeys(variables, frozenset()))

    def fingerprint(self) -> str:
        raise TypeError("the host is only planned")

    def unpack(self, folder: Path) -> None:
        raise TypeError("the host is only planned")

    def instantiate(self, name: str, folder: Path, log: Log) -> Instance:
        raise TypeError("the host is only planned")
