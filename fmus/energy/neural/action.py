"""What a policy's action, from -1 to 1, asks of the battery.

As a "band", 0 is self-consumption. Higher keeps more in store: it limits discharging, then holds, and then
charges from the grid. Lower does the opposite: it limits charging, then allows none, and then exports.
Holding and self-consumption, which are most often best, each have a range of actions, so that a network need
not be exact.

The other two kinds ask for a fixed power. A "correction" has the same ranges, about the surplus of the step
itself. A "power" is a share of the battery's rating.
"""

from typing import NamedTuple

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED, clip
from fmus.declaration import Array, Expression
from fmus.energy.band import Band

ACTIONS = ("band", "correction", "power")
# The sizes of an action at which it begins to spare the battery, to leave it idle, and to trade.
_LEAVES_RULE = 0.15
_IDLES = 0.35
_TRADES = 0.6
HOLDS = (_IDLES + _TRADES) / 2  # the middle of the actions that hold
_NEAR = 0.01  # of the battery's power: a side of a band that is nearer to zero counts as zero


class MostPowers(NamedTuple):
    """The most kW with which a battery charges, and with which it discharges."""

    charging: Expression
    discharging: Expression


def _spared(size: Expression) -> Expression:
    return clip((size - _LEAVES_RULE) / (_IDLES - _LEAVES_RULE), 0, 1)


def _traded(size: Expression) -> Expression:
    return clip((size - _TRADES) / (1 - _TRADES), 0, 1)


def request_for(acts: str, action: Expression, surplus: Expression, power: Expression) -> Expression:
    """Returns the fixed power in kW for an action, given the surplus of PV and the battery's most power."""
    action = clip(action, -1, 1)
    if acts == "power":
        return action * power
    rule = clip(surplus, -power, power)
    size = ca.fabs(action)
    spared = _spared(size) * (action * rule < 0)
    traded = _traded(size)
    return (1 - traded) * (1 - spared) * rule + traded * ca.sign(action) * power


def band_for(action: Expression, most: MostPowers) -> Band:
    """Returns the band for an action. Only one of its sides is ever closed."""
    return Band(
        _side(action, most.charging, most.discharging), -_side(-action, most.discharging, most.charging)
    )


def _side(action: Expression, onward: Expression, back: Expression) -> Expression:
    """Returns the least power in one direction, for a battery with these powers in that and the other.

    The limit falls as a square, since loads and surpluses are mostly far below the battery's power."""
    least = _traded(action) * onward - (1 - _spared(action)) ** 2 * back
    return ca.if_else(action > _LEAVES_RULE, least, -UNLIMITED)


def actions_for(lowest: Array, highest: Array, load: Array, pv: Array, most: MostPowers) -> Array:
    """Returns the actions that stand for these bands, at the load and PV that are expected.

    Of a band with two closed sides, it takes the upper only if that is expected to bind. Without any PV,
    a limit on charging says nothing, and is left out."""
    upward = _size_for(lowest, most.charging, most.discharging)
    downward = _size_for(-highest, most.discharging, most.charging)
    exports = downward > _TRADES
    may_bind = (pv > 0) & ((upward == 0) | (pv - load > highest))
    return np.where((upward <= _TRADES) & (exports | may_bind), -downward, upward)


def _size_for(least: Array, onward: float, back: float) -> Array:
    """The inverse of `_side`. Where a range of actions gives the power, it returns the middle one."""
    near = _NEAR * max(onward, back)
    trading = _TRADES + (1 - _TRADES) * np.minimum(least / (onward or 1), 1)
    sparing = _IDLES - (_IDLES - _LEAVES_RULE) * np.sqrt(np.abs(least) / (back or 1))
    return np.select([least > near, least <= -back, least < -near], [trading, 0, sparing], HOLDS)
