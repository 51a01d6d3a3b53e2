"""Wang's cycle-life model of an LFP cell, as Sun et al. (2015, eq. 10) use it.

At a constant rate the capacity lost is B exp((-31700 + 370.3 rate) / (R T)) Ah^0.55 percent, where Ah is what
a 2 Ah cell has discharged. Its power 1 / 0.55 is proportional to Ah, and so adds up over any duty.
"""

import math
from collections.abc import Callable

from fmus import symbolic as ca
from fmus.declaration import Expression

END_OF_LIFE = 0.2  # share of the capacity lost
_B = 30_000
_EXPONENT = 0.55
_CELL_AH = 2.0
_GAS_CONSTANT = 8.314  # J/(mol K)
_ROOM_TEMPERATURE = 298.15  # K


def wear_rate(
    rate: Expression, exp: Callable[[Expression], Expression] | None = None, warmer: Expression = 0
) -> Expression:
    """The share of a battery's life that an hour of charging or discharging uses.

    `rate` is the C-rate's magnitude, and the cells are so many kelvins `warmer` than 25 degC. For arrays,
    `exp` is NumPy's."""
    arrhenius = (-31_700 + 370.3 * rate) / (_GAS_CONSTANT * (_ROOM_TEMPERATURE + warmer))
    log_loss = math.log(_B / 100 / END_OF_LIFE) + arrhenius
    # Half of the charge that passes is discharged.
    return (exp or ca.exp)(log_loss / _EXPONENT) * _CELL_AH * rate / 2


def capacity_loss(wear: Expression) -> Expression:
    """The share of a new battery's capacity that is lost when this share of its life is used."""
    return END_OF_LIFE * wear**_EXPONENT


def wear_at(loss: Expression) -> Expression:
    """The share of its life that a battery has used when it has lost this share of its capacity."""
    return (loss / END_OF_LIFE) ** (1 / _EXPONENT)
