"""Small synthetic homes for the tests of controllers, and an optimum that shares no code with the project."""

import numpy as np
import pandas as pd

LOSSLESS = {"model": "constant", "efficiency": 1, "rating": "100 kW"}
NIGHTS = {
    "buy": 0.3,
    "sell": 0.05,
    "periods": [{"hours": "22-6", "buy": 0.1}, {"hours": "17-20", "buy": 0.5}],
}


def sample_days(days, seed=0, per_hour=1):
    """Load, PV and a price that is sometimes negative."""
    random, hour = np.random.default_rng(seed), np.arange(24 * days * per_hour) / per_hour % 24
    sun = np.maximum(np.sin(np.pi * (hour - 6) / 12), 0)
    return {
        "load": 0.3 + (0.5 + np.exp(-((hour - 19) ** 2) / 6)) * random.exponential(0.7, len(hour)),
        "pv": 4 * sun * np.repeat(random.uniform(0.1, 1, days), 24 * per_hour),
        "price": 0.15 - 0.2 * sun + random.normal(0, 0.05, len(hour)),
    }


def home(load, pv=0, price=0, step="1 h", file="home.csv", **tables):
    """From midnight on 1 January in UTC, with a 10 kWh, 5 kW battery that is 90 % efficient each way."""
    columns = {"load_kW": load, "pv_kW": pv, "price_EUR_per_kWh": price}
    times = pd.date_range("2025-01-01", periods=len(load), freq=pd.Timedelta(step), name="time")
    pd.DataFrame(columns, index=times).to_csv(file)
    efficiencies = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    usual = {
        "load": {"file": file, "column": "load_kW"},
        "pv": {"file": file, "column": "pv_kW"},
        "battery": {"model": "linear", "capacity": "10 kWh", "power": "5 kW", **efficiencies},
        "inverter": LOSSLESS,
        "tariff": NIGHTS,
    }
    return {"simulation": {"timezone": "UTC", "step": step}, "home": usual | tables}


def spot(file="home.csv", margin=0.02):
    prices = {"file": file, "column": "price_EUR_per_kWh"}
    return {"buy": prices | {"offset": margin}, "sell": prices}


def _measured(file, battery, tariff, **simulation):
    series = {name: {"file": str(file), "column": f"{name}_kW"} for name in ("load", "pv")}
    return {"simulation": simulation, "home": series | {"battery": battery, "tariff": tariff}}


def citylearn_home(data, number):
    """With the challenge's battery size and prices, which pay nothing for exports."""
    folder = data / "citylearn-2022"
    buy = {"file": str(folder / "price_carbon.csv"), "column": "price_USD_per_kWh"}
    battery, tariff = {"capacity": "6.4 kWh", "power": "5 kW"}, {"currency": "USD", "buy": buy, "sell": 0}
    return _measured(folder / f"home{number:02}.csv", battery, tariff, step="1 h", timezone="Etc/GMT+7")


def ausgrid_home(data):
    """Three years, on the tariff of Joshi et al."""
    periods = [{"hours": "16-20", "buy": 0.36}, {"hours": "22-7", "buy": 0.203}]
    tariff = {"currency": "AUD", "buy": 0.256, "sell": 0.11, "periods": periods}
    file, battery = data / "ausgrid/customer1_2010-2013.csv", {"capacity": "8 kWh", "power": "4 kW"}
    return _measured(file, battery, tariff, step="30 min", timezone="Australia/Sydney")


def least_bill(load, pv, buy, sell, *, battery_export=True, threshold=(0, 0), demand_charge=0):
    """Of `home`, by Qi's integer programme (eq. 4.4) with curtailment, written out with dense matrices."""
    from scipy import optimize  # here, or its memory would count in the benchmark of live control

    n = len(load)
    eye, zero, ones = np.eye(n), np.zeros((n, n)), np.ones((n, 1))
    names = ("charge", "discharge", "used", "bought", "sold", "over", "charging", "buying", "peak")

    def row(lowest, highest, **terms):
        blocks = [terms.get(name, 0 * ones if name == "peak" else zero) for name in names]
        return optimize.LinearConstraint(np.hstack(blocks), lowest, highest)

    rows = [
        row(load, load, bought=eye, sold=-eye, used=eye, discharge=eye, charge=-eye),
        row(-5, 5, charge=0.9 * np.tri(n), discharge=-np.tri(n) / 0.9),
        row(-np.inf, 0, charge=eye, charging=-5 * eye),
        row(-np.inf, 5, discharge=eye, charging=5 * eye),
        row(-np.inf, 0, bought=eye, buying=-30 * eye),
        row(-np.inf, 30, sold=eye, buying=30 * eye),
        row(-np.inf, 5 * battery_export, discharge=eye, buying=-5 * eye),
        row(-np.inf, threshold[0], bought=eye, over=-eye),
        row(-np.inf, 0, bought=eye, peak=-ones),
    ]
    flat = np.ones(n)
    cost = np.concatenate(
        [np.zeros(3 * n), buy * flat, -sell * flat, threshold[1] * flat, np.zeros(2 * n), [demand_charge]]
    )
    upper = np.concatenate([5 * flat, 5 * flat, pv * flat, np.full(3 * n, 30), flat, flat, [30]])
    integers = np.concatenate([np.zeros(6 * n), np.ones(2 * n), [0]])
    options = {"mip_rel_gap": 1e-7}
    return optimize.milp(cost, constraints=rows, bounds=(0, upper), integrality=integers, options=options).fun


def clockwork_home(days=365, **tables):
    """1 kW of load at all times, 3 kW of PV from 10 to 14 h, and a lossless 5 kWh battery that starts
    empty."""
    hour = np.arange(24 * days) % 24
    battery = {"model": "linear", "capacity": "5 kWh", "charge_efficiency": 1, "discharge_efficiency": 1}
    usual = {
        "pv": {"file": "home.csv", "column": "pv_kW", "rating": "3 kW"},
        "battery": battery | {"initial_soc": 0},
        "tariff": {"currency": "EUR", "buy": 0.3, "sell": 0.1, "daily_charge": 0.5},
    }
    given = home(np.ones(len(hour)), 3.0 * ((hour >= 10) & (hour < 14)))
    return given | {"home": given["home"] | usual | tables}
