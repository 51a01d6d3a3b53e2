"""A CasADi function that is compiled and applied to many rows in turn."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cosim.errors import SimulationError
from cosim.symbolic.symbols import stacked
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.errors import BuildError
from fmus.packaging.compiler import Library

_SPARE_WORK = 3  # entries beyond what CasADi asks for, so that no array is empty


class Scan:
    """The loop `carry, result = step(carry, fixed, row)` over the rows of a table, in C.

    `carry`, `fixed` and `row` are lists of symbols. `after` is the next value of `carry`, and it and
    `result` are lists of expressions in those symbols."""

    def __init__(
        self,
        *,
        carry: Sequence[ca.MX],
        fixed: Sequence[ca.MX],
        row: Sequence[ca.MX],
        after: Sequence[ca.MX],
        result: Sequence[ca.MX],
    ) -> None:
        arguments = [stacked(carry), stacked(fixed), stacked(row)]
        step = ca.Function("step", arguments, [stacked(after), stacked(result)])
        generator = ca.CodeGenerator("step.c", {"static_aux": True, "verbose": False, "indent": 0})
        generator.add(step)
        self._result_size = step.numel_out(1)
        sizes = {
            "CARRY_SIZE": step.numel_in(0),
            "ROW_SIZE": step.numel_in(2),
            "RESULT_SIZE": self._result_size,
            "WORK_ARG": step.sz_arg() + _SPARE_WORK,
            "WORK_RES": step.sz_res() + _SPARE_WORK,
            "WORK_IW": step.sz_iw() + _SPARE_WORK,
            "WORK_W": step.sz_w() + _SPARE_WORK,
        }
        macros = "".join(f"#define {name} {size}\n" for name, size in sizes.items())
        driver = (Path(__file__).parent / "scan.c").read_text(encoding="utf-8")
        self.library = Library("scan.c", {"scan.c": driver, "step.c": generator.dump() + macros})

    def __call__(
        self, carry: Array, fixed: Array, rows: Array, *, backwards: bool = False
    ) -> tuple[Array, Array]:
        """Returns the last carry, and each row's result. `backwards` starts from the last row."""
        carry = np.array(carry, dtype=float)  # a copy, which the C code overwrites
        fixed = np.ascontiguousarray(fixed, dtype=float)
        rows = np.ascontiguousarray(rows, dtype=float)
        results = np.empty((len(rows), self._result_size))
        try:
            scan = ctypes.CDLL(str(self.library.build())).cosim_scan
        except BuildError as error:
            raise SimulationError(str(error)) from None
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in (carry, fixed, rows, results)]
        if not scan(ctypes.c_longlong(len(rows)), -1 if backwards else 1, *pointers):
            raise SimulationError("there is not enough memory")
        return carry, results
