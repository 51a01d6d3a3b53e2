"""The MPC blocks."""

from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED
from fmus.block import PythonBlock
from fmus.declaration import Expression, Setting, State, Values
from fmus.energy.mpc.day_plan import DayPlan
from fmus.energy.mpc.lattice import make_solver
from fmus.energy.mpc.problem import Slot


class RecedingHorizon(DayPlan):
    """What every MPC does around its solver."""

    solves_optimisation = True
    fallbacks = State("1", "solves that failed, for which self-consumption stood in", output=True)

    def step(self, dt: Expression) -> Values:
        values = self._decide(dt)
        latest = values.pop("latest")
        return values | self._played(latest, dt)

    def _decide(self, dt: Expression) -> Values:
        """The outputs and states, and under "latest" its newest plan as a `DayPlan` keeps it."""
        raise NotImplementedError

    def _following(self, data: Expression, x: Expression) -> Values:
        """For a row with each slot's x."""
        return self._first_step(data, x) | {
            "latest": self._as_plan(self.time, Slot(*ca.horzsplit(data.T)), x.T)
        }

    def _first_step(self, data: Expression, x: Expression) -> Values:
        request, pv_limit = self.commands(Slot(*ca.vertsplit(data[:, 0])), x[0])
        solved = ca.fabs(ca.sum2(x) + request + pv_limit + ca.sum2(ca.sum1(data))) < ca.inf
        return {
            "request": ca.if_else(solved, request, self.pv - self.load),
            "pv_limit": ca.if_else(solved, pv_limit, UNLIMITED),
            "fallbacks": self.fallbacks + 1 - solved,
        }


class MPC(RecedingHorizon):
    """Nonlinear model predictive control: plans over the forecast in every step, and takes the first."""

    def _decide(self, dt: Expression) -> Values:
        data = self.horizon().matrix()
        return self._following(data, make_solver(self, self.slots)(self.parameters(), data))


class CrossCheckedMPC(RecedingHorizon, PythonBlock):
    """The same problem, solved by IPOPT or, with constant efficiencies, by HiGHS."""

    solver = Setting("ipopt", "which", choices=("ipopt", "highs"))
    iterations = Setting(500, "after which IPOPT gives up", minimum=1)

    def step(self, dt: Expression) -> Values:
        return {name: ca.DM(value).full().squeeze()[()] for name, value in super().step(dt).items()}

    def _decide(self, dt: Expression) -> Values:
        from fmus.energy.mpc import nlp
        from fmus.energy.mpc import site_programme as milp

        data = self.horizon().matrix()
        if self.solver == "ipopt":
            x = nlp.solve(self, data, self.iterations)
        else:
            x = milp.solve(self, Slot(*data.full()))
        return self._following(data, ca.DM(x).T)
