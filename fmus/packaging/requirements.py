"""Finds what a Python block needs in order to run elsewhere: files to take along, and packages to install."""

import ast
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import metadata
from pathlib import Path

from fmus.errors import DeclarationError

_OWN = Path(__file__).parents[1]
_ALWAYS = ("casadi", "numpy", "pint", "pythonfmu")  # which the blocks' base classes import


def own_package() -> dict[str, bytes]:
    """What a block can import of `fmus`. It travels in the FMU, as it is on no package index."""
    hosting = ("__init__", "carried", "hosted", "interpreter", "layout", "slave", "source", "unloading")
    files = [*_OWN.glob("*.py")]
    for folder in ("signals", "control", "energy"):
        files += [*(_OWN / folder).rglob("*.py"), *(_OWN / folder).rglob("*.json")]
    files += [_OWN / "packaging" / f"{name}.py" for name in hosting]
    return {file.relative_to(_OWN.parent).as_posix(): file.read_bytes() for file in files}


def origin_of(kind: type) -> Path | None:
    """The file to take along, or None for a class that its own package provides."""
    module = sys.modules.get(kind.__module__)
    file = getattr(module, "__file__", None)
    if not file or kind.__module__ == "__main__" or getattr(module, kind.__name__, None) is not kind:
        raise DeclarationError(
            f"the class {kind.__name__} cannot be found again outside this program; "
            "define it at the top level of a file that holds only blocks"
        )
    return None if "." in kind.__module__ else Path(file)


def _imports(file: Path) -> Iterator[str]:
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def needs_of(kind: type) -> tuple[dict[str, bytes], set[str]]:
    """The class's file with the neighbours that it imports, and the names of the other modules imported."""
    origin = origin_of(kind)
    if origin is None:
        package = kind.__module__.partition(".")[0]
        folder = Path(sys.modules[kind.__module__].__file__ or "").parent
        return {}, {
            name for file in folder.glob("*.py") for name in _imports(file)
        } if package == "fmus" else {package}
    files: dict[str, bytes] = {}
    modules: set[str] = set()
    waiting = [origin]
    while waiting:
        file = waiting.pop()
        if (key := file.relative_to(origin.parent).as_posix()) not in files:
            files[key] = file.read_bytes()
            for name in set(_imports(file)) - {"fmus"}:
                beside = origin.parent / name
                found = [*filter(Path.is_file, [beside.with_suffix(".py")])]
                found = found or (sorted(beside.rglob("*.py")) if (beside / "__init__.py").is_file() else [])
                waiting += found
                modules |= set() if found else {name}
    return files, modules


@cache
def _distributions() -> dict[str, list[str]]:
    return dict(metadata.packages_distributions())


def requirements(modules: Iterable[str]) -> list[str]:
    """For pip. A module that is not installed here is taken to be optional."""
    wanted = {*_ALWAYS, *modules} - {"fmus", "cosim"} - sys.stdlib_module_names
    names = {name for module in wanted for name in _distributions().get(module, ())[:1]}
    return sorted((f"{name}>={metadata.version(name).partition('+')[0]}" for name in names), key=str.lower)
