"""Integrates a Model Exchange FMU from one event to the next.

The method is Radau IIA of order 5. Having no memory, it loses nothing by starting afresh at each
communication point, where inputs may jump; and the FMU's state is all that a rollback needs.
"""

import ctypes as c
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.integrate import Radau

from cosim.fmi.binary import Binary
from cosim.fmi.instance import ModelError
from fmus.declaration import Array

ROUNDING = 1e-13  # instants that differ by this share are one
_MOST_STEPS = 1_000_000
_FINEST_LOOK = 8  # divisions of a solver step, in search of an indicator that crosses zero and returns
_OFF_CENTRE = 0.382  # so that no period can hide between the instants that are looked at
Path = Callable[[float], Array]


class Arrival(NamedTuple):
    time: float
    event: bool
    terminate: bool
    integrals: Array  # of the averaged outputs


class StateIntegrator:
    """`sample` reads the outputs that are averaged. Their integrals are held to the tolerance like states."""

    def __init__(self, fmu: Binary, tolerance: float, longest: float, sample: Callable[[], Array]) -> None:
        description = fmu.request.description
        self._fmu, self._longest, self._sample = fmu, longest, sample
        # The error is estimated to order 3 only. Hairer and Wanner's RADAU5 makes up for that in this way.
        self._tolerance = 0.1 * tolerance ** (2 / 3)
        self._count = description.states
        self._derivatives = "GetContinuousStateDerivatives" if fmu.version == 3 else "GetDerivatives"
        self._x, self._z = np.zeros(self._count), np.zeros(description.event_indicators)
        self._calls: dict[str, Callable[[], None]] = {}
        self._failure: ModelError | None = None

    def _transfer(self, name: str, buffer: Array) -> Array:
        if len(buffer):
            if name not in self._calls:
                self._calls[name] = self._fmu.caller(
                    name, c.c_void_p(buffer.ctypes.data), c.c_size_t(len(buffer))
                )
            self._calls[name]()
        return buffer

    def _move(self, time: float, states: Array) -> None:
        self._fmu.call("SetTime", c.c_double(time))
        self._x[:] = states[: self._count]
        self._transfer("SetContinuousStates", self._x)

    def _indicators(self) -> Array:
        return self._transfer("GetEventIndicators", self._z).copy()

    def advance(self, start: float, stop: float) -> Arrival:
        """Leaves the FMU at `stop`, or at the first event before it."""
        first, before = self._sample(), self._indicators()
        time, states, event, terminate = start, np.zeros(self._count + len(first)), False, False
        with np.errstate(all="ignore"):
            for reached, states, path in self._steps(start, stop, first):
                self._move(reached, states)
                after = self._indicators()
                crossing = self._crossing(path(), time, before, reached, after, 0) if len(after) else None
                time, before = reached if crossing is None else crossing, after
                if len(after):
                    states = states if time == reached else path()(time)
                    self._move(time, states)
                event, terminate = self._fmu.complete_integrator_step()
                if (event := event or crossing is not None) or terminate:
                    break
        return Arrival(time, event, terminate, first * (time - start) + states[self._count :])

    def _steps(
        self, start: float, stop: float, first: Array
    ) -> Iterator[tuple[float, Array, Callable[[], Path]]]:
        """Each step's end, the states there, and what gives the states inside it."""
        states = np.append(self._transfer("GetContinuousStates", self._x), np.zeros(len(first)))
        count = max(1, int(np.ceil((stop - start) / self._longest - 1e-9)))
        if not len(states):
            for time in np.linspace(start, stop, count + 1)[1:].tolist():
                yield time, states, lambda: lambda _: states
            return
        nominals = np.abs(self._transfer("GetNominalsOfContinuousStates", self._x))
        nominals[~np.isfinite(nominals) | (nominals == 0)] = 1  # the FMU's mistake

        def rates(time: float, states: Array) -> Array:
            try:
                self._move(time, states)
                slopes = self._transfer(self._derivatives, self._x)
                return np.concatenate((slopes, self._sample() - first)) if len(first) else slopes.copy()
            except ModelError as error:  # NaN makes the solver try a shorter step
                if self._fmu.is_abandoned:
                    raise
                self._failure = self._failure or error
                return np.full(len(states), np.nan)

        def jacobian(time: float, states: Array) -> Array:
            matrix, centre = np.zeros((len(states), len(states))), rates(time, states)
            for i, nominal in enumerate(nominals):
                moved = states.copy()
                moved[i] += 1.5e-8 * max(abs(states[i]), nominal) * (1 if states[i] >= 0 else -1)
                matrix[:, i] = (rates(time, moved) - centre) / (moved[i] - states[i])
            return np.where(np.isfinite(matrix), matrix, 0)

        scales = np.append(nominals, np.maximum(1, np.abs(first)) * (stop - start))
        size, self._failure = min(stop - start, (stop - start) / count * (1 + 1e-9)), None
        try:
            solver = Radau(
                *(rates, start, states, stop, size),
                rtol=self._tolerance,
                atol=self._tolerance * scales,
                jac=jacobian,
                first_step=size,
            )
            solver.lu, solver.solve_lu = np.linalg.inv, np.dot  # several times faster for a few states
            for _ in range(_MOST_STEPS):
                solver.step()
                if solver.status == "failed":
                    break
                self._failure = None
                yield solver.t, solver.y, solver.dense_output
                if solver.status == "finished":
                    return
            else:
                raise ModelError(f"the solver took {_MOST_STEPS:,} steps and is at {solver.t:.12g} s")
            problem = f"no step from {solver.t:.12g} s is short enough; a state may be growing without bound"
        except ValueError:
            problem = "a state or a derivative is not finite"
        raise self._failure or ModelError(f"the solver failed: {problem}")

    def _crossing(
        self, path: Path, start: float, before: Array, stop: float, after: Array, depth: int
    ) -> float | None:
        """The first instant in (start, stop] at which an indicator has changed between z > 0 and z <= 0."""
        crosses = ((before > 0) != (after > 0)).any()
        if stop - start <= ROUNDING * max(abs(stop), self._longest) or (
            depth >= _FINEST_LOOK and not crosses
        ):
            return stop if crosses else None
        time = start + (0.5 if crosses else _OFF_CENTRE) * (stop - start)
        self._move(time, path(time))
        inside = self._indicators()
        if not crosses and ((inside > 0) == (before > 0)).all():
            bend = np.abs(inside - before - _OFF_CENTRE * (after - before))
            if not (4 * bend > np.minimum(np.abs(inside), np.minimum(np.abs(before), np.abs(after)))).any():
                return None
        found = self._crossing(path, start, before, time, inside, depth + 1)
        return self._crossing(path, time, inside, stop, after, depth + 1) if found is None else found
