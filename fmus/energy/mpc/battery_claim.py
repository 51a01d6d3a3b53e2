"""What a device's plan allows for a battery that is planned after it.

The battery is taken to follow self-consumption. A surplus that it would store is then not free, and a load
beyond its power is imported while its energy may stay unused. While it is full, an error in the forecast
of PV goes to the grid, so a device that needs the energy anyway does well to ask for more than is forecast.
"""

from __future__ import annotations

from typing import NamedTuple

from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED, clip, positive
from fmus.declaration import Expression
from fmus.energy.devices.planning import ALL
from fmus.energy.mpc.problem import TIE_BREAK, DispatchProblem, price_scale
from fmus.energy.mpc.slot import Slot
from fmus.loops import scan

# What a kWh is worth to the battery, over the lowest import price. It is less than a usual round trip keeps,
# so a device that stores it as well as the battery does has it first.
_KEPT = 0.8
_SURCHARGE = 5 * TIE_BREAK  # of the highest price: enough to outweigh a device's wish to wait


class BatteryClaim(NamedTuple):
    """The battery's part in a slot or, with a column in each field, in all slots. By default it has none."""

    stored: Expression = 0  # kW of the surplus that it would take
    worth: Expression = 0  # of each such kWh, beyond the export price
    most_given: Expression = UNLIMITED  # kW
    surcharge: Expression = 0  # on each kWh of load beyond that
    spread: Expression = 0  # kW by which the surplus may differ, beyond what it could still take

    def cost(self, slot: Slot, power: Expression) -> Expression:
        """Returns what it adds to the slot's cost per hour, at a device's power."""
        drawn = slot.load + power - slot.pv
        taken = clip(drawn + self.stored, 0, self.stored)
        # The kW that are expected on the other side of zero, for an error that is even over the spread.
        crossing = positive(self.spread - ca.fabs(drawn + self.stored)) ** 2 / ca.fmax(4 * self.spread, 1e-9)
        risk = crossing * positive(slot.buy - positive(slot.sell))
        return self.worth * taken + self.surcharge * positive(drawn - self.most_given) + risk

    def free_power(self, net: Expression) -> Expression:
        """Returns the device's power at which that cost begins."""
        return ca.if_else(self.stored > 0, -net - self.stored, ca.fmin(self.most_given, ALL) - net)


def battery_claim(problem: DispatchProblem, slots: Slot, pv_error: float) -> BatteryClaim:
    """Returns the claim of the problem's battery over a horizon whose PV may be off by this share."""
    most_given = ca.fmin(slots.discharge_rating, problem.rating)
    offered = clip(slots.pv - slots.load, -most_given, slots.charge_rating) * slots.hours
    room = positive(problem.max_soc - problem.soc) * problem.capacity
    usable = (problem.max_soc - problem.min_soc) * problem.capacity
    left, stored = scan(_filling(), room, offered.T, usable)
    return BatteryClaim(
        stored=stored.T / slots.hours,
        worth=positive(_KEPT * ca.mmin(slots.buy) - positive(slots.sell)),
        most_given=ca.if_else(most_given > 0, most_given, UNLIMITED),
        surcharge=_SURCHARGE * price_scale(slots.buy, slots.sell),
        spread=positive(pv_error * slots.pv - left.T / slots.hours),
    )


def _filling() -> ca.Function:
    """Returns the function for a lossless battery's room after it is offered some kWh, and what it stores."""
    room, offered, usable = (ca.SX.sym(name) for name in ("room", "offered", "usable"))
    left = clip(room - offered, 0, usable)
    return ca.Function("filling", [room, offered, usable], [left, positive(room - left)])
