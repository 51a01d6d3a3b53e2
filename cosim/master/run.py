"""One run, from building to the last row."""

import signal
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from cosim.fmi.instance import ERROR, WARNING
from cosim.fmi.process import CAN_FORK
from cosim.master.build import build
from cosim.master.checkpoint import Checkpoint, CheckpointWriter, fingerprint, require_serialization
from cosim.master.engine import Engine, Options
from cosim.master.faults import Fault
from cosim.master.isolation import IsolatedEngine
from cosim.master.plan import Plan
from cosim.master.recorder import Observer, Recorder
from cosim.master.replay import Replay
from cosim.master.shared_memory import MEMBER, TICK, SharedMemory
from fmus.declaration import Array

_CHUNK_SECONDS = 0.05  # between chances to show progress and to notice Ctrl-C
CHECKPOINT_SECONDS = 60.0


class Monitor:
    """Is told how a run is going. This one shows nothing."""

    activity = "Simulating"  # what the share that is done is a share of

    def compiled(self, done: int, total: int) -> None:
        """So many of the binaries that are not in the cache have been built."""

    def simulated(self, share: float) -> None:
        """This share of the activity is done."""

    def message(self, text: str) -> None:
        """A line for the user, such as a warning."""

    def close(self) -> None:
        """Nothing more will be told."""

    def recorded(self, plan: Plan, rows: Array) -> None:
        """Each row has its tick, and then the plan's columns. A mean is that of the step which ends there."""


@dataclass(frozen=True)
class Checkpoints:
    save_to: Path | None = None
    resume_from: Path | None = None
    until: Fraction | None = None  # pause at the first communication point from this time on
    definition: str = ""  # a digest of the scenario as the user wrote it
    optimised: Collection[str] = ()  # see `Replay`
    added: Collection[str] = ()  # likewise
    # Raises InputError unless a checkpoint that names no scenario, at this time, is of this one all the same.
    confirm: Callable[[Fraction], None] | None = None
    # By block, what it takes over from another run; see `Engine.start`. Their states after one step are kept.
    carried: Mapping[str, Any] | None = None


@dataclass
class Outcome:
    loop: str
    steps: int = 0
    inner_steps: int | None = None  # taken by error control
    solver: dict[str, int] | None = None  # what the solvers of Model Exchange counted
    seconds: dict[str, float] = field(default_factory=dict)
    log: list[str] = field(default_factory=list)
    ended: str | None = None  # by a model, which is no failure
    unfinished: str | None = None  # why the run stopped short
    failed: bool = False
    interrupted: bool = False
    carried: dict[str, str] = field(default_factory=dict)


