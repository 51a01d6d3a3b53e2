"""Plans each battery by dynamic programming on its real losses, with the MPC's solver on finer lattices.

The devices' powers and the months' peaks stay those of the linear programme.
"""

from itertools import pairwise

import numpy as np

from cosim.energy.control.optimum.foresight import ForeseenBattery, Foresight
from cosim.energy.control.optimum.programme.site import SitePlan
from cosim.energy.control.optimum.schedule import Demand, RunSchedule, schedule_of
from cosim.energy.control.optimum.strategies.lattice_solver import LatticeSolver
from fmus.declaration import Array
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot

# A long run is solved in stretches, to bound memory. One has at least so many steps, and so many hours.
_STRETCH_STEPS = 3000
_STRETCH_HOURS = 240
_WORTH_COMPILING = 3000  # steps


def best_schedule(run: Foresight, plan: SitePlan) -> RunSchedule:
    """Returns the schedule in which each battery in turn does its best beside the others."""
    return schedule_of(run, plan, _best_inflows)


def suffices(run: Foresight) -> bool:
    """Returns whether it needs nothing from the linear programme, such as others' plans, or peaks to keep."""
    is_alone = len(run.batteries) == 1 and not run.devices
    return is_alone and not (run.demand_charges or run.carry_over)


def _best_inflows(run: Foresight, battery: ForeseenBattery, demand: Demand) -> Array:
    """The last tenth of each stretch, which is a day or more, is planned again with the next. The last one
    starts early, so that all are equally long and share their solver."""
    problem = battery.problem
    steps = len(demand.load)
    length = min(_stretch_length(problem, run.hours[0]), steps)
    # A run of one stretch would need a solver for its own length, which no other run could reuse.
    solver = LatticeSolver(problem, length, is_compiled=steps > max(length, _WORTH_COMPILING))
    inflows = np.empty(steps)
    firsts = [*range(0, steps - length, length - length // 10), steps - length]
    for first, following in pairwise([*firsts, steps]):
        slots = demand.slots(run, battery, slice(first, first + length))
        if following < steps:  # final_soc is for the run's end alone
            slots = slots._replace(target_price=np.zeros(length))
        inflows[first : first + length] = solver.best_inflows(slots)
        battery = battery._replace(soc=_energy_after(slots, inflows[first:following]) / problem.capacity)
    return inflows


def _stretch_length(problem: DispatchProblem, step_hours: float) -> int:
    """Returns the steps of a stretch. A lattice shrinks as the store leaks, and should keep half its size."""
    length = max(_STRETCH_STEPS, int(_STRETCH_HOURS / step_hours))
    while length * step_hours * problem.self_discharge > 0.7:
        length //= 2
    return max(100, length)


def _energy_after(slots: Slot, inflows: Array) -> float:
    """Returns the kWh in store after the first slots have had these inflows."""
    count = len(inflows)
    left = np.cumprod(np.append(1, slots.retention[count - 1 : 0 : -1]))[::-1]  # of each one's gain
    return max(0, slots.idle[count - 1] + (inflows * slots.kept_hours[:count]) @ left)
