"""cosim's own continuous blocks run in the caller's process, where Ctrl-C must still end a solver's step."""

import signal
import threading

import pytest
from support import block, scenario

import cosim
from cosim.master.run import Monitor


class PressingCtrlC(Monitor):
    """Presses it soon after the first row."""

    def __init__(self, times):
        self.timers = [
            threading.Timer(0.1 * (i + 1), signal.raise_signal, [signal.SIGINT]) for i in range(times)
        ]

    def recorded(self, plan, rows):
        while self.timers:
            self.timers.pop().start()


@pytest.mark.parametrize("times", [1, 2])
def test_ctrl_c_ends_a_step_that_would_take_hours(times, monkeypatch):
    monkeypatch.setattr("cosim.master.isolation._PATIENCE", 0.1 if times == 1 else 1e6)
    given = scenario({"wave": block("sine"), "area": block("integrator", "wave.y")})
    given["simulation"] = {"step": "1e9 s", "stop": "2e9 s", "max_step": "10 s"}
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt, match="interrupted at 0 s"):
        cosim.run(given, progress=PressingCtrlC(times))
    assert threading.active_count() <= threads + times  # the timers', and no solver's
