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
from cosim.master.build import build
from cosim.master.checkpoint import Checkpoint, CheckpointWriter, fingerprint, require_serialization
from cosim.master.engine import Engine, Handover, Options, RunStatus
from cosim.master.execution import LogMessage
from cosim.master.faults import Fault
from cosim.master.isolation import IsolatedEngine, ThreadedEngine, needs_isolation, needs_thread
from cosim.master.plan import Plan
from cosim.master.rebuilding import HOSTS, PlanRecipe, rebuilt_engine
from cosim.master.recorder import Observer, Recorder
from cosim.master.replay import Replay
from cosim.master.shared_memory import MEMBER, NO_MEMBER, TICK, SharedMemory
from cosim.processes.child import Child
from cosim.processes.starting import CAN_FORK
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
        """These rows are new. Each has its tick, and then the plan's columns.

        A mean is that of the step which ends at the row."""


@dataclass(frozen=True)
class Checkpoints:
    """Where a run takes its state from, and where it leaves it."""

    save_to: Path | None = None
    resume_from: Path | None = None
    until: Fraction | None = None  # pause at the first communication point from this time on
    definition: str = ""  # a digest of the scenario as the user wrote it
    # The columns that follow from an optimiser's choices. Of equally good plans another release or solver may
    # take another, so in a replay these need only start alike.
    optimised: Collection[str] = ()
    added: Collection[str] = ()  # columns that an older checkpoint may lack
    # Is asked before a checkpoint that names no scenario is refused for its signals, with the checkpoint's
    # time. It raises InputError unless the checkpoint is of this scenario all the same.
    confirm: Callable[[Fraction], None] | None = None
    # By block, what it takes over from another run. These blocks' states after one step are in the outcome.
    carried: Mapping[str, Handover] | None = None


@dataclass
class Outcome:
    """How a run went."""

    loop: str  # "compiled" or "python"
    steps: int = 0
    inner_steps: int | None = None  # taken by error control
    solver: dict[str, int] | None = None  # what the solvers of Model Exchange counted
    seconds: dict[str, float] = field(default_factory=dict)  # of wall time, by phase
    log: list[str] = field(default_factory=list)
    ended: str | None = None  # by a model, which is no failure
    unfinished: str | None = None  # why the run stopped short
    failed: bool = False
    interrupted: bool = False
    carried: dict[str, str] = field(default_factory=dict)  # the states of `Checkpoints.carried`, serialized

    def note(self, plan: Plan, reached: RunStatus) -> None:
        """Takes in how the run stands after some intervals."""
        self.inner_steps = reached.inner_steps
        self.solver = reached.solver
        if reached.ended:
            member, when = reached.ended
            self.ended = f'"{plan.members[member].node.name}" ended the run at {plan.clock.show(when)}'

    def fail(self, plan: Plan, memory: SharedMemory, fault: Fault, *, has_started: bool) -> None:
        """Notes a fault, with the block and the time that the run's memory shows."""
        member, now = memory.status[MEMBER], plan.clock.show(plan.time(memory.status[TICK]))
        who = f'block "{plan.members[member].node.name}"' if member >= 0 else "the run"
        when = f"in the step from {now}" if has_started else f"to initialize at {now}"
        self.failed = True
        self.unfinished = f"{who} failed {when}: {fault}"


