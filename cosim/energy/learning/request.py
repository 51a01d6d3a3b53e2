"""The arguments of a training, and their checks."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from cosim.energy.control.neural import read_policy
from cosim.energy.learning.methods import METHODS, require_packages
from cosim.energy.learning.simulator import REWARDS
from cosim.errors import InputError
from cosim.scenario.table import arguments_table, missing_file
from fmus.energy.neural.network import Shape
from fmus.energy.neural.policy import Policy

_DEGREES = ("linear", "quadratic")


@dataclass(frozen=True)
class TrainingRequest:
    """What a user asks of `cosim.train`, whose docstring explains each field."""

    out: Path
    method: str
    reward: str
    seed: int
    effort: float
    actor: str | None
    critic: str | None
    split: str | datetime | None
    start_from: Path | None
    resume: bool

    def checked(self) -> Self:
        """The request with its words in their own case and its defaults filled in. Raises InputError."""
        given = arguments_table(**self.settings())
        method = given.choice("method", METHODS)
        given.whole("seed")
        given.number("effort", "1", lowest=0.001, highest=1000)
        reward = given.choice("reward", REWARDS)
        if reward != "bill" and METHODS[method].is_supervised:
            problem = f"{method} copies a teacher that minimises the bill"
            raise given.error("reward", f"{problem}; use pdpg, ppo, a2c, cma_es or neat")
        for key in ("actor", "critic"):
            if key in given and method != "pdpg":
                raise given.error(key, 'this is only for `method="pdpg"`')
        if self.out.suffix.lower() != ".json" or self.out.is_dir():
            raise InputError("`out`", f"{self.out} cannot be a policy file; name one such as policy.json")
        require_packages(METHODS[method].modules, f'`method="{method}"`')
        request = replace(self, method=method, reward=reward)
        if method != "pdpg":
            return request
        actor = given.choice("actor", _DEGREES, "linear")
        critic = given.choice("critic", _DEGREES, "quadratic")
        return replace(request, actor=actor, critic=critic)

    def settings(self) -> dict[str, Any]:
        """Those of its values that a policy's file records, by name."""
        names = ("method", "reward", "seed", "effort", "actor", "critic")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @property
    def shape(self) -> Shape:
        """The shape of the network to train."""
        return replace(METHODS[self.method].shape, quadratic=self.actor == "quadratic")

    @property
    def partial(self) -> Path:
        """The file that has the best policy so far, until the training is over."""
        return self.out.with_suffix(".partial.json")

    @property
    def start_argument(self) -> str:
        """The argument that an error about the starting policy names."""
        return "`resume`" if self.resume else "`start_from`"

    def starting_policy(self) -> Policy | None:
        """The policy to go on from, or None to start afresh."""
        place = self.start_argument
        if self.resume and self.start_from is not None:
            raise InputError(place, "give either this or `start_from`")
        path = self.start_from
        if self.resume:
            path = self.partial if self.partial.is_file() else self.out
        if path is None:
            return None
        if problem := missing_file(path):
            raise InputError(place, problem)
        policy = read_policy(path, place)
        if policy.shape.acts == "correction" and self.shape.gives_band:  # whose actions have the same ranges
            policy = replace(policy, shape=replace(policy.shape, acts="band"))
        if policy.shape != self.shape:
            problem = f"{path.name} has another network than {self.method} trains"
            raise InputError(place, f'{problem}; use `method="{policy.method}"` with the same options')
        return policy
