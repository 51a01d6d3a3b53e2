"""A plant as the blocks that model it see it."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar, NamedTuple

from fmus import symbolic as ca
from fmus.block import Block
from fmus.declaration import Array, Expression, Field, Input, Parameter


class Quantity(NamedTuple):
    name: str
    unit: str | None
    size: int = 1


@dataclass(frozen=True)
class PlantEquations:
    """Each of the `ways` takes (x, u, time, p). It gives the states one `step` later, and the outputs at the
    step's start and at its end; a mean is the same in both. A way that is not accurate there gives NaN, and
    the next, slower one is to be taken. `start(u, time, p)` gives the states at the start of a run."""

    states: list[Quantity]
    inputs: list[Quantity]
    parameters: dict[Quantity, Array]
    step: Fraction
    ways: list[ca.Function]
    start: ca.Function

    @property
    def size(self) -> int:
        """The number of its states."""
        return self.ways[0].numel_in(0)

    def values(self) -> dict[str, Array]:
        return {parameter.name: value for parameter, value in self.parameters.items()}

    def fields(self) -> dict[str, Field]:
        return {
            p.name: Parameter(None, p.unit, "in the plant's model", dimensions=1) for p in self.parameters
        }


def measured_input(quantity: Quantity, doc: str) -> Input:
    return Input(quantity.unit, doc, size=quantity.size, at_start=True)


class ModelBased(Block):
    _plant: ClassVar[PlantEquations]

    def _stacked(self, quantities: list[Quantity], suffix: str = "") -> Expression:
        return ca.vertcat(ca.DM(0, 1), *(getattr(self, each.name + suffix) for each in quantities))

    def _assumed(self) -> Expression:
        return self._stacked(list(self._plant.parameters))


def unstacked(quantities: list[Quantity], column: Expression) -> dict[str, Expression]:
    offsets = [sum(each.size for each in quantities[:i]) for i in range(len(quantities) + 1)]
    return {each.name: column[a:b] for each, a, b in zip(quantities, offsets, offsets[1:], strict=False)}
