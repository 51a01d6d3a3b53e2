"""Derivatives of a run's signals by a scenario's keys: from its equations where that can be done."""

import numpy as np

from cosim.analysis.nudging import NUDGE, Influence, Nudging
from cosim.analysis.run_equations import RunEquations
from cosim.analysis.trials import Trial, Trials
from cosim.errors import InputError
from cosim.master.run import Monitor
from fmus.declaration import Array
from fmus.forms import declares
from fmus.packaging.compiler import build_all

COARSE = 0.02  # a nudge that spans the small jumps in an optimiser's decisions
_CONSISTENT = 0.05  # of the change that a nudge makes
_CONSISTENT_IF_SOLVED = 0.002  # the same for a result of continuous blocks, whose jumps can be moved freely


class Sensitivities:
    """`obstacles` has what made it fall back on differences of whole runs, and `jumps` says whether a nudge
    did more than the derivatives explain. `refused` has the keys that could not be nudged."""

    def __init__(self, trials: Trials, monitor: Monitor) -> None:
        self._trials, self._monitor = trials, monitor
        self._equations: tuple[object, RunEquations] | None = None
        self.obstacles: dict[str, str] = {}
        self.refused: dict[int, InputError] = {}
        self.jumps, self.nudge = False, NUDGE
        self.differenced: set[int] = set()  # keys that change the equations themselves

    @property
    def is_by_differences(self) -> bool:
        return (
            not self._equations
            or bool(self.obstacles or self.jumps or self.differenced)
            or self.nudge != NUDGE
        )

    def explanation(self) -> str:
        return ", and ".join(f'"{name}" {reason}' for name, reason in self.obstacles.items())

    def _prepared(self, base: Trial, *, backwards: bool) -> RunEquations | None:
        """The equations count only if they reproduce the run."""
        self.obstacles |= base.obstacles
        if any(
            member.node.block and member.node.block.solves_optimisation
            for member in base.plan.members
            if member.node.name in self.obstacles
        ):
            self.nudge = COARSE
        if self.obstacles or not base.written or self.nudge != NUDGE:
            return None
        if self._equations and self._equations[0] != base.structure:
            self.differenced |= set(range(len(self._trials.keys)))
            return None
        if not self._equations:
            equations = RunEquations(base)
            scans = equations.forward_scan, equations.backward_scan if backwards else equations.tangent_scan
            build_all((scan.library for scan in scans), self._monitor.compiled)
            self._equations = base.structure, equations
        rows = self._equations[1].forward(base)
        if (np.abs(rows - base.rows) <= 100 * self._noise(base) + 1e-6 * np.abs(base.rows).max(axis=0)).all():
            return self._equations[1]
        nodes = [base.plan.members[number].node for number in base.written]
        with_events = [n for n in nodes if n.block.runs_continuously and declares(n.block, "zero_crossings")]
        culprits = [node for node in with_events if node.type != "integrator"] or with_events
        self.obstacles |= dict.fromkeys((node.name for node in culprits), "has events") or {
            "simulation.solver": (
                "gives other results than the diagram's equations do, which may be stiff or chaotic"
            )
        }
        return None

    @staticmethod
    def _noise(base: Trial) -> Array:
        tolerance = max((partition.tolerance for partition in base.plan.partitions), default=0)
        return (tolerance + 1e-12) * np.abs(base.rows).max(axis=0)

    def _influences(
        self, values: Array, base: Trial, equations: RunEquations | None
    ) -> tuple[Nudging, list[Influence]]:
        nudging = Nudging(self._trials, values, base, self.nudge)
        found = nudging.through_knowns() if equations else nudging.by_differences(self._monitor.simulated)
        self.refused |= nudging.refused
        self.differenced |= {key for key, each in enumerate(found) if equations and each.rows is not None}
        return nudging, found

    def _lost(self) -> None:
        self.obstacles["simulation"] = "passes a point where an equation has no derivative, as a root at zero"

    def gradient(self, values: Array, base: Trial, weights: Array) -> Array:
        """Of the weighted sum of the rows, by one backward pass."""
        equations = self._prepared(base, backwards=True)
        by_knowns = equations.backward(weights) if equations else np.empty(0)

        def slope(influence: Influence) -> float:
            if influence.rows is not None:
                return float(np.vdot(weights, influence.rows))
            pairs = zip(influence.places, influence.slopes, strict=True)
            return float(sum(by_knowns[places] @ own for places, own in pairs))

        nudging, found = self._influences(values, base, equations)
        slopes = np.array([slope(each) for each in found])
        if equations and not np.isfinite(slopes).all():
            self._lost()
            return self.gradient(values, base, weights)
        if not nudging.together:
            return slopes
        change = np.vdot(weights, nudging.together.rows - base.rows)
        noise = np.abs(weights).sum(axis=0) @ self._noise(base)

        def explains(slopes: Array, share: float) -> bool:
            parts = slopes * nudging.steps
            return bool(abs(change - parts.sum()) <= share * np.abs(parts).sum() + noise)

        if base.plan.partitions and not explains(slopes, _CONSISTENT_IF_SOLVED):
            _, found = self._influences(values, base, None)
            whole = np.array([slope(each) for each in found])
            if explains(whole, _CONSISTENT):
                self.obstacles["simulation"] = "has an event that these keys move"
                return whole
        self.jumps = not explains(slopes, _CONSISTENT)
        return slopes

    def jacobian(self, values: Array, base: Trial) -> Array:
        """Of the rows, by a forward pass for each key, which is the last axis."""
        equations = None if self.jumps else self._prepared(base, backwards=False)
        nudging, found = self._influences(values, base, equations)

        def of_rows(influence: Influence) -> Array:
            if influence.rows is not None or not equations:
                return 0 * base.rows if influence.rows is None else influence.rows
            direction = np.zeros(len(base.knowns))
            for places, slopes in zip(influence.places, influence.slopes, strict=True):
                direction[places] = slopes
            return equations.tangent(direction)

        jacobian = np.stack([of_rows(influence) for influence in found], axis=-1)
        if equations and not np.isfinite(jacobian).all():
            self._lost()
        elif equations and nudging.together:
            missed = np.abs(nudging.together.rows - base.rows - jacobian @ nudging.steps)[1:].mean(axis=0)
            allowed = _CONSISTENT * (np.abs(jacobian) @ np.abs(nudging.steps)).mean(axis=0) + self._noise(
                base
            )
            self.jumps = bool((missed > allowed).any())
        return self.jacobian(values, base) if equations and (self.jumps or self.obstacles) else jacobian
