"""Chooses the strategies by which a run is planned."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from cosim.energy.control.optimum.foresight import ForeseenBattery, Foresight
from cosim.energy.control.optimum.lower_bound import LowerBound, lower_bound
from cosim.energy.control.optimum.programme.devices import linear_devices
from cosim.energy.control.optimum.programme.linear_device import LinearDevice
from cosim.energy.control.optimum.programme.site import SiteProgramme
from cosim.energy.control.optimum.schedule import RunSchedule
from cosim.energy.control.optimum.strategies import dynamic, linear, netting, relax_and_fix, tangents
from fmus.declaration import Array

_ROUNDS = 3  # in which a plan is made again for the condition that the last one left its batteries in
_NOTICEABLE = 0.005  # of a battery's power or capacity

# Gives each battery's `condition` through the run, if the plant follows a schedule.
Replay = Callable[[RunSchedule], Mapping[str, Mapping[str, Array]]]


def plan_run(run: Foresight, no_bound: str | None, replay: Replay) -> tuple[RunSchedule, LowerBound]:
    """Returns the best schedule, and a bill that none can beat. `no_bound` is a reason to give none.

    A battery's temperature and health limit it, and depend on how it is used. The bound, and the first plan,
    leave them out."""
    devices = linear_devices(run, run.import_limit)
    schedule, relaxed_bill = _best_schedule(run, devices)
    priced = run
    if run.whole_bill and not run.carry_over:
        priced = tangents.priced_below(run, run.whole_bill, schedule)
    bound = lower_bound(priced, devices, no_bound, relaxed_bill)
    for _ in range(_ROUNDS):
        conditions = {name: _least(run.batteries[name], found) for name, found in replay(schedule).items()}
        if not any(_has_changed(run.batteries[name], found) for name, found in conditions.items()):
            break
        batteries = {
            name: battery._replace(condition=conditions.get(name, {}))
            for name, battery in run.batteries.items()
        }
        run = replace(run, batteries=batteries)
        schedule, _ = _best_schedule(run, devices)
    return schedule, bound


def _least(battery: ForeseenBattery, condition: Mapping[str, Array]) -> dict[str, Array]:
    """Returns the worse of this condition and the one planned for. A plan that counts on the warmth which
    another plan gave would fall short."""
    return {
        name: np.minimum(values, battery.condition.get(name, np.inf)) for name, values in condition.items()
    }


def _has_changed(battery: ForeseenBattery, condition: Mapping[str, Array]) -> bool:
    """Returns whether a battery's condition differs noticeably from that which it was planned for."""
    problem = battery.problem
    usual = {
        "charge_rating": min(problem.power, problem.charge_power),
        "discharge_rating": min(problem.power, problem.discharge_power),
        "health": 1,
    }
    return any(
        np.abs(
            np.minimum(values, usual[name]) - np.minimum(battery.condition.get(name, np.inf), usual[name])
        ).max()
        > _NOTICEABLE * usual[name]
        for name, values in condition.items()
    )


def _best_schedule(run: Foresight, devices: list[LinearDevice]) -> tuple[RunSchedule, float | None]:
    """Returns the best schedule and, unless its prices depend on it, the bill of its linear relaxation."""
    if run.whole_bill and not run.carry_over:
        return tangents.best_schedule(run, run.whole_bill, partial(_at_fixed_prices, devices=devices)), None
    return _at_fixed_prices(run, devices)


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
