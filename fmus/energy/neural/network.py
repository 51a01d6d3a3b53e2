"""The shape of a policy's network, and its equations."""

from dataclasses import dataclass

from fmus import symbolic as ca
from fmus.arithmetic import positive
from fmus.declaration import Expression
from fmus.energy.neural.observation import names_of, pairs_of

ACTIVATIONS = {"relu": positive, "tanh": lambda x: ca.tanh(x)}


@dataclass(frozen=True)
class Shape:
    """With `skips`, each layer reads the inputs and all earlier layers. With `quadratic`, the inputs'
    products are inputs too."""

    observes: str
    acts: str
    hidden: tuple[int, ...] = ()
    activation: str = "relu"
    skips: bool = False
    quadratic: bool = False

    @property
    def observed(self) -> int:
        return len(names_of(self.observes))

    @property
    def layers(self) -> list[tuple[int, int]]:
        """The units of each, and what they read."""
        reads, layers = self.observed + self.quadratic * len(pairs_of(self.observed)), []
        for units in (*self.hidden, 1):
            layers.append((units, reads))
            reads = units + self.skips * reads
        return layers

    @property
    def size(self) -> int:
        """Of the numbers: the inputs' means and gains, then each layer's weights by column, and its
        biases."""
        return 2 * self.observed + sum(units * (reads + 1) for units, reads in self.layers)

    def act(self, numbers: Expression, observation: Expression) -> Expression:
        count = self.observed
        values, at = (observation - numbers[:count]) * numbers[count : 2 * count], 2 * count
        if self.quadratic:
            values = ca.vertcat(values, *(values[i] * values[j] for i, j in pairs_of(count)))
        for units, reads in self.layers:
            weights, at = ca.reshape(numbers[at : at + units * reads], units, reads), at + units * (reads + 1)
            total = weights @ values + numbers[at - units : at]
            active = ACTIVATIONS[self.activation](total)
            values = ca.vertcat(values, active) if self.skips else active
        return total
