"""The stages of a stochastic MPC's plan. Its memory divides a day into parts, and a stage is one or more."""

import math
import operator
from itertools import pairwise
from typing import Any

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import positive
from fmus.declaration import Expression
from fmus.lanes import entrywise, row_sums

PLANS_A_DAY = 4
_REACH = 1.5  # days, of a plan


def parts_served(block: Any) -> int:
    """Returns the number of parts of a day for which one plan serves."""
    return math.ceil(block.parts / PLANS_A_DAY)


def kept_edges(block: Any) -> int:
    """Returns at how many edges a plan keeps its costs to go: those of the parts it serves, and one more."""
    return parts_served(block) + 2


def stage_edges(block: Any) -> list[int]:
    """Returns the stages' edges, in parts from now. Stages are one part long while the plan serves, then an
    hour, and after a day two hours."""
    fine = kept_edges(block)
    hour = max(1, block.parts // 24)
    hourly = range(math.ceil(fine / hour) * hour, block.parts, hour)
    two_hourly = range(block.parts, round(_REACH * block.parts) + 1, 2 * hour)
    return sorted({*range(fine), *hourly, *two_hourly})


def stage_means(edges: list[int], parts: int) -> Expression:
    """Returns the matrix that turns a value for each part of a day into each stage's mean."""
    means = np.zeros((len(edges) - 1, parts))
    for stage, (start, stop) in enumerate(pairwise(edges)):
        means[stage, np.arange(start, stop) % parts] = 1 / (stop - start)
    return ca.sparsify(ca.DM(means))


def slot_shares(hours: Expression, edges: Expression) -> Expression:
    """Returns the share that each slot has in each span between `edges`, which are in hours from now.

    After the slots' end their last day repeats."""
    ends = ca.cumsum(hours)

    def overlap(start: Expression, stop: Expression, first: Expression, last: Expression) -> Expression:
        return positive(ca.fmin(stop, last) - ca.fmax(start, first))

    def common(start: Expression, stop: Expression, repeats_at: Expression, *slot: Expression) -> Expression:
        return overlap(start, stop, *slot) + overlap(ca.fmax(start, repeats_at) - 24, stop - 24, *slot)

    both = entrywise(common, edges[:-1], edges[1:], ends[-1], (ends - hours).T, ends.T)
    return entrywise(operator.truediv, both, row_sums(both))
