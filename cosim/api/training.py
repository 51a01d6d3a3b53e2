"""`cosim.train` and `cosim.environment`."""

import os
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.clock import Clock
from cosim.energy.control.neural import misfit, read_policy
from cosim.energy.devices.description import STORE
from cosim.energy.learning.methods import DEGREES, METHODS, prepare_method, require, shape_of
from cosim.energy.learning.simulator import REWARDS, Simulator
from cosim.energy.learning.site import TrainingSite, observing, sites_to_train
from cosim.energy.learning.training import Training, stretches_of
from cosim.errors import InputError, SimulationError
from cosim.master.run import Monitor
from cosim.results import kinds
from cosim.results.destination import guarded, write_file
from cosim.scenario.context import Context
from cosim.scenario.table import Origin, Table, missing_file
from cosim.scenario.times import elapsed_until
from cosim.simulation.loading import Scenario, read, workspace
from cosim.simulation.performing import perform
from cosim.simulation.progress import monitoring
from fmus.arithmetic import DAY
from fmus.energy.neural.action import ACTIONS
from fmus.energy.neural.network import Shape
from fmus.energy.neural.observation import FEATURES, names_of
from fmus.energy.neural.policy import Policy, from_json
from fmus.errors import choose_from
from fmus.packaging.identity import version_of

