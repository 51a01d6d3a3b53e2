"""The MPC blocks for one battery that take their forecast as certain, and what all MPCs share."""

from typing import NamedTuple

from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED
from fmus.block import PythonBlock
from fmus.declaration import Expression, Setting, State, Values
from fmus.energy.mpc.day_plan import DayPlan
from fmus.energy.mpc.lattice import make_solver
from fmus.energy.mpc.slot import Slot


class MPCDecision(NamedTuple):
    """What an MPC has worked out in one step."""

    values: Values  # of its outputs and states
    plan: Expression  # its newest, as `DayPlan.as_plan` gives it


class RecedingHorizon(DayPlan):
    """What every MPC does around its solver."""

    solves_optimisation = True
    fallbacks = State("1", "solves that failed, for which self-consumption stood in", output=True)

    def step(self, dt: Expression) -> Values:
        decision = self.decide(dt)
        return decision.values | self._played(decision.plan, dt)

    def decide(self, dt: Expression) -> MPCDecision:
        """Solves the problem of this step. Each kind of MPC has its own way."""
        raise NotImplementedError

    def decision_for(self, data: Expression, inflows: Expression) -> MPCDecision:
        """Returns the decision to follow a row of inflows through the slots of a `Slot.matrix()`."""
        plan = self.as_plan(self.time, Slot(*ca.horzsplit(data.T)), inflows.T)
        return MPCDecision(self._first_step(data, inflows), plan)

    def _first_step(self, data: Expression, inflows: Expression) -> Values:
        """Returns the first slot's commands, or those of self-consumption if any number is not finite."""
        request, pv_limit = self.commands(Slot.first_of(data), inflows[0])
        is_solved = ca.fabs(ca.sum2(inflows) + request + pv_limit + ca.sum2(ca.sum1(data))) < ca.inf
        return {
            "request": ca.if_else(is_solved, request, self.pv - self.load),
            "pv_limit": ca.if_else(is_solved, pv_limit, UNLIMITED),
            "fallbacks": self.fallbacks + 1 - is_solved,
        }


class MPC(RecedingHorizon):
    """Nonlinear model predictive control: plans over the forecast in every step, and takes the first."""

    def decide(self, dt: Expression) -> MPCDecision:
        data = self.horizon().matrix()
        solver = make_solver(self, self.slots)
        return self.decision_for(data, solver(self.parameters(), data))


class CrossCheckedMPC(RecedingHorizon, PythonBlock):
    """The same problem, solved by IPOPT or, with constant efficiencies, by HiGHS."""

    solver = Setting("ipopt", "the solver to call", choices=("ipopt", "highs"))
    iterations = Setting(500, "number of iterations after which IPOPT gives up", minimum=1)

    def step(self, dt: Expression) -> Values:
        return {name: ca.DM(value).full().squeeze()[()] for name, value in super().step(dt).items()}

    def decide(self, dt: Expression) -> MPCDecision:
        from fmus.energy.mpc import milp, nlp  # SciPy is slow to import, and the native MPC does without

        data = self.horizon().matrix()
        if self.solver == "ipopt":
            inflows = nlp.solve(self, data, self.iterations)
        else:
            inflows = milp.solve(self, Slot(*data.full()))
        return self.decision_for(data, ca.DM(inflows).T)
