"""What is kept between runs makes them quicker, and never changes what they give."""

import gc
import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, block, scenario, write

import cosim
from cosim.master.plan import Plan
from cosim.scenario import series
from fmus.packaging import cache
from fmus.packaging.cache import cache_folder
from fmus.packaging.identity import package_folder

HEAVY = {"casadi", "networkx", "pint", "plotly", "pvlib", "scipy"}
COMMAND = "import sys, atexit, cosim.cli; atexit.register(lambda: print(*sys.modules)); cosim.cli.main()"
WEEK = {"start": "2025-06-02", "stop": "7 d", "step": "1 h", "timezone": "America/New_York"}


@pytest.fixture
def own_cache(monkeypatch):
    monkeypatch.setenv("COSIM_CACHE", "cache")
    return cache_folder("values")


def command(*changes, **environment):
    """The bill of the README's example in a new process, and the heavy libraries that this took."""
    line = [sys.executable, "-P", "-c", COMMAND, "run", ROOT / "scenarios/home.toml", "--out", "out"]
    line += [word for change in changes for word in ("--set", change)]
    printed = subprocess.check_output(line, text=True, env=os.environ | environment)
    return json.loads(Path("out/summary.json").read_text())["bill"], HEAVY & {*printed.split()}


def test_a_run_with_other_numbers_imports_nothing_heavy():
    bill = command()[0]
    other, imported = command("home.battery.capacity=7 kWh", "home.pv.size=5 kW", "home.tariff.buy=0.2")
    assert other > bill and imported == set()


