"""What a sweep runs, and what its table says."""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import block, refusal, scenario, write
from support.exported import HERE
from support.foreign import fmu
from support.homes import clockwork_home, home, sample_days

import cosim
from cosim.scenario.context import Context
from cosim.scenario.files import nest
from cosim.scenario.table import Origin, Table
from cosim.simulation.loading import SET
from cosim.sweeps.design import Design
from cosim.sweeps.jobs import Packer
from fmus.packaging.cache import cache_folder

LAG = scenario(
    {
        "source": block("constant", value=1),
        "lag": block("state_space", "source.y", a=[[-1]], b=[[1]], c=[[1]], d=[[0]]),
    }
)


def design(sweep, base=(), **settings):
    table = Table({**dict(base), "sweep": sweep}, Origin("a.toml", Path()))
    return Design(table, nest(settings, SET), Table({}, SET), Context(Path()))


def values(given, **options):
    """What a key is set to in each case."""
    return [
        make().plain()["blocks"]["a"]["k"] for _, make in design({"blocks.a.k": given, **options}).cases()
    ]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([1, "2 kW", [3, 4]], [1, "2 kW", [3, 4]]),
        ({"from": 0.1, "to": 0.4, "step": 0.1}, [0.1, 0.2, 0.3, 0.4]),
        ({"from": 0, "to": "1 kW", "count": 3}, ["0 kW", "0.5 kW", "1 kW"]),
        ("2 kWh to 3.1 kWh by 500 Wh", ["2 kWh", "2.5 kWh", "3 kWh"]),
        ("20 degC to 30 degC by 5 K", ["20 degC", "25 degC", "30 degC"]),
        ("3 to 1 by -1", [3, 2, 1]),
        ("1.5, 2 kW, mpc, true", [1.5, "2 kW", "mpc", True]),
    ],
)
def test_lists_and_ranges(given, expected):
    found = values(given)
    assert found == expected and [*map(type, found)] == [*map(type, expected)]


@given(st.integers(-999, 999), st.integers(1, 99), st.integers(0, 30))
def test_a_range_of_decimals_reaches_its_end(first, step, steps):
    found = values({"from": first / 100, "to": (first + step * steps) / 100, "step": step / 100})
    assert found == [(first + step * i) / 100 for i in range(steps + 1)]


def test_random_draws_follow_their_law_and_more_samples_keep_the_earlier_ones():
    normal = values({"random": "normal", "mean": 5, "deviation": 2}, samples=1000)
    assert (np.mean(normal), np.std(normal)) == pytest.approx((5, 2), abs=0.2)
    logs = np.log10(values({"random": "log_uniform", "low": 1, "high": 1e4}, samples=1000))
    assert logs.min() >= 0 and logs.max() <= 4 and logs.mean() == pytest.approx(2, abs=0.15)
    assert set(values({"random": "choice", "values": "1 to 3 by 1"}, samples=50)) == {1, 2, 3}
    uniform = {"random": "uniform", "low": "1 kW", "high": "2000 W"}
    assert values(uniform, samples=5) == values(uniform, samples=9)[:5] != values(uniform, samples=5, seed=1)
    both = design({"blocks": {"a": {"k": uniform, "m": uniform}}, "samples": 9})
    assert both.count == 9 and all(
        1 <= x["blocks.a.k"] <= 2 and x["blocks.a.k"] != x["blocks.a.m"] for x, _ in both.cases()
    )


def test_a_date_is_labelled_as_it_is_written():
    cases = design({"simulation.start": "2025-01-01, 2025-06-01"}).cases()
    assert [labels["simulation.start"] for labels, _ in cases] == ["2025-01-01", "2025-06-01"]


def test_a_block_with_an_odd_name_can_be_varied():
    cases = design({'blocks."größer".k': [1, 2], 'blocks."a/b-c".k': [3]}).cases()
    assert [make().plain()["blocks"] for _, make in cases] == [
        {"größer": {"k": k}, "a/b-c": {"k": 3}} for k in (1, 2)
    ]


