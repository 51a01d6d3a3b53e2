"""Everything inside an FMU: how a block is declared, how it is packaged, and the block library.

The names listed here are public. See docs/own-blocks.md for a worked example.
"""

from fmus.block import Block, PythonBlock
from fmus.declaration import Input, Output, Parameter, Setting, State

__all__ = ["Block", "Input", "Output", "Parameter", "PythonBlock", "Setting", "State"]
