"""Holds the signals of a run to tubes around their references, as a check's keys ask."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from cosim.clock import Clock
from cosim.diagram.graph import Port
from cosim.errors import InputError
from cosim.scenario.selection import matching
from cosim.scenario.setup import Setup
from cosim.scenario.table import Table
from cosim.series.headings import split_heading
from cosim.simulation.loading import Loaded
from cosim.validation.check import CannotCompare, Finding, worst_of
from cosim.validation.keys import ComparisonKeys
from cosim.validation.traces import SignalTrace, port_named, time_axis, traces_with_jumps
from cosim.validation.tube import FREE, NEAR, Tube, compared
from fmus.errors import choose_from, quoted
from fmus.units import UnitError, difference_of, quantity
from fmus.wording import show_number, show_share

METRIC = "largest distance from the reference"
_USUAL_RELATIVE = 1e-4
_USUAL_ABSOLUTE = 1e-12  # so that rounding errors pass where the reference is zero


def chosen_signals(keys: ComparisonKeys, offered: Iterable[str]) -> dict[str, str] | None:
    """Returns the other side's name for each signal that the key `signals` names, or None without it.

    Patterns stand for some of the `offered` names."""
    if keys.signals is None:
        return None
    if isinstance(keys.signals, Table):
        table = keys.signals.flattened()
        chosen = {name: table.text(name) for name in table}
    else:
        chosen, names = {}, list(offered)
        for pattern in keys.table.items("signals", str, 'a signal such as "block.port"'):
            chosen |= {name: name for name in matching(pattern, names) or [pattern]}
    if not chosen:
        raise keys.error("signals", "this is empty, so nothing would be compared; name a signal")
    return chosen


def chosen_ports(keys: ComparisonKeys, setup: Setup) -> dict[str, Port]:
    """Returns the scenario's signals that the key `signals` names, or else all that it records."""
    names = chosen_signals(keys, setup.recorded | setup.outputs) or setup.recorded
    if not names:
        raise keys.error("signals", "the scenario records nothing; name a signal")
    return {name: port_named(setup, name, keys.table.place("signals")) for name in names}


def tubes_for(keys: ComparisonKeys, references: Mapping[str, SignalTrace]) -> dict[str, Tube]:
    """Returns the tube for each signal, in the unit of its reference."""
    given = keys.tolerance
    if given.time < 0:
        raise given.error("time", "it must be at least 0 s")
    has_height = "local" in given or "absolute" in given
    usual = Tube(
        relative=(0 if has_height else _USUAL_RELATIVE) if given.relative is None else given.relative,
        local=given.local,
        absolute=_USUAL_ABSOLUTE,
        time=float(given.time),
        between=given.between or (FREE if "every" in keys else NEAR),
    )
    tubes = dict.fromkeys(references, usual)
    if isinstance(given.absolute, Table):
        table = given.absolute.flattened()
        for pattern in table:
            names = matching(pattern, references)
            if not names:
                raise table.error(pattern, f"no compared signal matches; {choose_from(pattern, references)}")
            amounts = _amounts(table, pattern, {name: references[name].unit for name in names})
            tubes |= {name: replace(usual, absolute=amount) for name, amount in amounts.items()}
    elif given.absolute is not None:
        amounts = _amounts(given.table, "absolute", {name: each.unit for name, each in references.items()})
        tubes |= {name: replace(usual, absolute=amount) for name, amount in amounts.items()}
    for name, reference in references.items():
        if reference.texts is not None:  # no two texts are nearly the same
            tubes[name] = Tube(absolute=0.5, time=usual.time, between=FREE)
    return tubes


def _amounts(table: Table, key: str, units: Mapping[str, str | None]) -> dict[str, float]:
    """Returns an amount in each of the units that it fits. Raises InputError if it fits none."""
    amounts, problem = {}, ""
    for name, unit in units.items():
        try:
            amounts[name] = quantity(table.get(key), difference_of(unit))
        except UnitError as error:
            problem = f"it fits no signal that is compared, such as {name}: {error}"
    if not amounts:
        raise table.error(key, problem)
    if min(amounts.values()) < 0:
        raise table.error(key, f"{quoted(table.get(key))} is out of range; it must be at least 0")
    return amounts


def held_to(
    keys: ComparisonKeys, loaded: Loaded, references: Mapping[str, SignalTrace], coverage: float = 1.0
) -> Finding:
    """Runs a scenario, and compares each of its signals with the reference of that name."""
    ports, named = {}, {}
    for name, reference in references.items():
        own, unit = _own_name(loaded.setup, name)
        ports[own] = port_named(loaded.setup, own, "")
        if own in named:
            raise CannotCompare(f"The reference has {own} twice; remove one, or choose with the key signals.")
        named[own] = replace(reference, unit=reference.unit or unit)
    distinct = {id(each.times): each.times for each in named.values()}  # as most share their times
    traces = traces_with_jumps(loaded, ports, np.concatenate(list(distinct.values())))
    return judged(keys, named, traces, loaded.setup.clock, coverage)


