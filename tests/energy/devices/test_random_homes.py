"""What holds for any set of devices, under any controller."""

import numpy as np
import pytest
from support.devices import TWO_MASSES, changed, solar, under
from support.homes import LOSSLESS, NIGHTS, spot

import cosim

UNITS = dict.fromkeys(("power", "min_power", "discharge_power", "import_limit", "export_limit"), "kW")
UNITS |= {"capacity": "kWh", "energy": "kWh", "volume": "L", "outside": "degC"}
UNITS |= {"heat_loss": "W/K", "heat_capacity": "kWh/K"}
RULES = ("none", "self_consumption")


def random_devices(random):
    def between(lowest, highest):
        return round(float(random.uniform(lowest, highest)), 2)

    def hours(earliest, shortest):
        start = earliest * 60 + int(random.integers(180))
        ends = (start, start + shortest * 60 + int(random.integers(240)))
        return "-".join(f"{minute // 60 % 24}:{minute % 60:02}" for minute in ends)

    car = {"type": "ev", "capacity": between(20, 80), "power": between(2, 11), "efficiency": between(0.8, 1)}
    car |= {"initial_soc": between(0.1, 0.9), "min_power": random.choice([0, 1.4])}
    car |= {"discharge_power": random.choice([0, 0, 3]), "min_soc": random.choice([0, 0.2])}
    tank = {"type": "water_heater", "power": between(1, 4), "volume": between(80, 300)}
    heating = {"type": "heat_pump", "power": between(1, 4), "heat_loss": between(80, 250)}
    heating |= {"outside": between(-8, 15), "heat_capacity": between(3, 15)}
    washer = {"type": "appliance", "power": between(0.5, 2.5), "duration": f"{between(0.5, 3)} h"}
    shed = {"type": "battery", "model": "linear", "capacity": between(2, 8), "inverter": LOSSLESS}
    return {
        "car": car | {"trips": [{"hours": hours(6, 6), "energy": between(2, 14)}]},
        "tank": tank | {"draws": [{"hours": hours(5, 1), "volume": between(30, 160)}]},
        "heating": heating | (TWO_MASSES if random.random() < 0.3 else {}),
        "washer": washer | {"hours": hours(int(random.integers(20)), 4)},
        "shed": shed | {"power": between(1, 3), "initial_soc": between(0, 1)},
        "carport": {"type": "pv", "file": "home.csv", "column": "pv_kW", "scale": between(0.2, 1)},
        "office": {"type": "load", "file": "home.csv", "column": "load_kW", "scale": between(0.1, 0.5)},
    }


def random_home(seed, names=None):
    random = np.random.default_rng(seed)
    devices = random_devices(random)
    devices = {name: devices[name] for name in names or [name for name in devices if random.random() < 0.6]}
    if names and "heating" in names:  # another number of masses is another MPC to compile
        devices["heating"] = {k: v for k, v in devices["heating"].items() if not k.startswith("mass")}
    outage = {"start": f"{random.integers(10, 50)} h", "duration": f"{random.integers(30, 400)} min"}
    grid = {"import_limit": random.uniform(3, 10), "export_limit": random.uniform(0, 4), "outages": [outage]}
    grid = {key: value for key, value in grid.items() if random.random() < 0.45}
    given = solar(seed=seed, devices=devices, grid=grid, tariff=spot() if random.random() < 0.4 else NIGHTS)
    if random.random() < 0.3:
        given = changed(given, battery={"capacity": "8 kWh", "power": "4 kW"}, inverter={})
    return given


def with_units(value, key=None):
    if isinstance(value, dict):
        return {name: with_units(each, name) for name, each in value.items()}
    if isinstance(value, list):
        return [with_units(each) for each in value]
    return f"{value} {UNITS[key]}" if key in UNITS and not isinstance(value, str) else value


def checked_bill(given, controller):
    result, site = cosim.run(with_units(under(given, controller))), given["home"]
    summary, rows = result.summary, result.timeseries
    assert summary["balance_error_kwh"] < 1e-9 and not summary.get("fallbacks")
    assert all("met only in part" in warning for warning in summary["warnings"])

    def within(signal, lowest, highest):
        assert rows[signal].dropna().between(lowest - 1e-6, highest + 1e-6).all(), (controller, signal)

    limits = site["grid"]
    within("grid.power", -limits.get("export_limit", np.inf), limits.get("import_limit", np.inf))
    within("battery.soc", 0, 1)
    if "outages" in limits:
        assert (rows["grid.power"][rows["outages.share"] == 1] == 0).all()
    elif "import_limit" not in limits:
        assert summary["unserved_kwh"] < 1e-9
    for name, table in site["devices"].items():
        figures = summary["devices"][name]
        if "power" in table:
            back = table["power"] if name == "shed" else table.get("discharge_power", 0)
            within(f"{name}.power", -back, table["power"])
        if name in ("car", "shed"):
            within(f"{name}.soc", 0, 1)
        if name in ("tank", "heating"):
            lowest, highest = (45, 65) if name == "tank" else (20, 22)
            within(f"{name}.temperature", lowest - figures["shortfall_kelvin_hours"], highest)
    consumers = [each["energy_kwh"] for each in summary["devices"].values() if each["role"] == "consumer"]
    assert summary["load_kwh"] == pytest.approx(sum(consumers))
    return summary["bill"], summary.get("lower_bound")


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(n, marks=pytest.mark.slow) for n in range(6, 40))]
)
def test_energy_balances_no_limit_is_passed_and_no_rule_beats_the_bound(seed):
    given = random_home(seed)
    optimum, bound = checked_bill(given, "optimum")
    assert min(optimum, *(checked_bill(given, rule)[0] for rule in RULES)) >= bound - 1e-6


@pytest.mark.slow
def test_the_same_holds_under_the_mpc():
    """In one test, as they share what is compiled."""
    for seed in range(100, 112):
        given = random_home(seed, ["car", "tank", "heating", "washer", "shed", "office"])
        bound = checked_bill(given, "optimum")[1]
        assert min(checked_bill(given, mpc)[0] for mpc in ("mpc", "causal")) >= bound - 1e-6, seed
