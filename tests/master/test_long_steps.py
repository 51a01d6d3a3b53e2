"""cosim's own continuous blocks run in the caller's process, where Ctrl-C must still end a solver's step."""

import signal
import threading

import pytest
from support import block, scenario, write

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


STUCK = """
import casadi as ca

from fmus import Block, State


class Stuck(Block):
    x = State(output=True)

    def longest_step(self):
        return 1e-9

    def step(self, dt):
        x = self.x
        for _ in range(200):
            x = ca.cos(x)
        return {"x": x}
"""


@pytest.mark.slow
def test_a_stated_time_out_ends_a_call_in_a_continuous_diagram_also_in_a_sweep():
    write("stuck.py", STUCK)
    given = scenario({"stuck": block("stuck.py:Stuck"), "area": block("integrator", "stuck.x", gain=1)})
    given["simulation"] = {"step": "1 s", "stop": "2 s", "timeout": "0.2 s"}
    with pytest.raises(cosim.SimulationError, match=r'"stuck" failed.*within the time-out'):
        cosim.run(given)
    with pytest.raises(cosim.SimulationError, match=r"(?s)within the time-out.*All 2 cases failed"):
        cosim.sweep(given, {"blocks.area.gain": [1, 2]}, workers=1)
