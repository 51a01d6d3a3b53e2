"""Makes, stacks and splits CasADi's symbols."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any

from fmus import symbolic as ca
from fmus.declaration import Array

_NUMBERS = count()


def symbol(size: int = 1) -> ca.MX:
    """Returns a new column of symbols, whose name is unique and so identifies it."""
    return ca.MX.sym(f"s{next(_NUMBERS)}", size)


def stacked(parts: Iterable[Any]) -> ca.MX:
    """Returns all entries of the parts as one dense column."""
    return ca.densify(ca.vertcat(ca.MX(0, 1), *(ca.vec(part) for part in parts)))


def symbols_in(parts: Iterable[Any]) -> dict[str, ca.MX]:
    """Returns the symbols on which these expressions depend, by name."""
    return {each.name(): each for each in ca.symvar(stacked(parts))}


def split(column: ca.MX, like: Iterable[ca.MX]) -> list[ca.MX]:
    """Undoes `stacked`: returns the pieces of a column that are as long as the parts of `like`."""
    offsets = [0]
    for part in like:
        offsets.append(offsets[-1] + part.numel())
    return ca.vertsplit(column, offsets) if offsets[1:] else []


def closed(
    name: str, arguments: Sequence[ca.MX], results: Sequence[ca.MX], actual: Mapping[str, ca.MX]
) -> tuple[ca.Function, ca.MX]:
    """Returns a function with one more argument, for all other symbols in its results, and what to pass for
    it.

    `actual` has what some of those symbols stand for, by their names."""
    bound = symbols_in(arguments)
    free = {name: each for name, each in symbols_in(results).items() if name not in bound}
    function = ca.Function(name, [*arguments, stacked(free.values())], list(results))
    return function, stacked(actual.get(name, each) for name, each in free.items())


def flat(value: Any) -> Array:
    """Returns a matrix's numbers column by column."""
    return ca.DM(value).full().ravel(order="F")
