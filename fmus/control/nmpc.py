"""Nonlinear model predictive control of any plant."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import ClassVar, NamedTuple

from fmus import symbolic as ca
from fmus.control.ddp import MOST_ITERATIONS, ControlSolution, FeedbackPlan, OptimalControl
from fmus.control.plant import ModelBased, PlantEquations, Quantity, measured_input, stacked
from fmus.declaration import Expression, Field, Input, Output, Parameter, State, Values
from fmus.loops import first_finite, in_scalars, is_finite
from fmus.signals.base import NO_LIMIT
from fmus.signals.formula import value_of

# A prediction may be off by these shares of a state's change in the step, and of its largest size so far.
_OF_THE_CHANGE, _OF_THE_SIZE = 0.05, 1e-3


class Limit(NamedTuple):
    """A limit on a signal in each stage. `bound` is a formula, which may be just a parameter's name."""

    signal: str
    bound: str
    sign: int  # 1 for an upper limit
    scale: float  # of the signal, for the solver's tolerance
    price: str | None  # the parameter that makes it soft


@dataclass(frozen=True)
class Objective:
    """What a controller minimises over its `stages`, and within which limits.

    `signals` numbers the plant's outputs by their names in formulas. `controls` are its first inputs.
    """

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

    def _control_count(self) -> int:
        return len(self._objective.controls)

    def _state_count(self) -> int:
        return self._plant.size

    def _policy_size(self) -> int:
        return sum(self._heights()) * self._objective.stages

    last_controls = State(size=_control_count, hidden=True)  # each as a share of its range
    predicted = State(size=_state_count, hidden=True)
    leeway = State(size=_state_count, start=NO_LIMIT, hidden=True)  # by which `predicted` may be off
    largest = State(size=_state_count, hidden=True)
    last_policy = State(size=_policy_size, hidden=True)  # the guess for the next step's search

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        for name, *_ in self._objective.controls:
            lowest, initial, highest = (getattr(self, f"{name}_{key}") for key in ("min", "initial", "max"))
            yield lowest < highest, f"{name}_min", "it must be below max"
            yield (lowest <= initial) * (initial <= highest), f"{name}_initial", "it must lie from min to max"

    def start(self) -> Values:
        rest = self._at_rest()
        return {
            "last_controls": rest[: self._control_count()],
            "last_policy": ca.repmat(rest, self._objective.stages),
        }

    def step(self, dt: Expression) -> Values:
        heights, stages = self._heights(), self._objective.stages
        last = ca.reshape(self.last_policy, -1, stages)
        guess = FeedbackPlan(*ca.vertsplit(last, list(accumulate(heights, initial=0))))
        policy, is_solved, merit, iterations = self._search(guess)

        # The multipliers of limits that could not be kept are huge, and no guide to the next step.
        found = ca.vertcat(*policy._replace(multipliers=ca.if_else(is_solved, policy.multipliers, 0)))
        is_usable = is_finite(merit, found)
        fallback = ca.vertcat(guess.controls, ca.DM.zeros(sum(heights[1:]), stages))
        plan = ca.if_else(is_usable, found, fallback)
        held = ca.vertcat(policy.controls[:, -1], self._at_rest()[heights.controls :])
        new_last_stage = ca.if_else(is_usable, held, self._at_rest())

        shares = plan[: heights.controls, 0]
        lowest, highest = self._of_each_control("min"), self._of_each_control("max")
        controls = ca.fmin(lowest + shares * (highest - lowest), highest)
        return {
            **{control.name: controls[i] for i, control in enumerate(self._objective.controls)},
            **self._check_of_prediction(controls),
            "last_controls": shares,
            "last_policy": ca.vec(ca.horzcat(plan[:, 1:], new_last_stage)),
            "fallbacks": self.fallbacks + 1 - ca.logic_and(is_solved, is_usable),
            "iterations": iterations,
        }

    def _heights(self) -> FeedbackPlan:
        """Returns how many rows each part of a plan has."""
        controls = self._control_count()
        states = self._plant.size + controls
        return FeedbackPlan(controls, states, controls * states, len(self._objective.limits))

    def _of_each_control(self, key: str) -> Expression:
        """Returns the parameters CONTROL_`key` as a column."""
        return stacked(self, self._objective.controls, f"_{key}")

    def _at_rest(self) -> Expression:
        """Returns one stage of a policy that holds the initial controls."""
        lowest, initial, highest = map(self._of_each_control, ("min", "initial", "max"))
        return ca.vertcat((initial - lowest) / (highest - lowest), ca.DM.zeros(sum(self._heights()[1:])))

    def _search(self, guess: FeedbackPlan) -> ControlSolution:
        """Returns the best plan from the present states, for which the search starts from `guess`."""
        objective = self._objective
        fields = (*self.fields(Parameter), *self.fields(Input))
        known = {field.name: ca.vec(getattr(self, field.name)) for field in fields}
        prices = (known[limit.price] * limit.scale if limit.price else NO_LIMIT for limit in objective.limits)
        numbers = ca.DM(range(objective.stages)).T
        data = ca.vertcat(self.time + float(self._plant.step) * numbers, numbers == objective.stages - 1)
        z = ca.vertcat(stacked(self, self._plant.states), self.last_controls)
        problem = OptimalControl([self._stage(known, way) for way in self._plant.ways], objective.stages)
        p = ca.vertcat(*known.values())
        return problem.solve(z, guess, data, p, ca.vertcat(ca.MX(0, 1), *prices), self.max_iterations)

    def _stage(self, known: Values, advance: ca.Function) -> ca.Function:
        """Returns one stage as `OptimalControl` takes it, for one way to `advance` the plant.

        Its state z is the plant's, and then the last controls. Those and the controls v are shares of their
        ranges. Its data are the time at its start, and whether it is the last stage.
        """
        objective, plant = self._objective, self._plant
        n, count = plant.size, self._control_count()
        z, v, data = ca.MX.sym("z", n + count), ca.MX.sym("v", count), ca.MX.sym("data", 2)
        symbols = {name: ca.MX.sym(name, value.numel()) for name, value in known.items()}
        view = self.with_values(symbols)
        lowest, highest, move_costs = (
            stacked(view, objective.controls, k) for k in ("_min", "_max", "_move")
        )
        ranges = highest - lowest
        u = lowest + v * ranges
        inputs = ca.vertcat(u, stacked(view, plant.inputs[count:]))
        x, _, outputs = advance(z[:n], inputs, data[0], stacked(view, plant.parameters))

        names = symbols | {control.name: u[i] for i, control in enumerate(objective.controls)}
        names |= {name: outputs[i] for name, i in objective.signals.items()}
        names["time"] = data[0] + float(plant.step)

        def value(formula: str) -> Expression:
            return value_of(formula, names.__getitem__)

        cost = value(objective.cost) + ca.dot(move_costs, ((v - z[n:]) * ranges) ** 2)
        cost += data[1] * value(objective.final_cost)
        excess = (
            each.sign * (names[each.signal] - value(each.bound)) / each.scale for each in objective.limits
        )
        results = [ca.vertcat(x, v), cost, ca.vertcat(ca.MX(0, 1), *excess)]
        arguments = [z, v, data, ca.vertcat(*symbols.values())]
        stage = ca.Function("stage", arguments, list(map(ca.densify, results)))
        return in_scalars(stage) or stage

    def _check_of_prediction(self, controls: Expression) -> Values:
        """Returns the states that count wrong predictions of the plant, and that hold the next one."""
        plant = self._plant
        x = stacked(self, plant.states)
        inputs = ca.vertcat(controls, stacked(self, plant.inputs[controls.numel() :]))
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
    """Returns the fields that a controller has for a plant, with their names, which the caller checks."""
    fields = list(plant.fields().items())
    for name, unit, _ in objective.controls:
        fields.append((name, Output(unit, "held through the step", mean=True)))
        fields += [(f"{name}_{key}", Parameter(None, unit)) for key in ("min", "max", "initial")]
        fields.append((f"{name}_move", Parameter(0, None, "cost of the square of a change", minimum=0)))
    fields += [(each.name, Parameter(None, each.unit)) for each in objective.constants]
    fields += [(each.name, measured_input(each, "a state of the plant")) for each in plant.states]
    held = [*plant.inputs[len(objective.controls) :], *objective.references]
    return fields + [(each.name, measured_input(each, "taken to stay as it is")) for each in held]
