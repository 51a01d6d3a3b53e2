"""One device's part in the accounts, by its role."""

import math
from typing import Any, NamedTuple

import numpy as np

from cosim.energy.accounts.keys import SITE
from cosim.energy.accounts.reading import DeviceEntry
from cosim.energy.accounts.steps import Steps, Totals
from cosim.energy.devices.description import CONSUMER, PRODUCER, STORE
from fmus.declaration import Array
from fmus.energy.battery.ageing import capacity_loss, wear_rate

Flows = dict[str, Array]  # in kWh in each step


class _Contribution(NamedTuple):
    flows: Flows  # that are added to the site's
    figures: dict[str, Array]  # whose sums are in the device's own summary


class DeviceAccount:
    """Adds up one device's figures over a run."""

    def __init__(self, entry: DeviceEntry, steps: Steps) -> None:
        self.entry = entry
        self.imbalance = 0.0  # the most kWh by which a store's own signals disagree in a step
        self._steps = steps
        self._totals = Totals()
        self._peak = 0.0
        self._ranges = dict.fromkeys(entry.levels, (math.inf, -math.inf))

    def add(self) -> Flows:
        """Takes the chunk that `steps` shows. Returns what the device adds to its site's flows."""
        steps = self._steps
        signal = self.entry.signal
        self._peak = max(self._peak, float(np.abs(steps.mean(signal("power"))).max()))
        by_role = {CONSUMER: self._consumer, PRODUCER: self._producer, STORE: self._store, SITE: self._site}
        flows, figures = by_role[self.entry.role](steps.energy(signal("power")))
        if signal("inverter_loss") in steps:
            flows["inverter_loss"] = figures["inverter_loss_kwh"] = steps.energy(signal("inverter_loss"))
        for name in self.entry.totals:
            figures[name] = steps.energy(signal(name))
        for name, (lowest, highest) in self._ranges.items():
            level = steps.signal(signal(name))
            self._ranges[name] = min(lowest, float(level.min())), max(highest, float(level.max()))
            figures[f"mean_{name}"] = (level[1:] + level[:-1]) / 2 * steps.hours
        self._totals.add(figures)
        return flows

    def _consumer(self, energy: Array) -> _Contribution:
        figures = {"energy_kwh": energy}
        if energy.min() < -1e-12:
            figures["given_back_kwh"] = np.maximum(-energy, 0)
        return _Contribution({"load": energy}, figures)

    def _producer(self, energy: Array) -> _Contribution:
        return _Contribution({"pv": energy}, {"energy_kwh": energy})

    def _store(self, energy: Array) -> _Contribution:
        steps = self._steps
        signal = self.entry.signal
        loss = steps.energy(signal("loss"))
        stored = steps.change(signal("energy")) if signal("energy") in steps else energy
        self.imbalance = max(self.imbalance, float(np.abs(energy - loss - stored).max()))
        charge = np.maximum(energy, 0)
        discharge = np.maximum(-energy, 0)
        flows = {
            "battery_charge": charge,
            "battery_discharge": discharge,
            "battery_loss": loss,
            "stored": stored,
        }
        figures = {"charge_kwh": charge, "discharge_kwh": discharge, "loss_kwh": loss, "stored_kwh": stored}
        if signal("soc") in steps:
            swing = np.abs(steps.change(signal("soc")))
            figures["equivalent_cycles"] = swing / 2
            figures["wear"] = wear_rate(np.minimum(swing / steps.hours, 50), np.exp) * steps.hours
            figures["faded"] = -steps.change(signal("health"))
        if signal("calendar_loss") in steps:
            figures["calendar_loss"] = steps.change(signal("calendar_loss"))
        return _Contribution(flows, figures)

    def _site(self, energy: Array) -> _Contribution:
        """Another site's imports are load here, and its exports generation.

        It reports its own unserved load and curtailment, so those are taken off this site's."""
        cut = self._steps.energy(self.entry.signal("wanted")) - energy
        imported = np.maximum(energy, 0)
        exported = np.maximum(-energy, 0)
        flows = {
            "load": imported,
            "pv": exported,
            "unserved": -np.maximum(cut, 0),
            "curtailed": np.minimum(cut, 0),
            "from_sites": exported,
        }
        return _Contribution(flows, {"import_kwh": imported, "export_kwh": exported})

    def summary(self, hours: float) -> dict[str, Any]:
        """The device's entry in the summary of a run that has lasted so many hours."""
        figures: dict[str, Any] = dict(self._totals)
        if "wear" in figures:
            # A battery that does not age in the run is given the loss that its cycles would have caused.
            wear = figures.pop("wear")
            figures["capacity_loss"] = figures.pop("faded") or capacity_loss(wear)
        if hours:
            for name, (lowest, highest) in self._ranges.items():
                mean = figures.pop(f"mean_{name}") / hours
                figures |= {f"min_{name}": lowest, f"mean_{name}": mean, f"max_{name}": highest}
        return {"type": self.entry.type, "role": self.entry.role, **figures, "peak_kw": self._peak}
