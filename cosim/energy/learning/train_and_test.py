"""Trains a policy on the days before a split, writes it, and tests it on the days after."""

import os
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.clock import Clock
from cosim.energy.control.neural import misfit
from cosim.energy.devices.description import STORE
from cosim.energy.learning.methods import Trainer, prepare_method
from cosim.energy.learning.request import TrainingRequest
from cosim.energy.learning.simulator import Simulator
from cosim.energy.learning.site import TrainingSite, training_sites
from cosim.energy.learning.training import Stretches, Training, stretches_of
from cosim.errors import InputError, SimulationError
from cosim.master.run import Monitor
from cosim.master.side_run import side_run
from cosim.results import kinds
from cosim.results.destination import guarded, write_file
from cosim.scenario.times import elapsed_until
from cosim.simulation.loading import Loaded, Scenario
from cosim.simulation.progress import monitoring
from fmus.arithmetic import DAY
from fmus.energy.neural.policy import Policy, from_json
from fmus.packaging.identity import version_of

_TESTED_SHARE = Fraction(1, 4)  # of the run, where no split is given
_FEWEST_DAYS = 5  # to train on
_SAVE_SECONDS = 10
_RIVALS = ("none", "self_consumption", "mpc", "optimum")
# The columns of the test's table, each with how the values of several homes are combined.
_COLUMNS = {"bill": "sum", "import_kwh": "sum", "export_kwh": "sum", "currency": "first"}


class _SplitSite(NamedTuple):
    before: TrainingSite
    after: TrainingSite
    moment: str  # of the split, as it is shown


def train_and_test(
    scenarios: Scenario | Sequence[Scenario],
    overrides: Mapping[str, Any] | None,
    request: TrainingRequest,
    progress: bool | Monitor,
) -> pd.DataFrame:
    """Does the work of `cosim.train`."""
    began = time.perf_counter()
    request = request.checked()
    start = request.starting_policy()
    listed = [scenarios] if isinstance(scenarios, str | os.PathLike | Mapping) else list(scenarios)
    if not listed:
        raise InputError("scenarios", "name at least one")
    files = {request.out.name: kinds.POLICY, request.partial.name: kinds.POLICY}
    with guarded(request.out.parent, files) as destination, monitoring(progress) as monitor:
        monitor.activity = "Preparing"
        sites = [
            _split(site, request, monitor) for each in listed for site in training_sites(each, overrides)
        ]
        destination.require_writable()
        text = _trained(sites, request, start, monitor).to_json()
        seconds = time.perf_counter() - began
        destination.write({request.out.name: text})  # which removes the partial one
        monitor.activity = "Testing"
        table = _test([site.after for site in sites], from_json(text), monitor)
    table.attrs = {"seconds": seconds, "split": [site.moment for site in sites]}
    return table


def _split(site: TrainingSite, request: TrainingRequest, monitor: Monitor) -> _SplitSite:
    with ExitStack() as stack:
        loaded = site.with_observer(request.shape, stack, monitor)
        clock = loaded.setup.clock
        for warning in loaded.warnings:
            monitor.message(f"warning: {warning}")
    if request.split is None:
        days = (clock.stop - clock.start) * (1 - _TESTED_SHARE) // DAY
        at = clock.start + days * DAY
    else:
        at = elapsed_until("split", request.split, clock)
    if not clock.start + _FEWEST_DAYS * DAY <= at < clock.stop:
        problem = f"training needs {_FEWEST_DAYS} days before the split and the test some after it"
        span = f"the run is from {clock.show(clock.start)} to {clock.show(clock.stop)}"
        raise InputError("`split`", f"{problem}; {span}")
    before = _between(site, clock, clock.start, at)
    after = _between(site, clock, at, clock.stop)
    return _SplitSite(before, after, clock.show(at))


def _between(site: TrainingSite, clock: Clock, start: Fraction, stop: Fraction) -> TrainingSite:
    """The site in a run over a part of the clock's span."""

    def written(seconds: Fraction) -> datetime | str:
        return clock.origin + timedelta(seconds=float(seconds)) if clock.origin else f"{seconds} s"

    span = {"simulation.start": written(start), "simulation.stop": written(stop)}
    return replace(site, overrides={**site.overrides, **span})


