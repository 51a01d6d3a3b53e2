"""A PV array: measured power, or an array that the `weather` block shines on."""

from typing import Any

import numpy as np

from cosim.energy.components import Component, SiteBlocks
from cosim.energy.devices.description import PRODUCER, DeviceType, SiteDevice
from cosim.energy.devices.equipment import CEC_MODULES, SANDIA_MODULES, look_up
from cosim.energy.devices.inverter import LOSSLESS, is_hybrid, own_curve, rated, site_curve
from cosim.energy.devices.keys import SiteArrayKeys
from cosim.energy.devices.load import check_sign
from cosim.energy.plausibility import check_daylight, check_size
from cosim.errors import InputError
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.series import SERIES_KEYS, recording, staircase
from cosim.scenario.table import Table
from fmus.block import Block
from fmus.declaration import Staircase
from fmus.energy.pv.pvwatts import PVWattsArray
from fmus.energy.pv.sandia import SandiaArray
from fmus.energy.pv.single_diode import SingleDiodeArray
from fmus.signals.series import Channel, series_block

FACE_KEYS = ("tilt", "azimuth", "rating", "modules")
# a, b and the cell's rise, from King et al. (2004), table 1
_MOUNTINGS = {
    "close_roof": (-2.98, -0.0471, 1),
    "open_rack": (-3.56, -0.075, 3),
    "open_rack_glass": (-3.47, -0.0594, 3),
    "insulated": (-2.81, -0.0455, 0),
}
_SIZE = {"size": "scales the whole array to this rating; 0 for none"}
_KEYS = {
    **_SIZE,
    "model": '"pvwatts" (default), "single_diode" (default with a module) or "sandia"',
    "rating": "DC power at standard conditions",
    "faces": "a list of tables, each with the rating (or modules), tilt and azimuth of one roof face",
    "mounting": f"sets how warm the cells get: {', '.join(_MOUNTINGS)}; default close_roof",
}
_MODULE_KEYS = {
    "module": "a name from pvlib's library for this model",
    "modules": "their number, instead of rating",
}
_THERMAL = ("heating", "wind_cooling", "cell_rise")
MEASURED_KEYS = {
    **SERIES_KEYS,
    "side": '"ac" (default) if the power was measured after the inverter, or "dc"',
    "rating": "of the array that was measured",
    **_SIZE,
}
_MEASURED = Recipe(keys=MEASURED_KEYS)
_RECIPES = {
    "pvwatts": Recipe(PVWattsArray, _KEYS, _THERMAL),
    "single_diode": Recipe(SingleDiodeArray, _KEYS | _MODULE_KEYS, _THERMAL),
    "sandia": Recipe(SandiaArray, _KEYS | _MODULE_KEYS, _THERMAL),
}


def model_of(table: Table) -> str:
    return table.choice("model", _RECIPES, "single_diode" if "module" in table else "pvwatts")


def faces_of(table: Table) -> list[Table]:
    """A table without `faces` is its own single face."""
    if "faces" not in table:
        return [table]
    for key in FACE_KEYS:
        if key in table:
            raise table.error(key, "with faces, give this key in each face")
    faces = [
        face.allow(FACE_KEYS) for face in table.items("faces", Table, "a table such as { tilt = 30, ... }")
    ]
    if not faces:
        raise table.error("faces", "give at least one face")
    return faces


def _module(table: Table, model: str) -> tuple[float | None, dict[str, Any]]:
    """A module's rating in W, and the parameters that describe it."""
    if "module" not in table:
        return (table.positive("module_rating", "W", None) if model == "single_diode" else None), {}
    if model == "sandia":
        entry = look_up(table, "module", SANDIA_MODULES)
        names = {
            **{"module_voltage": "Vmpo", "cells_in_series": "Cells_in_Series", "ideality": "N"},
            **{
                "current_linear": "C0",
                "current_square": "C1",
                "voltage_linear": "C2",
                "voltage_square": "C3",
            },
            **{
                "current_coefficient": "Aimp",
                "voltage_coefficient": "Bvmpo",
                "voltage_coefficient_slope": "Mbvmp",
            },
        }
        return entry["Impo"] * entry["Vmpo"], {ours: float(entry[theirs]) for ours, theirs in names.items()}
    entry = look_up(table, "module", CEC_MODULES)
    names = {
        **{"module_rating": "STC", "light_current": "I_L_ref", "saturation_current": "I_o_ref"},
        **{"thermal_voltage": "a_ref", "series_resistance": "R_s", "shunt_resistance": "R_sh_ref"},
    }
    values = {ours: float(entry[theirs]) for ours, theirs in names.items()}
    return entry["STC"], values | {"current_coefficient": entry["alpha_sc"] * (1 - entry["Adjust"] / 100)}


def _rating(face: Table, module_watts: float | None) -> float:
    if "modules" not in face:
        return face.number("rating", "kW", lowest=0)
    if "rating" in face or module_watts is None:
        raise face.error("modules", "give either a rating, or a module's name and the number of modules")
    return face.whole("modules") * module_watts / 1000


