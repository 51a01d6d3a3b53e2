"""Derivatives of a run's signals by a scenario's keys: from its equations where that can be done."""

from collections.abc import Hashable

import numpy as np

from cosim.analysis.nudging import NUDGE, Influence, Nudging
from cosim.analysis.run_equations import RunEquations
from cosim.analysis.trials import Trial, Trials
from cosim.errors import InputError
from cosim.master.run import Monitor
from fmus.declaration import Array
from fmus.forms import declares
from fmus.packaging.compiler import build_all

COARSE_NUDGE = 0.02  # which spans the small jumps in an optimiser's decisions
# The share of the change that a nudge makes which the derivatives may leave unexplained.
_CONSISTENT = 0.05
_CONSISTENT_IF_SOLVED = 0.002  # for a result of continuous blocks, whose jumps can be moved freely

_NO_DERIVATIVE = "passes a point where an equation has no derivative, as a root at zero"
_OTHER_RESULTS = "gives other results than the diagram's equations do, which may be stiff or chaotic"


class Sensitivities:
    """Differentiates the trials of one scenario, and remembers what stood in the way.

    Where the equations cannot serve, it falls back on differences of whole runs. Keys are told by number."""

    def __init__(self, trials: Trials, monitor: Monitor) -> None:
        self._trials = trials
        self._monitor = monitor
        self._equations: RunEquations | None = None
        self._structure: Hashable = None  # for which those were made
        self.nudge = NUDGE
        self.obstacles: dict[str, str] = {}  # the blocks and keys that forced differences, with the reasons
        self.jumps = False  # whether a nudge did more than the derivatives explain
        self.differenced: set[int] = set()  # the keys that change the equations themselves
        self.refused: dict[int, InputError] = {}  # the keys that could not be nudged

    @property
    def is_by_differences(self) -> bool:
        """Whether any derivative so far came from differences of whole runs."""
        if not self._equations or self.nudge != NUDGE:
            return True
        return bool(self.obstacles or self.jumps or self.differenced)

    def explanation(self) -> str:
        """The obstacles in words that can follow "as", or nothing if there are none."""
        return ", and ".join(f'"{name}" {reason}' for name, reason in self.obstacles.items())

    def gradient(self, values: Array, base: Trial, weights: Array) -> Array:
        """The gradient of the weighted sum of the rows, by one backward pass. `base` has these `values`."""
        equations = self._usable_equations(base, backwards=True)
        by_knowns = equations.backward(weights) if equations else np.empty(0)
        nudging, influences = self._influences(values, base, equations)
        slopes = np.array([_slope(each, weights, by_knowns) for each in influences])
        if equations and not np.isfinite(slopes).all():
            self.obstacles["simulation"] = _NO_DERIVATIVE
            return self.gradient(values, base, weights)
        if not nudging.together:
            return slopes

        change = np.vdot(weights, nudging.together.rows - base.rows)
        noise = np.abs(weights).sum(axis=0) @ _solver_noise(base)

        def explains_change(slopes: Array, share: float) -> bool:
            parts = slopes * nudging.steps
            return bool(abs(change - parts.sum()) <= share * np.abs(parts).sum() + noise)

        if base.plan.partitions and not explains_change(slopes, _CONSISTENT_IF_SOLVED):
            _, influences = self._influences(values, base, None)
            differences = np.array([_slope(each, weights, by_knowns) for each in influences])
            if explains_change(differences, _CONSISTENT):
                self.obstacles["simulation"] = "has an event that these keys move"
                return differences
        self.jumps = not explains_change(slopes, _CONSISTENT)
        return slopes

    def jacobian(self, values: Array, base: Trial) -> Array:
        """The rows' derivatives, by a forward pass for each key, as times by signals by keys."""
        equations = None if self.jumps else self._usable_equations(base, backwards=False)
        nudging, influences = self._influences(values, base, equations)
        jacobian = np.stack([_row_slopes(each, base, equations) for each in influences], axis=-1)
        if not equations:
            return jacobian
        if not np.isfinite(jacobian).all():
            self.obstacles["simulation"] = _NO_DERIVATIVE
        elif nudging.together:
            missed = np.abs(nudging.together.rows - base.rows - jacobian @ nudging.steps)[1:].mean(axis=0)
            explained = (np.abs(jacobian) @ np.abs(nudging.steps)).mean(axis=0)
            self.jumps = bool((missed > _CONSISTENT * explained + _solver_noise(base)).any())
        if self.jumps or self.obstacles:
            return self.jacobian(values, base)  # now by differences
        return jacobian

    def _usable_equations(self, base: Trial, *, backwards: bool) -> RunEquations | None:
        """The equations after a forward pass at this trial, or None unless they reproduce its run."""
        self.obstacles |= base.setup.obstacles
        in_the_way = [member.node.block for member in base.plan.members if member.node.name in self.obstacles]
        if any(block and block.solves_optimisation for block in in_the_way):
            self.nudge = COARSE_NUDGE
        if self.obstacles or not base.setup.modelled or self.nudge != NUDGE:
            return None
        if not self._equations:
            self._equations = self._compiled(base, backwards=backwards)
            self._structure = base.setup.structure
        elif self._structure != base.setup.structure:
            self.differenced |= set(range(len(self._trials.keys)))
            return None
        allowed = 100 * _solver_noise(base) + 1e-6 * np.abs(base.rows).max(axis=0)
        if (np.abs(self._equations.forward(base) - base.rows) <= allowed).all():
            return self._equations
        self.obstacles |= _blame_for_other_results(base)
        return None

    def _compiled(self, base: Trial, *, backwards: bool) -> RunEquations:
        equations = RunEquations(base)
        scans = [equations.forward_scan, equations.backward_scan if backwards else equations.tangent_scan]
        build_all((scan.library for scan in scans), self._monitor.compiled)
        return equations

    def _influences(
        self, values: Array, base: Trial, equations: RunEquations | None
    ) -> tuple[Nudging, list[Influence]]:
        nudging = Nudging(self._trials, values, base, self.nudge)
        if equations:
            influences = nudging.through_knowns()
            self.differenced |= {key for key, each in enumerate(influences) if each.rows is not None}
        else:
            influences = nudging.by_differences(self._monitor.simulated)
        self.refused |= nudging.refused
        return nudging, influences


