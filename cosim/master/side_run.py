"""A run that serves another task, such as a forecast, a fit or a training, and that leaves no results."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from cosim.errors import SimulationError
from cosim.master.engine import Options
from cosim.master.plan import Plan
from cosim.master.recorder import Chunk, Observer
from cosim.master.run import Checkpoints, Monitor, Outcome, Run


def side_run(
    plan: Plan,
    options: Options,
    workspace: Path,
    observers: Sequence[Observer],
    *,
    monitor: Monitor | None = None,
    checkpoints: Checkpoints | None = None,
    purpose: str = "",
    may_end_early: bool = False,
) -> Outcome:
    """Runs a plan, and raises unless it gets to its end.

    `purpose` begins the error's message, as "while looking ahead". If it `may_end_early`, a block that ends
    the run, or a pause that the checkpoints ask for, is no error."""
    run = Run(plan, options, checkpoints or Checkpoints(), monitor or Monitor())
    outcome = run.perform(Path(mkdtemp(dir=workspace)), observers)
    if outcome.interrupted:
        raise KeyboardInterrupt
    problem = outcome.unfinished or outcome.ended
    if outcome.failed or (problem and not may_end_early):
        raise SimulationError(f"{purpose}, {problem}" if purpose else problem)
    return outcome


def joined(chunks: Sequence[Chunk]) -> Chunk:
    """Returns all that an observer was shown of a run as one chunk."""
    steps = chunks[:-1]  # the last chunk only repeats the last point
    ticks = np.concatenate([[0], *(chunk.ticks[1:] for chunk in steps)])
    signals = np.hstack([chunks[0].signals[:, :1], *(chunk.signals[:, 1:] for chunk in steps)])
    return Chunk(ticks, signals, chunks[-1].texts)
