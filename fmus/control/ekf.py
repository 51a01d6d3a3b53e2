"""The extended Kalman filter."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from fmus import symbolic as ca
from fmus.arithmetic import clip
from fmus.block import Block
from fmus.control.plant import ModelBased, PlantEquations, Quantity, measured_input, stacked, unstacked
from fmus.declaration import Expression, Field, Output, Parameter, State, Values
from fmus.loops import first_finite, is_finite, repeated
from fmus.signals.base import NO_LIMIT
from fmus.units import difference_of

_MOST_ITERATIONS = 63
_SURPRISE = 5  # standard deviations, which chance exceeds once in two million steps
# The parameters STATE_KEY that the filter has for each of the plant's states, with their defaults.
_STATE_DEFAULTS = {"initial": NO_LIMIT, "deviation": 0, "drift": 0, "min": -NO_LIMIT, "max": NO_LIMIT}


@dataclass(frozen=True)
class Sensors:
    """The plant's outputs are those that are `measured`, then those that are `shown`, then any others."""

    measured: list[Quantity]
    shown: list[Quantity]


class _Prediction(NamedTuple):
    """What the plant's equations give for one step from an estimate."""

    after: Expression  # the states at the step's end
    transition: Expression  # their Jacobian
    expected: Expression  # the measurements at the step's start
    slopes: Expression  # their Jacobian
    shown_before: Expression
    shown_after: Expression


class KalmanFilter(ModelBased):
    """Estimates a plant's states from measurements, by its own equations linearised at each step.

    A step corrects the estimate with what is measured at its start, and predicts its end.
    """

    _sensors: ClassVar[Sensors]
    max_iterations = Parameter(
        30, "1", "of each correction; 1 is the classical filter", minimum=1, maximum=_MOST_ITERATIONS
    )
    fallbacks = State(
        "1", "steps in which the equations had no slope, so that it only predicted", output=True
    )
    mismatches = State("1", "steps in which a measurement was far from its prediction", output=True)

    def _covariance_size(self) -> int:
        return self._plant.size**2

    covariance = State(size=_covariance_size, hidden=True)

    def start(self) -> Values:
        plants_own = self._plant.start(stacked(self, self._plant.inputs), self.time, self._assumed())
        given = _of_each(self, self._plant.states, "initial")
        x = ca.if_else(given < NO_LIMIT, given, plants_own)
        covariance = ca.diag(_of_each(self, self._plant.states, "deviation") ** 2)
        return self._estimates(x, covariance, self._predicted(self, x).shown_before)

    def step(self, dt: Expression) -> Values:
        x, covariance = self._corrected()
        is_corrected = is_finite(covariance)
        x = ca.if_else(is_corrected, x, stacked(self, self._plant.states))
        covariance = ca.if_else(is_corrected, covariance, _covariance_of(self))

        prediction = self._predicted(self, x)
        has_slopes = is_finite(prediction.transition)
        a = ca.if_else(has_slopes, prediction.transition, ca.DM.eye(x.numel()))
        covariance = a @ covariance @ a.T + ca.diag(_of_each(self, self._plant.states, "drift") ** 2)
        estimates = self._estimates(prediction.after, (covariance + covariance.T) / 2, prediction.shown_after)
        return estimates | {
            "fallbacks": self.fallbacks + 1 - ca.logic_and(is_corrected, has_slopes),
            "mismatches": self.mismatches + self._is_surprised(),
        }

    def observe(self) -> Values:
        deviations = unstacked(self._plant.states, ca.sqrt(ca.fmax(ca.diag(_covariance_of(self)), 0)))
        return {f"{name}_sd": value for name, value in deviations.items()}

    def _estimates(self, x: Expression, covariance: Expression, shown: Expression) -> Values:
        """Returns an estimate as values of the filter's states."""
        named = unstacked(self._plant.states, x) | unstacked(self._sensors.shown, shown)
        return named | {"covariance": ca.vec(ca.densify(covariance))}

    def _predicted(self, view: Block, x: Expression) -> _Prediction:
        """Returns the step from `x`, with the inputs and parameters of this block or of a `view` of it."""
        function = first_finite([self._linearised(way) for way in self._plant.ways])
        inputs, parameters = stacked(view, self._plant.inputs), stacked(view, self._plant.parameters)
        return _Prediction(*function(x, inputs, view.time, parameters))

    def _linearised(self, advance: ca.Function) -> ca.Function:
        """Returns a function that takes what the plant's step does, and gives the parts of a prediction."""
        measured = len(self._sensors.measured)
        arguments = [ca.MX.sym(f"a{i}", advance.numel_in(i)) for i in range(4)]
        x = arguments[0]
        after, outputs_before, outputs_after = advance(*arguments)

        def shown(outputs: Expression) -> Expression:
            return ca.vertsplit(outputs, [0, measured, measured + len(self._sensors.shown), outputs.numel()])[
                1
            ]

        prediction = _Prediction(
            after=after,
            transition=ca.jacobian(after, x),
            expected=outputs_before[:measured],
            slopes=ca.jacobian(outputs_before[:measured], x),
            shown_before=shown(outputs_before),
            shown_after=shown(outputs_after),
        )
        return ca.Function("linearised", arguments, list(prediction))

    def _correction(self, view: KalmanFilter, around: Expression) -> tuple[Expression, Expression]:
        """Returns the estimate and its covariance after the measurements, linearised `around` a point."""
        x = stacked(view, self._plant.states)
        covariance = _covariance_of(view)
        prediction = self._predicted(view, around)
        for i, sensor in enumerate(self._sensors.measured):  # one by one, which needs no inverse
            h = prediction.slopes[i, :]
            variance = getattr(view, f"noise_{sensor.name}") ** 2
            gain = covariance @ h.T / (h @ covariance @ h.T + variance)
            x = x + gain * (
                getattr(view, f"measured_{sensor.name}") - prediction.expected[i] - h @ (x - around)
            )
            kept = ca.DM.eye(x.numel()) - gain @ h  # Joseph's form stays positive despite rounding
            covariance = kept @ covariance @ kept.T + variance * (gain @ gain.T)
        return clip(
            x, _of_each(view, self._plant.states, "min"), _of_each(view, self._plant.states, "max")
        ), covariance

    def _iteration(self, view: KalmanFilter, carry: Expression) -> Expression:
        """Returns a correction's next `carry`: whether to go on, the count, the estimate, its covariance."""
        n = self._plant.size
        new, covariance = self._correction(view, carry[2 : 2 + n])
        moves = ca.mmax((new - carry[2 : 2 + n]) ** 2 - 0.01 * ca.diag(covariance)) > 0
        goes_on = moves * (carry[1] + 1 < view.max_iterations)
        return ca.densify(ca.vertcat(goes_on, carry[1] + 1, new, ca.vec(covariance)))

    def _corrected(self) -> tuple[Expression, Expression]:
        """Returns the estimate and its covariance after the measurements.

        It linearises again while the estimate moves by more than it is sure of. Otherwise a first guess that
        is far off can leave the filter certain of a wrong state.
        """
        n = self._plant.size
        known = {name: value for name, value in self.field_values.items() if isinstance(value, ca.MX)}
        symbols = {name: ca.MX.sym(name, value.shape) for name, value in known.items()}
        carry = ca.MX.sym("carry", 2 + n + n * n)
        after = self._iteration(self.with_values(symbols), carry)
        body = ca.Function("correction", [carry, ca.veccat(*symbols.values())], [after])
        first = ca.vertcat(1, 0, stacked(self, self._plant.states), self.covariance)
        last = repeated(body, _MOST_ITERATIONS.bit_length())(first, ca.veccat(*known.values()))
        return last[2 : 2 + n], ca.reshape(last[2 + n :], n, n)

    def _is_surprised(self) -> Expression:
        """Returns whether a measurement is further from its prediction than noise and uncertainty allow."""
        prediction = self._predicted(self, stacked(self, self._plant.states))
        names = [sensor.name for sensor in self._sensors.measured]
        errors = ca.vertcat(*(getattr(self, f"measured_{name}") for name in names)) - prediction.expected
        noises = ca.vertcat(*(getattr(self, f"noise_{name}") for name in names))
        variances = ca.diag(prediction.slopes @ _covariance_of(self) @ prediction.slopes.T) + noises**2
        return ca.mmax(errors**2 - _SURPRISE**2 * variances) > 0


