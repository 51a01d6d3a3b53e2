"""Finds from the declarations of keys what a value in a scenario refers to."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from cosim.editor.values import value_at
from cosim.energy.components import ComponentKeys, is_users
from cosim.inspection.tables import top_keys
from cosim.scenario.block_keys import BlockTable
from cosim.scenario.keys import Inner, Key, Named
from cosim.scenario.parameters import PARAMETERS
from cosim.scenario.references import Refers
from cosim.scenario.simulation_keys import BlockKeys
from cosim.simulation.installed import all_block_types

Declared = Mapping[str, Key[Any]]
Words = tuple[str, ...]  # the names that lead to a value, without its places in any lists


class Reference(NamedTuple):
    """What a value refers to. The first `depth` names of its key lead to the declaration that says so.

    `block` is the key of the block in whose table it stands, if any.
    `inner` has the keys of the tables that the declared key holds."""

    refers: Refers | None
    depth: int
    block: Words
    inner: Declared


@cache
def scenario_keys() -> Declared:
    """Returns the declarations at the top of a scenario."""
    return top_keys()


def reference_at(words: Words, keys: Declared, scenario: dict[str, Any]) -> Reference:
    """Follows a key through the declarations from `keys` on. `scenario` tells the types of blocks."""
    depth, block = 0, Words()
    while depth < len(words) and (key := keys.get(words[depth])):
        depth += 1
        inner = key.inner()
        keys = inner.declared if inner else {}
        if isinstance(key, BlockTable) or key.refers in (Refers.BLOCKS, Refers.BLOCK_KEYS):
            depth += int(key.refers is Refers.BLOCKS)
            block = words[:depth]
            kind = value_at(scenario, (*block, "type"))
            keys = {**keys, **_block_keys(kind.lower() if isinstance(kind, str) else None)}
            if words[depth : depth + 1] == (PARAMETERS,) and not (kind and is_users(kind)):
                depth += 1  # as a block may have its own keys there too
        elif key.refers and not (isinstance(key, Inner) and keys.keys() & words[depth : depth + 1]):
            return Reference(key.refers, depth, block, keys)
        elif isinstance(key, Named):
            depth += 1
    return Reference(None, depth, block, {})


@cache
def _block_keys(kind: str | None) -> Declared:
    """Returns the keys of a type of block. Where the type is left to a default, it may be any."""
    types = [each for name, each in all_block_types().items() if kind in (None, name)]
    own = (recipe.declared.declared for each in types for recipe in each.recipes.values())
    keys = {name: key for some in own for name, key in some.items() if key.refers or key.inner()}
    return {**keys, **BlockKeys.declared, **ComponentKeys.declared}
