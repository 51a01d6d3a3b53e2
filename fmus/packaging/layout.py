"""Where each of a block's numbers lives. A scalar's position is also its FMI value reference."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fmus.block import Block
from fmus.declaration import Array, Field, Input, Output, Parameter, State, Values
from fmus.errors import DeclarationError, choose_from
from fmus.special_fields import Memory

DATA_FORMAT = 1  # of the file in which a block's numbers travel


@dataclass(frozen=True)
class Placement:
    """Where a field's numbers lie in a block's array. Matrices are stored by columns, as CasADi does."""

    field: Field
    offset: int
    shape: tuple[int, ...]
    unit: str | None

    @property
    def name(self) -> str:
        """The field's name."""
        return self.field.name

    @property
    def size(self) -> int:
        """How many numbers the field holds."""
        return math.prod(self.shape)

    @property
    def span(self) -> slice:
        """The field's part of the block's array."""
        return slice(self.offset, self.offset + self.size)

    @property
    def is_output(self) -> bool:
        """Whether the field is an output port, which a state may be too."""
        return isinstance(self.field, Output) or (isinstance(self.field, State) and self.field.output)

    def scalars(self) -> Iterator[tuple[int, str]]:
        """Yields the value reference and the FMI name of each element, such as "a[2,1]"."""
        for position, reversed_index in enumerate(np.ndindex(self.shape[::-1])):
            index = ",".join(str(i + 1) for i in reversed_index[::-1])
            yield self.offset + position, f"{self.name}[{index}]" if index else self.name


@dataclass(frozen=True)
class Dynamics:
    """What a block has in continuous time only. runtime/continuous.h says how it is run."""

    integrated: list[Placement]
    modes: int
    indicators: int
    conditions: int
    delays: int
    is_static: bool  # its outputs follow from its present inputs alone

    @property
    def states(self) -> list[int]:
        """The value references of the continuous states."""
        return [reference for slot in self.integrated for reference, _ in slot.scalars()]


class Layout:
    """A block's numbers in one array of doubles: parameters, then inputs, then states, then outputs."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.size = 0
        self.parameters = self._place(Parameter)
        self.inputs = self._place(Input)
        self.knowns = self.size
        self.states = self._place(State)
        self.outputs = self._place(Output)
        self.slots = [*self.parameters, *self.inputs, *self.states, *self.outputs]

    def _place(self, kind: type[Field]) -> list[Placement]:
        slots = []
        for field in self.block.fields(kind):
            if isinstance(field, Parameter):
                value = self.block.field_values[field.name]
                shape = () if isinstance(value, float) or np.size(value) == 1 else np.shape(value)
            else:
                size = field.size_in(self.block)
                shape = () if size == 1 else (size,)
            slot = Placement(field, self.size, shape, field.unit_in(self.block))
            if slot.size:
                slots.append(slot)
                self.size += slot.size
        return slots

    def memories(self) -> list[Placement]:
        """Returns the states that copy an output after each of a solver's steps."""
        return [slot for slot in self.states if isinstance(slot.field, Memory)]

    def start_values(self) -> Array:
        """Returns the values of the parameters and of the inputs before anything is set."""
        return self._starts.copy()

    def parameter_values(self) -> Array:
        """Returns the values of the parameters, whose value references count from zero."""
        return self._starts[: self.inputs[0].offset if self.inputs else self.knowns].copy()

    @cached_property
    def _starts(self) -> Array:
        values = np.zeros(self.knowns)
        for slot in self.parameters:
            value = self.block.field_values[slot.name]
            values[slot.span] = value if isinstance(value, float) else np.ravel(value, order="F")
        for slot in self.inputs:
            values[slot.span] = getattr(slot.field, "default", None) or 0.0
        return values

    def check_returned(self, method: str, returned: object) -> Values:
        """Returns what a block's method `returned`, or raises DeclarationError if it may not return that."""
        allowed = {
            **dict.fromkeys(("start", "derivatives", "zero_crossings"), self.states),
            "step": self.states + [slot for slot in self.outputs if getattr(slot.field, "mean", False)],
            "observe": self.outputs,
        }[method]
        where = f"{type(self.block).__name__}.{method}"
        if not isinstance(returned, dict):
            raise DeclarationError(f'{where} must return a dict such as {{"y": value}}')
        names = [slot.name for slot in allowed]
        unknown = [key for key in returned if key not in names]
        if not unknown:
            return returned
        key = unknown[0]
        if method == "step" and any(output.name == key for output in self.block.fields(Output)):
            advice = "return it from observe, or declare it as Output(mean=True) or State(output=True)"
        else:
            advice = choose_from(str(key), names)
        raise DeclarationError(f'{where} cannot return "{key}"; {advice}')
