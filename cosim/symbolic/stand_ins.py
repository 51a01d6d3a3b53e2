"""What stands for each block when a plan is performed on symbols."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cosim.diagram.graph import Node
from cosim.symbolic.symbols import closed, split, stacked, symbol
from fmus import symbolic as ca
from fmus.block import Block, PythonBlock
from fmus.declaration import Array, DataTable, Series, Values
from fmus.forms import declares
from fmus.loops import in_scalars, repeated
from fmus.packaging.layout import Layout
from fmus.packaging.trace import column

Evaluator = Callable[["ca.MX"], Array]  # gives an expression's numbers at the operating point
_PROBE_STEP, _MOST_PIECES = 1e-9, 1e6  # as in c/sampled.h
_LOOP_DEPTH, _MOST_FIXED_PIECES = 12, 64


class StandIn(ABC):
    """It holds no state. Each method is given the block's `own` values by name: its time, its scalar inputs,
    its states, and the means of its last step. `resting` has its inputs before anything is written."""

    resting: dict[str, ca.MX]

    @abstractmethod
    def start(self, own: Values) -> Values:
        """Its states and means."""

    @abstractmethod
    def step(self, own: Values, dt: ca.MX, at_point: Evaluator | None) -> Values:
        """Likewise. With `at_point`, the work is fixed to what is needed there."""

    @abstractmethod
    def rates(self, own: Values) -> Values: ...

    @abstractmethod
    def read(self, own: Values, names: Sequence[str]) -> list[ca.MX]:
        """Scalar variables, by their names in the model description."""

    def nominal(self, state: str) -> float:
        return 1.0

    def renewed(self, own: Values) -> Values:
        """The states that change in a time event at the end of each of the solver's intervals."""
        return {}


def lacks_equations(node: Node) -> str | None:
    """Why a block has no stand-in of its own equations."""
    if node.block is None:
        return "is an FMU file"
    if isinstance(node.block, PythonBlock):
        return "is a Python block"
    if node.block.solves_optimisation:
        return "solves an optimisation problem"
    return "plays a time series" if node.block.fields(Series) else None


def knowns_of(node: Node) -> Array:
    """The values of its parameters and inputs, in the order of its layout."""
    values = Layout(node.block).start_values()
    for variable, (value,) in node.settings.items():
        values[variable.reference] = value
    return values


class BlockEquations(StandIn):
    """Does what c/sampled.h and c/continuous.h do with a block's methods, apart from events."""

    def __init__(self, block: Block, knowns: ca.MX) -> None:
        self.layout = layout = Layout(block)
        self._places = {
            name: (slot, reference - slot.offset)
            for slot in layout.slots
            for reference, name in slot.scalars()
        }
        self._fixed = {
            slot.name: ca.reshape(knowns[slot.span], *(*slot.shape, 1, 1)[:2]) for slot in layout.parameters
        }
        self._fixed |= {
            t.name: ca.MX(ca.DM(np.ravel(block.field_values[t.name]))) for t in block.fields(DataTable)
        }
        self.resting = {name: knowns[i] for slot in layout.inputs for i, name in slot.scalars()}

    def _view(self, own: Values) -> Block:
        layout = self.layout
        inputs = {
            slot.name: stacked(own[name] for _, name in slot.scalars()) if slot.shape else own[slot.name]
            for slot in layout.inputs
        }
        states = {slot.name: own[slot.name] for slot in layout.states if slot.name in own}
        return layout.block.with_values(self._fixed | inputs | states | {"time": own["time"]})

    def _columns(self, values: Values) -> Values:
        slots = (slot for slot in (*self.layout.states, *self.layout.outputs) if slot.name in values)
        return {
            slot.name: value
            if not slot.shape and isinstance(value := values[slot.name], ca.MX) and value.is_scalar(True)
            else ca.densify(column([slot], values))
            for slot in slots
        }

    def start(self, own: Values) -> Values:
        declared = {slot.name: getattr(slot.field, "start", 0) for slot in self.layout.states}
        states = self._columns(declared | self._view(own).start())
        if self.layout.block.runs_continuously or not any(
            getattr(s.field, "mean", 0) for s in self.layout.outputs
        ):
            return states
        return self._columns(self._view(own | states).step(ca.MX(_PROBE_STEP))) | states

    def step(self, own: Values, dt: ca.MX, at_point: Evaluator | None) -> Values:
        longest = self._view(own).longest_step()
        if longest is None:
            return self._columns(self._view(own).step(dt))
        if at_point is None:
            return self._in_pieces(own, dt)
        count = min(_MOST_FIXED_PIECES, max(1, math.ceil(at_point(ca.MX(dt / longest))[0] - 1e-9)))
        states, sums = {slot.name for slot in self.layout.states}, dict[str, ca.MX]()
        for _ in range(count):
            new = self._columns(self._view(own).step(dt / count))
            own = own | new | {"time": own["time"] + dt / count}
            sums = {name: x if name in states else sums.get(name, 0) + x / count for name, x in new.items()}
        return sums

    def _in_pieces(self, own: Values, dt: ca.MX) -> Values:
        """Pieces are as short as in a run, until half of those that the loop allows are used up."""
        fresh = {name: symbol(value.numel()) for name, value in own.items()}
        left, count, whole, half = symbol(), symbol(), symbol(), 2 ** (_LOOP_DEPTH - 1)
        states = {slot.name for slot in self.layout.states}
        view = self._view(fresh | {"time": fresh["time"] + (whole - left)})
        piece = ca.fmax(view.longest_step(), whole / ca.if_else(count < half - 1, _MOST_PIECES, half))
        piece = ca.if_else(piece >= left - 1e-9 * whole, left, piece)
        new = self._columns(view.step(piece))
        after = (x if name in states else fresh[name] + x * (piece / whole) for name, x in new.items())
        actual = {fresh[name].name(): value for name, value in own.items()} | {whole.name(): dt}
        carry = stacked([left, count, *(fresh[name] for name in new)])
        body, fixed = closed("piece", [carry], [stacked([left - piece, count + 1, *after])], actual)
        first = stacked(
            [
                dt,
                ca.MX(0),
                *(own[name] if name in states else ca.MX.zeros(x.shape) for name, x in new.items()),
            ]
        )
        return dict(
            zip(
                new,
                split(repeated(in_scalars(body) or body, _LOOP_DEPTH)(first, fixed)[2:], new.values()),
                strict=True,
            )
        )

    def rates(self, own: Values) -> Values:
        has_rates = declares(self.layout.block, "derivatives")
        return self._columns(self._view(own).derivatives()) if has_rates else {}

    def read(self, own: Values, names: Sequence[str]) -> list[ca.MX]:
        view, places = self._view(own), [self._places[name] for name in names]
        known, wanted = view.field_values | own, {slot.name for slot, _ in places}
        observed = view.observe() if wanted & {slot.name for slot in self.layout.outputs} else {}
        known |= self._columns({name: value for name, value in observed.items() if name in wanted})
        return [ca.vec(known[slot.name])[i] if slot.shape else known[slot.name] for slot, i in places]

    def nominal(self, state: str) -> float:
        return getattr(self.layout.block._fields[state], "nominal", 1.0)