class Run:
    def __init__(self, plan: Plan, options: Options, checkpoints: Checkpoints, monitor: Monitor) -> None:
        self._plan, self._options, self._checkpoints, self._monitor = plan, options, checkpoints, monitor
        models = [member.node.model for member in plan.members]
        self._forks = CAN_FORK and any(m.can_crash for m in models) and not any(m.is_direct for m in models)
        self._memory = SharedMemory(len(plan.columns), forks=self._forks)
        self._outcome = Outcome(options.loop_for(plan))
        self._writer: CheckpointWriter | None = None
        self._resumed: Checkpoint | None = None
        self._replay: Replay | None = None  # until it has caught up
        self._started = self._stop_requested = False
        self._resumed_tick = 0
        self._taken: Array | None = None
        if checkpoints.save_to or checkpoints.resume_from:
            require_serialization(plan)
            self._identity = fingerprint(plan, options)
        if checkpoints.resume_from:
            stored = Checkpoint(
                checkpoints.resume_from, self._identity, checkpoints.definition, plan.ticks(plan.clock.step)
            )
            self._resumed_tick = stored.state["tick"]
            if stored.fits:
                self._resumed = stored
            else:
                self._replay = Replay(
                    stored, plan, checkpoints.optimised, checkpoints.added, checkpoints.confirm
                )

    def perform(self, workspace: Path, observers: Sequence[Observer]) -> Outcome:
        """A failure or Ctrl-C is reported in the outcome; the observers have every row up to there."""
        outcome, began = self._outcome, time.perf_counter()
        folders = build(self._plan, workspace, self._monitor.compiled)
        self._recorder = Recorder(self._plan, observers)
        with ExitStack() as stack:
            if self._checkpoints.save_to:
                writer = CheckpointWriter(
                    self._checkpoints.save_to, self._identity, self._checkpoints.definition
                )
                self._writer = stack.enter_context(closing(writer))
            stack.enter_context(self._deferring_signals())
            engine = self._engine(folders)
            stack.callback(self._close, engine)
            running = None
            try:
                self._start(engine)
                running = time.perf_counter()
                self._advance(engine)
            except Fault as fault:
                outcome.failed, outcome.unfinished = True, self._describe(fault)
            except KeyboardInterrupt:
                outcome.failed = outcome.interrupted = True
                outcome.unfinished = f"interrupted at {self._now()}"
            self._take_rows()
            self._recorder.finish()
            now, writing = time.perf_counter(), self._recorder.seconds
        outcome.steps = max(0, self._recorder.rows - 1)
        simulating = max(0, now - running - writing) if running else 0
        outcome.seconds = {"build": (running or now) - began, "simulate": simulating, "write": writing}
        return outcome

    def _engine(self, folders: list[Path]) -> Engine | IsolatedEngine:
        make = partial(Engine, self._plan, self._options, folders, self._memory)
        if self._forks:
            options = (self._options.timeout, lambda: self._stop_requested, self._pass_rows)
            return IsolatedEngine(make, self._memory, self._report, *options)
        return make(self._report)

    def _start(self, engine: Engine | IsolatedEngine) -> None:
        engine.start(self._resumed.state if self._resumed else None, dict(self._checkpoints.carried or {}))
        self._started = True
        for rows in self._resumed.rows() if self._resumed else ():
            self._keep(rows)
        self._take_rows()

    def _advance(self, engine: Engine | IsolatedEngine) -> None:
        plan, status, outcome, until = self._plan, self._memory.status, self._outcome, self._checkpoints.until
        pause = (
            plan.stop
            if until is None
            else min(plan.stop, max(self._resumed_tick, plan.ticks(until - plan.clock.start)))
        )
        intervals, saved = 1, time.monotonic()
        if (carried := self._checkpoints.carried) is not None:
            engine.run(1)
            self._take_rows()
            states = zip(plan.members, engine.save()["models"], strict=True)
            outcome.carried = {m.node.name: state for m, state in states if m.node.name in carried}
        while status[TICK] < pause and not self._stop_requested:
            began = time.monotonic()
            answer = engine.run(max(1, min(intervals, (pause - status[TICK]) // plan.periods[0])))
            took = max(time.monotonic() - began, 1e-6)
            intervals = max(1, min(128 * intervals, int(intervals * _CHUNK_SECONDS / took), 2**30))
            self._take_rows(later=isinstance(engine, IsolatedEngine))
            outcome.inner_steps, outcome.solver = answer["inner_steps"], answer["solver"]
            self._monitor.simulated(status[TICK] / plan.stop)
            if answer["ended"]:
                member, when = answer["ended"]
                outcome.ended = f'"{plan.members[member].node.name}" ended the run at {plan.clock.show(when)}'
                return
            if self._writer and not self._replay and began - saved > CHECKPOINT_SECONDS:
                self._pass_rows()
                self._writer.save(engine.save())
                saved = time.monotonic()
        self._pass_rows()
        if status[TICK] < plan.stop:
            if self._writer and not self._replay:  # or the checkpoint that is there has got further
                self._writer.save(engine.save())
            if self._stop_requested:
                raise KeyboardInterrupt
            outcome.unfinished = f"paused at {self._now()}"
        elif self._replay:  # the checkpoint is from beyond this run's end
            self._end_replay(self._replay)

    def _end_replay(self, replay: Replay) -> None:
        self._replay = None
        text = (
            "cosim's blocks have changed since this checkpoint was written, so the run was replayed up to it"
        )
        if count := replay.differing():
            text += f"; {count} of its signals came out otherwise, and the new values are kept"
            self._report({"log": text, "member": -1, "status": WARNING, "tick": None})
        else:
            self._monitor.message(text)

    def _take_rows(self, *, later: bool = False) -> None:
        """They can be passed on `later`, while the engine's process computes the next."""
        self._pass_rows()
        self._taken = self._memory.take(turn=later)
        if not later:
            self._pass_rows()

    def _pass_rows(self) -> None:
        rows, self._taken = self._taken, None
        if rows is not None:
            self._keep(rows)

    def _keep(self, rows: Any) -> None:
        if self._writer:
            self._writer.add(rows)
        self._monitor.recorded(self._plan, rows)
        self._recorder.add(rows)
        if self._replay and self._replay.add(rows):
            self._end_replay(self._replay)

    def _close(self, engine: Engine | IsolatedEngine) -> None:
        try:
            engine.close(self._outcome.failed or not self._started)
        except Fault as fault:
            if not self._outcome.failed:  # the results are whole all the same
                text = f"while closing: {fault}"
                self._report(
                    {"log": text, "member": self._memory.status[MEMBER], "status": WARNING, "tick": None}
                )

    def _report(self, message: dict[str, Any]) -> None:
        if "text" in message:
            self._recorder.texts.append(message["text"])
            return
        plan, member = self._plan, message["member"]
        level = "error: " if message["status"] >= ERROR else "warning: " if message["status"] else ""
        when = "" if message["tick"] is None else f" at {plan.clock.show(plan.time(message['tick']))}"
        line = f"{plan.members[member].node.name if member >= 0 else 'master'}{when}: {level}{message['log']}"
        self._outcome.log.append(line)
        self._monitor.message(line)

    def _now(self) -> str:
        return self._plan.clock.show(self._plan.time(self._memory.status[TICK]))

    def _describe(self, fault: Fault) -> str:
        member = self._memory.status[MEMBER]
        who = f'block "{self._plan.members[member].node.name}"' if member >= 0 else "the run"
        when = f"in the step from {self._now()}" if self._started else f"to initialize at {self._now()}"
        return f"{who} failed {when}: {fault}"

    @contextmanager
    def _deferring_signals(self) -> Iterator[None]:
        """The first Ctrl-C or request to terminate stops the run between two steps; a second, at once."""

        def request_stop(*_: object) -> None:
            if self._stop_requested:
                raise KeyboardInterrupt
            self._stop_requested = True

        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    stack.callback(
                        signal.signal, number, signal.signal(number, request_stop) or signal.SIG_DFL
                    )
            yield
