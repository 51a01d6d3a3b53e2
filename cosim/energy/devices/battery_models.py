"""The `battery` block type, in any of its models."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from cosim.energy.cells.reading import read_cell
from cosim.energy.devices.measured_systems import SYSTEMS, read_round_trip, system_of
from cosim.energy.devices.operating_range import operating_range
from cosim.scenario import provenance
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.energy.battery import approximation, derived
from fmus.energy.battery.cell import BUILT_IN, Cell
from fmus.energy.battery.circuit import Circuit
from fmus.energy.battery.internal_resistance import InternalResistanceBattery
from fmus.energy.battery.linear import LinearBattery
from fmus.energy.battery.pack import Pack
from fmus.energy.battery.pi import PIBattery, cell_values
from fmus.energy.battery.planning import as_planned, at_rest
from fmus.energy.battery.tremblay import TremblayBattery
from fmus.energy.battery.two_rc import TwoRCBattery
from fmus.packaging.cache import Entry, cached_values
from fmus.packaging.identity import made_with

_KEYS = {
    "model": "pi (default), linear, ccc, clc, cll, llq, internal_resistance, two_rc or tremblay",
    "capacity": "energy content when full and new",
    "power": "most power at the terminals; by default half the capacity per hour",
    "initial_energy": "instead of initial_soc",
    "round_trip": "at half power; in a site from AC to AC, and under [blocks] at the terminals",
    "temperature": 'of the air: a constant or "wired" to air_temperature; in a site also a series, "weather"',
}
_SYSTEM = {"preset": f"a measured system, in a site with its inverter: {', '.join(SYSTEMS)}"}
_COUNTED = _KEYS | {
    "cells": "number of cells, instead of capacity; the power is then by default what the cells allow",
    "initial_voltage": "the voltage at rest, instead of initial_soc",
}
_CELL = _COUNTED | {"cell": f"one of {', '.join(BUILT_IN)} (default lfp), a cell file, or a table of curves"}
_RANGED = _CELL | {"operating_range": 'as "2 C" or ["-2 C", "1 C"]; by default that of a first run'}
_AVERAGED = _RANGED | {
    "typical_share": (
        "of that range, at which the efficiencies are taken; by default the first run's, or else 0.4"
    )
}
_PRESET = {"preset": f"parameters from the literature, instead of a cell: {', '.join(approximation.PRESETS)}"}
_FROM_CELL = ("cell_energy", "cell_resistance", "cell_charge_current", "cell_discharge_current")
_DERIVED = ("rating", "air")
_FITTED = "from the cell"
_RECIPES = {
    "pi": Recipe(PIBattery, _CELL, (*_DERIVED, *_FROM_CELL)),
    "linear": Recipe(LinearBattery, _KEYS | _SYSTEM, _DERIVED),
    "ccc": Recipe(derived.CCCBattery, _AVERAGED, _DERIVED, _FITTED),
    "clc": Recipe(derived.CLCBattery, _AVERAGED | _PRESET, _DERIVED, _FITTED),
    "cll": Recipe(derived.CLLBattery, _RANGED, _DERIVED, _FITTED),
    "llq": Recipe(derived.LLQBattery, _RANGED, (*_DERIVED, "cell_energy"), _FITTED),
    "internal_resistance": Recipe(InternalResistanceBattery, _CELL, _DERIVED, _FITTED),
    "two_rc": Recipe(TwoRCBattery, _COUNTED, _DERIVED, _FITTED),
    "tremblay": Recipe(TremblayBattery, _CELL, _DERIVED, _FITTED),
}
_STARTS = ("initial_soc", "initial_energy", "initial_voltage")
_NOT_WITH_PRESET = ("cell", "cells", "operating_range", "typical_share", "initial_voltage", "round_trip")
_COLD_LTO = {"min_charge_temperature": -30, "min_temperature": -30}


def make_battery(table: Table, context: Context) -> Pack:
    table.choice("preset", [*SYSTEMS, *approximation.PRESETS], None)
    system = system_of(table)
    model = table.choice("model", _RECIPES, "linear" if system else "pi")
    if system and model != "linear":
        raise table.error("model", "a measured system is a linear battery; leave this out")
    recipe = _RECIPES[model]
    table = recipe.check(table, context)
    rivals = [("cells", "capacity"), ("round_trip", "converter_efficiency"), _STARTS]
    for keys in (*rivals, *(("preset", key) for key in _NOT_WITH_PRESET)):
        table = _one_of(table, keys)
    if system and system.capacity:
        table = table.with_defaults(capacity=f"{system.capacity} kWh")
    cell = read_cell(table, context) if "cell" in recipe.keys and "preset" not in table else None
    values = _values(model, table, cell, context) | _surroundings(table, context)
    unit = recipe.make(table.without(*_STARTS), capacity=1, rating=1e6, **values)
    top_rate = _top_rate(unit)
    if "cells" in table:
        capacity = table.whole("cells", minimum=1) * _cell_energy(unit, cell) / 1000
    else:
        capacity = table.positive("capacity", "kWh")
    usual = capacity * top_rate if "cells" in table or "preset" in table else capacity / 2
    power = table.number("power", "kW", capacity * system.rate if system else usual, lowest=0)
    if model != "linear" and power > 1.001 * (limit := capacity * top_rate):
        context.warnings.append(f"{table.place('power')}: the cells of this pack give at most {limit:.3g} kW")
    if "initial_energy" in table:
        most = capacity * unit.initial_health
        share = table.number("initial_energy", "kWh", lowest=0, highest=most) / most
        values["initial_soc"] = _soc_with(unit, share)
    elif "initial_voltage" in table:
        values["initial_soc"] = _soc_at_voltage(table, unit, cell, context)
    values |= {"capacity": capacity, "rating": power}
    if wanted := read_round_trip(table):
        values["converter_efficiency"] = _converter(recipe.make(table, **values), wanted, table)
    return recipe.make(table, **values)


def _surroundings(table: Table, context: Context) -> dict[str, Any]:
    """Its chemistry and its air."""
    cell = "nmc" if table.get("preset", None) == "nmc_2019" else table.get("cell", "lfp")
    values: dict[str, Any] = {"chemistry": cell} if cell in BUILT_IN else {}
    if not values and table.get("ageing", False) is True and "chemistry" not in table:
        context.warnings.append(f"{table.place('cell')}: this is taken to age like LFP; give its chemistry")
    values |= _COLD_LTO if table.get("chemistry", cell) == "lto" else {}
    if (air := table.get("temperature", None)) is None:
        return values
    if isinstance(air, Table) or air == "weather":
        raise table.error("temperature", 'under [blocks], write "wired" and wire the input air_temperature')
    return values | ({"air": "wired"} if air == "wired" else {"air": "constant", "temperature": air})


def _converter(pack: Pack, round_trip: float, table: Table) -> float:
    """The efficiency that leaves this round trip."""
    model = as_planned(pack)
    resistive = model.get("resistive_loss", 0) * model["power"] / 2
    most = model["charge_efficiency"] * model["discharge_efficiency"] * (1 - resistive) / (1 + resistive)
    if round_trip > most + 1e-9:
        problem = f"its cells return {100 * most:.1f} %, and would have to return {100 * round_trip:.1f} %"
        raise table.error(
            "round_trip", f'{problem}; lower this, or use model = "linear" without efficiencies'
        )
    return min(1.0, (round_trip / most) ** 0.5)


def _one_of(table: Table, keys: tuple[str, ...]) -> Table:
    """A key from the command line or a sweep displaces its rivals in the file."""
    given = [key for key in keys if key in table]
    overriding = [key for key in given if table.origin_of(key).overriding]
    if len(overriding or given) > 1:
        one, other = (overriding or given)[:2]
        raise table.error(one, f"give either {one} or {other}, not both")
    displaced = [key for key in given if key not in (overriding or given)]
    for key in displaced:
        provenance.ignore(table.origin_of(key))
    return table.without(*displaced)


@lru_cache(maxsize=8)
def _pi_values(cell: Cell) -> Entry:
    return cached_values("cell", [made_with("numpy"), repr(cell)], partial(cell_values, cell))


def _values(model: str, table: Table, cell: Cell | None, context: Context) -> dict[str, Any]:
    if system := system_of(table):
        return system.battery()
    if "preset" in table:
        return dict(approximation.PRESETS[table.choice("preset", approximation.PRESETS)])
    if cell is None:
        is_told = model == "linear" and "round_trip" in table
        return {"charge_efficiency": 1, "discharge_efficiency": 1} if is_told else {}
    if model == "pi":
        return dict(_pi_values(cell))
    if model == "tremblay":
        return dict(approximation.tremblay_values(cell))
    if model == "internal_resistance":
        values = dict(approximation.internal_resistance_values(cell))
        own = "open_circuit_voltage" in table  # which the cell's cut-off voltages need not suit
        return values | ({"min_voltage": 1e-6, "max_voltage": 1e6} if own else {})
    return dict(approximation.derived_values(cell, model, operating_range(table, model, cell, context)))


def _top_rate(unit: Pack) -> float:
    """The most power over the capacity."""
    if isinstance(unit, PIBattery):
        return float(max(unit.charge_rates.max(), unit.discharge_rates.max()))
    views = (
        at_rest(unit, soc).with_values({"min_soc": 0, "max_soc": 1}) for soc in np.linspace(0.05, 0.95, 7)
    )
    return max(float(ca.fmax(*view._power_limits()) / view.capacity) for view in views)


def _cell_energy(unit: Pack, cell: Cell | None) -> float:
    if isinstance(unit, Circuit):
        return float(unit.cell_charge * at_rest(unit, 0)._integral(ca.DM(1)))
    assert cell is not None
    return cell.energy


def _soc_with(unit: Pack, share: float) -> float:
    """The state of charge at which so large a share of the energy is left."""
    if not isinstance(unit, Circuit):
        return share
    from scipy.optimize import brentq

    view = at_rest(unit, 0)
    return float(
        brentq(lambda soc: float(view._integral(ca.DM(soc)) / view._integral(ca.DM(1))) - share, 0, 1)
    )


def _soc_at_voltage(table: Table, unit: Any, cell: Cell | None, context: Context) -> float:
    socs = np.linspace(0, 1, 1001)
    if isinstance(unit, Circuit):
        view = at_rest(unit, 0)
        volts: Array = np.array([float(view._rest_voltage(ca.DM(soc))) for soc in socs])
    else:
        assert cell is not None
        volts = cell.voltage(socs * cell.energy, 0)
    volts = np.maximum.accumulate(volts) * unit.cells_in_series
    given, place = table.number("initial_voltage", "V"), table.place("initial_voltage")
    slack = 0.01 * volts[-1]  # a cell may rest a little beyond the ends of its slowest curves
    if not volts[0] - slack <= given <= volts[-1] + slack or volts[0] == volts[-1]:
        problem = (
            f"at rest this battery has from {volts[0]:.4g} V to {volts[-1]:.4g} V, "
            f"so {given:g} V sets no state"
        )
        raise table.error("initial_voltage", f"{problem}; check cells_in_series, or give initial_soc")
    low, soc, high = np.interp(given + np.array([-0.005, 0, 0.005]) * unit.cells_in_series, volts, socs)
    if high - low > 0.1:
        context.warnings.append(
            f"{place}: the voltage is flat here; 5 mV in a cell gives {low:.0%} or {high:.0%}"
        )
    return float(soc)


BATTERY = BlockType("A battery with its management system, in one of nine models.", make_battery, _RECIPES)
