"""The page of documentation inside an exported FMU."""

import inspect
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import jinja2

from fmus.block import Block, PythonBlock
from fmus.packaging.description import Heading
from fmus.packaging.privacy import without_comments, without_paths
from fmus.packaging.system import System
from fmus.wording import show_number


class _Section(NamedTuple):
    """What the page shows of one block."""

    name: str
    kind: str
    text: list[str]  # paragraphs
    code: str


def _section(name: str, kind: type[Block]) -> _Section:
    """Collects the docstrings and the code of a block's class, and of those that it derives from."""
    classes = [base for base in kind.__mro__ if base not in (Block, PythonBlock, object)]
    code = []
    for base in classes:
        with suppress(OSError, TypeError):  # a class made at run time, or in a notebook
            source = inspect.getsource(base)
            code.append(source if base.__module__.startswith("fmus.") else without_comments(source))
    texts = dict.fromkeys(inspect.cleandoc(base.__doc__) for base in classes if base.__doc__)
    paragraphs = [paragraph for text in texts for paragraph in text.split("\n\n")]
    return _Section(name, kind.__name__, paragraphs, "\n".join(code))


def manual(
    system: System, heading: Heading, platforms: Sequence[str], requirements: Sequence[str] = ()
) -> bytes:
    """Returns documentation/index.html of an export, without its author's comments and local paths."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["number"] = show_number
    page = environment.from_string(Path(__file__).with_name("manual.html.jinja").read_text(encoding="utf-8"))
    blocks = [_section(name, type(package.block)) for name, package in system.members]
    text = page.render(
        system=system, heading=heading, platforms=platforms, requirements=requirements, blocks=blocks
    )
    return without_paths(text).encode(errors="replace")
