"""A case that shares its plan and its instances with others gives exactly what it gives when run alone."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import write
from support.homes import home, sample_days

import cosim
from cosim.master.run import Monitor
from cosim.master.side_run import joined
from cosim.scenario.context import Context
from cosim.simulation.loading import changed, load, with_formulas
from cosim.simulation.performing import perform, repeat
from cosim.simulation.succession import Succession
from fmus.packaging.recent import Recent

SPRING = """
simulation = { step = "= tick", stop = "2 s" }
parameters = { mass = "2 kg", stiffness = 8, start = "30 cm", tick = "0.1 s", inverse = "= 1 / mass" }
outputs.end = "place.y"

[blocks]
place = { type = "integrator", unit = "m", initial = "= start", lower = "-1 m", inputs.u = "speed.y" }
speed = { type = "integrator", unit = "m/s", gain = "= inverse", inputs.u = "force.y" }
force = { type = "formula", formula = "-stiffness * x", inputs.x = { from = "place.y", convert = false } }
"""
SPRING_KEYS = {
    "parameters.mass": ["1 kg", "2.5 kg", "2 kg", "750 g", "0 kg", "3 m", 0, 4],
    "parameters.stiffness": [1, 8, 2.5, 0, -0.0, -3, 1e-3],
    "parameters.start": ["10 cm", "-20 cm", "0.4 m", "-2 m", 0],
    "parameters.tick": ["0.1 s", "0.25 s", "-1 s"],
    "blocks.place.upper": ["1 m", "0.35 m", "-3 m", "40 cm"],
}

OWN_BLOCKS = """
from functools import cached_property

from fmus import Block, Input, Output, Parameter, Setting, State


class Lag(Block):
    tau = Parameter(1, "s", above=0)
    u = Input()
    y = State(output=True)

    def derivatives(self):
        return {"y": (self.u - self.y) / self.tau}

    def rules(self):
        yield self.tau < 50, "tau", "it is too slow"


class Derived(Block):
    k = Parameter(1)
    u = Input()
    y = Output()

    def derive_settings(self):
        Derived.baked = 2 * self.k

    def observe(self):
        return {"y": self.baked * self.u}


class Remembering(Block):
    k = Parameter(1)
    u = Input()
    y = Output()

    @cached_property
    def half(self):
        return self.k / 2

    def rules(self):
        yield self.k > self.half - 100, "k", "it is too low"

    def observe(self):
        return {"y": self.half * self.u}
"""
INNER = """
parameters = { k = 1, twice = "= 2 * k" }
inputs.u = 0
outputs.y = "second.y"
blocks.first = { type = "gain", gain = "= twice", inputs.u = "inputs.u" }
blocks.second = { type = "gain", gain = 3, inputs.u = "first.y" }
"""
LOOP = """
simulation = { step = "0.1 s", stop = "3 s" }
parameters = { level = 1, bias = 0, wire = 1, limit = 50 }