def _own_name(setup: Setup, heading: str) -> tuple[str, str | None]:
    """Returns the signal that a heading stands for, and any unit that it states, as speed_rpm does."""
    problems = []
    for name, unit in ((heading, None), split_heading(heading)):
        try:
            port_named(setup, name, "")
            return name, unit
        except InputError as error:
            problems.append(error.problem.rstrip("?"))
    advice = "Choose or rename the reference's signals with the key signals."
    raise CannotCompare(f"The reference cannot be compared: {problems[0]}. {advice}")


def judged(
    keys: ComparisonKeys,
    references: Mapping[str, SignalTrace],
    traces: Mapping[str, SignalTrace],
    clock: Clock,
    coverage: float = 1.0,
) -> Finding:
    """Returns the finding for the worst of the signals, with one for each as its parts."""
    references = {name: replace(one, unit=one.unit or traces[name].unit) for name, one in references.items()}
    tubes = tubes_for(keys, references)
    parts = [_judged(name, references[name], traces[name], tubes[name], clock, coverage) for name in tubes]
    finding = worst_of(parts)
    end = max(each.times[-1] for each in references.values())
    if end < float(clock.stop - clock.step) - 1e-6 * float(clock.step):
        return replace(finding, note=f"{finding.note} Nothing was compared after {clock.show(end)}.")
    return finding


def _judged(
    name: str, reference: SignalTrace, trace: SignalTrace, tube: Tube, clock: Clock, coverage: float
) -> Finding:
    if (reference.texts is None) != (trace.texts is None):
        raise CannotCompare(f"{name} is text on one side, and a number on the other.")
    is_undefined = ~np.isfinite(trace.values[:-1] if trace.is_mean else trace.values)
    if is_undefined.any():
        raise CannotCompare(
            f"{name} is no finite number at {clock.show(trace.times[is_undefined.argmax()])}."
        )
    try:
        found = compared(reference, trace.in_terms_of(reference), tube)
    except UnitError as error:
        raise CannotCompare(f"{name} and its reference differ in their units: {error}.") from None
    if np.isnan(reference.values).all():
        raise CannotCompare(f"The reference has only gaps for {name}.")
    shortfall = _shortfall(reference, trace, clock, coverage)
    if found is None:
        raise CannotCompare(shortfall or f"The run has no value of {name} at any time of the reference.")
    is_outside = found.deviations > found.allowed
    with np.errstate(over="ignore"):
        worst = int((found.deviations / found.allowed).argmax())
    size, label = time_axis(found.times, clock)
    finding = Finding(
        error=float(found.deviations[worst]),
        x=found.times / size,
        expected=found.expected,
        modelled=found.modelled,
        labels=(label, reference.shown_unit),
        note=shortfall or f"{name} is in its tube at all {len(found.times):,} times.",
        limit=float(found.allowed[worst]),
        unit=reference.shown_unit,
        is_sufficient=not shortfall,
        signal=name,
        tube=(found.lower, found.upper),
    )
    if shortfall or not is_outside.any():
        return finding
    first = int(is_outside.argmax())
    digits = _digits(found.modelled[first], found.lower[first], found.upper[first])
    value, lower, upper = (
        show_number(each[first], digits) for each in (found.modelled, found.lower, found.upper)
    )
    how = f": it is {value} {finding.unit}".rstrip() + f", and the tube goes from {lower} to {upper}"
    note = f"{name} first leaves its tube at {clock.show(found.times[first])}"
    note += "." if reference.texts else f"{how}."
    if not (is_outside & found.is_on_row).any():
        note += ' It does so only between the reference\'s rows, which tolerance.between = "free" allows.'
    return replace(finding, note=note, violation=first, violation_time=float(found.times[first]))


def _digits(*numbers: float) -> int:
    """Returns how many digits it takes to tell some numbers apart."""
    return next((n for n in range(6, 17) if len({show_number(x, n) for x in numbers}) == len(numbers)), 17)


def _shortfall(reference: SignalTrace, trace: SignalTrace, clock: Clock, coverage: float) -> str:
    """Returns the words for a run that covers too little of the reference, or else nothing."""
    times = reference.times[~np.isnan(reference.values)]
    start, stop = trace.times[0], trace.times[-1]
    slack = min(1e-6 * max(abs(start), abs(stop)), 1e-3 * float(clock.step))  # as a file rounds its times
    share = np.mean((times >= start - slack) & (times <= stop + slack))
    if share >= coverage and share:
        return ""
    return (
        f"The run covers only {show_share(np.floor(1000 * share) / 1000)} of the reference, which goes from "
        f"{clock.show(times[0])} to {clock.show(times[-1])}, as it goes from {clock.show(start)} to "
        f"{clock.show(stop)}; lengthen it, or lower the check's coverage."
    )
