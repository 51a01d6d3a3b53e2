"""Nonlinear model predictive control of any plant."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from fmus import symbolic as ca
from fmus.control.ddp import MOST_ITERATIONS, FeedbackPlan, OptimalControl
from fmus.control.plant import ModelBased, PlantEquations, Quantity, measured_input
from fmus.declaration import Expression, Field, Input, Output, Parameter, State, Values
from fmus.loops import first_finite, in_scalars, is_finite
from fmus.signals.base import NO_LIMIT
from fmus.signals.formula import value_of

# A prediction may be off by these shares of a state's change in the step, and of its largest size so far.
_OF_THE_CHANGE, _OF_THE_SIZE = 0.05, 1e-3


class Limit(NamedTuple):
    """`bound` is a formula, which may be just the name of a parameter."""

    signal: str
    bound: str
    sign: int  # 1 for an upper limit
    scale: float  # of the signal, for the solver's tolerance
    price: str | None  # the parameter that makes it soft


@dataclass(frozen=True)
class Objective:
    """`signals` numbers the plant's outputs by their names in formulas. `controls` are its first inputs."""

    stages: int
    controls: list[Quantity]
    cost: str
    final_cost: str
    limits: list[Limit]
    signals: dict[str, int]
    constants: list[Quantity]
    references: list[Quantity]  # further names in the formulas, which are inputs


