"""The copy of `fmus` that an FMU with Python carries, imported beside the one that is installed.

The FMU's C knows each Python block's numbers by their positions at the time of export. A library block's
module, fields and defaults may differ in another release, so such a block is always run by the carried copy.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import util
from pathlib import Path
from threading import RLock
from types import ModuleType

_SWAPPING = RLock()


def is_library_module(name: str) -> bool:
    """Returns whether a module's name is that of `fmus` or of a part of it."""
    return name == "fmus" or name.startswith("fmus.")


def _take_library_modules() -> dict[str, ModuleType]:
    candidates = [name for name in list(sys.modules) if "fmus" in name]  # a quick first test, for every step
    return {name: sys.modules.pop(name) for name in candidates if is_library_module(name)}


class CarriedLibrary:
    """The package `fmus` in an FMU's resources, with those of its modules that have been imported so far."""

    def __init__(self, resources: Path) -> None:
        self._folder = resources / "packages" / "fmus"
        self._modules: dict[str, ModuleType] = {}

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Makes `fmus` mean the carried copy. Every call into it needs this, as blocks import as they run."""
        with _SWAPPING:
            installed = _take_library_modules()
            try:
                sys.modules.update(self._modules)
                if not self._modules:
                    self._import_package()
                yield
            finally:
                self._modules = _take_library_modules()
                sys.modules.update(installed)

    def _import_package(self) -> None:
        spec = util.spec_from_file_location("fmus", self._folder / "__init__.py")
        assert spec is not None and spec.loader is not None
        sys.modules["fmus"] = util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["fmus"])
