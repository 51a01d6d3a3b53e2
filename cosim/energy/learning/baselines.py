"""PPO and A2C, from Stable-Baselines3."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
import stable_baselines3
import torch

from cosim.energy.learning.environment import HomeEnvironment
from cosim.energy.learning.training import Training
from fmus.arithmetic import HOUR
from fmus.energy.neural.policy import Layer, Policy

_OFFERS = 30
_STEPS_PER_OFFER = 4000
_HOURLY_DISCOUNT = 0.9
_LOG_SPREAD = -1.7  # of the exploration at the start
# Exploration depends on the state and lasts some steps, as white noise seldom tries a whole night's charge.
_SHARED = {"learning_rate": 1e-3, "gae_lambda": 0.95, "use_sde": True, "sde_sample_freq": 12}
_SETTINGS: dict[str, dict[str, Any]] = {
    "ppo": _SHARED | {"n_steps": 2000, "batch_size": 200, "n_epochs": 8},
    "a2c": _SHARED | {"n_steps": 100, "learning_rate": 5e-4},
}


class _Scaled(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Scales the observations as the policy will, and rewards the gain over the rule."""

    def __init__(self, training: Training, policy: Policy) -> None:
        super().__init__(HomeEnvironment(training.learning))
        self._policy = policy
        self._reward_scale = training.usual_cost() * 5 or 1

    def reset(self, **keywords: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**keywords)
        return self._policy.scaled(observation).astype(np.float32), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = self.env.step(action)
        scaled = self._policy.scaled(observation).astype(np.float32)
        return scaled, info["over_rule"] / self._reward_scale, terminated, truncated, info


def _actor_layers(model: Any) -> list[Any]:
    """The linear layers that lead to the action, without the activations between them."""
    return [*model.policy.mlp_extractor.policy_net[::2], model.policy.action_net]


def policy_of(model: Any, start: Policy) -> Policy:
    """The policy `start` with the weights of the library's model."""
    layers = [
        Layer(each.weight.detach().numpy().astype(float), each.bias.detach().numpy().astype(float))
        for each in _actor_layers(model)
    ]
    return replace(start, layers=tuple(layers))


@contextmanager
def _one_thread() -> Iterator[None]:
    """The networks are so small that more threads are slower, and would not repeat exactly."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _new_model(name: str, training: Training, start: Policy) -> Any:
    model = getattr(stable_baselines3, name.upper())(
        "MlpPolicy",
        _Scaled(training, start),
        gamma=_HOURLY_DISCOUNT ** (start.step / HOUR),
        policy_kwargs={"net_arch": list(start.shape.hidden), "log_std_init": _LOG_SPREAD},
        seed=training.seed(),
        device="cpu",
        **_SETTINGS[name],
    )
    if start.weights.any():
        for theirs, ours in zip(_actor_layers(model), start.layers, strict=True):
            theirs.load_state_dict({"weight": torch.tensor(ours.weights), "bias": torch.tensor(ours.biases)})
    model.set_logger(stable_baselines3.common.logger.Logger(None, []))
    return model


def train(name: str, training: Training, start: Policy) -> Any:
    """Trains by "ppo" or "a2c", and returns the library's model."""
    with _one_thread():
        model = _new_model(name, training, start)
        offers = training.rounds(_OFFERS)
        for number in range(offers):
            model.learn(_STEPS_PER_OFFER, reset_num_timesteps=False)
            training.offer(policy_of(model, start))
            # The offer has moved the simulators, so a new episode must start.
            model.set_env(model.get_env())
            training.report((number + 1) / offers)
        return model
