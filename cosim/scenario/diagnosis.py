"""A check that goes on past faults, and keeps what it could make of the diagram."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from cosim.clock import Clock
from cosim.diagram.graph import Diagram
from cosim.diagram.schedule import Schedule
from cosim.errors import InputError
from cosim.scenario.catalog import BlockType
from cosim.scenario.hierarchy import Scope


@dataclass
class Diagnosis:
    """Loading fills it in as far as it gets, and still raises in the end."""

    problems: list[tuple[str, InputError]] = field(default_factory=list)  # each with its block
    types: dict[str, BlockType] = field(default_factory=dict)  # by block
    files: Mapping[Path, str] = field(default_factory=dict)
    clock: Clock | None = None
    scope: Scope | None = None
    diagram: Diagram | None = None
    schedule: Schedule | None = None


@contextmanager
def noting(diagnosis: Diagnosis | None, block: str) -> Iterator[None]:
    """In a diagnosis, a fault inside is noted in place of being raised."""
    try:
        yield
    except InputError as error:
        if diagnosis is None:
            raise
        diagnosis.problems.append((block, error))