class PlayedPolyline(StandIn):
    """A series in continuous time. It is told its value and slope at each interval's end, for the next."""

    def __init__(self, value: ca.MX, slope: ca.MX) -> None:
        self.resting, self._value, self._slope = {}, value, slope

    def start(self, own: Values) -> Values:
        return {"since": own["time"], "level": self._value, "slope": self._slope}

    def renewed(self, own: Values) -> Values:
        return self.start(own)

    def step(self, own: Values, dt: ca.MX, at_point: Evaluator | None) -> Values:
        return {}

    def rates(self, own: Values) -> Values:
        return {}

    def read(self, own: Values, names: Sequence[str]) -> list[ca.MX]:
        value = own["level"] + own["slope"] * (own["time"] - own["since"])
        return [value if name == "value" else own[name] for name in names]


@dataclass(frozen=True)
class LocalModel:
    """A block near one point (x0, u0). With z = (x - x0, u - u0, 1), its outputs are `gives` z. `moves` z is
    the rate of its states or, unless it `is_continuous`, their change in one step."""

    states: list[str]
    inputs: list[str]
    outputs: list[str]
    x0: Array
    u0: Array
    moves: Array
    gives: Array
    is_continuous: bool


class AffineEquations(StandIn):
    def __init__(self, model: LocalModel) -> None:
        self._model = model
        self.resting = {name: ca.MX(value) for name, value in zip(model.inputs, model.u0, strict=True)}

    def _times(self, row: Array, own: Values) -> ca.MX:
        """Term by term, so that it depends on nothing that has a zero."""
        model = self._model
        terms = zip(row, [*model.states, *model.inputs], [*model.x0, *model.u0], strict=False)
        return ca.MX(row[-1]) + sum(factor * (own[name] - at) for factor, name, at in terms if factor)

    def start(self, own: Values) -> Values:
        return {name: ca.MX(value) for name, value in zip(self._model.states, self._model.x0, strict=True)}

    def step(self, own: Values, dt: ca.MX, at_point: Evaluator | None) -> Values:
        return {name: own[name] + change for name, change in self.rates(own).items()}

    def rates(self, own: Values) -> Values:
        pairs = zip(self._model.states, self._model.moves, strict=True)
        return {name: self._times(row, own) for name, row in pairs}

    def read(self, own: Values, names: Sequence[str]) -> list[ca.MX]:
        rows: Mapping[str, Array] = dict(zip(self._model.outputs, self._model.gives, strict=True))
        return [self._times(rows[name], own) for name in names]
