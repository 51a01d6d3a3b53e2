"""Chooses the strategies by which a run is planned."""

from functools import partial

from cosim.energy.control.optimum.foresight import Foresight
from cosim.energy.control.optimum.lower_bound import LowerBound, lower_bound
from cosim.energy.control.optimum.programme.devices import linear_devices
from cosim.energy.control.optimum.programme.linear_device import LinearDevice
from cosim.energy.control.optimum.programme.site import SiteProgramme
from cosim.energy.control.optimum.schedule import RunSchedule
from cosim.energy.control.optimum.strategies import dynamic, linear, netting, relax_and_fix, tangents


def plan_run(run: Foresight, no_bound: str | None) -> tuple[RunSchedule, LowerBound]:
    """Returns the best schedule, and a bill that none can beat. `no_bound` is a reason to give none."""
    devices = linear_devices(run, run.problem.import_limit)
    bill = run.whole_bill
    if bill and not run.carry_over:
        schedule = tangents.best_schedule(run, bill, partial(_at_fixed_prices, devices=devices))
        return schedule, lower_bound(tangents.priced_below(run, bill, schedule), devices, no_bound)
    schedule, relaxed_bill = _at_fixed_prices(run, devices)
    return schedule, lower_bound(run, devices, no_bound, relaxed_bill)


def _at_fixed_prices(run: Foresight, devices: list[LinearDevice]) -> tuple[RunSchedule, float]:
    """Returns the best schedule at the run's prices, and the bill of its linear relaxation."""
    programme = SiteProgramme(run, devices)
    solution = programme.solve()
    plan = programme.read(solution)
    relaxed_bill = plan.bill
    if devices:
        plan = programme.read(relax_and_fix.with_whole_choices(run, devices, programme.linear, solution))
    if linear.applies(run, plan):
        return linear.best_schedule(run, plan), relaxed_bill
    if run.netting:
        return netting.best_schedule(run, run.netting, plan), relaxed_bill
    return dynamic.best_schedule(run, plan), relaxed_bill
