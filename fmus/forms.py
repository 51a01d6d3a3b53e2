"""Whether a block's equations are sampled, continuous in time, or both."""

import inspect
from typing import TypeVar

from fmus.block import Block, PythonBlock
from fmus.declaration import Output, Series
from fmus.errors import DeclarationError

B = TypeVar("B", bound=Block)
_CONTINUOUS = ("derivatives", "zero_crossings")


def _depth(block: Block, name: str, *, takes_only_self: bool) -> int | None:
    """Returns how far up the block's classes a method is defined, or None if only `Block` defines it.

    A field of that name does not count, nor does a helper with further arguments if it `takes_only_self`.
    """
    depth, owner = next((i, base) for i, base in enumerate(type(block).__mro__) if name in vars(base))
    method = vars(owner)[name]
    if owner is Block or not inspect.isfunction(method):
        return None
    if takes_only_self and method.__code__.co_argcount != 1:
        return None
    return depth


def declares(block: Block, name: str) -> bool:
    """Returns whether the block's class has its own `derivatives` or `zero_crossings`, whichever is named."""
    return _depth(block, name, takes_only_self=True) is not None


def has_continuous_form(block: Block) -> bool:
    """Returns whether a solver can run the block.

    A class that gives its parent a new `step` and nothing else has no such form, as the derivatives that it
    inherits would describe another model.
    """
    step = _depth(block, "step", takes_only_self=False)
    if isinstance(block, PythonBlock) or (block.fields(Series) and step is not None):
        return False
    found = (_depth(block, name, takes_only_self=True) for name in _CONTINUOUS)
    depths = [depth for depth in found if depth is not None]
    if depths:
        return step is None or min(depths) <= step
    return step is None and not any(output.mean for output in block.fields(Output))


def needs_solver(block: Block) -> bool:
    """Returns whether the block has only the continuous form, and so cannot take steps by itself."""
    has_step = _depth(block, "step", takes_only_self=False) is not None
    if has_step or not any(declares(block, name) for name in _CONTINUOUS):
        return False
    if not has_continuous_form(block):
        raise DeclarationError(
            f"{type(block).__name__} is a PythonBlock, and only a Block can have derivatives or events; "
            "derive it from Block, or give it a method step"
        )
    return True


def in_continuous_time(block: B) -> B:
    """Returns a view of the block that is run by its `derivatives` and not by its `step`."""
    view = block.with_values({})
    view.runs_continuously = True
    return view
