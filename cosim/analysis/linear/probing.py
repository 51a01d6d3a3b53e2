"""Local models of blocks whose equations are hidden: FMU files and Python blocks."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cosim.analysis.linear.paused import Access, PausedRun
from cosim.analysis.linear.realization import continuous_from, realized
from cosim.diagram.graph import Node
from cosim.errors import InputError, SimulationError
from cosim.fmi.binary import Binary
from cosim.fmi.description import MODEL_EXCHANGE, Variable
from cosim.fmi.instance import WARNING, Instance, ModelError
from cosim.master.engine import Engine
from cosim.symbolic.stand_ins import LocalModel
from fmus.declaration import Array

_SMALL_NUDGE = 1e-5  # for an equation in double precision
_LARGE_NUDGE = 1e-3  # for one in single precision, or a solver whose own error is unknown
# The errors in following a step response beyond which there is a warning, and no model.
_DOUBTFUL = 1e-3
_USELESS = 0.05
_LEAST_ROWS = 8  # of a step response
_MOST_STEPS = 4096
_MOST_INPUTS = 24


@dataclass(frozen=True)
class Probed:
    """A block's local model, with a note on how it was found, and a warning if it is doubtful."""

    model: LocalModel
    note: str = ""
    warning: str = ""


@dataclass(frozen=True)
class _Ports:
    write_inputs: Access
    read_outputs: Access
    inputs: Array  # their values at the operating point


