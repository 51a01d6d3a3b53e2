"""A home as a Gymnasium environment."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np

from cosim.energy.learning.training import Episode, Stretches


class HomeEnvironment(gymnasium.Env[Any, Any]):
    """An episode plays one of `stretches`, from the state that self-consumption has at its start.

    The reward is the cost with its sign turned. `info["over_rule"]` is less noisy: it takes off
    self-consumption's reward in that step, and credits what was stored beyond that rule."""

    def __init__(
        self, stretches: Stretches, names: Sequence[str] = (), on_close: Callable[[], None] = lambda: None
    ) -> None:
        self._stretches = stretches
        self._on_close = on_close
        self._episode: Episode | None = None
        self._next = 0  # the number of the episode's decision that comes next
        self.observation_names = list(names)
        size = stretches[0].simulator.trajectory.observations.shape[1]
        self.observation_space = gymnasium.spaces.Box(-1e6, 1e6, (size,), np.float32)
        self.action_space = gymnasium.spaces.Box(-1, 1, (1,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begins a random episode, and returns its first observation."""
        super().reset(seed=seed)
        self._episode = self._stretches[self.np_random.integers(len(self._stretches))]
        simulator, decisions = self._episode
        self._next = decisions.start
        simulator.go_to(decisions.start)
        return simulator.observation().astype(np.float32), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Takes one decision. An episode is never terminated, but truncated after its last."""
        choice = float(np.asarray(action).item())
        if not math.isfinite(choice):
            raise ValueError(f"the action is {choice}; it must be a number from -1 to 1")
        if self._episode is None or self._next not in self._episode.decisions:
            raise gymnasium.error.ResetNeeded("call reset() before step(), and after an episode has ended")
        simulator, decisions = self._episode
        rule_cost = float(simulator.rule_costs[self._next])
        self._next += 1
        lead_before = simulator.soc - simulator.rule_socs[simulator.decision]
        reward = -simulator.act(choice)
        lead_after = simulator.soc - simulator.rule_socs[simulator.decision]
        over_rule = reward + rule_cost + simulator.worth * float(lead_after - lead_before)
        is_over = simulator.decision >= decisions.stop
        return simulator.observation().astype(np.float32), reward, False, is_over, {"over_rule": over_rule}

    def close(self) -> None:
        """Frees the home's FMUs and their files."""
        self._episode = None
        self._on_close()
