"""A home as a Gymnasium environment."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np

from cosim.energy.learning.simulator import Simulator
from cosim.energy.learning.training import Stretches


class HomeEnvironment(gymnasium.Env[Any, Any]):
    """An episode plays one of `stretches`, from the state that self-consumption has at its start.

    The reward is the cost with its sign turned. `info["over_rule"]` is less noisy: it takes off
    self-consumption's reward in that step, and credits what was stored beyond that rule."""

    def __init__(
        self, stretches: Stretches, names: Sequence[str] = (), on_close: Callable[[], None] = lambda: None
    ) -> None:
        self._stretches, self._on_close = stretches, on_close
        self.observation_names = list(names)
        self._simulator: Simulator | None = None
        size = stretches[0][0].trajectory.observations.shape[1]
        self.observation_space = gymnasium.spaces.Box(-1e6, 1e6, (size,), np.float32)
        self.action_space = gymnasium.spaces.Box(-1, 1, (1,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._simulator, days = self._stretches[self.np_random.integers(len(self._stretches))]
        self._simulator.go_to(days.start)
        self._left = iter(self._simulator.rule_costs[days.start : days.stop].tolist())
        self._stop = days.stop
        return self._simulator.observation().astype(np.float32), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        simulator, choice = self._simulator, float(np.asarray(action).item())
        if not abs(choice) < np.inf:
            raise ValueError(f"the action is {choice}; it must be a number from -1 to 1")
        if simulator is None or (rule := next(self._left, None)) is None:
            raise gymnasium.error.ResetNeeded("call reset() before step(), and after an episode has ended")
        lead = simulator.soc - simulator.rule_socs[simulator.decision]
        reward = -simulator.act(choice)
        decision = simulator.decision
        advantage = (
            reward + rule + simulator.worth * float(simulator.soc - simulator.rule_socs[decision] - lead)
        )
        return (
            simulator.observation().astype(np.float32),
            reward,
            False,
            decision >= self._stop,
            {"over_rule": advantage},
        )

    def close(self) -> None:
        self._simulator = None
        self._on_close()
