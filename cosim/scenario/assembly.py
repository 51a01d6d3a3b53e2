"""Makes the models of a scenario's blocks and wires them."""

import re
from collections.abc import Callable, Container, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field

from cosim.diagram.components import components
from cosim.diagram.graph import Diagram, Entrance, Node, Port
from cosim.errors import InputError
from cosim.fmi.model import BlockModel, Model
from cosim.scenario import provenance
from cosim.scenario.catalog import BlockType, Catalog, plain_type
from cosim.scenario.context import Context
from cosim.scenario.hierarchy import Leaf
from cosim.scenario.imported import is_fmu, user_class
from cosim.scenario.reuse import reused
from cosim.scenario.signals import Inherited, inherit, telling_inputs
from cosim.scenario.diagnosis import Diagnosis, noting
from cosim.scenario.table import Origin, Table
from cosim.scenario.temperatures import require_known_kind
from cosim.scenario.wiring import Source, Wiring
from cosim.series.recording import Recording
from fmus.block import Block, source_file
from fmus.errors import DeclarationError, at_users_line, choose_from, quoted
from fmus.units import is_temperature

COMMON_KEYS = ("type", "inputs", "step", "record", "means")


@dataclass
class Draft:
    leaf: Leaf
    type: BlockType
    own: Table  # without the keys that every block has
    inputs: dict[str, tuple[list[Source], Origin]]
    model: Model | None = None
    is_being_made: bool = False
    inherited: Inherited | None = None
    informed_by: set[str] = field(default_factory=set)  # as for its node


