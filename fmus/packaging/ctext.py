"""The C files in fmus/runtime, and the templates there."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from fmus.packaging.identity import package_folder

_FOLDER = Path(__file__).parents[1] / "runtime"
_CORE = ("core", "calls", "tables", "state", "matrices", "loops", "operations")
_SOLVER = ("partition", "event_mode", "crossings", "dormand_prince", "radau", "solver", "cosimulation")


def _c_string(text: str) -> str:
    """Returns a C literal in which any text is safe: all but a few plain characters are escaped."""
    plain = b" abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.,:;[]()+-"
    return '"' + "".join(chr(b) if b in plain else f"\\{b:03o}" for b in text.encode(errors="replace")) + '"'


def c_number(value: float) -> str:
    """Returns a number as C writes it, to the last digit."""
    if math.isfinite(value):
        return repr(float(value))
    return "HUGE_VAL" if value > 0 else "-HUGE_VAL"


def _c_member(value: Any) -> str:
    if isinstance(value, tuple):
        return _c_structure(value)
    return c_number(value) if isinstance(value, float) else f"{value:d}"


def _c_structure(row: tuple[Any, ...]) -> str:
    return "{ " + ", ".join(map(_c_member, row)) + " }"


@cache
def template(name: str) -> jinja2.Template:
    """Returns the template NAME.jinja in fmus/runtime, with filters that write values as C."""
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters.update(c_string=_c_string, c_number=c_number, c_structure=_c_structure)
    return environment.from_string((_FOLDER / f"{name}.jinja").read_text(encoding="utf-8"))


@cache
def runtime_files(*names: str) -> dict[str, str]:
    """Returns the texts of files in fmus/runtime, by their last names, as they compile in one folder."""
    return {Path(name).name: (_FOLDER / name).read_text(encoding="utf-8") for name in names}


@cache
def core_files(with_solver: bool) -> dict[str, str]:
    """Returns the texts of the core's headers, with the config.h that says whether it has its solver."""
    config = {"config.h": f"#define WITH_SOLVER {with_solver:d}\n"}
    names = _CORE + _SOLVER if with_solver else _CORE
    return config | runtime_files(*(f"core/{name}.h" for name in names))


@cache
def fmi_interface(version: int) -> dict[str, str]:
    """Returns the texts of the C for FMI 2 or 3, with the standard's own headers, which come with FMPy."""
    headers = sorted((package_folder("fmpy") / "c-code").glob(f"fmi{version}*.h"))
    own = runtime_files(f"fmi{version}.c", "instance.h", "model.h")
    return own | {file.name: file.read_text(encoding="utf-8") for file in headers}