class _PartialFile:
    """Keeps the best policy so far beside the output. `record` says how it is being trained."""

    def __init__(self, path: Path, record: dict[str, Any]) -> None:
        self.path = path
        self._record = record
        self._saved_at = time.monotonic()

    def save(self, policy: Policy) -> None:
        write_file(self.path, kinds.POLICY, replace(policy, training=self._record).to_json())
        self._saved_at = time.monotonic()

    def save_if_due(self, policy: Policy) -> None:
        if time.monotonic() - self._saved_at > _SAVE_SECONDS:
            self.save(policy)


def _trained(
    sites: list[_SplitSite], request: TrainingRequest, start: Policy | None, monitor: Monitor
) -> Policy:
    """The best policy that the method finds, with the record of its training."""
    with ExitStack() as stack:
        simulators, trainer = prepare_method(
            request.method,
            request.shape,
            [site.before for site in sites],
            request.reward,
            stack,
            monitor,
            quadratic_critic=request.critic == "quadratic",
        )
        first = simulators[0]
        record = request.settings() | {
            "foresight": first.has_foresight,
            "until": [site.moment for site in sites],
            "cosim": version_of(),
        }
        partial = _PartialFile(request.partial, record)
        learning, held_back = _stretches(simulators)
        random = np.random.default_rng(request.seed)
        training = Training(
            learning, held_back, random, request.effort, monitor.simulated, partial.save_if_due
        )
        if start and (problem := misfit(start, first.step, first.edges)):
            raise InputError(request.start_argument, f"that policy does not fit: {problem}")
        monitor.activity = "Training"
        _improve(trainer, training, start or training.blank(request.shape), partial, is_new=start is None)
    if training.best is None:
        raise SimulationError("training gave no policy with finite weights; try another seed or method")
    return replace(training.best, training=record)


def _improve(
    trainer: Trainer, training: Training, start: Policy, partial: _PartialFile, *, is_new: bool
) -> None:
    """Runs the trainer. If it is interrupted, the best policy so far is saved."""
    try:
        if not is_new:  # so that going on never ends worse
            training.offer(start)
        trainer(training, start)
    except KeyboardInterrupt:
        if training.best is None:
            raise
        partial.save(training.best)
        raise KeyboardInterrupt(
            f"interrupted; the best policy so far is in {partial.path}, and `resume=True` goes on"
        ) from None


def _stretches(simulators: list[Simulator]) -> tuple[Stretches, Stretches]:
    """All homes' stretches to learn from, and those held back. Refuses homes that cannot be trained on."""
    if len({(simulator.step, simulator.edges) for simulator in simulators}) > 1:
        raise InputError(
            "scenarios", "the homes must have the same controller step and horizon; set them with `set`"
        )
    if not all(simulator.controller.power for simulator in simulators):
        raise InputError("home.battery.power", "a battery without power leaves nothing to learn")
    learning: Stretches = []
    held_back: Stretches = []
    for simulator in simulators:
        own_learning, own_held_back = stretches_of(simulator, simulator.decisions)
        learning += own_learning
        held_back += own_held_back
    if not held_back:
        raise InputError(
            "`split`", "too few days are left to hold any back; give a later one, or a shorter horizon"
        )
    return learning, held_back


def _test(sites: list[TrainingSite], policy: Policy, monitor: Monitor) -> pd.DataFrame:
    """A row for the policy and for each of its rivals, summed over the homes."""
    controllers: dict[str, dict[str, Any]] = {"policy": {"type": "neural", "policy": policy}}
    controllers |= {name: {"type": name} for name in _RIVALS}
    rows = []
    for site in sites:
        for name, keys in controllers.items():
            with ExitStack() as stack:
                loaded = site.with_controller(stack, monitor, **keys)
                _tally(loaded, monitor)
                ledger = site.ledger(loaded)
                summary = ledger.summary()
            rows.append({"controller": name} | {key: summary[key] for key in _COLUMNS})
            if name == "mpc" and ledger.size(STORE) is None:
                break  # the optimum needs a built-in battery
    return pd.DataFrame(rows).groupby("controller", sort=False).agg(_COLUMNS)


def _tally(loaded: Loaded, monitor: Monitor) -> None:
    """Runs a scenario for its accounts alone, and shows their warnings."""
    observers = [tally.add for tally in loaded.tallies]
    side_run(
        loaded.plan, loaded.setup.options, loaded.workspace, observers, monitor=monitor, may_end_early=True
    )
    for tally in loaded.tallies:
        for warning in tally.warnings():
            monitor.message(f"warning: {warning}")
