"""The fields that a block class declares: parameters, ports, state and data."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmus.calculated import for_key_in
from fmus.errors import DeclarationError, choose_from, in_own_case, quoted
from fmus.units import quantity
from fmus.wording import show_number

Expression = Any  # a CasADi expression in a Block, a float or an array in a PythonBlock
Values = dict[str, Expression]
Array = NDArray[np.float64]
# Units and sizes may depend on the block's own values, so each may be a function of the block.
UnitSpec = str | Callable[[Any], str | None] | None
SizeSpec = int | Callable[[Any], int]


class Field:
    """The base of all that a block class declares.

    On a block it reads as its value: a number as given, or a symbol while the equations are traced.
    """

    name: str
    doc: str

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, block: Any, owner: type) -> Any:
        if block is None:
            return self
        try:
            return block.field_values[self.name]
        except KeyError:
            kind = type(self).__name__.lower()
            raise DeclarationError(f'the {kind} "{self.name}" cannot be read here') from None

    def __set__(self, block: Any, value: object) -> None:
        raise DeclarationError(f'"{self.name}" cannot be assigned; return its new value in a dict instead')

    def unit_in(self, block: Any) -> str | None:
        """Returns its unit in a given block, or None if it has none."""
        unit = getattr(self, "unit", None)
        return unit(block) if callable(unit) else unit

    def size_in(self, block: Any) -> int:
        """Returns how many numbers it holds in a given block. A port of size 0 does not exist there."""
        size = getattr(self, "size", 1)
        return size(block) if callable(size) else size


@dataclass(eq=False)
class Parameter(Field):
    """A number that is fixed during a run. It stays an FMI parameter, so changing it never recompiles.

    Without a default it is required. With `dimensions` 1 or 2 it is a list or a matrix, whose shape
    (but not whose values) is part of the compiled structure.
    """

    default: Any = None
    unit: UnitSpec = None
    doc: str = ""
    _: KW_ONLY
    minimum: float = -math.inf
    maximum: float = math.inf
    above: float | None = None
    dimensions: int = 0

    @property
    def lowest(self) -> float:
        """The least value that is allowed, whether `minimum` or `above` sets it."""
        return self.minimum if self.above is None else math.nextafter(self.above, math.inf)

    @property
    def range(self) -> str:
        return range_in_words(self.minimum, self.maximum, self.above)

    def read(self, value: Any, unit: str | None, need_unit: bool = False) -> float | Array:
        """Returns a value as a number or an array in `unit`. Raises ValueError with the reason."""

        def convert(item: Any, depth: int) -> Any:
            if isinstance(item, np.ndarray | np.generic):
                item = item.tolist()
            if isinstance(item, list | tuple) and depth:
                return [convert(entry, depth - 1) for entry in item]
            number = quantity(for_key_in(unit, item), unit, need_unit=need_unit)
            if not self.lowest <= number <= self.maximum:
                suffix = f" {unit}" if unit not in (None, "1") else ""
                raise ValueError(f"{quoted(item)} is out of range; it must be {self.range}{suffix}")
            return number

        converted = convert(value, self.dimensions)
        if not self.dimensions:
            return converted
        try:
            array = np.array(converted, dtype=float, ndmin=self.dimensions)
        except ValueError:
            raise ValueError("every row must have the same length") from None
        if not array.size:
            raise ValueError("the list is empty; give at least one value")
        array.flags.writeable = False
        return array

    def size_in(self, block: Any) -> int:
        """Returns how many numbers the block was given for it."""
        return int(np.size(block.field_values[self.name]))


@dataclass(eq=False)
class Setting(Field):
    """A choice that shapes the equations or ports, such as a vector's size. Changing it may recompile."""

    default: Any = None
    doc: str = ""
    _: KW_ONLY
    kind: type | None = None  # by default the type of `default`
    choices: tuple[str, ...] = ()
    minimum: float = -math.inf
    maximum: float = math.inf

    def read(self, value: Any) -> Any:
        """Returns a value as the declared type. Raises ValueError with the reason."""
        kind = self.kind or (object if self.default is None else type(self.default))
        if isinstance(value, str) and kind in (int, float):  # a number in quotes
            with suppress(ValueError):
                value = kind(value)
        if isinstance(value, str):
            value = in_own_case(value, self.choices)
        if kind is float and type(value) is int:
            value = float(value)
        if not isinstance(value, kind) or (kind is int and isinstance(value, bool)):
            expected = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}
            raise ValueError(f"{quoted(value)} is not {expected.get(kind, 'a ' + kind.__name__)}")
        if self.choices and value not in self.choices:
            raise ValueError(f"{quoted(value)} is unknown; {choose_from(str(value), self.choices)}")
        if isinstance(value, int | float) and not self.minimum <= value <= self.maximum:
            limits = f"from {show_number(self.minimum)} to {show_number(self.maximum)}"
            raise ValueError(f"{value} is out of range; it must be {limits}")
        return value


@dataclass(eq=False)
class Input(Field):
    """An input port, held through each step. It must be wired unless it has a default."""

    unit: UnitSpec = None
    doc: str = ""
    _: KW_ONLY
    default: float | None = None
    size: SizeSpec = 1
    foreseeable: bool = True  # if False, forecasts and planners, which look ahead, assume its default
    at_start: bool = False  # it reads an instant at the step's start, as a digital controller does
    at_end: bool = False  # outside a loop its step takes the newest sample, to answer that at once


@dataclass(eq=False)
class Output(Field):
    """An output port: an instant, returned by `observe`, or a mean over the step, returned by either method.

    A Block's direct feedthrough is read from its equations. A PythonBlock's cannot be, so there
    `feedthrough=False` promises that `observe` computes this output without reading an input.
    """

    unit: UnitSpec = None
    doc: str = ""
    _: KW_ONLY
    mean: bool = False
    size: SizeSpec = 1
    feedthrough: bool = True
    recorded: bool = True  # if False, it is in the results only when it is asked for by name


@dataclass(eq=False)
class State(Field):
    """A value carried from step to step. With `output` it is also a port, without direct feedthrough."""

    unit: UnitSpec = None
    doc: str = ""
    _: KW_ONLY
    start: float = 0.0
    size: SizeSpec = 1
    output: bool = False
    hidden: bool = False  # left out of the model description, for long buffers
    nominal: float = 1.0  # its usual size, below which a solver's tolerance is absolute


@dataclass(eq=False)
class DataTable(Field):
    """A constant array that travels as an FMU resource. Only its length is compiled in."""

    doc: str = ""

    def size_in(self, block: Any) -> int:
        """Returns the length of the block's table."""
        return int(np.size(block.field_values[self.name]))


@dataclass(eq=False)
class Series(Field):
    """A `Staircase` of any length that travels as an FMU resource.

    In `step`, `self.name.mean(start, stop)` is its mean between two times. In continuous time,
    `self.name.piece()` is the start and the value of the piece that holds now.
    """

    doc: str = ""


@dataclass(frozen=True)
class Staircase:
    """A signal that holds `values[i]` from `edges[i]` to `edges[i + 1]`, in seconds of simulated time."""

    edges: Array
    values: Array


def range_in_words(minimum: float, maximum: float, above: float | None) -> str:
    """The limits in words, such as "above 0 and at most 1", or "" if there are none."""
    limits = []
    if above is not None:
        limits.append(f"above {show_number(above)}")
    if minimum > -math.inf:
        limits.append(f"at least {show_number(minimum)}")
    if maximum < math.inf:
        limits.append(f"at most {show_number(maximum)}")
    return " and ".join(limits)
