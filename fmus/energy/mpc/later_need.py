"""What it will cost to meet a device's need that falls due after the MPC's horizon.

The horizon's last day is taken to repeat until then. Each of its slots offers so many kWh at a price, and the
cheapest are bought first. By duality, that costs the most over all prices p of

    p need - sum over offers of amount max(p - price, 0).
"""

from __future__ import annotations

from itertools import pairwise

from fmus import symbolic as ca
from fmus.arithmetic import HOUR, clip, positive
from fmus.declaration import Expression
from fmus.energy.devices.device import Need
from fmus.energy.mpc.slot import Slot
from fmus.lanes import folded


def later_cost(need: Need, slots: Slot) -> Expression:
    """Returns a row with the cost for each energy in the row `need.energy`, beyond the value that the horizon
    gives to energy in store anyway.

    The need's times are in seconds after the horizon's end, and `slots` has a column in each field."""
    hours = _hours_until(need.due, slots.hours) - _hours_until(ca.fmin(need.opens, need.due), slots.hours)
    prices, amounts = _offers(slots, need.power, hours)
    # What no offer covers is a shortfall.
    premiums = positive(ca.vertcat(prices, slots.penalty[-1] / 2) - slots.value[-1])
    savings = folded(_with_saving, ca.DM.zeros(premiums.shape), premiums, premiums[:-1].T, amounts.T)
    energies = need.energy.T
    return folded(_with_bound, ca.DM.zeros(energies.shape), energies, premiums.T, savings.T).T


def _hours_until(seconds: Expression, hours: Expression) -> Expression:
    """Returns for each slot how many hours its repetitions last, from the horizon's end until so much later.

    A horizon of less than a day repeats as a whole."""
    ends = ca.cumsum(hours)
    period = ca.fmin(ends[-1], 24)
    starts = positive(ends - hours - (ends[-1] - period))
    lengths = positive(ends - (ends[-1] - period)) - starts
    elapsed = positive(seconds) / HOUR
    repetitions = ca.floor(elapsed / period)
    return repetitions * lengths + clip(elapsed - repetitions * period - starts, 0, lengths)


def _offers(slots: Slot, power: Expression, hours: Expression) -> tuple[Expression, Expression]:
    """Returns columns of prices and of kWh, for a device that can draw this power for each slot's hours.

    A slot offers its surplus of PV, then imports at the plain price, and then those above a threshold or the
    month's peak. A new peak is paid once for all those hours."""
    net = slots.load - slots.pv
    plain = ca.fmin(ca.fmin(slots.threshold, slots.peak), slots.import_limit)
    powers = [0, *(clip(level - net, 0, power) for level in (0, plain, slots.import_limit))]
    amounts = [(upper - lower) * hours for lower, upper in pairwise(powers)]
    for_peak = slots.peak_price * slots.hours / ca.fmax(ca.sum1(hours), slots.hours)
    prices = [ca.fmin(slots.sell, slots.buy), slots.buy, slots.buy + slots.threshold_price + for_peak]
    return ca.vertcat(*prices), ca.vertcat(*amounts)


def _with_saving(so_far: Expression, other: Expression, price: Expression, amount: Expression) -> Expression:
    """Adds what an offer saves, against buying its amount at another price."""
    return so_far + amount * positive(other - price)


def _with_bound(so_far: Expression, energy: Expression, price: Expression, saving: Expression) -> Expression:
    """Raises the cost of some energy to the bound that one more price gives."""
    return ca.fmax(so_far, price * energy - saving)
