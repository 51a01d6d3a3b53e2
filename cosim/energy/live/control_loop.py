"""Steps the controller by the clock, and keeps the home safe when anything fails."""

import sqlite3
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime
from typing import Any, NoReturn

from cosim.clock import show_duration
from cosim.energy.homeassistant.client import Outage
from cosim.energy.live.connection import Station
from cosim.energy.live.deciding import LiveHome
from cosim.energy.live.logbook import Logbook
from cosim.energy.live.memory import release_memory
from cosim.energy.live.sensors import Sensor
from cosim.energy.live.timelines import Timelines
from cosim.energy.live.writer import Control
from cosim.errors import InputError, SimulationError
from cosim.master.run import Monitor
from fmus.arithmetic import DAY

WATCH, FIRST_RETRY, LAST_RETRY = 60, 5, 300  # seconds
_MOST_DRIFT = 0.15  # of a state of charge, that the model may move while the reading stands still


class WallClock:
    def now(self) -> float:
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


class ControlLoop(Monitor):
    """`identity` changes with whatever shapes the blocks, whose memory is then of no use.

    `last` is the latest decision, as the logbook has it. `fault` is what is wrong now, if anything."""

    def __init__(
        self,
        home: LiveHome,
        station: Station,
        logbook: Logbook,
        identity: str,
        clock: WallClock,
        show: Callable[[str], None],
        *,
        dry_run: bool,
    ) -> None:
        self._home, self._station, self._logbook, self._identity = home, station, logbook, identity
        self._clock, self._show, self._is_dry = clock, show, dry_run
        self._timelines = Timelines(station.client, home.step, self.message)
        self._control = None if dry_run else Control(station, logbook, self.message)
        self.last: dict[str, Any] = logbook.get("decision")
        self.fault: str | None = None
        self._applied: int | None = None  # the step whose decision the home has
        self._warned, self._has_decided = False, False

    def _local(self, moment: float) -> datetime:
        return datetime.fromtimestamp(int(moment), self._home.zone)

    def message(self, text: str) -> None:
        line = f"{self._local(self._clock.now()).isoformat(' ')}: {self._station.client.scrubbed(text)}"
        with suppress(OSError):  # a terminal that has gone, or a full disk, must not stop a hand-back
            self._show(line)
        with suppress(sqlite3.Error):
            self._logbook.add_line(line)

    def compiled(self, done: int, total: int) -> None:
        if not done:
            self.message(f"compiling {total} binaries, once")

    def _remembered(self, start: int) -> dict[str, Any]:
        last = self.last
        if not last:
            return {}
        missed = (start - last["start"]) // self._home.step - 1
        if last["identity"] != self._identity:
            reason = "the scenario or cosim has changed"
        elif start < last["start"]:
            reason = f"the clock went back by {show_duration(last['start'] - start)}"
        elif start - last["start"] > DAY:
            reason = f"the last step was {show_duration(start - last['start'])} ago"
        else:
            if missed:
                self.message(f"{missed} step{'s were' if missed > 1 else ' was'} missed")
            return last
        self.message(f"{reason}, so the controller starts afresh")
        return {}

    def _drift(self, readings: Mapping[Sensor, float], last: Mapping[str, Any]) -> dict[str, float]:
        """A state of charge may rest for hours, so it is stale only if it should have moved."""
        drift = {}
        for sensor, value in readings.items():
            row, store = last.get("row", {}), sensor.name.removesuffix(".soc")
            if (
                store in self._home.stores
                and row.get(sensor.name) is not None
                and abs(row[sensor.name] - value) < 1e-9
            ):
                drift[store] = (
                    last["drift"].get(store, 0) + (row[f"{store}.expected_soc"] - value) * last["is_applied"]
                )
                if abs(drift[store]) > _MOST_DRIFT:
                    raise Outage(
                        f"{sensor.entity} is stale, or the battery does not follow: "
                        f"it should have moved by {abs(drift[store]):.0%}"
                    )
        return drift

    def _decide(self, start: int, readings: dict[Sensor, float]) -> None:
        drift = (
            {}
            if self._is_dry or self.last.get("identity") != self._identity
            else self._drift(readings, self.last)
        )
        last = self._remembered(start)
        if self._is_dry and last:  # the real devices do not follow, so the modelled ones go their own way
            readings = {sensor: value for sensor, value in readings.items() if "." not in sensor.name}
        origin = last.get("origin", int(self._local(start).replace(hour=0, minute=0, second=0).timestamp()))
        decision = self._home.decide(origin, start, readings, last.get("memory", {}), self._timelines, self)
        for warning in decision.warnings if not self._warned else ():
            self.message(f"warning: {warning}")
        new = asdict(decision) | {
            "identity": self._identity,
            "origin": origin,
            "start": start,
            "drift": drift,
            "is_applied": False,
        }
        self._logbook.put("decision", new, (start, decision.row | {"in_control": 0}))
        self.last, self._warned = new, True

    def _act(self) -> None:
        now = self._clock.now()
        start, readings = self._start_of(now), self._station.read()
        if (self.last.get("start"), self.last.get("identity")) != (start, self._identity):
            self._decide(start, readings)
        self._has_decided = True
        if self._applied == start:
            return
        if self._control:
            if self._applied is None:  # or the automation might hand back what is just being set
                self._beat("safe" if self.fault else "controlling")
            self._control.write(self.last["powers"], str(self._local(now).date()))
        self._applied, self.last["is_applied"] = start, True
        self._logbook.put("decision", self.last, (start, self.last["row"] | {"in_control": 1}))
        powers = ", ".join(
            f"{name} {self.last['powers'][name]:+.3f} kW"
            for name in (*self._home.stores, *self._home.consumers)
        )
        with suppress(OSError):
            self._show(
                f"{self._local(start).isoformat(' ')}: "
                f"{'would set' if self._is_dry else 'set'} {powers or 'nothing'}"
            )
        self._publish_plan()

    def _start_of(self, moment: float) -> int:
        """Steps are counted from local midnight, and keep their length when the clocks change."""
        offset = self._local(moment).utcoffset()
        shift = int(offset.total_seconds()) if offset else 0
        return int((moment + shift) // self._home.step * self._home.step - shift)

    def _publish_plan(self) -> None:
        last, money = (
            self.last,
            {"unit_of_measurement": self.last["currency"]} if self.last["currency"] else {},
        )
        power = sum(last["powers"][name] for name in self._home.stores)
        plan = {"unit_of_measurement": "kW", "device_class": "power", "plan": last["plan"]}
        if not self._is_dry:
            self._station.publish(
                [
                    ("plan", round(power, 3), plan),
                    ("expected_saving", round(last["expected_saving"], 2), money),
                ]
            )

    def _beat(self, status: str) -> None:
        if self._control:
            facts: dict[str, Any] = {"device_class": "timestamp", "status": status, "problem": self.fault}
            facts["hand_back"] = self._control.record()
            self._station.publish([("heartbeat", self._local(self._clock.now()).isoformat(), facts)])

    def hand_back(self, reason: str, status: str = "safe") -> bool:
        """Returns whether all is handed back. A fault that lasts is logged once."""
        problems = self._control.hand_back() if self._control else []
        outcome = "a real run would hand back" if self._is_dry else "handed back"
        if problems:
            outcome = "could not hand back" + (f", as {'; '.join(problems)}" if problems != [reason] else "")
        if (fault := self._station.client.scrubbed(f"{reason}; {outcome}")) != self.fault:
            self.message(fault)
        if self._applied is not None and status == "safe":
            with suppress(sqlite3.Error):
                self._logbook.mark(self._applied, "in_control", 0)
        self.fault, self._applied = fault, None
        self._beat(status)
        return not problems

    def attempt(self) -> bool:
        """Decides if a step has begun, and otherwise only watches. Returns whether it is in control."""
        try:
            self._act()
        except InputError as error:
            if not self._has_decided:
                raise
            self.hand_back(str(error))
        except Exception as error:
            is_expected = isinstance(error, Outage | SimulationError)
            self.hand_back(str(error) if is_expected else f"{type(error).__name__}: {error}")
        else:
            if self.fault:
                self.message("in control again")
            self.fault = None
            self._beat("controlling")
        return self.fault is None

    def serve(self, after_attempt: Callable[[], None]) -> NoReturn:
        """Until KeyboardInterrupt."""
        retry = FIRST_RETRY
        while True:
            before, is_fine = self.last, self.attempt()
            after_attempt()
            if self.last is not before:
                release_memory()
            now = self._clock.now()
            self._clock.sleep(min(WATCH if is_fine else retry, self._start_of(now) + self._home.step - now))
            retry = FIRST_RETRY if is_fine else min(2 * retry, LAST_RETRY)
