"""What equivalent circuits share. They count charge, and their content is the rest voltage's integral."""

from collections.abc import Iterable
from typing import ClassVar, NamedTuple

from fmus import symbolic as ca
from fmus.arithmetic import HOUR, clip, positive
from fmus.declaration import Expression, Parameter, State, Values
from fmus.energy.battery.pack import CellPack, quadratic_root, snapped

# The most that the state of charge moves in one piece of a step: ordinarily, and while the BMS tapers.
_STRIDE = 0.02
_TAPERING_STRIDE = 0.002
_VOLTAGE_STRIDE = 0.003  # share of max_voltage, by which the rest voltage may move in one piece
_INSTANT = 1e-12  # h


class Branch(NamedTuple):
    """A state z that adds `gain` z to the voltage, and tends to `target` times the current.

    `seconds` is its time constant."""

    target: Expression
    seconds: Expression
    gain: Expression = 1


class Line(NamedTuple):
    """A voltage as a function of the current: V = resting + resistance I."""

    resting: Expression
    resistance: Expression

    def current_at(self, voltage: Expression) -> Expression:
        """The current that gives this voltage."""
        return (voltage - self.resting) / ca.fmax(self.resistance, 1e-30)


class _Delivery(NamedTuple):
    """What follows from a request, as means over some time."""

    power: Expression  # kW, of the pack
    current: Expression  # A, of a cell
    voltage: Expression  # V, of a cell


