"""A store in memory that keeps only what was used last."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Recent:
    def __init__(self, most: int) -> None:
        self._most, self._kept = most, dict[Hashable, Any]()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        value = self._kept[key] = self._kept.pop(key) if key in self._kept else make()
        if len(self._kept) > self._most:
            del self._kept[next(iter(self._kept))]
        return value

    def forget(self, is_stale: Callable[[Any], bool]) -> None:
        self._kept = {key: value for key, value in self._kept.items() if not is_stale(key)}
