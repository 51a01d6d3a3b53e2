"""A scenario that follows another, as in a sweep or a fit, gives just what it gives alone."""

import math
from dataclasses import asdict

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from support import block, scenario, write

import cosim
from cosim.fmi.model import BlockModel
from cosim.fmi.reader import read_description
from cosim.master.run import Monitor
from cosim.simulation.loading import load
from cosim.simulation.performing import perform
from fmus import Block, Input, Output
from fmus.energy.battery.linear import LinearBattery
from fmus.packaging.recent import Recent

HOME = {
    "simulation": {"start": "2025-06-02", "stop": "2 d", "step": "1 h", "timezone": "Europe/Berlin"},
    "home": {
        "load": {"yearly": "4000 kWh"},
        "pv": {"file": "sunny.csv"},
        "battery": {"capacity": "10 kWh"},
        "tariff": {"buy": 0.3, "sell": 0.1, "currency": "EUR"},
    },
}
HOME_CHANGES = {
    "home.battery.capacity": ["4 kWh", "0 kWh"],
    "home.battery.power": ["1 kW", "900 kW"],  # which warns
    "home.load.seed": [1, 2],
    "home.pv.file": ["sunny.csv", "dull.csv"],
    "home.tariff.buy": [0.2, 30],  # likewise
    "home.controller.type": ["none", "self_consumption"],
    "simulation.step": ["30 min", "1 h"],
    "simulation.timezone": ["Europe/London", "Europe/Berlin"],
    "simulation.record": [["battery.soc"], ["grid.*"]],
}
LOOP = scenario({"t": block("ramp"), "g": block("gain", "t.y", gain=2), "i": block("integrator", "g.y")})
LOOP_CHANGES = {
    "blocks.g.gain": [3, 4],
    "blocks.g.inputs.u": [1, 2, {"from": "t.y", "scale": 5}, {"from": "t.y", "delayed": True}],
    "blocks.i.step": ["2 s", "1 s"],
    "blocks.g.record": [["gain"], ["u"]],
    "simulation.method": ["jacobi", "gauss-seidel"],
    "simulation.compiled": [False, True],
}


def pv_file(name, peak):
    times = pd.date_range("2025-06-01", periods=96, freq="h", tz="UTC")
    rows = (f"{at.isoformat()},{peak * (8 < at.hour < 15)}" for at in times)
    write(name, "\n".join(["time,pv_kW", *rows]))


def outcome(given, changes, files=None):
    with load(given, changes, files=files) as loaded:
        result = perform(loaded, Monitor(), None)
    return {**result.summary, "seconds": None}, result.timeseries.to_csv(), loaded.ignored


@pytest.mark.parametrize(("given", "choices"), [(HOME, HOME_CHANGES), (LOOP, LOOP_CHANGES)])
def test_after_any_other_scenario_the_results_and_messages_are_the_same(given, choices):
    pv_file("sunny.csv", 3), pv_file("dull.csv", 1)
    random, files, changes = np.random.default_rng(0), Recent(64), {}
    for key in random.permutation([*choices] * 2):
        changes[str(key)] = next(
            value for value in choices[key][:: random.choice([1, -1])] if value != changes.get(key)
        )
        assert outcome(given, changes, files) == outcome(given, changes), changes


def test_only_what_has_changed_is_made_again():
    pv_file("sunny.csv", 3)
    files, plans = Recent(64), []
    for seed in (1, 2):
        with load(HOME, {"home.load.seed": seed}, files=files) as loaded:
            plans.append(loaded.plan)
    pairs = zip(*(plan.members for plan in plans), strict=True)
    assert [a.node.name for a, b in pairs if a.node.model is not b.node.model] == ["load"]
    assert plans[0].operations is plans[1].operations


def test_a_block_whose_file_has_changed_is_made_again():
    files, given = Recent(64), {"simulation": HOME["simulation"], "home": {"load": {"yearly": "4000 kWh"}}}
    for price in (0.1, 0.2):
        hours = [[0] * 24] * 12
        rate = f'"energyratestructure": [[{{"rate": {price}}}]], "energyweekdayschedule": {hours}'
        write("rate.json", f'{{{rate}, "energyweekendschedule": {hours}}}')
        summary = outcome(given, {"home.tariff.urdb": "rate.json"}, files)[0]
        assert summary["bill"] == pytest.approx(price * summary["load_kwh"])


def test_blocks_that_share_a_description_have_their_own_start_values():
    for capacity in (3, 0.1 + 0.2):
        model = BlockModel(LinearBattery(capacity=capacity, rating=1))
        own, read = (
            d.variables for d in (model.description, read_description(model.package.description, []))
        )
        assert own["capacity"].start == (capacity,)
        assert [*map(asdict, own.values())] == [*map(asdict, read.values())]


def test_files_with_the_same_times_keep_their_own_zones_and_values():
    for value, zone, hour in ((1, "+01:00", "2024-12-31T23"), (2, "+03:00", "2024-12-31T21")):
        write("load.csv", f"time,load_kW\n2025-01-01 00:00,{value}\n2025-01-01 01:00,{value}\n")
        home = {"load": {"file": "load.csv", "timezone": zone}}
        summary = cosim.run({"simulation": {"timezone": "UTC"}, "home": home}).summary
        assert (summary["load_kwh"], summary["start"][:13]) == (2 * value, hour)


def test_a_compiled_least_or_greatest_passes_over_what_is_no_number_as_c_does():
    class Extremes(Block):
        u = Input()
        y = Output(size=4)

        def observe(self):
            root = ca.sqrt(self.u)
            return {"y": [ca.fmax(root, 1), ca.fmax(1, root), ca.fmin(root, 3), ca.fmin(3, root)]}

    for u in (-1, 0.25, 16):
        row = cosim.run(scenario({"b": {"type": Extremes, "inputs": {"u": u}}})).timeseries.iloc[-1]
        root = math.sqrt(u) if u > 0 else math.nan
        assert row.tolist() == [np.fmax(root, 1)] * 2 + [np.fmin(root, 3)] * 2
