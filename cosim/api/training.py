"""`cosim.train` and `cosim.environment`."""

import os
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.energy.learning.episodes import open_environment
from cosim.energy.learning.request import TrainingRequest
from cosim.energy.learning.train_and_test import train_and_test
from cosim.master.run import Monitor
from cosim.simulation.loading import Scenario

File = str | os.PathLike[str]


def train(
    scenarios: Scenario | Sequence[Scenario],
    out: File,
    *,
    method: str = "imitation",
    split: str | datetime | None = None,
    seed: int = 0,
    effort: float = 1.0,
    reward: str = "bill",
    actor: str | None = None,
    critic: str | None = None,
    start_from: File | None = None,
    resume: bool = False,
    set: Mapping[str, Any] | None = None,
    progress: bool | Monitor = False,
) -> pd.DataFrame:
    """Train a controller on one home or several, and write its policy to `out`, a .json file.

    method: "imitation", "dlc", "pdpg", "ppo", "a2c", "cma_es" or "neat".
    split: a date, or a time such as "250 d". Training uses what is before, and the test what is after; by
        default the last quarter.
    effort: multiplies the method's work.
    reward: "bill" or "self_consumption".
    actor, critic: for pdpg, "linear" or "quadratic"; by default a linear actor and a quadratic critic.
    start_from: a policy that the same method made, as for another home.
    resume: go on from what an interrupted training saved, or else from `out`.

    Returns the test bills of the policy, the rule, the MPC and the optimum. `attrs["seconds"]` is the
    time that the training took.
    """
    request = TrainingRequest(
        out=Path(out),
        method=method,
        reward=reward,
        seed=seed,
        effort=effort,
        actor=actor,
        critic=critic,
        split=split,
        start_from=None if start_from is None else Path(start_from),
        resume=resume,
    )
    return train_and_test(scenarios, set, request, progress)


def environment(
    scenario: Scenario,
    *,
    observes: str = "outlook",
    acts: str = "correction",
    reward: str = "bill",
    episode: str | None = None,
    site: str | None = None,
    set: Mapping[str, Any] | None = None,
) -> Any:
    """A Gymnasium environment in which an agent takes the place of a home's controller. Close it after use.

    observes: "outlook", "present" or "calendar". The environment's `observation_names` lists the entries.
    acts: a "band" for the battery, as `train` gives, which needs the outlook. Or a fixed power: a
        "correction" to self-consumption, or "power" as a share of the battery's.
    reward: "bill" or "self_consumption".
    episode: its length, as "7 d", from a random day; by default the whole run.
    site: whose controller the agent is, where several have a battery.
    """
    return open_environment(
        scenario, set, observes=observes, acts=acts, reward=reward, episode=episode, site=site
    )
