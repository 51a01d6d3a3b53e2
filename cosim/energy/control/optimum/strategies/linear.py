"""Replays the linear programme's own plan."""

from cosim.energy.control.optimum.foresight import ForeseenBattery, Foresight
from cosim.energy.control.optimum.programme.site import SitePlan
from cosim.energy.control.optimum.schedule import RunSchedule, schedule_of


def applies(run: Foresight, plan: SitePlan) -> bool:
    """Returns whether the plan is exact, or else the best that can be had.

    Where a surplus is carried over, the best plans lie where no price would lead another strategy."""
    has_bans = run.spared or not (run.problem.battery_import and run.problem.battery_export)
    keeps_bans = not has_bans or (len(run.batteries) == 1 and not run.devices)
    is_exact = plan.is_one_way and keeps_bans and has_linear_batteries(run)
    return is_exact or run.carry_over is not None


def best_schedule(run: Foresight, plan: SitePlan) -> RunSchedule:
    """Returns the schedule that has the plan's own inflows."""
    return schedule_of(run, plan)


def has_linear_batteries(run: Foresight) -> bool:
    """Returns whether the programme has the batteries and their inverters as they are."""
    return all(map(_is_linear, run.batteries.values()))


def _is_linear(battery: ForeseenBattery) -> bool:
    problem = battery.problem
    bends = problem.curve_constant or problem.curve_square or problem.resistive_loss or problem.shared
    return not (bends or problem.standby or problem.is_narrowed() or problem.ages or battery.leaks())
