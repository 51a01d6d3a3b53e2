"""The base class of consumers that a controller may schedule."""

from typing import ClassVar

from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED, clip, positive
from fmus.block import Block
from fmus.declaration import Expression, Input, Output, State, Values
from fmus.errors import DeclarationError, choose_from

Bounds = dict[str, tuple[Expression, ...]]
_ROUNDING = 1e-9
_TRICKLE = 1e-3  # kW: a need of less is what a solver's tolerance leaves, and no reason for the least power


class Device(Block):
    """A consumer whose states follow from the power that it draws.

    Its step, the MPC and the optimum all call the methods below, so its equations are written once. Whatever
    it is asked for, it keeps its states within their bounds as far as its power allows.
    """

    scheduled: ClassVar[tuple[str, ...]] = ()  # inputs that are known beforehand; the others are forecast
    sampled_inputs: ClassVar[
        tuple[str, ...]
    ] = ()  # of those, the ones that hold the value at the step's start
    balances_energy = True
    runs_unbroken: ClassVar[bool] = False  # a request only starts a run, which then goes on by itself

    request = Input("kW", "power asked for; without a request it follows its own rule", default=UNLIMITED)
    available = Input("kW", "most power that the site can give it", default=UNLIMITED, foreseeable=False)
    demand = Input("kW", "most power that the site can take from it", default=UNLIMITED)
    power = Output("kW", "power drawn", mean=True)
    shortfall = Output(None, "by how much its need is not met at the step's end", mean=True)

    def power_range(self, dt: Expression) -> tuple[Expression, Expression]:
        """The lowest and highest mean power that it can draw in this step."""
        raise DeclarationError(f"{type(self).__name__} needs a method power_range(self, dt)")

    def next_state(self, power: Expression, dt: Expression) -> Values:
        """The states after drawing this power for `dt` seconds."""
        raise DeclarationError(f"{type(self).__name__} needs a method next_state(self, power, dt)")

    def bounds(self, dt: Expression) -> Bounds:
        """For states at the step's end, the lowest and highest value wanted. A third value is one that the
        state cannot fall below, whatever `next_state` says."""
        return {}

    def own_rule(self, dt: Expression) -> Expression:
        """The power that it draws when nothing controls it. By default, no more than its bounds need."""
        return 0

    def least_power(self) -> Expression:
        """A request between this and zero is rounded to the nearer of the two."""
        return 0

    def stored(self) -> Expression:
        """What it has in store, in any unit. An MPC values what is left of that at its horizon."""
        return sum(getattr(self, state.name) for state in self.fields(State) if state.size_in(self))

    def cautious_parameters(self) -> dict[str, float]:
        """The parameters for a planner to take instead, if it must forecast what should be scheduled."""
        return {}

    def step(self, dt: Expression) -> Values:
        return self._advance(self.least_power(), dt)

    def _power_for(self, state: str, value: Expression, dt: Expression) -> Expression:
        """The power that takes a state to this value, if the state is linear in it on each side of zero."""
        lowest, idle = self.power_range(dt)[0], self.next_state(0, dt)[state]
        gain = self._gain(state, dt)
        back = ca.if_else(lowest < 0, (self.next_state(lowest, dt)[state] - idle) / lowest, gain)
        return (value - idle) / ca.if_else((value - idle) * gain >= 0, gain, _not_zero(back))

    def _gain(self, state: str, dt: Expression) -> Expression:
        """Of a state in this step, for each kW drawn."""
        highest = self.power_range(dt)[1]
        power = ca.if_else(highest > _ROUNDING, highest, 1)
        return _not_zero((self.next_state(power, dt)[state] - self.next_state(0, dt)[state]) / power)

    def checked_bounds(self, dt: Expression) -> Bounds:
        bounds, states = self.bounds(dt), self.next_state(0, dt)
        for state in bounds.keys() - states.keys():
            problem = f'{type(self).__name__}.bounds names "{state}", which next_state does not return'
            raise DeclarationError(f"{problem}; {choose_from(str(state), states)}")
        return {state: (*values, -UNLIMITED)[:3] for state, values in bounds.items()}

    def _drawn(self, least: Expression, dt: Expression) -> Expression:
        lowest, highest = self.power_range(dt)
        lowest, least = ca.fmax(lowest, -positive(self.demand)), ca.fmin(least, highest)
        needed, most = lowest, highest
        for state, (low, high, _) in self.checked_bounds(dt).items():
            ends = [self._power_for(state, value, dt) for value in (low, high)]
            needed = ca.fmax(needed, ca.fmin(*ends))
            most = ca.fmin(most, positive(ca.fmax(*ends)))
        asked = ca.fmax(ca.if_else(ca.fabs(self.request) < least / 2, 0, self.request), needed)
        asked = ca.if_else(asked > positive(lowest) + _TRICKLE, ca.fmax(asked, least), asked)
        wanted = ca.if_else(self.request < UNLIMITED, asked, self.own_rule(dt))
        power = clip(ca.fmax(ca.fmin(wanted, most), needed), lowest, highest)
        supplied = ca.if_else(self.available < least - _ROUNDING, ca.fmin(self.available, 0), self.available)
        return ca.if_else(power <= self.available, power, ca.fmax(supplied, lowest))

    def _advance(self, least: Expression, dt: Expression) -> Values:
        power = self._drawn(least, dt)
        states, shortfall = dict(self.next_state(power, dt)), 0
        for name, (low, high, empty) in self.checked_bounds(dt).items():
            value = ca.fmax(states[name], empty)
            for bound in (high, low):
                value = ca.if_else(ca.fabs(value - bound) < _ROUNDING, bound, value)
            # Only the bound that more power would restore is a need: no heater can help a hot summer.
            shortfall += positive(ca.if_else(self._gain(name, dt) > 0, low - value, value - high))
            states[name] = value
        return states | {"power": power, "shortfall": shortfall}


def _not_zero(gain: Expression) -> Expression:
    return ca.if_else(ca.fabs(gain) > 1e-100, gain, 1e-100)
