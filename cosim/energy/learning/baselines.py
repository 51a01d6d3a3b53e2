"""PPO and A2C, from Stable-Baselines3."""

from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
import stable_baselines3
import torch

from cosim.energy.learning.environment import HomeEnvironment
from cosim.energy.learning.training import Training
from fmus.energy.neural.policy import Policy

_STEPS, _OFFERS = 120_000, 30
_HOURLY_DISCOUNT, _LOG_SPREAD = 0.9, -1.7
# Exploration depends on the state and persists for some steps: white noise seldom tries a whole night's
# charge.
_SHARED = {"learning_rate": 1e-3, "gae_lambda": 0.95, "use_sde": True, "sde_sample_freq": 12}
_SETTINGS: dict[str, dict[str, Any]] = {
    "ppo": _SHARED | {"n_steps": 2000, "batch_size": 200, "n_epochs": 8},
    "a2c": _SHARED | {"n_steps": 100, "learning_rate": 5e-4},
}


class _Scaled(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Scales as the policy will, and rewards the gain over the rule."""

    def __init__(self, training: Training, policy: Policy) -> None:
        super().__init__(HomeEnvironment(training.learning))
        self._policy = policy
        self._scale = (
            np.mean([np.abs(simulator.rule_costs).mean() for simulator, _ in training.learning]) * 5 or 1
        )

    def reset(self, **keywords: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**keywords)
        return self._policy.scaled(observation).astype(np.float32), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, _, ended, cut, info = self.env.step(action)
        return (
            self._policy.scaled(observation).astype(np.float32),
            info["over_rule"] / self._scale,
            ended,
            cut,
            info,
        )


def _layers(model: Any) -> list[Any]:
    return [*model.policy.mlp_extractor.policy_net[::2], model.policy.action_net]


def policy_of(model: Any, start: Policy) -> Policy:
    layers = (
        tuple(part.detach().numpy().astype(float) for part in (each.weight, each.bias))
        for each in _layers(model)
    )
    return replace(start, layers=tuple(layers))


def train(name: str, training: Training, start: Policy) -> Any:
    """Returns the library's model."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the networks are so small that more are slower, and would not repeat exactly
    try:
        network = {"net_arch": list(start.shape.hidden), "log_std_init": _LOG_SPREAD}
        model = getattr(stable_baselines3, name.upper())(
            "MlpPolicy",
            _Scaled(training, start),
            gamma=_HOURLY_DISCOUNT ** (start.step / 3600),
            policy_kwargs=network,
            seed=training.seed(),
            device="cpu",
            **_SETTINGS[name],
        )
        for layer, (weights, biases) in (
            zip(_layers(model), start.layers, strict=True) if start.weights.any() else ()
        ):
            layer.load_state_dict({"weight": torch.tensor(weights), "bias": torch.tensor(biases)})
        model.set_logger(stable_baselines3.common.logger.Logger(None, []))
        offers = training.rounds(_OFFERS)
        for number in range(offers):
            model.learn(_STEPS // _OFFERS, reset_num_timesteps=False)
            training.offer(policy_of(model, start))
            model.set_env(
                model.get_env()
            )  # which starts a new episode, as the offer has moved the simulators
            training.report((number + 1) / offers)
        return model
    finally:
        torch.set_num_threads(threads)