def _of_each(block: Block, states: list[Quantity], key: str) -> Expression:
    """Returns the parameters STATE_`key` as a column. One number counts for a whole vector."""
    return ca.vertcat(*(getattr(block, f"{state.name}_{key}") * ca.DM.ones(state.size) for state in states))


def _covariance_of(block: KalmanFilter) -> Expression:
    """Returns the covariance as a square matrix, which the filter's state holds as a column."""
    return ca.reshape(block.covariance, math.isqrt(block.covariance.numel()), -1)


def filter_fields(plant: PlantEquations, sensors: Sensors) -> list[tuple[str, Field]]:
    """Returns the fields that a filter has for a plant, with their names, which the caller checks."""
    fields = list(plant.fields().items())
    for name, unit, size in (*plant.states, *sensors.shown):
        fields.append((name, State(unit, "estimate", size=size, output=True)))
    for name, unit, size in plant.states:
        deviation = Output(difference_of(unit), "standard deviation of the estimate", size=size)
        fields.append((f"{name}_sd", deviation))
        for key, default in _STATE_DEFAULTS.items():
            if key in ("deviation", "drift"):
                parameter = Parameter(default, difference_of(unit), dimensions=1, minimum=0)
            else:
                parameter = Parameter(default, unit, dimensions=1, minimum=-NO_LIMIT)
            fields.append((f"{name}_{key}", parameter))
    for sensor in sensors.measured:
        fields.append((f"measured_{sensor.name}", measured_input(sensor, "what a sensor reads")))
        fields.append((f"noise_{sensor.name}", Parameter(None, difference_of(sensor.unit), above=0)))
    return fields + [(each.name, measured_input(each, "an input of the plant")) for each in plant.inputs]
