"""What a policy's action, from -1 to 1, asks of the battery.

As a "power" it is a share of the battery's rating. As a "correction", 0 is self-consumption; higher keeps
more in store, first by sparing the battery and then by charging it from the grid; lower does the opposite.
Idling and self-consumption, which are most often best, each have a range of actions, so that a network need
not be exact.
"""

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import clip
from fmus.declaration import Array, Expression

ACTIONS = ("correction", "power")
_LEAVES_RULE, _IDLES, _TRADES = 0.15, 0.35, 0.6


def request_for(acts: str, action: Expression, surplus: Expression, power: Expression) -> Expression:
    action = clip(action, -1, 1)
    if acts == "power":
        return action * power
    rule, size = clip(surplus, -power, power), ca.fabs(action)
    spared = clip((size - _LEAVES_RULE) / (_IDLES - _LEAVES_RULE), 0, 1) * (action * rule < 0)
    traded = clip((size - _TRADES) / (1 - _TRADES), 0, 1)
    return (1 - traded) * (1 - spared) * rule + traded * ca.sign(action) * power


def action_for(acts: str, request: Array, surplus: Array, power: float) -> Array:
    """The inverse. Of a range of actions it gives the middle."""
    request, rule, near = np.clip(request, -power, power), np.clip(surplus, -power, power), 0.01 * power
    if acts == "power":
        return request / power
    side = np.sign(request - rule)
    base = np.where(side * rule < 0, 0, rule)
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.select(
            [np.abs(request - rule) < near, side * (request - base) > near, side * (request - base) > -near],
            [0, _TRADES + (1 - _TRADES) * (request - base) / (side * power - base), (_IDLES + _TRADES) / 2],
            _LEAVES_RULE + (_IDLES - _LEAVES_RULE) * (1 - request / rule),
        )
    return side * size