class NonlinearMPC(ModelBased):
    """Plans with the plant's own equations in every step, and applies the plan's first step."""

    _objective: ClassVar[Objective]
    solves_optimisation = True
    max_iterations = Parameter(1000, "1", "in each step", minimum=1, maximum=MOST_ITERATIONS)
    fallbacks = State("1", "steps without an optimal plan that keeps the hard limits", output=True)
    mismatches = State("1", "steps in which the plant did not do what was predicted", output=True)
    iterations = Output("1", "that this step's plan took", mean=True, recorded=False)
    last_controls = State(size=lambda block: len(block._objective.controls), hidden=True)
    predicted = State(size=lambda block: block._plant.size, hidden=True)
    leeway = State(size=lambda block: block._plant.size, start=NO_LIMIT, hidden=True)
    largest = State(size=lambda block: block._plant.size, hidden=True)
    last_policy = State(size=lambda block: sum(block._heights()) * block._objective.stages, hidden=True)

    def _heights(self) -> FeedbackPlan:
        nv = len(self._objective.controls)
        nz = self._plant.size + nv
        return FeedbackPlan(nv, nz, nv * nz, len(self._objective.limits))

    def _each(self, key: str) -> Expression:
        return self._stacked(self._objective.controls, f"_{key}")

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        for name, *_ in self._objective.controls:
            lowest, initial, highest = (getattr(self, f"{name}_{key}") for key in ("min", "initial", "max"))
            yield lowest < highest, f"{name}_min", "it must be below max"
            yield (lowest <= initial) * (initial <= highest), f"{name}_initial", "it must lie from min to max"

    def _at_rest(self) -> Expression:
        """One stage of a policy that holds the initial controls."""
        share = (self._each("initial") - self._each("min")) / (self._each("max") - self._each("min"))
        return ca.vertcat(share, ca.DM.zeros(sum(self._heights()[1:])))

    def start(self) -> Values:
        rest = self._at_rest()
        return {
            "last_controls": rest[: self._heights().controls],
            "last_policy": ca.repmat(rest, self._objective.stages),
        }

    def _stage(self, known: Values, advance: ca.Function) -> ca.Function:
        """Its state is the plant's and the last controls, each as a share of its range."""
        objective, plant, (nv, nz, *_) = self._objective, self._plant, self._heights()
        z, v, data = ca.MX.sym("z", nz), ca.MX.sym("v", nv), ca.MX.sym("data", 2)
        symbols = {name: ca.MX.sym(name, value.numel()) for name, value in known.items()}
        own = self.with_values(symbols)
        ranges = own._each("max") - own._each("min")
        u = own._each("min") + v * ranges
        inputs = ca.vertcat(u, own._stacked(plant.inputs[nv:]))
        x, _, outputs = advance(z[: nz - nv], inputs, data[0], own._assumed())
        names = symbols | {control.name: u[i] for i, control in enumerate(objective.controls)}
        names |= {name: outputs[i] for name, i in objective.signals.items()} | {
            "time": data[0] + float(plant.step)
        }

        def value(formula: str) -> Expression:
            return value_of(formula, names.__getitem__)

        cost = value(objective.cost) + ca.dot(own._each("move"), ((v - z[nz - nv :]) * ranges) ** 2)
        cost += data[1] * value(objective.final_cost)
        excess = (
            each.sign * (names[each.signal] - value(each.bound)) / each.scale for each in objective.limits
        )
        results = [ca.vertcat(x, v), cost, ca.vertcat(ca.MX(0, 1), *excess)]
        stage = ca.Function(
            "stage", [z, v, data, ca.vertcat(*symbols.values())], list(map(ca.densify, results))
        )
        return in_scalars(stage) or stage

    def step(self, dt: Expression) -> Values:
        objective, heights, n = self._objective, self._heights(), self._objective.stages
        known = {
            f.name: ca.vec(getattr(self, f.name)) for f in (*self.fields(Parameter), *self.fields(Input))
        }
        prices = ca.vertcat(
            ca.MX(0, 1),
            *(known[each.price] * each.scale if each.price else NO_LIMIT for each in objective.limits),
        )
        stages = ca.DM(range(n)).T
        data = ca.vertcat(self.time + float(self._plant.step) * stages, stages == n - 1)
        last = ca.reshape(self.last_policy, -1, n)
        guess = FeedbackPlan(*ca.vertsplit(last, [sum(heights[:i]) for i in range(5)]))
        z = ca.vertcat(self._stacked(self._plant.states), self.last_controls)
        problem = OptimalControl([self._stage(known, way) for way in self._plant.ways], n)
        policy, is_solved, merit, iterations = problem.solve(
            z, guess, data, ca.vertcat(*known.values()), prices, self.max_iterations
        )
        # The multipliers of limits that could not be kept are huge, and no guide to the next step.
        found = ca.vertcat(*policy._replace(multipliers=ca.if_else(is_solved, policy.multipliers, 0)))
        is_usable = is_finite(merit, found)
        kept = ca.vertcat(guess.controls, ca.DM.zeros(sum(heights[1:]), n))
        plan = ca.if_else(is_usable, found, kept)
        ending = ca.vertcat(policy.controls[:, -1], self._at_rest()[heights.controls :])
        applied = plan[: heights.controls, 0]
        controls = ca.fmin(
            self._each("min") + applied * (self._each("max") - self._each("min")), self._each("max")
        )
        outputs = {control.name: controls[i] for i, control in enumerate(objective.controls)}
        return (
            outputs
            | self._checked(controls)
            | {
                "last_controls": applied,
                "last_policy": ca.vec(
                    ca.horzcat(plan[:, 1:], ca.if_else(is_usable, ending, self._at_rest()))
                ),
                "fallbacks": self.fallbacks + 1 - ca.logic_and(is_solved, is_usable),
                "iterations": iterations,
            }
        )

    def _checked(self, controls: Expression) -> Values:
        """Holds the last prediction against the plant's states, and makes the next."""
        plant, x = self._plant, self._stacked(self._plant.states)
        inputs = ca.vertcat(controls, self._stacked(plant.inputs[controls.numel() :]))
        predicted = first_finite(plant.ways)(x, inputs, self.time, self._assumed())[0]
        largest = ca.fmax(self.largest, ca.fmax(ca.fabs(x), ca.fabs(predicted)))
        as_predicted = ca.mmin(ca.fabs(x - self.predicted) <= self.leeway)
        return {
            "predicted": predicted,
            "leeway": _OF_THE_CHANGE * ca.fabs(predicted - x) + _OF_THE_SIZE * largest + 1e-9,
            "largest": largest,
            "mismatches": self.mismatches + 1 - as_predicted,
        }


def controller_fields(plant: PlantEquations, objective: Objective) -> list[tuple[str, Field]]:
    fields = list(plant.fields().items())
    for name, unit, _ in objective.controls:
        fields += [(name, Output(unit, "held through the step", mean=True))]
        fields += [(f"{name}_{key}", Parameter(None, unit)) for key in ("min", "max", "initial")]
        fields += [(f"{name}_move", Parameter(0, None, "cost of the square of a change", minimum=0))]
    fields += [(each.name, Parameter(None, each.unit)) for each in objective.constants]
    fields += [(each.name, measured_input(each, "a state of the plant")) for each in plant.states]
    held = [*plant.inputs[len(objective.controls) :], *objective.references]
    return fields + [(each.name, measured_input(each, "taken to stay as it is")) for each in held]
