"""One site's accounts."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cosim.energy.accounts.balance import BalanceCheck
from cosim.energy.accounts.bills import MeterFigures, MonthlyBills
from cosim.energy.accounts.devices import DeviceAccount, Flows
from cosim.energy.accounts.forecast_errors import ForecastErrors
from cosim.energy.accounts.indicators import Indicators, independence
from cosim.energy.accounts.reading import Statement
from cosim.energy.accounts.steps import Steps, Totals
from cosim.energy.devices.description import PRODUCER, STORE
from cosim.energy.needs import shortfalls
from cosim.master.plan import Plan
from cosim.master.recorder import Chunk
from fmus.declaration import Array
from fmus.energy.billing import Items

FLOWS = (
    "load",
    "pv",
    "import",
    "export",
    "curtailed",
    "unserved",
    "battery_charge",
    "battery_discharge",
    "battery_loss",
    "inverter_loss",
    "stored",
)


class Ledger:
    """Adds up one site's run. `numbers` is as for `Steps`, and `control_step` is in seconds."""

    def __init__(
        self, statement: Statement, plan: Plan, numbers: Mapping[str, int], control_step: float
    ) -> None:
        self.statement = statement
        self.steps = Steps(plan, statement.signals, numbers)
        self.devices = [DeviceAccount(entry, self.steps) for entry in statement.devices]
        self._control_step = control_step
        self._totals = Totals()
        self._bills = MonthlyBills(plan.clock)
        self._meter = MeterFigures(self.steps)
        self._balance = BalanceCheck(self.steps, self.devices, plan.clock)
        self._indicators = Indicators(self.steps)
        self._forecast_errors = None
        if statement.edges is not None:
            self._forecast_errors = ForecastErrors(statement.edges, float(plan.clock.start), control_step)

    def size(self, role: str) -> float | None:
        """The kW of all its producers or the kWh of all its stores, or None if that of one is not known."""
        sizes = [device.entry.size for device in self.devices if device.entry.role == role]
        return None if None in sizes else sum(filter(None, sizes), 0.0)

    def add(self, chunk: Chunk) -> None:
        """Takes the next stretch of the run, which must have at least one step."""
        steps = self.steps
        steps.show(chunk)
        flows = self._flows()
        earned = flows["export"] * steps.mean("tariff.sell")
        self._balance.add(flows)
        self._totals.add({name: flows[name] for name in FLOWS} | {"earned": earned})
        self._bills.add(steps.times[:-1], self._costs(flows, earned))
        self._meter.add()
        self._indicators.add(flows)
        if self._forecast_errors:
            self._forecast_errors.add(steps)

    def _flows(self) -> Flows:
        """`FLOWS`, and as "from_sites" the part of the PV that is the exports of sites on this one's bus."""
        steps = self.steps
        grid = steps.energy("grid.power")
        flows = dict.fromkeys((*FLOWS, "from_sites"), np.zeros(len(grid)))
        flows |= {
            "import": np.maximum(grid, 0),
            "export": np.maximum(-grid, 0),
            "curtailed": steps.energy("inverter.curtailed") + steps.energy("grid.curtailed"),
            "unserved": steps.energy("grid.unserved"),
            "inverter_loss": steps.energy("inverter.loss"),
        }
        for device in self.devices:
            flows |= {name: flows[name] + flow for name, flow in device.add().items()}
        return flows

    def _costs(self, flows: Flows, earned: Array) -> dict[str, Array]:
        """The bill and its items in each step. A user's own meter may keep no bill."""
        steps = self.steps
        if "grid.bill" in steps:
            bill = steps.change("grid.bill")
        else:
            bill = flows["import"] * steps.mean("tariff.buy") - earned
        items = {name: steps.energy(f"costs.{name}") for name in Items._fields if f"costs.{name}" in steps}
        return {"bill": bill, "exports": -earned} | items

    def summary(self) -> dict[str, Any]:
        """The site's entries of summary.json."""
        statement = self.statement
        hours = self._indicators.hours
        devices = {device.entry.name: device.summary(hours) for device in self.devices}
        summary = {
            "bill": self._bills.total,
            "export_earnings": None if statement.has_net_metering else self._totals["earned"],
            "currency": statement.currency,
            **{f"{name}_kwh": self._totals[name] for name in FLOWS},
            "balance_error_kwh": self._balance.error,
            **independence(self._totals),
            **self._indicators.summary(),
            **self._battery_means(devices),
            **self._bills.summary(),
            **self._meter.summary,
            "decisions": int(np.ceil(hours * 3600 / self._control_step - 1e-6)),
            "pv_kw": self.size(PRODUCER),
            "battery_kwh": self.size(STORE),
            "foresight": statement.has_foresight,
            **statement.control.summary(),
        }
        if self._forecast_errors:
            summary["forecast_rmse_kw"] = self._forecast_errors.summary()
        return summary | {"devices": devices}

    def _battery_means(self, devices: Mapping[str, Mapping[str, Any]]) -> dict[str, float]:
        """The cycles and the ageing of the batteries, as means that are weighted by their capacities."""
        capacities = {
            entry.name: entry.size or 1
            for entry in self.statement.devices
            if entry.role == STORE and entry.signal("soc") in self.steps
        }
        weights = {name: capacity / sum(capacities.values()) for name, capacity in capacities.items()}
        means = {}
        for key in ("equivalent_cycles", "capacity_loss", "calendar_loss"):
            if any(key in devices[name] for name in weights):
                means[key] = sum(devices[name].get(key, 0.0) * weight for name, weight in weights.items())
        return means

    def warnings(self) -> Iterator[str]:
        """That energy did not balance, or that a device did not get what it needed."""
        place = self.statement.place
        if self._balance.problem:
            suspects = self.statement.suspects
            advice = f"; check {' and '.join(suspects)}" if suspects else ""
            yield f"{place}: {self._balance.problem}{advice}"
        for device in self.devices:
            for shortfall in shortfalls(device.summary(self._indicators.hours)):
                problem = f'the need of "{device.entry.name}" was met only in part ({shortfall})'
                yield f"{place}: {problem}; it needs more power or more time"
