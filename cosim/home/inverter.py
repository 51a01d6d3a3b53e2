"""The inverter block types."""

from collections.abc import Mapping

from cosim.home.equipment import CEC_INVERTERS, look_up
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.block import Block, summary
from fmus.library.inverter import stages
from fmus.library.inverter.curves import ConstantEfficiency, PVWatts, Sandia

_CURVES: dict[str, type] = {"pvwatts": PVWatts, "constant": ConstantEfficiency, "sandia": Sandia}
_KEYS = {
    "model": '"pvwatts" (default), "constant" or "sandia"',
    "coupling": '"ac" (default), or "dc" where PV and battery share the inverter',
}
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


def _inverter_type(by_coupling: Mapping[str, type]) -> BlockType:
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

    return BlockType(summary(by_coupling["ac"]), make, {model: recipe("ac", model) for model in _CURVES})


INVERTER = _inverter_type({"ac": stages.Inverter, "dc": stages.HybridInverter})
DISPATCH = _inverter_type({"ac": stages.Dispatch, "dc": stages.HybridDispatch})
PV_INVERTER = _inverter_type({"ac": stages.PVInverter, "dc": stages.PVPotential})
