"""Runs a loaded scenario, and sums it up."""

import platform
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from datetime import timedelta
from fractions import Fraction
from pathlib import Path
from typing import Any

from cosim.errors import SimulationError
from cosim.master.recorder import Observer
from cosim.master.repetition import Repeater
from cosim.master.run import Checkpoints, Monitor, Outcome, Run
from cosim.results.store import FolderStore, MemoryStore, Result
from cosim.results.table import Tabulator
from cosim.scenario.table import Table
from cosim.simulation.application import FollowUp, Summary
from cosim.simulation.loading import Loaded, Scenario, load
from cosim.simulation.reloading import recipe_for
from cosim.simulation.resuming import described
from fmus.packaging.identity import version_of
from fmus.packaging.recent import Recent

SUMMARY_FORMAT = 1
_MOST_IN_MEMORY = 10**9  # values of 8 bytes
_PACKAGES = ("casadi", "fmpy", "numpy", "pandas", "pvlib", "scipy", "ziglang")


def simulate(scenario: Scenario, overrides: Mapping[str, Any] | None = None) -> Result:
    """Loads a scenario and runs it, in memory and in silence."""
    with load(scenario, overrides, monitor=Monitor()) as loaded:
        return perform(loaded, Monitor(), None)


def summary_of(scenario: Table, monitor: Monitor | None = None, files: Recent | None = None) -> Summary:
    """Of a run that records nothing, as a follow-up needs it."""
    monitor = monitor or Monitor()
    with load(scenario, {"simulation.record": []}, monitor=monitor, files=files) as loaded:
        return perform(loaded, monitor, None).summary


def perform(
    loaded: Loaded,
    monitor: Monitor,
    out: Path | None,
    file_format: str = "csv",
    checkpoints: Checkpoints | None = None,
    *,
    observer: Observer | None = None,
    page: Callable[[dict[str, Any]], bytes] | None = None,
    follow_ups: Sequence[FollowUp] = (),
) -> Result:
    """Runs it, into the folder `out` or else into memory.

    The `follow_ups` add to the summary of a complete run, and `page` makes the report from it."""
    checkpoints = described(checkpoints or Checkpoints(), loaded)
    simulation = Run(loaded.plan, loaded.setup.options, checkpoints, monitor, recipe_for(loaded))
    tabulator = Tabulator(loaded.plan, list(loaded.setup.recorded))
    store: MemoryStore | FolderStore = MemoryStore(tabulator)
    if out is None:
        _require_room(loaded, checkpoints.until)
    else:
        store = FolderStore(tabulator, out, loaded.inputs, file_format, page)
    with closing(store):
        observers: list[Observer] = [store.add, *(tally.add for tally in loaded.tallies)]
        if observer:
            observers.append(observer)
        outcome = simulation.perform(loaded.workspace, observers)
        outcome.seconds["build"] += loaded.seconds
        summary = _summary(loaded, outcome)
        for warning in summary["warnings"][len(loaded.warnings) :]:
            monitor.message(f"warning: {warning}")
        try:
            if summary["complete"]:
                for follow_up in follow_ups:
                    summary |= follow_up(summary)
        finally:  # the run itself is whole
            result = store.finish(summary)
    if outcome.failed:
        kept = f"\nThe results so far are in {result.folder}, marked incomplete." if result.folder else ""
        if outcome.interrupted:
            raise KeyboardInterrupt(f"{outcome.unfinished}{kept}")
        error = SimulationError(f"{outcome.unfinished}{kept}")
        error.result = result
        raise error
    return result


def repeat(
    loaded: Loaded,
    repeater: Repeater,
    observer: Observer | None = None,
    follow_ups: Sequence[FollowUp] = (),
) -> Summary:
    """The summary that `perform` would give, but for its log and its times, for one run among many."""
    if not repeater.can_perform(loaded.plan, loaded.setup.options):
        return perform(loaded, Monitor(), None, observer=observer, follow_ups=follow_ups).summary
    _require_room(loaded)
    observers: list[Observer] = [tally.add for tally in loaded.tallies]
    if observer:
        observers.append(observer)
    outcome = repeater.perform(loaded.plan, loaded.setup.options, observers)
    if outcome.failed:
        raise SimulationError(outcome.unfinished)
    summary = _summary(loaded, outcome)
    for follow_up in follow_ups:
        summary |= follow_up(summary)
    return summary


def _require_room(loaded: Loaded, until: Fraction | None = None) -> None:
    """Without a folder, every row stays in memory, up to the stop or a pause."""
    clock = loaded.plan.clock
    steps = clock.steps if until is None else min(clock.steps, (until - clock.start) // clock.step)
    values = steps * (1 + len(loaded.setup.recorded))
    if values > _MOST_IN_MEMORY:
        raise loaded.setup.simulation.error(
            "step",
            f"the results would have {values:,} values, and at most {_MOST_IN_MEMORY:,} are kept in memory; "
            "take longer steps, record fewer signals, or run it with a folder for its results",
        )


def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version_of(name) for name in _PACKAGES}


def _by_name(digests: Mapping[Path, str]) -> dict[str, str]:
    """The digests by the files' names. Results get passed on, so a folder is named only to tell two apart."""
    by_name = {}
    for path, digest in digests.items():
        is_ambiguous = any(other.name == path.name and digests[other] != digest for other in digests)
        by_name[path.as_posix() if is_ambiguous else path.name] = digest
    return by_name


def provenance_of(loaded: Loaded, files: str = "inputs") -> dict[str, Any]:
    """The entries of a summary that say what made it. `files` is the key of their digests."""
    return {
        "version": version_of(),
        "versions": _versions(),
        files: _by_name(loaded.inputs),
        "overrides": {key: str(value)[:200] for key, value in loaded.overrides.items()},
    }


def _summary(loaded: Loaded, outcome: Outcome) -> dict[str, Any]:
    clock = loaded.plan.clock

    def moment(seconds: Fraction) -> str | float:
        if clock.origin is None:
            return float(seconds)
        return (
            (clock.origin + timedelta(seconds=float(seconds)))
            .astimezone(clock.timezone or clock.origin.tzinfo)
            .isoformat()
        )

    optional = {
        "reason": outcome.unfinished or outcome.ended,
        "inner_steps": outcome.inner_steps,
        "solver": outcome.solver,
    }
    return {
        "format": SUMMARY_FORMAT,
        "complete": outcome.unfinished is None,
        **{key: value for key, value in optional.items() if value is not None},
        "start": moment(clock.start),
        "stop": moment(min(clock.stop, clock.start + outcome.steps * clock.step)),
        "step_seconds": float(clock.step),
        "steps": outcome.steps,
        "loop": outcome.loop,
        "seconds": outcome.seconds,
        **{key: value for tally in loaded.tallies for key, value in tally.summary().items()},
        **provenance_of(loaded),
        "notes": loaded.notes,
        "warnings": [*loaded.warnings, *(line for tally in loaded.tallies for line in tally.warnings())],
        "log": outcome.log,
    }
