"""One site's accounts."""

from collections.abc import Iterator, Mapping
from datetime import UTC
from typing import Any

import numpy as np

from cosim.energy.accounts.devices import DeviceAccount, Flows
from cosim.energy.accounts.forecast_errors import ForecastErrors
from cosim.energy.accounts.indicators import Indicators, independence
from cosim.energy.accounts.reading import Statement
from cosim.energy.accounts.steps import Steps, Totals
from cosim.energy.calendar import month_starts
from cosim.energy.devices.description import PRODUCER, STORE
from cosim.master.plan import Plan
from cosim.master.recorder import Chunk
from fmus.energy.billing import Items

FLOWS = (
    *("load", "pv", "import", "export", "curtailed", "unserved"),
    *("battery_charge", "battery_discharge", "battery_loss", "inverter_loss", "stored"),
)
_ROUNDING = 1e-6  # of the energy in a step, or in kWh where that is less than one
_LEAST_SHORTFALL = 1e-3  # that is worth a warning


def _itemised(costs: Mapping[str, float]) -> dict[str, float]:
    others = {name: costs[name] + 0.0 for name in Items._fields if name in costs}
    return {"energy": costs["bill"] - sum(others.values()), **others}


class Ledger:
    def __init__(
        self, statement: Statement, plan: Plan, numbers: Mapping[str, int], control_step: float
    ) -> None:
        self.statement, self.steps = statement, Steps(plan, statement.signals, numbers)
        self.devices = [DeviceAccount(entry, self.steps) for entry in statement.devices]
        months = month_starts(plan.clock, plan.clock.timezone or UTC) if plan.clock.origin else {}
        self._months, self._month_starts = list(months), np.array(list(months.values()))
        self._clock, self._control_step, self._totals = plan.clock, control_step, Totals()
        self._by_month: dict[str, dict[str, float]] = {}  # the bill and its items so far, at each month's end
        self._balance_error, self._upset = 0.0, ""
        self._indicators, self._errors = Indicators(), None
        if statement.edges is not None:
            self._errors = ForecastErrors(statement.edges, float(plan.clock.start), control_step)

    def size(self, role: str) -> float | None:
        """Of all its producers or stores, if that is known."""
        sizes = [device.entry.size for device in self.devices if device.entry.role == role]
        return None if None in sizes else sum(filter(None, sizes), 0.0)

    def add(self, chunk: Chunk) -> None:
        steps = self.steps
        steps.show(chunk)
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
        self._check_balance(flows, grid)
        earned = flows["export"] * steps.mean("tariff.sell")
        self._totals.add({name: flows[name] for name in FLOWS} | {"earned": earned})
        has_bill = "grid.bill" in steps
        bill = steps.change("grid.bill") if has_bill else flows["import"] * steps.mean("tariff.buy") - earned
        items = {name: steps.energy(f"costs.{name}") for name in Items._fields if f"costs.{name}" in steps}
        self._add_costs({"bill": bill, "exports": -earned} | items)
        self._indicators.add(steps, flows)
        if self._errors:
            self._errors.add(steps)

    def _check_balance(self, flows: Flows, grid: Any) -> None:
        steps = self.steps

        def at_the_meter() -> Any:
            arriving = steps.energy("inverter.power") + grid + steps.energy("grid.unserved")
            return arriving - steps.energy("grid.curtailed") - steps.energy("load.metered")

        if "inverter.loss" in steps:
            lost = sum(flows[name] for name in ("curtailed", "inverter_loss", "battery_loss", "stored"))
            mismatch = np.abs(flows["pv"] - lost + grid + flows["unserved"] - flows["load"])
        else:  # a user's inverter that keeps its losses to itself
            mismatch = np.abs(at_the_meter())
        worst = int(mismatch.argmax())
        if (error := float(mismatch[worst])) <= self._balance_error:
            return
        self._balance_error = error
        if error > _ROUNDING * max(1, abs(flows["load"][worst]), abs(flows["pv"][worst])):
            store = max(self.devices, key=lambda device: device.imbalance, default=None)
            if store and store.imbalance > error / 2:
                cause = f'the power of "{store.entry.name}" is not its loss plus its change of energy'
            elif abs(at_the_meter()[worst]) > error / 2:
                cause = "the meter's power is not the load less the supply"
            else:
                cause = "the inverter's power is not that of PV and battery less its losses"
            advice = f"; check {' and '.join(self.statement.suspects)}" if self.statement.suspects else ""
            when = self._clock.show(steps.times[worst])
            self._upset = (
                f"energy does not balance, by {error:.3g} kWh in the step from {when}: {cause}{advice}"
            )

    def _add_costs(self, costs: Mapping[str, np.ndarray]) -> None:
        times = self.steps.times[:-1] + 1e-7
        edges = [*np.searchsorted(times, self._month_starts[1:]).tolist(), len(times)]
        for month, first, last in zip(self._months or [""], [0, *edges], edges, strict=False):
            if first < last:
                self._totals.add({name: values[first:last] for name, values in costs.items()})
                self._by_month |= {month: {name: self._totals[name] for name in costs}} if month else {}

    def summary(self) -> dict[str, Any]:
        totals, statement, hours = self._totals, self.statement, self._indicators.hours
        months = {
            month: {name: total - before.get(name, 0.0) for name, total in after.items()}
            for (month, after), before in zip(
                self._by_month.items(), [{}, *self._by_month.values()], strict=False
            )
        }
        devices = {device.entry.name: device.summary(hours) for device in self.devices}
        return {
            "bill": totals["bill"],
            "export_earnings": None if statement.nets else totals["earned"],
            "currency": statement.currency,
            **{f"{name}_kwh": totals[name] for name in FLOWS},
            "balance_error_kwh": self._balance_error,
            **independence(totals),
            **self._indicators.summary(self.steps),
            **self._of_batteries(devices),
            "monthly_bills": {month: costs["bill"] for month, costs in months.items()},
            "monthly_items": {month: _itemised(costs) for month, costs in months.items()},
            "decisions": int(np.ceil(hours * 3600 / self._control_step - 1e-6)),
            "pv_kw": self.size(PRODUCER),
            "battery_kwh": self.size(STORE),
            "foresight": statement.has_foresight,
            **statement.control.summary(),
            **({"forecast_rmse_kw": self._errors.summary()} if self._errors else {}),
            "devices": devices,
        }

    def _of_batteries(self, devices: Mapping[str, Mapping[str, Any]]) -> dict[str, float]:
        """Means by their capacities."""
        stores = [
            d.entry for d in self.devices if d.entry.role == STORE and d.entry.signal("soc") in self.steps
        ]
        weights = {entry.name: entry.size or 1 for entry in stores}
        return {
            key: sum(
                devices[name].get(key, 0.0) * (weight / sum(weights.values()))
                for name, weight in weights.items()
            )
            for key in ("equivalent_cycles", "capacity_loss", "calendar_loss")
            if any(key in devices[name] for name in weights)
        }

    def warnings(self) -> Iterator[str]:
        if self._upset:
            yield f"{self.statement.place}: {self._upset}"
        for device in self.devices:
            for key, value in device.summary(self._indicators.hours).items():
                if key.startswith("shortfall") and value > _LEAST_SHORTFALL:
                    problem = f'the need of "{device.entry.name}" was met only in part ({key} is {value:.3g})'
                    yield f"{self.statement.place}: {problem}; it needs more power or more time"
