"""Gives the blocks of a diagram that is already wired and ordered the numbers of another scenario.

Nothing here knows where a key leads. A block whose table has changed is made again by its own maker, and must
come out with the structure that it had. Whatever else differs, the answer is no, and the caller loads anew.
"""

from collections.abc import Callable, Sequence
from typing import Any

from cosim.diagram.graph import Node, Port
from cosim.fmi.model import BlockModel
from cosim.scenario.assembly import COMMON_KEYS, own_keys
from cosim.scenario.hierarchy import Leaf
from cosim.scenario.parameters import PARAMETERS
from cosim.scenario.setup import Setup
from cosim.scenario.table import Table
from cosim.scenario.temperatures import Kind, wired_term
from fmus.block import Block
from fmus.units import UnitError, is_temperature, split_quantity

Likeness = Callable[[Any, Any], bool]  # of two single values


def _is_same(old: Any, new: Any) -> bool:
    if type(old) is not type(new) or not isinstance(old, str | int | float):
        return False
    return repr(old) == repr(new)  # in which the two zeros differ


def _number_and_unit(value: Any) -> tuple[float, str] | None:
    if type(value) in (int, float):
        return value, ""
    try:
        return split_quantity(value) if isinstance(value, str) else None
    except UnitError:
        return None


def _is_alike(old: Any, new: Any) -> bool:
    """Whether two values differ at most in their numbers. A formula's result is unlike a typed quantity."""
    if _is_same(old, new):
        return True
    if (isinstance(old, str) or isinstance(new, str)) and type(old) is not type(new):
        return False
    one, other = _number_and_unit(old), _number_and_unit(new)
    return one is not None and other is not None and one[1] == other[1]


def _is_alike_and_as_zero(old: Any, new: Any) -> bool:
    return _is_alike(old, new) and bool(old) == bool(new)


def _agree(old: Any, new: Any, likeness: Likeness) -> bool:
    """Whether two values have the same tables and lists, with single values that are like one another."""
    if old is new:
        return True
    if isinstance(old, Table) and isinstance(new, Table):
        return list(old) == list(new) and all(_agree_in(key, old, new, likeness) for key in old)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(_agree(*pair, likeness) for pair in zip(old, new, strict=True))
    return likeness(old, new)


def _agree_in(key: str, old: Table, new: Table, likeness: Likeness) -> bool:
    (before, there), (after, here) = old.entries()[key], new.entries()[key]
    is_set_alike = there.loose == here.loose and there.overriding == here.overriding
    return is_set_alike and _agree(before, after, likeness)


def has_same_frame(old: Table, new: Table) -> bool:
    """Whether two files, with the results of their formulas, differ at most inside their blocks' tables.

    A subsystem may be given other parameters, which show in its own file."""
    if list(old) != list(new):
        return False
    if not all(_agree_in(key, old, new, _is_same) for key in old if key not in (PARAMETERS, "blocks")):
        return False
    before, after = old.table("blocks"), new.table("blocks")
    if list(before) != list(after):
        return False
    for name, (table, _) in before.entries().items():
        if table is not after.get(name) and table.get("type", None) == "subsystem":
            one, other = table.without(PARAMETERS), after.table(name).without(PARAMETERS)
            if not _agree(one, other, _is_same):
                return False
    return True


def _kinds_of_temperature(node: Node) -> list[Kind]:
    outputs = node.model.description.with_causality("output")
    return [wired_term(Port(node, next(output.elements())), 1).kind for output in outputs]


class Renumbering:
    """Changes the models of a setup's blocks in place. They must all be compiled by cosim."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._leaves = list(setup.scope.leaves())
        descriptions = (node.model.description for node in setup.diagram.nodes.values())
        # Only here do numbers decide units: a few kelvins are a difference, and an offset ends being one.
        self._has_temperatures = any(
            is_temperature(variable.unit) for each in descriptions for variable in each.variables.values()
        )

    @staticmethod
    def is_possible(setup: Setup) -> bool:
        """Whether no block is made from another's numbers, as a controller is from those of its plant."""
        return all(draft.type.is_self_contained(draft.own) for draft in setup.drafts.values())

    def take(self, leaves: Sequence[Leaf]) -> bool:
        """Returns whether the blocks now have the numbers in these tables. If not, the setup is spoilt.

        It raises whatever a block's maker does."""
        if [leaf.name for leaf in leaves] != [leaf.name for leaf in self._leaves]:
            return False
        for old, new in zip(self._leaves, leaves, strict=True):
            if _agree(old.table, new.table, _is_same):
                continue
            if not self._differs_in_numbers(old.table, new.table) or not self._remake(new):
                return False
        self._leaves = list(leaves)
        return True

    def _differs_in_numbers(self, old: Table, new: Table) -> bool:
        """The keys that every block has, such as its inputs and its step, belong to the plan."""
        likeness = _is_alike_and_as_zero if self._has_temperatures else _is_alike
        if list(old) != list(new):
            return False
        return all(_agree_in(key, old, new, _is_same if key in COMMON_KEYS else likeness) for key in old)

    def _remake(self, leaf: Leaf) -> bool:
        node = self._setup.diagram.nodes[leaf.name]
        assert isinstance(node.model, BlockModel)
        block = self._block_from(leaf)
        model = node.model.with_block(block) if block else None
        if model is None:
            return False
        if not self._has_temperatures:
            node.model = model
            return True
        kinds = _kinds_of_temperature(node)
        node.model = model
        return kinds == _kinds_of_temperature(node)

    def _block_from(self, leaf: Leaf) -> Block | None:
        """Returns None if the maker has something to say, or if the table has a part in setting the clock."""
        draft = self._setup.drafts[leaf.name]
        context = draft.context
        assert context is not None and draft.inherited is not None
        own, first = own_keys(leaf.table), draft.own.entries()
        from_wires = {
            key: each for key, each in draft.inherited.table.entries().items() if first.get(key) is not each
        }
        for table in (draft.own, own):
            if [*draft.type.data(table, context), *draft.type.switches(table, context)]:
                return None
        made = draft.type.make(own.with_entries({**own.entries(), **from_wires}), context)
        return made if isinstance(made, Block) and not context.warnings else None
