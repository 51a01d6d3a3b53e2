"""One process, several, and a Dask cluster give the same table, whatever is killed on the way."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import needs, write
from support.foreign import fmu_file
from support.homes import home, sample_days

import cosim

pytestmark = pytest.mark.slow

# It notes each start, so that the tests see what was run twice.
BLOCK = '''
import os
import time

from neighbour import PAUSE

from fmus import Block, Input, Output, Parameter


class Slow(Block):
    """A gain that takes a while to make, and kills its process at 13."""

    k = Parameter(1)
    u = Input("kW")
    y = Output("kW")

    def derive_settings(self):
        with open(os.environ["STARTS"], "a") as file:
            print(self.k, os.getpid(), file=file)
        time.sleep(PAUSE)
        if self.k == 13:
            os.abort()

    def observe(self):
        return {"y": self.k * self.u}
'''
SCENARIO = """
simulation.timezone = "UTC"
outputs = { scaled = "inner.y", foreign = "foreign.y" }

[home]
load.column = "load_kW"
pv.column = "pv_kW"
battery.capacity = "5 kWh"
tariff = { buy = 0.3, sell = 0.1 }

[blocks]
inner = { type = "subsystem", path = "parts/inner.toml", inputs.u = "grid.power" }
foreign = { type = "fmu", path = "gain.fmu", inputs.u = 2 }

[sweep]
send = []
homes = "../homes"
home.battery.capacity = ["0 kWh", "4 kWh", "8 kW"]
home.battery.cell = ["lfp", "missing.json"]
blocks.inner.parameters.slow.k = [1, 2]
"""
INNER = """
inputs.u = {}
outputs.y = "slow.y"
blocks.slow = { type = "../code/mine.py:Slow", inputs.u = "inputs.u" }
"""
# Stands for a machine without the user's files.
BLIND = """
import os, sys

def refuse(event, arguments):
    if event in ("open", "os.listdir", "os.scandir") and str(arguments[0]).startswith(os.environ["HIDDEN"]):
        raise FileNotFoundError(arguments[0])

