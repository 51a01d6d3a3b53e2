"""What an application tells an export about its blocks."""

from collections.abc import Collection, Sequence

from cosim.diagram.graph import Node
from cosim.simulation.loading import Loaded


class ExportAdvice:
    """Each method is given the blocks that are to be exported. The defaults add nothing."""

    def companions(self, nodes: Sequence[Node]) -> list[Node]:
        """Further blocks that these are of no use without."""
        return []

    def sampled(self, nodes: Collection[Node]) -> set[Node]:
        """Those that keep their sample time, whatever step a host takes."""
        return set()

    def remarks(self, nodes: Sequence[Node]) -> list[str]:
        """Sentences for the FMU's documentation."""
        return []

    def replays(self, nodes: Sequence[Node]) -> list[str]:
        """A warning for each that seems to follow the FMU's inputs, but plays what was computed before."""
        return []


class _Together(ExportAdvice):
    def __init__(self, parts: Sequence[ExportAdvice]) -> None:
        self._parts = parts

    def companions(self, nodes: Sequence[Node]) -> list[Node]:
        return [node for part in self._parts for node in part.companions(nodes)]

    def sampled(self, nodes: Collection[Node]) -> set[Node]:
        return {node for part in self._parts for node in part.sampled(nodes)}

    def remarks(self, nodes: Sequence[Node]) -> list[str]:
        return [line for part in self._parts for line in part.remarks(nodes)]

    def replays(self, nodes: Sequence[Node]) -> list[str]:
        return [line for part in self._parts for line in part.replays(nodes)]


def advice_for(loaded: Loaded) -> ExportAdvice:
    """That of all the applications which a scenario uses."""
    given = (application.export_advice(loaded) for application in loaded.applications)
    return _Together([advice for advice in given if advice])
