"""Whether a block's equations are sampled, continuous in time, or both."""

import inspect
from typing import TypeVar

from fmus.block import Block, PythonBlock
from fmus.declaration import Output, Series
from fmus.errors import DeclarationError

B = TypeVar("B", bound=Block)
_CONTINUOUS = ("derivatives", "zero_crossings")


def _depth(block: Block, name: str, arguments: int) -> int | None:
    """How far up the block's classes a method is defined. A field or a helper of that name is none."""
    depth, owner = next((i, base) for i, base in enumerate(type(block).__mro__) if name in vars(base))
    method = vars(owner)[name]
    is_method = inspect.isfunction(method) and (not arguments or method.__code__.co_argcount == arguments)
    return depth if is_method and owner is not Block else None


def declares(block: Block, name: str) -> bool:
    return _depth(block, name, 1) is not None


def has_continuous_form(block: Block) -> bool:
    """A class that gives its parent a new `step` and nothing else has not."""
    step = _depth(block, "step", 0)
    if isinstance(block, PythonBlock) or (block.fields(Series) and step is not None):
        return False
    depths = [depth for name in _CONTINUOUS if (depth := _depth(block, name, 1)) is not None]
    if depths:
        return step is None or min(depths) <= step
    return step is None and not any(output.mean for output in block.fields(Output))


def needs_solver(block: Block) -> bool:
    """Whether it has only the continuous form."""
    if _depth(block, "step", 0) is not None or not any(declares(block, name) for name in _CONTINUOUS):
        return False
    if not has_continuous_form(block):
        raise DeclarationError(
            f"{type(block).__name__} is a PythonBlock, and only a Block can have derivatives or events; "
            "derive it from Block, or give it a method step"
        )
    return True


def in_continuous_time(block: B) -> B:
    view = block.with_values({})
    view.runs_continuously = True
    return view
