"""Makes the devices' either-or choices, such as an appliance's start, a stretch of steps at a time.

While a stretch's whole variables are settled, the steps just after it may give way, and all else stays as it
is. So the work grows only in proportion to the run's length.
"""

import math
from typing import Any

import numpy as np

from cosim.energy.control.optimum.foresight import Foresight
from cosim.energy.control.optimum.programme.linear_device import LinearDevice
from cosim.energy.highs import Point, StandardForm, Subprogramme
from cosim.energy.linear_programme import WHOLE_RUN
from fmus.arithmetic import DAY
from fmus.declaration import Array

_STRETCH = 100  # steps
_LIMITS = {"mip_rel_gap": 1e-4, "mip_max_nodes": 50}  # a limit on time would make results vary
# These take most of HiGHS's time, and seldom find more than plain branching does.
_WITHOUT_EXTRAS = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}


def with_whole_choices(
    run: Foresight, devices: list[LinearDevice], form: StandardForm, relaxed: Array
) -> Array:
    """Returns a solution near the `relaxed` one in which the whole variables are whole."""
    overlap = max(math.ceil(DAY / run.step), *(device.span for device in devices))
    in_order = np.argsort(form.step, kind="stable")
    ordered_steps = form.step[in_order]

    def between(first: int, end: int) -> Any:
        return in_order[slice(*np.searchsorted(ordered_steps, [first, end]))]

    solution = Point(relaxed.copy(), form.matrix @ relaxed)
    for first in range(0, len(run.load), _STRETCH):
        free = np.union1d(between(WHOLE_RUN, 0), between(first, first + _STRETCH + overlap))
        values, steps = solution.values[free], form.step[free]
        is_due = (form.is_whole[free] > 0) & (steps >= first) & (steps < first + _STRETCH)
        if np.abs(values - values.round())[is_due].max(initial=0) < 1e-7:
            continue
        for options in (_LIMITS | _WITHOUT_EXTRAS, _LIMITS):  # if both fail, devices round their requests
            part = Subprogramme(form, free, solution)
            part.require_whole(is_due)
            part.set_options(options)
            part.solve()
            if part.has_solution():
                solution.values[free] = part.values()
                solution.sums[part.rows] += part.matrix @ (solution.values[free] - values)
                break
    return solution.values