[blocks]
wanted = { type = "step", at = "0.5 s", after = "= level" }
noise = { type = "noise", seed = 1, period = "0.4 s", step = "0.2 s" }
data = { type = "series", file = "data.csv", scale = 1 }
error = { type = "sum", signs = "+-+", inputs = { u1 = "wanted.y", u2 = "late.y", u3 = "= bias" } }
limited = { type = "saturation", lower = -1, upper = 2, inputs.u = { from = "error.y", scale = "= wire" } }
plant = { type = "transfer_function", numerator = [0, 2], denominator = [0.5, 1], inputs.u = "limited.y" }
late = { type = "delay", delay = "0.2 s", inputs.u = "plant.y" }
held = { type = "delay", delay = "0.3 s", step = "2 ms", inputs.u = "plant.y" }
curve = { type = "lookup", points = [0, 1, 2], values = [0, 1, 4], inputs.u = "plant.y" }
linear = { type = "state_space", a = [[-1]], b = [[1]], c = [[1]], d = [[0]], inputs.u = "data.value" }
inner = { type = "subsystem", path = "inner.toml", parameters.k = "= level + 1", inputs.u = "plant.y" }
lag = { type = "mine.py:Lag", tau = "1 s", inputs.u = "inner.y" }
derived = { type = "mine.py:Derived", k = 1, inputs.u = "plant.y" }
remembering = { type = "mine.py:Remembering", k = 1, inputs.u = "plant.y" }
root = { type = "formula", formula = "sqrt(c - x)", constants.c = 100, inputs.x = "plant.y" }
high = { type = "formula", formula = "x > limit", inputs.x = "plant.y" }
end = { type = "stop", inputs.u = "high.y" }
"""
LOOP_KEYS = {
    "parameters.level": [1, 0.5, 3, -2, 0],
    "parameters.bias": [0, 0.25, -1],
    "parameters.wire": [1, 2, 0.5],
    "parameters.limit": [50, 0.3, 0.6, -1],  # at which the run ends
    "blocks.wanted.at": ["0.5 s", "0.73 s", "250 ms", "9 s"],
    "blocks.noise.seed": [1, 2, 3, 2.5],
    "blocks.noise.step": ["0.2 s", "0.5 s"],
    "blocks.data.scale": [1, 2, -1],
    "blocks.limited.upper": [2, 0.4, -1.5, 1],
    "blocks.plant.numerator[1]": [0, 0.1, 0.2],
    "blocks.plant.denominator[1]": [0.5, 0.1, 2, 0],
    "blocks.plant.denominator[3]": [1, 2],
    "blocks.late.delay": ["0.2 s", "0.35 s", "0 s", "-1 s"],
    "blocks.held.delay": ["0.3 s", "0.1 s", "0.9 s"],  # which needs a longer memory
    "blocks.curve.values[2]": [1, 3, -2],
    "blocks.curve.points[2]": [1, 0.5, 7],
    "blocks.linear.d[1][1]": [0, 1, 2],
    "blocks.inner.parameters.second.gain": [3, 1, 7],
    "blocks.lag.tau": ["1 s", "0.2 s", "0 s", "60 s", "300 ms"],
    "blocks.derived.k": [1, 2, 3],
    "blocks.remembering.k": [1, 2, 3],
    "blocks.root.constants.c": [100, 9, 0.2, -1],  # which fails on the way, or at the start
    "simulation.tolerance": [1e-8, 1e-4],
    "simulation.stop": ["3 s", "1 s"],
}

# How many kelvins a block is given decides whether they are a temperature or a difference.
WARMTH = """
simulation = { step = "1 s", stop = "2 s" }

