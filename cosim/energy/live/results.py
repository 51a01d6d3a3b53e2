"""The logbook as an ordinary result: a table, a summary and a page."""

import json
from datetime import tzinfo
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from cosim.energy.live.logbook import Logbook
from cosim.energy.reports.live import live_page
from cosim.results.destination import Destination
from cosim.results.formats import csv_text
from cosim.results.kinds import LIVE_LOG, REPORT, SUMMARY
from cosim.results.store import Result
from cosim.simulation.performing import SUMMARY_FORMAT
from fmus.packaging.identity import version_of

FILE = "timeseries.csv"


def _unit(name: str, currency: str | None) -> str | None:
    if name in ("cost", "saving"):
        return currency
    return (
        f"{currency or 1}/kWh"
        if name.startswith("tariff.")
        else "1"
        if name.endswith(("soc", "in_control"))
        else "kW"
    )


def _steps(logbook: Logbook, zone: tzinfo) -> pd.DataFrame:
    """A few at a time, as Python would not give back all the memory that they take as objects."""
    rows = logbook.rows()
    batches = iter(lambda: dict(islice(rows, 100)), {})
    table = pd.concat([pd.DataFrame(list(b.values()), list(b)) for b in batches] or [pd.DataFrame()])
    return table.set_axis(pd.to_datetime(table.index, unit="s", utc=True).tz_convert(zone).rename("time"))


def write_log(
    logbook: Logbook, folder: Path, title: str, step: int, zone: tzinfo, *, dry_run: bool
) -> Result:
    """Sums count only the steps in which it was in control."""
    table, currency = _steps(logbook, zone), logbook.get("decision").get("currency")
    rows = len(table)
    counted = table[table["in_control"] == 1] if rows else table
    summary: dict[str, Any] = {
        "format": SUMMARY_FORMAT,
        "version": version_of(),
        "complete": True,
    }
    summary |= {
        "dry_run": dry_run,
        "step_seconds": float(step),
        "steps": len(table),
        "steps_in_control": len(counted),
    }
    units = {name: _unit(name, currency) for name in table}
    summary |= {"currency": currency, "log": logbook.lines(), "warnings": [], "notes": [], "overrides": {}}
    if rows:
        energy = counted * step / 3600
        summary |= {
            "start": table.index[0].isoformat(),
            "stop": (table.index[-1] + pd.Timedelta(step, "s")).isoformat(),
        }
        sums = {
            "bill": counted["cost"],
            "saving": counted["saving"],
            "load_kwh": energy["load.power"],
            "pv_kwh": energy["pv.power"],
        }
        sums |= {
            "import_kwh": energy["grid.power"].clip(lower=0),
            "export_kwh": (-energy["grid.power"]).clip(lower=0),
        }
        summary |= {key: float(values.sum()) for key, values in sums.items()}
        text = csv_text(
            table.set_axis(table.index.map(pd.Timestamp.isoformat)),
            {name: unit for name, unit in units.items() if unit},
        )
        page = live_page(title, summary, table, units)
        Destination(folder, LIVE_LOG).write(
            {FILE: text, REPORT: page, SUMMARY: json.dumps(summary, indent=2, ensure_ascii=False) + "\n"},
        )
    return Result(summary, units, folder if rows else None, lambda: pa.Table.from_pandas(table.reset_index()))
