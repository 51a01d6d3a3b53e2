"""Where a command cuts a diagram open, which an application may have to know before it wires its blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase


@dataclass(frozen=True)
class CutBoundary:
    """What comes from outside, in an export or a linear model. By default nothing does."""

    driven: Sequence[str] = ()  # the ports whose signals do, in which * stands for any text
    blocks: Sequence[str] = ()  # the only blocks and subsystems that are inside; or none, for all

    def drives(self, port: str) -> bool:
        """Whether a port, as "block.port", is among those that are driven."""
        return any(fnmatchcase(port, pattern) for pattern in self.driven)

    def singles_out(self, port: str, other: str) -> bool:
        """Whether a port is driven by a name or a pattern that does not cover the other too."""
        return any(fnmatchcase(port, pattern) and not fnmatchcase(other, pattern) for pattern in self.driven)

    def holds(self, block: str) -> bool:
        """Whether a block is inside."""
        return not self.blocks or any(f"{block}/".startswith(f"{name}/") for name in self.blocks)

    def lets_in(self, port: str) -> bool:
        """Whether an output's signal comes from outside, as it is driven or its block is left out."""
        return self.drives(port) or not self.holds(port.partition(".")[0])
