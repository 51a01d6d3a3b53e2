"""A month of live control on an accelerated clock: the time of a step, and whether memory grows.

The MPC runs a synthetic home behind a real Home Assistant on loopback, which the tests' own support starts.
It needs the extra dev, and HOME_ASSISTANT_PYTHON. The argument is the number of days.
"""

import os
import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

import cosim

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.home_assistant import START, FastClock, hourly, live_home, ran_live, running_server

from cosim.energy.live import control_loop

STEP, DAY = 1800, 86400


def main(days: int) -> None:
    control_loop.WATCH = STEP  # between steps it would only read
    data, process, soc = hourly(), psutil.Process(), 0.5
    memory, seconds, began = [], [], time.perf_counter()
    with running_server() as server, tempfile.TemporaryDirectory() as folder:
        os.environ["HASS_TOKEN"] = server.token
        given = live_home(server, "mpc")

        def on_wake(elapsed: float) -> None:
            nonlocal soc, began
            seconds.append(time.perf_counter() - began)
            memory.append(process.memory_info().rss / 2**20)
            soc = min(max(soc + server.number() / 1000 * STEP / 3600 / 10, 0), 1)
            server.readings(*data.asof(START + pd.Timedelta(elapsed, "s"))[["load", "pv"]], soc)
            began = time.perf_counter()

        log = ran_live(given, FastClock(START, days * DAY, on_wake), folder).summary
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        day = {"simulation.start": START.to_pydatetime(), "simulation.stop": "1 d"}
        for _ in range(3):
            began = time.perf_counter()
            cosim.run(given, set=day)
        baseline, step = time.perf_counter() - began, statistics.median(seconds)
    print(f"In control in {log['steps_in_control']} of {log['steps']} steps")
    print(f"A step: {step:.2f} s, {step / baseline:.1f} x an ordinary run of a day")
    daily = [max(memory[k : k + DAY // STEP]) for k in range(0, len(memory), DAY // STEP)]
    print("Memory between steps on each day, MB:", *(f"{each:.0f}" for each in daily))
    print(f"The last day has {daily[-1] / daily[1]:.3f} x the second's. The peak at any time: {peak:.0f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
