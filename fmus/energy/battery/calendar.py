"""Calendar ageing: capacity that is lost with time, by state of charge and temperature.

At constant conditions the loss is that of ten years times (time / ten years)^exponent. Its power 1 / exponent
is proportional to time, and so adds up over any history.

The numbers are fitted to NREL's BLAST-Lite (Gasper et al.). Its LFP model is of Sony-Murata cells that
Naumann et al. measured at TU Munich, and its NMC model of the LG M50. Its LTO cell (Bank et al.) loses
nothing at rest.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import clip
from fmus.declaration import Expression

_TEN_YEARS = 87_600  # h
_SOCS = (0, 0.1, 0.3, 0.5, 0.6, 0.8, 0.9, 1)
_TEMPERATURES = (10, 25, 45)  # degC
_COLDEST, _HOTTEST = 0, 55  # degC, beyond which the fit is not extended


class Fade(NamedTuple):
    """How one chemistry loses capacity with time."""

    exponent: float
    percent: tuple[tuple[float, ...], ...]  # lost in ten years; a row for each temperature, over the socs


CHEMISTRIES = {
    "lfp": Fade(
        0.38,
        (
            (0.5, 2.6, 4.5, 5.5, 5.7, 7.2, 7.7, 7.9),
            (2.3, 6.8, 9.9, 11.2, 11.5, 13.4, 14.1, 14.3),
            (11.9, 17.5, 21.2, 22.7, 23, 25, 25.7, 25.9),
        ),
    ),
    "nmc": Fade(
        0.65,
        (
            (9.7, 6.9, 9.5, 14.3, 17.4, 18, 16.9, 14.8),
            (11.9, 10.1, 13.7, 18.3, 20.8, 22.1, 21.1, 18.4),
            (17.4, 20.9, 29.3, 36.3, 38.7, 44.4, 45.1, 42.3),
        ),
    ),
    "lto": Fade(1, ()),
}


def calendar_rate(chemistry: str, soc: Expression, temperature: Expression) -> Expression:
    """The growth in an hour of the loss to the power 1 / exponent.

    The loss is linear between the table's states of charge, and its logarithm quadratic in temperature."""
    exponent, rows = CHEMISTRIES[chemistry]
    if not rows:
        return 0 * soc
    passed = ca.vertcat(*(clip((soc - low) / (high - low), 0, 1) for low, high in pairwise(_SOCS)))
    percents = [row[0] + ca.dot(ca.DM(np.diff(row)), passed) for row in rows]
    logs = [ca.log(percent / 100) for percent in percents]
    square, linear, constant = ca.vertsplit(np.linalg.inv(np.vander(_TEMPERATURES)) @ ca.vertcat(*logs))
    held = clip(temperature, _COLDEST, _HOTTEST)
    return ca.exp((constant + (linear + square * held) * held) / exponent) / _TEN_YEARS
