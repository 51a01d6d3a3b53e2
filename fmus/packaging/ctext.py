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
    plain = b" abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.,:;[]()+-"
    return '"' + "".join(chr(b) if b in plain else f"\\{b:03o}" for b in text.encode(errors="replace")) + '"'


def _c_number(value: float) -> str:
    return repr(float(value)) if math.isfinite(value) else "HUGE_VAL" if value > 0 else "-HUGE_VAL"


def _c_structure(row: tuple[Any, ...]) -> str:
    fields = (
        _c_structure(x) if isinstance(x, tuple) else _c_number(x) if isinstance(x, float) else f"{x:d}"
        for x in row
    )
    return "{ " + ", ".join(fields) + " }"


@cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters.update(c_string=_c_string, c_number=_c_number, c_structure=_c_structure)
    return environment.from_string((_FOLDER / f"{name}.jinja").read_text(encoding="utf-8"))


@cache
def runtime_files(*names: str) -> dict[str, str]:
    """They are compiled in one folder, so each goes by its last name."""
    return {Path(name).name: (_FOLDER / name).read_text(encoding="utf-8") for name in names}


@cache
def core_files(with_solver: bool) -> dict[str, str]:
    config = {"config.h": f"#define WITH_SOLVER {with_solver:d}\n"}
    return config | runtime_files(*(f"core/{name}.h" for name in _CORE + _SOLVER * with_solver))


@cache
def fmi_interface(version: int) -> dict[str, str]:
    """With the standard's own headers, which come with FMPy."""
    headers = sorted((package_folder("fmpy") / "c-code").glob(f"fmi{version}*.h"))
    own = runtime_files(f"fmi{version}.c", "instance.h")
    return own | {file.name: file.read_text(encoding="utf-8") for file in headers}
