"""The polynomial deterministic policy gradient of Joshi et al. (Algorithm 1)."""

import numpy as np

from cosim.energy.learning.training import Training
from fmus.declaration import Array
from fmus.energy.neural.observation import pairs_of
from fmus.energy.neural.policy import Policy

_BATCH, _PERIOD = 240, 24  # the paper's
_HOURLY_DISCOUNT = 0.8  # below the paper's 0.9, as stored energy is credited at once
_EPOCHS, _SMOOTHING, _ACTOR_RATE, _CRITIC_RATE = 20, 0.2, 0.003, 0.1
_NOISE, _NOISE_MEMORY = 0.3, 0.9  # Ornstein-Uhlenbeck: its spread, and what a step keeps of it
_MOST_REMEMBERED = 100_000


class _Polynomial:
    """With its target copy. Gradients are divided by the terms' second moments, which saves most of the
    paper's 5,000 epochs."""

    def __init__(self, inputs: int, quadratic: bool, rate: float) -> None:
        self._first, self._second = (
            np.array(pairs_of(inputs) if quadratic else [], dtype=int).reshape(-1, 2).T
        )
        self._inputs, self._rate = inputs, rate
        self.weights, self.target = np.zeros((2, inputs + len(self._first) + 1))
        self._moments = np.eye(len(self.weights))

    def terms(self, x: Array) -> Array:
        return np.hstack([x, x[:, self._first] * x[:, self._second], np.ones((len(x), 1))])

    def slope(self, x: Array) -> Array:
        """Along the last input."""
        last, products = self._inputs - 1, self.weights[self._inputs : -1]
        by_pair = x[:, self._first] * (self._second == last) + x[:, self._second] * (self._first == last)
        return self.weights[last] + by_pair @ products

    def ascend(self, terms: Array, slopes: Array) -> None:
        """`slopes` says for each row of terms how much a higher value would gain."""
        self._moments += 0.05 * (terms.T @ terms / len(terms) - self._moments)
        damped = self._moments + 1e-3 * np.eye(len(self.weights))
        self.weights += self._rate * np.linalg.solve(damped, slopes @ terms / len(terms))
        self.target += _SMOOTHING * (self.weights - self.target)


def train(training: Training, start: Policy) -> None:
    random, size, epochs = training.random, start.shape.observed, training.rounds(_EPOCHS)
    actor = _Polynomial(size, start.shape.quadratic, _ACTOR_RATE)
    critic = _Polynomial(size + 1, training.options["critic"] == "quadratic", _CRITIC_RATE)
    actor.weights[:] = actor.target[:] = start.weights
    discount = _HOURLY_DISCOUNT ** (start.step / 3600)
    scale = np.mean([np.abs(simulator.rule_costs).mean() for simulator, _ in training.learning]) * 10 or 1
    # A row has a state with the bounds of its action, the same after the step, the action and the reward.
    memory, count = np.empty((_MOST_REMEMBERED, 2 * (size + 2) + 2)), 0
    for epoch in range(epochs):
        for simulator, days in training.sample(len(training.learning)):
            simulator.go_to(days.start)
            state, bounds, noise = start.scaled(simulator.observation()), simulator.feasible(), 0.0
            for shock in random.normal(0, _NOISE * (1 - _NOISE_MEMORY**2) ** 0.5, len(days)).tolist():
                noise = _NOISE_MEMORY * noise + shock
                action = min(max(float(actor.terms(state[None])[0] @ actor.weights), bounds[0]), bounds[1])
                action = min(max(action + noise, bounds[0]), bounds[1])
                before, soc = (*state, *bounds), simulator.soc
                reward = (-simulator.act(action) + simulator.worth * (simulator.soc - soc)) / scale
                state, bounds = start.scaled(simulator.observation()), simulator.feasible()
                memory[count % _MOST_REMEMBERED] = *before, *state, *bounds, action, reward
                count += 1
                if count % _PERIOD == 0 and count >= _BATCH:
                    batch = memory[random.integers(min(count, _MOST_REMEMBERED), size=_BATCH)]
                    _update(actor, critic, batch, discount, epoch > 0 or epochs == 1)
        training.offer(start.with_weights(actor.target))
        training.report((epoch + 1) / epochs)


def _update(actor: _Polynomial, critic: _Polynomial, batch: Array, discount: float, acting: bool) -> None:
    """Eq. 10 to 12. The actor waits until the critic has seen the data once.

    Actions are held to the battery's bounds (eq. 14): beyond them the critic would promise energy that is not
    there."""
    (now, after), (taken, rewards) = np.hsplit(batch[:, :-2], 2), batch[:, -2:].T
    states, following = now[:, :-2], after[:, :-2]
    later = np.column_stack([following, np.clip(actor.terms(following) @ actor.target, *after[:, -2:].T)])
    terms = critic.terms(np.column_stack([states, taken]))
    critic.ascend(terms, rewards + discount * critic.terms(later) @ critic.target - terms @ critic.weights)
    if acting:
        terms = actor.terms(states)
        wanted = terms @ actor.weights
        slopes = critic.slope(np.column_stack([states, np.clip(wanted, -1, 1)]))
        actor.ascend(terms, slopes * ((np.abs(wanted) < 1) | (slopes * wanted < 0)))
