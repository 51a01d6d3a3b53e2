"""A PV array: measured power, or an array that the `weather` block shines on."""

from typing import Any, NamedTuple

import numpy as np

from cosim.energy.components import Component, SiteBlocks
from cosim.energy.devices.description import PRODUCER, DeviceType, SiteDevice
from cosim.energy.devices.equipment import CEC_MODULES, SANDIA_MODULES, look_up
from cosim.energy.devices.inverter import LOSSLESS, is_hybrid, own_curve, rated, site_curve
from cosim.energy.devices.keys import ExposureKeys, FaceKeys, FaceListKeys, SiteArrayKeys
from cosim.energy.plausibility import check_daylight, check_sign, check_size
from cosim.errors import InputError
from cosim.scenario.alternatives import Alternatives
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.keys import Choice, Keys, Number, Text
from cosim.scenario.series import recording, staircase
from cosim.scenario.series_keys import SeriesKeys
from cosim.scenario.table import Table
from cosim.series.recording import Recording
from fmus.block import Block
from fmus.declaration import Input, Staircase
from fmus.energy.pv.array import PVArray
from fmus.energy.pv.pvwatts import PVWattsArray
from fmus.energy.pv.sandia import SandiaArray
from fmus.energy.pv.single_diode import SingleDiodeArray
from fmus.signals.series import Channel, series_block


class Mounting(NamedTuple):
    """The parameters of a `PVArray` that say how warm its cells get."""

    heating: float
    wind_cooling: float
    cell_rise: float


# King et al. (2004), table 1
_MOUNTINGS = {
    "close_roof": Mounting(-2.98, -0.0471, 1),
    "open_rack": Mounting(-3.56, -0.075, 3),
    "open_rack_glass": Mounting(-3.47, -0.0594, 3),
    "insulated": Mounting(-2.81, -0.0455, 0),
}
# For each parameter of a model, its name in pvlib's library of modules.
_IN_SANDIA_LIBRARY = {
    "module_voltage": "Vmpo",
    "cells_in_series": "Cells_in_Series",
    "ideality": "N",
    "current_linear": "C0",
    "current_square": "C1",
    "voltage_linear": "C2",
    "voltage_square": "C3",
    "current_coefficient": "Aimp",
    "voltage_coefficient": "Bvmpo",
    "voltage_coefficient_slope": "Mbvmp",
}
_IN_CEC_LIBRARY = {
    "module_rating": "STC",
    "light_current": "I_L_ref",
    "saturation_current": "I_o_ref",
    "thermal_voltage": "a_ref",
    "series_resistance": "R_s",
    "shunt_resistance": "R_sh_ref",
}


class ArraySizeKeys(Keys):
    """What resizes an array, measured or modelled."""

    size = Number(None, "kW", "A rating to which the whole array is scaled. 0 is no array.", minimum=0)


class MeasuredArrayKeys(ArraySizeKeys, SeriesKeys):
    """A PV array whose power was measured."""

    usual = ("file", "column", "rating")

    side = Choice("ac", ("ac", "dc"), "Whether the power was measured after the inverter (ac) or before it.")
    rating = Number(None, "kW", "The DC rating of the array that was measured.", above=0)


class ModelledArrayKeys(FaceListKeys, ArraySizeKeys):
    """A PV array that is driven by weather, beside the parameters of its block."""

    usual = ("weather", "rating", "tilt", "azimuth")

    model = Choice(
        None,
        ("pvwatts", "single_diode", "sandia"),
        "The equations of the modules.",
        otherwise="pvwatts, or single_diode with a module",
    )
    rating = FaceKeys.rating
    mounting = Choice("close_roof", _MOUNTINGS, "How the modules are mounted, which sets how warm they get.")


class ModuleArrayKeys(ModelledArrayKeys):
    """A PV array whose model describes one module."""

    module = Text(None, "A module of pvlib's library for this model: the CEC's, or Sandia's.")
    modules = FaceKeys.modules


