"""A home's bill and energy flows, added up from the recorded signals as they arrive."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.diagram.graph import Port
from cosim.errors import InputError
from cosim.home.shorthand import PORTS, Home
from cosim.master.plan import Plan
from cosim.master.recorder import Chunk
from fmus.declaration import Array
from fmus.units import UnitError, conversion, parse_unit

_UNUSED = ("battery.soc", "battery.running", "controller.request", "controller.pv_limit")
_UNITS = {"battery.energy": "kWh", "tariff.buy": "1/kWh", "tariff.sell": "1/kWh", "grid.bill": None}
_FLOWS = (
    *("load", "pv", "import", "export", "curtailed", "unserved"),
    *("battery_charge", "battery_discharge", "battery_loss", "inverter_loss", "stored"),
)


def home_signals(home: Home, outputs: Mapping[str, Port]) -> dict[str, Port]:
    """The ports that the accounts need, by their standard names. `outputs` has every output's."""
    signals = {}
    for part, names in PORTS.items():
        for name in sum(names, ()) if part in home.blocks else ():
            if (port := outputs.get(home.port(part, name))) is not None:
                signals[f"{part}.{name}"] = port
    extras = [
        "pv_inverter.loss",
        *(["battery.loss", "battery.energy"] if home.is_built_in("battery") else []),
    ]
    signals |= {name: outputs[name] for name in extras if name in outputs}
    return {name: port for name, port in signals.items() if name not in _UNUSED}


class Accounts:
    """Each of `signals` must be among the plan's columns."""

    def __init__(self, home: Home, plan: Plan, signals: Mapping[str, Port]) -> None:
        self._home = home
        numbers = {column.name: number for number, column in enumerate(plan.columns)}
        self._columns = {}
        for name, port in signals.items():
            wanted, unit = _UNITS.get(name, "kW"), port.variable.unit
            try:
                factor = conversion(unit, parse_unit(wanted))[0] if unit and wanted else 1.0
            except UnitError as error:
                raise InputError(port.node.place, f"{port} cannot be a home's {name}: {error}") from None
            self._columns[name] = numbers[str(port)], factor
        self._totals = dict.fromkeys((*_FLOWS, "bill"), 0.0)
        self._balance_error = self._peak_import = 0.0
        self._ticks_per_hour = 3600 * plan.ticks_per_second

    def add(self, chunk: Chunk) -> None:
        hours = np.diff(chunk.ticks) / self._ticks_per_hour
        if not hours.any():
            return

        def signal(name: str) -> Array:
            number, factor = self._columns.get(name, (0, 0))
            return chunk.signals[number] * factor if factor else np.zeros(len(chunk.ticks))

        def energy(name: str) -> Array:
            return signal(name)[1:] * hours

        load, pv, grid, battery = (energy(f"{part}.power") for part in ("load", "pv", "grid", "battery"))
        imported, exported = np.maximum(grid, 0), np.maximum(-grid, 0)
        flows = {
            "load": load,
            "pv": pv,
            "import": imported,
            "export": exported,
            "curtailed": energy("inverter.curtailed"),
            "unserved": energy("grid.unserved"),
            "battery_charge": np.maximum(battery, 0),
            "battery_discharge": np.maximum(-battery, 0),
            "battery_loss": energy("battery.loss"),
            "inverter_loss": energy("inverter.loss") + energy("pv_inverter.loss"),
            "stored": np.diff(signal("battery.energy")) if "battery.energy" in self._columns else battery,
        }
        if "inverter.loss" in self._columns:
            supplied = pv - sum(
                flows[name] for name in ("curtailed", "inverter_loss", "battery_loss", "stored")
            )
        else:  # a user's inverter that keeps its losses to itself
            supplied = energy("inverter.power")
        self._balance_error = max(
            self._balance_error, np.abs(supplied + grid + flows["unserved"] - load).max()
        )
        self._peak_import = max(self._peak_import, signal("grid.power")[1:].max())
        costs = imported * signal("tariff.buy")[1:] - exported * signal("tariff.sell")[1:]
        flows["bill"] = np.diff(signal("grid.bill")) if "grid.bill" in self._columns else costs
        for name, flow in flows.items():
            # One by one, so that the sum does not depend on where the chunks happen to end.
            self._totals[name] = np.append(self._totals[name], flow).cumsum()[-1]

    def summary(self) -> dict[str, Any]:
        totals = self._totals

        def share(lost: float, whole: float) -> float | None:
            return min(1.0, max(0.0, 1 - lost / whole)) if whole > 0 else None

        return {
            "bill": float(totals["bill"]),
            "currency": self._home.currency or None,
            **{f"{name}_kwh": float(totals[name]) for name in _FLOWS},
            "peak_import_kw": float(self._peak_import),
            "balance_error_kwh": float(self._balance_error),
            "self_consumption": share(totals["export"] + totals["curtailed"], totals["pv"]),
            "self_sufficiency": share(totals["import"] + totals["unserved"], totals["load"]),
        }
