"""Seeded synthetic homes with random tariffs, devices, bans and limits, and what must hold in any of them."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import cosim

# What shapes an MPC's equations comes in a few families, as each is compiled. All numbers are random.
FAMILIES = (
    (),
    ("cells",),
    ("limits",),
    ("cells", "shared inverter"),
    ("car",),
    ("car", "tank", "limits"),
    ("cold", "second battery"),
    ("demand charge",),
)
ROUNDING = 1e-6  # kW


@dataclass
class RandomSite:
    """`limits` has the import and export limit in each step, in kW."""

    scenario: dict
    family: tuple
    load_cost: np.ndarray  # in each step, of the load that cannot wait
    limits: dict = field(default_factory=dict)

    def run(self, days, controller, **keys):
        home = self.scenario["home"] | {"controller": {"type": controller, "step": "1 h", **keys}}
        return cosim.run(self.scenario | {"home": home}, set={"simulation.stop": f"{days} d"})

    def cost_of_load(self, days):
        return self.load_cost[: len(self.load_cost) * days // 28].sum()


def _powers(random, hour, per_hour):
    """A load with an evening peak and short spikes, and PV under passing clouds."""
    evening = np.exp(-((hour - random.uniform(17, 21)) ** 2) / 6)
    spikes = (random.random(len(hour)) < 0.04 + 0.1 * evening) * random.uniform(1, 3, len(hour))
    load = (
        random.uniform(0.15, 0.5)
        + random.uniform(0.2, 1) * evening * random.exponential(1, len(hour))
        + spikes
    )
    sun = np.maximum(np.sin(np.pi * (hour - 6) / 12), 0)
    clouds = np.repeat(random.uniform(0.1, 1, 28), 24 * per_hour) ** random.uniform(0.5, 1.5, len(hour))
    return load, sun * clouds


def _tariff(random, hour, per_hour, file):
    """The table, and the import price in each step."""
    buy, sell = random.uniform(0.2, 0.4), random.choice([0, 0.05, 0.12])
    kind = random.choice(["flat", "night", "night and peak", "spot"])
    prices = np.full(len(hour), buy)
    table = {"buy": buy, "sell": sell, "periods": []}
    if kind == "spot":
        daily = (
            0.08 + 0.06 * np.cos(np.pi * (np.floor(hour) - 7.5) / 6) - 0.08 * (abs(np.floor(hour) - 12) < 3)
        )
        spot = daily + np.repeat(random.normal(0, 0.025, 28 * 24), per_hour)
        fee = random.choice([0.02, 0.15])
        series = {"file": file, "column": "price_EUR_per_kWh"}
        return {"buy": series | {"offset": fee}, "sell": series}, spot + fee, spot
    if kind != "flat":
        night = buy * random.uniform(0.35, 0.9)
        table["periods"].append({"hours": "0-6", "buy": night})
        prices[hour < 6] = night
    if kind == "night and peak":
        table["periods"].append({"hours": "16-20", "buy": 1.5 * buy, "sell": random.choice([sell, buy])})
        prices[(hour >= 16) & (hour < 20)] = 1.5 * buy
    return table, prices, 0 * prices


def _battery(random, family):
    capacity = random.uniform(4, 15)
    power = capacity * random.uniform(0.3, 0.5)
    table = {"capacity": f"{capacity} kWh", "power": f"{power} kW", "reserve": random.choice([0, 0, 0.3])}
    if random.random() < 0.3:
        table["charge_power"] = f"{power / 2} kW"
    if "cells" not in family:
        efficiency = random.uniform(0.9, 0.98)
        table |= {"model": "linear", "charge_efficiency": efficiency, "discharge_efficiency": efficiency}
    if "cold" in family:
        table["temperature"] = f"{random.uniform(1, 9)} degC"
    return table


def _devices(random, family):
    devices = {}
    if "car" in family:
        trips = [{"hours": "08:00-17:00", "weekdays": "mon-thu", "energy": f"{random.uniform(5, 15)} kWh"}]
        car = {"capacity": "50 kWh", "power": "3.7 kW", "trips": trips, "from_battery": random.random() < 0.5}
        devices["car"] = {"type": "ev", **car}
    if "tank" in family:
        draws = [{"hours": "07:00-08:00", "volume": "50 L"}, {"hours": "20:00-21:00", "volume": "50 L"}]
        devices["tank"] = {"type": "water_heater", "volume": "200 L", "power": "2 kW", "draws": draws}
    if "second battery" in family:
        devices["shed"] = {"type": "battery", "model": "linear", "capacity": "3 kWh", "power": "1.5 kW"}
    return devices


def random_site(seed, file="site.csv"):
    """Four weeks from a Monday. The plant's step is from a sixth of the controller's hour to all of it."""
    random = np.random.default_rng(seed)
    family = FAMILIES[seed % len(FAMILIES)]
    per_hour = int(random.choice([1, 2, 3, 6]))
    hour = np.arange(28 * 24 * per_hour) / per_hour % 24
    load, sun = _powers(random, hour, per_hour)
    size = random.uniform(2, 8)
    tariff, prices, spot = _tariff(random, hour, per_hour, file)
    times = pd.date_range("2025-03-03", periods=len(hour), freq=f"{60 // per_hour}min", name="time")
    pd.DataFrame({"load_kW": load, "pv_kW": size * sun, "price_EUR_per_kWh": spot}, times).to_csv(file)

    grid = {"battery_import": random.random() < 0.7, "battery_export": random.random() < 0.6}
    limits = {"import": np.full(len(hour), np.inf), "export": np.full(len(hour), np.inf)}
    if random.random() < 0.4:
        share = random.choice([0, 30, 60])
        grid["export_limit"] = f"{share} %"
        limits["export"][:] = size * share / 100
    if "limits" in family:
        noon, evening = random.uniform(0, 2), load.max() + random.uniform(0, 1)
        grid["periods"] = [
            {"hours": "10-15", "export_limit": f"{noon} kW"},
            {"hours": "17-3", "import_limit": f"{evening} kW"},
        ]
        limits["export"][(hour >= 10) & (hour < 15)] = noon
        limits["import"][(hour >= 17) | (hour < 3)] = evening
    if "demand charge" in family:
        tariff["demand_charge"] = random.uniform(1, 8)

    home = {
        "load": {"file": file, "column": "load_kW"},
        "pv": {"file": file, "column": "pv_kW", "rating": f"{size} kW"},
        "battery": _battery(random, family),
        "devices": _devices(random, family),
        "grid": grid,
        "tariff": tariff | {"currency": "EUR"},
    }
    if "shared inverter" in family:
        home["pv"]["side"] = "dc"
        home["inverter"] = {"coupling": "dc", "rating": f"{size * random.uniform(0.7, 1)} kW"}
    elif "cells" not in family:
        home["inverter"] = {"model": "constant", "efficiency": 0.98}
    simulation = {"timezone": "UTC", "step": f"{60 // per_hour} min"}
    return RandomSite({"simulation": simulation, "home": home}, family, load * prices / per_hour, limits)


def broken_rules(site, result):
    """The names of the site's rules that a run broke."""
    rows, home = result.timeseries[:-1], site.scenario["home"]
    grid = rows["grid.power"].to_numpy()
    powers = rows.filter(regex=r"^(battery|shed)\.power$").to_numpy()
    charges, discharges = (powers > ROUNDING).any(axis=1), (powers < -ROUNDING).any(axis=1)
    most_charge = float(home["battery"].get("charge_power", home["battery"]["power"]).split()[0])
    broken = {
        "import limit": grid > site.limits["import"][: len(grid)] + ROUNDING,
        "export limit": -grid > site.limits["export"][: len(grid)] + ROUNDING,
        "reserve": rows["battery.soc"] < home["battery"]["reserve"] - 1e-9,
        "charging power": rows["battery.power"] > most_charge + ROUNDING,
    }
    if not home["grid"]["battery_import"]:
        broken["no charging from the grid"] = charges & (grid > ROUNDING)
    if not home["grid"]["battery_export"]:
        broken["no discharging to the grid"] = discharges & (grid < -ROUNDING)
    if not home["devices"].get("car", {}).get("from_battery", True):
        # So the grid and PV give at least what the car takes.
        others = np.maximum(grid, 0) + rows["pv.power"]
        broken["no discharging into the car"] = discharges & (rows["car.power"] > others + ROUNDING)
    return [name for name, where in broken.items() if np.any(where)]


def findings(seed):
    """For one site: the rules that were broken, and three margins as shares of what its load alone costs.

    Those are by how much the best controller beats the optimum and the lower bound in a week, and how much
    more than self-consumption the default MPC costs in four."""
    site = random_site(seed)
    month = {name: site.run(28, name) for name in ("self_consumption", "mpc")}
    week = {name: site.run(7, name) for name in ("self_consumption", "static_x", "tou_arbitrage", "mpc")}
    optimum = site.run(7, "optimum")
    broken = {
        rule for each in (*month.values(), *week.values(), optimum) for rule in broken_rules(site, each)
    }
    best = min(each.summary["bill"] for each in week.values())
    bound = optimum.summary.get("lower_bound")
    return {
        "family": ", ".join(site.family),
        "broken": sorted(broken),
        "beats optimum": (optimum.summary["bill"] - best) / site.cost_of_load(7),
        "beats bound": np.nan
        if bound is None
        else (bound - min(best, optimum.summary["bill"])) / site.cost_of_load(7),
        "above rule": (month["mpc"].summary["bill"] - month["self_consumption"].summary["bill"])
        / site.cost_of_load(28),
        "fallbacks": month["mpc"].summary["fallbacks"],
    }
