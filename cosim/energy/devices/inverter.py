"""The inverter block types, and which inverter a device gets.

A "curve" here is a table with an inverter's keys. Several blocks of a site are made from one curve.
"""

import math
from collections.abc import Mapping
from typing import Any

from cosim.energy.components import Component, Outputs, SiteBlocks
from cosim.energy.devices.battery_keys import PackKeys
from cosim.energy.devices.description import SiteDevice
from cosim.energy.devices.equipment import CEC_INVERTERS, look_up
from cosim.energy.devices.keys import OwnInverterKeys
from cosim.energy.devices.measured_systems import system_of, takes_real_losses, usual_standby
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.keys import Choice, Keys, Text
from cosim.scenario.table import Table
from fmus.block import Block, summary
from fmus.energy.inverter import stages
from fmus.energy.inverter.curves import ConstantEfficiency, PVWatts, Quadratic, Sandia

LOSSLESS = {"model": "constant", "efficiency": 1, "rating": "1e6 kW"}
_CURVES: dict[str, type] = {
    "pvwatts": PVWatts,
    "constant": ConstantEfficiency,
    "sandia": Sandia,
    "quadratic": Quadratic,
}
_BEST_ROUND_TRIP = 0.89  # that the default inverter leaves room for


class InverterKeys(Keys):
    """An inverter, beside the parameters of its curve."""

    usual = ("rating", "coupling", "export_limit")

    model = Choice(
        None,
        _CURVES,
        "The efficiency curve.",
        otherwise="pvwatts; quadratic if it serves a real battery system alone, and sandia with a name",
    )
    coupling = Choice(
        "ac", ("ac", "dc"), "Whether PV and battery each have an inverter (ac), or share this one (dc)."
    )


class SandiaInverterKeys(InverterKeys):
    """An inverter after Sandia's model."""

    name = Text(None, "An inverter of pvlib's CEC library. A rating beside it scales that inverter.")


def _library_values(table: Table) -> dict[str, float]:
    """The parameters of the inverter that `name` names, scaled to the table's rating if it has one."""
    entry = look_up(table, "name", CEC_INVERTERS)
    scale = table.positive("rating", "kW", entry["Paco"] / 1000) / entry["Paco"]  # kW here per W there
    values = {
        "rating": entry["Paco"] * scale,
        "dc_rating": entry["Pdco"] * scale,
        "start_power": entry["Pso"] * scale,
        "standby": entry["Pnt"] * scale,
        "dc_voltage": entry["Vdco"],
        "curvature": entry["C0"] / scale,
        "dc_rating_slope": entry["C1"],
        "start_power_slope": entry["C2"],
        "curvature_slope": entry["C3"],
    }
    return {key: float(value) for key, value in values.items() if not math.isnan(value)}  # some lack Pnt


def _inverter_type(stage_by_coupling: Mapping[str, type], *, may_start_early: bool = False) -> BlockType:
    """The block type that does one of an inverter's jobs, with any curve."""

    def recipe_for(coupling: str, model: str) -> Recipe:
        kind = stages.combine(stage_by_coupling[coupling], _CURVES[model])
        return Recipe(kind, declared=SandiaInverterKeys if model == "sandia" else InverterKeys)

    def make(table: Table, context: Context) -> Block:
        keys = InverterKeys(table)
        model = keys.model or ("sandia" if "name" in table else "pvwatts")
        recipe = recipe_for(keys.coupling, model)
        table = recipe.check(table, context)
        if "name" in table:
            return recipe.make(table, **_library_values(table))
        if model == "sandia" and "dc_rating" not in table:
            raise table.error("name", "this key is required: name an inverter, or give its parameters")
        return recipe.make(table)

    recipes = {model: recipe_for("ac", model) for model in _CURVES}
    return BlockType(summary(stage_by_coupling["ac"]), make, recipes, may_start_early=may_start_early)


