"""Kazhamiaka's adaptive controller (2019, section 5.5).

What it learns from, and the simulations that select, depend on load, PV and prices alone. So its networks can
be trained before the run, each from the days before its own time, and the controller is an ordinary native
FMU.
"""

from contextlib import ExitStack

import numpy as np

from cosim.energy.accounts.sites import accounts_of
from cosim.energy.control.facts import ControlFacts
from cosim.energy.control.neural import IMITATOR, AdaptiveKeys, Retraining, Retrainings, TimedPolicy
from cosim.energy.learning.methods import prepare_method
from cosim.energy.learning.site import ExpandedSite, TrainingSite
from cosim.energy.learning.training import Training, excess, stretches_of
from cosim.master.run import Monitor
from cosim.simulation.loading import Loaded
from fmus.arithmetic import DAY

# Unless the scenario says when, it trains on these days, and from the end of the first year half-yearly.
_EARLY_DAYS = (10, 20, 40, 80, 120, 190)
_HALF_YEAR = 182.5
_SHARE_OF_TRAINING = 1 / 3  # each starts from the network and the labels of the one before


def train_controllers(loaded: Loaded, monitor: Monitor) -> bool:
    """Trains each site's adaptive controller that awaits it. Returns whether there was any."""
    accounts = accounts_of(loaded)
    statements = [ledger.statement for ledger in accounts.sites.values()] if accounts else []
    site_names = {each.controller: each.name for each in statements if each.is_outermost_file}
    has_trained = False
    for name, facts in loaded.found.of(ControlFacts).controllers.items():
        if facts.to_train is None:
            continue
        if name in site_names:
            site = ExpandedSite(loaded.expanded, {}, name=site_names[name], block=name)
            loaded.made.of(Retrainings)[name] = _retrain(site, AdaptiveKeys(facts.to_train), monitor)
            has_trained = True
        else:
            problem = "only a site's controller in the scenario's own file is trained"
            loaded.warnings.append(f"{facts.to_train.origin}: {problem}; this stays on self-consumption")
    return has_trained


def _training_days(keys: AdaptiveKeys, run_days: float) -> list[int]:
    """The days since the start on which to train, in order."""
    if "retrain" in keys:
        table = keys.table
        days = [
            table.with_entry("retrain", time, table.origin_of("retrain")).number("retrain", "d", lowest=5)
            for time in keys.retrain
        ]
    else:
        days = [*_EARLY_DAYS, *np.arange(2 * _HALF_YEAR, run_days, _HALF_YEAR)]
    return sorted({int(day) for day in days if int(day) < run_days})


def _retrain(site: TrainingSite, keys: AdaptiveKeys, monitor: Monitor) -> Retraining:
    """Trains a network on each of the days. It takes over if it would have cost less so far."""
    effort = keys.effort * _SHARE_OF_TRAINING
    random = np.random.default_rng(keys.seed)
    activity = monitor.activity
    monitor.activity = "Training"
    result = Retraining()
    with ExitStack() as stack:
        (simulator,), trainer = prepare_method("imitation", IMITATOR, [site], "bill", stack, monitor)
        days = _training_days(keys, simulator.decisions * simulator.step / DAY)
        latest = None
        for number, day in enumerate(days):
            decision = round(day * DAY / simulator.step)
            learning, held_back = stretches_of(simulator, decision)
            if not held_back:
                continue

            def report(share: float, done: int = number) -> None:
                monitor.simulated((done + share) / len(days))

            training = Training(learning, held_back, random, effort, report)
            # Until a year is known, the scaling of the inputs still moves, and the network starts afresh.
            trainer(training, latest if latest and day > 365 else training.blank(IMITATOR))
            latest = training.best
            assert latest is not None
            so_far = learning + held_back
            present_excess = excess(result.policies[-1].policy, so_far) if result.policies else 0
            gain = present_excess - excess(latest, so_far)
            result.history.append({"day": day, "gain_so_far": gain, "switched": bool(gain > 0)})
            if gain > 0:
                result.policies.append(TimedPolicy(float(simulator.trajectory.times[decision]), latest))
    monitor.activity = activity
    return result
