"""Several series as one, such as the registers for day and night."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim.series.recording import Recording
from fmus.declaration import Array
from fmus.errors import ParameterError
from fmus.units import conversion, parse_unit


def _pieces(part: Recording, edges: Array) -> tuple[np.ndarray, np.ndarray]:
    """Returns for each interval between finer `edges` the part's nearest one, and whether it lies in that."""
    places = np.searchsorted(part.edges, edges[:-1], "right") - 1
    is_inside = (places >= 0) & (places < len(part.values))
    return places.clip(0, len(part.values) - 1), is_inside


def added(parts: Sequence[Recording]) -> Recording:
    """Returns the sum of recordings, in the first one's unit.

    Where parts take turns, one that has no number counts as nothing. Otherwise it leaves a gap.
    """
    first = parts[0]
    edges = np.unique(np.concatenate([part.edges for part in parts]))
    if len({part.unit is None for part in parts}) > 1 or len({part.is_calendar for part in parts}) > 1:
        advice = "if all are in one, add that; or else write each into its heading"
        raise ParameterError("unit", f"only some of these columns state a unit; {advice}")
    is_energy = parse_unit(first.unit).kind == "an energy" if first.unit else first.is_energy
    columns = []
    is_spoilt = np.zeros(len(edges) - 1, bool)
    for part in parts:
        places, is_inside = _pieces(part, edges)
        values = np.where(is_inside, part.values[places], np.nan)
        if part.unit and first.unit and part.unit != first.unit:
            values = values * conversion(parse_unit(part.unit), parse_unit(first.unit))[0]
        columns.append(values * np.diff(edges) / np.diff(part.edges)[places] if is_energy else values)
        is_spoilt |= is_inside & np.isin(part.rows[places], list(part.source.unreadable))
    rows = np.maximum.accumulate(first.rows.clip(0))[_pieces(first, edges)[0]]  # for messages
    table = np.array(columns)
    take_turns = np.mean((np.nan_to_num(table) != 0).sum(axis=0) > 1) < 0.05
    is_missing = is_spoilt | (np.isnan(table).all(axis=0) if take_turns else np.isnan(table).any(axis=0))
    return replace(
        first,
        source=replace(first.source, heading=" + ".join(part.heading for part in parts), unreadable={}),
        edges=edges,
        is_register=all(part.is_register for part in parts),
        values=np.where(is_missing, np.nan, np.nansum(table, axis=0)),
        rows=np.where(is_missing, -1, rows),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
    )
