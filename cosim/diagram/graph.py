"""The diagram. Each change is checked as it is made."""

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from cosim.diagram.values import read_values
from cosim.errors import InputError
from cosim.fmi.description import Element, Value, Variable
from cosim.fmi.model import BlockModel, Model
from fmus.errors import choose_from
from fmus.units import UnitError, conversion, spelling


@dataclass(eq=False)
class Node:
    """A block in a diagram."""

    name: str
    model: Model
    place: str  # where the user defined it
    type: str = ""
    step: Fraction | None = None  # in seconds, if it has one of its own
    means: set[str] = field(default_factory=set)  # outputs that the user declared to be means
    settings: dict[Variable, list[Value]] = field(default_factory=dict)  # the values that the user gave
    given: set[str] = field(default_factory=set)  # elements that have a value or a wire
    unit_source: "Port | None" = None  # the output from which it has its unit, or its kind of temperature
    doubtful_input: str = ""  # of a sum: one that may be a temperature or a difference
    takes_means: bool = False  # it balances energy over each step, so a sample of an input will not do
    acts_between_rows: bool = False  # its step is no multiple of the simulation's
    informed_by: set[str] = field(default_factory=set)  # the blocks whose data or equations it was made from

    @property
    def block(self) -> Any:
        """The block's equations, or None for an FMU file."""
        return self.model.package.block if isinstance(self.model, BlockModel) else None

    def set_step(self, step: Fraction | None, rows: Fraction) -> None:
        """Gives the block a step of its own, or none, in a run whose step is `rows`. Both are in seconds."""
        self.step = step
        self.acts_between_rows = bool(step and step % rows)

    def reads(self, output: Variable, inputs: Set[str]) -> bool:
        """Says whether an output depends directly on any of the inputs with these names."""
        direct = self.model.description.feedthrough.get(output.name)
        return bool(inputs if direct is None else inputs & direct)

    def declares_mean(self, output: Variable) -> bool:
        """Says whether the model or the user has declared an output to be a mean over each step."""
        return output.timing == "mean" or output.name in self.means

    def find(self, name: str, causality: str | None, place: str) -> list["Port"]:
        """Returns the scalar ports that a name stands for, or raises InputError at `place`.

        In an FMU file, a tunable parameter can stand for an input, and whatever the model computes for an
        output."""
        description = self.model.description
        elements = description.elements(name)
        if elements and self._serves_as(elements[0].variable, causality):
            if elements[0].variable.kind == "binary":
                kind = elements[0].variable.type.lower()
                raise InputError(place, f'"{self.name}.{name}" is a {kind} variable, which is not supported')
            return [Port(self, element) for element in elements]
        variables = description.with_causality(causality) if causality else description.variables.values()
        names = dict.fromkeys(variable.name for variable in variables)
        problem = f'"{self.name}" has no {causality or "variable"} "{name}"'
        if elements:
            problem += f" (its causality is {elements[0].variable.causality})"
            if (causality, elements[0].variable.causality) == ("input", "parameter") and self.block is None:
                raise InputError(place, f"{problem}; a parameter takes a wire only if it is tunable")
        raise InputError(place, f"{problem}; {choose_from(name, names)}")

    def _serves_as(self, variable: Variable, causality: str | None) -> bool:
        if causality == "output" and self.block is None:
            return variable.causality in ("output", "local", "calculatedParameter")
        if causality == "input":
            return variable.takes_wire
        return causality in (None, variable.causality)

    def set(self, ports: list["Port"], given: Any, place: str) -> None:
        """Gives parameters, start values or constant inputs what the user typed at `place`."""
        try:
            values = read_values([port.element for port in ports], given, self.model.description.units)
        except ValueError as error:
            raise InputError(place, str(error)) from None
        for port, value in zip(ports, values, strict=True):
            variable = port.variable
            if not variable.can_be_set:
                raise InputError(place, f'"{port}" cannot be set: the model computes it or holds it constant')
            self.settings.setdefault(variable, start_values(variable))[port.element.position] = value
            self.given.add(port.element.name)


Output = tuple[Node, Variable]  # a whole variable of a block, where a Port is one scalar of it


def start_values(variable: Variable) -> list[Value]:
    """Returns the model's own start value for each element of a variable: zero or "" if it states none."""
    start = variable.start or ("" if variable.kind == "string" else 0,)
    return [start[i % len(start)] for i in range(variable.size)]


@dataclass(frozen=True)
class Port:
    """One scalar variable of a block in a diagram, or one entry of an array."""

    node: Node
    element: Element

    @property
    def variable(self) -> Variable:
        """The variable that the port is, or is an entry of."""
        return self.element.variable

    @property
    def unit(self) -> str | None:
        """The port's unit as it is shown to users, if it has one."""
        return spelling(self.variable.unit)

    def __str__(self) -> str:
        return f"{self.node.name}.{self.element.name}"


@dataclass(frozen=True, eq=False)
class Wire:
    """A connection that carries one scalar: target = factor x source + offset."""

    source: Port
    target: Port
    factor: float = 1.0
    offset: float = 0.0
    delayed: bool = False  # at the user's request
    converts: bool = True  # between the units of its ends

    @property
    def output(self) -> Output:
        """The block and the whole variable from which the wire comes."""
        return self.source.node, self.source.variable

    @property
    def is_smooth(self) -> bool:
        """Whether both its ends may change between events."""
        return self.source.variable.is_smooth and self.target.variable.is_smooth

    def __str__(self) -> str:
        return f"{self.source} -> {self.target}"


@dataclass(frozen=True)
class Entrance:
    """Where one of a scenario's own inputs arrives."""

    name: str
    port: Port
    scale: float
    offset: float
    is_bare: bool  # its value has no unit, so every port takes the same number


