"""Steps the controller by the clock, and keeps the home safe when anything fails."""

import sqlite3
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import NoReturn

from cosim.clock import show_duration
from cosim.energy.homeassistant.client import Outage
from cosim.energy.live.connection import Connection, Published
from cosim.energy.live.deciding import Decision, decide
from cosim.energy.live.home import LiveHome
from cosim.energy.live.logbook import Logbook
from cosim.energy.live.memory import release_memory
from cosim.energy.live.sensors import Sensor
from cosim.energy.live.timelines import Timelines
from cosim.energy.live.writer import Writer
from cosim.errors import InputError, SimulationError
from cosim.master.run import Monitor
from fmus.arithmetic import DAY

WATCH = 60  # seconds between two looks at the sensors within a step
FIRST_RETRY = 5  # seconds after a fault, which double while it lasts
LAST_RETRY = 300
_MOST_DRIFT = 0.15  # of a state of charge, that the model may move while the reading stands still


class WallClock:
    """The computer's time, for which a faster one can stand in."""

    def now(self) -> float:
        """The POSIX time."""
        return time.time()

    def sleep(self, seconds: float) -> None:
        """Waits for so long."""
        time.sleep(seconds)


@dataclass(frozen=True)
class StoredDecision(Decision):
    """A decision as the logbook has it, with all that the next step needs after a restart."""

    identity: str  # of the scenario that made it
    origin: int  # the POSIX time from which its blocks count
    start: int  # the POSIX time at which its step begins
    drift: dict[str, float]  # by store: how far its state of charge should have moved while the reading stood
    is_applied: bool  # whether the home has got it


