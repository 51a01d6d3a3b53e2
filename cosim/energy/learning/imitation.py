"""Supervised learning from the MPC (Kazhamiaka 2019, section 5.5) or the optimum (Qi 2019, section 4.4)."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cosim.energy.learning.oracle import Oracle
from cosim.energy.learning.simulator import Simulator
from cosim.energy.learning.training import Training
from fmus.arithmetic import HOUR
from fmus.declaration import Array
from fmus.energy.neural.action import HOLDS, actions_for
from fmus.energy.neural.policy import Layer, Policy

_ROUNDS = 6
_LABELS = 7000  # in each round
_EPOCHS = 12  # in each round
_DIRECT_EPOCHS = 150
_WARM_UP = 28  # days that the MPC is shown before its answers count
_LONGEST_RUN = 3  # stretches that are labelled with the same sizes of load and PV
_OTHER_SIZES = 0.7  # the share of runs in which those sizes are not the home's own
_MOST_FACTOR = 3  # by which either is then larger or smaller
_DECAY = 0.03  # of the weights, which keeps the network tame in homes that are unlike those it has seen
_NEARLY = 0.03  # of the battery's power, within which two powers count as the same
_RANDOM_SOCS = 0.3  # the share of labels at a random state of charge, and not at one that was visited


class Regression:
    """scikit-learn's network, starting from a policy's weights unless they are all zero."""

    def __init__(self, policy: Policy, seed: int) -> None:
        from sklearn.neural_network import MLPRegressor

        self._policy = policy
        self.model: Any = MLPRegressor(
            hidden_layer_sizes=policy.shape.hidden, batch_size=128, alpha=_DECAY, random_state=seed
        )
        self._fit(np.zeros((1, policy.shape.observed)), np.zeros(1))  # which gives it its arrays
        if policy.weights.any():
            model = self.model
            for layer, weights, biases in zip(policy.layers, model.coefs_, model.intercepts_, strict=True):
                weights[:] = layer.weights.T
                biases[:] = layer.biases

    def _fit(self, inputs: Array, actions: Array) -> None:
        with warnings.catch_warnings(action="ignore"):  # of a batch larger than a few days' data
            self.model.partial_fit(inputs, actions)

    def nearest(self, observations: Array, ranges: Array) -> Array:
        """Returns for each observation the action within its range that is nearest the network's own."""
        return np.clip(self.model.predict(self._policy.scaled(observations)), *ranges.T)

    def epoch(self, observations: Array, actions: Array) -> Policy:
        """Learns from each observation and its action once, and returns the policy after that."""
        self._fit(self._policy.scaled(observations), actions)
        pairs = zip(self.model.coefs_, self.model.intercepts_, strict=True)
        layers = tuple(Layer(weights.T.copy(), biases.copy()) for weights, biases in pairs)
        return replace(self._policy, layers=layers)


class Oracles(NamedTuple):
    """What can be asked about any situation in one home."""

    teacher: Oracle  # gives the two sides of the MPC's band
    observer: Oracle  # gives what a policy would see


class Imitation:
    """Teaches a network what the MPC does. Labels are kept from one training to the next."""

    def __init__(self, oracles: Mapping[Simulator, Oracles]) -> None:
        self._oracles = oracles
        self._taken = dict.fromkeys(oracles, 0)  # how many of each home's stretches have been labelled
        self._observations: list[Array] = []
        self._ranges: list[Array] = []  # of the actions that are right

    def train(self, training: Training, start: Policy) -> None:
        """Each round labels the states that the network itself visits, in slightly other weather."""
        regression = Regression(start, training.seed())
        policy = start
        rounds = training.rounds(_ROUNDS)
        for number in range(rounds):
            self._label(training, policy)
            observations = np.vstack(self._observations)
            ranges = np.vstack(self._ranges)
            for epoch in range(_EPOCHS):
                policy = regression.epoch(observations, regression.nearest(observations, ranges))
                training.offer(policy)
                training.report((number + (epoch + 1) / _EPOCHS) / rounds)

    def _label(self, training: Training, policy: Policy) -> None:
        """Takes stretches in their order, going on from where the last round ended."""
        total = sum(len(each.decisions) for each in training.learning)
        wanted = min(_LABELS * min(training.effort, 1), 4 * total)
        for simulator in self._oracles:
            own = [each.decisions for each in training.learning if each.simulator is simulator]
            left = wanted * sum(map(len, own)) / total
            while left > 0:
                run: list[range] = []
                for decisions in own[self._taken[simulator] % len(own) :]:
                    if left <= 0 or len(run) == _LONGEST_RUN:
                        break
                    run.append(decisions)
                    left -= len(decisions)
                self._taken[simulator] += len(run)
                self._label_run(simulator, run, policy, training.random)

    def _label_run(
        self, simulator: Simulator, run: list[range], policy: Policy, random: np.random.Generator
    ) -> None:
        """Labels the decisions of some stretches that follow one another.

        The MPC learns from what it sees, so it is shown every step in turn, from some weeks before."""
        teacher, observer = self._oracles[simulator]
        socs = _visited_socs(simulator, run, policy)
        shown = np.arange(max(run[0].start - _WARM_UP * simulator.per_day, 0), run[-1].stop)
        times = simulator.trajectory.times[shown]
        inputs = {name: values[shown] for name, values in simulator.trajectory.inputs.items()}
        anywhere = random.uniform(simulator.controller.min_soc, simulator.controller.max_soc, len(shown))
        inputs["soc"] = np.where(random.random(len(shown)) < _RANDOM_SOCS, anywhere, socs[shown])
        inputs |= _perturbed_powers(simulator, inputs, random)
        labelled = np.concatenate(run) - shown[0]
        lowest, highest = teacher.ask(inputs, times, simulator.step)[labelled].T
        inputs = {name: values[labelled] for name, values in inputs.items()}
        self._observations.append(observer.ask(inputs, times[labelled], simulator.step))
        self._ranges.append(_right_actions(simulator, inputs, lowest, highest))


