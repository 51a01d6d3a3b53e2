"""Kazhamiaka's adaptive controller (2019, section 5.5).

What it learns from, and the simulations that select, depend on load, PV and prices alone. So its networks can
be trained before the run, each from the days before its own time, and the controller is an ordinary native
FMU.
"""

from contextlib import ExitStack
from typing import Any

import numpy as np

from cosim.energy.control.neural import IMITATOR, TRAINED
from cosim.energy.learning.methods import prepare_method
from cosim.energy.learning.site import ExpandedSite, TrainingSite
from cosim.energy.learning.training import Training, excess, stretches_of
from cosim.scenario.table import Table
from cosim.simulation.loading import Loaded
from cosim.simulation.progress import Silent
from fmus.arithmetic import DAY

_EARLY_DAYS, _LATER_DAYS = (10, 20, 40, 80, 120, 190), 182.5
_SHARE_OF_TRAINING = 1 / 3  # each starts from the network and the labels of the one before


def trained(loaded: Loaded, monitor: Silent) -> dict[Any, Any]:
    """The policies and history of each site's adaptive controller, as `load` takes them."""
    made = {}
    for name, ledger in loaded.accounts.sites.items() if loaded.accounts else ():
        statement = ledger.statement
        if "to_train" in statement.facts and statement.is_outermost_file:
            site = ExpandedSite(loaded.expanded, {}, None, name, statement.controller)
            made[TRAINED, statement.controller] = _train(site, statement.facts["to_train"], monitor)
    return made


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


def _train(home: TrainingSite, table: Table, monitor: Silent) -> tuple[list[Any], list[dict[str, Any]]]:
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
