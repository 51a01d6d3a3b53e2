"""The `battery` block type, in any of its models."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from cosim.energy.cells.reading import built_in_name, read_cell
from cosim.energy.devices.battery_keys import (
    DERIVED_MODELS,
    AveragedPackKeys,
    CalibratedPackKeys,
    CLCPackKeys,
    CountedPackKeys,
    PackKeys,
    PresetPackKeys,
    RangedPackKeys,
)
from cosim.energy.devices.battery_start import starting_soc
from cosim.energy.devices.measured_systems import IDEAL, REAL, preset_of, system_of, takes_real_losses
from cosim.energy.devices.operating_range import operating_range
from cosim.scenario.alternatives import Alternatives
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus import symbolic as ca
from fmus.energy.battery import approximation
from fmus.energy.battery.cell import Cell
from fmus.energy.battery.circuit import Circuit
from fmus.energy.battery.derived import CCCBattery, CLCBattery, CLLBattery, LLQBattery
from fmus.energy.battery.hysteresis import with_hysteresis
from fmus.energy.battery.internal_resistance import InternalResistanceBattery
from fmus.energy.battery.linear import LinearBattery
from fmus.energy.battery.pack import Pack
from fmus.energy.battery.pi import PIBattery, cell_values
from fmus.energy.battery.planning import as_planned, at_rest
from fmus.energy.battery.tremblay import TremblayBattery
from fmus.energy.battery.two_rc import TwoRCBattery
from fmus.errors import in_own_case, quoted
from fmus.packaging.cache import Entry, cached_values
from fmus.packaging.identity import made_with
from fmus.wording import show_number


def _recipe(kind: type[Pack], keys: type[PackKeys], *from_cell: str) -> Recipe:
    """`from_cell` names parameters that always come from the cell. The others only do by default."""
    return Recipe(kind, declared=keys, derived=("rating", "air", *from_cell), unset="from the cell")


_PI_CELL = ("cell_energy", "cell_resistance", "cell_charge_current", "cell_discharge_current")
_RECIPES = {
    "pi": _recipe(PIBattery, CalibratedPackKeys, *_PI_CELL),
    "linear": _recipe(LinearBattery, PresetPackKeys),
    "ccc": _recipe(CCCBattery, AveragedPackKeys),
    "clc": _recipe(CLCBattery, CLCPackKeys),
    "cll": _recipe(CLLBattery, RangedPackKeys),
    "llq": _recipe(LLQBattery, RangedPackKeys, "cell_energy"),
    "internal_resistance": _recipe(InternalResistanceBattery, CalibratedPackKeys),
    "two_rc": _recipe(TwoRCBattery, CountedPackKeys),
    "tremblay": _recipe(TremblayBattery, CalibratedPackKeys),
}
_STARTS = ("initial_soc", "initial_energy", "initial_voltage")
_NOT_WITH_PRESET = ("cell", "cells", "operating_range", "typical_share", "initial_voltage", "round_trip")
_RIVALS = (
    Alternatives("cells", "capacity"),
    Alternatives("round_trip", "converter_efficiency"),
    Alternatives(*_STARTS),
    *(Alternatives("preset", key) for key in _NOT_WITH_PRESET),
)
_COLD_LTO = {"min_charge_temperature": -30, "min_temperature": -30}


def make_battery(table: Table, context: Context) -> Pack:
    """The block for a battery's table."""
    is_bare_cells = "cells" in table and "preset" not in table
    has_hysteresis = takes_real_losses(table) and not is_bare_cells
    if preset_of(table) in (REAL, IDEAL):
        table = table.without("preset")
    model = _model_of(table)
    recipe = _RECIPES[model]
    table = recipe.check(table, context)
    for rivals in _RIVALS:
        table = rivals.settled(table)

    cell = None
    if issubclass(recipe.declared, CalibratedPackKeys) and "preset" not in table:
        cell = read_cell(table, CalibratedPackKeys(table).cell, context)
        if has_hysteresis and model in ("pi", *DERIVED_MODELS):  # a circuit's own voltage has all its losses
            cell = with_hysteresis(cell)
    values = _model_values(model, table, cell, context)
    values |= _chemistry_values(table, context)
    values |= _air_values(table)

    # A pack of 1 kWh without a rating shows what the model allows, whatever its size.
    unit_pack = recipe.make(table.without(*_STARTS), capacity=1, rating=1e6, **values)
    values["capacity"] = _capacity(table, unit_pack, cell)
    values |= _ratings(table, unit_pack, _rating(table, unit_pack, values["capacity"], context))
    values["initial_soc"] = max(Pack.initial_soc.default, unit_pack.reserve)
    if "initial_energy" in table or "initial_voltage" in table:
        values["initial_soc"] = starting_soc(table, unit_pack, values["capacity"], cell, context)
    if "round_trip" in table:
        values["converter_efficiency"] = _converter_efficiency(recipe.make(table, **values), PackKeys(table))
    return recipe.make(table, **values)


def _model_of(table: Table) -> str:
    keys = PresetPackKeys(table)
    if keys.preset and system_of(table):
        if keys.model not in (None, "linear"):
            raise keys.error("model", "a measured system is a linear battery; leave this out")
        return "linear"
    return keys.model or "pi"