class Probe:
    """Tries one block between some of its `inputs` and `outputs`.

    Its methods take `at`, the values that the operating point has for the block's inputs and states. Those
    that it lacks stay as the run left them."""

    def __init__(
        self, run: PausedRun, node: Node, inputs: Sequence[Variable], outputs: Sequence[Variable]
    ) -> None:
        self._run = run
        self._node = node
        self._inputs = inputs
        self._outputs = outputs
        self._shows_states = node.model.interface_name == MODEL_EXCHANGE
        self.must_be_stepped = bool(inputs) and not self._shows_states

    def without_steps(self, engine: Engine, at: Mapping[str, Array]) -> Probed:
        """The model of a block for Model Exchange, or of one without inputs, whose outputs are then held."""
        if self._shows_states:
            return self._from_derivatives(engine, at)
        read = Access(engine, self._run.instance(engine, self._node), self._outputs, writes=False)
        nothing = np.empty(0)
        return Probed(
            LocalModel([], [], read.names, nothing, nothing, np.empty((0, 1)), read()[:, None], True)
        )

    def _ports(self, engine: Engine, at: Mapping[str, Array]) -> _Ports:
        instance = self._run.instance(engine, self._node)
        write_inputs = Access(engine, instance, self._inputs, writes=True)
        read_outputs = Access(engine, instance, self._outputs, writes=False)
        read_inputs = Access(engine, instance, self._inputs, writes=False)
        names = read_inputs.names
        present = np.zeros(len(names)) if at.keys() >= set(names) else read_inputs()
        return _Ports(write_inputs, read_outputs, _overridden(names, present, at))

    def _feedthrough(self) -> np.ndarray:
        """For each output and each input, whether the block declares that one follows the other directly."""
        pairs = [
            [self._node.reads(y, {u.name}) for u in self._inputs for _ in range(u.size)]
            for y in self._outputs
            for _ in range(y.size)
        ]
        return np.array(pairs, dtype=bool).reshape(sum(y.size for y in self._outputs), -1)

    # Model Exchange. The block is a function from its states and inputs to its rates and outputs.

    def _from_derivatives(self, engine: Engine, at: Mapping[str, Array]) -> Probed:
        """The instance is left at the operating point."""
        node = self._node
        instance = self._run.instance(engine, node)
        ports = self._ports(engine, at)
        for variable in self._inputs:
            if not variable.is_smooth:
                problem = f'"{variable.name}" changes only in events, so no derivative by it can be had'
                raise InputError(node.place, f"{problem}; open the loop before it, or choose another input")
        names = self._state_names()
        n = len(names)

        def evaluate(point: Array) -> Array:
            if n:
                instance.exchange("SetContinuousStates", point[:n].tolist())
            ports.write_inputs(point[n:])
            # OpenModelica's FMUs no longer update their outputs once the rates have been read.
            outputs = ports.read_outputs()
            return np.append(_vector(instance, "GetContinuousStateDerivatives", n), outputs)

        states = _overridden(names, _vector(instance, "GetContinuousStates", n), at)
        point = np.append(states, ports.inputs)
        here = evaluate(point)
        if self._offers_tangents() and isinstance(instance, Binary):
            columns = self._tangents(instance, len(point), len(here))
            note = f'"{node.name}" is linearised by its directional derivatives'
        else:
            nominals = np.append(
                _vector(instance, "GetNominalsOfContinuousStates", n), np.ones(len(ports.inputs))
            )
            columns = self._differences(evaluate, point, np.abs(nominals))
            evaluate(point)
            note = f'"{node.name}" is linearised by central differences'
        table = np.column_stack([*columns, here])
        table[n:, n:-1] *= self._feedthrough()
        model = LocalModel(
            states=names,
            inputs=ports.write_inputs.names,
            outputs=ports.read_outputs.names,
            x0=point[:n],
            u0=ports.inputs,
            moves=table[:n],
            gives=table[n:],
            is_continuous=True,
        )
        return Probed(model, note)

    def _state_names(self) -> list[str]:
        """The FMU's own names for its continuous states or, unless it names them all, their numbers."""
        description = self._node.model.description
        by_reference = {variable.reference: variable for variable in description.known_states}
        named = [by_reference[state] for state, _ in description.rates if state in by_reference]
        names = [element.name for variable in named for element in variable.elements()]
        return names if len(names) == description.states else _numbered_states(description.states)

    def _offers_tangents(self) -> bool:
        ports = (*self._inputs, *self._outputs)
        are_plain = all(port.causality != "local" and port.type in ("Real", "Float64") for port in ports)
        return self._node.model.has_tangents and are_plain

    def _tangents(self, instance: Binary, columns: int, rows: int) -> list[Array]:
        rates = self._node.model.description.rates
        knowns = [state for state, _ in rates] + [variable.reference for variable in self._inputs]
        unknowns = [rate for _, rate in rates] + [variable.reference for variable in self._outputs]
        return [np.array(instance.tangent(unknowns, knowns, seed, rows)) for seed in np.eye(columns)]

    def _differences(self, evaluate: Callable[[Array], Array], point: Array, nominals: Array) -> list[Array]:
        is_single = any(port.type == "Float32" for port in (*self._inputs, *self._outputs))
        nudge = _LARGE_NUDGE if is_single else _SMALL_NUDGE
        steps = nudge * np.maximum(np.abs(point), np.where(nominals > 0, nominals, 1))
        return [
            (evaluate(point + step * direction) - evaluate(point - step * direction)) / (2 * step)
            for step, direction in zip(steps, np.eye(len(point)), strict=True)
        ]

    # Co-simulation. The block can only be stepped, so a model is fitted to its step responses.

    def from_responses(self, at: Mapping[str, Array], *, settles: bool) -> Probed:
        """The model of a block that `must_be_stepped`.

        If it `settles`, it is first left at these inputs for a while, and what it then still does by itself
        is part of the model."""
        node = self._node
        self._require_responses()
        undisturbed, ports = self._response(at, 0, settles)
        responses = self._step_responses(at, undisturbed, ports.inputs, settles)
        direct = np.column_stack([self._feedthrough(), np.zeros(undisturbed.shape[1], dtype=bool)])
        (a, b, c, d), error = realized(responses, direct)
        warning = ""
        if error > _DOUBTFUL:
            problem = f'no linear model follows the step response of "{node.name}" closer than {error:.1%}'
            warning = f"{problem}; it may be far from a steady state, or coarse in its solver"
        if error > _USELESS:
            raise SimulationError(warning)
        rates = None
        if node.model.extrapolates:
            rates = continuous_from(a, b, float(node.step or self._run.clock.step))
        model = LocalModel(
            states=_numbered_states(len(a)),
            inputs=ports.write_inputs.names,
            outputs=ports.read_outputs.names,
            x0=np.zeros(len(a)),
            u0=ports.inputs,
            moves=np.hstack([a - np.eye(len(a)), b]) if rates is None else rates,
            gives=np.hstack([c, d[:, :-1], undisturbed[0][:, None]]),
            is_continuous=rates is not None,
        )
        note = f'"{node.name}" hides its states, so a model with {len(a)} was fitted to its step responses'
        return Probed(model, note, warning)

    def _require_responses(self) -> None:
        node = self._node
        if node.block and node.block.solves_optimisation:
            problem = "it solves an optimisation problem, and has no linear model"
            raise InputError(node.place, f"{problem}; cut its wires with `open`")
        count = sum(variable.size for variable in self._inputs)
        if count > _MOST_INPUTS:
            problem = f"its equations are hidden, and {count} of its inputs vary"
            limit = f"of which at most {_MOST_INPUTS} can be tried"
            raise InputError(node.place, f"{problem}, {limit}; open the loop before or after it")

    def _step_responses(
        self, at: Mapping[str, Array], undisturbed: Array, inputs: Array, settles: bool
    ) -> Array:
        """Steps by outputs by inputs, for a unit step. A further last input causes the block's own drift."""
        pairs = []
        for direction in np.eye(len(inputs)):
            up, _ = self._response(at, direction, settles)
            down, _ = self._response(at, -direction, settles)
            pairs.append((up, down))
        length = min(len(undisturbed), *(len(rows) for pair in pairs for rows in pair))
        spans = 2 * _LARGE_NUDGE * np.maximum(np.abs(inputs), 1)
        responses = [
            (up[1:length] - down[1:length]) / span for (up, down), span in zip(pairs, spans, strict=True)
        ]
        drift = undisturbed[1:length] - undisturbed[0]
        if not (settles and np.abs(drift).max() > 1e-7 * np.abs(undisturbed).max()):
            drift *= 0
        return np.stack([*responses, drift], axis=-1)

    def _response(
        self, at: Mapping[str, Array], direction: Array | float, settles: bool
    ) -> tuple[Array, _Ports]:
        """The outputs before the inputs are nudged this way and after each step, as far as it gets."""
        run = self._run
        step = self._node.step or run.clock.step
        count = min(_MOST_STEPS, int((run.clock.stop - run.time) / step) // 2)
        waiting = count if settles else 0
        rows: list[Array] = []
        with run.reached() as engine:
            instance = run.instance(engine, self._node)
            ports = self._ports(engine, at)
            nudged = ports.inputs + direction * _LARGE_NUDGE * np.maximum(np.abs(ports.inputs), 1)
            with suppress(ModelError):
                for k in range(waiting + count):
                    if k in (0, waiting):
                        rows = [ports.read_outputs()]
                    ports.write_inputs(ports.inputs if k < waiting else nudged)
                    if instance.step(float(run.time + k * step), float(step)) > WARNING:
                        break
                    row = ports.read_outputs()
                    if not np.isfinite(row).all():
                        break
                    rows.append(row)
            if len(rows) < _LEAST_ROWS:
                problem = "it cannot be stepped on from here with steady inputs"
                raise ModelError(f"{problem}, which finding its response takes")
        return np.array(rows), ports


def _overridden(names: Sequence[str], values: Array, at: Mapping[str, Array]) -> Array:
    """These values, but those of the operating point where that has them."""
    return np.array([at[name][0] if name in at else value for name, value in zip(names, values, strict=True)])


def _vector(instance: Instance, call: str, states: int) -> Array:
    """What a call of Model Exchange gives for each continuous state."""
    return np.array(instance.exchange(call, [0.0] * states) if states else [])


def _numbered_states(count: int) -> list[str]:
    return [f"state {i + 1}" for i in range(count)]
