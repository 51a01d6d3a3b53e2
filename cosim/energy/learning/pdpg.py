"""The polynomial deterministic policy gradient of Joshi et al. (Algorithm 1)."""

import numpy as np

from cosim.energy.learning.training import Training
from fmus.arithmetic import HOUR
from fmus.declaration import Array
from fmus.energy.neural.observation import pairs_of
from fmus.energy.neural.policy import Policy

_BATCH = 240  # transitions in an update, as in the paper
_PERIOD = 24  # decisions between updates, as in the paper
_HOURLY_DISCOUNT = 0.8  # below the paper's 0.9, as stored energy is credited at once
_EPOCHS = 20
_SMOOTHING = 0.2  # the share of the way by which a target follows in each update
_ACTOR_RATE = 0.003
_CRITIC_RATE = 0.1
_NOISE = 0.3  # the spread of the Ornstein-Uhlenbeck process that explores
_NOISE_MEMORY = 0.9  # the share of that noise which a step keeps
_MOST_REMEMBERED = 100_000


class _Polynomial:
    """A linear or quadratic function of some inputs, with `weights` and a `target` that follows them slowly.

    Gradients are divided by the terms' second moments, which saves most of the paper's 5,000 epochs."""

    def __init__(self, inputs: int, quadratic: bool, rate: float) -> None:
        pairs = np.array(pairs_of(inputs) if quadratic else [], dtype=int).reshape(-1, 2)
        self._first, self._second = pairs.T
        self._inputs = inputs
        self._rate = rate
        size = inputs + len(pairs) + 1
        self.weights = np.zeros(size)
        self.target = np.zeros(size)
        self._moments = np.eye(size)

    def terms(self, x: Array) -> Array:
        """What the weights multiply, for each row of inputs: those, their products, and 1."""
        return np.hstack([x, x[:, self._first] * x[:, self._second], np.ones((len(x), 1))])

    def slope(self, x: Array) -> Array:
        """The derivative along the last input, for each row of inputs."""
        last = self._inputs - 1
        by_pair = x[:, self._first] * (self._second == last) + x[:, self._second] * (self._first == last)
        return self.weights[last] + by_pair @ self.weights[self._inputs : -1]

    def ascend(self, terms: Array, slopes: Array) -> None:
        """Takes one step of learning. `slopes` says for each row of terms what a higher value would gain."""
        self._moments += 0.05 * (terms.T @ terms / len(terms) - self._moments)
        damped = self._moments + 1e-3 * np.eye(len(self.weights))
        self.weights += self._rate * np.linalg.solve(damped, slopes @ terms / len(terms))
        self.target += _SMOOTHING * (self.weights - self.target)


def _within(action: float, bounds: tuple[float, float]) -> float:
    return min(max(action, bounds[0]), bounds[1])


def train(training: Training, start: Policy, *, quadratic_critic: bool) -> None:
    """Plays every stretch in each epoch, learning as it goes, and then offers the actor's target."""
    random = training.random
    size = start.shape.observed
    actor = _Polynomial(size, start.shape.quadratic, _ACTOR_RATE)
    critic = _Polynomial(size + 1, quadratic_critic, _CRITIC_RATE)  # of the state and then the action
    actor.weights[:] = start.weights
    actor.target[:] = start.weights
    discount = _HOURLY_DISCOUNT ** (start.step / HOUR)
    reward_scale = training.usual_cost() * 10 or 1
    shock_spread = _NOISE * (1 - _NOISE_MEMORY**2) ** 0.5
    # A row has a state with the bounds of its action, the same after the step, the action and the reward.
    memory = np.empty((_MOST_REMEMBERED, 2 * (size + 2) + 2))
    count = 0
    epochs = training.rounds(_EPOCHS)
    for epoch in range(epochs):
        moves_actor = epoch > 0 or epochs == 1  # it waits until the critic has seen the data once
        for simulator, decisions in training.sample(len(training.learning)):
            simulator.go_to(decisions.start)
            state = start.scaled(simulator.observation())
            bounds = simulator.feasible()
            noise = 0.0
            for shock in random.normal(0, shock_spread, len(decisions)).tolist():
                noise = _NOISE_MEMORY * noise + shock
                wanted = float(actor.terms(state[None])[0] @ actor.weights)
                action = _within(_within(wanted, bounds) + noise, bounds)
                before = (*state, *bounds)
                soc_before = simulator.soc
                cost = simulator.act(action)
                reward = (-cost + simulator.worth * (simulator.soc - soc_before)) / reward_scale
                state = start.scaled(simulator.observation())
                bounds = simulator.feasible()
                memory[count % _MOST_REMEMBERED] = *before, *state, *bounds, action, reward
                count += 1
                if count % _PERIOD == 0 and count >= _BATCH:
                    batch = memory[random.integers(min(count, _MOST_REMEMBERED), size=_BATCH)]
                    _update(actor, critic, batch, discount, moves_actor)
        training.offer(start.with_weights(actor.target))
        training.report((epoch + 1) / epochs)


def _update(
    actor: _Polynomial, critic: _Polynomial, batch: Array, discount: float, moves_actor: bool
) -> None:
    """Learns from some rows of the memory, by eq. 10 to 12.

    Actions are held to the battery's bounds (eq. 14), beyond which the critic would promise energy that is
    not there."""
    before, after = np.hsplit(batch[:, :-2], 2)
    actions, rewards = batch[:, -2:].T
    states = before[:, :-2]
    next_states = after[:, :-2]
    lowest, highest = after[:, -2:].T
    next_actions = np.clip(actor.terms(next_states) @ actor.target, lowest, highest)
    next_terms = critic.terms(np.column_stack([next_states, next_actions]))
    terms = critic.terms(np.column_stack([states, actions]))
    critic.ascend(terms, rewards + discount * next_terms @ critic.target - terms @ critic.weights)
    if moves_actor:
        terms = actor.terms(states)
        wanted = terms @ actor.weights
        slopes = critic.slope(np.column_stack([states, np.clip(wanted, -1, 1)]))
        can_move = (np.abs(wanted) < 1) | (slopes * wanted < 0)  # beyond its range, only back towards it
        actor.ascend(terms, slopes * can_move)
