"""Each built-in FMU is valid, and gives under FMPy what it gives under the master."""

import zipfile
from functools import partial
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
import pytest
from fmpy.validation import validate_fmu
from support import ROOT, block, scenario, series_file
from support.devices import ALL, CAR, HEATING, TWO_MASSES
from support.exported import assert_close, exported, reference
from support.packaged import held
from support.usual_blocks import DISCRETE, DYNAMIC, INSTANT, STEP, STOP, blocks_of

import cosim
from cosim.simulation.loading import load

HOME, DAYS = ROOT / "scenarios/home.toml", {"simulation.start": "2025-06-01", "simulation.stop": "2 d"}
SANDIA = {"name": "SMA America: SB5000TL-US-22 [240V]"}


CHARGES = {
    "threshold": "1 kW",
    "threshold_price": 1,
    "demand_charge": 5,
    "net_metering": "month",
    "carbon": 0.3,
}
RULES = {"tou_arbitrage": "persistence", "off_on": "perfect", "static_x": "perfect", "day_ahead_x": "ridge"}
RULES |= {"static_y": "perfect", "backup": "perfect"}
TESTED_ELSEWHERE = {"fmu", "modelica", "subsystem", "onnx", "enable", "trigger", "assertion", "stop"}
LEARNED = {"rbf", "sklearn", "tree", "forest", "adaptive"}  # the same FMUs as ridge and neural


def signal_blocks():
    # FMPy initializes with the first step's input, so `u` starts flat.
    u, two = "wave.y", {"u1": "sine.y", "u2": "ramp.y"}
    return scenario(
        {
            "series": block("series", file=series_file("in.csv", 0.3, speed_rpm=range(9))),
            "constant": block("constant", value=["1 m", "2 km"]),
            "step": block("step", at="0.5 s"),
            "ramp": block("ramp", before=1),
            "sine": block("sine"),
            "wave": block("product", {"u1": "sine.y", "u2": "step.y"}),
            "gain": block("gain", "constant.y", gain=[2, 3]),
            "sum": block("sum", two, signs="+-"),
            "product": block("product", two, operators="*/"),
            "saturation": block("saturation", u, upper=0.5),
            "switch": block("switch", two | {"control": "step.y"}),
            "relay": block("relay", u, on_above=0.5, off_below=-0.5),
            "rate_limiter": block("rate_limiter", u, rise=2),
            "lookup": block("lookup", u, points=[0, 1], values=[3, 5]),
            "mapping": block("mapping", "step.y", sources=[1], targets=[4]),
            "delay": block("delay", u, delay="0.2 s"),
            "integrator": block("integrator", u),
            "transfer_function": block("transfer_function", u, denominator=[1, 2, 3]),
            "state_space": block("state_space", u, a=[[0, 1], [-1, 0]], b=[[0], [1]], c=[[1, 0]]),
            "pid": block("pid", u, ki=2, kd=0.1),
        },
        stop="2 s",
    )


def usual_blocks():
    blocks = blocks_of(INSTANT | DISCRETE | DYNAMIC)
    # FMPy initializes with the first step's input, so the wave starts flat.
    blocks["wave"] = block("formula", formula="sin(2 * max(time - 0.2, 0))")
    del blocks["sane"], blocks["never"]
    blocks["mixed"] = blocks["mixed"] | {"inputs": {"u": ["wave.y", "clock.y", "clock.y"]}}
    return scenario(blocks, STEP, STOP), {}


def home(**tables):
    return HOME, DAYS | {f"home.{name}": table for name, table in tables.items()}


def outside():
    times = pd.date_range("2025-05-01", "2025-07-01", freq="h", name="time", tz="UTC")
    pd.DataFrame({"air_degC": 5 + 4 * np.sin(np.arange(len(times)) / 4)}, index=times).to_csv("air.csv")
    return {"file": "air.csv"}


def ac_array():
    times = pd.date_range("2025-05-30", "2025-06-05", freq="h", name="time", tz="America/New_York")
    pd.DataFrame({"pv_kW": np.clip(-np.cos(times.hour * np.pi / 12), 0, 1)}, index=times).to_csv("garage.csv")
    return "garage.csv"


def batteries():
    models = ("ccc", "clc", "cll", "llq", "internal_resistance", "two_rc", "tremblay")
    source = block("series", file=series_file("in.csv", 600, request_kW=9 * np.sin(np.arange(40) / 4)))
    blocks = {
        model: block(
            "battery", {"request": "asked.value"}, model=model, capacity="9 kWh", ageing=model == "llq"
        )
        | ({"operating_range": "1 C"} if len(model) == 3 else {})
        for model in models
    }
    return scenario(blocks | {"asked": source}, step="600 s", stop="6 h"), {}


QUICK = ("signals", "default home", "linear", "batteries")


def model_based():
    keys = {"horizon": "0.5 s", "cost": "(y - 1)**2", "controls": {"u": {"min": 0, "max": 2}}}
    blocks = {
        "mpc": block("nmpc", plant="lag", estimator="filter", **keys),
        "filter": block(
            "ekf", plant="lag", measured={"y": 0.1}, states={"x": {"initial": 1, "deviation": 1}}
        ),
        "lag": block("transfer_function", "mpc.u", denominator=[1, 1]),
    }
    return scenario(blocks)


