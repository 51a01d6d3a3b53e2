"""One device's part in the accounts, by its role."""

import math
from typing import Any

import numpy as np

from cosim.energy.accounts.reading import DeviceEntry
from cosim.energy.accounts.statement import SITE
from cosim.energy.accounts.steps import Steps, Totals
from cosim.energy.devices.description import CONSUMER, PRODUCER, STORE
from fmus.declaration import Array
from fmus.energy.battery.ageing import capacity_loss, wear_rate

Flows = dict[str, Array]  # in kWh in each step


class DeviceAccount:
    def __init__(self, entry: DeviceEntry, steps: Steps) -> None:
        self.entry, self._steps, self._totals, self._peak = entry, steps, Totals(), 0.0
        self._ranges = dict.fromkeys(entry.levels, (math.inf, -math.inf))
        self.imbalance = 0.0  # the most by which a store's own signals disagree in a step

    def add(self) -> Flows:
        """Takes the chunk that `steps` shows. Returns what the device adds to its site's flows."""
        steps, signal = self._steps, self.entry.signal
        energy = steps.energy(signal("power"))
        self._peak = max(self._peak, float(np.abs(steps.mean(signal("power"))).max()))
        roles = {CONSUMER: self._consumer, PRODUCER: self._producer, STORE: self._store, SITE: self._site}
        flows, figures = roles[self.entry.role](energy)
        if signal("inverter_loss") in steps:
            flows["inverter_loss"] = figures["inverter_loss_kwh"] = steps.energy(signal("inverter_loss"))
        figures |= {name: steps.energy(signal(name)) for name in self.entry.totals}
        for name, (lowest, highest) in self._ranges.items():
            level = steps.signal(signal(name))
            self._ranges[name] = min(lowest, float(level.min())), max(highest, float(level.max()))
            figures[f"mean_{name}"] = (level[1:] + level[:-1]) / 2 * steps.hours
        self._totals.add(figures)
        return flows

    def _consumer(self, energy: Array) -> tuple[Flows, Flows]:
        given = {"given_back_kwh": np.maximum(-energy, 0)} if energy.min() < -1e-12 else {}
        return {"load": energy}, {"energy_kwh": energy, **given}

    def _producer(self, energy: Array) -> tuple[Flows, Flows]:
        return {"pv": energy}, {"energy_kwh": energy}

    def _store(self, energy: Array) -> tuple[Flows, Flows]:
        steps, signal = self._steps, self.entry.signal
        loss = steps.energy(signal("loss"))
        stored = steps.change(signal("energy")) if signal("energy") in steps else energy
        self.imbalance = max(self.imbalance, float(np.abs(energy - loss - stored).max()))
        charge, discharge = np.maximum(energy, 0), np.maximum(-energy, 0)
        flows = {
            "battery_charge": charge,
            "battery_discharge": discharge,
            "battery_loss": loss,
            "stored": stored,
        }
        figures = {"charge_kwh": charge, "discharge_kwh": discharge, "loss_kwh": loss, "stored_kwh": stored}
        if signal("soc") in steps:
            swing = np.abs(steps.change(signal("soc")))
            wear = wear_rate(np.minimum(swing / steps.hours, 50), np.exp) * steps.hours
            figures |= {
                "equivalent_cycles": swing / 2,
                "wear": wear,
                "faded": -steps.change(signal("health")),
            }
        if signal("calendar_loss") in steps:
            figures["calendar_loss"] = steps.change(signal("calendar_loss"))
        return flows, figures

    def _site(self, energy: Array) -> tuple[Flows, Flows]:
        """Its imports are load here, and its exports generation. It reports its own unserved load."""
        cut = self._steps.energy(self.entry.signal("wanted")) - energy
        imported, exported = np.maximum(energy, 0), np.maximum(-energy, 0)
        flows = {
            "load": imported,
            "pv": exported,
            "unserved": -np.maximum(cut, 0),
            "curtailed": np.minimum(cut, 0),
        }
        return flows | {"from_sites": exported}, {"import_kwh": imported, "export_kwh": exported}

    def summary(self, hours: float) -> dict[str, Any]:
        figures: dict[str, Any] = dict(self._totals)
        if "wear" in figures:
            wear, faded = figures.pop("wear"), figures.pop("faded")
            figures["capacity_loss"] = faded or capacity_loss(wear)
        for name, (lowest, highest) in self._ranges.items() if hours else ():
            mean = figures.pop(f"mean_{name}") / hours
            figures |= {f"min_{name}": lowest, f"mean_{name}": mean, f"max_{name}": highest}
        return {"type": self.entry.type, "role": self.entry.role, **figures, "peak_kw": self._peak}
