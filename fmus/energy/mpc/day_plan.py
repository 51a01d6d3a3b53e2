"""An MPC's record of what it meant to do, for setting beside what happened."""

from fmus import symbolic as ca
from fmus.arithmetic import DAY, HOUR, UNLIMITED, clip
from fmus.declaration import Expression, Output, State, Values
from fmus.energy.mpc.problem import DispatchProblem, Slot


class DayPlan(DispatchProblem):
    """Keeps the first plan of each day, and plays it back through that day."""

    planned_soc = Output("1", "that the day's first plan expected in the middle of this step", mean=True)
    planned_grid = Output("kW", "import that the day's first plan expected in this step", mean=True)
    plan_day = State(start=-UNLIMITED, hidden=True)
    day_plan = State(size=lambda mpc: 2 + 3 * mpc._plan_length(), hidden=True)

    def _plan_length(self) -> int:
        return self.slots

    def _as_plan(self, start: Expression, slot: Slot, x: Expression) -> Expression:
        """The plan's start and first soc, and each slot's end, soc gained and import."""
        gained = (
            x * slot.kept_hours + ca.diff(ca.vertcat(self.soc * self.capacity, slot.idle))
        ) / self.capacity
        return ca.vertcat(
            start, self.soc, start + HOUR * ca.cumsum(slot.hours), gained, self.grid_power(slot, x)
        )

    def _played(self, latest: Expression, dt: Expression) -> Values:
        day, count = ca.floor(latest[0] / DAY + 1e-9), self._plan_length()
        is_new = ca.logic_and(day != self.plan_day, ca.norm_1(latest) < ca.inf)
        plan = ca.if_else(is_new, latest, self.day_plan)
        ends, gained, grid = (plan[2 + i * count : 2 + (i + 1) * count] for i in range(3))
        starts, middle = ca.vertcat(plan[0], ends[:-1]), self.time + dt / 2
        return {
            "plan_day": ca.if_else(is_new, day, self.plan_day),
            "day_plan": plan,
            "planned_soc": plan[1]
            + ca.dot(gained, clip((middle - starts) / ca.fmax(ends - starts, 1e-9), 0, 1)),
            "planned_grid": ca.dot(grid, (starts <= middle) * (middle < ends)),
        }
