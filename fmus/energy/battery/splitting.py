"""Splits a long step into pieces, over each of which a battery's voltage and limits hardly change."""

from fmus import symbolic as ca
from fmus.arithmetic import clip
from fmus.declaration import Expression
from fmus.energy.battery.pack import CellPack

# The most that the state of charge moves in one piece of a step: ordinarily, and while the BMS tapers.
_STRIDE = 0.02
_TAPERING_STRIDE = 0.002


class TaperingPack(CellPack):
    """A pack whose most power depends on its state of charge."""

    def within_limits(self, power: Expression, soc: Expression) -> Expression:
        """As much of this power as the BMS allows at this state of charge. A model overrides it."""
        raise NotImplementedError

    def longest_hours(self) -> Expression:
        soc = self.energy / self.capacity
        wanted = clip(self.request, -self.rating, self.rating)
        tapering = self.within_limits(wanted, soc + ca.sign(wanted) * _STRIDE) != wanted
        stride = ca.if_else(tapering, _TAPERING_STRIDE, _STRIDE) * self.capacity
        # Stopping at a bound gives the rest of the step its own piece, at rest.
        left = ca.if_else(wanted > 0, self.room_to_charge(), self.room_to_discharge())
        energy = ca.if_else(left > 0, ca.fmin(stride, 1.05 * left), stride)
        return energy / ca.fmax(ca.fabs(self.within_limits(wanted, soc)), 1e-30)
