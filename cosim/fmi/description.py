"""What the master needs to know of a model, whichever FMI version describes it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from cosim.fmi.units import UnitDefinitions
from fmus.units import Unit

Value = float | int | bool | str
Kind = Literal["real", "integer", "boolean", "string", "binary"]
FILE = "modelDescription.xml"
CO_SIMULATION = "co-simulation"
MODEL_EXCHANGE = "model-exchange"
_KINDS: dict[str, Kind] = {
    "Real": "real",
    "Float32": "real",
    "Float64": "real",
    "Boolean": "boolean",
    "String": "string",
    "Binary": "binary",
    "Clock": "binary",
}


@dataclass(frozen=True, eq=False)
class Variable:
    """A scalar or an array, as a model description declares it."""

    name: str
    reference: int
    type: str  # as in the names of the FMI functions that get and set it: Real, Int64, ...
    causality: str
    variability: str
    shape: tuple[int, ...] = ()
    unit: Unit | None = None
    start: tuple[Value, ...] | None = None
    minimum: float = -math.inf
    maximum: float = math.inf
    items: Mapping[str, int] = field(default_factory=dict)  # of an enumeration
    doc: str = ""
    timing: str = "instant"  # or "mean", or "inputs" for a mean exactly when it is computed from one
    quiet: bool = False  # an output that is recorded only on request
    optional: bool = False  # an input that may stay unwired
    at_start: bool = False  # an input that reads an instant at the step's start
    at_end: bool = False  # an input whose step takes the instant at its end, and answers it
    negated: bool = False  # an alias, in FMI 1, for the opposite of what its reference holds
    clocks: tuple[int, ...] = ()  # the value references of those at whose ticks alone it may be passed

    @property
    def size(self) -> int:
        """The number of its scalars."""
        return math.prod(self.shape)

    @property
    def kind(self) -> Kind:
        """The family of its type. A clock counts as binary, since no wire can carry either."""
        return _KINDS.get(self.type, "integer")

    @property
    def is_smooth(self) -> bool:
        """Whether it may change between events."""
        return self.kind == "real" and self.variability == "continuous" and not self.clocks

    @property
    def can_be_set(self) -> bool:
        """Whether a user may give it a value before the run."""
        return self.causality == "input" or (self.start is not None and self.variability != "constant")

    @property
    def takes_wire(self) -> bool:
        """Whether it may be set during the run."""
        return self.causality == "input" or (self.causality, self.variability) == ("parameter", "tunable")

    def elements(self) -> Iterator["Element"]:
        """Yields its scalars, with the last index changing fastest."""
        if not self.shape:
            yield Element(self.name, self, 0)
            return
        for position, index in enumerate(np.ndindex(self.shape)):
            yield Element(f"{self.name}[{','.join(str(i + 1) for i in index)}]", self, position)

    @cached_property
    def entries(self) -> dict[str, "Element"]:
        """Its scalars by their names."""
        return {element.name: element for element in self.elements()}


@dataclass(frozen=True)
class Element:
    """A scalar variable, or one entry of an array. Names count entries from 1, in either FMI version."""

    name: str
    variable: Variable
    position: int


@dataclass(frozen=True)
class Interface:
    """What a model can do in co-simulation, or in Model Exchange."""

    identifier: str  # the name of its binary
    can_vary_step: bool
    can_roll_back: bool
    can_serialize: bool
    once_per_process: bool
    has_tangents: bool  # it gives directional derivatives
    takes_slopes: bool  # it takes the derivatives of its inputs
    gives_slopes: bool  # it gives the derivatives of its outputs
    has_event_mode: bool  # in co-simulation


@dataclass(frozen=True)
class ModelClock:
    """An FMI 3 clock: a periodic one that the master ticks, or one that the model does."""

    reference: int
    is_input: bool
    is_constant: bool
    interval: float  # 0 if the model has to be asked
    shift: float


@dataclass(frozen=True, eq=False)
class Description:
    """A model's modelDescription.xml."""

    name: str
    version: int  # of FMI: 1, 2 or 3
    token: str  # the GUID or instantiation token
    interfaces: Mapping[str, Interface]
    variables: Mapping[str, Variable]
    # Output -> the inputs that it depends on directly. One that is not listed depends on all.
    feedthrough: Mapping[str, frozenset[str]]
    known_states: tuple[Variable, ...] = ()  # those that the model lets others read
    states: int = 0
    rates: tuple[tuple[int, int], ...] = ()  # the value references of each state and its derivative
    clocks: tuple[ModelClock, ...] = ()
    event_indicators: int = 0
    log_categories: tuple[str, ...] = ()
    experiment: Mapping[str, str] = field(default_factory=dict)
    tool: str = ""
    units: UnitDefinitions = field(default_factory=UnitDefinitions)

    def suggested(self, key: str) -> float | None:
        """Returns the default experiment's "stepSize" or "tolerance", if it has a usable one."""
        try:
            number = float(self.experiment.get(key, ""))
        except ValueError:
            return None
        return number if 0 < number < math.inf else None

    def with_causality(self, causality: str) -> list[Variable]:
        """Returns the variables of one causality, without binary ones and clocks."""
        return list(self._by_causality.get(causality, ()))

    @cached_property
    def _by_causality(self) -> dict[str, list[Variable]]:
        found: dict[str, list[Variable]] = {}
        for variable in self.variables.values():
            if variable.kind != "binary":
                found.setdefault(variable.causality, []).append(variable)
        return found

    def elements(self, name: str) -> list[Element]:
        """Returns the scalars that a name stands for: none, one, or a whole array."""
        if name in self.variables:
            return list(self.variables[name].elements())
        array = self.variables.get(name.rpartition("[")[0])
        if array is not None:
            entry = array.entries.get(name.replace(" ", ""))
            return [entry] if entry else []
        return [element for variable in self._vectors.get(name, ()) for element in variable.elements()]

    @cached_property
    def _vectors(self) -> dict[str, list[Variable]]:
        """The scalars named x[1], x[2] and so on, in order and by their stem, as FMI 2 has no arrays."""
        found: dict[str, list[tuple[list[int], Variable]]] = {}
        for name, variable in self.variables.items():
            stem, _, index = name.rpartition("[")
            numbers = [part.strip() for part in index[:-1].split(",")]
            if stem and index.endswith("]") and all(number.isdecimal() for number in numbers):
                found.setdefault(stem, []).append(([int(number) for number in numbers], variable))
        return {
            stem: [v for _, v in sorted(group, key=lambda item: item[0])] for stem, group in found.items()
        }
