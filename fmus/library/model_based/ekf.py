"""The extended Kalman filter."""

from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from fmus.declaration import Expression, Field, Output, Parameter, State, Values
from fmus.library.arithmetic import clip
from fmus.library.model_based.plant import ModelBased, PlantEquations, Quantity, measured_input, unstacked
from fmus.library.signals.base import NO_LIMIT
from fmus.loops import in_scalars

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
    covariance = State(size=lambda block: block._plant.advance.numel_in(0) ** 2, hidden=True)

    def _each(self, key: str) -> Expression:
        return ca.vertcat(*(getattr(self, f"{s.name}_{key}") * ca.DM.ones(s.size) for s in self._plant.states))

    def _advanced(self, x: Expression) -> tuple[Expression, ...]:
        """The next states and their Jacobian, the measurements and theirs, and what is shown before and after."""
        advance, count = self._plant.advance, len(self._sensors.measured)
        arguments = [ca.MX.sym(f"a{i}", advance.numel_in(i)) for i in range(4)]
        after, now, then = advance(*arguments)
        results = [after, ca.jacobian(after, arguments[0]), now[:count], ca.jacobian(now[:count], arguments[0])]
        results += [ca.vertsplit(y, [0, count, count + len(self._sensors.shown), y.numel()])[1] for y in (now, then)]
        function = ca.Function("linearised", arguments, results)
        return (in_scalars(function) or function)(x, self._stacked(self._plant.inputs), self.time, self._assumed())

    def _estimates(self, x: Expression, covariance: Expression, shown: Expression) -> Values:
        named = unstacked(self._plant.states, x) | unstacked(self._sensors.shown, shown)
        return named | {"covariance": ca.vec(ca.densify(covariance))}

    def start(self) -> Values:
        own = self._plant.start(self._stacked(self._plant.inputs), self.time, self._assumed())
        x = ca.if_else(self._each("initial") < NO_LIMIT, self._each("initial"), own)
        return self._estimates(x, ca.diag(self._each("deviation") ** 2), self._advanced(x)[4])

    def _covariance(self) -> Expression:
        return ca.reshape(self.covariance, self._plant.advance.numel_in(0), -1)

    def step(self, dt: Expression) -> Values:
        before = x = self._stacked(self._plant.states)
        covariance, (_, _, expected, slopes, *_) = self._covariance(), self._advanced(x)
        for i, (name, *_) in enumerate(self._sensors.measured):  # one by one, which needs no inverse
            h, variance = slopes[i, :], getattr(self, f"noise_{name}") ** 2
            gain = covariance @ h.T / (h @ covariance @ h.T + variance)
            x = x + gain * (getattr(self, f"measured_{name}") - expected[i] - h @ (x - before))
            kept = ca.DM.eye(x.numel()) - gain @ h  # Joseph's form stays positive despite rounding
            covariance = kept @ covariance @ kept.T + variance * (gain @ gain.T)
        after, a, *_, shown = self._advanced(clip(x, self._each("min"), self._each("max")))
        covariance = a @ covariance @ a.T + ca.diag(self._each("drift") ** 2)
        return self._estimates(after, (covariance + covariance.T) / 2, shown)

    def observe(self) -> Values:
        deviations = unstacked(self._plant.states, ca.sqrt(ca.fmax(ca.diag(self._covariance()), 0)))
        return {f"{name}_sd": value for name, value in deviations.items()}


def difference_unit(unit: str | None) -> str | None:
    return "K" if unit == "degC" else unit


def filter_fields(plant: PlantEquations, sensors: Sensors) -> list[tuple[str, Field]]:
    fields = list(plant.fields().items())
    for name, unit, size in (*plant.states, *sensors.shown):
        fields += [(name, State(unit, "estimate", size=size, output=True))]
    for name, unit, size in plant.states:
        fields += [(f"{name}_sd", Output(difference_unit(unit), "standard deviation of the estimate", size=size))]
        for key, default in STATE_KEYS.items():
            own, least = (unit, -NO_LIMIT) if default else (difference_unit(unit), 0)
            fields += [(f"{name}_{key}", Parameter(default, own, dimensions=1, minimum=least))]
    for each in sensors.measured:
        fields += [(f"measured_{each.name}", measured_input(each, "what a sensor reads"))]
        fields += [(f"noise_{each.name}", Parameter(None, difference_unit(each.unit), above=0))]
    return fields + [(each.name, measured_input(each, "an input of the plant")) for each in plant.inputs]
