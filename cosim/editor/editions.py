"""Tells whether results are still those of the scenario as it stands."""

import hashlib
from pathlib import Path

from cosim.simulation.loading import Loaded

_NOT_RUN = ("sweep", "fit", "compare")  # tables that change no run


def edition_of(loaded: Loaded, file: Path) -> str:
    """A digest of all that a run depends on. Comments, positions and the settings of studies do not count."""
    tables = loaded.written.without(*_NOT_RUN)
    if "economics" not in tables:  # which takes prices from [sizing]
        tables = tables.without("sizing")
    others = sorted(digest for path, digest in loaded.inputs.items() if path != file)
    return hashlib.sha256(repr((tables.plain(), others)).encode(errors="replace")).hexdigest()