class Run:
    """One run of a plan. Creating it checks the checkpoint that it is to resume from.

    Where there is no fork, the models get a process of their own only if there is a `recipe`."""

    def __init__(
        self,
        plan: Plan,
        options: Options,
        checkpoints: Checkpoints,
        monitor: Monitor,
        recipe: PlanRecipe | None = None,
    ) -> None:
        self._plan = plan
        self._options = options
        self._checkpoints = checkpoints
        self._monitor = monitor
        self._recipe = recipe
        self._is_isolated = needs_isolation(plan, options) and (CAN_FORK or recipe is not None)
        self._memory = SharedMemory(len(plan.columns), is_shared=self._is_isolated)
        self._outcome = Outcome(options.loop_for(plan))
        self._writer: CheckpointWriter | None = None
        self._resumed: Checkpoint | None = None
        self._replay: Replay | None = None  # until it has caught up
        self._resumed_tick = 0
        self._started = False
        self._stop_requested = False
        self._taken: Array | None = None  # rows from the shared memory that are still to be passed on
        if checkpoints.save_to or checkpoints.resume_from:
            require_serialization(plan)
            self._identity = fingerprint(plan, options)
        if checkpoints.resume_from:
            self._open_checkpoint(checkpoints.resume_from)

    def _open_checkpoint(self, folder: Path) -> None:
        plan, checkpoints = self._plan, self._checkpoints
        stored = Checkpoint(folder, self._identity, checkpoints.definition, plan.ticks(plan.clock.step))
        self._resumed_tick = stored.state["tick"]
        if stored.fits:
            self._resumed = stored
        else:
            self._replay = Replay(stored, plan, checkpoints.optimised, checkpoints.added, checkpoints.confirm)

    def perform(self, workspace: Path, observers: Sequence[Observer]) -> Outcome:
        """Builds the models in `workspace`, runs them, and shows the observers the rows.

        A failure or Ctrl-C is reported in the outcome, and the observers have every row up to there."""
        outcome, checkpoints = self._outcome, self._checkpoints
        began = time.perf_counter()
        folders = build(self._plan, workspace, self._monitor.compiled)
        self._recorder = Recorder(self._plan, observers)
        with ExitStack() as stack:
            if checkpoints.save_to:
                writer = CheckpointWriter(checkpoints.save_to, self._identity, checkpoints.definition)
                self._writer = stack.enter_context(closing(writer))
            host = self._host(workspace)
            stack.enter_context(self._deferring_signals())
            engine = self._engine(folders, host)
            stack.callback(self._close, engine)
            initialized = None
            try:
                self._start(engine)
                initialized = time.perf_counter()
                self._advance(engine)
            except Fault as fault:
                outcome.fail(self._plan, self._memory, fault, has_started=self._started)
            except KeyboardInterrupt:
                outcome.failed = outcome.interrupted = True
                outcome.unfinished = f"interrupted at {self._now()}"
            self._take_rows()
            self._recorder.finish()
            finished = time.perf_counter()
        outcome.steps = max(0, self._recorder.rows - 1)
        writing = self._recorder.seconds
        outcome.seconds = {
            "build": (initialized or finished) - began,
            "simulate": max(0, finished - initialized - writing) if initialized else 0,
            "write": writing,
        }
        return outcome

    def _host(self, workspace: Path) -> Child | None:
        """Returns a child process that has followed the recipe, if there is one and that works."""
        if self._recipe is None:
            return None
        host = rebuilt_engine(self._recipe, fingerprint(self._plan, self._options), workspace, self._memory)
        self._is_isolated = host is not None
        return host

    def _engine(self, folders: list[Path], host: Child | None) -> Engine | IsolatedEngine:
        arguments = self._plan, self._options, folders, self._memory
        if not self._is_isolated and needs_thread(self._plan):
            return ThreadedEngine(*arguments, self._report, interrupted=lambda: self._stop_requested)
        make = partial(Engine, *arguments)
        if not self._is_isolated:
            return make(self._report)
        child = host or Child(make, error=Fault)
        child.report = self._report
        return IsolatedEngine(
            child,
            HOSTS if host else None,
            self._memory,
            timeout=self._options.timeout,
            interrupted=lambda: self._stop_requested,
            meanwhile=self._pass_rows,
        )

    def _start(self, engine: Engine | IsolatedEngine) -> None:
        engine.start(self._resumed.state if self._resumed else None, dict(self._checkpoints.carried or {}))
        self._started = True
        if self._resumed:
            for rows in self._resumed.rows():
                self._keep(rows)
        self._take_rows()

    def _advance(self, engine: Engine | IsolatedEngine) -> None:
        """Runs until the end, a pause or a request to stop, in batches that take about `_CHUNK_SECONDS`."""
        plan, status, outcome = self._plan, self._memory.status, self._outcome
        pause = self._pause_tick()
        intervals = 1
        last_saved = time.monotonic()
        if self._checkpoints.carried is not None:
            outcome.carried = self._states_after_one_step(engine, self._checkpoints.carried)
        while status[TICK] < pause and not self._stop_requested:
            began = time.monotonic()
            intervals_left = (pause - status[TICK]) // plan.periods[0]
            reached = engine.run(max(1, min(intervals, intervals_left)))
            intervals = _next_batch(intervals, time.monotonic() - began)
            self._take_rows(later=self._is_isolated)
            outcome.note(plan, reached)
            self._monitor.simulated(status[TICK] / plan.stop)
            if reached.ended:
                return
            if began - last_saved > CHECKPOINT_SECONDS and self._save_checkpoint(engine):
                last_saved = time.monotonic()
        self._pass_rows()
        if status[TICK] < plan.stop:
            self._save_checkpoint(engine)
            if self._stop_requested:
                raise KeyboardInterrupt
            outcome.unfinished = f"paused at {self._now()}"
        elif self._replay:  # the checkpoint is from beyond this run's end
            self._end_replay(self._replay)

    def _pause_tick(self) -> int:
        plan, until = self._plan, self._checkpoints.until
        if until is None:
            return plan.stop
        return min(plan.stop, max(self._resumed_tick, plan.ticks(until - plan.clock.start)))

    def _states_after_one_step(
        self, engine: Engine | IsolatedEngine, names: Collection[str]
    ) -> dict[str, str]:
        engine.run(1)
        self._take_rows()
        states = zip(self._plan.members, engine.save()["models"], strict=True)
        return {member.node.name: state for member, state in states if member.node.name in names}

    def _save_checkpoint(self, engine: Engine | IsolatedEngine) -> bool:
        """Saves one if that is wanted, and says so. In a replay, the one that is there has got further."""
        if not self._writer or self._replay:
            return False
        self._pass_rows()
        self._writer.save(engine.save())
        return True

    def _end_replay(self, replay: Replay) -> None:
        self._replay = None
        text = (
            "cosim's blocks have changed since this checkpoint was written, so the run was replayed up to it"
        )
        if count := replay.differing():
            text += f"; {count} of its signals came out otherwise, and the new values are kept"
            self._log(LogMessage(text, NO_MEMBER, WARNING, None))
        else:
            self._monitor.message(text)

    def _take_rows(self, *, later: bool = False) -> None:
        """Empties the shared memory. Its rows can be passed on `later`, while a child computes the next."""
        self._pass_rows()
        self._taken = self._memory.take(turn=later)
        if not later:
            self._pass_rows()

    def _pass_rows(self) -> None:
        rows = self._taken
        self._taken = None
        if rows is not None:
            self._keep(rows)

    def _keep(self, rows: Array) -> None:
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
                self._log(LogMessage(f"while closing: {fault}", self._memory.status[MEMBER], WARNING, None))

    def _report(self, reported: str | Sequence[Any]) -> None:
        """Takes a new string of the run or a LogMessage, which comes from a child process as a list."""
        if isinstance(reported, str):
            self._recorder.texts.append(reported)
        else:
            self._log(LogMessage(*reported))

    def _log(self, message: LogMessage) -> None:
        plan = self._plan
        who = plan.members[message.member].node.name if message.member >= 0 else "master"
        when = "" if message.tick is None else f" at {plan.clock.show(plan.time(message.tick))}"
        line = f"{who}{when}: {_severity(message.status)}{message.text}"
        self._outcome.log.append(line)
        self._monitor.message(line)

    def _now(self) -> str:
        return self._plan.clock.show(self._plan.time(self._memory.status[TICK]))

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
                    previous = signal.signal(number, request_stop) or signal.SIG_DFL
                    stack.callback(signal.signal, number, previous)
            yield


def _next_batch(intervals: int, seconds: float) -> int:
    """Returns how many intervals to run next, after so many have taken so long."""
    fitting = int(intervals * _CHUNK_SECONDS / max(seconds, 1e-6))
    return max(1, min(128 * intervals, fitting, 2**30))


def _severity(status: int) -> str:
    if status >= ERROR:
        return "error: "
    return "warning: " if status else ""
