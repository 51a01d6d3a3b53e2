"""The inverter block types, and which inverter a device gets."""

from collections.abc import Mapping
from typing import Any

from cosim.energy.components import Component, Outputs, SiteBlocks
from cosim.energy.devices.equipment import CEC_INVERTERS, look_up
from cosim.energy.devices.measured_systems import read_round_trip, system_of
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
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
_KEYS = {
    "model": '"pvwatts" (default), "constant", "sandia" or "quadratic"',
    "coupling": '"ac" (default), or "dc" where PV and battery share the inverter',
}
_BEST_ROUND_TRIP = 0.89  # that the default inverter leaves room for
_SANDIA_KEYS = {"name": "from pvlib's CEC inverter library; a rating beside it scales the inverter"}


def _named(table: Table) -> dict[str, float]:
    entry = look_up(table, "name", CEC_INVERTERS)
    scale = table.positive("rating", "kW", entry["Paco"] / 1000) / entry["Paco"]  # kW here per W there
    powers = {"rating": "Paco", "dc_rating": "Pdco", "start_power": "Pso", "standby": "Pnt"}
    others = {
        "dc_voltage": "Vdco",
        "dc_rating_slope": "C1",
        "start_power_slope": "C2",
        "curvature_slope": "C3",
    }
    values = {ours: entry[theirs] * scale for ours, theirs in powers.items()}
    values |= {ours: entry[theirs] for ours, theirs in others.items()} | {"curvature": entry["C0"] / scale}
    return {key: float(value) for key, value in values.items() if value == value}  # some entries lack Pnt


def _inverter_type(by_coupling: Mapping[str, type], *, may_start_early: bool = False) -> BlockType:
    def recipe(coupling: str, model: str) -> Recipe:
        keys = _KEYS | _SANDIA_KEYS if model == "sandia" else _KEYS
        return Recipe(stages.combine(by_coupling[coupling], _CURVES[model]), keys)

    def make(table: Table, context: Context) -> Block:
        model = table.choice("model", _CURVES, "sandia" if "name" in table else "pvwatts")
        chosen = recipe(table.choice("coupling", by_coupling, "ac"), model)
        table = chosen.check(table, context)
        if model == "sandia" and "name" not in table and "dc_rating" not in table:
            raise table.error("name", "this key is required: name an inverter, or give its parameters")
        return chosen.make(table, **(_named(table) if "name" in table else {}))

    return BlockType(
        summary(by_coupling["ac"]),
        make,
        {model: recipe("ac", model) for model in _CURVES},
        may_start_early=may_start_early,
    )


INVERTER = _inverter_type({"ac": stages.Inverter, "dc": stages.HybridInverter})
DISPATCH = _inverter_type({"ac": stages.Dispatch, "dc": stages.HybridDispatch})
PV_INVERTER = _inverter_type({"ac": stages.PVInverter, "dc": stages.PVPotential}, may_start_early=True)


def site_curve(site: SiteBlocks) -> Table:
    """The keys of the site's [inverter]. A user's own is taken to be lossless by the blocks before it."""
    inverter = site_inverter(site)
    if not inverter.is_built_in:
        return Table(LOSSLESS, inverter.table.origin)
    system = system_of(battery := site.tables.table("battery"))
    return serving(inverter.own, battery) if system and system.rating else inverter.own


def serving(curve: Table, battery: Table) -> Table:
    """A battery's inverter, with what its preset or its round trip says of that."""
    if system := system_of(battery):
        keys = system.inverter()
        for key in ("model", "coupling", "name", "efficiency"):
            if key in curve and curve.get(key) != keys.get(key):
                raise curve.error(key, "the battery's preset has its own inverter; leave this out")
        return curve.with_defaults(**keys)
    wanted = read_round_trip(battery) or 0
    if wanted > _BEST_ROUND_TRIP and not is_hybrid(curve) and not curve.only(("model", "name", "efficiency")):
        return curve.with_defaults(model="constant", efficiency=wanted ** (1 / 3))
    return curve


def round_trip_of(curve: Table, power: float, context: Context) -> float:
    """Of the inverter alone, at this AC power."""
    block: Any = INVERTER.make(curve, context)
    view, power = block.with_values({"voltage": 0}), max(min(power, block.rating), 1e-9)
    return float(view.output_for(power) / view.input_for(power))


def site_inverter(site: SiteBlocks) -> Component:
    outputs = Outputs(optional=("curtailed", "loss"))
    return Component("inverter", site.tables.table("inverter"), ["inverter"], outputs, site.prefix)


def is_hybrid(curve: Table) -> bool:
    return curve.choice("coupling", ("ac", "dc"), "ac") == "dc"


def rated(curve: Table, *ratings: float | None) -> Table:
    """By default an inverter is as large as what it serves."""
    if "rating" in curve or "name" in curve:
        return curve
    if None in ratings:
        raise curve.error(
            "rating", "this key is required, as the size of what the inverter serves is not known"
        )
    return curve.with_defaults(rating=f"{max(1e-6, *filter(None, ratings), 0):.12g} kW")


def own_curve(component: Component, site: SiteBlocks) -> Table:
    """Of a device with an inverter to itself: its own table, or else the site's kind of inverter."""
    if own := component.table.table("inverter"):
        if is_hybrid(own):
            raise own.error("coupling", "only the site's own [inverter] can be shared; leave this out")
        return own
    curve = site_curve(site) if site_inverter(site).is_built_in else Table({}, own.origin)
    # The rating there is for the site's first array and battery.
    return curve if component.name in ("pv", "battery") else curve.without("coupling", "rating")
