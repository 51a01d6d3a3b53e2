"""The unit and size of a signal block."""

from typing import ClassVar

from fmus.block import Block
from fmus.declaration import Setting
from fmus.units import difference_of

NO_LIMIT = 1e30  # stands for a limit that is not set, as an FMU's parameters must be finite


class Signal(Block):
    """A block that works on any quantity. A bare number among its parameters is in the signal's unit."""

    unit = Setting(None, "unit of the output", kind=str)
    # For each setting that a scenario may leave out, the inputs whose wires can supply it.
    inherits: ClassVar[dict[str, tuple[str, ...]]] = {}
    # Inputs that it only scales, so that a difference of temperatures at one makes its output a difference.
    scales: ClassVar[tuple[str, ...]] = ()


class Elementwise(Signal):
    """A block that treats each element of a vector alike."""

    size = Setting(1, "length of the vector; by default that of the input", minimum=1, maximum=10_000)


class Converting(Signal):
    """A block whose input need not have the unit of its output."""

    input_unit = Setting(None, "unit in which the input is read; by default that of its source", kind=str)


def own_unit(block: Signal) -> str | None:
    """Returns the unit of the block's output, for a field that is in that unit."""
    return block.unit


def own_difference(block: Signal) -> str | None:
    """Returns the unit of a difference of two outputs, which for a temperature has no offset."""
    return difference_of(block.unit)


def own_size(block: Elementwise) -> int:
    """Returns the length of the block's vector, for a field that has that length."""
    return block.size


def input_unit(block: Converting) -> str | None:
    """Returns the unit in which the block reads its input, for a field that is in that unit."""
    return block.input_unit