def _right_actions(simulator: Simulator, inputs: Mapping[str, Array], lowest: Array, highest: Array) -> Array:
    """Returns a row for each of the teacher's bands, with the least and the most action that do as it does.

    Where the teacher trades all that the battery can, any larger action does too. A network that had to hit
    that action exactly would fall short half of the time, and a charge at the last moment cannot be made up.
    Likewise, it is all the same whether an empty battery holds, and whether a full one may charge."""
    battery = simulator.controller
    most = simulator.most_powers
    actions = actions_for(lowest, highest, inputs["load_ahead[1]"], inputs["pv_ahead[1]"], most)
    per_soc = battery.capacity * HOUR / simulator.step
    stock = (inputs["soc"] - battery.min_soc) * per_soc * battery.efficiency
    room = (battery.max_soc - inputs["soc"]) * per_soc / battery.efficiency
    near = _NEARLY * battery.power
    least = np.where((actions == 0) & (room < near), -HOLDS, actions)
    greatest = np.where((actions == 0) & (stock < near), HOLDS, actions)
    least[(highest < -near) & (-highest > np.minimum(stock, most.discharging) - near)] = -np.inf
    greatest[(lowest > near) & (lowest > np.minimum(room, most.charging) - near)] = np.inf
    return np.column_stack([least, greatest])


def _visited_socs(simulator: Simulator, run: list[range], policy: Policy) -> Array:
    """The state of charge before each decision: under the policy in these stretches, and else the rule."""
    socs = simulator.rule_socs.copy()
    for decisions in run:
        simulator.go_to(decisions.start, policy)
        socs[decisions.start : decisions.stop] = simulator.play(len(decisions)).socs[: len(decisions)]
    return socs


def _walk(random: np.random.Generator, length: int) -> Array:
    """Kazhamiaka's perturbation: a random walk in steps of 0.01, between 0.95 and 1.05."""
    position = np.cumsum(random.choice([-1, 1], length)) + random.integers(20)
    return 0.95 + 0.01 * np.abs(position % 20 - 10)


def _perturbed_powers(
    simulator: Simulator, inputs: Mapping[str, Array], random: np.random.Generator
) -> dict[str, Array]:
    """The load, the PV and their forecasts, in slightly other weather, and mostly each of another size.

    So the network learns what the teacher goes by, and suits other seasons and batteries."""
    length = len(inputs["soc"])
    leads = (np.array(simulator.edges[:-1]) / simulator.step).round().astype(int)  # of the slots, in steps
    most_factor = _MOST_FACTOR if random.random() < _OTHER_SIZES else 1
    perturbed = {}
    for signal in ("load", "pv"):
        factors = most_factor ** random.uniform(-1, 1) * _walk(random, length + leads[-1])
        lead_of = {signal: 0} | {f"{signal}_ahead[{slot}]": lead for slot, lead in enumerate(leads, 1)}
        for name, lead in lead_of.items():
            if name in inputs:
                perturbed[name] = inputs[name] * factors[lead : lead + length]
    return perturbed


def direct(training: Training, start: Policy, optima: Mapping[Simulator, Array]) -> None:
    """Qi's direct learning control, which copies `optima`, the optimum's requests in each home."""
    observations = training.observations()
    actions = np.concatenate(
        [each.of(optima[each.simulator]) / each.simulator.controller.power for each in training.learning]
    )
    start = replace(start, gain=np.append(0, start.gain[1:]))  # Qi's network does not see the state of charge
    regression = Regression(start, training.seed())
    epochs = training.rounds(_DIRECT_EPOCHS)
    for epoch in range(epochs):
        training.offer(regression.epoch(observations, actions))
        training.report((epoch + 1) / epochs)