INVERTER = _inverter_type({"ac": stages.Inverter, "dc": stages.HybridInverter})
DISPATCH = _inverter_type({"ac": stages.Dispatch, "dc": stages.HybridDispatch})
PV_INVERTER = _inverter_type({"ac": stages.PVInverter, "dc": stages.PVPotential}, may_start_early=True)


def site_inverter(site: SiteBlocks) -> Component:
    """The site's own [inverter]."""
    return site.component("inverter", Outputs(optional=("curtailed", "loss")))


def site_curve(site: SiteBlocks) -> Table:
    """The keys of the site's [inverter]. A user's own is taken to be lossless by the blocks before it."""
    inverter = site_inverter(site)
    if not inverter.is_built_in:
        return Table(LOSSLESS, inverter.table.origin)
    battery = site.tables.table("battery")
    system = system_of(battery)
    if system and system.rating:  # its inverter is the array's too
        return serving(inverter.own, battery)
    return inverter.own


def own_curve(component: Component, site: SiteBlocks) -> Table:
    """The curve of a device with an inverter to itself: its own table, or else the site's kind."""
    own = OwnInverterKeys(component.table).inverter
    if own:
        if is_hybrid(own):
            raise own.error("coupling", "only the site's own [inverter] can be shared; leave this out")
        return own
    if not site_inverter(site).is_built_in:
        return Table({}, own.origin)
    # The rating there is for the site's first array and battery.
    curve = site_curve(site)
    return curve if component.name in ("pv", "battery") else curve.without("coupling", "rating")


def serving(curve: Table, battery: Table) -> Table:
    """The curve of a battery's inverter, with what the battery's preset or round trip says of it."""
    if system := system_of(battery):
        keys = system.inverter()
        for key in ("model", "coupling", "name", "efficiency"):
            if key in curve and curve.get(key) != keys.get(key):
                raise curve.error(key, "the battery's preset has its own inverter; leave this out")
        return curve.with_defaults(**keys)
    wanted = PackKeys(battery).round_trip or 0
    if wanted > _BEST_ROUND_TRIP and not is_hybrid(curve) and not curve.only(("model", "name", "efficiency")):
        # The inverter's two passes and the battery then lose alike.
        return curve.with_defaults(model="constant", efficiency=wanted ** (1 / 3))
    return curve


def rated(curve: Table, *served: float | None) -> Table:
    """The curve with a rating: by default the largest of the kW that it serves. None is an unknown one."""
    if "rating" in curve or "name" in curve:
        return curve
    known = [power for power in served if power is not None]
    if len(known) < len(served):
        raise curve.error(
            "rating", "this key is required, as the size of what the inverter serves is not known"
        )
    return curve.with_defaults(rating=f"{max([1e-6, *known]):.12g} kW")


def with_real_losses(curve: Table, battery: SiteDevice) -> Table:
    """The rated curve of a battery's inverter, with the losses of a usual system unless its own are given."""
    if not is_usual_inverter(curve, battery.component.own):
        return curve
    power = curve.number("rating", "kW") if battery.rating is None else battery.rating
    curve = curve.with_defaults(standby=f"{usual_standby(power):.12g} kW")
    if is_hybrid(curve):  # measured ones are near PVWatts's curve, which the array has without a battery too
        return curve
    return curve.with_defaults(model="quadratic")


def is_usual_inverter(curve: Table, battery: Table) -> bool:
    """Whether neither a battery nor the curve of its inverter says what that inverter loses."""
    return takes_real_losses(battery) and not curve.only(("model", "name", "efficiency"))


def is_hybrid(curve: Table) -> bool:
    """Whether PV and battery share this inverter."""
    return InverterKeys(curve).coupling == "dc"


def round_trip_of(curve: Table, power: float, context: Context) -> float:
    """The share of the energy that the inverter alone returns, at this AC power both ways."""
    block: Any = INVERTER.make(curve, context)
    at_nominal_voltage = block.with_values({"voltage": 0})
    power = max(min(power, block.rating), 1e-9)
    return float(at_nominal_voltage.output_for(power) / at_nominal_voltage.input_for(power))
