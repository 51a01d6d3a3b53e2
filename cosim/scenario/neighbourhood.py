"""Answers a maker's questions about the blocks around its own."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from cosim.diagram.graph import Port
from cosim.errors import InputError
from cosim.fmi.model import BlockModel
from cosim.scenario.assembly import Assembly, Draft, Feed
from cosim.scenario.context import Context
from cosim.scenario.cutting import cut_out
from cosim.scenario.hierarchy import Leaf
from cosim.scenario.limits import MOST_STEPS_AHEAD
from cosim.scenario.presimulation import Signals, simulated, widened
from cosim.scenario.sampling import choose_forms
from cosim.scenario.signals import telling_inputs
from cosim.scenario.simulation_keys import BlockKeys
from cosim.scenario.table import Table
from cosim.scenario.wiring import Cutout, Source, Wiring
from fmus.block import Block
from fmus.declaration import Array, Input
from fmus.units import UnitError, conversion, parse_unit, quantity


class _Presimulations(dict[Hashable, Signals]):
    """Those that have been run for this scenario, by all that they depend on."""


class Neighbourhood:
    """The `Wiring` of a block in an assembly."""

    def __init__(self, assembly: Assembly, draft: Draft, step: Fraction | None = None) -> None:
        self._assembly = assembly
        self._draft = draft
        self._step = step
        self.name = draft.leaf.name

    def source(self, port: str) -> Source | None:
        sources = self._draft.sources(port)
        return sources[0] if len(sources) == 1 and sources[0].port is not None else None

    def signal(self, table: Table, key: str) -> Source:
        return self._draft.leaf.scope.resolve(table.text(key), table.origin_of(key))[0]

    def neighbour(self, table: Table, key: str) -> Wiring:
        name = self._draft.leaf.scope.name_of(table, key)
        if name not in self._assembly.whole.drafts:
            raise table.error(key, f'"{name}" is not one block with equations; name one that is')
        return self._of(name)

    def _of(self, name: str) -> Wiring:
        whole = self._assembly.whole
        return Neighbourhood(whole, whole.drafts[name])

    def feeder(self, port: str) -> Wiring | None:
        source = self.source(port)
        return self._of(source.block) if source and source.block else None

    def takers(self, port: str) -> list[Wiring]:
        return [
            self._of(name)
            for name, draft in self._assembly.whole.drafts.items()
            if any(
                (s.block, s.port) == (self.name, port)
                for sources, _ in draft.inputs.values()
                for s in sources
            )
        ]

    def block(self) -> Block | None:
        if telling_inputs(self._draft.leaf.table):  # which must wait for its sources
            return None
        model = self._assembly.model(self._draft)
        return model.package.block if isinstance(model, BlockModel) else None

    def offer(self, port: str, source: Source | None) -> bool:
        if source:
            self._draft.inputs.setdefault(port, Feed([source], self._draft.leaf.table.origin))
        return port in self._draft.inputs

    def cut_out(self, table: Table, outputs: Mapping[str, str | None]) -> Cutout:
        whole = self._assembly.whole
        plant = cut_out(whole, whole.drafts[self.name], table, outputs, Neighbourhood)
        self._draft.informed_by |= {node.name for node in plant.nodes}
        return plant

    def at_step(self, step: Fraction) -> Wiring:
        return Neighbourhood(self._assembly, self._draft, step)

    def presimulate(
        self,
        wanted: Mapping[str, tuple[Source | None, str | None]],
        *,
        before: float = 0,
        after: float | None = 0,
        instead: Mapping[str, Any] | None = None,
    ) -> Signals:
        context = self._assembly.context
        given = {name: (source, unit) for name, (source, unit) in wanted.items() if source}
        step = self._step or BlockKeys(self._draft.leaf.table).step or context.clock.step
        key = (repr(given), context.clock, step, before, after, instead and (self.name, repr(instead)))
        leaves = self._upstream([source.block for source, _ in given.values() if source.block], instead)
        self._draft.informed_by |= {leaf.name for leaf in leaves}
        done = context.made.of(_Presimulations)
        if key not in done:
            done[key] = self._presimulate(leaves, given, step, before, after, instead)
        return done[key]

    def _presimulate(
        self,
        leaves: list[Leaf],
        wanted: Mapping[str, tuple[Source, str | None]],
        step: Fraction,
        before: float,
        after: float | None,
        instead: Mapping[str, Any] | None,
    ) -> Signals:
        outer, whole = self._assembly.context, self._assembly.whole
        context = Context(
            outer.workspace,
            timezone=outer.timezone,
            debug=outer.debug,
            coupling=outer.coupling,
            shares_solver=outer.shares_solver,
            made=outer.made,
            files=outer.files,
        )
        part = Assembly(leaves, whole.catalog, context, Neighbourhood, whole)
        if not instead and not all(draft.type.may_start_early for draft in part.drafts.values()):
            before, after = 0, (None if after is None else 0)
        context.clock = widened(outer.clock, step, part.data(), before, after)
        if context.clock.stop <= context.clock.start:
            return Signals(np.array([float(context.clock.start)]), {})
        place = str(self._draft.leaf.table.origin)
        if context.clock.steps > MOST_STEPS_AHEAD:
            problem = f"it would read {context.clock.steps:,} steps of its inputs beforehand"
            raise InputError(
                place, f"{problem}, and the limit is {MOST_STEPS_AHEAD:,}; give it a longer step"
            )
        diagram = part.blocks()
        part.wire()
        choose_forms(diagram, context)
        ports = {
            name: diagram.nodes[source.block].find(source.port, "output", place)[0]
            for name, (source, _) in wanted.items()
            if source.block and diagram.nodes[source.block].model.description.elements(source.port)
        }
        signals = simulated(diagram, context.clock, ports, outer.workspace)
        for name, (source, unit) in wanted.items():
            try:
                values = _in_unit(signals, name, source, ports.get(name), unit)
            except UnitError as error:
                raise InputError(place, f"its {name} cannot be read ahead: {error}") from None
            if values is not None:
                signals.values[name] = values * source.scale + source.offset
        return signals

    def _upstream(self, names: list[str], instead: Mapping[str, Any] | None) -> list[Leaf]:
        """These blocks and all that feed them, without the wires to inputs that cannot be foreseen."""
        needed: dict[str, Leaf] = {}
        while names:
            name = names.pop()
            if name in needed:
                continue
            draft = self._assembly.whole.drafts[name]
            table = draft.leaf.table
            if name == self.name and instead:
                inner = table.table("parameters").without(*instead)
                table = table.updated(Table(instead, table.origin)).with_entry("parameters", inner)
            elif name == self.name:
                problem = "load, PV and prices cannot be known ahead, as they depend on the controller"
                raise InputError(table.origin, problem)
            kinds = [recipe.kind for recipe in draft.type.recipes.values() if recipe.kind]
            cut = {port.name for kind in kinds for port in kind.fields(Input) if not port.foreseeable}
            table = table.with_entry("inputs", table.table("inputs").without(*cut), table.origin_of("inputs"))
            needed[name] = replace(draft.leaf, table=table)
            wires = (sources for port, (sources, _) in draft.inputs.items() if port not in cut)
            names += [source.block for sources in wires for source in sources if source.block]
        return sorted(needed.values(), key=lambda leaf: leaf.name)


def _in_unit(
    signals: Signals, name: str, source: Source, port: Port | None, unit: str | None
) -> Array | None:
    """A wanted signal in its unit, be it from a port or a constant. None if its block has no such port."""
    if not source.block:
        return np.full(len(signals.edges) - 1, quantity(source.port, unit))
    if port is None:
        return None
    if not (unit and source.convert and port.variable.unit):
        return signals.values[name]
    factor, offset = conversion(port.variable.unit, parse_unit(unit))
    return signals.values[name] * factor + offset