class Assembly:
    """First `data` and `experiment` help to set the clock; then come `blocks` and `wire`.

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
        for leaf in leaves:
            if leaf.name in self.drafts:
                raise InputError(leaf.table.origin, f'a subsystem also has a block "{leaf.name}"; rename one')
            with noting(diagnosis, leaf.name):
                self.drafts[leaf.name] = self._draft(leaf)
        if diagnosis:
            diagnosis.types, diagnosis.diagram = {n: draft.type for n, draft in self.drafts.items()}, self._diagram

    def _draft(self, leaf: Leaf) -> Draft:
        table, catalog = leaf.table, self.catalog
        if "type" not in table:
            table.allow([key for key in table if not choose_from(key, ["type"]).startswith("did")] + ["type"])
            raise table.error("type", f"this key is required; {choose_from('', catalog)}")
        given = table.get("type")
        if isinstance(given, type) and issubclass(given, Block):
            kind = plain_type(given)
        elif isinstance(given, Block):  # made beforehand, so it takes no keys
            kind = BlockType("", lambda own, _: (own.allow(()), given)[1], {})
        elif re.search(r"\.py(:|$)", table.text("type")):
            kind = plain_type(user_class(table))
        elif table.text("type") in catalog:  # without listing them all, which imports every application
            kind = catalog[table.text("type")]
        else:
            kind = catalog[table.choice("type", catalog)]
        own = table.without(*COMMON_KEYS)
        if not is_fmu(table):
            own = own.without("parameters").updated(own.table("parameters"))
        made = kind.make(own, self._context_for(table, kind)) if is_fmu(table) else None
        model = made if isinstance(made, Model) else None
        wires, inputs = table.table("inputs").flattened("from"), {}
        for name in wires:
            by_name = bool(model and any(e.variable.items for e in model.description.elements(name)))
            origin = wires.origin_of(name)
            with noting(self._diagnosis, leaf.name):
                inputs[name] = leaf.scope.resolve(wires.get(name), origin, enumerated=by_name), origin
        return Draft(leaf, kind, own, inputs, model)

    def _context_for(self, table: Table, kind: BlockType) -> Context:
        """A block with a step of its own is sampled."""
        context = copy(self.context)
        if "step" in table or kind.keeps_step:
            context.shares_solver = False
        return context

    def data(self) -> list[Recording]:
        found: list[Recording] = []
        for name, draft in self.drafts.items():
            with noting(self._diagnosis, name):
                found += draft.type.data(draft.own, self.context)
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
        """The inputs of all blocks, or `only` those of some."""
        nodes, unsure = self._diagram.nodes, set()
        made = {name: draft for name, draft in self.drafts.items() if name in (only or nodes)}
        for name, draft in made.items():
            for port, (sources, origin) in draft.inputs.items():
                if any(source.block and source.block not in nodes for source in sources):
                    unsure.add(name)
                    continue
                with noting(self._diagnosis, name):
                    self._wire(nodes[name], draft, port, sources, origin)
        unsure |= {name for name, _ in self._diagnosis.problems} if self._diagnosis else set()
        for name, draft in made.items():
            may_rest = is_fmu(draft.leaf.table) and draft.own.text("unwired", "").lower() == "start"
            if not may_rest and name not in unsure:
                with noting(self._diagnosis, name):
                    self._diagram.require_inputs(nodes[name])
        for wire in self._diagram.wires.values():
            with noting(self._diagnosis, wire.target.node.name):
                require_known_kind(wire)
        self.context.warnings += self._diagram.hidden_unit_changes()

    def _telling(self, draft: Draft) -> list[str]:
        """The blocks that it takes its unit or size from."""
        ports = telling_inputs(draft.leaf.table)
        sources = [source for port in ports for source in draft.inputs.get(port, ((),))[0]]
        return [source.block for source in sources if source.block in self.drafts]

    def _sources_first(self) -> Iterator[list[Draft]]:
        """Each block after those that it takes its unit or size from, and those of a cycle together."""
        edges = ((source, name) for name, draft in self.drafts.items() for source in self._telling(draft))
        for names in components(self.drafts, edges, by_name=False):
            yield [self.drafts[name] for name in names]

    def _add_together(self, drafts: list[Draft]) -> None:
        """The first block of a cycle is made before some of its sources. So that the order does not matter,
        the cycle is made again until its units settle. Held coupling does that only for temperatures."""
        nodes, ordered, units = self._diagram.nodes, list[Draft](), None
        while drafts:
            ordered.append(max(drafts, key=lambda draft: any(name in nodes for name in self._telling(draft))))
            drafts = [draft for draft in drafts if draft is not ordered[-1]]
            with noting(self._diagnosis, ordered[-1].leaf.name):
                self._add(ordered[-1])
        if not ordered[1:] or any(draft.leaf.name not in nodes for draft in ordered):
            return
        for _ in ordered:
            variables = (v for d in ordered for v in nodes[d.leaf.name].model.description.variables.values())
            before, units = units, [variable.unit for variable in variables]
            matters = any(units) if self.context.coupling.is_continuous else any(map(is_temperature, units))
            if units == before or not matters:
                return
            for draft in ordered:
                draft.model = None
                with noting(self._diagnosis, draft.leaf.name):
                    self._add(draft)

    def _add(self, draft: Draft) -> None:
        table, model = draft.leaf.table, self.model(draft)
        step, given = table.duration("step"), table.get("type")
        kind = (
            given if isinstance(given, str) else (given if isinstance(given, type) else type(given)).__name__
        )
        node = self._diagram.add(Node(draft.leaf.name, model, str(table.origin), kind))
        node.set_step(step or (node.block and node.block.fixed_sample_time), self.context.clock.step)
        node.informed_by = draft.informed_by
        if draft.inherited:
            node.unit_source = draft.inherited.unit_source
            node.doubtful_input = draft.inherited.doubtful_input
        node.takes_means = draft.type.keeps_step or bool(node.block and node.block.balances_energy)
        for name in table.items("means", str, "an output's name"):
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
            context.step = draft.leaf.table.duration("step") or context.clock.step
            context.wiring = self._wiring(self, draft)
            try:
                draft.is_being_made = True
                draft.model = self._make(draft, context)
            finally:
                draft.is_being_made = False
        return draft.model

    def _make(self, draft: Draft, context: Context) -> Model:
        table, kind = draft.leaf.table, draft.leaf.table.get("type")
        wanted = telling_inputs(table)
        known: dict[str, list[tuple[Source, Port | None]]] = {
            name: [(s, p) for s in sources for p in (self._ports(s, str(origin)) if s.block else [None])]
            for name, (sources, origin) in draft.inputs.items()
            if name in wanted and all(s.block is None or s.block in self._diagram.nodes for s in sources)
        }
        own_code = next((r.kind for r in draft.type.recipes.values() if r.kind), None)

        def make(own: Table, context: Context) -> Model:
            if isinstance(made := draft.type.make(own, context), Model):
                return made
            continuous, tolerance = context.shares_solver, context.coupling.tolerance
            return BlockModel(made, direct=context.debug, continuous=continuous, tolerance=tolerance)

        try:
            draft.inherited = inherit(kind, draft.own, known)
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

    def _ports(self, source: Source, place: str) -> list[Port]:
        return self._diagram.nodes[source.block].find(source.port, "output", place) if source.block else []

    def _wire(self, node: Node, draft: Draft, name: str, sources: list[Source], origin: Origin) -> None:
        place, nodes = str(origin), self._diagram.nodes
        ends = [(node, name), *((nodes[source.block], source.port) for source in sources if source.block)]
        exists = [bool(block.model.description.elements(port)) for block, port in ends]
        is_read_ahead = name in draft.type.read_ahead and not exists[0]
        if not sources or (origin.loose and not all(exists[is_read_ahead:])):
            provenance.ignore((node.name, name))
            return
        feeds = [(source, self._ports(source, place)) for source in sources]
        if is_read_ahead:
            return
        targets = node.find(name, "input", place)
        if origin.loose and all(target.element.name in node.given for target in targets):
            provenance.ignore((node.name, name))
            return
        if (size := sum(len(ports) or 1 for _, ports in feeds)) != len(targets):
            problem = f"{node.name}.{name} has size {len(targets)}, but its source has size {size}"
            raise InputError(place, f'{problem}; pick an element as in "block.y[1]", or list several sources')
        for source, ports in feeds:
            fed, targets = targets[: len(ports) or 1], targets[len(ports) or 1 :]
            self._diagram.passages += [
                (passage + f"[{i + 1}]" * (len(fed) > 1), port, scale)
                for passage, scale in source.passages
                for i, port in enumerate(fed)
            ]
            for i, port in enumerate(fed) if source.entrance else ():
                entrance = f"{source.entrance}{f'[{i + 1}]' * (len(fed) > 1)}"
                is_bare = not source.convert or isinstance(source.port, int | float)
                self._diagram.entrances.append(Entrance(entrance, port, source.scale, source.offset, is_bare))
            if source.port is None:
                node.given.add(fed[0].element.name)
            elif ports:
                self._diagram.connect(
                    ports,
                    fed,
                    place,
                    scale=source.scale,
                    offset=source.offset,
                    delayed=source.delayed,
                    convert=source.convert,
                )
            elif (source.scale, source.offset) == (1, 0):
                node.set(fed, source.port, place)
            elif isinstance(source.port, int | float):
                node.set(fed, source.port * source.scale + source.offset, place)
            else:
                raise InputError(place, f"the constant {quoted(source.port)} cannot be scaled; give a number")
