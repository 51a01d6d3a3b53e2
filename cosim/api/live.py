"""`cosim.live`."""

import json
import signal
import sqlite3
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from cosim.api.running import Folder
from cosim.energy.live.connection import Station
from cosim.energy.live.control_loop import ControlLoop, WallClock
from cosim.energy.live.deciding import LiveHome
from cosim.energy.live.logbook import opened_logbook
from cosim.energy.live.results import write_log
from cosim.errors import InputError, SimulationError
from cosim.reports.run import title_of
from cosim.results.store import Result
from cosim.scenario.context import Context
from cosim.simulation.loading import Scenario, as_written, workspace
from cosim.simulation.progress import printable
from fmus.arithmetic import HOUR
from fmus.packaging.identity import digest, version_of

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_PAGE_EVERY = 6 * HOUR  # as it is large, and a small computer's storage wears


def live(
    scenario: Scenario,
    *,
    once: bool = False,
    dry_run: bool = False,
    state: Folder = None,
    set: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Result:
    """Run the scenario's controller on a real home, through the Home Assistant that its [live] table names.

    once: take one step, and leave its set-points standing. Otherwise it goes on until Ctrl-C or a request to
        terminate, and then hands the devices back.
    dry_run: write nothing to Home Assistant, and follow a modelled battery.
    state: the folder for its memory and its log; by default results/<scenario's name>-live.
    progress: show each step and event on standard error.

    Returns the log. Raises InputError before anything is written, and SimulationError if a single step or the
    last hand-back failed.
    """
    folder = Path("results") / f"{title_of(scenario)}-live" if state is None else Path(state)
    show = (lambda line: print(printable(line), file=sys.stderr, flush=True)) if progress else lambda _: None
    return operate(scenario, set, folder, WallClock(), show, once=once, dry_run=dry_run)


@contextmanager
def _handling(handler: Any) -> Iterator[None]:
    with ExitStack() as stack:
        for number in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
            stack.callback(signal.signal, number, signal.signal(number, handler) or signal.SIG_DFL)
        yield


def operate(
    scenario: Scenario,
    overrides: Mapping[str, Any] | None,
    folder: Path,
    clock: WallClock,
    show: Callable[[str], None],
    *,
    once: bool,
    dry_run: bool,
) -> Result:
    own = folder / "dry-run" if dry_run else folder
    with workspace() as scratch:
        table = as_written(scenario, overrides, Context(scratch))
    if "live" not in table:
        raise table.error("live", "this table is required, with url, read and write; docs/live.md shows one")
    home = LiveHome(table)
    station = Station(table.table("live"), home, dry_run=dry_run)
    shape = [
        table.only(("home", "blocks")).plain(),
        home.step,
        str(home.zone),
        sorted(s.name for s in station.sensors),
    ]
    identity = digest(json.dumps(shape, sort_keys=True, default=str), version_of())
    with closing(station.client), opened_logbook(folder, own / "state.sqlite") as logbook:
        station.check()
        loop = ControlLoop(home, station, logbook, identity, clock, show, dry_run=dry_run)
        for line in [] if once or dry_run else station.cautions():
            loop.message(f"warning: {line}")

        def log() -> Result:
            return write_log(logbook, own, title_of(scenario), home.step, home.zone, dry_run=dry_run)

        def now_and_then() -> None:
            try:
                if loop.last and logbook.get("page") != (period := loop.last["start"] // _PAGE_EVERY):
                    logbook.put("page", period)
                    log()
            except (InputError, sqlite3.Error) as error:
                loop.message(f"the report could not be written: {error}")

        try:
            with _handling(signal.default_int_handler):
                is_fine = loop.attempt() if once else loop.serve(now_and_then)
        except InputError:
            raise
        except BaseException as error:
            with _handling(signal.SIG_IGN):
                is_fine = loop.hand_back(
                    "stopped" if isinstance(error, KeyboardInterrupt) else repr(error), "stopped"
                )
            if not isinstance(error, KeyboardInterrupt):
                raise
        result = log()
    if not is_fine:
        raise SimulationError(loop.fault)
    return result