def test_a_key_that_is_set_is_not_varied():
    assert design({"blocks.a.k": [1, 2], "blocks.a.m": [3, 4, 5]}, **{"blocks.a.k": 7}).count == 3
    with pytest.raises(cosim.InputError, match=r"sweep.size: this varies blocks.a.k, which `set` fixes"):
        design({"size": {"small": {"blocks.a.k": 1}}}, **{"blocks.a.k": 7})


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({}, "nothing to vary"),
        ({"blocks.a.k": 3}, "is not something to vary over"),
        ({"blocks.a.k": []}, "is not something to vary over"),
        ({"blocks.a.k": "2,5 kWh, 5 kWh"}, "write decimals with a point"),
        ({"blocks.a.k": {"from": 1, "to": 2}}, "either a step or a count"),
        ({"blocks.a.k": {"from": 1, "to": 2, "step": -1}}, "does not lead to the end"),
        ({"blocks.a.k": {"from": "1 kW", "to": "2 kWh", "count": 3}}, "is an energy"),
        ({"blocks.a.k": {"from": "1 kW", "to": 2, "count": 3}}, "has no unit"),
        ({"blocks.a.k": {"random": "uniform", "low": 1, "high": 2}}, "how many draws"),
        ({"blocks.a.k": {"random": "uniform", "low": 2, "high": 1}, "samples": 2}, "must be above low"),
        ({"blocks.a.k": [1], "samples": 2}, "no key is random"),
        ({"blocks.a.k": "1 to 400 by 1", "blocks.a.m": "1 to 400 by 1"}, "160,000 cases"),
        ({"controlers": ["mpc"]}, 'did you mean "controllers"'),
        ({"battery.capacity": ["1 kWh"]}, "like home.battery.capacity"),
        ({"controllers": ["mcp"]}, 'did you mean "mpc"'),
        ({"homes": "nowhere/*.csv"}, "no file matches"),
        ({"homes": 3}, "needs a synthetic load"),
    ],
)
def test_a_bad_design_is_refused_with_its_place(sweep, words):
    assert words in refusal(LAG | {"sweep": sweep})


def test_every_combination_gives_the_closed_form_and_a_failed_case_stops_no_other():
    vary = {"home.battery.capacity": ["0 kWh", "2000 Wh", "-1 kWh", "5 kWh"], "home.pv.size": "3 kW, 2 kW"}
    table = cosim.sweep(clockwork_home(days=3), vary, workers=1, out="out")
    for (_, row), (battery, pv) in zip(table.iterrows(), product((0, 2, -1, 5), (3, 2)), strict=True):
        assert (row["home.battery.capacity"], row["home.pv.size"]) == (battery, pv)
        if battery < 0:
            assert "`vary`: home.battery.capacity" in row["error"] and np.isnan(row["bill"])
        else:
            stored = min(battery, 4 * (pv - 1))
            assert row["bill"] == pytest.approx(
                3 * (0.3 * (20 - stored) - 0.1 * (4 * (pv - 1) - stored) + 0.5)
            )
    written = pd.read_csv("out/sweep.csv", index_col="case")
    assert written["home.pv.size [kW]"].tolist() == [3, 2] * 4
    assert np.allclose(written["bill"], table["bill"], equal_nan=True)


def test_a_diagram_gets_the_last_lowest_highest_and_mean_of_its_signals():
    vary = {"blocks.source.value": np.array([2.0, -1.0])}
    table = cosim.sweep(LAG, vary, set={"simulation.step": "1 ms"}, workers=1, out="out")
    last = 1 - np.exp(-1)
    expected = [[2 * last, 0, 2 * last, 2 * np.exp(-1)], [-last, -last, 0, -np.exp(-1)]]
    assert np.allclose(
        table[[f"lag.y {kind}" for kind in ("last", "min", "max", "mean")]], expected, atol=1e-6
    )


def test_a_subsystems_output_is_a_signal_and_too_many_signals_are_pointed_out():
    write(
        "twice.toml",
        'inputs.u = 0\noutputs.y = "g.y"\nblocks.g = { type = "gain", gain = 2, inputs.u = "inputs.u" }',
    )
    blocks = {"many": block("constant", value=[0] * 60), "source": block("constant")}
    given = scenario(blocks | {"twice": block("subsystem", "source.y", path="twice.toml")})
    table = cosim.sweep(given, {"blocks.source.value": [1, 4], "signals": ["twice.y", "many.y"]}, workers=1)
    assert table["twice.y last"].tolist() == [2, 8] and "first 50 of 61 signals" in table.attrs["warnings"][0]


