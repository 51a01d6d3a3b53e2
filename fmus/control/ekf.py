"""The extended Kalman filter."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from fmus import symbolic as ca
from fmus.arithmetic import clip
from fmus.control.plant import ModelBased, PlantEquations, Quantity, measured_input, unstacked
from fmus.declaration import Expression, Field, Output, Parameter, State, Values
from fmus.loops import first_finite, is_finite, repeated
from fmus.signals.base import NO_LIMIT
from fmus.units import difference_of

_MOST_ITERATIONS = 63
_SURPRISE = 5  # standard deviations, which chance exceeds once in two million steps
STATE_KEYS = {"initial": NO_LIMIT, "deviation": 0, "drift": 0, "min": -NO_LIMIT, "max": NO_LIMIT}


@dataclass(frozen=True)
class Sensors:
    """The plant's outputs are those that are `measured`, then those that are `shown`, then any others."""

    measured: list[Quantity]
    shown: list[Quantity]


class KalmanFilter(ModelBased):
    """Estimates a plant's states from measurements, by its own equations linearised at each step.

    A step corrects the estimate with what is measured at its start, and predicts its end."""

    _sensors: ClassVar[Sensors]
    max_iterations = Parameter(
        30, "1", "of each correction; 1 is the classical filter", minimum=1, maximum=_MOST_ITERATIONS
    )
    fallbacks = State(
        "1", "steps in which the equations had no slope, so that it only predicted", output=True
    )
    mismatches = State("1", "steps in which a measurement was far from its prediction", output=True)
    covariance = State(size=lambda block: block._plant.size**2, hidden=True)

    def _each(self, key: str) -> Expression:
        return ca.vertcat(
            *(getattr(self, f"{s.name}_{key}") * ca.DM.ones(s.size) for s in self._plant.states)
        )

    def _advanced(self, x: Expression) -> tuple[Expression, ...]:
        """The next states and the measurements, each with its Jacobian; what is shown before and after."""
        function = first_finite([self._linearised(way) for way in self._plant.ways])
        return function(x, self._stacked(self._plant.inputs), self.time, self._assumed())

    def _linearised(self, advance: ca.Function) -> ca.Function:
        count = len(self._sensors.measured)
        arguments = [ca.MX.sym(f"a{i}", advance.numel_in(i)) for i in range(4)]
        after, now, then = advance(*arguments)
        results = [
            after,
            ca.jacobian(after, arguments[0]),
            now[:count],
            ca.jacobian(now[:count], arguments[0]),
        ]
        results += [
            ca.vertsplit(y, [0, count, count + len(self._sensors.shown), y.numel()])[1] for y in (now, then)
        ]
        return ca.Function("linearised", arguments, results)

    def _estimates(self, x: Expression, covariance: Expression, shown: Expression) -> Values:
        named = unstacked(self._plant.states, x) | unstacked(self._sensors.shown, shown)
        return named | {"covariance": ca.vec(ca.densify(covariance))}

    def start(self) -> Values:
        own = self._plant.start(self._stacked(self._plant.inputs), self.time, self._assumed())
        x = ca.if_else(self._each("initial") < NO_LIMIT, self._each("initial"), own)
        return self._estimates(x, ca.diag(self._each("deviation") ** 2), self._advanced(x)[4])

    def _covariance(self) -> Expression:
        return ca.reshape(self.covariance, self._plant.size, -1)

    def _correction(self, own: KalmanFilter, around: Expression) -> tuple[Expression, Expression]:
        """The estimate and its covariance after the measurements, which are linearised `around` a point."""
        x, covariance, (_, _, expected, slopes, *_) = (
            own._stacked(self._plant.states),
            own._covariance(),
            own._advanced(around),
        )
        for i, (name, *_) in enumerate(self._sensors.measured):  # one by one, which needs no inverse
            h, variance = slopes[i, :], getattr(own, f"noise_{name}") ** 2
            gain = covariance @ h.T / (h @ covariance @ h.T + variance)
            x = x + gain * (getattr(own, f"measured_{name}") - expected[i] - h @ (x - around))
            kept = ca.DM.eye(x.numel()) - gain @ h  # Joseph's form stays positive despite rounding
            covariance = kept @ covariance @ kept.T + variance * (gain @ gain.T)
        return clip(x, own._each("min"), own._each("max")), covariance

    def _corrected(self) -> tuple[Expression, Expression]:
        """Linearises again while the estimate moves by more than it is sure of. Otherwise a first guess that
        is far off can leave the filter certain of a wrong state."""
        known = {name: value for name, value in self.field_values.items() if isinstance(value, ca.MX)}
        symbols = {name: ca.MX.sym(name, value.shape) for name, value in known.items()}
        x = self._stacked(self._plant.states)
        n, own = x.numel(), self.with_values(symbols)
        carry = ca.MX.sym("carry", 2 + n + n * n)
        new, covariance = self._correction(own, carry[2 : 2 + n])
        moves = ca.mmax((new - carry[2 : 2 + n]) ** 2 - 0.01 * ca.diag(covariance)) > 0
        after = ca.vertcat(moves * (carry[1] + 1 < own.max_iterations), carry[1] + 1, new, ca.vec(covariance))
        body = ca.Function("correction", [carry, ca.veccat(*symbols.values())], [ca.densify(after)])
        last = repeated(body, _MOST_ITERATIONS.bit_length())(
            ca.vertcat(1, 0, x, self.covariance), ca.veccat(*known.values())
        )
        return last[2 : 2 + n], ca.reshape(last[2 + n :], n, n)

    def _is_surprised(self) -> Expression:
        """Whether a measurement is further from its prediction than its noise and the estimate's allow."""
        _, _, expected, slopes, *_ = self._advanced(self._stacked(self._plant.states))
        names = [sensor.name for sensor in self._sensors.measured]
        errors = ca.vertcat(*(getattr(self, f"measured_{name}") for name in names)) - expected
        noises = ca.vertcat(*(getattr(self, f"noise_{name}") for name in names))
        variances = ca.diag(slopes @ self._covariance() @ slopes.T) + noises**2
        return ca.mmax(errors**2 - _SURPRISE**2 * variances) > 0

    def step(self, dt: Expression) -> Values:
        x, covariance = self._corrected()
        x = ca.if_else(is_corrected := is_finite(covariance), x, self._stacked(self._plant.states))
        covariance = ca.if_else(is_corrected, covariance, self._covariance())
        after, a, *_, shown = self._advanced(x)
        a = ca.if_else(is_carried := is_finite(a), a, ca.DM.eye(x.numel()))
        covariance = a @ covariance @ a.T + ca.diag(self._each("drift") ** 2)
        return self._estimates(after, (covariance + covariance.T) / 2, shown) | {
            "fallbacks": self.fallbacks + 1 - ca.logic_and(is_corrected, is_carried),
            "mismatches": self.mismatches + self._is_surprised(),
        }

    def observe(self) -> Values:
        deviations = unstacked(self._plant.states, ca.sqrt(ca.fmax(ca.diag(self._covariance()), 0)))
        return {f"{name}_sd": value for name, value in deviations.items()}


def filter_fields(plant: PlantEquations, sensors: Sensors) -> list[tuple[str, Field]]:
    fields = list(plant.fields().items())
    for name, unit, size in (*plant.states, *sensors.shown):
        fields += [(name, State(unit, "estimate", size=size, output=True))]
    for name, unit, size in plant.states:
        fields += [
            (f"{name}_sd", Output(difference_of(unit), "standard deviation of the estimate", size=size))
        ]
        for key, default in STATE_KEYS.items():
            own, least = (unit, -NO_LIMIT) if default else (difference_of(unit), 0)
            fields += [(f"{name}_{key}", Parameter(default, own, dimensions=1, minimum=least))]
    for each in sensors.measured:
        fields += [(f"measured_{each.name}", measured_input(each, "what a sensor reads"))]
        fields += [(f"noise_{each.name}", Parameter(None, difference_of(each.unit), above=0))]
    return fields + [(each.name, measured_input(each, "an input of the plant")) for each in plant.inputs]
