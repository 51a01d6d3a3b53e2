"""Makes the devices' either-or choices, such as an appliance's start, a stretch of steps at a time.

While a stretch's whole variables are settled, the steps just after it may give way, and all else stays as it
is. So the work grows only in proportion to the run's length.
"""

import math

import numpy as np
from scipy import optimize

from cosim.energy.control.optimum.foresight import Foresight
from cosim.energy.control.optimum.programme.linear_device import LinearDevice
from cosim.energy.linear_programme import WHOLE_RUN, LinearProgramme
from fmus.arithmetic import DAY
from fmus.declaration import Array

_STRETCH = 100  # steps
_OPTIONS = {"mip_rel_gap": 1e-4, "node_limit": 50}  # a limit on time would make results vary


def with_whole_choices(
    run: Foresight, devices: list[LinearDevice], programme: LinearProgramme, relaxed: Array
) -> Array:
    """Returns a solution near the `relaxed` one in which the whole variables are whole."""
    overlap = max(math.ceil(DAY / run.step), *(device.span for device in devices))
    form = programme.standard_form()
    solution = relaxed.copy()
    for first in range(0, programme.steps, _STRETCH):
        is_reached = form.step >= first
        is_due = (form.is_whole > 0) & is_reached & (form.step < first + _STRETCH)
        if np.abs(solution - solution.round())[is_due].max(initial=0) < 1e-7:
            continue
        may_change = (form.step == WHOLE_RUN) | (is_reached & (form.step < first + _STRETCH + overlap))
        free = np.flatnonzero(may_change)
        part = form.matrix[:, free]
        rows = np.unique(part.indices)
        fixed = (form.matrix @ solution - part @ solution[free])[rows]
        found = optimize.milp(
            form.cost[free],
            constraints=optimize.LinearConstraint(
                part[rows], form.at_least[rows] - fixed, form.at_most[rows] - fixed
            ),
            bounds=optimize.Bounds(form.lowest[free], form.highest[free]),
            integrality=is_due[free],
            options=dict(_OPTIONS),
        )
        if found.x is not None:  # or else the devices round what they are asked for
            solution[free] = found.x
    return solution