def test_a_sweep_of_an_archive_resumes_though_it_is_unpacked_anew():
    given = scenario({"source": block("constant", value=3), "g": block("gain", "source.y")})
    cosim.export(given, "a.ssp", platforms=HERE)
    for resumed in (0, 2):
        table = cosim.sweep("a.ssp", {"blocks.g.parameters.gain": [2, 5]}, workers=1, out="out")
        assert (table["g.y last"].tolist(), table.attrs["resumed"]) == ([6, 15], resumed)


def test_without_the_extra_a_scheduler_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(cosim.InputError, match=r'pip install "\.\[cluster\]"'):
        cosim.sweep(LAG, {"blocks.source.value": [1, 2]}, scheduler="127.0.0.1:8786", out="out")
    assert not Path("out").exists()


def test_the_combined_load_of_a_folder_of_homes_is_their_sum():
    Path("homes").mkdir()
    nets = []
    for number, per_hour in ((1, 1), (2, 2), (10, 1)):
        days = sample_days(4, number, per_hour)
        given = home(days["load"], days["pv"], step=f"{60 // per_hour} min", file=f"homes/=h{number}.csv")
        nets.append((days["load"] - days["pv"]).reshape(-1, per_hour))
    write("homes/broken.csv", "time,load_kW\nnone,1\n")
    del given["simulation"]["step"]
    table = cosim.sweep(given, {"home.battery.capacity": [0, "9 kWh"]}, homes="homes", workers=1, out="out")
    assert (
        table["home"].tolist()[::2] == ["=h1", "=h2", "=h10", "broken"]
        and "homes/broken.csv" in table["error"][7]
    )
    imported, net = (
        sum(np.maximum(each, 0).mean(axis=1) for each in nets),
        sum(each.mean(axis=1) for each in nets),
    )
    row = table.loc[1]
    assert [
        row["combined_homes"],
        row["combined_peak_to_average"],
        row["combined_net_lowest_kw"],
    ] == pytest.approx([3, imported.max() / imported.mean(), net.min()], rel=1e-6)
    series = pd.read_parquet("out/combined.parquet").query("group == 1")
    assert np.allclose(series["import [kW]"], imported) and series["time"].iloc[0] == pd.Timestamp(
        "2025-01-01T00:00Z"
    )
    assert "\n1,'=h1," in Path("out/sweep.csv").read_text()


def test_a_homes_scenario_file_is_merged_over_the_scenario_but_an_empty_one_fails():
    write("homes/a.toml", "home.load.scale = 2")
    write("homes/b.toml", "")
    table = cosim.sweep(clockwork_home(days=1), homes="homes", workers=1)
    assert table["load_kwh"][1] == pytest.approx(48) and "b.toml: the file is empty" in table["error"][2]


def test_named_settings_controllers_and_economics_give_what_single_runs_give():
    days = sample_days(5)
    given = home(days["load"], days["pv"]) | {"economics": {"pv": {"fixed": 900}, "battery": {"price": 300}}}
    given["sweep"] = {
        "battery": {"none": {"home.battery.capacity": 0}, "dear": {"economics": {"battery": {"price": 800}}}}
    }
    table = cosim.sweep(given, controllers=["self_consumption", "tou_arbitrage"], workers=1)
    for _, row in table.iterrows():
        settings = (
            {"home.battery.capacity": 0} if row["battery"] == "none" else {"economics.battery.price": 800}
        )
        summary = cosim.run(given, set=settings | {"home.controller.type": row["controller"]}).summary
        assert (row["bill"], row["npv"]) == (summary["bill"], summary["economics"]["system"]["npv"])
    assert table["cost"].tolist() == [900, 8900] * 2 and table["bill"].nunique() == 3