_MEASURED = Recipe(declared=MeasuredArrayKeys)
_RECIPES = {
    "pvwatts": Recipe(PVWattsArray, declared=ModelledArrayKeys, derived=Mounting._fields),
    "single_diode": Recipe(SingleDiodeArray, declared=ModuleArrayKeys, derived=Mounting._fields),
    "sandia": Recipe(SandiaArray, declared=ModuleArrayKeys, derived=Mounting._fields),
}
_ARRAY_PARAMETERS = [field.name for recipe in _RECIPES.values() for field in recipe.own_fields()]


class ArraySourceKeys(SiteArrayKeys):
    """A site's array is measured, or else modelled from weather. Either has a rating and a size."""

    source = Alternatives(
        (
            "weather",
            "faces",
            "model",
            "mounting",
            "module",
            "modules",
            *ExposureKeys.declared,
            *_ARRAY_PARAMETERS,
        ),
        ("file", "side", *SeriesKeys.declared),
    )


# The block


def _make(table: Table, context: Context) -> Block:
    return _make_measured(table, context) if "file" in table else _make_modelled(table, context)


def _data(table: Table, context: Context) -> list[Recording]:
    if "file" not in table:
        return []
    return [recording(table.allow(MeasuredArrayKeys.declared), context, power=True, solar=True)]


def _make_measured(table: Table, context: Context) -> Block:
    keys = MeasuredArrayKeys(_MEASURED.check(table, context))
    table = keys.table
    _ = keys.side  # only a site uses it, but a wrong one is refused anywhere
    power, _ = staircase(table, context, "kW", solar=True)
    rating = _rating_of_series(keys)
    check_size(table, power, "PV power", context, rating)
    check_daylight(table, power, context)
    if "size" in keys:
        power = Staircase(power.edges, power.values * _resizing(keys, rating))
    check_sign(table, power, "PV power", context)
    return series_block("Measured PV power.", {"power": Channel("kW", "PV power", (power,))})


def _rating_of_series(keys: MeasuredArrayKeys) -> float | None:
    """The kW of the array that the scaled series stands for before it is resized, if they are known."""
    scale = abs(keys.scale)
    return keys.rating * scale if "rating" in keys else None


def _resizing(keys: ArraySizeKeys, rating: float | None) -> float:
    """The factor that takes an array of this rating to its `size`."""
    if keys.size == 0:
        return 0
    if not rating:
        raise keys.error("rating", 'to resize an array, give its present rating here, such as "4 kW"')
    return keys.size / rating


def _make_modelled(table: Table, context: Context) -> PVArray:
    model = _model_of(table)
    recipe = _RECIPES[model]
    table = recipe.check(table.without("file"), context)  # which is then suggested for a mistyped key
    if model != "pvwatts" and not table.only(("module", "module_rating", "module_voltage")):
        raise table.error("module", "this key is required: name a module, or give its parameters")
    module_watts, module_values = _module(table, model)
    mounting = _MOUNTINGS[ModelledArrayKeys(table).mounting]

    if "size" in table and not table.only(("faces", "rating", "modules")):
        table = table.with_defaults(rating="1 kW")
    ratings = np.array([_rating_of_face(FaceKeys(face), module_watts) for face in faces_of(table)])
    if "size" in table:
        ratings *= _resizing(ArraySizeKeys(table), ratings.sum())
    return recipe.make(table, rating=ratings.tolist(), **module_values, **mounting._asdict())


def _model_of(table: Table) -> str:
    return ModelledArrayKeys(table).model or ("single_diode" if "module" in table else "pvwatts")


def faces_of(table: Table) -> list[Table]:
    """The table of each roof face. A table without `faces` is its own single face."""
    if "faces" not in table:
        return [table]
    for key in FaceKeys.declared:
        if key in table:
            raise table.error(key, "with faces, give this key in each face")
    faces = FaceListKeys(table).faces
    if not faces:
        raise table.error("faces", "give at least one face")
    return [face.table for face in faces]


def _module(table: Table, model: str) -> tuple[float | None, dict[str, Any]]:
    """A module's rating in W if it is known, and the parameters that the library has for it."""
    if "module" not in table:
        return table.positive("module_rating", "W", None), {}
    if model == "sandia":
        entry = look_up(table, "module", SANDIA_MODULES)
        values = {ours: float(entry[theirs]) for ours, theirs in _IN_SANDIA_LIBRARY.items()}
        return entry["Impo"] * entry["Vmpo"], values
    entry = look_up(table, "module", CEC_MODULES)
    values = {ours: float(entry[theirs]) for ours, theirs in _IN_CEC_LIBRARY.items()}
    values["current_coefficient"] = entry["alpha_sc"] * (1 - entry["Adjust"] / 100)
    return entry["STC"], values


