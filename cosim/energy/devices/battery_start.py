"""The state of charge at which a battery starts, where its table gives an energy or a voltage instead."""

import numpy as np

from cosim.energy.devices.battery_keys import CountedPackKeys
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.energy.battery.cell import Cell
from fmus.energy.battery.circuit import Circuit
from fmus.energy.battery.pack import CellPack, Pack
from fmus.energy.battery.planning import at_rest
from fmus.errors import quoted
from fmus.wording import show_number


def starting_soc(table: Table, pack: Pack, capacity: float, cell: Cell | None, context: Context) -> float:
    """What `initial_energy` or `initial_voltage` stands for. `pack` has the model, and may have any size."""
    keys = CountedPackKeys(table)
    if "initial_voltage" in keys:
        assert isinstance(pack, CellPack)
        return _soc_at_voltage(keys, pack, cell, context)
    full = capacity * pack.initial_health
    if keys.initial_energy > full:
        given = quoted(table.get("initial_energy"))
        limits = f"at least 0 and at most {show_number(full)} kWh"
        raise keys.error("initial_energy", f"{given} is out of range; it must be {limits}")
    return _soc_at_share(pack, keys.initial_energy / full)


def _soc_at_share(pack: Pack, share: float) -> float:
    """The state of charge at which so large a share of the energy is left. A circuit counts charge."""
    if not isinstance(pack, Circuit):
        return share
    from scipy.optimize import brentq

    integral = at_rest(pack, 0).rest_voltage_integral
    return float(brentq(lambda soc: float(integral(ca.DM(soc)) / integral(ca.DM(1))) - share, 0, 1))


def _rest_voltages(pack: CellPack, cell: Cell | None, socs: Array) -> Array:
    """The pack's voltage at rest for each state of charge, made never to fall."""
    if isinstance(pack, Circuit):
        view = at_rest(pack, 0)
        volts = np.array([float(view.rest_voltage(ca.DM(soc))) for soc in socs])
    else:
        assert cell is not None
        volts = cell.voltage(socs * cell.energy, 0)
    return np.maximum.accumulate(volts) * pack.cells_in_series


def _soc_at_voltage(keys: CountedPackKeys, pack: CellPack, cell: Cell | None, context: Context) -> float:
    socs = np.linspace(0, 1, 1001)
    volts = _rest_voltages(pack, cell, socs)
    empty, full = volts[0], volts[-1]
    given = keys.initial_voltage
    slack = 0.01 * full  # a cell may rest a little beyond the ends of its slowest curves
    if empty == full or not empty - slack <= given <= full + slack:
        span = f"from {show_number(empty, 4)} V to {show_number(full, 4)} V"
        problem = f"at rest this battery has {span}, so {show_number(given)} V sets no state"
        raise keys.error("initial_voltage", f"{problem}; check cells_in_series, or give initial_soc")

    low, soc, high = np.interp(given + np.array([-0.005, 0, 0.005]) * pack.cells_in_series, volts, socs)
    if high - low > 0.1:
        problem = f"the voltage is flat here; 5 mV in a cell gives {low:.0%} or {high:.0%}"
        context.warnings.append(f"{keys.table.place('initial_voltage')}: {problem}")
    return float(soc)