class ControlLoop(Monitor):
    """Decides at each step, writes the set-points, and hands back at any fault.

    `identity` changes with whatever shapes the blocks, whose memory is then of no use. `show` prints a line.
    `last` is the latest decision, if there is one. `fault` is what is wrong now, if anything."""

    def __init__(
        self,
        home: LiveHome,
        connection: Connection,
        logbook: Logbook,
        identity: str,
        clock: WallClock,
        show: Callable[[str], None],
        *,
        dry_run: bool,
    ) -> None:
        self._home = home
        self._connection = connection
        self._logbook = logbook
        self._identity = identity
        self._clock = clock
        self._show = show
        self._is_dry = dry_run
        self._timelines = Timelines(connection.client, home.step, self.message)
        self._writer = None if dry_run else Writer(connection, logbook, self.message)
        stored = logbook.get("decision")
        self.last = StoredDecision(**stored) if stored else None
        self.fault: str | None = None
        self._applied: int | None = None  # the start of the step whose decision the home has
        self._has_warned = False
        self._has_decided = False

    def _local(self, moment: float) -> datetime:
        return datetime.fromtimestamp(int(moment), self._home.zone)

    def _start_of(self, moment: float) -> int:
        """The start of a moment's step. Steps count from local midnight, and keep their length all year."""
        offset = self._local(moment).utcoffset()
        shift = int(offset.total_seconds()) if offset else 0
        return int((moment + shift) // self._home.step * self._home.step - shift)

    def message(self, text: str) -> None:
        """Shows an event with its time, and adds it to the logbook."""
        line = f"{self._local(self._clock.now()).isoformat(' ')}: {self._connection.client.scrubbed(text)}"
        with suppress(OSError):  # a terminal that has gone, or a full disk, must not stop a hand-back
            self._show(line)
        with suppress(sqlite3.Error):
            self._logbook.add_line(line)

    def compiled(self, done: int, total: int) -> None:
        """Says once that blocks are being compiled."""
        if not done:
            self.message(f"compiling {total} binaries, once")

    def _remembered(self, start: int) -> StoredDecision | None:
        """The last decision, if the step at `start` can go on from its memory."""
        last = self.last
        if last is None:
            return None
        if reason := self._reason_to_forget(last, start):
            self.message(f"{reason}, so the controller starts afresh")
            return None
        missed = (start - last.start) // self._home.step - 1
        if missed:
            self.message(f"{missed} steps were missed" if missed > 1 else f"{missed} step was missed")
        return last

    def _reason_to_forget(self, last: StoredDecision, start: int) -> str | None:
        if last.identity != self._identity:
            return "the scenario or cosim has changed"
        if start < last.start:
            return f"the clock went back by {show_duration(last.start - start)}"
        if start - last.start > DAY:
            return f"the last step was {show_duration(start - last.start)} ago"
        return None

    def _drift(self, readings: Mapping[Sensor, float]) -> dict[str, float]:
        """How far each state of charge should have moved since its reading last did. Raises Outage.

        A state of charge may rest for hours, so it is stale only if it should have moved."""
        last = self.last
        if self._is_dry or last is None or last.identity != self._identity:
            return {}
        drift = {}
        for sensor, value in readings.items():
            store = sensor.name.removesuffix(".soc")
            before = last.row.get(sensor.name)
            stands_still = before is not None and abs(before - value) < 1e-9
            if store not in self._home.stores or not stands_still:
                continue
            drift[store] = last.drift.get(store, 0.0)
            if last.is_applied:
                drift[store] += last.row[f"{store}.expected_soc"] - value
            if abs(drift[store]) > _MOST_DRIFT:
                raise Outage(
                    f"{sensor.entity} is stale, or the battery does not follow: "
                    f"it should have moved by {abs(drift[store]):.0%}"
                )
        return drift

    def _decide(self, start: int, readings: dict[Sensor, float]) -> StoredDecision:
        drift = self._drift(readings)
        before = self._remembered(start)
        if before:
            origin = before.origin
            memory = before.memory
        else:
            origin = int(self._local(start).replace(hour=0, minute=0, second=0).timestamp())
            memory = {}
        if self._is_dry and before:  # the real devices do not follow, so the modelled ones go their own way
            readings = {sensor: value for sensor, value in readings.items() if not sensor.is_state}
        decision = decide(self._home, origin, start, readings, memory, self._timelines, self)
        if not self._has_warned:
            for warning in decision.warnings:
                self.message(f"warning: {warning}")
        stored = StoredDecision(
            **asdict(decision),
            identity=self._identity,
            origin=origin,
            start=start,
            drift=drift,
            is_applied=False,
        )
        self._store(stored)
        self._has_warned = True
        return stored

    def _store(self, decision: StoredDecision) -> None:
        row = decision.row | {"in_control": int(decision.is_applied)}
        self._logbook.put("decision", asdict(decision), (decision.start, row))

    def _act(self) -> None:
        """Reads the sensors, and decides and writes unless that is done for the present step."""
        now = self._clock.now()
        start = self._start_of(now)
        readings = self._connection.read()
        if self.last is None or self.last.start != start or self.last.identity != self._identity:
            self.last = self._decide(start, readings)
        self._has_decided = True
        if self._applied == start:
            return
        if self._writer:
            if self._applied is None:  # or the automation might hand back what is just being set
                self._beat("safe" if self.fault else "controlling")
            self._writer.write(self.last.powers, str(self._local(now).date()))
        self._applied = start
        self.last = replace(self.last, is_applied=True)
        self._store(self.last)
        self._show_powers(self.last)
        if not self._is_dry:
            self._publish_plan(self.last)

    def _show_powers(self, decision: StoredDecision) -> None:
        powers = ", ".join(f"{name} {decision.powers[name]:+.3f} kW" for name in self._home.controlled)
        verb = "would set" if self._is_dry else "set"
        with suppress(OSError):
            self._show(f"{self._local(decision.start).isoformat(' ')}: {verb} {powers or 'nothing'}")

    def _publish_plan(self, decision: Decision) -> None:
        power = sum(decision.powers[name] for name in self._home.stores)
        plan = {"unit_of_measurement": "kW", "device_class": "power", "plan": decision.plan}
        money = {"unit_of_measurement": decision.currency} if decision.currency else {}
        saving = round(decision.expected_saving, 2)
        self._connection.publish(
            [Published("plan", round(power, 3), plan), Published("expected_saving", saving, money)]
        )

    def _beat(self, status: str) -> None:
        """Publishes the heartbeat, which keeps Home Assistant's automation from handing back."""
        if self._writer is None:
            return
        attributes = {
            "device_class": "timestamp",
            "status": status,
            "problem": self.fault,
            "hand_back": self._writer.record(),
        }
        self._connection.publish(
            [Published("heartbeat", self._local(self._clock.now()).isoformat(), attributes)]
        )

    def hand_back(self, reason: str, status: str = "safe") -> bool:
        """Gives the devices back, and returns whether that worked. A fault that lasts is logged once."""
        problems = self._writer.hand_back() if self._writer else []
        if problems == [reason]:
            outcome = "could not hand back"
        elif problems:
            outcome = f"could not hand back, as {'; '.join(problems)}"
        else:
            outcome = "a real run would hand back" if self._is_dry else "handed back"
        fault = self._connection.client.scrubbed(f"{reason}; {outcome}")
        if fault != self.fault:
            self.message(fault)
        if self._applied is not None and status == "safe":
            with suppress(sqlite3.Error):
                self._logbook.mark(self._applied, "in_control", 0)
        self.fault = fault
        self._applied = None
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
        except (Outage, SimulationError) as error:
            self.hand_back(str(error))
        except Exception as error:
            self.hand_back(f"{type(error).__name__}: {error}")
        else:
            if self.fault:
                self.message("in control again")
            self.fault = None
            self._beat("controlling")
        return self.fault is None

    def serve(self, after_attempt: Callable[[], None]) -> NoReturn:
        """Makes one attempt after another, until KeyboardInterrupt."""
        retry = FIRST_RETRY
        while True:
            before = self.last
            is_in_control = self.attempt()
            after_attempt()
            if self.last is not before:
                release_memory()
            if is_in_control:
                pause = WATCH
                retry = FIRST_RETRY
            else:
                pause = retry
                retry = min(2 * retry, LAST_RETRY)
            now = self._clock.now()
            until_next_step = self._start_of(now) + self._home.step - now
            self._clock.sleep(min(pause, until_next_step))