@dataclass(frozen=True)
class Coupling:
    """Whether continuous blocks share a solver, and how solvers work."""

    is_continuous: bool = True
    extrapolates: bool = False  # the inputs of Co-Simulation FMUs, unless a block says otherwise
    tolerance: float | None = None
    solver: str = "auto"
    max_step: float | None = None


class Diagram:
    """Blocks by name, and the wires between them."""

    def __init__(self, coupling: Coupling | None = None) -> None:
        self.coupling = coupling or Coupling()
        self.nodes: dict[str, Node] = {}
        self.wires: dict[Port, Wire] = {}  # by target
        self.entrances: list[Entrance] = []
        # Where each input of a subsystem or of the file leads, by its name, with the scale on the way.
        self.passages: list[tuple[str, Port, float]] = []

    def add(self, node: Node) -> Node:
        """Adds a block under its name, and returns it."""
        self.nodes[node.name] = node
        return node

    def replace_models(self, models: Mapping[Node, Model]) -> None:
        """Gives blocks other models, which must have every variable that is set or wired."""
        for node, model in models.items():
            node.model = model
            variables = model.description.variables
            node.settings = {variables[old.name]: values for old, values in node.settings.items()}

        def moved(port: Port) -> Port:
            if port.node not in models:
                return port
            return Port(port.node, port.node.model.description.elements(port.element.name)[0])

        if models:
            wires = (
                replace(wire, source=moved(wire.source), target=moved(wire.target))
                for wire in self.wires.values()
            )
            self.wires = {wire.target: wire for wire in wires}
            self.entrances = [replace(entrance, port=moved(entrance.port)) for entrance in self.entrances]
            self.passages = [(name, moved(port), scale) for name, port, scale in self.passages]

    def structure(self) -> object:
        """Returns a value that is equal for diagrams which can share a plan.

        They differ at most in the parameters, tables and series of their blocks."""

        def of_model(model: Model) -> object:
            if not isinstance(model, BlockModel):
                return model
            return model.template, model.interface_name, model.tolerance, model.is_direct

        nodes = [
            (node.name, of_model(node.model), node.step, node.means, node.settings)
            for node in self.nodes.values()
        ]
        wires = [(str(wire), wire.factor, wire.offset, wire.delayed) for wire in self.wires.values()]
        return self.coupling, nodes, wires

    def connect(
        self,
        sources: list[Port],
        target: list[Port],
        place: str,
        *,
        scale: float = 1.0,
        offset: float = 0.0,
        delayed: bool = False,
        convert: bool = True,
    ) -> None:
        """Wires ports element by element. Units are converted first, then `scale` and `offset` are
        applied."""
        for source, port in zip(sources, target, strict=True):
            if port in self.wires:
                raise InputError(place, f"{port} is already wired to {self.wires[port].source}")
            given, taken = source.variable.kind, port.variable.kind
            if "string" in (given, taken) and (given != taken or (scale, offset) != (1, 0)):
                problem = f"cannot wire {source} ({given}) to {port} ({taken})"
                raise InputError(place, f"{problem}: a string goes to a string, unchanged")
            factor, shift = 1.0, 0.0
            if convert and source.variable.unit and port.variable.unit:
                try:
                    factor, shift = conversion(source.variable.unit, port.variable.unit)
                except UnitError as error:
                    advice = "choose another port, or add convert = false to the wire to pass the bare number"
                    raise InputError(place, f"cannot wire {source} to {port}: {error}; {advice}") from None
            self.wires[port] = Wire(source, port, factor * scale, shift * scale + offset, delayed, convert)
            port.node.given.add(port.element.name)

    def require_inputs(self, node: Node) -> None:
        """Refuses a block with an input that has neither a wire nor a value."""
        for variable in node.model.description.with_causality("input"):
            missing = [element.name for element in variable.elements() if element.name not in node.given]
            if missing and not variable.optional:
                name = variable.name if len(missing) == variable.size else missing[0]
                source = next(self._likely_sources(Port(node, next(variable.elements()))), "block.port")
                key = name if name.isidentifier() else f'"{name}"'
                advice = f'add inputs = {{ {key} = "{source}" }}, or give it a number'
                if node.block is None:
                    advice += ', or keep start values with unwired = "start"'
                raise InputError(node.place, f'the input "{name}" is not wired; {advice}')

    def _likely_sources(self, port: Port) -> Iterator[str]:
        """Yields the names of other blocks' outputs whose units would fit this input."""
        unit = port.variable.unit
        for node in self.nodes.values():
            if node is port.node:
                continue
            for output in node.model.description.with_causality("output"):
                if not unit or not output.unit or unit.exponents == output.unit.exponents:
                    yield f"{node.name}.{output.name}"

    def hidden_unit_changes(self) -> Iterator[str]:
        """Yields a warning for each signal that changes its unit, as from W to kW, in a block without
        units."""
        into: dict[Node, list[Wire]] = {}
        for wire in self.wires.values():
            into.setdefault(wire.target.node, []).append(wire)
        for wire in self.wires.values():
            arrives = wire.target.variable.unit
            if arrives is None or wire.source.variable.unit is not None or wire.factor != 1:
                continue
            for earlier in into.get(wire.source.node, ()):
                left = earlier.source.variable.unit
                if left is None or earlier.target.variable.unit is not None:
                    continue
                if left.exponents == arrives.exponents and left.factor != arrives.factor:
                    yield (
                        f"{earlier.source} is in {left.name} and {wire.target} in {arrives.name}, but "
                        f'"{wire.source.node.name}" between them declares no unit, so nothing is converted'
                    )
