"""A linear model in state-space form, and its responses."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, signal

from cosim.analysis.dead_times import DeadTime, DelayedModel, Transfer
from cosim.errors import InputError
from fmus.declaration import Array

_GONE = 1e-9  # a sampled pole this near zero is a delay of one step


@dataclass(frozen=True)
class LinearModel:
    """dx/dt = A x + B u and y = C x + D u, in the ports' units, as deviations from the operating point.

    If `dt` is not 0, the model is sampled, and A x + B u is the state `dt` seconds later. `summary` is the
    content of summary.json. In the matrices, approximations stand for any `delays`, but `frequency_response`
    and `is_stable` use the exact ones."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float
    inputs: list[str]
    outputs: list[str]
    states: list[str]
    summary: dict[str, Any] = field(default_factory=dict, repr=False)
    delays: tuple[DeadTime, ...] = ()

    @property
    def _table(self) -> Array:
        return np.block([[self.A, self.B], [self.C, self.D]])

    @cached_property
    def _transfer(self) -> Transfer:
        return Transfer(self._table, len(self.A))

    @cached_property
    def exact(self) -> DelayedModel | None:
        """The model with its exact delays, if it has any."""
        return DelayedModel(self._table, len(self.A), self.delays) if self.delays else None

    @property
    def is_stable(self) -> bool:
        """Whether every motion dies away."""
        if self.exact:
            return self.exact.is_stable()
        poles = self.poles
        return bool((poles.real < -1e-9 * np.abs(poles).max(initial=0)).all())

    @property
    def poles(self) -> np.ndarray:
        """The poles in 1/s, slowest first. A sampled model's are log(z) / dt, without the delays at z = 0."""
        poles = linalg.eigvals(self.A) if len(self.A) else np.empty(0, dtype=complex)
        if self.dt:
            poles = np.log(poles[np.abs(poles) > _GONE]) / self.dt
        return np.array(sorted(poles, key=lambda pole: (abs(pole), pole.imag)), dtype=complex)

    @property
    def dc_gain(self) -> Array:
        """The steady gains, as outputs by inputs. One is infinite where an output integrates its input."""
        if not len(self.A):
            return self.D
        changes = self.A - np.eye(len(self.A)) if self.dt else self.A
        a, scales = linalg.matrix_balance(changes, permute=False)
        least = 1e-11 * max(np.abs(a).max(), 1 if self.dt else 0)
        # The first n modes of the triangular form are those that are not at zero.
        t, unitary, n = linalg.schur(a, sort=lambda real, imaginary: abs(complex(real, imaginary)) > least)
        b = unitary.T @ np.linalg.solve(scales, self.B)
        c = self.C @ scales @ unitary
        coupling = np.zeros((n, len(a) - n))  # which splits the modes at zero from the others
        if 0 < n < len(a):
            coupling = linalg.solve_sylvester(t[:n, :n], -t[n:, n:], -t[:n, n:])
        gain = self.D - c[:, :n] @ np.linalg.solve(t[:n, :n], b[:n] - coupling @ b[n:])

        # Each round finds what grows with the next power of time, along the chains of integrators.
        seen = c[:, :n] @ coupling + c[:, n:]
        rounding = 1e-9 * np.outer(np.abs(c).sum(axis=1), np.abs(b).sum(axis=0))
        drive = b[n:]
        for _ in range(len(a) - n):
            growth = seen @ drive
            noise = rounding * np.abs(drive).max() / np.abs(b).max()
            gain = np.where(np.abs(growth) > noise, np.copysign(np.inf, growth), gain)
            drive = np.triu(t[n:, n:], 1) @ drive
        return gain

    def frequency_response(self, frequencies: Any) -> np.ndarray:
        """Complex gains at angular frequencies in rad/s, as an array of frequencies by outputs by inputs."""
        frequencies = np.atleast_1d(frequencies).astype(float)
        if self.exact:
            return self.exact.frequency_response(frequencies)
        points = np.exp(1j * frequencies * self.dt) if self.dt else 1j * frequencies
        return self._transfer(points)

    def frequencies(self, count: int = 600) -> Array:
        """A range that shows all its poles, in rad/s, with a point at each resonance."""
        poles = self.poles
        sizes = np.abs(poles)[np.abs(poles) > 1e-10 * np.abs(poles).max(initial=1e-3)]
        highest = np.pi / self.dt if self.dt else 100 * (sizes.max(initial=0) or 1)
        lowest = min(sizes.min(initial=highest / 100), highest) / 100
        grid = np.geomspace(lowest, highest, count)
        if self.exact:  # whose phase could not be followed, nor drawn, over thousands of turns
            even = self.exact.even_frequencies(highest)[: 5 * count]
            highest = even[-1]
            grid = np.append(grid[grid < highest], even)
        peaks = np.abs(poles.imag[poles.imag != 0]) * (1 + 1e-7)  # just beside, where the gain is finite
        return np.unique(np.append(grid, peaks[(peaks > grid[0]) & (peaks < highest)]))

    def step_response(self, duration: float, count: int = 1000) -> tuple[Array, Array]:
        """Times, and the outputs after a unit step in each input, as times by outputs by inputs.

        There are about `count` times, within `duration` seconds."""
        n, m = self.B.shape
        # The inputs are further states, which stay as they are.
        if self.dt:
            samples = max(1, int(duration / count / self.dt))
            step = samples * self.dt
            whole = np.block([[self.A, self.B], [np.zeros((m, n)), np.eye(m)]])
            advance = np.linalg.matrix_power(whole, samples)
        else:
            step = duration / count
            whole = np.block([[self.A, self.B], [np.zeros((m, n + m))]])
            advance = linalg.expm(whole * step)
        times = step * np.arange(int(duration / step + 1e-9) + 1)
        observe = np.hstack([self.C, self.D])
        state = np.eye(n + m)[:, n:]
        outputs = []
        for _ in times:
            outputs.append(observe @ state)
            state = advance @ state
        return times.astype(float), np.array(outputs)

    def to_scipy(self) -> Any:
        """The model as a `scipy.signal.StateSpace`."""
        if self.dt:
            return signal.StateSpace(self.A, self.B, self.C, self.D, dt=self.dt)
        return signal.StateSpace(self.A, self.B, self.C, self.D)

    def to_control(self) -> Any:
        """The model as a `StateSpace` of python-control, in whose names the dots become underscores."""
        try:
            import control
        except ImportError:
            advice = "install it with: pip install control"
            raise InputError("to_control", f"this needs python-control; {advice}") from None

        def without_dots(names: list[str]) -> list[str]:
            return [name.replace(".", "_") for name in names]

        return control.ss(
            self.A,
            self.B,
            self.C,
            self.D,
            self.dt,
            inputs=without_dots(self.inputs),
            outputs=without_dots(self.outputs),
            states=without_dots(self.states),
        )
