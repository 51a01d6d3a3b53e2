"""Makes the models of a scenario's blocks and wires them."""

import re
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple

from cosim.diagram.components import components
from cosim.diagram.graph import Diagram, Node, Port
from cosim.errors import InputError
from cosim.fmi.model import BlockModel, Model
from cosim.scenario import provenance
from cosim.scenario.catalog import BlockType, Catalog, plain_type, type_of_instance
from cosim.scenario.conditions import Gates
from cosim.scenario.connecting import connect_input, ports_of
from cosim.scenario.context import Context
from cosim.scenario.diagnosis import Diagnosis, noting
from cosim.scenario.equivalents import type_named
from cosim.scenario.formula_block import FORMULA
from cosim.scenario.hierarchy import Leaf
from cosim.scenario.imported import FmuKeys, is_fmu, user_class
from cosim.scenario.reuse import reused
from cosim.scenario.signals import Feeds, Inherited, inherit, telling_inputs
from cosim.scenario.simulation_keys import BlockKeys
from cosim.scenario.table import Origin, Table
from cosim.scenario.temperatures import require_known_kind
from cosim.scenario.wiring import Source, Wiring
from cosim.series.recording import Recording
from fmus.block import Block, source_file
from fmus.errors import DeclarationError, at_users_line, choose_from
from fmus.signals.gates import GATE
from fmus.units import is_temperature

COMMON_KEYS = tuple(BlockKeys.declared)


class Feed(NamedTuple):
    """What the scenario gives for one input, and where."""

    sources: list[Source]
    origin: Origin


@dataclass
class Draft:
    """A block on its way from a table to a node of the diagram."""

    leaf: Leaf
    type: BlockType
    own: Table  # without the keys that every block has
    inputs: dict[str, Feed]
    model: Model | None = None
    is_being_made: bool = False
    inherited: Inherited | None = None
    context: Context | None = None  # in which it was last made
    informed_by: set[str] = field(default_factory=set)  # as for its node

    def sources(self, port: str) -> list[Source]:
        """What an input is wired to, which is nothing if the scenario does not mention it."""
        return self.inputs[port].sources if port in self.inputs else []


def own_keys(table: Table) -> Table:
    """The keys that the maker of a block gets, unless that is an FMU. Its `parameters` are among them."""
    own = table.without(*COMMON_KEYS, "parameters")
    return own.updated(table.table("parameters")) if "parameters" in table else own


def _name_of(given: object) -> str:
    """Of a type as a scenario gives it: by name, as a class, or as a block."""
    if isinstance(given, str):
        return given
    return (given if isinstance(given, type) else type(given)).__name__


