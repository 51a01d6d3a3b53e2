"""The reasons for which the optimum gives no lower bound."""

from collections.abc import Iterable

import numpy as np

from cosim.energy.control.optimum.foresight import Foresight


def why_no_bound(run: Foresight, are_linear: Iterable[bool]) -> str | None:
    """Returns why the linear programme's bill could be higher than a controller's, if it could.

    `are_linear` has an entry for each device."""
    for name, is_linear in zip(run.devices, are_linear, strict=True):
        if not is_linear:
            return f'"{name}" is not linear'
    if not run.is_plants_step and (np.ptp(run.import_limit) or np.ptp(run.export_limit)):
        return "the grid's limits may change within its steps"
    if run.demand_charges and not run.is_plants_step and not run.intervals.nest_with_steps:
        return "its steps cut across the intervals of demand"
    if run.nets_steps:
        return "the meter nets energy over more than a step"
    if run.netting and not run.netting.has_steady_prices:
        return "the price of a net surplus changes within a period of net metering"
    return run.whole_bill.why_not_convex() if run.whole_bill else None
