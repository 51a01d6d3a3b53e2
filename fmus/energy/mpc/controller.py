"""The MPC blocks for one battery that take their forecast as certain, and what all MPCs share."""

from collections.abc import Callable
from typing import NamedTuple, Self

from fmus import symbolic as ca
from fmus.block import PythonBlock
from fmus.declaration import Expression, Setting, State, Values
from fmus.energy.band import Band, commanded
from fmus.energy.mpc.command import Sides, command_for, sure_slots
from fmus.energy.mpc.day_plan import DayPlan
from fmus.energy.mpc.lattice import make_solver
from fmus.energy.mpc.recursion import make_choice
from fmus.energy.mpc.slot import Slot
from fmus.energy.rules.simple import BandController

SLACK = 1e-3  # of the capacity an hour: a planned import or export of less may be the solver's error


class MPCDecision(NamedTuple):
    """What an MPC has worked out in one step."""

    values: Values  # of its outputs and states
    plan: Expression  # its newest, as `DayPlan.as_plan` gives it


class RecedingHorizon(DayPlan, BandController):
    """What every MPC does around its solver."""

    solves_optimisation = True
    fallbacks = State("1", "solves that failed, for which self-consumption stood in", output=True)

    def step(self, dt: Expression) -> Values:
        decision = self.aged().decide(dt)
        return decision.values | self._played(decision.plan, dt)

    def aged(self) -> Self:
        """Returns a view whose capacity is what is left of the battery's."""
        return self.with_values({"capacity": self.capacity * self.health})

    def decide(self, dt: Expression) -> MPCDecision:
        """Solves the problem of this step. Each kind of MPC has its own way."""
        raise NotImplementedError

    def decision_for(
        self, data: Expression, inflows: Expression, best: Sides | None = None, added: Expression = 0
    ) -> MPCDecision:
        """Returns the decision to follow a row of inflows through the slots of a `Slot.matrix()`."""
        plan = self.as_plan(self.time, Slot(*ca.horzsplit(data.T)), inflows.T)
        is_solved = ca.fabs(ca.sum2(inflows) + ca.sum2(ca.sum1(data))) < ca.inf
        return MPCDecision(self.first_step(Slot.first_of(data), inflows[0], best, is_solved, added), plan)

    def best_if_sure(self, slot: Slot, to_go: Expression) -> Sides:
        """Returns the best inflows if the meter were sure to import and to export, given the cost to go from
        evenly spaced energies at the slot's end."""
        slots = ca.horzcat(*(ca.vertcat(*each) for each in sure_slots(self, slot)))
        return Sides(*ca.horzsplit(make_choice(self, to_go.shape[0]).map(2)(slots, to_go, self.parameters())))

    def first_step(
        self,
        slot: Slot,
        inflow: Expression,
        best: Sides | None,
        is_solved: Expression,
        added: Expression = 0,
        waits: Expression = 0,
        narrow: Callable[[Band], Band] | None = None,
    ) -> Values:
        """Returns the outputs for the present slot, in which other plans have `added` to the load.

        They are those of self-consumption if the problem is not solved, or while the MPC `waits`."""
        command = command_for(self, slot, inflow, best, SLACK * self.capacity, narrow)
        is_sound = ca.logic_and(is_solved, ca.fabs(sum(command.band) + sum(best or [0])) < ca.inf)
        follows_rule = ca.logic_or(1 - is_sound, waits)
        least = ca.if_else(follows_rule, -ca.inf, command.least)
        most = ca.if_else(follows_rule, ca.inf, command.most)
        outputs = commanded(
            command.band.unless(follows_rule, Band()), self.load + added, self.pv, least, most
        )
        return outputs | {"fallbacks": self.fallbacks + 1 - is_sound}


class MPC(RecedingHorizon):
    """Nonlinear model predictive control: plans over the forecast in every step, and takes the first."""

    def decide(self, dt: Expression) -> MPCDecision:
        data = self.horizon().matrix()
        inflows, to_go = make_solver(self, self.slots)(self.parameters(), data)
        return self.decision_for(data, inflows, self.best_if_sure(Slot.first_of(data), to_go))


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
