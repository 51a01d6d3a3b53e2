"""Supervised learning: from the MPC (Kazhamiaka 2019, section 5.5), or from the optimum (Qi 2019, section
4.4)."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.energy.learning.oracle import Oracle
from cosim.energy.learning.simulator import Simulator
from cosim.energy.learning.training import Training
from fmus.arithmetic import HOUR
from fmus.declaration import Array
from fmus.energy.neural.action import action_for
from fmus.energy.neural.policy import Policy

_ROUNDS, _LABELS, _EPOCHS = 6, 7000, 12  # labels and epochs in each round
_WARM_UP = 28  # days
_SIZES = (1, 1, 0.6, 1.6)  # of a home's powers, so that the policy suits other batteries too


class Regression:
    """scikit-learn's network, starting from a policy's weights unless they are all zero."""

    def __init__(self, policy: Policy, seed: int) -> None:
        from sklearn.neural_network import MLPRegressor

        self._policy = policy
        self.model: Any = MLPRegressor(
            hidden_layer_sizes=policy.shape.hidden, batch_size=128, alpha=1e-3, random_state=seed
        )
        self._fit(np.zeros((1, policy.shape.observed)), np.zeros(1))
        if policy.weights.any():
            for ours, theirs in zip(
                policy.layers, zip(self.model.coefs_, self.model.intercepts_, strict=True), strict=True
            ):
                theirs[0][:], theirs[1][:] = ours[0].T, ours[1]

    def _fit(self, inputs: Array, actions: Array) -> None:
        with warnings.catch_warnings(action="ignore"):  # of a batch larger than a few days' data
            self.model.partial_fit(inputs, actions)

    def epoch(self, observations: Array, actions: Array) -> Policy:
        self._fit(self._policy.scaled(observations), actions)
        layers = zip(self.model.coefs_, self.model.intercepts_, strict=True)
        return replace(
            self._policy, layers=tuple((weights.T.copy(), biases.copy()) for weights, biases in layers)
        )


def _walk(random: np.random.Generator, length: int) -> Array:
    """Kazhamiaka's perturbation: a random walk in steps of 0.01, between 0.95 and 1.05."""
    position = np.cumsum(random.choice([-1, 1], length)) + random.integers(20)
    return 0.95 + 0.01 * np.abs(position % 20 - 10)


class Imitation:
    """`oracles` has, for each simulator, its MPC and its observer. Labels are kept from one training to the
    next."""

    def __init__(self, oracles: Mapping[Simulator, tuple[Oracle, Oracle]]) -> None:
        self._oracles, self._taken = oracles, dict.fromkeys(oracles, 0)
        self._observations: list[Array] = []
        self._actions: list[Array] = []

    def train(self, training: Training, start: Policy) -> None:
        """Each round labels the states that the network itself visits, in slightly other weather."""
        regression, policy, rounds = Regression(start, training.seed()), start, training.rounds(_ROUNDS)
        for number in range(rounds):
            self._label(training, policy)
            observations, actions = np.vstack(self._observations), np.concatenate(self._actions)
            for epoch in range(_EPOCHS):
                policy = regression.epoch(observations, actions)
                training.offer(policy)
                training.report((number + (epoch + 1) / _EPOCHS) / rounds)

    def _label(self, training: Training, policy: Policy) -> None:
        """Takes stretches in their order, going on from where the last round ended."""
        stretches, total = training.learning, sum(len(days) for _, days in training.learning)
        wanted = min(_LABELS * min(training.effort, 1), 4 * total)
        for simulator in self._oracles:
            own = [days for each, days in stretches if each is simulator]
            left = wanted * sum(map(len, own)) / total
            while left > 0:
                run: list[range] = []
                for days in own[self._taken[simulator] % len(own) :]:
                    if left > 0:
                        run.append(days)
                        left -= len(days)
                self._taken[simulator] += len(run)
                self._label_run(simulator, run, policy, training.random)

    def _label_run(
        self, simulator: Simulator, run: list[range], policy: Policy, random: np.random.Generator
    ) -> None:
        """The MPC learns from what it sees, so it is shown every step in turn, from some weeks before."""
        trajectory, battery, socs = simulator.trajectory, simulator.controller, simulator.rule_socs.copy()
        for days in run:
            simulator.go_to(days.start, policy)
            socs[days.start : days.stop] = simulator.play(len(days))[0][: len(days)]
        shown = np.arange(max(run[0].start - _WARM_UP * simulator.day, 0), run[-1].stop)
        inputs = {name: values[shown] for name, values in trajectory.inputs.items()}
        anywhere = random.uniform(battery.min_soc, battery.max_soc, len(shown))
        inputs["soc"] = np.where(random.random(len(shown)) < 0.3, anywhere, socs[shown])
        leads, size = (
            (np.array(simulator.edges[:-1]) / simulator.step).round().astype(int),
            random.choice(_SIZES),
        )
        for signal in ("load", "pv"):
            factors = size * _walk(random, len(shown) + leads[-1])
            names = {signal: 0} | {f"{signal}_ahead[{slot + 1}]": lead for slot, lead in enumerate(leads)}
            inputs |= {
                name: inputs[name] * factors[lead : lead + len(shown)]
                for name, lead in names.items()
                if name in inputs
            }
        (teacher, observer), picks = self._oracles[simulator], np.concatenate(run) - shown[0]
        requests = teacher.ask(inputs, trajectory.times[shown], simulator.step)[picks, 0]
        inputs = {name: values[picks] for name, values in inputs.items()}
        surplus = inputs.get("pv", 0) - inputs["load"]
        # Where the battery is too full or too empty to follow the rule, doing what it can is the rule.
        per_soc = battery.capacity * HOUR / simulator.step
        lowest = np.minimum(battery.min_soc - inputs["soc"], 0) * per_soc * battery.efficiency
        highest = np.maximum(battery.max_soc - inputs["soc"], 0) * per_soc / battery.efficiency
        follows = np.abs(requests - np.clip(surplus, lowest, highest)) < 0.02 * battery.power
        self._observations.append(observer.ask(inputs, trajectory.times[shown[picks]], simulator.step))
        self._actions.append(np.where(follows, 0, action_for("correction", requests, surplus, battery.power)))


def direct(training: Training, start: Policy, optima: Mapping[Simulator, Array]) -> None:
    """`optima` has the optimum's requests."""
    observations = np.vstack(
        [simulator.trajectory.observations[days.start : days.stop] for simulator, days in training.learning]
    )
    actions = np.concatenate(
        [
            optima[simulator][days.start : days.stop] / simulator.controller.power
            for simulator, days in training.learning
        ]
    )
    start = replace(start, gain=np.append(0, start.gain[1:]))  # Qi's network does not see the state of charge
    regression, epochs = Regression(start, training.seed()), training.rounds(150)
    for epoch in range(epochs):
        training.offer(regression.epoch(observations, actions))
        training.report((epoch + 1) / epochs)
