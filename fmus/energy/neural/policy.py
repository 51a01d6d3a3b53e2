"""A trained policy, and its file."""

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fmus.declaration import Array
from fmus.energy.neural.action import ACTIONS
from fmus.energy.neural.network import ACTIVATIONS, Shape
from fmus.energy.neural.observation import FEATURES, names_of

FORMAT = 2  # format 1 is the same, but for having no action "band"
FOLDER = Path(__file__).parent / "policies"
BUILT_IN = tuple(sorted(file.stem for file in FOLDER.glob("*.json")))
_MOST_NUMBERS = 100_000


class Layer(NamedTuple):
    """One layer of a network."""

    weights: Array  # with a row for each unit
    biases: Array


@dataclass(frozen=True, eq=False)
class Policy:
    """A network with its numbers. It reads (observation - mean) x gain."""

    shape: Shape
    mean: Array
    gain: Array
    layers: tuple[Layer, ...]
    step: float  # the seconds between decisions that it was made for
    edges: tuple[float, ...] = ()  # of the forecast's slots in seconds, if it reads one
    training: dict[str, Any] = field(default_factory=dict)  # how it was made, as its file records it

    @classmethod
    def blank(cls, shape: Shape, step: float, edges: tuple[float, ...] = ()) -> "Policy":
        """A policy whose action is always zero."""
        layers = tuple(Layer(np.zeros((units, reads)), np.zeros(units)) for units, reads in shape.layers)
        return cls(shape, np.zeros(shape.observed), np.ones(shape.observed), layers, step, edges)

    @property
    def method(self) -> str:
        """The method that its file says it was trained by, cut to a length that fits a message."""
        return str(self.training.get("method"))[:40]

    @property
    def had_foresight(self) -> bool:
        """Whether it was trained on a forecast of the true future."""
        return bool(self.training.get("foresight"))

    @property
    def weights(self) -> Array:
        """Each layer's weights by column and then its biases, as one vector."""
        return np.concatenate([part.ravel(order="F") for layer in self.layers for part in layer])

    @property
    def numbers(self) -> Array:
        """The means, the gains and the weights, as `Shape.act` takes them."""
        return np.concatenate([self.mean, self.gain, self.weights])

    def with_weights(self, weights: Array) -> "Policy":
        """The policy with another vector of `weights`."""
        rest = np.array(weights, dtype=float)
        layers = []
        for units, reads in self.shape.layers:
            matrix, biases, rest = np.split(rest, [units * reads, units * (reads + 1)])
            layers.append(Layer(matrix.reshape((units, reads), order="F"), biases))
        return replace(self, layers=tuple(layers))

    def scaled(self, observations: Array) -> Array:
        """The observations as the network reads them."""
        return (observations - self.mean) * self.gain

    def to_json(self) -> str:
        """The text of its file, with numbers to nine digits."""
        inputs = zip(names_of(self.shape.observes), _rounded(self.mean), _rounded(self.gain), strict=True)
        fields = {
            "format": FORMAT,
            "training": self.training,
            "step": self.step,
            "edges": self.edges,
            **{name: value for name, value in asdict(self.shape).items() if name != "hidden"},
            "inputs": [{"name": name, "mean": mean, "gain": gain} for name, mean, gain in inputs],
            "layers": [
                {"weights": _rounded(weights), "biases": _rounded(biases)} for weights, biases in self.layers
            ],
        }
        return json.dumps(fields, ensure_ascii=False, allow_nan=False) + "\n"


def _rounded(values: Array) -> Any:
    return np.vectorize(lambda value: float(f"{value:.9g}"))(values).tolist()


class _Unfit(Exception):
    """A file that can be read, but not used."""


def from_json(text: str | bytes) -> Policy:
    """The policy in a file's text. Raises ValueError with what is wrong."""
    try:
        policy = _read(json.loads(text))
        if not _is_consistent(policy):
            raise _Unfit("its layers do not fit together, or a number is missing; train it again")
    except _Unfit as error:
        raise ValueError(str(error)) from None
    except (KeyError, TypeError, ValueError, RecursionError, OverflowError):
        raise ValueError("it is not a policy file, or is damaged; make one with cosim train") from None
    return policy


def _read(fields: Any) -> Policy:
    if fields["format"] not in range(1, FORMAT + 1):
        problem = f"it has format {fields['format']!r}, and this version of cosim reads up to {FORMAT}"
        raise _Unfit(f"{problem}; upgrade it")
    layers = tuple(
        Layer(np.array(each["weights"], float), np.array(each["biases"], float)) for each in fields["layers"]
    )
    for name, known in (("observes", FEATURES), ("acts", ACTIONS), ("activation", ACTIVATIONS)):
        if fields[name] not in list(known):
            raise _Unfit(f"its {name} is {fields[name]!r}, which this version of cosim does not know")
    shape = Shape(
        observes=fields["observes"],
        acts=fields["acts"],
        hidden=tuple(len(layer.biases) for layer in layers[:-1]),
        activation=fields["activation"],
        skips=fields["skips"] is True,
        quadratic=fields["quadratic"] is True,
    )
    names = names_of(shape.observes)
    if [each["name"] for each in fields["inputs"]] != names:
        raise _Unfit(f"its inputs are not those that cosim gives ({', '.join(names)}); train it again")
    return Policy(
        shape=shape,
        mean=np.array([float(each["mean"]) for each in fields["inputs"]]),
        gain=np.array([float(each["gain"]) for each in fields["inputs"]]),
        layers=layers,
        step=float(fields["step"]),
        edges=tuple(map(float, fields["edges"])),
        training=dict(fields["training"]),
    )


def _is_consistent(policy: Policy) -> bool:
    shape = policy.shape
    sizes = [(*weights.shape, *biases.shape) for weights, biases in policy.layers]
    has_slots = len(policy.edges) > 2
    return (
        sizes == [(units, reads, units) for units, reads in shape.layers]
        and 0 < policy.step < np.inf
        and has_slots == shape.reads_forecast
        and (shape.reads_forecast or not shape.gives_band)
        and shape.size <= _MOST_NUMBERS
        and bool(np.isfinite([*policy.numbers, *policy.edges]).all())
    )
