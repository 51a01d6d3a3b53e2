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
        """In 1/s, slowest first. Those of a sampled model are log(z) / dt, without the delays at z = 0."""
        poles = linalg.eigvals(self.A) if len(self.A) else np.empty(0, dtype=complex)
        poles = np.log(poles[np.abs(poles) > _GONE]) / self.dt if self.dt else poles
        return np.array(sorted(poles, key=lambda pole: (abs(pole), pole.imag)), dtype=complex)

    @property
    def dc_gain(self) -> Array:
        """Outputs by inputs. It is infinite where an output integrates its input."""
        if not len(self.A):
            return self.D
        a, scales = linalg.matrix_balance(self.A - np.eye(len(self.A)) * bool(self.dt), permute=False)
        least = 1e-11 * max(np.abs(a).max(), bool(self.dt))
        t, z, n = linalg.schur(a, sort=lambda real, imaginary: abs(complex(real, imaginary)) > least)
        b, c = z.T @ np.linalg.solve(scales, self.B), self.C @ scales @ z
        # This splits the modes at zero from the others.
        x = (
            linalg.solve_sylvester(t[:n, :n], -t[n:, n:], -t[:n, n:])
            if 0 < n < len(a)
            else np.zeros((n, len(a) - n))
        )
        gain, drive = self.D - c[:, :n] @ np.linalg.solve(t[:n, :n], b[:n] - x @ b[n:]), b[n:]
        for _ in range(len(a) - n):
            growth = (c[:, :n] @ x + c[:, n:]) @ drive
            noise = (
                1e-9
                * np.outer(np.abs(c).sum(axis=1), np.abs(b).sum(axis=0))
                * np.abs(drive).max()
                / np.abs(b).max()
            )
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
        highest = np.pi / self.dt if self.dt else 100 * sizes.max(initial=0) or 100
        peaks = np.abs(poles.imag[poles.imag != 0]) * (1 + 1e-7)
        grid = np.geomspace(min(sizes.min(initial=highest / 100), highest) / 100, highest, count)
        if self.exact:  # whose phase could not be followed, nor drawn, over thousands of turns
            even = self.exact.even_frequencies(highest)[: 5 * count]
            grid, highest = np.append(grid[grid < even[-1]], even), even[-1]
        return np.unique(np.append(grid, peaks[(peaks > grid[0]) & (peaks < highest)]))

    def step_response(self, duration: float, count: int = 1000) -> tuple[Array, Array]:
        """Times, and the outputs after a unit step in each input, as times by outputs by inputs."""
        (n, m), hold = self.B.shape, max(1, int(duration / count / self.dt)) if self.dt else 0
        whole, step = (
            np.block([[self.A, self.B], [np.zeros((m, n)), np.eye(m) * bool(self.dt)]]),
            hold * self.dt or duration / count,
        )
        advance = np.linalg.matrix_power(whole, hold) if self.dt else linalg.expm(whole * step)
        times, state, outputs = step * np.arange(int(duration / step + 1e-9) + 1), np.eye(n + m)[:, n:], []
        for _ in times:
            outputs.append(np.hstack([self.C, self.D]) @ state)
            state = advance @ state
        return times.astype(float), np.array(outputs)

    def to_scipy(self) -> Any:
        """As a `scipy.signal.StateSpace`."""
        return signal.StateSpace(self.A, self.B, self.C, self.D, **({"dt": self.dt} if self.dt else {}))

    def to_control(self) -> Any:
        """As a `StateSpace` of python-control. Its names cannot have dots, so those become underscores."""
        try:
            import control
        except ImportError:
            raise InputError(
                "to_control", "this needs python-control; install it with: pip install control"
            ) from None
        names = {
            key: [name.replace(".", "_") for name in getattr(self, key)]
            for key in ("inputs", "outputs", "states")
        }
        return control.ss(self.A, self.B, self.C, self.D, self.dt, **names)
