"""Checks against reference results, and the recording of those."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from cosim.clock import Clock, show_duration
from cosim.errors import InputError
from cosim.results import kinds
from cosim.results.destination import Destination, FileKind
from cosim.scenario import provenance
from cosim.scenario.table import Table, missing_file
from cosim.series.headings import split_heading
from cosim.simulation.loading import Loaded
from cosim.validation.check import AccuracyCheck, Bench, CannotCompare, Finding
from cosim.validation.comparing import METRIC, chosen_ports, chosen_signals, held_to, judged, tubes_for
from cosim.validation.keys import ComparisonKeys, ReferenceKeys
from cosim.validation.modelica_results import read_modelica_results
from cosim.validation.result_files import read_results, results_text
from cosim.validation.subject import Subject
from cosim.validation.traces import SignalTrace, run_traces
from fmus.errors import choose_from, quoted
from fmus.wording import show_number

_REFERENCE = FileKind("a table whose first column is time", partial(kinds.starts_with, r"\W*time\W"))


def reference_check(name: str, keys: ReferenceKeys, subject: Subject) -> AccuracyCheck:
    """Returns the check that a scenario's signals lie in a tube around those in a file."""
    given = keys.reference.replace("{case}", str(subject.case))
    path = provenance.locate(keys.table.origin_of("reference").folder, given)
    if path.is_dir():
        path = min(path.glob("timeseries.*"), default=path / "timeseries.csv")
    # Where a file comes from elsewhere, or has another tool's names, it is not cosim's to write.
    is_own = path.suffix.lower() == ".csv" and not keys.source and not isinstance(keys.signals, Table)

    def absent(_: Path) -> str | None:
        problem = missing_file(path)
        advice = keys.source or ("To record it, run cosim validate with --update." if is_own else "")
        return problem and ". ".join(filter(None, (problem.rstrip("?"), advice)))

    def measure(bench: Bench) -> Finding:
        with subject.loaded(bench) as loaded:
            return held_to(keys, loaded, references_in(path, keys, loaded.setup.clock), keys.coverage)

    return AccuracyCheck(
        name=name,
        model=subject.title,
        reference=path.name,
        metric=METRIC,
        unit="",
        limit=None,
        measure=measure,
        absent=absent,
        is_optional=keys.optional,
        records=(path.resolve(), partial(_record, keys, subject, path)) if is_own else None,
    )


def references_in(path: Path, keys: ComparisonKeys, clock: Clock | None) -> dict[str, SignalTrace]:
    """Returns those signals of a file that a check is about, under the scenario's names for them."""
    if path.suffix.lower() == ".mat":
        usual, others = read_modelica_results(path)
    else:
        usual, others = read_results(path, clock), {}
    offered = others | usual
    chosen = chosen_signals(keys, offered)
    if chosen is None:
        if not usual:
            raise CannotCompare(f"Nothing varies in {path.name}; name its constants with the key signals.")
        return usual
    return {name: _column(path, offered, name, heading) for name, heading in chosen.items()}


def _column(path: Path, offered: Mapping[str, SignalTrace], name: str, heading: str) -> SignalTrace:
    bare, unit = split_heading(heading)
    trace = offered.get(heading) or offered.get(bare) or offered.get(heading.partition(".")[2])
    if trace is None:
        raise CannotCompare(f"{path.name} has no signal {quoted(heading)}; {choose_from(heading, offered)}")
    return replace(trace, unit=trace.unit or unit) if name != heading else trace


def _record(keys: ReferenceKeys, subject: Subject, path: Path, bench: Bench) -> str:
    """Writes the reference from a run, and returns what has changed in it."""
    with subject.loaded(bench) as loaded:
        destination = Destination(path.parent, {path.name: _REFERENCE}, loaded.inputs)
        clock = loaded.setup.clock
        traces = run_traces(loaded, chosen_ports(keys, loaded.setup))
        tubes_for(keys, traces)  # which refuses a mistaken tolerance before anything is replaced
        kept = {name: _thinned(trace, keys, clock) for name, trace in traces.items()}
        text = results_text(kept, clock)
        rows = len(next(iter(kept.values())).times)
        news = f"Recorded {len(kept)} {'signal' if len(kept) == 1 else 'signals'} in {rows:,} rows."
        if path.is_file() and path.stat().st_size:
            if path.read_bytes().replace(b"\r\n", b"\n") == text.encode():
                return ""
            news = _changes(keys, loaded, path, traces)
        destination.write({path.name: text})
    return news


def _thinned(trace: SignalTrace, keys: ReferenceKeys, clock: Clock) -> SignalTrace:
    """Returns a trace with only the rows that the key `every` asks for, and the last."""
    stride = (keys.every or clock.step) / clock.step
    if stride.denominator != 1:
        raise keys.error(
            "every", f"it must be a multiple of the simulation's step, {show_duration(clock.step)}"
        )
    rows = np.append(np.arange(0, len(trace.times) - 1, min(int(stride), len(trace.times))), -1)
    if trace.is_mean:
        return trace.averaged(trace.times[rows])
    return replace(trace, times=trace.times[rows], values=trace.values[rows])


def _changes(keys: ReferenceKeys, loaded: Loaded, path: Path, traces: Mapping[str, SignalTrace]) -> str:
    """Returns in words how a run differs from the reference that it is to replace."""
    clock = loaded.setup.clock
    try:
        old = read_results(path, clock)
    except InputError as error:
        raise InputError(error.place, f"{error.problem}; or remove the file, to record it anew") from None
    if old.keys().isdisjoint(traces):
        problem = "this would be replaced, but has none of the run's signals"
        raise InputError(path, f"{problem}; remove it, or name another file")
    news = []
    for word, one, other in (("Added", traces, old), ("Removed", old, traces)):
        if names := [name for name in one if name not in other]:
            news.append(f"{word} {', '.join(names)}.")
    span, new_span = (next(iter(each.values())).times[[0, -1]] for each in (old, traces))
    if not np.allclose(span, new_span, rtol=1e-9, atol=0):
        news.append(f"It now goes from {clock.show(new_span[0])} to {clock.show(new_span[1])}.")
    try:
        # A tolerance may name signals that are new, so each of those stands for its own reference.
        parts = judged(keys, {name: old.get(name, traces[name]) for name in traces}, traces, clock, 0).parts
    except CannotCompare as error:
        return " ".join([*news, str(error)])
    for part in parts:
        if part.violation_time is not None:
            amount = f"{show_number(part.error, 3)} {part.unit}".strip()
            news.append(f"{part.signal} changed by {amount}, from {clock.show(part.violation_time)} on.")
    return " ".join(news) or "No signal changed by more than its tolerance."
