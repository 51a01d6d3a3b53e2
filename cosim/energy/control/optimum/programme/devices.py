"""A site's devices together in the linear programme."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.energy.control.optimum.foresight import Foresight
from cosim.energy.control.optimum.programme.linear_device import LinearDevice
from cosim.energy.control.optimum.programme.storing_device import StoringDevice
from cosim.energy.control.optimum.programme.unbroken_device import UnbrokenDevice
from cosim.energy.linear_programme import LinearProgramme, Terms, VariableFamily
from fmus.declaration import Array
from fmus.energy.mpc.slot import Slot


def linear_devices(run: Foresight, import_limit: float | Array) -> list[LinearDevice]:
    """Returns the run's devices as the programme takes them.

    They draw in turn, so each is sure only of what the limit leaves when those before it take all."""
    sure = import_limit + run.pv - run.load
    devices: list[LinearDevice] = []
    for model, situations in run.devices.values():
        if model.device.runs_unbroken:
            devices.append(UnbrokenDevice(model, situations))
        else:
            devices.append(StoringDevice(model, situations, sure))
        sure = sure - devices[-1].most
    return devices


def add_supply_to_the_home(
    programme: LinearProgramme, slot: Slot, devices: Sequence[LinearDevice], powers: Sequence[Terms]
) -> None:
    """A device gives no more than the load and the devices before it take."""
    net = slot.load - slot.pv
    most_taken = net
    so_far: dict[VariableFamily, Any] = {}
    for device, power in zip(devices, powers, strict=True):
        gives = device.least < 0
        so_far |= power
        programme.add_constraints("own supply", power, at_least=-np.maximum(most_taken, 0), where=gives)
        programme.add_constraints("supply so far", so_far, at_least=-np.maximum(net, 0), where=gives)
        most_taken = most_taken + device.most