def _solver_noise(trial: Trial) -> Array:
    """For each signal, the error that the solvers' tolerance and rounding may leave in it."""
    tolerance = max((partition.tolerance for partition in trial.plan.partitions), default=0)
    return (tolerance + 1e-12) * np.abs(trial.rows).max(axis=0)


def _blame_for_other_results(trial: Trial) -> dict[str, str]:
    """The likeliest obstacles where the equations do not reproduce a run."""
    nodes = [trial.plan.members[number].node for number in trial.setup.modelled]
    with_events = [
        node for node in nodes if node.block.runs_continuously and declares(node.block, "zero_crossings")
    ]
    if not with_events:
        return {"simulation.solver": _OTHER_RESULTS}
    # An integrator's events are mostly its limits, which the equations do follow.
    culprits = [node for node in with_events if node.type != "integrator"] or with_events
    return {node.name: "has events" for node in culprits}


def _slope(influence: Influence, weights: Array, by_knowns: Array) -> float:
    """The slope of the weighted sum of the rows by one key. `by_knowns` is its gradient by the knowns."""
    if influence.rows is not None:
        return float(np.vdot(weights, influence.rows))
    pairs = zip(influence.places, influence.slopes, strict=True)
    return float(sum(by_knowns[places] @ slopes for places, slopes in pairs))


def _row_slopes(influence: Influence, base: Trial, equations: RunEquations | None) -> Array:
    """The slope of each entry of the rows by one key."""
    if influence.rows is not None:
        return influence.rows
    if not equations:  # the key could not be nudged
        return 0 * base.rows
    direction = np.zeros(len(base.knowns))
    for places, slopes in zip(influence.places, influence.slopes, strict=True):
        direction[places] = slopes
    return equations.tangent(direction)
