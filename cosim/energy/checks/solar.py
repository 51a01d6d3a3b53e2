"""Checks of the PV chain against pvlib, and against NREL's measurements in Golden, Colorado.

Those arrays' ratings are not published, so each model gets the one factor that fits it best."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cosim.energy.checks.measurements import absence
from cosim.validation.check import AccuracyCheck, Bench, Finding
from fmus.packaging.identity import package_folder

_LATITUDE, _LONGITUDE = 39.74, -105.18
_GOLDEN = {"latitude": _LATITUDE, "longitude": _LONGITUDE}
_WEST, _EAST, _SATELLITE = (
    f"nrel-pvdaq/serf_{name}.csv"
    for name in ("west_2022-01", "east_2012_power", "east_2012_satellite_weather")
)
_PORTS = ("irradiance", "effective_irradiance", "air_temperature", "wind_speed")
_ROUNDING = 1 + 1e-4  # both use the same equations, so "no worse" must allow for the last digits


def _ours(bench: Bench, weather: dict[str, Any], **simulation: Any) -> pd.Series:
    """AC power of a 1 kW array."""
    blocks = {
        "weather": {"type": "weather", **weather},
        "pv": {"type": "pv", "rating": "1 kW", "inputs": {port: f"weather.{port}" for port in _PORTS}},
        "pv_inverter": {"type": "pv_inverter", "rating": "1 kW", "inputs": {"dc": "pv.power"}},
    }
    return bench.run(blocks, **simulation)["pv_inverter.power"].iloc[:-1]


def _chain(latitude: float, longitude: float, altitude: float, tilt: float, azimuth: float) -> Any:
    import pvlib

    system = pvlib.pvsystem.PVSystem(
        surface_tilt=tilt,
        surface_azimuth=azimuth,
        albedo=0.2,
        module_parameters={"pdc0": 0.86, "gamma_pdc": -0.0037},  # after 14 % of losses
        inverter_parameters={"pdc0": 1 / 0.96},
        temperature_model_parameters=pvlib.temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"][
            "close_mount_glass_glass"
        ],
    )
    site = pvlib.location.Location(latitude, longitude, altitude=altitude)
    return pvlib.modelchain.ModelChain(system, site, aoi_model="physical", spectral_model="no_loss")


def _typical_year(bench: Bench) -> Finding:
    import pvlib

    weather, site = pvlib.iotools.read_tmy3(package_folder("pvlib") / "data/723170TYA.CSV", coerce_year=2025)
    weather = weather[["ghi", "dni", "dhi", "temp_air", "wind_speed"]].shift(freq="-30min")
    expected = (
        _chain(site["latitude"], site["longitude"], site["altitude"], 30, 200).run_model(weather).results.ac
    )
    keys = {"file": "pvlib:723170TYA.CSV", "tilt": 30, "azimuth": 200}
    modelled = _ours(bench, keys, start="2025-01-01T00:00-05:00", stop="365 d", step="1 h").to_numpy()
    error = 100 * np.abs(modelled - expected).sum() / expected.sum()
    days = [np.reshape(np.asarray(power), (-1, 24)).sum(axis=1) for power in (expected, modelled)]
    return Finding(error, np.arange(365), days[0], days[1], ("day", "kWh for each kW"))


def _beside_pvlib(measured: pd.Series, ours: Any, theirs: Any, by: str) -> Finding:
    """The error is the root mean square in daylight, over the mean power then."""
    frame = pd.DataFrame({"measured": measured, "ours": ours, "theirs": theirs}).dropna()
    lit = frame[frame["theirs"] > 0]
    factors = {
        name: lit[name] @ lit["measured"] / (lit[name] @ lit[name] or 1) for name in ("ours", "theirs")
    }
    error, limit = (
        100 * np.sqrt(np.mean((k * lit[name] - lit["measured"]) ** 2)) / lit["measured"].mean()
        for name, k in factors.items()
    )
    shown = frame.resample(by).mean()
    note = (
        f"pvlib's error is {limit:.2f} %. The fitted rating is {factors['ours']:.2f} kW. Means over "
        f"{by} are shown."
    )
    days = (shown.index - shown.index[0]).total_seconds() / 86400
    modelled = factors["ours"] * shown["ours"].to_numpy()
    return Finding(
        error, days, shown["measured"].to_numpy(), modelled, ("day", "kW"), note, limit * _ROUNDING
    )


def _read(bench: Bench, name: str) -> pd.DataFrame:
    return pd.read_csv(bench.data / name, index_col=0, parse_dates=True).tz_convert("-07:00")


def _on_site(bench: Bench) -> Finding:
    rows = _read(bench, _WEST)
    light = rows["poa_W_per_m2"].clip(lower=0)
    weather = pd.DataFrame(
        {"effective_irradiance": light, "poa_global": light, "temp_air": rows["temp_air_C"], "wind_speed": 1}
    )
    theirs = _chain(_LATITUDE, _LONGITUDE, 0, 0, 180).run_model_from_effective_irradiance(weather).results.ac
    ours = _ours(bench, {"file": str(bench.data / _WEST), **_GOLDEN}, timezone="-07:00")
    return _beside_pvlib(rows["pv_kW"][:"2022-01-05"], ours, theirs, "15min")  # on 6 January it gave nothing


def _from_satellite(bench: Bench) -> Finding:
    import pvlib

    chain = _chain(_LATITUDE, _LONGITUDE, 1830, 45, 158)
    weather = _read(bench, _SATELLITE).set_axis(["ghi", "temp_air"], axis=1).assign(wind_speed=1)
    zenith = chain.location.get_solarposition(weather.index)["zenith"]
    weather = weather.join(pvlib.irradiance.erbs(weather["ghi"], zenith, weather.index)[["dni", "dhi"]])
    theirs = chain.run_model(weather).results.ac
    keys = {"file": str(bench.data / _SATELLITE), **_GOLDEN, "altitude": "1830 m", "label": "middle"}
    ours = _ours(bench, keys | {"tilt": 45, "azimuth": 158}, timezone="-07:00").shift(freq="15min")
    return _beside_pvlib(_read(bench, _EAST)["pv_kW"], ours, theirs, "1D")


def checks() -> Iterator[AccuracyCheck]:
    model, metric = (
        "PVWatts array and inverter",
        "root mean square error in daylight, with pvlib's as the limit",
    )
    yield AccuracyCheck(
        "pv.pvlib", model, "pvlib on a typical year", "mean absolute error", "%", 0.1, _typical_year
    )
    yield AccuracyCheck(
        "pv.on_site", model, "SERF West, on-site weather", metric, "%", None, _on_site, absence(None, _WEST)
    )
    absent = absence(None, _EAST, _SATELLITE)
    yield AccuracyCheck(
        "pv.satellite", model, "SERF East, satellite weather", metric, "%", None, _from_satellite, absent
    )
