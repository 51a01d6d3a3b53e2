"""A trained policy, and its file."""

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fmus.declaration import Array
from fmus.energy.neural.action import ACTIONS
from fmus.energy.neural.network import ACTIVATIONS, Shape
from fmus.energy.neural.observation import FEATURES, names_of

FORMAT = 1
FOLDER = Path(__file__).parent / "policies"
BUILT_IN = tuple(sorted(file.stem for file in FOLDER.glob("*.json")))
_MOST_NUMBERS = 100_000
Layer = tuple[Array, Array]  # weights with a row for each unit, and biases


@dataclass(frozen=True, eq=False)
class Policy:
    """The network reads (observation - mean) x gain. `step` and `edges`, in seconds, are what it was made
    for."""

    shape: Shape
    mean: Array
    gain: Array
    layers: tuple[Layer, ...]
    step: float
    edges: tuple[float, ...] = ()  # of the forecast's slots, if it reads one
    training: dict[str, Any] = field(default_factory=dict)  # how it was made

    @classmethod
    def blank(cls, shape: Shape, step: float, edges: tuple[float, ...] = ()) -> "Policy":
        """Its action is always zero."""
        layers = tuple((np.zeros((units, reads)), np.zeros(units)) for units, reads in shape.layers)
        return cls(shape, np.zeros(shape.observed), np.ones(shape.observed), layers, step, edges)

    @property
    def weights(self) -> Array:
        return np.concatenate([part.ravel(order="F") for layer in self.layers for part in layer])

    @property
    def numbers(self) -> Array:
        """As `Shape.act` takes them."""
        return np.concatenate([self.mean, self.gain, self.weights])

    def with_weights(self, weights: Array) -> "Policy":
        ends = np.cumsum([size for units, reads in self.shape.layers for size in (units * reads, units)])
        parts = np.split(np.array(weights, dtype=float), ends[:-1])
        matrices = (
            part.reshape(size, order="F") for part, size in zip(parts[::2], self.shape.layers, strict=True)
        )
        return replace(self, layers=tuple(zip(matrices, parts[1::2], strict=True)))

    def scaled(self, observations: Array) -> Array:
        return (observations - self.mean) * self.gain

    def to_json(self) -> str:
        def rounded(values: Array) -> Any:
            return np.vectorize(lambda value: float(f"{value:.9g}"))(values).tolist()

        inputs = zip(names_of(self.shape.observes), rounded(self.mean), rounded(self.gain), strict=True)
        fields = {
            **{"format": FORMAT, "training": self.training, "step": self.step, "edges": self.edges},
            **{name: value for name, value in asdict(self.shape).items() if name != "hidden"},
            "inputs": [{"name": name, "mean": mean, "gain": gain} for name, mean, gain in inputs],
            "layers": [
                {"weights": rounded(weights), "biases": rounded(biases)} for weights, biases in self.layers
            ],
        }
        return json.dumps(fields, ensure_ascii=False, allow_nan=False) + "\n"


def from_json(text: str | bytes) -> Policy:
    """Raises ValueError with what is wrong."""
    try:
        fields = json.loads(text)
        if fields["format"] != FORMAT:
            raise _Unfit(
                f"it has format {fields['format']!r}, "
                f"and this version of cosim reads format {FORMAT}; upgrade it"
            )
        layers = tuple(
            (np.array(each["weights"], float), np.array(each["biases"], float)) for each in fields["layers"]
        )
        choices = {"observes": FEATURES, "acts": ACTIONS, "activation": ACTIVATIONS}
        for name, known in choices.items():
            if fields[name] not in list(known):
                raise _Unfit(f"its {name} is {fields[name]!r}, which this version of cosim does not know")
        hidden = tuple(len(biases) for _, biases in layers[:-1])
        shape = Shape(
            fields["observes"],
            fields["acts"],
            hidden,
            fields["activation"],
            fields["skips"] is True,
            fields["quadratic"] is True,
        )
        if [each["name"] for each in fields["inputs"]] != names_of(shape.observes):
            raise _Unfit(
                "its inputs are not those that cosim gives "
                f"({', '.join(names_of(shape.observes))}); train it again"
            )
        mean, gain = (np.array([float(each[key]) for each in fields["inputs"]]) for key in ("mean", "gain"))
        policy = Policy(
            shape,
            mean,
            gain,
            layers,
            float(fields["step"]),
            tuple(map(float, fields["edges"])),
            dict(fields["training"]),
        )
        fits = [(*w.shape, *b.shape) for w, b in layers] == [
            (units, reads, units) for units, reads in shape.layers
        ]
        timed = 0 < policy.step < np.inf and (len(policy.edges) > 2) == (shape.observes == "outlook")
        if not (
            fits
            and timed
            and shape.size <= _MOST_NUMBERS
            and np.isfinite([*policy.numbers, *policy.edges]).all()
        ):
            raise _Unfit("its layers do not fit together, or a number is missing; train it again")
    except _Unfit as error:
        raise ValueError(str(error)) from None
    except (KeyError, TypeError, ValueError, RecursionError, OverflowError):
        raise ValueError("it is not a policy file, or is damaged; make one with cosim train") from None
    return policy


class _Unfit(Exception):
    """A file that can be read, but not used."""
