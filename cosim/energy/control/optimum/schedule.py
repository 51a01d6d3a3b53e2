"""From the batteries' planned inflows to what the controller asks for."""

from collections.abc import Callable
from typing import NamedTuple

from cosim.energy.control.optimum.foresight import ForeseenBattery, Foresight
from cosim.energy.control.optimum.programme.site import SitePlan
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.energy.mpc.slot import Slot

# Gives a battery's inflows, from the run, the battery, the load that it meets, and the peaks to keep.
BatteryPlanner = Callable[[Foresight, ForeseenBattery, Array, Array], Array]


class RunSchedule(NamedTuple):
    """Powers in kW for each step of the run."""

    outputs: dict[str, Array]  # of the controller, by their names
    grid: Array  # the import that they lead to


def schedule_of(run: Foresight, plan: SitePlan, replan: BatteryPlanner | None = None) -> RunSchedule:
    """Returns the schedule that carries a plan out. With `replan`, each battery is first planned anew
    against the others.

    The first battery comes last, as its inverter curtails what the others leave."""
    inflows = dict(zip(run.batteries, plan.inflows, strict=True))
    outputs = {}
    for name, battery in reversed(run.batteries.items()):
        others = sum(_drawn(run, run.batteries[other], inflows[other]) for other in inflows if other != name)
        load = run.load + sum(plan.device_powers) + others
        if replan and battery.problem.power:
            inflows[name] = replan(run, battery, load, plan.peaks)
        inflow = ca.DM(inflows[name])
        slots = _slots_along(run, battery, load, plan.peaks, inflow)
        request, pv_limit = battery.problem.commands(slots, inflow)
        outputs[name] = request.full().ravel()
        outputs["pv_limit"] = pv_limit.full().ravel()
    for name, power in zip(run.devices, plan.device_powers, strict=True):
        outputs[f"{name}_request"] = power
    return RunSchedule(outputs, run.problem.grid_power(slots, inflow).full().ravel())


def _drawn(run: Foresight, battery: ForeseenBattery, inflows: Array) -> Array:
    """Returns the battery's power on the AC side."""
    return battery.problem.drawn(ca.DM(inflows), ca.DM(run.pv), ca.DM(run.clipped)).full().ravel()


def _slots_along(run: Foresight, battery: ForeseenBattery, load: Array, peaks: Array, inflow: ca.DM) -> Slot:
    """Returns the run's slots, each of which starts with the energy that the inflows before it leave."""
    slots = Slot(*map(ca.DM, run.horizon(battery, load)._replace(peak=peaks)))
    gained = inflow * slots.kept_hours
    return slots._replace(idle=slots.idle + (ca.cumsum(gained) - gained))
