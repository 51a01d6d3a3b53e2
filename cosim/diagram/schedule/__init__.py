"""The timing rule: the order of blocks, the delayed wires, the algebraic loops, and which outputs are means.

An output is either an *instant*, which is a value at one time, or a *mean* over a step. Ties are broken by
name, so the order of blocks in a file changes nothing.
"""

from cosim.diagram.schedule.groups import BlockGroup
from cosim.diagram.schedule.means import directly_behind
from cosim.diagram.schedule.rule import GAUSS_SEIDEL, JACOBI, is_continuous, make_schedule, require_rollback
from cosim.diagram.schedule.timing import Schedule

__all__ = [
    "GAUSS_SEIDEL",
    "JACOBI",
    "BlockGroup",
    "Schedule",
    "directly_behind",
    "is_continuous",
    "make_schedule",
    "require_rollback",
]
