"""The MPC's solver on the optimum's finer lattices. For a long run it is compiled, like a block."""

from functools import partial
from typing import Any

import numpy as np

from fmus import symbolic as ca
from fmus.declaration import Array, Setting
from fmus.energy.mpc.lattice import Passes, make_solver
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot
from fmus.packaging.cache import Entry, cached_values
from fmus.packaging.compiler import Library
from fmus.packaging.identity import made_with

_POINTS = 120  # into which the first lattice divides the usable energy
_JUMPS = (*range(1, 61), *range(64, _POINTS + 1, 4))
_FARTHEST = (8, 20, 40, _POINTS)  # the longest jumps of the solvers there are; each is compiled by itself
_REFINING = Passes(24, (1, 2, 4, 8, 16), [1 / 350 / 4.1**i for i in range(5)])
_EXPORTING = "#define GCC_HASCLASSVISIBILITY\n"  # without which the library would hide CasADi's entry points


class LatticeSolver:
    """Plans one battery over stretches of so many slots. Compiling changes the speed, and not the plans."""

    def __init__(self, problem: DispatchProblem, slots: int, *, is_compiled: bool) -> None:
        self._problem = problem
        self._slots = slots
        self._is_compiled = is_compiled
        self._buffers: dict[int, Any] = {}  # by the longest jump; through them a solver reads NumPy's arrays

    def best_inflows(self, slots: Slot) -> Array:
        """Returns the best inflow in each of these slots, whose fields are NumPy arrays."""
        farthest = _farthest_jump(slots)
        if farthest not in self._buffers:
            function = self._compiled(farthest) if self._is_compiled else self._made(farthest)
            self._buffers[farthest] = function.buffer()
        buffer, evaluate = self._buffers[farthest]
        parameters = self._problem.parameters().full().ravel()
        data = np.column_stack(slots).ravel()
        inflows = np.empty(self._slots)
        buffer.set_arg(0, parameters.data)
        buffer.set_arg(1, data.data)
        buffer.set_res(0, inflows.data)
        evaluate()
        return inflows

    def _made(self, farthest: int) -> ca.Function:
        first = Passes(_POINTS // 2, [jump for jump in _JUMPS if jump <= farthest], [1 / _POINTS])
        return make_solver(self._problem, self._slots, (first, _REFINING))

    def _code(self, farthest: int) -> Entry:
        generator = ca.CodeGenerator("solver.c")
        generator.add(self._made(farthest))
        return {"code": _EXPORTING + generator.dump()}

    def _compiled(self, farthest: int) -> ca.Function:
        settings = [getattr(self._problem, field.name) for field in DispatchProblem.fields(Setting)]
        key = made_with("casadi"), repr((settings, self._slots, farthest))
        code = cached_values("optimum", key, partial(self._code, farthest))["code"]
        return ca.external("solve", str(Library("solver.c", {"solver.c": code}).build()))


def _farthest_jump(slots: Slot) -> int:
    """Returns a number of the first lattice's points that the battery cannot pass in any one slot."""
    usable = max(slots.fullest[0] - slots.emptiest[0], 1e-6) * np.cumprod(slots.retention)
    moved = np.maximum(slots.highest, -slots.lowest) * slots.kept_hours
    points = _POINTS * (moved / usable).max()
    return next((farthest for farthest in _FARTHEST if points < farthest + 1), _POINTS)