File = str | os.PathLike[str]
_TESTED_SHARE, _FEWEST_DAYS = Fraction(1, 4), 5
_SAVE_SECONDS = 10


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
        default
        the last quarter.
    effort: multiplies the method's work.
    reward: "bill" or "self_consumption".
    actor, critic: for pdpg, "linear" or "quadratic"; by default a linear actor and a quadratic critic.
    start_from: a policy that the same method made, as for another home.
    resume: go on from what an interrupted training saved, or else from `out`.

    Returns the test bills of the policy, the rule, the MPC and the optimum. `attrs["seconds"]` is the
    training's.
    """
    path, began = Path(out), time.perf_counter()
    given = {
        "method": method,
        "reward": reward,
        "seed": seed,
        "effort": effort,
        "actor": actor,
        "critic": critic,
    }
    options = _options(given, path)
    method, reward = method.lower(), reward.lower()
    given |= {"method": method, "reward": reward}
    shape, partial = shape_of(method, options), path.with_suffix(".partial.json")
    start = _start(start_from, resume, [partial, path], shape, method)
    listed = [scenarios] if isinstance(scenarios, str | os.PathLike | Mapping) else list(scenarios)
    if not listed:
        raise InputError("scenarios", "name at least one")
    with (
        guarded(path.parent, {path.name: kinds.POLICY, partial.name: kinds.POLICY}) as destination,
        monitoring(progress) as monitor,
    ):
        monitor.activity = "Preparing"
        spans = [_split(site, shape, split, monitor) for each in listed for site in _sites(each, set)]
        destination.require_writable()
        with ExitStack() as stack:
            simulators, trainer = prepare_method(
                method, shape, [before for before, _, _ in spans], reward, stack, monitor
            )
            facts = {
                **given,
                **options,
                "foresight": simulators[0].foresight,
                "until": [at for _, _, at in spans],
            }
            facts = {key: value for key, value in facts.items() if value is not None} | {
                "cosim": version_of()
            }
            saver = _Saver(partial, facts)
            training = _training(simulators, seed, effort, options, monitor, saver)
            if start and (problem := misfit(start, simulators[0].step, simulators[0].edges)):
                raise InputError(
                    "--start-from" if start_from else "--resume", f"that policy does not fit: {problem}"
                )
            monitor.activity = "Training"
            try:
                if start:
                    training.offer(start)
                trainer(training, start or training.blank(shape))
            except KeyboardInterrupt:
                if training.best is None:
                    raise
                saver.save(training.best)
                raise KeyboardInterrupt(
                    f"interrupted; the best policy so far is in {partial}, and --resume goes on"
                ) from None
        if training.best is None:
            raise SimulationError("training gave no policy with finite weights; try another seed or method")
        text, seconds = replace(training.best, training=facts).to_json(), time.perf_counter() - began
        destination.write({path.name: text})  # which removes the partial one
        monitor.activity = "Testing"
        table = _test([after for _, after, _ in spans], from_json(text), monitor)
    table.attrs = {"seconds": seconds, "split": facts["until"]}
    return table


def _sites(scenario: Scenario, overrides: Mapping[str, Any] | None) -> list[TrainingSite]:
    with workspace() as scratch:
        names = sites_to_train(read(scenario, overrides, Context(scratch)))
    return [TrainingSite(scenario, overrides or {}, site=name) for name in names]


def _options(given: dict[str, Any], path: Path) -> dict[str, str]:
    table = Table(
        {f"--{key}": value for key, value in given.items() if value is not None}, Origin("", Path())
    )
    method = table.choice("--method", METHODS)
    table.whole("--seed")
    table.number("--effort", "1", lowest=0.001, highest=1000)
    if table.choice("--reward", REWARDS) != "bill" and METHODS[method].supervised:
        raise table.error(
            "--reward",
            f"{method} copies a teacher that minimises the bill; use pdpg, ppo, a2c, cma_es or neat",
        )
    for key in ("--actor", "--critic"):
        if key in table and method != "pdpg":
            raise table.error(key, "this is only for --method pdpg")
    if path.suffix.lower() != ".json" or path.is_dir():
        raise InputError("--out", f"{path} cannot be a policy file; name one such as policy.json")
    require(METHODS[method].modules, f"--method {method}")
    degrees = {
        "actor": table.choice("--actor", DEGREES, "linear"),
        "critic": table.choice("--critic", DEGREES, "quadratic"),
    }
    return degrees if method == "pdpg" else {}


def _start(
    start_from: File | None, resume: bool, saved: list[Path], shape: Shape, method: str
) -> Policy | None:
    if start_from is None and not resume:
        return None
    place = "--resume" if resume else "--start-from"
    if resume and start_from is not None:
        raise InputError(place, "give either this or --start-from")
    path = (
        next((file for file in saved if file.is_file()), saved[-1])
        if start_from is None
        else Path(start_from)
    )
    if problem := missing_file(path):
        raise InputError(place, problem)
    policy = read_policy(path, place)
    if policy.shape != shape:
        problem = f"{path.name} has another network than {method} trains"
        raise InputError(
            place, f"{problem}; use --method {policy.training.get('method')} with the same options"
        )
    return policy


def _moment(clock: Clock, seconds: Fraction) -> datetime | str:
    return clock.origin + timedelta(seconds=float(seconds)) if clock.origin else f"{seconds} s"


def _split(
    home: TrainingSite, shape: Shape, split: str | datetime | None, monitor: Monitor
) -> tuple[TrainingSite, TrainingSite, str]:
    """The home before and after."""
    with ExitStack() as stack:
        loaded = observing(home, shape, stack, monitor)
        clock = loaded.setup.clock
        for warning in loaded.warnings:
            monitor.message(f"warning: {warning}")
    days = (clock.stop - clock.start) * (1 - _TESTED_SHARE) // DAY
    at = clock.start + days * DAY if split is None else elapsed_until("--split", split, clock)
    if not clock.start + _FEWEST_DAYS * DAY <= at < clock.stop:
        span = f"the run is from {clock.show(clock.start)} to {clock.show(clock.stop)}"
        raise InputError(
            "--split",
            f"training needs {_FEWEST_DAYS} days before the split and the test some after it; {span}",
        )
    start, middle, stop = (_moment(clock, seconds) for seconds in (clock.start, at, clock.stop))
    before, after = (
        replace(home, overrides={**home.overrides, "simulation.start": first, "simulation.stop": last})
        for first, last in ((start, middle), (middle, stop))
    )
    return before, after, clock.show(at)


class _Saver:
    """Keeps the best policy so far beside the output, now and then."""

    def __init__(self, path: Path, facts: dict[str, Any]) -> None:
        self._path, self._facts, self._last = path, facts, time.monotonic()

    def save(self, policy: Policy) -> None:
        write_file(self._path, kinds.POLICY, replace(policy, training=self._facts).to_json())
        self._last = time.monotonic()

    def __call__(self, policy: Policy) -> None:
        if time.monotonic() - self._last > _SAVE_SECONDS:
            self.save(policy)


def _training(
    simulators: list[Simulator],
    seed: int,
    effort: float,
    options: dict[str, str],
    monitor: Monitor,
    saver: _Saver,
) -> Training:
    if len({(simulator.step, simulator.edges) for simulator in simulators}) > 1:
        raise InputError(
            "scenarios", "the homes must have the same controller step and horizon; set them with --set"
        )
    if not all(simulator.controller.power for simulator in simulators):
        raise InputError("home.battery.power", "a battery without power leaves nothing to learn")
    parts = [stretches_of(simulator, simulator.decisions) for simulator in simulators]
    learning, held_back = ([stretch for part in parts for stretch in part[side]] for side in (0, 1))
    if not held_back:
        raise InputError(
            "--split", "too few days are left to hold any back; give a later one, or a shorter horizon"
        )
    return Training(
        learning, held_back, np.random.default_rng(seed), effort, monitor.simulated, saver, options
    )


def _test(homes: list[TrainingSite], policy: Policy, monitor: Monitor) -> pd.DataFrame:
    controllers: dict[str, dict[str, Any]] = {"policy": {"type": "neural", "policy": policy}}
    controllers |= {name: {"type": name} for name in ("none", "self_consumption", "mpc", "optimum")}
    rows = []
    for home in homes:
        for name, keys in controllers.items():
            with ExitStack() as stack:
                loaded = home.with_controller(stack, monitor, **keys)
                perform(loaded, monitor, None)
                summary = home.ledger(loaded).summary()
            rows.append(
                {"controller": name}
                | {key: summary[key] for key in ("bill", "import_kwh", "export_kwh", "currency")}
            )
            if name == "mpc" and home.ledger(loaded).size(STORE) is None:
                break  # the optimum needs a built-in battery
    sums = dict.fromkeys(("bill", "import_kwh", "export_kwh"), "sum") | {"currency": "first"}
    return pd.DataFrame(rows).groupby("controller", sort=False).agg(sums)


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
    acts: "correction" to self-consumption, or "power" as a share of the battery's.
    reward: "bill" or "self_consumption".
    episode: its length, as "7 d", from a random day; by default the whole run.
    site: whose controller the agent is, where several have a battery.
    """
    table = Table(
        {"observes": observes, "acts": acts, "reward": reward} | ({"episode": episode} if episode else {}),
        Origin("", Path()),
    )
    shape, seconds = (
        Shape(table.choice("observes", FEATURES), table.choice("acts", ACTIONS)),
        table.duration("episode"),
    )
    require(["gymnasium"], "cosim.environment")
    from cosim.energy.learning.environment import HomeEnvironment

    sites = {each.site: each for each in _sites(scenario, set)}
    if (site is None and len(sites) > 1) or site not in (None, *sites):
        raise InputError("site", f"name one that has a battery; {choose_from(site or '', sites)}")
    with ExitStack() as stack:
        simulator = Simulator(
            sites[site or next(iter(sites))], shape, table.choice("reward", REWARDS), stack, Monitor()
        )
        length = max(1, round(seconds / Fraction(simulator.step))) if seconds else simulator.decisions
        if length > simulator.decisions:
            raise table.error("episode", "it is longer than the run")
        stretches = [
            (simulator, range(first, first + length))
            for first in range(0, simulator.decisions - length + 1, simulator.day)
        ]
        return HomeEnvironment(stretches, names_of(shape.observes), stack.pop_all().close)
