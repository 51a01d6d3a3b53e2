"""A whole comparison, from its arguments to its files."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.energy.comparison.stores import StoreRecord, StoreWatcher, worth_left_over
from cosim.energy.comparison.table import comparison_table
from cosim.energy.comparison.variants import at_equal_comfort, variants_of
from cosim.energy.comparison.wear import wear_price
from cosim.energy.reports.comparison import ComparedRun, RunCurves, comparison_page, unmet_by_controller
from cosim.energy.site.tables import with_sites
from cosim.errors import InputError
from cosim.master.recorder import Chunk
from cosim.master.run import Monitor
from cosim.reports.run import title_of
from cosim.results import kinds
from cosim.results.destination import Destination, guarded_if_wanted
from cosim.results.formats import csv_text
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.simulation.application import Summary
from cosim.simulation.loading import Loaded, Scenario, load, read, workspace
from cosim.simulation.performing import perform
from cosim.simulation.progress import monitoring
from cosim.simulation.side_by_side import side_by_side

_TABLE_FILE = "comparison.csv"
_Stores = dict[str, StoreRecord]
_Loader = Callable[..., AbstractContextManager[Loaded]]  # which takes the keywords of `load`


def run_comparison(
    scenario: Scenario,
    controllers: Sequence[str] | None,
    overrides: Mapping[str, Any] | None,
    *,
    out: Path | None,
    progress: bool | Monitor,
) -> pd.DataFrame:
    """Does what `cosim.compare` describes."""
    with ExitStack() as stack:
        monitor = stack.enter_context(monitoring(progress))
        destination = stack.enter_context(guarded_if_wanted(out, kinds.COMPARISON))
        context = Context(stack.enter_context(workspace()))
        table = read(scenario, overrides, context)
        loaders: dict[str, _Loader] = {
            name: partial(load, scenario, overrides, variant, files=context.files)
            for name, variant in variants_of(table, controllers).items()
        }
        folders = _folders(out, loaders) if out else {}
        ready = _load_ahead(loaders, stack, monitor)
        if destination:
            destination.require_replaceable()
            inputs = [path for loaded in ready.values() for path in loaded.inputs]
            for folder in folders.values():
                Destination(folder, kinds.RUN, inputs)  # which refuses a folder that cannot be used
        for warning in dict.fromkeys(line for loaded in ready.values() for line in loaded.warnings):
            monitor.message(f"warning: {warning}")

        def run(name: str, own_monitor: Monitor) -> tuple[Summary, _Stores, RunCurves | None]:
            with nullcontext(ready[name]) if name in ready else loaders[name](monitor=own_monitor) as loaded:
                return _perform(loaded, own_monitor, folders.get(name), len(loaders))

        # Those that plan take longest. They are listed last, and so are started first.
        results = side_by_side({name: partial(run, name) for name in reversed(loaders)}, monitor)
    summaries = {name: results[name][0] for name in loaders}
    if "bill" not in summaries["none"]:
        raise InputError(table.origin, "the sites' bills have no sum; give their tariffs one currency")
    wear = wear_price(table, summaries["none"]["currency"])
    rows = comparison_table(summaries, worth_left_over({name: results[name][1] for name in loaders}), wear)
    rows.attrs["unmet"] = unmet_by_controller(summaries)
    rows.attrs["remarks"] = [
        *_remarks(table, rows),
        *([wear.remark] if summaries["none"]["battery_kwh"] else []),
    ]
    if destination:
        curves = {name: results[name][2] for name in loaders}
        page = comparison_page(title_of(scenario), rows, summaries, curves)
        destination.write({_TABLE_FILE: csv_text(rows), kinds.REPORT: page})
    return rows


def _remarks(scenario: Table, rows: pd.DataFrame) -> Iterator[str]:
    """How the runs were made comparable."""
    if rows["left_over"].abs().max() > 1e-6:
        yield "The net bill is the bill less what a run paid to leave its stores fuller than others do."
    if at_equal_comfort(scenario).plain() != with_sites(scenario, lambda _, site: site).plain():
        yield "For equal comfort, no controller may let the building cool below its thermostat's setpoint."


def _folders(out: Path, names: Collection[str]) -> dict[str, Path]:
    """A folder for each controller's results. They must differ also where the file system ignores case."""
    plain = {name: re.sub(r"[^\w.-]+|^\.", "_", name).strip("_") for name in names}
    usable = {folder.lower() for folder in plain.values()} - {"", _TABLE_FILE, kinds.REPORT}
    if len(usable) < len(names):
        raise InputError("compare", "these names would not each get a folder; make their letters differ")
    return {name: out / folder for name, folder in plain.items()}


def _load_ahead(loaders: Mapping[str, _Loader], stack: ExitStack, monitor: Monitor) -> dict[str, Loaded]:
    """Loads all before any is run, so that a mistake in one is found early.

    The optimum is only checked. Loading it plans the run, which is better done beside the others' runs."""
    ready: dict[str, Loaded] = {}
    for name, loader in loaders.items():
        monitor.activity = f"Preparing {name}"
        monitor.simulated(len(ready) / len(loaders))
        if name == "optimum":
            stack.enter_context(loader(checking=True))
        else:
            ready[name] = stack.enter_context(loader(monitor=monitor))
    return ready


def _perform(
    loaded: Loaded, monitor: Monitor, folder: Path | None, count: int
) -> tuple[Summary, _Stores, RunCurves | None]:
    """Makes one of `count` runs. Without a folder there will be no report, and so no curves are kept."""
    stores = StoreWatcher(loaded)
    watched = ComparedRun(loaded, count) if folder else None

    def observe(chunk: Chunk) -> None:
        if chunk.ticks[-1] > chunk.ticks[0]:
            stores.add()
        if watched:
            watched.overview.add(chunk)

    summary = perform(loaded, monitor, folder, observer=observe).summary
    return summary, stores.records(), watched.curves() if watched else None
