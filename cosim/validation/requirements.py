"""Checks of requirements: what must hold always, never or in time, and how a signal answers a step."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from cosim.clock import Clock, show_duration
from cosim.scenario.times import run_time
from cosim.validation.check import AccuracyCheck, Bench, CannotCompare, Finding, worst_of
from cosim.validation.conditions import SignalCondition
from cosim.validation.keys import RequirementKeys
from cosim.validation.subject import Subject
from cosim.validation.traces import SignalTrace, dense_instants, port_named, run_traces, time_axis
from fmus.declaration import Array
from fmus.units import quantity
from fmus.wording import show_number, show_share

REQUIREMENTS = ("always", "never", "eventually", "overshoot", "settling_time")
_CONDITIONS = ("always", "never", "eventually", "after")
_RESPONSES = ("overshoot", "settling_time")
# Each of these keys means something only beside one of some others.
_NEEDS: dict[str, tuple[str, ...]] = {
    "after": ("eventually",),
    "within": ("eventually",),
    "band": ("settling_time",),
}
_NEEDS |= dict.fromkeys(("signal", "target"), _RESPONSES) | dict.fromkeys(_RESPONSES, ("signal",))
_SETTLED = 0.1  # the last share of the time, in which a signal must be at rest to show its own target


def requirement_check(name: str, keys: RequirementKeys, subject: Subject) -> AccuracyCheck:
    """Returns the check that a run meets all the requirements among these keys."""
    for key, others in _NEEDS.items():
        if key in keys and not any(other in keys for other in others):
            raise keys.error(key, f"this needs the key {' or '.join(others)} beside it")

    def measure(bench: Bench) -> Finding:
        with subject.loaded(bench) as loaded:
            clock = loaded.setup.clock
            conditions = {key: SignalCondition(keys.table, key, loaded) for key in _CONDITIONS if key in keys}
            ports = {name: port for each in conditions.values() for name, port in each.ports.items()}
            if "signal" in keys:
                ports[keys.signal] = port_named(loaded.setup, keys.signal, keys.table.place("signal"))
                if ports[keys.signal].variable.kind == "string":
                    raise keys.error("signal", "this signal is text; name a number")
            start, stop = _span(keys, clock)
            traces = run_traces(loaded, ports, np.append(dense_instants(clock), [start, stop]))
        return worst_of(list(_Judge(keys, conditions, traces, clock).findings()))

    stated = ", ".join(key.replace("_", " ") for key in REQUIREMENTS if key in keys)
    return AccuracyCheck(name, subject.title, "its requirements", stated, "", None, measure)


def _span(keys: RequirementKeys, clock: Clock) -> tuple[float, float]:
    """Returns the times between which the requirements apply."""
    start, stop = run_time(keys.table, "from", clock), run_time(keys.table, "to", clock)
    if start is not None and stop is not None and stop <= start:
        raise keys.error("to", "it must be after from")
    return float(clock.start if start is None else start), float(clock.stop if stop is None else stop)


class _Judge:
    """Judges the requirements of one check on the traces of its run."""

    def __init__(
        self,
        keys: RequirementKeys,
        conditions: Mapping[str, SignalCondition],
        traces: Mapping[str, SignalTrace],
        clock: Clock,
    ) -> None:
        self._keys, self._conditions, self._traces, self._clock = keys, conditions, traces, clock
        self._start, self._stop = _span(keys, clock)
        self._slack = 1e-9 * float(clock.step) + 1e-12 * abs(float(clock.stop))
        first, last = next(iter(traces.values())).times[[0, -1]]
        if not first - self._slack <= self._start < self._stop <= last + self._slack:
            raise CannotCompare(
                f"The requirements apply from {clock.show(self._start)} to {clock.show(self._stop)}, but the "
                f"run goes from {clock.show(first)} to {clock.show(last)}; lengthen it, or set from and to."
            )

    def findings(self) -> Iterator[Finding]:
        """Yields a finding for each requirement."""
        for key, wanted in (("always", 1), ("never", 0)):
            if key in self._keys:
                yield self._throughout(key, wanted)
        if "eventually" in self._keys:
            yield self._in_time()
        if "signal" in self._keys:
            yield from self._response()

    def _sampled(self, names: list[str], stop: float) -> tuple[Array, dict[str, Array]]:
        """Returns the times up to `stop` at which all these signals are known, and their values."""
        traces = {name: self._traces[name] for name in names}
        # A mean holds through its step, but any other stepped signal is known only at the rows.
        instants = [trace.times for trace in traces.values() if not trace.is_mean]
        times = min(instants, key=len) if instants else traces[names[0]].times[:-1]
        times = times[(times >= self._start - self._slack) & (times <= stop + self._slack)]
        if not len(times):
            raise CannotCompare("The run has no row between from and to; shorten its step.")
        values = {}
        for name, trace in traces.items():
            rows = np.searchsorted(trace.times, times, "right") - 1
            values[name] = trace.values[rows.clip(max=len(trace.times) - 2) if trace.is_mean else rows]
        return times, values

    def _truth(self, key: str, stop: float) -> tuple[Array, np.ndarray, Finding]:
        """Returns the times up to `stop`, whether a condition holds at each, and a plot of one signal."""
        condition = self._conditions[key]
        times, signals = self._sampled(list(condition.ports), stop)
        truth = condition.values(times, signals)
        if np.isnan(truth).any():
            when = self._clock.show(times[np.isnan(truth).argmax()])
            raise CannotCompare(
                f"{condition.formula} is undefined at {when}; look for a negative root or 0/0."
            )
        name = next(iter(signals))
        return times, truth == 1, self._plot(f"{key} {condition.formula}", name, times, signals[name])

    def _plot(self, title: str, name: str, times: Array, values: Array) -> Finding:
        size, label = time_axis(times, self._clock)
        unit = self._traces[name].shown_unit
        labels = label, f"{name} [{unit}]" if unit else name
        return Finding(0, times / size, np.empty(0), values, labels, signal=title)

    def _throughout(self, key: str, wanted: int) -> Finding:
        times, holds, plot = self._truth(key, self._stop)
        is_wrong = holds != wanted
        finding = replace(plot, error=100 * float(is_wrong.mean()), limit=0, unit="% of the time")
        formula = self._conditions[key].formula
        if not is_wrong.any():
            return replace(
                finding, note=f"{formula} holds at {'all' if wanted else 'none'} of {len(times):,} times."
            )
        first = int(is_wrong.argmax())
        note = f"{formula} first {'fails' if wanted else 'holds'} at {self._clock.show(times[first])}."
        return replace(finding, note=note, violation=first, violation_time=float(times[first]))

    def _in_time(self) -> Finding:
        """Judges the longest wait for `eventually`. Only what calls for it must come before `to`."""
        clock, formula = self._clock, self._conditions["eventually"].formula
        calls = np.array([self._start])
        if "after" in self._keys:
            times, holds, _ = self._truth("after", self._stop)
            calls = times[holds & ~np.append(False, holds[:-1])]
            if not len(calls):
                raise CannotCompare(
                    f"{self._conditions['after'].formula} never holds, so nothing was tested."
                )
        times, holds, plot = self._truth("eventually", np.inf if "after" in self._keys else self._stop)
        answers = np.append(times[holds], np.inf)
        waits = (answers[np.searchsorted(answers, calls - self._slack)] - calls).clip(min=0)
        limit = float(self._keys.within or times[-1] - self._start)
        waits[np.abs(waits - limit) <= self._slack] = limit
        finding = replace(plot, error=float(waits.max()), limit=limit, unit="s")
        if waits.max() <= limit:
            return replace(finding, note=f"{formula} holds after at most {show_duration(waits.max())}.")
        call = calls[(waits > limit).argmax()]
        note = f"{formula} does not hold within {show_duration(limit)} of {clock.show(call)}."
        if call + limit > times[-1] + self._slack or "within" not in self._keys:
            note = f"{formula} does not hold between {clock.show(call)} and the end, {clock.show(times[-1])}."
        late = min(int(np.searchsorted(times, call + limit)), len(times) - 1)
        return replace(finding, note=note, violation=late, violation_time=float(times[late]))

    def _response(self) -> Iterator[Finding]:
        """Judges the step from the signal's value at the start to its target."""
        keys, name = self._keys, self._keys.signal
        times, signals = self._sampled([name], self._stop)
        values = signals[name]
        with keys.table.blaming("target"):
            target = values[-1] if keys.target is None else quantity(keys.target, self._traces[name].unit)
        step = target - values[0]
        if abs(step) <= 1e-9 * np.abs(values).max():
            raise CannotCompare(f"{name} makes no step, as it starts at its target; set from or target.")
        beyond = (values - target) / step
        is_late = times >= times[-1] - _SETTLED * (times[-1] - times[0])
        if keys.target is None and np.abs(beyond[is_late]).max() > keys.band / 10:
            raise CannotCompare(f"{name} has not come to rest; lengthen the run, or give its target.")
        plot = replace(self._plot("", name, times, values), expected=np.full(len(times), target))
        if keys.overshoot is not None:
            yield self._overshoot(plot, times, beyond, keys.overshoot)
        if keys.settling_time is not None:
            band = keys.band * abs(step)
            plot = replace(plot, tube=(plot.expected - band, plot.expected + band))
            yield self._settling(plot, times, np.abs(beyond) - keys.band, float(keys.settling_time))

    def _overshoot(self, plot: Finding, times: Array, beyond: Array, limit: float) -> Finding:
        name, most = self._keys.signal, round(max(float(beyond.max()), 0), 9)
        note = f"{name} overshoots by {show_share(most, 3)}."
        finding = replace(plot, error=100 * most, limit=100 * limit, unit="%", note=note, signal="overshoot")
        if most <= limit:
            return finding
        first = int((beyond > limit).argmax())
        return replace(finding, violation=first, violation_time=float(times[first]))

    def _settling(self, plot: Finding, times: Array, outside: Array, limit: float) -> Finding:
        """`outside` is how far the signal is beyond its band at each time."""
        name, last = self._keys.signal, int(np.flatnonzero(outside >= 0)[-1])
        seconds, note = np.inf, f"{name} is outside its band at the end."
        if last + 1 < len(times):
            entry = np.interp(0, outside[[last + 1, last]], times[[last + 1, last]])
            seconds = float(entry - self._start)
            note = f"{name} settles in {show_number(seconds, 4)} s."
        finding = replace(plot, error=seconds, limit=limit, unit="s", note=note, signal="settling time")
        if seconds <= limit:
            return finding
        is_wrong = (outside >= 0) & (times >= min(self._start + limit, times[last]))
        first = int(is_wrong.argmax())
        return replace(finding, violation=first, violation_time=float(times[first]))