def _rating_of_face(face: FaceKeys, module_watts: float | None) -> float:
    if "modules" not in face:
        return face.rating
    if "rating" in face or module_watts is None:
        raise face.error("modules", "give either a rating, or a module's name and the number of modules")
    return face.modules * module_watts / 1000


# The device in a site


def _join(component: Component, site: SiteBlocks) -> SiteDevice:
    """DC power goes to the site's hybrid inverter if there is one, or else to an inverter of its own."""
    size: float | None
    if component.is_built_in and "file" not in component.table:
        size = _add_modelled(component, site)
        is_dc = True
    else:
        size = _add_measured(component, site)
        is_dc = MeasuredArrayKeys(component.table).side == "dc"

    own_inverter = SiteArrayKeys(component.table).inverter
    has_hybrid = is_hybrid(site_curve(site))
    if own_inverter and (not is_dc or (has_hybrid and component.name == "pv")):
        raise InputError(
            own_inverter.origin, "only DC power in an AC-coupled home has an inverter of its own"
        )

    power = component.port("power")
    signals = {"power": power}
    if not is_dc:
        return SiteDevice(component, PRODUCER, power, size, signals)
    if has_hybrid and not own_inverter:
        return SiteDevice(component, PRODUCER, None, size, signals, dc=power)
    curve = Table(LOSSLESS, component.table.origin) if size == 0 else own_curve(component, site)
    inverter = site.add(f"{component.name}_inverter", rated(curve, size), "pv_inverter", dc=power)
    signals["inverter_loss"] = f"{inverter}.loss"
    return SiteDevice(component, PRODUCER, f"{inverter}.power", size, signals, dc=power)


def _add_measured(component: Component, site: SiteBlocks) -> float | None:
    """Adds measured power or a user's own block, and returns the array's rating in kW if that is known."""
    keys = MeasuredArrayKeys(component.table.without("inverter"))
    if "weather" in keys:
        raise keys.error("weather", "give either weather or a file of measured power, not both")
    site.place(component, keys.table if component.is_built_in else keys.table.without("side", "rating"))
    if "size" in keys:
        return keys.size
    return _rating_of_series(keys) if "rating" in keys else None


def _add_modelled(component: Component, site: SiteBlocks) -> float:
    """Adds an array and its weather, and returns its rating in kW."""
    table = component.table
    array = _make(component.own.without(*SiteArrayKeys.declared), site.context)
    if "weather" not in table or not isinstance(array, PVArray):
        raise table.error("weather", "give a weather file here, or measured power with file and column")
    keys = weather_source(table).updated(table.only((*ExposureKeys.declared, "faces")))
    if _model_of(table) == "sandia" and "module" in table:
        keys = keys.with_entry("sandia_module", table.get("module"), table.origin_of("module"))
    weather = site.add("weather" if component.name == "pv" else f"{component.name}_weather", keys, "weather")
    wires = {port.name: f"{weather}.{port.name}" for port in PVArray.fields(Input)}
    site.place(component, table.without(*SiteArrayKeys.declared), **wires)
    return float(sum(array.rating))


def weather_source(table: Table) -> Table:
    """The keys of a weather block, from a key `weather` that has a file's name or a table."""
    given = table.get("weather")
    if isinstance(given, Table):
        return given
    origin = table.origin_of("weather")
    return Table({}, origin).with_entry("file", given, origin)


PV = BlockType(
    "A PV array: measured `power` from a file, or a model driven by the weather block.",
    _make,
    {"measured": _MEASURED, **_RECIPES},
    _data,
    may_start_early=True,
)
PV_DEVICE = DeviceType(
    PRODUCER,
    _join,
    example="pv",
    starter={"weather": "pvlib:723170TYA.CSV", "rating": "5 kW", "tilt": 30, "azimuth": 180},
    site_keys=ArraySourceKeys,
)
