"""Keeps out of an export what its author would not expect to hand over: comments, and local paths."""

import ast
import io
import os
import re
import tokenize
from collections.abc import Iterator
from importlib.util import decode_source

from fmus.errors import DeclarationError

# The part called `top` must be on this machine, which tells a path from a unit or the end of a URL.
_PATH = re.compile(
    r"(?<![\w:/.<])(?P<top>(?:/(?!dev/)|[A-Za-z]:[\\/]+)[\w.-]+)(?:[\\/]+[\w.~ -]*[\w~-])*"
    r"[\\/]+(?P<name>[\w.~-]+)"
)


def _is_local(match: re.Match[str]) -> bool:
    return os.path.isdir(match["top"])  # noqa: PTH112 (pathlib's can raise)


def without_paths(text: str) -> str:
    """Returns the text with only the last name of each absolute path on this machine."""
    return _PATH.sub(lambda match: match["name"] if _is_local(match) else match[0], text)


def without_comments(source: str) -> str:
    """Returns Python source without its comments. Lines keep their numbers, which errors name."""
    lines = io.StringIO(source).readlines()
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        if token.type == tokenize.COMMENT:
            row, column = token.start
            lines[row - 1] = lines[row - 1][:column].rstrip() + "\n"
    return "".join(lines)


def require_no_path(text: str, place: str) -> None:
    """Raises DeclarationError at a local absolute path in text that the exported code needs as it is."""
    for match in _PATH.finditer(text):
        if _is_local(match):
            raise DeclarationError(
                f"{place} has the absolute path {match[0]}, which would go into the FMU and be wrong on "
                "other machines; use a relative path, or take it from an environment variable"
            )


def shareable(name: str, content: bytes) -> bytes:
    """Returns a user's Python file as it goes into an FMU: in UTF-8, without comments or absolute paths."""
    source = decode_source(content)
    for text in _strings_in_use(ast.parse(source)):
        require_no_path(str(text.value), f"line {text.lineno} of {name}")
    return without_paths(without_comments(source)).encode()


def _strings_in_use(tree: ast.AST) -> Iterator[ast.Constant]:
    """Yields the string literals that are no docstrings."""
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
            yield node
