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
# The sizes of a correction at which it begins to spare the battery, to leave it idle, and to trade.
_LEAVES_RULE = 0.15
_IDLES = 0.35
_TRADES = 0.6


def request_for(acts: str, action: Expression, surplus: Expression, power: Expression) -> Expression:
    """The request in kW for an action, given the surplus of PV and the battery's most power."""
    action = clip(action, -1, 1)
    if acts == "power":
        return action * power
    rule = clip(surplus, -power, power)
    size = ca.fabs(action)
    spared = clip((size - _LEAVES_RULE) / (_IDLES - _LEAVES_RULE), 0, 1) * (action * rule < 0)
    traded = clip((size - _TRADES) / (1 - _TRADES), 0, 1)
    return (1 - traded) * (1 - spared) * rule + traded * ca.sign(action) * power


def action_for(acts: str, request: Array, surplus: Array, power: float) -> Array:
    """The actions that give these requests. Where a range of actions does, it is the middle one."""
    request = np.clip(request, -power, power)
    if acts == "power":
        return request / power
    rule = np.clip(surplus, -power, power)
    near = 0.01 * power
    side = np.sign(request - rule)
    base = np.where(side * rule < 0, 0, rule)  # the request from which trading begins on that side
    beyond = side * (request - base)
    with np.errstate(divide="ignore", invalid="ignore"):
        trading = _TRADES + (1 - _TRADES) * (request - base) / (side * power - base)
        sparing = _LEAVES_RULE + (_IDLES - _LEAVES_RULE) * (1 - request / rule)
    idling = (_IDLES + _TRADES) / 2
    follows_rule = np.abs(request - rule) < near
    return side * np.select([follows_rule, beyond > near, beyond > -near], [0, trading, idling], sparing)