@pytest.mark.slow
@pytest.mark.parametrize("spoil", [lambda data: data[: len(data) // 2], lambda data: data[:-9] + b"\1" * 9])
def test_every_damaged_file_of_the_cache_is_made_again(own_cache, spoil):
    bill = command()[0]
    for file in filter(Path.is_file, own_cache.parent.rglob("*")):
        if file.suffix != ".sum":
            file.write_bytes(spoil(file.read_bytes()))
    assert command("home.battery.min_soc=0")[0] == bill and command() == (bill, set())


@pytest.mark.slow
def test_another_version_or_an_edit_of_cosim_reuses_only_the_binaries():
    for package in ("cosim", "fmus"):
        shutil.copytree(ROOT / package, f"copy/{package}", ignore=shutil.ignore_patterns("web", "static"))
    copy = {"PYTHONPATH": str(Path("copy").absolute())}
    bill = command(**copy)[0]
    assert command(**copy) == (bill, set())
    Path("copy/cosim_fmi-9.dist-info").mkdir()
    write("copy/cosim_fmi-9.dist-info/METADATA", f"Name: cosim-fmi\nVersion: 9.{time.time_ns()}\n")
    again, imported = command(**copy)
    assert again == bill and {"casadi", "pvlib"} <= imported
    rule = Path("copy/fmus/energy/rules/simple.py")
    rule.write_text(rule.read_text().replace("commanded(Band(), ", "commanded(Band.fixed(0), "))
    assert command(**copy)[0] == pytest.approx(command("home.controller.type=none")[0])


def rewrite(path, old, new):
    """Leaves its size and its time as they were."""
    state = path.stat()
    path.write_bytes(path.read_bytes().replace(old, new))
    os.utime(path, ns=(state.st_atime_ns, state.st_mtime_ns))
    assert path.stat().st_size == state.st_size


def test_a_changed_series_is_read_again(monkeypatch):
    monkeypatch.setattr(series, "_WORTH_KEEPING", 0)
    path = write("load.csv", "time,load_kW\n2025-01-01T00:00Z,1\n2025-01-01T01:00Z,2\n")
    given = {"home": {"load": {"file": "load.csv"}}}
    assert cosim.run(given).summary["load_kwh"] == 3
    rewrite(Path(path), b",2", b",5")
    assert cosim.run(given).summary["load_kwh"] == 6
    assert cosim.run(given, set={"home.load.unit": "W"}).summary["load_kwh"] == pytest.approx(0.006)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "+01:00"])
def test_a_series_from_the_cache_has_the_notes_and_faults_of_its_file(monkeypatch, zone):
    rows = [
        f"01.01.2025 {hour:02}:00;{'' if hour == 3 else 'kaputt' if hour == 9 else '0,5'}"
        for hour in range(12)
    ]
    write("load.csv", "\n".join(["Zeit;Verbrauch (kWh)", *rows]))
    given = {"simulation": {"timezone": zone, "stop": "6 h"}, "home": {"load": {"file": "load.csv"}}}

    def outcome():
        with pytest.raises(cosim.InputError, match='line 11: "kaputt"') as error:
            cosim.run(given, set={"simulation.stop": "12 h"})
        summary = cosim.run(given).summary
        return str(error.value), summary["notes"], summary["warnings"], summary["load_kwh"]

    direct = outcome()
    monkeypatch.setattr(series, "_WORTH_KEEPING", 0)
    assert outcome() == direct and direct[2]
    monkeypatch.setattr(series, "open_series", None)
    assert outcome() == direct


def test_changed_weather_angles_or_dates_are_worked_out_again():
    path = Path(shutil.copy(package_folder("pvlib") / "data/723170TYA.CSV", "weather.csv"))
    pv = {"weather": "weather.csv", "rating": "1 kW", "tilt": 30, "azimuth": 180}
    given = {"simulation": WEEK, "home": {"load": {"yearly": "4000 kWh"}, "pv": pv}}
    changes = [{}, {"home.pv.tilt": 60}, {"home.pv.albedo": 0.6}, {"simulation.start": "2025-07-02"}]
    found = [cosim.run(given, set=change).summary["pv_kwh"] for change in changes]
    rewrite(path, b",36.100,", b",46.100,")
    assert len({*found, cosim.run(given).summary["pv_kwh"]}) == 5


def test_a_changed_block_of_a_user_is_compiled_again():
    code = (
        "from fmus import *\nclass Mine(Block):\n    y = Output()\n    def observe(self): return {'y': 1}\n"
    )
    path, given = Path(write("mine.py", code)), scenario({"b": {"type": "mine.py:Mine"}})
    assert cosim.run(given).timeseries["b.y"].iloc[-1] == 1
    rewrite(path, b": 1}", b": 2}")
    assert cosim.run(given).timeseries["b.y"].iloc[-1] == 2


def test_of_many_that_ask_at_once_one_makes_it(own_cache):
    made = []

    def make():
        made.append(time.sleep(0.1))
        return {"x": np.arange(1000), "note": "a"}

    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(lambda _: cache.cached_values("test", ["key"], make), range(6)))
    assert len(made) == 1 and all(each["x"].sum() == 499_500 and each["note"] == "a" for each in found)


def test_what_was_used_longest_ago_goes_first_but_not_while_it_may_be_in_use(own_cache, monkeypatch):
    def is_made(key):
        made = []
        cache.cached_values("test", [key], lambda: made.append(1) or {"x": np.zeros(10_000)})
        return bool(made)

    monkeypatch.setattr(cache, "MOST_BYTES", 300_000)  # three of them
    assert all(map(is_made, "abcde")) and not any(map(is_made, "abcde"))
    for file in own_cache.iterdir():
        os.utime(file, (0, file.stat().st_mtime - 3600))
    assert not is_made("a") and not is_made("c") and is_made("f")
    assert len(list(own_cache.glob("*.npz"))) == 3 and not any(map(is_made, "acf"))


def test_what_was_read_from_a_file_that_changed_meanwhile_is_not_kept(own_cache):
    assert cache.cached_values("test", ["key"], lambda: {"x": 1}, lambda: False) == {"x": 1}
    assert cache.cached_values("test", ["key"], lambda: {"x": 2}) == {"x": 2}


def test_a_finished_run_leaves_no_plan_in_memory():
    def plans():
        gc.collect()
        return sum(type(each) is Plan for each in gc.get_objects())

    given, before = scenario({"t": block("ramp"), "g": block("gain", "t.y")}), plans()
    for compiled in (True, False):
        cosim.run(given, set={"simulation.compiled": compiled})
    assert plans() <= before
