"""A CasADi function that is compiled and applied to many rows in turn."""

from __future__ import annotations

import ctypes as c
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cosim.errors import SimulationError
from cosim.symbolic.symbols import stacked
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.errors import BuildError
from fmus.packaging.compiler import Library


class Scan:
    """Each argument is a list of symbols or expressions. `after` is the next value of `carry`."""

    def __init__(
        self,
        carry: Sequence[ca.MX],
        fixed: Sequence[ca.MX],
        row: Sequence[ca.MX],
        after: Sequence[ca.MX],
        result: Sequence[ca.MX],
    ) -> None:
        step = ca.Function("step", list(map(stacked, (carry, fixed, row))), [stacked(after), stacked(result)])
        generator = ca.CodeGenerator("step.c", {"static_aux": True, "verbose": False, "indent": 0})
        generator.add(step)
        self._width = step.numel_out(1)
        sizes = {"CARRY_SIZE": step.numel_in(0), "ROW_SIZE": step.numel_in(2), "RESULT_SIZE": self._width}
        sizes |= {
            f"WORK_{name.upper()}": getattr(step, f"sz_{name}")() + 3 for name in ("arg", "res", "iw", "w")
        }
        macros = "".join(f"#define {name} {size}\n" for name, size in sizes.items())
        driver = (Path(__file__).parent / "scan.c").read_text(encoding="utf-8")
        self.library = Library("scan.c", {"scan.c": driver, "step.c": generator.dump() + macros})

    def __call__(self, carry: Array, fixed: Array, rows: Array, direction: int = 1) -> tuple[Array, Array]:
        """The last carry, and each row's result."""
        arrays = [
            np.array(carry, dtype=float),
            *(np.ascontiguousarray(each, dtype=float) for each in (fixed, rows)),
        ]
        arrays.append(np.empty((len(rows), self._width)))
        try:
            scan = c.CDLL(str(self.library.build())).cosim_scan
        except BuildError as error:
            raise SimulationError(str(error)) from None
        if not scan(c.c_longlong(len(rows)), direction, *(c.c_void_p(array.ctypes.data) for array in arrays)):
            raise SimulationError("there is not enough memory")
        return arrays[0], arrays[3]
