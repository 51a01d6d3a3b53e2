"""What many homes together ask of the grid (Qi 2019, section 5.1.3)."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cosim.energy.reports.combined_load import CombinedLoadSection
from cosim.results.formats import open_writer
from cosim.scenario.presimulation import means_over
from cosim.sweeps.extension import CaseGroup, Conclusion, FinishedSweep
from cosim.sweeps.journal import Journal
from fmus.declaration import Array, Staircase

FILE = "combined.parquet"


@dataclass(frozen=True)
class Combined:
    """The grid power of a group of homes, in kW in each step."""

    homes: int
    is_cut: bool  # to the time that all of them cover
    edges: Array  # of the steps, in seconds, since 1970 if there is a `zone`
    zone: str | None
    imported: Array  # the sum of each home's import
    net: Array  # less the others' exports: what the street's transformer carries

    @property
    def peak_to_average(self) -> float | None:
        """The ratio of the highest import to the mean import, or None if there is no import."""
        mean = float(self.imported.mean())
        return float(self.imported.max()) / mean if mean > 0 else None

    def columns(self) -> dict[str, Any]:
        """What each of the group's cases gets in the sweep's table."""
        return {
            "combined_homes": self.homes,
            "combined_peak_kw": float(self.imported.max()),
            "combined_mean_kw": float(self.imported.mean()),
            "combined_peak_to_average": self.peak_to_average,
            "combined_net_peak_kw": float(self.net.max()),
            "combined_net_lowest_kw": float(self.net.min()),
        }


def combine(journal: Journal, keys: Sequence[str]) -> Combined | None:
    """The sum of these cases, at the longest of their steps. None if there is no time that all cover."""
    spans = [journal[key].get("span") for key in keys]
    if not all(spans):
        return None
    starts, stops, steps = np.array(spans).T
    count = int((stops.min() - starts.max()) / steps.max() + 1e-6)
    if count < 1:
        return None
    edges = starts.max() + steps.max() * np.arange(count + 1)
    imported = np.zeros(count)
    net = np.zeros(count)
    for key, start, stop, step in zip(keys, starts, stops, steps, strict=True):
        power = journal.series(key)
        own_edges = np.minimum(start + step * np.arange(len(power) + 1), stop)
        imported += _resampled(np.maximum(power, 0), own_edges, edges)
        net += _resampled(power, own_edges, edges)
    is_cut = bool(np.ptp(starts) or np.ptp(stops))
    return Combined(len(keys), is_cut, edges, journal[keys[0]]["zone"], imported, net)


def _resampled(power: Array, own_edges: Array, edges: Array) -> Array:
    if np.array_equal(own_edges, edges):
        return power
    return means_over(Staircase(own_edges, power), edges)


class _Outputs:
    """combined.parquet, with a row for each group and step, and the report's section.

    Groups are added one at a time, so that memory does not grow with their number."""

    def __init__(self, scratch: Path | None) -> None:
        self._scratch = scratch
        self._writer: Any = None
        self.files: list[Path] = []
        self.section = CombinedLoadSection()

    def add(self, group: CaseGroup, combined: Combined) -> None:
        if self._scratch is None:
            return
        starts = combined.edges[:-1]
        times = starts
        if combined.zone:
            times = pa.array(np.rint(starts * 1e6).astype(int), pa.timestamp("us", "UTC"))
        table = pa.table(
            {
                "group": np.full(len(starts), group.number),
                "time": times,
                "import [kW]": combined.imported,
                "net [kW]": combined.net,
            }
        )
        if self._writer is None:
            self.files.append(self._scratch / FILE)
            self._writer = open_writer(self._scratch / FILE, "parquet", table.schema)
        self._writer.write_table(table)
        ratio = combined.peak_to_average
        if combined.zone and ratio:
            local_times = pd.to_datetime(starts, unit="s", utc=True).tz_convert(combined.zone)
            self.section.add(group.labels, ratio, local_times, combined.imported)

    def close(self) -> None:
        if self._writer:
            self._writer.close()


def combine_groups(sweep: FinishedSweep) -> Conclusion:
    """The combined load of each group of homes, as columns, a file and a section of the report."""
    columns = {}
    warnings = []
    with closing(_Outputs(sweep.scratch)) as outputs:
        for group in sweep.groups:
            if not group.keys:
                continue
            combined = combine(sweep.journal, group.keys)
            if combined is None:
                warnings.append("the homes' data has no time in common, so there is no combined load")
                continue
            if combined.is_cut:
                warnings.append("the combined load is of the time that all homes' data covers")
            columns[group.number] = combined.columns()
            outputs.add(group, combined)
    return Conclusion(columns, warnings=warnings, files=outputs.files, content=outputs.section.content())