SYSTEMS = {
    "batteries": batteries,
    "state machine": lambda: (ROOT / "scenarios/batch_tank.toml", {}),
    "model based": lambda: (model_based(), {}),
    "signals": lambda: (signal_blocks(), {}),
    "usual blocks": usual_blocks,
    "default home": home,
    "linear": lambda: home(
        battery={"model": "linear"}, inverter={"model": "constant"}, controller={"type": "none"}
    ),
    "single diode": lambda: home(pv={"module": "Canadian Solar Inc. CS6K-300MS"}, inverter=SANDIA),
    "sandia, dc": lambda: home(
        pv={"model": "sandia", "module": "Canadian_Solar_CS5P_220M___2009_"},
        inverter=SANDIA | {"coupling": "dc"},
    ),
    "pvwatts, dc": lambda: home(battery={"cell": "lto"}, inverter={"coupling": "dc"}),
    "mpc": lambda: home(controller={"type": "mpc", "slots": 12}, tariff=CHARGES),
    "optimum": lambda: home(controller={"type": "optimum"}, forecast={"type": "noisy", "slots": 4}),
    **{
        kind: partial(
            home, controller={"type": kind}, forecast={"type": forecast, "slots": 12}, tariff=CHARGES
        )
        for kind, forecast in RULES.items()
    },
    "neural": lambda: home(controller={"type": "neural", "policy": "example"}),
    "devices": lambda: home(
        devices=ALL | {"heating": HEATING | TWO_MASSES | {"outside": outside()}},
        grid={"import_limit": "9 kW", "outages": [{"start": "30 h", "duration": "2 h"}]},
    ),
    "mpc with a car": lambda: home(devices={"car": CAR}, controller={"type": "mpc", "slots": 12}),
    "timers": lambda: home(
        devices={"car": CAR | {"hours": "0-5"}, "van": CAR | {"hours": "off-peak"}},
        controller={"type": "cheap_window"},
    ),
    "slower mpc": lambda: home(controller={"type": "mpc", "slots": 12, "step": "1 h"}),
    "limits by period": lambda: home(
        devices={"car": CAR | {"from_battery": False}},
        grid={"import_limit": "9 kW", "periods": [{"hours": "10-15", "export_limit": "1 kW"}]},
        controller={"type": "mpc", "slots": 12, "devices": []},
    ),
    "sites": lambda: (HOME, DAYS | {"home.behind": "feeder", "sites.feeder.grid.import_limit": "2 kW"}),
    "tripping": lambda: home(
        inverter={"coupling": "dc"},
        devices={"garage": {"type": "pv", "file": ac_array()}},
        controller={"type": "none"},
        grid={"outages": [{"start": "10 h", "duration": "2 h"}]},
    ),
    "constant, dc": lambda: home(inverter={"model": "constant", "coupling": "dc"}),
}


AT_ONE_STEP = [name for name in SYSTEMS if name != "slower mpc"]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in AT_ONE_STEP]
)
def test_fmus_are_valid_and_give_the_same_numbers_alone(name):
    given, overrides = SYSTEMS[name]()
    overrides = overrides | {"simulation.coupling": "held"}  # so that each block takes steps
    rows = cosim.run(given, set=overrides | {"simulation.record": ["*"]}).timeseries
    with load(given, overrides) as loaded:
        diagram, schedule, step = loaded.setup.diagram, loaded.setup.schedule, float(loaded.plan.clock.step)
    times = step * np.arange(len(rows))

    def per_step(port, delayed=False):
        values = rows[str(port)].to_numpy()
        return values[:-1] if delayed or schedule.is_mean(port) else values[1:]

    for node in diagram.nodes.values():
        path = str(node.model.package.write(Path(f"{node.name.replace('/', '-')}.fmu")))
        assert validate_fmu(path) == []
        wires = [wire for wire in diagram.wires.values() if wire.target.node is node]
        inputs = {w.target.element.name: per_step(w.source, w in schedule.delayed) * w.factor for w in wires}
        signals = held(times[:-1], **inputs) if wires else None
        alone = fmpy.simulate_fmu(path, input=signals, output_interval=step, stop_time=times[-1])
        for output in alone.dtype.names[1:]:
            port = node.find(output, "output", "")[0]
            np.testing.assert_allclose(
                alone[output][1:], per_step(port), rtol=1e-9, atol=1e-9, err_msg=str(port)
            )


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("name", SYSTEMS)
def test_exported_each_block_and_the_whole_are_valid_in_both_kinds(name, version):
    given, overrides = SYSTEMS[name]()
    whole, expected = exported(given, set=overrides, fmi=version), reference(given, overrides)
    with zipfile.ZipFile(exported(given, ".ssp", set=overrides, fmi=version, split=True)) as archive:
        blocks = [archive.extract(member) for member in archive.namelist() if member.endswith(".fmu")]
    assert len(blocks) == len(cosim.check(given, set=overrides).blocks)
    for path in [whole, *blocks]:
        description = fmpy.read_model_description(path)
        assert validate_fmu(path) == [] and description.coSimulation and description.modelExchange
    expected = expected.rename(columns=lambda name: name.replace("/", "."))
    is_solved = "continuous" in cosim.check(given, set=overrides).blocks["step"].tolist()
    assert_close(pd.DataFrame(fmpy.simulate_fmu(whole)[1:]), expected, 1e-6 if is_solved else 1e-9)


@pytest.mark.slow
def test_the_systems_above_cover_every_type():
    used = set()
    for make in SYSTEMS.values():
        given, overrides = make()
        used |= set(cosim.check(given, set=overrides).blocks["type"])
    in_exports_only = {"hosted_forecast"}
    assert used == set(cosim.blocks().index) - TESTED_ELSEWHERE - LEARNED - in_exports_only
