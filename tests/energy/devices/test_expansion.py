"""A home is plain blocks and wires: it can be written out as those, wired by hand, and exported."""

import tomllib
from pathlib import Path

import fmpy
import pytest
from support import ROOT, block, refusal, write
from support.devices import ALL, CAR, PERFECT, WASHER, changed, solar, under
from support.exported import HOME, JUNE, exported
from support.foreign import fmu_file
from support.homes import LOSSLESS, NIGHTS

import cosim

slow = pytest.mark.slow
OF_THE_RUN = ("seconds", "planning_seconds", "inputs", "notes", "scenario", "overrides")


def with_own_parts():
    write(
        "parts/rule.py",
        """
        from fmus import Block, Input, Output


        class Rule(Block):
            pv, asked = Input("kW"), Output("kW")

            def observe(self):
                return {"asked": self.pv - 1}
        """,
    )
    fmu = {"type": "fmu", "path": str(fmu_file("gain")), "inputs": {"u": 0.2}, "outputs": {"power": "y"}}
    rule = {"type": "parts/rule.py:Rule", "outputs": {"request": "asked"}}
    return solar(devices={"pump": fmu}, controller=rule) | {
        "blocks": {"sum": block("integrator", "grid.power")}
    }


def with_trips_file():
    write("logs/trips", "departure,arrival,energy_kWh\n2025-01-01 08:00,2025-01-01 17:00,9\n")
    return solar(devices={"car": CAR | {"trips": "logs/trips"}})


OUTAGE = {"import_limit": "8 kW", "outages": [{"start": "2025-01-02T10:00:00", "duration": "2 h"}]}
CASES = {
    "example": lambda: (HOME, JUNE),
    "other models": lambda: (HOME, JUNE | {"home.battery.model": "linear", "home.inverter.coupling": "dc"}),
    "devices": lambda: (solar(devices=ALL, grid=OUTAGE), {}),
    "optimum": lambda: (under(solar(devices=ALL, grid=OUTAGE), "optimum"), {}),
    "own parts": lambda: (with_own_parts(), {}),
    "trips": lambda: (with_trips_file(), {}),
    "tuned": lambda: (under(solar(10), "static_x", level="tuned"), {"simulation.start": "2025-01-09"}),
    "mpc": lambda: (under(solar(devices={"car": CAR}), "causal"), {}),
    "neural": lambda: (HOME, JUNE | {"home.controller": {"type": "neural", "policy": "example"}}),
    "adaptive": lambda: (under(solar(12), "adaptive"), {}),
    "street": lambda: (ROOT / "scenarios/feeder.toml", {"simulation.stop": "2 d"}),
}
SLOW = ("other models", "tuned", "mpc", "neural", "adaptive", "street")


def figures(summary):
    sites = {name: figures(site) for name, site in summary.get("sites", {}).items()}
    return {key: value for key, value in summary.items() if key not in OF_THE_RUN} | {"sites": sites}


@pytest.mark.parametrize("name", [pytest.param(name, marks=[slow] * (name in SLOW)) for name in CASES])
def test_the_expanded_file_runs_to_the_same_summary(name):
    given, changes = CASES[name]()
    file = Path("else where/blocks.toml")
    cosim.check(given, set=changes, expand=file)
    text = file.read_text()
    assert set(tomllib.loads(text)) == {"format", "simulation", "blocks"}
    assert figures(cosim.run(file).summary) == figures(cosim.run(given, set=changes).summary)
    cosim.check(given, set=changes, expand=file)
    assert file.read_text() == text


def test_expanding_never_overwrites_the_scenario():
    path = write("home.toml", HOME.read_text())
    assert "this is an input" in refusal(path, expand="./home.toml")
    assert path.read_text() == HOME.read_text()


@slow
def test_an_mpc_and_a_forecast_that_are_wired_by_hand_give_the_homes_bill():
    given = changed(under(solar(), "mpc"), forecast=PERFECT)
    tables = given["home"]
    present = {"load": "demand.power", "pv": "roof.power", "buy": "prices.buy", "sell": "prices.sell"}
    ahead = {name: f"ahead.{name}" for name in ("hours", *(f"{name}_ahead" for name in present))}
    powers = {name: present[name] for name in ("load", "pv")}
    blocks = {
        "demand": block("load", **tables["load"]),
        "roof": block("pv", **tables["pv"]),
        "prices": block("tariff", **NIGHTS),
        "ahead": block("perfect", present),
        "plan": block("mpc", present | ahead | {"soc": "store.soc"}),
        "limits": block("dispatch", powers | {"request": "plan.request"}, **LOSSLESS),
        "store": block("battery", {"request": "limits.battery_request"}, **tables["battery"]),
        "ac": block("inverter", powers | {"battery": "store.power"}, **LOSSLESS),
        "meter": block("grid", {k: v for k, v in present.items() if k != "pv"} | {"supply": "ac.power"}),
    }
    by_hand = cosim.run({"simulation": given["simulation"], "blocks": blocks}).timeseries
    assert by_hand["meter.bill"].iloc[-1] == pytest.approx(cosim.run(given).summary["bill"])


@slow
@pytest.mark.parametrize("version", [2, 3])
def test_a_home_with_a_car_and_its_mpc_is_one_fmu_with_the_same_bill(version):
    given = under(solar(devices={"car": CAR, "washer": WASHER}), "causal")
    rows, summary = fmpy.simulate_fmu(exported(given, fmi=version)), cosim.run(given).summary
    assert rows["grid.bill"][-1] == pytest.approx(summary["bill"], abs=1e-9)
    assert summary["bill"] < cosim.run(under(given, "self_consumption")).summary["bill"] - 1
