"""Everything inside an FMU: how a block is declared, how it is packaged, and the block library.

The names listed here are public. See docs/diagrams/own-blocks.md for a worked example.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fmus.block import Block, PythonBlock
from fmus.declaration import Input, Output, Parameter, Setting, State

if TYPE_CHECKING:
    from fmus.energy.devices.device import Device

__all__ = ["Block", "Device", "Input", "Output", "Parameter", "PythonBlock", "Setting", "State"]


def __getattr__(name: str) -> Any:
    """`Device` belongs to the energy application, which is imported only where it is used."""
    if name != "Device":
        raise AttributeError(f"module 'fmus' has no attribute {name!r}")
    return import_module("fmus.energy.devices.device").Device