[blocks]
one = { type = "constant", value = "300 K" }
other = { type = "constant", value = "20 degC" }
gap = { type = "sum", signs = "+-", inputs = { u1 = "other.y", u2 = "one.y" } }
scaled = { type = "gain", gain = 2, offset = 0, unit = "degC", inputs.u = "gap.y" }
shown = { type = "formula", formula = "x + c", constants.c = "2 K", inputs.x = "other.y" }
"""
WARMTH_KEYS = {
    "blocks.one.value": ["300 K", "280 K", "5 K", "7 K", "0 K", "15 degC"],
    "blocks.other.value": ["20 degC", "-5 degC", "290 K", "3 K"],
    "blocks.scaled.offset": [0, 1, 2, "3 K", "200 K"],
    "blocks.shown.constants.c": ["2 K", "4 K", "250 K"],
}

HOME_KEYS = {
    "home.battery.capacity": ["5 kWh", "8 kWh", "0 kWh", "-1 kWh"],
    "home.battery.power": ["2 kW", "1 kW", "900 kW"],  # which warns
    "home.load.scale": [1, 2, 0.5],
    "home.tariff.buy": [0.3, 0.2, 30],  # likewise
    "simulation.step": ["30 min", "1 h"],
}


def spring():
    return write("spring.toml", SPRING), SPRING_KEYS


def loop():
    write("mine.py", OWN_BLOCKS), write("inner.toml", INNER), write("data.csv", "time,x\n0,0\n1,2\n4,1\n")
    return write("loop.toml", LOOP), LOOP_KEYS


def warmth():
    return write("warmth.toml", WARMTH), WARMTH_KEYS


def household():
    days = sample_days(2, 0)
    return home(days["load"], days["pv"], battery={"capacity": "5 kWh"}), HOME_KEYS


SCENARIOS = [spring, *(pytest.param(each, marks=pytest.mark.slow) for each in (loop, warmth, household))]


def outcome(loading, run):
    """All that a run gives: its rows and its summary with the warnings, or else its error."""
    chunks = []
    try:
        with loading() as loaded:
            summary = run(loaded, chunks.append)
    except (cosim.InputError, cosim.SimulationError) as error:
        return type(error), str(error)
    kept = {key: value for key, value in summary.items() if key not in ("seconds", "log")}
    return kept, loaded.plan.columns, joined(chunks).signals.tobytes()


def alone(scenario):
    def run(loaded, observer):
        return perform(loaded, Monitor(), None, observer=observer).summary

    return outcome(lambda: load(scenario, None, monitor=Monitor()), run)


def batched(scenario, cases):
    return outcome(
        lambda: cases.load(scenario, {}), lambda loaded, observer: repeat(loaded, cases.repeater, observer)
    )


@pytest.mark.parametrize("make", SCENARIOS)
def test_after_any_cases_the_next_has_its_own_rows_summary_and_error(make, tmp_path):
    given, choices = make()
    base = with_formulas(given, None, Context(tmp_path))
    random, cases = np.random.default_rng(0), Succession(tmp_path, Recent(64))
    assert isinstance(alone(base)[0], dict)
    for key in choices:
        # One key takes all its values in a random order, and now and then a second one changes too.
        other = random.choice(list(choices))
        settings = {other: choices[other][0]}
        for place in random.permutation(2 * len(choices[key])) // 2:
            if random.random() < 0.2:
                settings[other] = choices[other][random.integers(2)]
            settings[key] = choices[key][place]
            try:
                scenario = changed(base, settings)
            except cosim.InputError:
                continue
            assert batched(scenario, cases) == alone(scenario), settings


def without_source(message):
    return re.sub(r"`(set|vary)`|\S*\.toml", "", message)


@pytest.mark.parametrize("make", SCENARIOS)
def test_each_case_of_a_sweep_is_what_cosim_run_gives(make):
    given, choices = make()
    random = np.random.default_rng(1)
    signals = {"signals": ["grid.power", "grid.bill"]} if make is household else {}
    for keys in random.permutation(list(choices))[: len(choices) // 2 * 2].reshape(-1, 2).tolist():
        vary = {key: choices[key][:4] for key in keys}
        if any(key.endswith("[3]") for key in keys):  # of which every case fails
            continue
        table = cosim.sweep(given, vary | signals, trajectories=True, workers=2)
        kept = table.attrs["trajectories"]
        for case, values in enumerate(product(*vary.values()), 1):
            try:
                result = cosim.run(given, set=dict(zip(keys, values, strict=True)))
            except (cosim.InputError, cosim.SimulationError) as error:
                assert without_source(table["error"][case]) == without_source(str(error))
                continue
            assert not table["error"][case]
            for name in set(kept.signals) & set(result.timeseries):
                np.testing.assert_array_equal(kept[name][case].dropna(), result.timeseries[name].dropna())
            for warning in result.summary["warnings"]:
                assert without_source(warning) in without_source("".join(table.attrs["warnings"]))


@pytest.mark.parametrize(
    ("make", "key"),
    [
        (spring, "parameters.mass"),
        (spring, "parameters.stiffness"),
        (spring, "blocks.place.upper"),
        *(
            pytest.param(make, key, marks=pytest.mark.slow)
            for make, key in [
                (loop, "parameters.level"),
                (loop, "blocks.curve.values[2]"),
                (loop, "blocks.inner.parameters.second.gain"),
                (loop, "blocks.lag.tau"),
                (warmth, "blocks.one.value"),
            ]
        ),
    ],
)
def test_cases_that_differ_only_in_numbers_share_their_plan(make, key, tmp_path):
    given, choices = make()
    base, cases, plans = with_formulas(given, None, Context(tmp_path)), Succession(tmp_path, Recent(64)), []
    for value in choices[key][:2]:
        with cases.load(changed(base, {key: value}), {}) as loaded:
            plans.append(loaded.plan)
    assert plans[0] is plans[1]


def test_many_cases_give_the_closed_form_and_the_same_table_on_any_number_of_workers():
    masses = np.linspace(1, 4, 300)
    vary = {"parameters.mass": [f"{mass} kg" for mass in masses]}
    tables = [cosim.sweep(spring()[0], vary, workers=count, out=f"out{count}") for count in (1, 3)]
    np.testing.assert_allclose(tables[0]["outputs.end"], 0.3 * np.cos(2 * np.sqrt(8 / masses)), atol=1e-7)
    assert Path("out1/sweep.csv").read_bytes() == Path("out3/sweep.csv").read_bytes()


def test_a_finished_case_is_found_whether_its_numbers_were_varied_or_written():
    path = spring()[0]
    cosim.sweep(path, {"parameters.mass": ["1 kg", "3 kg"]}, workers=1, out="out")
    vary = {"parameters.stiffness": [8, 9], "parameters.mass": ["1 kg", "2 kg"]}
    assert cosim.sweep(path, vary, workers=1, out="out").attrs["resumed"] == 1
    write("spring.toml", SPRING.replace('"2 kg"', '"2000 g"'))  # in which the cases' masses are then shown
    assert cosim.sweep(path, vary, workers=1, out="out").attrs["resumed"] == 0


def test_trajectories_are_written_and_come_back_from_the_journal():
    vary = {"parameters.mass": ["2 kg", "0 kg", "8 kg"], "parameters.tick": ["0.5 s", "1 s"]}
    for resumed in (0, 4):
        table = cosim.sweep(spring()[0], vary, trajectories=True, workers=1, out="out")
        places = table.attrs["trajectories"]["place.y"]
        assert table.attrs["resumed"] == resumed and list(places) == [1, 2, 5, 6]
        np.testing.assert_allclose(places[1], 0.3 * np.cos(2 * places.index), atol=1e-7)
        np.testing.assert_allclose(places[6], 0.3 * np.cos([0, np.nan, 1, np.nan, 2]), atol=1e-7)
    stored = pd.read_parquet("out/trajectories.parquet")
    pd.testing.assert_frame_equal(stored.pivot(index="time", columns="case", values="place.y [m]"), places)


def test_trajectories_that_would_not_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr("cosim.sweeps.trajectories.MOST_VALUES", 100)
    with pytest.raises(cosim.InputError, match="over the limit of 100 values; keep fewer signals"):
        cosim.sweep(spring()[0], {"parameters.stiffness": [1, 2]}, trajectories=True, workers=1)


CRASHING = """
import os

from fmus import Block, Output, Parameter


class Crashing(Block):
    k = Parameter(1)
    y = Output()

    def rules(self):
        if isinstance(self.k, float) and self.k == 130:
            os.abort()
        return ()

    def observe(self):
        from neighbour import FACTOR

        return {"y": FACTOR * self.k}
"""


@pytest.mark.slow
def test_a_crash_in_the_middle_of_a_batch_costs_only_its_own_case():
    write("crashing.py", "import neighbour\n" + CRASHING), write("neighbour.py", "FACTOR = 1")
    given = {"simulation": {"step": "1 s", "stop": "1 s"}, "blocks": {"a": {"type": "crashing.py:Crashing"}}}
    cosim.run(given)
    write("neighbour.py", "FACTOR = 2.0")  # of which this process keeps the old version
    table = cosim.sweep(given, {"blocks.a.k": range(1, 201)}, workers=1)
    assert table.index[table["error"] != ""].tolist() == [130] and "died 3 times" in table["error"][130]
    assert table["a.y last"].drop(130).tolist() == [2 * k for k in range(1, 201) if k != 130]
