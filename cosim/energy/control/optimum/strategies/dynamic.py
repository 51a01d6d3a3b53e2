"""Plans each battery by dynamic programming on its real losses, with the MPC's solver on finer lattices.

The devices' powers and the months' peaks stay those of the linear programme.
"""

from functools import cache

import numpy as np

from cosim.energy.control.optimum.foresight import ForeseenBattery, Foresight
from cosim.energy.control.optimum.programme.site import SitePlan
from cosim.energy.control.optimum.schedule import Demand, RunSchedule, schedule_of
from fmus.declaration import Array
from fmus.energy.mpc import lattice
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot

# A long run is solved in stretches, to bound memory. One has at least so many steps, and so many hours.
_STRETCH_STEPS = 3000
_STRETCH_HOURS = 240


def best_schedule(run: Foresight, plan: SitePlan) -> RunSchedule:
    """Returns the schedule in which each battery in turn does its best beside the others."""
    return schedule_of(run, plan, _best_inflows)


def _best_inflows(run: Foresight, battery: ForeseenBattery, demand: Demand) -> Array:
    """The last tenth of each stretch, which is a day or more, is planned again with the next."""
    problem = battery.problem
    load = demand.load
    length = _stretch_length(problem, run.hours[0])
    solver = cache(lambda slots: lattice.make_solver(problem, slots, lattice.THOROUGH))
    planned = np.empty(0)
    while len(planned) < len(load):
        steps = slice(len(planned), len(planned) + length)
        is_last = steps.stop >= len(load)
        slots = demand.slots(run, battery, steps)
        if not is_last:  # final_soc is for the run's end alone
            slots = slots._replace(target_price=np.zeros(length))
        inflows = solver(len(slots.hours))(problem.parameters(), np.array(slots))[0].full().ravel()
        if not is_last:
            inflows = inflows[: length * 9 // 10]
        planned = np.append(planned, inflows)
        battery = battery._replace(soc=_energy_after(slots, inflows) / problem.capacity)
    return planned


def _stretch_length(problem: DispatchProblem, step_hours: float) -> int:
    """Returns the steps of a stretch. A lattice shrinks as the store leaks, and should keep half its size."""
    usual = max(_STRETCH_STEPS, int(_STRETCH_HOURS / step_hours))
    until_half = int(0.7 / max(problem.self_discharge * step_hours, 1e-9))
    return max(100, min(usual, until_half))


def _energy_after(slots: Slot, inflows: Array) -> float:
    """Returns the kWh in store after the first slots have had these inflows."""
    gained = 0.0
    for step, inflow in enumerate(inflows):
        gained = gained * slots.retention[step] + inflow * slots.kept_hours[step]
    return max(0, slots.idle[len(inflows) - 1] + gained)
