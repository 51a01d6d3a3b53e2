"""Everything inside an FMU: how a block is declared, how it is packaged, and the block library.

The names listed here are public. See docs/own-blocks.md for a worked example.
"""

from typing import TYPE_CHECKING, Any

from fmus.block import Block, PythonBlock
from fmus.declaration import Input, Output, Parameter, Setting, State

if TYPE_CHECKING:
    from fmus.energy.devices.device import Device

__all__ = ["Block", "Device", "Input", "Output", "Parameter", "PythonBlock", "Setting", "State"]


def __getattr__(name: str) -> Any:
    """`Device` needs CasADi, which not every command should wait for."""
    if name != "Device":
        raise AttributeError(f"module 'fmus' has no attribute {name!r}")
    from fmus.energy.devices.device import Device

    return Device
