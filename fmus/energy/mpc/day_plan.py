"""An MPC's record of what it meant to do, for setting beside what happened."""

from typing import Any

from fmus import symbolic as ca
from fmus.arithmetic import DAY, HOUR, UNLIMITED, clip
from fmus.declaration import Expression, Output, State, Values
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot


def plan_size(mpc: Any) -> int:
    """Returns how many numbers a state needs to keep a plan."""
    return 2 + 3 * mpc.plan_length()


class DayPlan(DispatchProblem):
    """Keeps the first plan of each day, and plays it back through that day.

    A plan is one column: its start and first state of charge, then for all slots their ends, the state of
    charge that they gain, and their imports."""

    planned_soc = Output(
        "1", "state of charge that the day's first plan expected in the middle of this step", mean=True
    )
    planned_grid = Output("kW", "import that the day's first plan expected in this step", mean=True)
    plan_day = State(start=-UNLIMITED, hidden=True)
    day_plan = State(size=plan_size, hidden=True)

    def plan_length(self) -> int:
        """Returns the number of slots in a plan."""
        return self.slots

    def as_plan(self, start: Expression, slots: Slot, inflows: Expression) -> Expression:
        """Returns the plan that has these inflows from the time `start` on."""
        leaked = ca.diff(ca.vertcat(self.soc * self.capacity, slots.idle))
        gained = (inflows * slots.kept_hours + leaked) / self.capacity
        ends = start + HOUR * ca.cumsum(slots.hours)
        return ca.vertcat(start, self.soc, ends, gained, self.grid_power(slots, inflows))

    def _played(self, latest: Expression, dt: Expression) -> Values:
        """Returns its states and outputs. It keeps `latest` if that is its day's first sound plan."""
        day = ca.floor(latest[0] / DAY + 1e-9)
        is_new = ca.logic_and(day != self.plan_day, ca.norm_1(latest) < ca.inf)
        plan = ca.if_else(is_new, latest, self.day_plan)
        count = self.plan_length()
        ends, gained, grid = (plan[2 + i * count : 2 + (i + 1) * count] for i in range(3))
        starts = ca.vertcat(plan[0], ends[:-1])
        middle = self.time + dt / 2
        passed = clip((middle - starts) / ca.fmax(ends - starts, 1e-9), 0, 1)
        return {
            "plan_day": ca.if_else(is_new, day, self.plan_day),
            "day_plan": plan,
            "planned_soc": plan[1] + ca.dot(gained, passed),
            "planned_grid": ca.dot(grid, (starts <= middle) * (middle < ends)),
        }
