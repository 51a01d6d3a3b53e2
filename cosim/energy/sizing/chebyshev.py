"""The sample Chebyshev bound (Saw, Yang and Mo 1984), as Kazhamiaka (2019, eq. 4.17 to 4.19) uses it."""

import math

import numpy as np

from fmus.declaration import Array


def spread_factor(count: int, risk: float) -> float:
    """How many sample deviations from the mean of `count` draws a new one exceeds with at most this risk.

    This is the thesis's lambda. It is infinite if the draws are too few."""
    allowed = math.floor(risk * (count + 1) + 1e-9)
    if allowed < 1 or count < 2:
        return math.inf
    return math.sqrt((count + 1) * (count**2 - 1) / ((allowed + 1) * count**2 - count * (count + 1)))


def bound(needs: Array, confidence: float) -> float:
    """The size that a new window needs at most, with this confidence.

    Windows that no size satisfies (infinite needs) use up their share of the risk. The thesis drops them,
    which would make the bound the smaller, the more of them there are.
    """
    known = needs[np.isfinite(needs)]
    if not len(known):
        return math.inf
    factor = spread_factor(len(known), 1 - confidence * len(needs) / len(known))
    return factor if math.isinf(factor) else float(known.mean() + factor * known.std(ddof=1))
