"""A bill that no controller can beat: that of the linear programme, in which all is at least as good as in
the plant."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.energy.control.optimum.foresight import ForeseenBattery, Foresight
from cosim.energy.control.optimum.programme.battery import most_extra_loss
from cosim.energy.control.optimum.programme.devices import linear_devices
from cosim.energy.control.optimum.programme.linear_device import LinearDevice
from cosim.energy.control.optimum.programme.site import SiteProgramme


def start_lower_bound(
    run: Foresight, devices: list[LinearDevice], threads: Executor, relaxed_bill: float | None = None
) -> Callable[[], float]:
    """Starts finding the bound, and returns what waits for it. The bound allows for a controller that pays
    less by leaving load or needs unmet.

    `relaxed_bill` is that of the programme from which the run was planned, which often is the same one."""
    # The programme has no standby, which earns money where a price is negative.
    standby = sum(battery.problem.standby for battery in run.batteries.values())
    earned = standby * np.maximum(-np.minimum(run.buy, run.sell), 0)
    left_out = float(run.hours @ (run.fixed - earned))
    if relaxed_bill is not None and not _needs_own_programme(run, devices):
        return lambda: relaxed_bill + left_out
    if run.outage.any():
        devices = linear_devices(run, run.import_limit * (run.outage <= 0))
    batteries = {name: _for_bill_alone(each, run) for name, each in run.batteries.items()}
    programme = SiteProgramme(replace(run, batteries=batteries), devices, for_bound=True)
    solving = threads.submit(programme.solve, threads.map)
    return lambda: programme.least_bill(solving.result()) + left_out


def _needs_own_programme(run: Foresight, devices: list[LinearDevice]) -> bool:
    """Returns whether a controller could pay less than the programme from which the run is planned."""
    firm = run.load - run.pv + sum(device.firm for device in devices)
    may_fall_short = (firm > run.import_limit).any() or any(device.may_fall_short for device in devices)
    has_other_aims = any(each.problem.ages or each.problem.reserve for each in run.batteries.values())
    gains_by_losses = run.is_paid_to_import and any(
        most_extra_loss(each.problem) for each in run.batteries.values()
    )
    return bool(run.outage.any() or may_fall_short or run.netting or has_other_aims or gains_by_losses)


def _for_bill_alone(battery: ForeseenBattery, run: Foresight) -> ForeseenBattery:
    """Returns the battery without a price on wear, and free to use a reserve that an outage may release."""
    values: dict[str, Any] = {"ages": False, "reserve": 0}
    if run.outage.any():
        values["min_soc"] = min(battery.outage_soc, battery.problem.min_soc)
    return battery._replace(problem=battery.problem.with_values(values))