def _model_values(model: str, table: Table, cell: Cell | None, context: Context) -> dict[str, Any]:
    """The model's parameters, from its preset or its cell."""
    if system := system_of(table):
        return system.battery()
    if "preset" in table:
        return dict(approximation.PRESETS[PresetPackKeys(table).preset])
    if model == "linear" and "round_trip" in table:  # which then has all the losses
        return {"charge_efficiency": 1, "discharge_efficiency": 1}
    if cell is None:
        return {}
    if model == "pi":
        return dict(_pi_values(cell))
    if model == "tremblay":
        return dict(approximation.tremblay_values(cell))
    if model == "internal_resistance":
        values = dict(approximation.internal_resistance_values(cell))
        if "open_circuit_voltage" in table:  # which the cell's cut-off voltages need not suit
            values |= {"min_voltage": 1e-6, "max_voltage": 1e6}
        return values
    return dict(approximation.derived_values(cell, model, operating_range(table, model, cell, context)))


@lru_cache(maxsize=8)
def _pi_values(cell: Cell) -> Entry:
    return cached_values("cell", [made_with("numpy"), repr(cell)], partial(cell_values, cell))


def _chemistry_values(table: Table, context: Context) -> dict[str, Any]:
    """The chemistry of a built-in cell or a preset, and the cold that LTO cells bear."""
    is_nmc_preset = PresetPackKeys(table).preset == "nmc_2019"
    implied = "nmc" if is_nmc_preset else built_in_name(CalibratedPackKeys(table).cell)
    values: dict[str, Any] = {}
    if implied:
        values["chemistry"] = implied
    elif table.get("ageing", False) is True and "chemistry" not in table:
        context.warnings.append(f"{table.place('cell')}: this is taken to age like LFP; give its chemistry")
    if in_own_case(str(table.get("chemistry", implied)), Pack.chemistry.choices) == "lto":
        values |= _COLD_LTO
    return values


def _air_values(table: Table) -> dict[str, Any]:
    """Where the block gets the air's temperature. A site has already turned other sources into wires."""
    air = PackKeys(table).temperature
    if air is None:
        return {}
    if isinstance(air, Table) or air == "weather":
        raise table.error("temperature", 'under [blocks], write "wired" and wire the input air_temperature')
    return {"air": "wired"} if air == "wired" else {"air": "constant", "temperature": air}


def _capacity(table: Table, unit_pack: Pack, cell: Cell | None) -> float:
    """The kWh of a full and new pack: as given, or those of its cells or its measured system."""
    keys = CountedPackKeys(table)
    if "cells" in keys:
        return keys.cells * _cell_energy(unit_pack, cell) / 1000
    system = system_of(table)
    if system and system.capacity and "capacity" not in keys:
        return system.capacity
    if keys.capacity == 0:
        raise keys.error(
            "capacity", f"{quoted(table.get('capacity'))} is out of range; it must be above 0 kWh"
        )
    return keys.capacity


def _cell_energy(unit_pack: Pack, cell: Cell | None) -> float:
    """The Wh of a full cell, as the model has it."""
    if isinstance(unit_pack, Circuit):
        return float(unit_pack.cell_charge * at_rest(unit_pack, 0).rest_voltage_integral(ca.DM(1)))
    assert cell is not None
    return cell.energy


def _rating(table: Table, unit_pack: Pack, capacity: float, context: Context) -> float:
    """The most kW at the terminals, with a warning if the cells cannot give so much."""
    of_cells = capacity * _top_rate(unit_pack)
    if "power" in table:
        rating = PackKeys(table).power
    elif system := system_of(table):
        rating = capacity * system.rate
    elif "cells" in table or "preset" in table:
        rating = of_cells
    else:
        rating = capacity / 2
    if rating > 1.001 * of_cells and not isinstance(unit_pack, LinearBattery):
        context.warnings.append(
            f"{table.place('power')}: the cells of this pack give at most {show_number(of_cells, 3)} kW"
        )
    return rating


def _ratings(table: Table, unit_pack: Pack, rating: float) -> dict[str, float]:
    """The rating and the power of each direction. Without `power`, either may be above the usual rating."""
    given = {key: getattr(unit_pack, key) for key in ("charge_power", "discharge_power") if key in table}
    strongest = max(given, key=given.__getitem__, default=None)
    if strongest is None or given[strongest] <= rating:
        return {"rating": rating}
    if "power" in table:
        raise table.error(strongest, "it must be at most power; raise that, or leave it out")
    return {"rating": given[strongest], "charge_power": rating, "discharge_power": rating}


def _top_rate(unit_pack: Pack) -> float:
    """The most power over the capacity that the cells allow, in either direction."""
    if isinstance(unit_pack, PIBattery):
        return float(max(unit_pack.charge_rates.max(), unit_pack.discharge_rates.max()))
    rates = []
    for soc in np.linspace(0.05, 0.95, 7):
        view = at_rest(unit_pack, soc).with_values({"min_soc": 0, "max_soc": 1})
        rates.append(float(ca.fmax(*view.power_limits()) / view.capacity))
    return max(rates)


def _converter_efficiency(pack: Pack, keys: PackKeys) -> float:
    """The efficiency, each way, with which this pack has the round trip that its keys ask for."""
    planned = as_planned(pack)
    resistive = planned.get("resistive_loss", 0) * planned["power"] / 2
    efficiency = planned["charge_efficiency"] * planned["discharge_efficiency"]
    of_cells = efficiency * (1 - resistive) / (1 + resistive)
    wanted = keys.round_trip
    if wanted > of_cells + 1e-9:
        problem = f"its cells return {100 * of_cells:.1f} %, and would have to return {100 * wanted:.1f} %"
        raise keys.error("round_trip", f'{problem}; lower this, or use model = "linear" without efficiencies')
    return min(1.0, (wanted / of_cells) ** 0.5)


BATTERY = BlockType("A battery with its management system, in one of nine models.", make_battery, _RECIPES)
