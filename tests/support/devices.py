"""Devices for the tests' synthetic homes."""

import numpy as np

from support.homes import home, sample_days

CAR = {
    "type": "ev",
    "capacity": "50 kWh",
    "power": "7 kW",
    "trips": [{"hours": "08:00-17:00", "energy": "9 kWh"}],
}
WASHER = {"type": "appliance", "power": "1.5 kW", "duration": "2 h", "hours": "17:00-07:00"}
TANK = {
    "type": "water_heater",
    "power": "3 kW",
    "volume": "200 L",
    "draws": [{"hours": "07:00-08:00", "volume": "80 L"}, {"hours": "18:00-20:00", "volume": "60 L"}],
}
HEATING = {
    "type": "heat_pump",
    "power": "3 kW",
    "heat_loss": "200 W/K",
    "heat_capacity": "8 kWh/K",
    "outside": "2 degC",
}
TWO_MASSES = {"heat_capacity": "1.5 kWh/K", "mass_capacity": "12 kWh/K", "mass_coupling": "1500 W/K"}
ALL = {"car": CAR, "washer": WASHER, "tank": TANK, "heating": HEATING}
PERFECT = {"type": "perfect"}


def only(days=2, step="1 h", load=0.0, **devices):
    """A home of a constant load and these devices, without PV or a battery."""
    given = home(np.full(24 * days, load), devices=devices)
    given["home"] = {key: given["home"][key] for key in ("load", "tariff", "devices")}
    given["simulation"]["step"] = step
    return given


def solar(days=3, seed=0, file="home.csv", **tables):
    """A home with random load and PV, and a linear battery."""
    series = sample_days(days, seed)
    return home(series["load"], series["pv"], series["price"], file=file, **tables)


def changed(given, **tables):
    return given | {"home": given["home"] | tables}


def under(given, controller, **keys):
    """With that controller; "mpc" has a perfect forecast and "causal" is the MPC with the default one."""
    forecast = {"forecast": PERFECT} if controller == "mpc" else {}
    return changed(given, controller={"type": controller.replace("causal", "mpc"), **keys}, **forecast)