@pytest.mark.slow
def test_only_new_cases_run_again_and_a_changed_file_makes_its_cases_new():
    given = clockwork_home(days=2)

    def sweep(*prices):
        return cosim.sweep(given, {"home.tariff.buy": prices}, workers=1, out="out")

    first = sweep(0.1, 0.2)
    journal = Path("out/cases/journal.jsonl")
    journal.write_bytes(journal.read_bytes()[:-20])  # as a crash leaves it
    assert (again := sweep(0.3, 0.1, 0.2)).attrs["resumed"] == 1 and again["bill"][1:].tolist() == first[
        "bill"
    ].tolist()
    assert sweep(0.2, 0.3).attrs["resumed"] == 2
    clockwork_home(days=3)
    assert (longer := sweep(0.1, 0.2)).attrs["resumed"] == 0 and np.allclose(
        longer["bill"], 1.5 * first["bill"]
    )
    table = Path("out/sweep.csv").read_bytes()
    with pytest.raises(cosim.InputError, match=r'(?s)did you mean "buy".*All 2 cases failed'):
        cosim.sweep(given, {"home.tariff.buyy": [1, 2]}, workers=1, out="out")
    assert Path("out/sweep.csv").read_bytes() == table


def test_changing_numbers_compiles_nothing(monkeypatch):
    """The sweep has a cache of its own, as other tests may compile meanwhile."""
    given = clockwork_home(days=2, battery={"capacity": "5 kWh"}, inverter={})
    cosim.run(given)
    binaries = cache_folder("binaries")
    monkeypatch.setenv("COSIM_CACHE", "cache")
    for file in [*binaries.glob("*.so"), *binaries.glob("*.sum")]:
        (cache_folder("binaries") / file.name).symlink_to(file)
    before = set(cache_folder("binaries").iterdir())
    keys = ("battery.min_soc", "inverter.efficiency", "tariff.buy", "load.scale", "battery.initial_health")
    vary = {f"home.{key}": {"random": "uniform", "low": 0.5, "high": 0.9} for key in keys}
    vary |= {"home.battery.capacity": "1 kWh, 9 kWh", "simulation.step": "15 min, 1 h", "samples": 3}
    assert cosim.sweep(given, vary, workers=1)["bill"].nunique() == 12
    assert set(cache_folder("binaries").iterdir()) == before


def test_a_key_that_changes_nothing_is_pointed_out():
    table = cosim.sweep(clockwork_home(days=1), {"home.pv.rating": "3 kW, 6 kW"}, workers=1)
    assert table.attrs["warnings"] == [
        "home.pv.rating changes no result; to resize measured PV, vary home.pv.size"
    ]


OWN_BLOCK = """
from pathlib import Path
from fmus import Block, Output

class Level(Block):
    y = Output("1")

    def observe(self):
        return {"y": float(Path(__file__).with_name("level.txt").read_text())}
"""


@pytest.mark.slow
@pytest.mark.parametrize(("listed", "resumed"), [({}, 0), ({"send": ["level.txt"]}, 2)])
def test_a_file_that_a_block_reads_by_itself_never_leaves_a_stale_row(listed, resumed):
    write("mine.py", OWN_BLOCK)
    given = scenario({"level": block("mine.py:Level"), "g": block("gain", "level.y")})

    def sweep(level):
        write("level.txt", str(level))
        table = cosim.sweep(given, {"blocks.g.gain": [2, 5]} | listed, workers=1, out="out")
        assert table["g.y last"].tolist() == [2 * level, 5 * level]
        return table.attrs["resumed"]

    assert [sweep(3), sweep(4), sweep(4)] == [0, 0, resumed]


@pytest.mark.slow
def test_another_tools_fmu_is_run_again_unless_its_files_are_listed():
    given = scenario({"theirs": fmu("gain", 2)})
    for listed, resumed in (({}, 0), ({}, 0), ({"send": []}, 0), ({"send": []}, 2)):
        table = cosim.sweep(given, {"simulation.stop": "1 s, 2 s"} | listed, workers=1, out="out")
        assert table.attrs["resumed"] == resumed


def test_a_cases_key_follows_the_order_of_keys_and_a_change_under_way_is_noticed():
    """Devices under a limit draw in the order in which they are written."""
    data, packer = write("data.csv", "1"), Packer(None)
    entries = [("car", {"file": "data.csv"}), ("tank", {})]
    first, second = (packer.pack(Table(dict(each), SET), {}) for each in (entries, entries[::-1]))
    assert first.key_of() != second.key_of() and first.files_are_unchanged()
    data.write_text("22")
    assert not first.files_are_unchanged()
