"""Reading synthetic one-minute files of one and ten years, beside pandas on the same files.

Each reading has a process of its own, whose peak memory includes Python and its libraries. Needs Linux.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

FORMS = {"ISO 8601": "%Y-%m-%d %H:%M:%S", "day first": "%d.%m.%Y %H:%M:%S"}
OURS = (
    "from cosim.scenario.series import Context, Table, recording; from cosim.scenario.table import Origin",
    "table = Table({'file': path, 'timezone': 'Etc/GMT-1'}, Origin('', Path()))\n"
    "recording(table, Context(Path()), power=True)",
)
PANDAS = ("import pandas", "pandas.read_csv(path, parse_dates=['time'], date_format=form)")
PROGRAM = """
import re, sys, time
from pathlib import Path
{}
path, form = sys.argv[1:]
began = time.perf_counter()
{}
print(time.perf_counter() - began, re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
"""


def measured(reader, path, form):
    """Seconds, and megabytes at the peak."""
    command = [sys.executable, "-c", PROGRAM.format(*reader), path, form]
    seconds, kilobytes = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    return float(seconds), int(kilobytes) * 1.024e-3


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "load.csv")
    for name, form in FORMS.items():
        found = []
        for years in (1, 10):
            times = np.datetime64("2010-01-01", "s") + 60 * np.arange(years * 525_600)
            power = np.random.default_rng(0).uniform(0, 5, len(times)).round(3)
            columns = {"time": pc.strftime(pa.array(times), form), "load_kW": power}
            csv.write_csv(pa.table(columns), path, csv.WriteOptions(quoting_style="none"))
            found.append(measured(OURS, path, form))
        (one, _), (ten, memory), (peer, peer_memory) = *found, measured(PANDAS, path, form)
        print(
            f"{name}: ten years in {ten:.1f} s, {ten / one:.1f} x one year, {ten / peer:.1f} x pandas told "
            f"the format; {memory:.0f} MB, {memory / peer_memory:.2f} x pandas"
        )
