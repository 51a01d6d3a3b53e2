"""What the master asks of a running model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cosim.fmi.description import Value, Variable
from fmus.declaration import Array

# FMI's statuses, then some of the core's own.
OK, WARNING, DISCARD, ERROR, FATAL = range(5)
ENDED = 100  # the model has ended the run
NOT_REPRESENTABLE = 101  # a value does not fit the type of its input
NOT_FINITE = 102

Action = Callable[[], int]  # returns a status
Log = Callable[[int, str], None]  # takes a status and a message
Settings = Mapping[Variable, Sequence[Value]]


class ModelError(Exception):
    """A model failed. The master adds the block and the time."""


@dataclass(frozen=True)
class Group:
    """Variables of one type that travel in one call, and where they lie in the master's array of values."""

    variables: tuple[Variable, ...]
    slot: int

    @property
    def type(self) -> str:
        """The variables' type, as in the names of the FMI functions that pass them."""
        return self.variables[0].type

    @property
    def size(self) -> int:
        """The number of scalars."""
        return sum(variable.size for variable in self.variables)

    @property
    def names(self) -> list[str]:
        """The name of each scalar."""
        return [element.name for variable in self.variables for element in variable.elements()]

    @property
    def span(self) -> slice:
        """Where the scalars lie in the array of values."""
        return slice(self.slot, self.slot + self.size)


class Texts:
    """Numbers the strings of a run, so that every signal is a float."""

    def __init__(self, on_new: Callable[[str], None]) -> None:
        self.known: list[str] = []
        self._codes: dict[str, int] = {}
        self._on_new = on_new

    def code(self, text: str) -> int:
        """Returns a string's position in `known`, where a new one is added."""
        if text not in self._codes:
            self._codes[text] = len(self.known)
            self.known.append(text)
            self._on_new(text)
        return self._codes[text]


class Instance(ABC):
    """A running model.

    The order of calls is: `enter_initialization`, any writers and readers, `exit_initialization`,
    then writers, `step` and readers for each step, and `close`, which may come at any point.

    Writers, readers and `step` return a status, because they are the hot path. The rest raise ModelError.
    """

    @abstractmethod
    def enter_initialization(self, start: float, stop: float, settings: Settings) -> None:
        """Gives the model the span of the run, in seconds, and the user's values."""

    @abstractmethod
    def exit_initialization(self) -> None:
        """Has the model finish its start values, after which it can take steps."""

    @abstractmethod
    def writer(self, group: Group, values: Array, texts: Texts) -> Action:
        """Returns a function that gives the model a group's present entries in `values`."""

    @abstractmethod
    def reader(self, group: Group, values: Array, texts: Texts) -> Action:
        """Returns a function that puts the model's values for a group into `values`."""

    @abstractmethod
    def step(self, time: float, size: float, is_final: bool = True) -> int:
        """Advances from `time` by `size` seconds. `is_final` promises that no earlier state will be
        restored."""

    def exchange(self, name: str, numbers: list[float]) -> list[float]:
        """Makes a call of Model Exchange, by its name in FMI 3, and returns the numbers that it gives.

        `numbers` are those that it takes, or as many as it is to give."""
        raise NotImplementedError

    def end_time(self, status: int) -> float | None:
        """Returns the time at which the model ended the run, if it did so in a step that gave `status`."""
        return None

    @property
    def is_abandoned(self) -> bool:
        """Whether the model may no longer be called."""
        return False

    def abandon(self) -> None:  # noqa: B027
        """Notes, after the status FATAL, that the model is not to be called again, even by `close`."""

    @abstractmethod
    def save(self) -> Any:
        """Returns the state, to be passed to `restore` any number of times and to `release` once."""

    @abstractmethod
    def restore(self, state: Any) -> None:
        """Goes back to a state that `save` gave."""

    @abstractmethod
    def release(self, state: Any) -> None:
        """Frees a state that `save` gave."""

    @abstractmethod
    def serialize(self) -> bytes:
        """Returns the state in a form that another process can take."""

    @abstractmethod
    def deserialize(self, data: bytes) -> None:
        """Goes to a state that `serialize` gave."""

    @abstractmethod
    def close(self, failed: bool) -> None:
        """Frees the model. After a failure it is not asked to terminate first."""
