"""Checks of the PV chain against pvlib, and against NREL's measurements in Golden, Colorado.

Those arrays' ratings are not published, so each model gets the one factor that fits it best."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cosim.energy.checks.measurements import needing
from cosim.validation.check import AccuracyCheck, Bench, Finding
from fmus.packaging.identity import package_folder

_LATITUDE = 39.74
_LONGITUDE = -105.18
_GOLDEN = {"latitude": _LATITUDE, "longitude": _LONGITUDE}
_WEST = "nrel-pvdaq/serf_west_2022-01.csv"
_EAST = "nrel-pvdaq/serf_east_2012_power.csv"
_SATELLITE = "nrel-pvdaq/serf_east_2012_satellite_weather.csv"
_PORTS = ("irradiance", "effective_irradiance", "air_temperature", "wind_speed")
_ROUNDING = 1 + 1e-4  # both use the same equations, so "no worse" must allow for the last digits


def _ours(bench: Bench, weather: dict[str, Any], **simulation: Any) -> pd.Series:
    """The AC power of cosim's 1 kW array under a weather block with these keys."""
    blocks = {
        "weather": {"type": "weather", **weather},
        "pv": {"type": "pv", "rating": "1 kW", "inputs": {port: f"weather.{port}" for port in _PORTS}},
        "pv_inverter": {"type": "pv_inverter", "rating": "1 kW", "inputs": {"dc": "pv.power"}},
    }
    return bench.run(blocks, **simulation)["pv_inverter.power"].iloc[:-1]


def _chain(latitude: float, longitude: float, altitude: float, tilt: float, azimuth: float) -> Any:
    """The same array and inverter in pvlib."""
    import pvlib

    mountings = pvlib.temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"]
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=tilt,
        surface_azimuth=azimuth,
        albedo=0.2,
        module_parameters={"pdc0": 0.86, "gamma_pdc": -0.0037},  # after 14 % of losses
        inverter_parameters={"pdc0": 1 / 0.96},
        temperature_model_parameters=mountings["close_mount_glass_glass"],
    )
    site = pvlib.location.Location(latitude, longitude, altitude=altitude)
    return pvlib.modelchain.ModelChain(system, site, aoi_model="physical", spectral_model="no_loss")


def _typical_year(bench: Bench) -> Finding:
    import pvlib

    weather, site = pvlib.iotools.read_tmy3(package_folder("pvlib") / "data/723170TYA.CSV", coerce_year=2025)
    weather = weather[["ghi", "dni", "dhi", "temp_air", "wind_speed"]].shift(freq="-30min")
    chain = _chain(site["latitude"], site["longitude"], site["altitude"], tilt=30, azimuth=200)
    expected = chain.run_model(weather).results.ac.to_numpy()
    keys = {"file": "pvlib:723170TYA.CSV", "tilt": 30, "azimuth": 200}
    modelled = _ours(bench, keys, start="2025-01-01T00:00-05:00", stop="365 d", step="1 h").to_numpy()
    error = 100 * np.abs(modelled - expected).sum() / expected.sum()
    expected_daily = expected.reshape(-1, 24).sum(axis=1)
    modelled_daily = modelled.reshape(-1, 24).sum(axis=1)
    return Finding(error, np.arange(365), expected_daily, modelled_daily, ("day", "kWh for each kW"))


def _fitted(modelled: pd.Series, measured: pd.Series) -> tuple[float, float]:
    """The rating in kW that fits a 1 kW model best, and its root mean square error in % of the mean power."""
    rating = modelled @ measured / (modelled @ modelled or 1)
    return rating, 100 * np.sqrt(np.mean((rating * modelled - measured) ** 2)) / measured.mean()


def _beside_pvlib(measured: pd.Series, ours: Any, theirs: Any, shown_by: str) -> Finding:
    """Our error in daylight, with pvlib's as its limit. The plot has means over `shown_by`."""
    frame = pd.DataFrame({"measured": measured, "ours": ours, "theirs": theirs}).dropna()
    lit = frame[frame["theirs"] > 0]
    rating, error = _fitted(lit["ours"], lit["measured"])
    _, their_error = _fitted(lit["theirs"], lit["measured"])
    shown = frame.resample(shown_by).mean()
    return Finding(
        error=error,
        x=(shown.index - shown.index[0]).total_seconds() / 86400,
        expected=shown["measured"].to_numpy(),
        modelled=rating * shown["ours"].to_numpy(),
        labels=("day", "kW"),
        note=(
            f"pvlib's error is {their_error:.2f} %. The fitted rating is {rating:.2f} kW. "
            f"Means over {shown_by} are shown."
        ),
        limit=their_error * _ROUNDING,
    )


def _read(bench: Bench, name: str) -> pd.DataFrame:
    return pd.read_csv(bench.data / name, index_col=0, parse_dates=True).tz_convert("-07:00")


def _on_site(bench: Bench) -> Finding:
    rows = _read(bench, _WEST)
    light = rows["poa_W_per_m2"].clip(lower=0)
    weather = pd.DataFrame(
        {"effective_irradiance": light, "poa_global": light, "temp_air": rows["temp_air_C"], "wind_speed": 1}
    )
    chain = _chain(_LATITUDE, _LONGITUDE, altitude=0, tilt=0, azimuth=180)
    theirs = chain.run_model_from_effective_irradiance(weather).results.ac
    ours = _ours(bench, {"file": str(bench.data / _WEST), **_GOLDEN}, timezone="-07:00")
    return _beside_pvlib(rows["pv_kW"][:"2022-01-05"], ours, theirs, "15min")  # on 6 January it gave nothing


def _from_satellite(bench: Bench) -> Finding:
    import pvlib

    chain = _chain(_LATITUDE, _LONGITUDE, altitude=1830, tilt=45, azimuth=158)
    weather = _read(bench, _SATELLITE).set_axis(["ghi", "temp_air"], axis=1).assign(wind_speed=1)
    zenith = chain.location.get_solarposition(weather.index)["zenith"]
    weather = weather.join(pvlib.irradiance.erbs(weather["ghi"], zenith, weather.index)[["dni", "dhi"]])
    theirs = chain.run_model(weather).results.ac
    keys = {"file": str(bench.data / _SATELLITE), **_GOLDEN, "altitude": "1830 m", "label": "middle"}
    ours = _ours(bench, keys | {"tilt": 45, "azimuth": 158}, timezone="-07:00").shift(freq="15min")
    return _beside_pvlib(_read(bench, _EAST)["pv_kW"], ours, theirs, "1D")


def checks() -> Iterator[AccuracyCheck]:
    """The checks named pv.*."""
    check = partial(AccuracyCheck, model="PVWatts array and inverter", unit="%")
    yield check(
        "pv.pvlib",
        reference="pvlib on a typical year",
        metric="mean absolute error",
        limit=0.1,
        measure=_typical_year,
    )
    measured = partial(
        check, metric="root mean square error in daylight, with pvlib's as the limit", limit=None
    )
    yield measured(
        "pv.on_site", reference="SERF West, on-site weather", measure=_on_site, absent=needing(_WEST)
    )
    yield measured(
        "pv.satellite",
        reference="SERF East, satellite weather",
        measure=_from_satellite,
        absent=needing(_EAST, _SATELLITE),
    )
