"""Checks that a site's energy balances in every step, and says where it does not."""

from collections.abc import Sequence

import numpy as np

from cosim.clock import Clock
from cosim.energy.accounts.devices import DeviceAccount, Flows
from cosim.energy.accounts.steps import Steps
from fmus.declaration import Array
from fmus.wording import show_number

_ROUNDING = 1e-6  # of the energy in a step, or in kWh where that is less than one


class BalanceCheck:
    """`error` is the largest mismatch in a step so far, in kWh. `problem` describes one beyond rounding."""

    def __init__(self, steps: Steps, devices: Sequence[DeviceAccount], clock: Clock) -> None:
        self._steps = steps
        self._devices = devices
        self._clock = clock
        self.error = 0.0
        self.problem = ""

    def add(self, flows: Flows) -> None:
        """Takes the chunk that `steps` shows, with the site's flows in it."""
        steps = self._steps
        if "inverter.loss" in steps:
            lost = sum(flows[name] for name in ("curtailed", "inverter_loss", "battery_loss", "stored"))
            grid = steps.energy("grid.power")
            mismatch = np.abs(flows["pv"] - lost + grid + flows["unserved"] - flows["load"])
        else:  # a user's inverter that keeps its losses to itself
            mismatch = np.abs(self._mismatch_at_the_meter())
        worst = int(mismatch.argmax())
        error = float(mismatch[worst])
        if error <= self.error:
            return
        self.error = error
        if error > _ROUNDING * max(1, abs(flows["load"][worst]), abs(flows["pv"][worst])):
            when = self._clock.show(steps.times[worst])
            amount = f"{show_number(error, 3)} kWh in the step from {when}"
            self.problem = f"energy does not balance, by {amount}: {self._cause(worst)}"

    def _mismatch_at_the_meter(self) -> Array:
        energy = self._steps.energy
        arriving = energy("inverter.power") + energy("grid.power") + energy("grid.unserved")
        return arriving - energy("grid.curtailed") - energy("load.metered")

    def _cause(self, step: int) -> str:
        """Blames the part whose own signals explain more than half of the error."""
        store = max(self._devices, key=lambda device: device.imbalance, default=None)
        if store and store.imbalance > self.error / 2:
            return f'the power of "{store.entry.name}" is not its loss plus its change of energy'
        if abs(self._mismatch_at_the_meter()[step]) > self.error / 2:
            return "the meter's power is not the load less the supply"
        return "the inverter's power is not that of PV and battery less its losses"
