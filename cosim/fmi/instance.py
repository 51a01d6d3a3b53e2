"""What the master asks of a running model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cosim.fmi.description import Value, Variable
from fmus.declaration import Array

# FMI's statuses, then some of the core's own.
OK, WARNING, DISCARD, ERROR, FATAL = range(5)
ENDED, NOT_REPRESENTABLE, NOT_FINITE = 100, 101, 102

Action = Callable[[], int]
Log = Callable[[int, str], None]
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
        return self.variables[0].type

    @property
    def size(self) -> int:
        return sum(variable.size for variable in self.variables)

    @property
    def names(self) -> list[str]:
        return [element.name for variable in self.variables for element in variable.elements()]

    @property
    def span(self) -> slice:
        return slice(self.slot, self.slot + self.size)


class Texts:
    """Numbers the strings of a run, so that every signal is a float."""

    def __init__(self, on_new: Callable[[str], None]) -> None:
        self.known: list[str] = []
        self._codes: dict[str, int] = {}
        self._on_new = on_new

    def code(self, text: str) -> int:
        if text not in self._codes:
            self._codes[text] = len(self.known)
            self.known.append(text)
            self._on_new(text)
        return self._codes[text]


class Instance(ABC):
    """The order of calls is: `enter_initialization`, any writers and readers, `exit_initialization`,
    then writers, `step` and readers for each step, and `close`, which may come at any point.

    Writers, readers and `step` return a status, because they are the hot path. The rest raise ModelError.
    """

    @abstractmethod
    def enter_initialization(self, start: float, stop: float, settings: Settings) -> None: ...

    @abstractmethod
    def exit_initialization(self) -> None: ...

    @abstractmethod
    def writer(self, group: Group, values: Array, texts: Texts) -> Action: ...

    @abstractmethod
    def reader(self, group: Group, values: Array, texts: Texts) -> Action: ...

    @abstractmethod
    def step(self, time: float, size: float, is_final: bool = True) -> int:
        """`is_final` promises that no state from before `time` will be restored."""

    def exchange(self, name: str, numbers: list[float]) -> list[float]:
        """A call of Model Exchange, by its name in FMI 3, with what it takes or has room for."""
        raise NotImplementedError

    def end_time(self, status: int) -> float | None:
        """After a step that gave `status`: the time at which the model ended the run, if it did."""
        return None

    @property
    def is_abandoned(self) -> bool:
        return False

    def abandon(self) -> None:  # noqa: B027
        """After the status FATAL: nothing of the model's is to be called again, not even by `close`."""

    @abstractmethod
    def save(self) -> Any:
        """The state, to be passed to `restore` any number of times and to `release` once."""

    @abstractmethod
    def restore(self, state: Any) -> None: ...

    @abstractmethod
    def release(self, state: Any) -> None: ...

    @abstractmethod
    def serialize(self) -> bytes: ...

    @abstractmethod
    def deserialize(self, data: bytes) -> None: ...

    @abstractmethod
    def close(self, failed: bool) -> None:
        """After a failure the model is freed without being asked to terminate."""
