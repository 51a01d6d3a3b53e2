"""Splits a long step into pieces, over each of which a battery's voltage and limits hardly change."""

from fmus import symbolic as ca
from fmus.arithmetic import clip
from fmus.declaration import Expression
from fmus.energy.battery.pack import CellPack

# The most that the state of charge moves in one piece of a step: ordinarily, and while the BMS tapers.
_STRIDE, _TAPERING_STRIDE = 0.02, 0.002


class TaperingPack(CellPack):
    """A pack whose most power depends on its state of charge."""

    def _within_limits(self, power: Expression, soc: Expression) -> Expression:
        raise NotImplementedError

    def _longest_hours(self) -> Expression:
        soc, wanted = self.energy / self.capacity, clip(self.request, -self.rating, self.rating)
        tapering = self._within_limits(wanted, soc + ca.sign(wanted) * _STRIDE) != wanted
        stride = ca.if_else(tapering, _TAPERING_STRIDE, _STRIDE) * self.capacity
        # Stopping at a bound gives the rest of the step its own piece, at rest.
        left = ca.if_else(wanted > 0, self._room(), self._reserve())
        energy = ca.if_else(left > 0, ca.fmin(stride, 1.05 * left), stride)
        return energy / ca.fmax(ca.fabs(self._within_limits(wanted, soc)), 1e-30)
