"""Estimates the numerical error of a run from two finer ones, by Richardson's extrapolation."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from cosim.clock import Clock
from cosim.scenario.setup import Setup
from cosim.scenario.simulation_keys import SimulationKeys
from cosim.validation.check import AccuracyCheck, Bench, CannotCompare, Finding, worst_of
from cosim.validation.comparing import chosen_ports, tubes_for
from cosim.validation.keys import ConvergenceKeys
from cosim.validation.subject import Subject
from cosim.validation.traces import SignalTrace, run_traces, time_axis
from cosim.validation.tube import LINE, Tube, TubeComparison, compared
from cosim.validation.verdicts import FINER_RUNS
from fmus.wording import show_number

_TIGHTER = 100  # each finer run has half the step, and a tolerance that is so many times smaller
_USUAL_TOLERANCE, _TIGHTEST = 1e-6, 1e-12  # of the solver
_SAFETY = 1.25  # Roache's factor for an estimate from three grids
# The rest of the error is taken to fall by an order in this range. Above it the estimate would be smaller,
# but three runs can show a high order by chance.
_ORDERS = 0.25, 1.0
_NOISE = 1e-11  # as a share of a signal's size


def convergence_check(name: str, keys: ConvergenceKeys, subject: Subject) -> AccuracyCheck:
    """Returns the check that the numerical error of each signal is within the tolerance."""
    if not keys.convergence:
        raise keys.error("convergence", "write true, or remove this check")

    def measure(bench: Bench) -> Finding:
        runs = []
        with subject.loaded(bench) as loaded:
            setup = loaded.setup
            ports = chosen_ports(keys, setup)
            runs.append(run_traces(loaded, ports))
        for level in (1, 2):
            with subject.loaded(bench, _refined(setup, level)) as finer:
                runs.append(run_traces(finer, chosen_ports(keys, finer.setup)))
        tubes = tubes_for(keys, runs[0])
        numbers = [name for name in ports if runs[0][name].texts is None]
        if not numbers:
            raise keys.error("signals", "only text is recorded; name a number")
        is_stepped = _takes_steps(setup)
        return worst_of(
            [
                _estimate(name, [run[name] for run in runs], tubes[name], setup.clock, is_stepped)
                for name in numbers
            ]
        )

    return AccuracyCheck(name, subject.title, FINER_RUNS, "estimated numerical error", "", None, measure)


def _refined(setup: Setup, level: int) -> dict[str, Any]:
    """Returns the keys that halve the step, and tighten any tolerance, so many times."""
    keys = SimulationKeys(setup.simulation)
    changes: dict[str, Any] = {"simulation.step": f"{setup.clock.step / 2**level} s"}
    if keys.max_step:
        changes["simulation.max_step"] = f"{keys.max_step / 2**level} s"
    if setup.diagram.coupling.is_continuous:
        tolerance = (keys.tolerance or _USUAL_TOLERANCE) / _TIGHTER**level
        changes["simulation.tolerance"] = max(tolerance, _TIGHTEST)
    elif keys.tolerance:  # of error control, whose cost grows as fast as that falls
        changes["simulation.tolerance"] = max(keys.tolerance / 2**level, _TIGHTEST)
    return changes


def _takes_steps(setup: Setup) -> bool:
    """Returns whether the results depend on the simulation's step, and not only on the solver's tolerance."""
    others = [node for node in setup.diagram.nodes.values() if node not in setup.schedule.continuous]
    return setup.diagram.coupling.solver == "euler" or any(not node.step for node in others)


def _estimate(name: str, runs: list[SignalTrace], tube: Tube, clock: Clock, is_stepped: bool) -> Finding:
    """Returns the error of the first run: its distance from the last, and what that has left to go."""
    rows = runs[0].times
    if any(abs(run.times[-1] - rows[-1]) > float(clock.step) for run in runs):
        raise CannotCompare("A block ends the runs at different times; end the scenario before that.")

    def apart(coarse: SignalTrace, fine: SignalTrace) -> TubeComparison:
        if coarse.is_mean:
            coarse, fine = coarse.averaged(rows), fine.averaged(rows)
        else:
            coarse = replace(coarse, times=rows, values=np.interp(rows, coarse.times, coarse.values))
        # The finer run is the reference, and is looked at only where the first has rows.
        found = compared(fine, coarse, replace(tube, between=LINE))
        if found is None:
            raise CannotCompare(f"The runs have no value of {name} to compare.")
        if tube.time:
            return found
        return replace(found, deviations=np.abs(found.modelled - found.expected))  # to the last digit

    first, second = (apart(*pair).deviations for pair in pairwise(runs))
    whole = apart(runs[0], runs[2])
    noise = _NOISE * np.abs(whole.expected).max()
    halvings = None
    if min(first.max(), second.max()) > noise:
        halvings = math.log2(first.max() / second.max())
    trusted = np.clip(_ORDERS[1] if halvings is None else halvings, *_ORDERS)
    count = min(len(second), len(whole.deviations))
    errors = _SAFETY * (whole.deviations[:count] + second[:count] / (2**trusted - 1))
    allowed = whole.allowed[:count]
    with np.errstate(over="ignore"):
        worst = int((errors / allowed).argmax())
    unit = runs[0].shown_unit
    order, trend = _trend(halvings, is_stepped)
    size, label = time_axis(whole.times, clock)
    violation = int((errors > allowed).argmax()) if errors[worst] > allowed[worst] else None
    return Finding(
        error=float(errors[worst]),
        x=whole.times / size,
        expected=whole.expected,
        modelled=whole.modelled,
        labels=(label, unit),
        note=f"{name} has an error of up to {f'{show_number(errors[worst], 3)} {unit}'.strip()}, {trend}.",
        limit=float(allowed[worst]),
        unit=unit,
        signal=name,
        tube=(whole.lower, whole.upper),
        violation=violation,
        violation_time=None if violation is None else float(whole.times[violation]),
        order=order,
    )


def _trend(halvings: float | None, is_stepped: bool) -> tuple[float | None, str]:
    """Returns the observed order and words for it, given how often the error halves from run to run."""
    if halvings is None:
        return None, "and the finer runs agree to rounding"
    order, cause = (
        (halvings, "step") if is_stepped else (halvings / math.log2(_TIGHTER), "solver's tolerance")
    )
    if halvings < _ORDERS[0]:
        return order, f"or more, as it hardly falls with the {cause}"
    return order, f"of order {order:.2f} in the {cause}"
