"""Kazhamiaka's adaptive controller (2019, section 5.5).

What it learns from, and the simulations that select, depend on load, PV and prices alone. So its networks can
be trained before the run, each from the days before its own time, and the controller is an ordinary native
FMU.
"""

from contextlib import ExitStack
from typing import Any

import numpy as np

from cosim.energy.accounts.sites import accounts_of
from cosim.energy.control.facts import ControlFacts
from cosim.energy.control.neural import IMITATOR, Trained
from cosim.energy.learning.methods import prepare_method
from cosim.energy.learning.site import ExpandedSite, TrainingSite
from cosim.energy.learning.training import Training, excess, stretches_of
from cosim.master.run import Monitor
from cosim.scenario.table import Table
from cosim.simulation.loading import Loaded
from fmus.arithmetic import DAY

_EARLY_DAYS, _LATER_DAYS = (10, 20, 40, 80, 120, 190), 182.5
_SHARE_OF_TRAINING = 1 / 3  # each starts from the network and the labels of the one before


def train_controllers(loaded: Loaded, monitor: Monitor) -> bool:
    """Trains each site's adaptive controller that awaits it. Returns whether there was any."""
    accounts, trained = accounts_of(loaded), loaded.made.of(Trained)
    statements = [ledger.statement for ledger in accounts.sites.values()] if accounts else []
    sites = {each.controller: each.name for each in statements if each.is_outermost_file}
    before = len(trained)
    for name, facts in loaded.found.of(ControlFacts).controllers.items():
        if facts.to_train is None:
            continue
        if name in sites:
            site = ExpandedSite(loaded.expanded, {}, None, sites[name], name)
            trained[name] = _train(site, facts.to_train, monitor)
        else:
            problem = "only a site's controller in the scenario's own file is trained"
            loaded.warnings.append(f"{facts.to_train.origin}: {problem}; this stays on self-consumption")
    return len(trained) > before


def _days(table: Table, length: float) -> list[int]:
    if "retrain" not in table:
        days = [*_EARLY_DAYS, *np.arange(2 * _LATER_DAYS, length, _LATER_DAYS)]
    else:
        times = table.items("retrain", str, 'a time such as "30 d"')
        days = [
            table.with_entry("retrain", time, table.origin_of("retrain")).number("retrain", "d", lowest=5)
            for time in times
        ]
    return sorted({int(day) for day in days if int(day) < length})


def _train(home: TrainingSite, table: Table, monitor: Monitor) -> tuple[list[Any], list[dict[str, Any]]]:
    effort, random = (
        table.number("effort", "1", 1.0, 0.01, 100),
        np.random.default_rng(table.whole("seed", 0)),
    )
    activity, monitor.activity = monitor.activity, "Training"
    policies: list[Any] = []
    history = []
    with ExitStack() as stack:
        (simulator,), train = prepare_method("imitation", IMITATOR, [home], "bill", stack, monitor)
        days, latest = _days(table, simulator.decisions * simulator.step / DAY), None
        for number, day in enumerate(days):
            decision = round(day * DAY / simulator.step)
            learning, held_back = stretches_of(simulator, decision)
            if not held_back:
                continue

            def report(share: float, done: int = number) -> None:
                monitor.simulated((done + share) / len(days))

            training = Training(learning, held_back, random, effort * _SHARE_OF_TRAINING, report)
            # Until a year is known, the scaling of the inputs still moves, and the network starts afresh.
            train(training, latest if latest and day > 365 else training.blank(IMITATOR))
            latest = training.best
            assert latest is not None
            seen = learning + held_back
            gain = (excess(policies[-1][1], seen) if policies else 0) - excess(latest, seen)
            history.append({"day": day, "gain_so_far": gain, "switched": bool(gain > 0)})
            policies += [(float(simulator.trajectory.times[decision]), latest)] * bool(gain > 0)
    monitor.activity = activity
    return policies, history
