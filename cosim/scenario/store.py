"""Where the makers of blocks leave what others need of them."""

from typing import Any, TypeVar

T = TypeVar("T")


class Store:
    """Holds one object of each class, so that whoever declares a dataclass owns what is in it."""

    def __init__(self) -> None:
        self._objects: dict[type, Any] = {}

    def of(self, kind: type[T]) -> T:
        """The object of this class, which is made without arguments when it is first asked for."""
        if kind not in self._objects:
            self._objects[kind] = kind()
        return self._objects[kind]
