"""Chooses the strategies by which a run is planned."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cosim.energy.control.optimum.foresight import ForeseenBattery, Foresight
from cosim.energy.control.optimum.lower_bound import start_lower_bound
from cosim.energy.control.optimum.programme.linear_device import LinearDevice
from cosim.energy.control.optimum.programme.site import SitePlan, SiteProgramme
from cosim.energy.control.optimum.schedule import RunSchedule
from cosim.energy.control.optimum.strategies import dynamic, linear, netting, relax_and_fix, tangents
from fmus.cores import usable_cores
from fmus.declaration import Array

_ROUNDS = 3  # in which a plan is made again for the condition that the last one left its batteries in
_NOTICEABLE = 0.005  # of a battery's power or capacity

# Gives each battery's `condition` through the run, if the plant follows a schedule's outputs.
Replay = Callable[[Mapping[str, Array]], Mapping[str, Mapping[str, Array]]]


class _Relaxation(NamedTuple):
    """A run's linear programme, solved."""

    programme: SiteProgramme
    values: Array
    bill: float


@dataclass(frozen=True)
class _Planner:
    """Plans one site's run, at any prices and for any condition of its batteries."""

    devices: list[LinearDevice]
    threads: Executor

    def best_schedule(self, run: Foresight) -> RunSchedule:
        """Returns the schedule with the least bill."""
        if _has_moving_prices(run):
            return tangents.best_schedule(run, self._at_fixed_prices)
        return self._at_fixed_prices(run)

    def _at_fixed_prices(self, run: Foresight) -> RunSchedule:
        return self.schedule_from(run, self.relaxation(run))

    def relaxation(self, run: Foresight) -> _Relaxation | None:
        """Returns the solved linear programme, or None if the schedule will owe nothing to it."""
        if dynamic.suffices(run) and not linear.has_linear_batteries(run):
            return None
        programme = SiteProgramme(run, self.devices)
        solution = programme.solve(self.threads.map)
        return _Relaxation(programme, solution.values, programme.least_bill(solution))

    def schedule_from(self, run: Foresight, relaxed: _Relaxation | None) -> RunSchedule:
        """Returns the best schedule at the run's own prices."""
        plan = self._whole_plan(run, relaxed) if relaxed else SitePlan.idle(run)
        if relaxed and linear.applies(run, plan):
            return linear.best_schedule(run, plan)
        if run.netting:
            return netting.best_schedule(run, run.netting, plan, is_best=relaxed is not None)
        return dynamic.best_schedule(run, plan)

    def _whole_plan(self, run: Foresight, relaxed: _Relaxation) -> SitePlan:
        programme, values, _ = relaxed
        if self.devices:
            form = programme.linear.standard_form()
            values = relax_and_fix.with_whole_choices(run, self.devices, form, values)
        return programme.read(values)


def _has_moving_prices(run: Foresight) -> bool:
    """Returns whether the price of a kWh depends on the plan, in a way that the programme does not know."""
    return bool(run.whole_bill and not run.carry_over)


def plan_run(
    run: Foresight, devices: list[LinearDevice], replay: Replay, *, with_bound: bool
) -> tuple[RunSchedule, float | None]:
    """Returns the best schedule and, if that is wanted, a bill that none can beat.

    A battery's temperature and health limit it, and depend on how it is used. The bound, and the first plan,
    leave them out."""
    with _threads() as threads:
        planner = _Planner(devices, threads)
        bound = None
        if _has_moving_prices(run):
            schedule = planner.best_schedule(run)
            if with_bound:
                bound = start_lower_bound(tangents.priced_below(run, schedule), devices, threads)
        else:
            relaxed = planner.relaxation(run)
            if with_bound:
                bound = start_lower_bound(run, devices, threads, relaxed.bill if relaxed else None)
            schedule = planner.schedule_from(run, relaxed)
        schedule = _for_its_conditions(run, schedule, planner, replay)
        return schedule, bound() if bound else None


@contextmanager
def _threads() -> Iterator[Executor]:
    """Gives one for each core, and one that waits for those. After an error, nothing new starts in them."""
    threads = ThreadPoolExecutor(usable_cores() + 1)
    try:
        yield threads
    except BaseException:
        threads.shutdown(wait=False, cancel_futures=True)
        raise
    threads.shutdown()


def _for_its_conditions(
    run: Foresight, schedule: RunSchedule, planner: _Planner, replay: Replay
) -> RunSchedule:
    """Returns the schedule, planned again for the conditions that it leaves its batteries in."""
    for _ in range(_ROUNDS):
        conditions = {
            name: _least(run.batteries[name], found) for name, found in replay(schedule.outputs).items()
        }
        if not any(_has_changed(run.batteries[name], found) for name, found in conditions.items()):
            break
        batteries = {
            name: battery._replace(condition=conditions.get(name, {}))
            for name, battery in run.batteries.items()
        }
        run = replace(run, batteries=batteries)
        schedule = planner.best_schedule(run)
    return schedule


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