sys.addaudithook(refuse)
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The table of a serial run."""
    monkeypatch.setenv("STARTS", str(tmp_path / "starts"))
    write("user/study/a.toml", SCENARIO)
    write("user/study/parts/inner.toml", "").write_text(INNER, encoding="utf-16")
    write("user/study/code/mine.py", BLOCK)
    write("user/study/code/neighbour.py", "PAUSE = 0.15")
    fmu_file("gain").rename("user/study/gain.fmu")
    Path("user/homes").mkdir()
    for number in range(3):
        days = sample_days(5, number)
        home(days["load"], days["pv"], file=f"user/homes/{number}.csv")
    table = cosim.sweep("user/study/a.toml", workers=1, out="serial")
    assert (table["error"] == "").sum() == 18 and table["bill"].nunique() == 6
    Path("starts").unlink()
    return results("serial")


def results(folder):
    return [Path(folder, name).read_bytes() for name in ("sweep.csv", "combined.parquet", "report.html")]


def start(*arguments):
    line = [sys.executable, "-m", "cosim", "sweep", "user/study/a.toml", "--out", "out", *arguments]
    return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def lines(name):
    return Path(name).read_text().splitlines() if Path(name).exists() else []


def finished():
    return len(lines("out/cases/journal.jsonl"))


def is_running(pid):
    status = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return status.strip()[:1] not in ("", "Z")


def test_killing_a_local_worker_loses_no_case(study):
    command = start("--workers", "2")
    wait_for(lambda: finished() >= 3)
    os.kill(int(lines("starts")[-1].split()[1]), signal.SIGKILL)
    assert "18 done, 18 failed" in command.communicate(timeout=120)[0] and command.returncode == 1
    assert results("out") == study and len({line.split()[1] for line in lines("starts")}) == 3


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM], ids=lambda how: how.name)
def test_a_killed_sweep_resumes_without_running_finished_cases_again(study, how):
    command = start("--workers", "2")
    wait_for(lambda: finished() >= 5)
    command.send_signal(how)
    said = command.communicate(timeout=60)[0]
    assert "Traceback" not in said and (how == signal.SIGKILL or "the same command goes on" in said)
    wait_for(lambda: not any(is_running(line.split()[1]) for line in lines("starts")))
    done = finished()
    assert done < 18 and not Path("out/sweep.csv").exists()
    Path("starts").unlink()
    assert f"18 done, {done} of them earlier" in start().communicate(timeout=120)[0]
    assert results("out") == study and len(lines("starts")) == 18 - done


def test_a_case_that_crashes_its_process_is_recorded(study):
    table = cosim.sweep(
        "user/study/a.toml",
        {"blocks.inner.parameters.slow.k": [13, 1]},
        homes="user/homes/0.csv",
        set={"home.battery": {"capacity": "4 kWh", "cell": "lfp"}},
    )
    assert table["error"].tolist() == [f"its process died 3 times (signal {signal.SIGABRT.value})", ""]


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and the processes: it and two workers, all on loopback."""
    needs("distributed", extra="cluster")
    node = write("node/sitecustomize.py", BLIND).parent.absolute()
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(node), os.environ.get("PYTHONPATH")])),
        "HIDDEN": str(tmp_path / "user"),
        "STARTS": str(tmp_path / "starts"),
    }
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "scheduler.json",
    ]
    worker = ["distributed.cli.dask_worker", "--nthreads", "1", "--no-nanny"]
    processes = [
        subprocess.Popen([sys.executable, "-m", *line, *common], cwd=node, env=environment)
        for line in (["distributed.cli.dask_scheduler", "--port", "0"], worker, worker)
    ]
    try:
        wait_for(lambda: "".join(lines("node/scheduler.json")).endswith("}"))
        yield json.loads(Path("node/scheduler.json").read_text())["address"], processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_without_the_files_gives_the_same_table(study, cluster):
    cosim.sweep("user/study/a.toml", scheduler=cluster[0], out="out")
    assert results("out") == study
    pids = {line.split()[1] for line in lines("starts")}
    assert len(pids) == 2 and not any(map(is_running, pids))


def test_killing_a_clusters_worker_loses_no_case(study, cluster):
    command = start("--scheduler", cluster[0])
    wait_for(lambda: finished() >= 4)
    cluster[1][1].kill()
    assert "18 done" in command.communicate(timeout=180)[0] and results("out") == study


@pytest.mark.parametrize("victim", ["command", "scheduler"])
def test_a_sweep_on_a_cluster_resumes(study, cluster, victim):
    command = start("--scheduler", cluster[0])
    wait_for(lambda: finished() >= 4)
    (command if victim == "command" else cluster[1][0]).kill()
    said, done = command.communicate(timeout=180)[0], finished()
    assert victim == "command" or ("scheduler no longer answers" in said and "Traceback" not in said), said
    again = start(*["--scheduler", cluster[0]] * (victim == "command"))
    assert f"18 done, {done} of them earlier" in again.communicate(timeout=180)[0] and results("out") == study


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:{}", "tls://127.0.0.1:{}", "127.0.0.1", "nonsense://"])
def test_an_address_without_a_scheduler_is_bad_input(address):
    needs("distributed", extra="cluster")
    write(
        "user/study/a.toml", 'simulation.stop = "1 s"\nblocks.a.type = "constant"\nsweep.blocks.a.value = [1]'
    )
    with socket.socket() as held:  # bound, so that nothing else listens there
        held.bind(("127.0.0.1", 0))
        command = start("--scheduler", address.format(held.getsockname()[1]))
        said = command.communicate(timeout=120)[0]
    assert command.returncode == 2 and "no scheduler answers" in said and "Traceback" not in said