def measured_rating(table: Table) -> float | None:
    """Of the array that a table of measured power stands for."""
    rating = table.positive("rating", "kW", None)
    return table.number("size", "kW", rating and rating * abs(table.number("scale", "1", 1.0)), lowest=0)


def _factor(table: Table, rating: float | None) -> float:
    size = table.number("size", "kW", lowest=0)
    if size and not rating:
        raise table.error("rating", 'to resize an array, give its present rating here, such as "4 kW"')
    return size and size / (rating or 1)


def make_pv(table: Table, context: Context) -> Block:
    if "file" in table:
        table = _MEASURED.check(table, context)
        table.choice("side", ("ac", "dc"), "ac")
        power, rating = staircase(table, context, "kW", solar=True)[0], measured_rating(table.without("size"))
        check_size(table, power, "PV power", context, rating)
        check_daylight(table, power, context)
        if "size" in table:
            power = Staircase(power.edges, power.values * _factor(table, rating))
        check_sign(table, power, "PV power", context)
        return series_block("Measured PV power.", {"power": Channel("kW", "PV power", (power,))})
    model = model_of(table)
    recipe = _RECIPES[model]
    table = recipe.check(table.without("file"), context)
    if model != "pvwatts" and not any(key in table for key in ("module", "module_rating", "module_voltage")):
        raise table.error("module", "this key is required: name a module, or give its parameters")
    watts, values = _module(table, model)
    thermal = dict(zip(_THERMAL, _MOUNTINGS[table.choice("mounting", _MOUNTINGS, "close_roof")], strict=True))
    if "size" in table and not any(key in table for key in ("faces", "rating", "modules")):
        table = table.with_defaults(rating="1 kW")
    ratings = np.array([_rating(face, watts) for face in faces_of(table)])
    ratings *= _factor(table, ratings.sum()) if "size" in table else 1
    return recipe.make(table, rating=ratings.tolist(), **values, **thermal)


PV = BlockType(
    "A PV array: measured `power` from a file, or a model driven by the weather block.",
    make_pv,
    {"measured": _MEASURED, **_RECIPES},
    lambda table, context: (
        [recording(table.allow(_MEASURED.keys), context, power=True, solar=True)] if "file" in table else []
    ),
    may_start_early=True,
)


def _join(component: Component, site: SiteBlocks) -> SiteDevice:
    """DC power goes to the site's hybrid inverter if there is one, or else to an inverter of its own."""
    table, power = component.table.without("inverter"), component.port("power")
    size: float | None
    if component.is_built_in and "file" not in table:
        size, is_dc = _add_array(component, site), True
    else:
        if "weather" in table:
            raise table.error("weather", "give either weather or a file of measured power, not both")
        is_dc, size = table.choice("side", ("ac", "dc"), "ac") == "dc", measured_rating(table)
        site.place(component, table if component.is_built_in else table.without("side", "rating"))
    own, hybrid = component.table.table("inverter"), is_hybrid(site_curve(site))
    if own and (not is_dc or (hybrid and component.name == "pv")):
        raise InputError(own.origin, "only DC power in an AC-coupled home has an inverter of its own")
    device = SiteDevice(component, PRODUCER, power, size, {"power": power})
    if is_dc and hybrid and not own:
        device.power, device.dc = None, power
    elif is_dc:
        curve = Table(LOSSLESS, table.origin) if size == 0 else own_curve(component, site)
        inverter = site.add(f"{component.name}_inverter", rated(curve, size), "pv_inverter", dc=power)
        device.power, device.dc, device.signals["inverter_loss"] = (
            f"{inverter}.power",
            power,
            f"{inverter}.loss",
        )
    return device


def weather_source(table: Table, key: str = "weather") -> Table:
    """The keys of a weather block, from a file's name or a table."""
    given, origin = table.get(key), table.origin_of(key)
    return given if isinstance(given, Table) else Table({}, origin).with_entry("file", given, origin)


def _add_array(component: Component, site: SiteBlocks) -> float:
    """Returns its rating."""
    table, of_weather = component.table, ("weather", "albedo", "tilt", "azimuth")
    array: Any = make_pv(component.own.without(*of_weather, "inverter"), site.context)
    if "weather" not in table:
        raise table.error("weather", "give a weather file here, or measured power with file and column")
    keys = weather_source(table).updated(table.only(("albedo", "tilt", "azimuth", "faces")))
    if model_of(table) == "sandia" and "module" in table:
        keys = keys.with_entry("sandia_module", table.get("module"), table.origin_of("module"))
    weather = site.add("weather" if component.name == "pv" else f"{component.name}_weather", keys, "weather")
    ports = ("irradiance", "effective_irradiance", "air_temperature", "wind_speed")
    site.place(
        component, table.without(*of_weather, "inverter"), **{port: f"{weather}.{port}" for port in ports}
    )
    return float(sum(array.rating))


_STARTER = {"weather": "pvlib:723170TYA.CSV", "rating": "5 kW", "tilt": 30, "azimuth": 180}
PV_DEVICE = DeviceType(PRODUCER, _join, example="pv", starter=_STARTER, site_keys=SiteArrayKeys)
