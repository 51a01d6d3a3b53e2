"""What many homes together ask of the grid (Qi 2019, section 5.1.3)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from cosim.results.formats import open_writer
from cosim.scenario.presimulation import means_over
from cosim.sweeps.journal import Journal
from fmus.declaration import Array, Staircase

FILE = "combined.parquet"


@dataclass(frozen=True)
class Combined:
    homes: int
    is_cut: bool  # to the time that all of them cover
    edges: Array  # in seconds, since 1970 if there is a `zone`
    zone: str | None
    imported: Array  # the sum of each home's import
    net: Array  # less the others' exports: what the street's transformer carries

    def columns(self) -> dict[str, Any]:
        peak, mean = float(self.imported.max()), float(self.imported.mean())
        return {
            "combined_homes": self.homes,
            "combined_peak_kw": peak,
            "combined_mean_kw": mean,
            "combined_peak_to_average": peak / mean if mean > 0 else None,
            "combined_net_peak_kw": float(self.net.max()),
            "combined_net_lowest_kw": float(self.net.min()),
        }


def combine(journal: Journal, keys: Sequence[str]) -> Combined | None:
    """Over the time that all the homes cover, if there is any, and at the longest of their steps."""
    entries: list[Mapping[str, Any]] = [
        {k: entry.get(k) for k in ("span", "zone")} for entry in map(journal.__getitem__, keys)
    ]
    if not all(entry["span"] for entry in entries):
        return None
    starts, stops, steps = np.array([entry["span"] for entry in entries]).T
    count = int((stops.min() - starts.max()) / steps.max() + 1e-6)
    if count < 1:
        return None
    edges, (imported, net) = starts.max() + steps.max() * np.arange(count + 1), np.zeros((2, count))
    for key, start, stop, step in zip(keys, starts, stops, steps, strict=True):
        power = journal.grid(key)
        own = np.minimum(start + step * np.arange(len(power) + 1), stop)
        for total, values in ((imported, np.maximum(power, 0)), (net, power)):
            total += values if np.array_equal(own, edges) else means_over(Staircase(own, values), edges)
    return Combined(
        len(keys), bool(np.ptp(starts) or np.ptp(stops)), edges, entries[0]["zone"], imported, net
    )


class CombinedFile:
    """Has a row for each group and step. It exists once a group is added."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._writer: Any = None

    def add(self, group: int, _: Mapping[str, Any], combined: Combined) -> None:
        starts = combined.edges[:-1]
        times = (
            pa.array(np.rint(starts * 1e6).astype(int), pa.timestamp("us", "UTC"))
            if combined.zone
            else starts
        )
        table = pa.table(
            {
                "group": np.full(len(starts), group),
                "time": times,
                "import [kW]": combined.imported,
                "net [kW]": combined.net,
            }
        )
        self._writer = self._writer or open_writer(self.path, "parquet", table.schema)
        self._writer.write_table(table)

    def close(self) -> None:
        if self._writer:
            self._writer.close()
