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
    """Returns the files of `fmus` that a block can import.

    They travel in the FMU, which so needs no cosim.
    """
    hosting = ("__init__", "carried", "hosted", "interpreter", "layout", "slave", "source", "unloading")
    files = [*_OWN.glob("*.py")]
    for folder in ("signals", "control", "energy"):
        files += [*(_OWN / folder).rglob("*.py"), *(_OWN / folder).rglob("*.json")]
    files += [_OWN / "packaging" / f"{name}.py" for name in hosting]
    return {file.relative_to(_OWN.parent).as_posix(): file.read_bytes() for file in files}


def origin_of(kind: type) -> Path | None:
    """Returns the file of a class that must be taken along, or None if an installed package provides it."""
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


def _neighbour(folder: Path, name: str) -> list[Path]:
    """Returns the files of the module or package of this name in a folder, if there is one."""
    module = folder / f"{name}.py"
    if module.is_file():
        return [module]
    return sorted((folder / name).rglob("*.py")) if (folder / name / "__init__.py").is_file() else []


def _needs_of_installed(kind: type) -> set[str]:
    """Returns the modules that a class from a package needs: that package, or what the library imports."""
    package = kind.__module__.partition(".")[0]
    if package != "fmus":
        return {package}
    folder = Path(sys.modules[kind.__module__].__file__ or "").parent
    return {name for file in folder.glob("*.py") for name in _imports(file)}


def needs_of(kind: type) -> tuple[dict[str, bytes], set[str]]:
    """Returns the class's file with the neighbours that it imports, and the names of the other imports."""
    origin = origin_of(kind)
    if origin is None:
        return {}, _needs_of_installed(kind)
    files: dict[str, bytes] = {}
    modules: set[str] = set()
    waiting = [origin]
    while waiting:
        file = waiting.pop()
        key = file.relative_to(origin.parent).as_posix()
        if key in files:
            continue
        files[key] = file.read_bytes()
        for name in set(_imports(file)) - {"fmus"}:
            found = _neighbour(origin.parent, name)
            waiting += found
            if not found:
                modules.add(name)
    return files, modules


@cache
def _distributions() -> dict[str, list[str]]:
    return dict(metadata.packages_distributions())


def requirements(modules: Iterable[str]) -> list[str]:
    """Returns the lines of requirements.txt for these modules.

    One that is not installed counts as optional.
    """
    wanted = {*_ALWAYS, *modules} - {"fmus", "cosim"} - sys.stdlib_module_names
    names = {name for module in wanted for name in _distributions().get(module, ())[:1]}
    return sorted((f"{name}>={metadata.version(name).partition('+')[0]}" for name in names), key=str.lower)
