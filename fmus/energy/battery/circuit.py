"""What equivalent circuits share. They count charge, and their content is the rest voltage's integral."""

from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple

from fmus import symbolic as ca
from fmus.arithmetic import HOUR, clip, positive
from fmus.declaration import Expression, Parameter, State, Values
from fmus.energy.battery.pack import CellPack, root, snapped

# One piece of a step moves the state of charge by at most so much, and the rest voltage by so large a share.
_STRIDE, _TAPERING_STRIDE, _VOLTAGE_STRIDE = 0.02, 0.002, 0.003


class Branch(NamedTuple):
    """A state z that adds `gain` z to the voltage, and tends to `target` times the current."""

    target: Expression
    seconds: Expression
    gain: Expression = 1


class Line(NamedTuple):
    """A voltage as a function of the current."""

    resting: Expression
    resistance: Expression

    def current_at(self, voltage: Expression) -> Expression:
        return (voltage - self.resting) / ca.fmax(self.resistance, 1e-30)


def _branch_count(block: Any) -> int:
    return block._BRANCHES


class Circuit(CellPack):
    """The state of charge is a share of the charge. Currents and voltages are a cell's."""

    _BRANCHES: ClassVar[int] = 0

    cell_charge = Parameter(None, "Ah", "of a full cell", above=0)
    cell_charge_current = Parameter(None, "A", "most charging current of a cell", above=0)
    cell_discharge_current = Parameter(None, "A", "most discharging current of a cell", above=0)
    min_voltage = Parameter(None, "V", "of a cell", above=0)
    max_voltage = Parameter(None, "V", "of a cell", above=0)

    charge = State("1", "share of the charge that is left")
    polarization = State(None, "of each delayed branch", size=_branch_count)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield from super().rules()
        yield self.min_voltage < self.max_voltage, "min_voltage", "it must be below max_voltage"

    def _rest_voltage(self, soc: Expression) -> Expression:
        raise NotImplementedError

    def _integral(self, soc: Expression) -> Expression:
        """Of the rest voltage over the state of charge, from empty."""
        raise NotImplementedError

    def _resistance(self, soc: Expression) -> Expression:
        raise NotImplementedError

    def _branches(self, soc: Expression) -> list[Branch]:
        return []

    def _at_rest(self, soc: Expression) -> Values:
        return {"charge": soc, "energy": self.capacity * (self._integral(soc) / self._integral(1))}

    def _soc(self) -> Expression:
        return self.charge

    def _room(self) -> Expression:
        return positive(self.max_soc - self.charge) * self.capacity

    def _reserve(self) -> Expression:
        return positive(self.charge - self.min_soc) * self.capacity

    def _scale(self) -> Expression:
        """kW in the pack for each W in a cell."""
        return self.capacity / (self.cell_charge * self._integral(1))

    def _slope(self) -> Expression:
        low = clip(self.charge - 1e-5, 0, 1 - 2e-5)
        return positive(self._rest_voltage(low + 2e-5) - self._rest_voltage(low)) / 2e-5

    def _line(self, hours: Expression, *, at_end: bool) -> Line:
        """For a constant current through so many hours: the mean voltage, or the last. Branches are exact."""
        resting = self._rest_voltage(self.charge)
        resistance = self._resistance(self.charge) + self._slope() * hours / self.cell_charge / (
            1 if at_end else 2
        )
        for i, branch in enumerate(self._branches(self.charge)):
            x = ca.fmax(hours * HOUR / branch.seconds, 1e-200)
            left = ca.exp(-x) if at_end else -ca.expm1(-x) / x
            resting += branch.gain * self.polarization[i] * left
            resistance += branch.gain * branch.target * (1 - left)
        return Line(resting, resistance)

    def _current(self, power: Expression, hours: Expression) -> tuple[Expression, Line]:
        """The largest feasible part of a request, as a current, and the mean voltage."""
        mean, last = self._line(hours, at_end=False), self._line(hours, at_end=True)
        per_soc = self.cell_charge / hours / self.capacity
        highest = [self.cell_charge_current, self._room() * per_soc]
        lowest = [self.cell_discharge_current, self._reserve() * per_soc, -mean.current_at(mean.resting / 2)]
        for line in (mean, last):
            highest.append(line.current_at(self.max_voltage))
            lowest.append(-line.current_at(self.min_voltage))
        low, high = (positive(ca.mmin(ca.vertcat(*limits))) for limits in (lowest, highest))
        watts = clip(power, -self.rating, self.rating) / self._scale()
        return clip(root(ca.fmax(mean.resting, 1e-9), mean.resistance, watts), -low, high), mean

    def _power(self, request: Expression, hours: Expression) -> tuple[Expression, Expression, Expression]:
        current, line = self._current(request, hours)
        voltage, most = line.resting + line.resistance * current, ca.fmin(ca.fabs(request), self.rating)
        return clip(current * voltage * self._scale(), -most, most), current, voltage

    def _advance(self, hours: Expression) -> Values:
        power, current, voltage = self._power(self.request, hours)
        after = self._at_rest(
            snapped(self.charge + current * hours / self.cell_charge, self.min_soc, self.max_soc)
        )
        # What a branch gives back, just after the current turns, is not counted as stored until it is paid
        # for.
        energy = ca.fmin(after["energy"], self.energy + power * hours)
        branches = [
            z + (z - branch.target * current) * ca.expm1(-hours * HOUR / branch.seconds)
            for i, branch in enumerate(self._branches(self.charge))
            for z in [self.polarization[i]]
        ]
        changes = {"energy": energy, "loss": positive(power - (energy - self.energy) / hours)}
        return (
            after
            | changes
            | self._terminals(power, voltage)
            | ({"polarization": branches} if branches else {})
        )

    def _longest_hours(self) -> Expression:
        current, _ = self._current(self.request, 1e-12)
        ahead, line = self._current(
            self.request, _STRIDE * self.cell_charge / ca.fmax(ca.fabs(current), 1e-9)
        )
        wanted = root(
            line.resting, line.resistance, clip(self.request, -self.rating, self.rating) / self._scale()
        )
        free = ca.fabs(ahead) >= 0.999 * ca.fmin(ca.fabs(wanted), ca.fabs(current))
        stride = _VOLTAGE_STRIDE * self.max_voltage / ca.fmax(self._slope(), 1e-9)
        stride = clip(stride, _TAPERING_STRIDE / 10, ca.if_else(free, _STRIDE, _TAPERING_STRIDE))
        # Stopping at a bound gives the rest of the step its own piece, at rest.
        left = ca.if_else(self.request > 0, self._room(), self._reserve()) / self.capacity
        stride = ca.if_else(left > 0, ca.fmin(stride, 1.05 * left), stride)
        hours = stride * self.cell_charge / ca.fmax(ca.fabs(current), 1e-30)
        # A branch that is still relaxing may soon allow a current that it does not allow now.
        for i, branch in enumerate(self._branches(self.charge)):
            unsettled = ca.fabs(branch.gain * (self.polarization[i] - branch.target * current)) > 1e-3
            hours = ca.fmin(
                hours, ca.if_else(unsettled * (left > 0) * (1 - free), branch.seconds / HOUR, ca.inf)
            )
        return hours

    def _planned(self) -> Values:
        soc = self._soc()
        ohms = self._resistance(soc) + sum(branch.gain * branch.target for branch in self._branches(soc))
        return {"resistive_loss": ohms / self._rest_voltage(soc) ** 2 / self._scale()}

    def _power_limits(self) -> tuple[Expression, Expression]:
        return self._power(self.rating, 1e-12)[0], -self._power(-self.rating, 1e-12)[0]