class Assembly:
    """First `data`, `experiment` and `switches` help to set the clock; then come `blocks` and `wire`.

    `whole` is the assembly that this one is a part of. `wiring` shows a maker its block's place in either.
    In a `diagnosis`, blocks and wires that are at fault are left out."""

    def __init__(
        self,
        leaves: list[Leaf],
        catalog: Catalog,
        context: Context,
        wiring: Callable[["Assembly", Draft], Wiring],
        whole: "Assembly | None" = None,
        diagnosis: Diagnosis | None = None,
    ) -> None:
        self.context, self.catalog, self.whole, self._wiring = context, catalog, whole or self, wiring
        self._diagram, self._diagnosis = Diagram(context.coupling), diagnosis
        self.drafts: dict[str, Draft] = {}
        self.gates: Gates = whole.gates if whole else Gates(leaves)
        for leaf in leaves:
            if leaf.name in self.drafts:
                raise InputError(leaf.table.origin, f'a subsystem also has a block "{leaf.name}"; rename one')
            with noting(diagnosis, leaf.name):
                self.drafts[leaf.name] = self._draft(leaf)
        if diagnosis:
            diagnosis.types, diagnosis.diagram = (
                {n: draft.type for n, draft in self.drafts.items()},
                self._diagram,
            )

    def _draft(self, leaf: Leaf) -> Draft:
        table, kind = leaf.table, self._type_of(leaf.table)
        own = table.without(*COMMON_KEYS)
        model = None
        if is_fmu(table):  # which is opened at once, as its description says how to read its wires
            made = kind.make(own, self._context_for(table, kind))
            model = made if isinstance(made, Model) else None
        else:
            own = own_keys(table)
        wires, inputs = BlockKeys(table).inputs.flattened("from"), {}
        for name in wires:
            enumerated = bool(model and any(each.variable.items for each in model.description.elements(name)))
            origin = wires.origin_of(name)
            with noting(self._diagnosis, leaf.name):
                inputs[name] = Feed(
                    leaf.scope.resolve(wires.get(name), origin, enumerated=enumerated), origin
                )
        gate = self.gates.wire_of(leaf)
        if gate:
            inputs[GATE] = Feed([gate], table.origin)
        return Draft(leaf, kind, own, inputs, model)

    def _type_of(self, table: Table) -> BlockType:
        if "type" not in table:
            # A key that looks like a misspelling of "type" is the likelier mistake, and is refused first.
            table.allow([key for key in table if not choose_from(key, ["type"]).startswith("did")] + ["type"])
            raise table.error("type", f"this key is required; {choose_from('', self.catalog)}")
        given = table.get("type")
        if isinstance(given, type) and issubclass(given, Block):
            return plain_type(given)
        if isinstance(given, Block):
            return type_of_instance(given)
        name = table.text("type")
        if re.search(r"\.py(:|$)", name):
            return plain_type(user_class(table))
        if name not in self.catalog:  # only then are all listed, which imports every application
            name = type_named(table, self.catalog)
        return self.catalog[name]

    def _context_for(self, table: Table, kind: BlockType) -> Context:
        """A block with a step of its own is sampled."""
        context = copy(self.context)
        if "step" in table or kind.keeps_step:
            context.shares_solver = False
        return context

    def data(self) -> list[Recording]:
        """The series that its blocks name, which can set the run's span."""
        found: list[Recording] = []
        for name, draft in self.drafts.items():
            with noting(self._diagnosis, name):
                found += draft.type.data(draft.own, self.context)
        return found

    def switches(self) -> list[float]:
        """The times at which its blocks' tables make them switch, by the context's clock."""
        found: list[float] = []
        for draft in self.drafts.values():
            with suppress(InputError):  # which the block's maker reports in its own words
                found += draft.type.switches(draft.own, self.context)
        return found

    def experiment(self) -> Mapping[str, str]:
        """The default experiment of a lone FMU. Several would disagree."""
        models = [draft.model for draft in self.drafts.values() if draft.model]
        return models[0].description.experiment if len(models) == 1 else {}

    def blocks(self) -> Diagram:
        """The diagram without its wires."""
        for drafts in self._sources_first():
            self._add_together(drafts)
        self._diagram.nodes = dict(sorted(self._diagram.nodes.items()))
        return self._diagram

    def wire(self, only: Container[str] | None = None) -> None:
        """Connects the inputs of all blocks, or `only` those of some."""
        nodes = self._diagram.nodes
        made = {name: draft for name, draft in self.drafts.items() if name in (only or nodes)}
        at_fault = {name for name, draft in made.items() if not self._wire_block(draft)}
        if self._diagnosis:
            at_fault |= {name for name, _ in self._diagnosis.problems}
        for name, draft in made.items():
            may_rest = is_fmu(draft.leaf.table) and FmuKeys(draft.own).unwired == "start"
            if not may_rest and name not in at_fault:
                with noting(self._diagnosis, name):
                    self._diagram.require_inputs(nodes[name])
        for wire in self._diagram.wires.values():
            with noting(self._diagnosis, wire.target.node.name):
                require_known_kind(wire)
        self.context.warnings += self._diagram.hidden_unit_changes()

    def _wire_block(self, draft: Draft) -> bool:
        """Returns False if an input was left out, because the block that feeds it could not be made."""
        name, is_whole = draft.leaf.name, True
        for port, (sources, origin) in draft.inputs.items():
            if not self._are_made(sources):
                is_whole = False
                continue
            with noting(self._diagnosis, name):
                node, may_be_absent = self._diagram.nodes[name], port in draft.type.read_ahead
                connect_input(self._diagram, node, port, sources, origin, may_be_absent=may_be_absent)
        return is_whole

    def _are_made(self, sources: list[Source]) -> bool:
        return all(not source.block or source.block in self._diagram.nodes for source in sources)

    def _telling(self, draft: Draft) -> list[str]:
        """The blocks that it takes its unit or size from."""
        sources = [source for port in telling_inputs(draft.leaf.table) for source in draft.sources(port)]
        return [source.block for source in sources if source.block in self.drafts]

    def _sources_first(self) -> Iterator[list[Draft]]:
        """Each block after those that it takes its unit or size from, and those of a cycle together."""
        edges = ((source, name) for name, draft in self.drafts.items() for source in self._telling(draft))
        for names in components(self.drafts, edges, by_name=False):
            yield [self.drafts[name] for name in names]

    def _add_together(self, drafts: list[Draft]) -> None:
        """Adds one block, or those of a cycle: each time the first that reads one which is there already."""
        nodes, waiting, ordered = self._diagram.nodes, list(drafts), list[Draft]()
        while waiting:
            draft = max(waiting, key=lambda each: any(name in nodes for name in self._telling(each)))
            waiting = [each for each in waiting if each is not draft]
            ordered.append(draft)
            with noting(self._diagnosis, draft.leaf.name):
                self._add(draft)
        if len(ordered) > 1 and all(draft.leaf.name in nodes for draft in ordered):
            self._settle_units(ordered)

    def _settle_units(self, cycle: list[Draft]) -> None:
        """Makes a cycle again until its units stay, as its first block was made before some of its sources.

        Their order then does not matter. Held coupling does this only for temperatures and formulas."""
        before = None
        has_formula = any(draft.type is FORMULA for draft in cycle)
        for _ in cycle:
            descriptions = (self._diagram.nodes[draft.leaf.name].model.description for draft in cycle)
            units = [variable.unit for each in descriptions for variable in each.variables.values()]
            matters = any(units) if self.context.coupling.is_continuous else any(map(is_temperature, units))
            matters = matters or has_formula
            if units == before or not matters:
                return
            before = units
            for draft in cycle:
                draft.model = None
                with noting(self._diagnosis, draft.leaf.name):
                    self._add(draft)

    def _add(self, draft: Draft) -> None:
        table, model = draft.leaf.table, self.model(draft)
        keys = BlockKeys(table)
        node = self._diagram.add(Node(draft.leaf.name, model, str(table.origin), _name_of(keys.type)))
        node.set_step(keys.step or (node.block and node.block.fixed_sample_time), self.context.clock.step)
        node.informed_by = draft.informed_by
        if draft.inherited:
            node.unit_source = draft.inherited.unit_source
            node.doubtful_input = draft.inherited.doubtful_input
        node.takes_means = draft.type.keeps_step or bool(node.block and node.block.balances_energy)
        for name in keys.means:
            if model.description.elements(name) or not table.origin_of("means").loose:
                node.means |= {port.variable.name for port in node.find(name, "output", table.place("means"))}
            else:
                provenance.ignore((node.name, "means", name))
        parameters = draft.own.table("parameters").flattened()
        for name in parameters:
            place = parameters.place(name)
            node.set(node.find(name, None, place), parameters.get(name), place)

    def model(self, draft: Draft) -> Model:
        """It is made when it is first needed, which may be while another is being made."""
        if draft.model is None:
            if draft.is_being_made:
                raise InputError(draft.leaf.table.origin, "this block is described by one that it describes")
            context = self._context_for(draft.leaf.table, draft.type)
            context.step = BlockKeys(draft.leaf.table).step or context.clock.step
            context.wiring = self._wiring(self, draft)
            draft.context = context
            try:
                draft.is_being_made = True
                draft.model = self.gates.obeying(draft.leaf, draft.type, self._make(draft, context), context)
            finally:
                draft.is_being_made = False
        return draft.model

    def _make(self, draft: Draft, context: Context) -> Model:
        table, kind = draft.leaf.table, draft.leaf.table.get("type")
        own_code = next((r.kind for r in draft.type.recipes.values() if r.kind), None)

        def make(own: Table, context: Context) -> Model:
            made = draft.type.make(own, context)
            if isinstance(made, Model):
                return made
            continuous, tolerance = context.shares_solver, context.coupling.tolerance
            return BlockModel(made, direct=context.debug, continuous=continuous, tolerance=tolerance)

        try:
            draft.inherited = inherit(kind, draft.own, self._known_feeds(draft))
            own, is_built_in = draft.inherited.table, isinstance(kind, str) and kind in self.catalog
            if is_built_in and draft.type.is_self_contained(own):
                return reused(make, own, context, (draft.leaf.name, kind))
            return make(own, context)
        except DeclarationError as error:
            raise table.error("type", str(error)) from None
        except Exception as error:  # from a user's `rules`, or a function that gives a size
            if isinstance(error, InputError) or not own_code or own_code.__module__.startswith("fmus."):
                raise
            raise table.error("type", at_users_line(error, source_file(own_code))) from None

    def _known_feeds(self, draft: Draft) -> Feeds:
        """What feeds the inputs that tell a block its unit or size, as far as those blocks are made."""
        wanted, feeds = telling_inputs(draft.leaf.table), dict[str, list[tuple[Source, Port | None]]]()
        for name, (sources, origin) in draft.inputs.items():
            if name not in wanted or not self._are_made(sources):
                continue
            feeds[name] = []
            for source in sources:
                ports = ports_of(source, self._diagram, str(origin))
                feeds[name] += [(source, port) for port in ports] if ports else [(source, None)]
        return feeds
