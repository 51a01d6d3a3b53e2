"""Local models of blocks whose equations are hidden: FMU files and Python blocks."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from cosim.analysis.linear.paused import Access, PausedRun
from cosim.analysis.linear.realization import continuous_from, realized
from cosim.diagram.graph import Node
from cosim.errors import InputError, SimulationError
from cosim.fmi.binary import Binary
from cosim.fmi.description import MODEL_EXCHANGE, Variable
from cosim.fmi.instance import WARNING, ModelError
from cosim.master.engine import Engine
from cosim.symbolic.stand_ins import LocalModel
from fmus.declaration import Array

_SMALL, _LARGE = 1e-5, 1e-3  # nudges of an equation, and of a solver whose own error is unknown
_DOUBTFUL, _USELESS = 1e-3, 0.05  # errors in following a step response
_MOST_STEPS, _MOST_INPUTS = 4096, 24


class Probe:
    """Of one block, between some of its `inputs` and `outputs`. `note` says how its model was found."""

    def __init__(
        self, run: PausedRun, node: Node, inputs: Sequence[Variable], outputs: Sequence[Variable]
    ) -> None:
        self._run, self._node, self._inputs, self._outputs = run, node, inputs, outputs
        self.shows_states = node.model.interface_name == MODEL_EXCHANGE
        self.note, self.warnings = "", dict[str, None]()

    def _ports(self, engine: Engine, at: Mapping[str, Array]) -> tuple[Access, Access, Array]:
        """With the inputs' values, which are those in `at` where that has them."""
        instance = self._run.instance(engine, self._node)
        write, read = (
            Access(engine, instance, self._inputs, writes=True),
            Access(engine, instance, self._outputs, writes=False),
        )
        held = Access(engine, instance, self._inputs, writes=False)
        present = np.zeros(len(held.names)) if at.keys() >= {*held.names} else held()
        return (
            write,
            read,
            np.array([at.get(name, [x])[0] for name, x in zip(held.names, present, strict=True)]),
        )

    def _feedthrough(self) -> np.ndarray:
        pairs = [
            [self._node.reads(y, {u.name}) for u in self._inputs for _ in range(u.size)]
            for y in self._outputs
            for _ in range(y.size)
        ]
        return np.array(pairs, dtype=bool).reshape(sum(y.size for y in self._outputs), -1)

    def from_derivatives(self, engine: Engine, at: Mapping[str, Array]) -> LocalModel:
        """For Model Exchange. It is left at that point."""
        node, instance = self._node, self._run.instance(engine, self._node)
        (write, read, u0), description = self._ports(engine, at), node.model.description
        for variable in (variable for variable in self._inputs if not variable.is_smooth):
            problem = f'"{variable.name}" changes only in events, so no derivative by it can be had'
            raise InputError(node.place, f"{problem}; open the loop before it, or choose another input")
        n, by_reference = description.states, {v.reference: v for v in description.known_states}
        names = [
            e.name
            for state, _ in description.rates
            if state in by_reference
            for e in by_reference[state].elements()
        ]
        names = names if len(names) == n else [f"state {i + 1}" for i in range(n)]

        def vector(call: str) -> Array:
            return np.array(instance.exchange(call, [0.0] * n) if n else [])

        def values(z: Array) -> Array:
            if n:
                instance.exchange("SetContinuousStates", z[:n].tolist())
            write(z[n:])
            outputs = read()  # first, as OpenModelica's FMUs no longer update them after their derivatives
            return np.append(vector("GetContinuousStateDerivatives"), outputs)

        z0 = np.append(
            [at.get(name, [x])[0] for name, x in zip(names, vector("GetContinuousStates"), strict=True)], u0
        )
        here, directions = values(z0), np.eye(len(z0))
        is_plain = all(
            v.causality != "local" and v.type in ("Real", "Float64") for v in (*self._inputs, *self._outputs)
        )
        if node.model.has_tangents and is_plain and isinstance(instance, Binary):
            knowns = [*(state for state, _ in description.rates), *(v.reference for v in self._inputs)]
            unknowns = [*(rate for _, rate in description.rates), *(v.reference for v in self._outputs)]
            columns = [instance.tangent(unknowns, knowns, seed, len(here)) for seed in directions]
            self.note = f'"{node.name}" is linearised by its directional derivatives'
        else:
            nominal = np.abs(np.append(vector("GetNominalsOfContinuousStates"), np.ones(len(u0))))
            is_single = any(v.type == "Float32" for v in (*self._inputs, *self._outputs))
            sizes = (_LARGE if is_single else _SMALL) * np.maximum(
                np.abs(z0), np.where(nominal > 0, nominal, 1)
            )
            columns = [
                (values(z0 + h * e) - values(z0 - h * e)) / (2 * h)
                for h, e in zip(sizes, directions, strict=True)
            ]
            values(z0)
            self.note = f'"{node.name}" is linearised by central differences'
        table = np.column_stack([*columns, here])
        table[n:, n:-1] *= self._feedthrough()
        return LocalModel(
            names, write.names, read.names, z0[:n], u0, table[:n], table[n:], is_continuous=True
        )

    def _response(self, at: Mapping[str, Array], change: Array | float, settles: bool) -> tuple[Array, Array]:
        """The outputs now and after each step with other inputs, as far as it gets; and the inputs before."""
        run, step = self._run, self._node.step or self._run.clock.step
        count = min(_MOST_STEPS, int((run.clock.stop - run.time) / step) // 2)
        with run.reached() as engine:
            instance, (write, read, u0) = run.instance(engine, self._node), self._ports(engine, at)
            self._names, rows = (write.names, read.names), list[Array]()
            with suppress(ModelError):
                for k in range(count * (1 + settles)):
                    rows = [read()] if k in (0, count) else rows
                    write(u0 + change * _LARGE * np.maximum(np.abs(u0), 1) * (k >= count * settles))
                    if (
                        instance.step(float(run.time + k * step), float(step)) > WARNING
                        or not np.isfinite(row := read()).all()
                    ):
                        break
                    rows.append(row)
            if len(rows) < 8:
                raise ModelError(
                    "it cannot be stepped on from here with steady inputs, which finding its response takes"
                )
        return np.array(rows), u0

    def held(self, engine: Engine) -> LocalModel:
        """For a block whose outputs stay as they are."""
        read = Access(engine, self._run.instance(engine, self._node), self._outputs, writes=False)
        return LocalModel(
            [], [], read.names, np.empty(0), np.empty(0), np.empty((0, 1)), read()[:, None], True
        )

    def from_responses(self, at: Mapping[str, Array], *, settles: bool) -> LocalModel:
        """For a block that can only be stepped. If it `settles`, it is first left at these inputs for a
        while, and what it then still does by itself is part of the model."""
        node, count = self._node, sum(variable.size for variable in self._inputs)
        if node.block and node.block.solves_optimisation:
            raise InputError(
                node.place,
                "it solves an optimisation problem, and has no linear model; cut its wires with `open`",
            )
        if count > _MOST_INPUTS:
            problem = (
                f"its equations are hidden, and {count} of its inputs vary, "
                f"of which at most {_MOST_INPUTS} can be tried"
            )
            raise InputError(node.place, f"{problem}; open the loop before or after it")
        free, u0 = self._response(at, 0, settles)
        pairs = [[self._response(at, sign * e, settles)[0] for sign in (1, -1)] for e in np.eye(count)]
        length = min(len(rows) for rows in (free, *(rows for pair in pairs for rows in pair)))
        sizes = 2 * _LARGE * np.maximum(np.abs(u0), 1)
        responses = [
            (up[1:length] - down[1:length]) / size for (up, down), size in zip(pairs, sizes, strict=True)
        ]
        drift = free[1:length] - free[0]
        drift *= settles and np.abs(drift).max() > 1e-7 * np.abs(free).max()
        direct = np.column_stack([self._feedthrough(), np.zeros(free.shape[1], dtype=bool)])
        (a, b, c, d), error = realized(np.stack([*responses, drift], axis=-1), direct)
        moves, step = np.hstack([a - np.eye(len(a)), b]), float(node.step or self._run.clock.step)
        flowing = continuous_from(a, b, step) if node.model.extrapolates else None
        self.note = (
            f'"{node.name}" hides its states, so a model with {len(a)} was fitted to its step responses'
        )
        problem = f'no linear model follows the step response of "{node.name}" closer than {error:.1%}'
        advice = "it may be far from a steady state, or coarse in its solver"
        if error > _USELESS:
            raise SimulationError(f"{problem}; {advice}")
        if error > _DOUBTFUL:
            self.warnings[f"{problem}; {advice}"] = None
        names = [f"state {i + 1}" for i in range(len(a))]
        gives = np.hstack([c, d[:, :-1], free[0][:, None]])
        return LocalModel(
            names,
            *self._names,
            np.zeros(len(a)),
            u0,
            moves if flowing is None else flowing,
            gives,
            flowing is not None,
        )
