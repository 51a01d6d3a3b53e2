"""A store in memory that keeps only what was used last."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Recent:
    """Holds up to `most` values by their keys, and drops the one that was asked for longest ago."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._values: dict[Hashable, Any] = {}  # from the oldest use to the newest

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """Returns the value for a key, which `make` gives if there is none yet."""
        value = self._values.pop(key) if key in self._values else make()
        self._values[key] = value
        if len(self._values) > self._most:
            del self._values[next(iter(self._values))]
        return value

    def forget(self, is_stale: Callable[[Any], bool]) -> None:
        """Drops the values whose keys are stale."""
        self._values = {key: value for key, value in self._values.items() if not is_stale(key)}