class Circuit(CellPack):
    """A voltage source behind a resistance and some delayed branches. A model overrides the first four
    methods.

    The state of charge is a share of the charge. Currents and voltages are a cell's."""

    branch_count: ClassVar[int] = 0

    cell_charge = Parameter(None, "Ah", "charge of a full cell", above=0)
    cell_charge_current = Parameter(None, "A", "most charging current of a cell", above=0)
    cell_discharge_current = Parameter(None, "A", "most discharging current of a cell", above=0)
    min_voltage = Parameter(None, "V", "lowest voltage that the BMS allows a cell", above=0)
    max_voltage = Parameter(None, "V", "highest voltage that the BMS allows a cell", above=0)

    charge = State("1", "share of the charge that is left")
    polarization = State(None, "state of each delayed branch", size=lambda circuit: circuit.branch_count)

    def rest_voltage(self, soc: Expression) -> Expression:
        """The voltage of a cell that has long been without current."""
        raise NotImplementedError

    def rest_voltage_integral(self, soc: Expression) -> Expression:
        """The integral of the rest voltage over the state of charge, from empty up to `soc`."""
        raise NotImplementedError

    def resistance_at(self, soc: Expression) -> Expression:
        """The resistance of a cell that acts at once, in ohms."""
        raise NotImplementedError

    def branches_at(self, soc: Expression) -> list[Branch]:
        """The `branch_count` parts of the voltage that follow the current with a delay."""
        return []

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield from super().rules()
        yield self.min_voltage < self.max_voltage, "min_voltage", "it must be below max_voltage"

    def states_at_rest(self, soc: Expression) -> Values:
        share_of_energy = self.rest_voltage_integral(soc) / self.rest_voltage_integral(1)
        return {"charge": soc, "energy": self.capacity * share_of_energy}

    def state_of_charge(self) -> Expression:
        return self.charge

    def room_to_charge(self) -> Expression:
        return positive(self.max_soc - self.charge) * self.capacity

    def room_to_discharge(self) -> Expression:
        return positive(self.charge - self.min_soc) * self.capacity

    def advance(self, hours: Expression) -> Values:
        power, current, voltage = self._delivery(self.request, hours)
        charge = snapped(self.charge + current * hours / self.cell_charge, self.min_soc, self.max_soc)
        values = self.states_at_rest(charge)
        # What a branch gives back just after the current turns is not counted as stored until it is paid for.
        values["energy"] = ca.fmin(values["energy"], self.energy + power * hours)
        values["loss"] = positive(power - (values["energy"] - self.energy) / hours)
        values |= self._terminals(power, voltage)
        if self.branch_count:
            values["polarization"] = [
                state + (state - branch.target * current) * ca.expm1(-hours * HOUR / branch.seconds)
                for branch, state in self._branches_with_states()
            ]
        return values

    def longest_hours(self) -> Expression:
        current, _ = self._feasible_current(self.request, _INSTANT)

        # The battery runs freely if no limit will bind within an ordinary stride.
        stride_hours = _STRIDE * self.cell_charge / ca.fmax(ca.fabs(current), 1e-9)
        current_ahead, line = self._feasible_current(self.request, stride_hours)
        wanted = quadratic_root(line.resting, line.resistance, self._cell_watts(self.request))
        is_free = ca.fabs(current_ahead) >= 0.999 * ca.fmin(ca.fabs(wanted), ca.fabs(current))

        stride = _VOLTAGE_STRIDE * self.max_voltage / ca.fmax(self._rest_voltage_slope(), 1e-9)
        stride = clip(stride, _TAPERING_STRIDE / 10, ca.if_else(is_free, _STRIDE, _TAPERING_STRIDE))
        # Stopping at a bound gives the rest of the step its own piece, at rest.
        left = ca.if_else(self.request > 0, self.room_to_charge(), self.room_to_discharge()) / self.capacity
        stride = ca.if_else(left > 0, ca.fmin(stride, 1.05 * left), stride)
        hours = stride * self.cell_charge / ca.fmax(ca.fabs(current), 1e-30)

        # A branch that is still relaxing may soon allow a current that it does not allow now.
        for branch, state in self._branches_with_states():
            is_unsettled = ca.fabs(branch.gain * (state - branch.target * current)) > 1e-3
            may_lift_limit = is_unsettled * (left > 0) * (1 - is_free)
            hours = ca.fmin(hours, ca.if_else(may_lift_limit, branch.seconds / HOUR, ca.inf))
        return hours

    def power_limits(self) -> tuple[Expression, Expression]:
        return self._delivery(self.rating, _INSTANT).power, -self._delivery(-self.rating, _INSTANT).power

    def planning_values(self) -> Values:
        soc = self.state_of_charge()
        settled = sum(branch.gain * branch.target for branch in self.branches_at(soc))
        resistance = self.resistance_at(soc) + settled
        return {"resistive_loss": resistance / self.rest_voltage(soc) ** 2 / self._scale()}

    def _branches_with_states(self) -> list[tuple[Branch, Expression]]:
        return [(branch, self.polarization[i]) for i, branch in enumerate(self.branches_at(self.charge))]

    def _scale(self) -> Expression:
        """The kW in the pack for each W in a cell."""
        return self.capacity / (self.cell_charge * self.rest_voltage_integral(1))

    def _cell_watts(self, request: Expression) -> Expression:
        """What a request to the pack, within its rating, asks of one cell."""
        return clip(request, -self.rating, self.rating) / self._scale()

    def _rest_voltage_slope(self) -> Expression:
        """The volts by which the rest voltage rises here, for each unit of the state of charge."""
        low = clip(self.charge - 1e-5, 0, 1 - 2e-5)
        return positive(self.rest_voltage(low + 2e-5) - self.rest_voltage(low)) / 2e-5

    def _line(self, hours: Expression, *, at_end: bool) -> Line:
        """The voltage under a constant current for so many hours: its mean, or its value at their end.

        The rest voltage is taken as straight over that time, and the branches are exact."""
        drift = self._rest_voltage_slope() * hours / self.cell_charge  # V for each A, by the end
        resting = self.rest_voltage(self.charge)
        resistance = self.resistance_at(self.charge) + (drift if at_end else drift / 2)
        for branch, state in self._branches_with_states():
            decay = ca.fmax(hours * HOUR / branch.seconds, 1e-200)
            left = ca.exp(-decay) if at_end else -ca.expm1(-decay) / decay
            resting += branch.gain * state * left
            resistance += branch.gain * branch.target * (1 - left)
        return Line(resting, resistance)

    def _feasible_current(self, request: Expression, hours: Expression) -> tuple[Expression, Line]:
        """The largest part of a request that can last so long, as a current, and the mean voltage's line."""
        mean = self._line(hours, at_end=False)
        last = self._line(hours, at_end=True)
        amperes_per_kwh = self.cell_charge / hours / self.capacity
        charge_limits = [
            self.cell_charge_current,
            self.room_to_charge() * amperes_per_kwh,
            mean.current_at(self.max_voltage),
            last.current_at(self.max_voltage),
        ]
        discharge_limits = [
            self.cell_discharge_current,
            self.room_to_discharge() * amperes_per_kwh,
            -mean.current_at(mean.resting / 2),  # beyond this, more current gives less power
            -mean.current_at(self.min_voltage),
            -last.current_at(self.min_voltage),
        ]
        most_charge = positive(ca.mmin(ca.vertcat(*charge_limits)))
        most_discharge = positive(ca.mmin(ca.vertcat(*discharge_limits)))
        wanted = quadratic_root(ca.fmax(mean.resting, 1e-9), mean.resistance, self._cell_watts(request))
        return clip(wanted, -most_discharge, most_charge), mean

    def _delivery(self, request: Expression, hours: Expression) -> _Delivery:
        current, line = self._feasible_current(request, hours)
        voltage = line.resting + line.resistance * current
        most = ca.fmin(ca.fabs(request), self.rating)
        return _Delivery(clip(current * voltage * self._scale(), -most, most), current, voltage)
