"""The methods of training, and what each needs."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib.util import find_spec

from cosim.energy.control.neural import IMITATOR
from cosim.energy.learning import evolution, imitation, pdpg
from cosim.energy.learning.oracle import Oracle
from cosim.energy.learning.simulator import Simulator
from cosim.energy.learning.site import TrainingSite, Trajectory
from cosim.energy.learning.training import Training
from cosim.errors import InputError
from cosim.master.run import Monitor
from fmus.energy.neural.network import Shape
from fmus.energy.neural.policy import Policy

Trainer = Callable[[Training, Policy], object]
DEGREES = ("linear", "quadratic")


@dataclass(frozen=True)
class Algorithm:
    shape: Shape
    modules: tuple[str, ...] = ()  # from the extra `rl`
    supervised: bool = False


_BY_GRADIENT = Algorithm(Shape("outlook", "correction", (32, 32), "tanh"), ("gymnasium", "stable_baselines3"))
METHODS = {
    "imitation": Algorithm(IMITATOR, supervised=True),
    "dlc": Algorithm(Shape("calendar", "power", (100,)), supervised=True),
    "pdpg": Algorithm(Shape("present", "power")),
    "ppo": _BY_GRADIENT,
    "a2c": _BY_GRADIENT,
    "cma_es": Algorithm(Shape("outlook", "correction", (3,), skips=True), ("cma",)),
    "neat": Algorithm(Shape("outlook", "correction", (1,) * 8, "tanh", skips=True), ("neat",)),
}


def require(modules: Sequence[str], place: str) -> None:
    for module in modules:
        if find_spec(module) is None:
            raise InputError(
                place, f'this needs the package {module}; in cosim\'s folder, run: pip install ".[rl]"'
            )


def shape_of(method: str, options: Mapping[str, str]) -> Shape:
    return replace(METHODS[method].shape, quadratic=options.get("actor") == "quadratic")


def prepare_method(
    method: str, shape: Shape, homes: Sequence[TrainingSite], reward: str, stack: ExitStack, monitor: Monitor
) -> tuple[list[Simulator], Trainer]:
    if method == "imitation":
        oracles = {}
        for home in homes:
            teacher = home.with_controller(stack, monitor, type="mpc", devices=[])
            simulator = Simulator(home, shape, reward, stack, monitor, teacher)
            asked = (teacher, "request"), (simulator.observer, "observation")
            mpc, observer = (
                Oracle(home.controller(each), each.workspace / "oracle", output) for each, output in asked
            )
            oracles[simulator] = mpc, observer
        return list(oracles), imitation.Imitation(oracles).train
    simulators = [Simulator(home, shape, reward, stack, monitor) for home in homes]
    if method == "dlc":
        optima = [
            Trajectory(
                home, home.with_controller(stack, monitor, type="optimum", devices=[]), monitor
            ).requests
            for home in homes
        ]
        return simulators, lambda training, start: imitation.direct(
            training, start, dict(zip(simulators, optima, strict=True))
        )
    if method in ("ppo", "a2c"):
        from cosim.energy.learning import baselines

        return simulators, lambda training, start: baselines.train(method, training, start)
    return simulators, {"pdpg": pdpg.train, "cma_es": evolution.cma_es, "neat": evolution.neat}[method]
