"""The variables of an exported FMU: their names, start values and dependencies."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace

import networkx as nx

from cosim.diagram.graph import Node, Port
from cosim.diagram.schedule import Schedule
from cosim.exporting.part import Outlet, Part, ports_of
from cosim.exporting.scales import scaled, starts_as_sentinel
from cosim.fmi.model import BlockModel
from fmus.packaging.package import Package
from fmus.packaging.variables import ScalarVariable, derivative_of
from fmus.units import spelling


def identifier(name: str) -> str:
    """As C and Modelica take it."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"^(?![A-Za-z_])|[^A-Za-z0-9_]", "_", re.sub(r"[^A-Za-z0-9_]", "_", letters))


def structured(name: str) -> str:
    return ".".join(map(identifier, re.split(r"[./]", name)))


def package_of(node: Node) -> Package:
    assert isinstance(node.model, BlockModel)
    return node.model.package


class ExportedVariables:
    """`periods` are the parameters that set the FMU's timers."""

    def __init__(
        self, part: Part, schedule: Schedule, periods: list[ScalarVariable], continuous: list[Node]
    ) -> None:
        self._part, self._schedule = part, schedule
        self._own = {node: {entry.name: entry for entry in package_of(node).entries} for node in part.nodes}
        self._taken = {"time"}
        self.targets: dict[str, tuple[int, int]] = {}
        self.shown = [*part.outlets, *self._states()]
        # A continuous state must be a variable, as it is and not scaled.
        integrated = [port for node in continuous for port in self._integrated(node)]
        plain = {outlet.port for outlet in self.shown if (outlet.factor, outlet.offset) == (1, 0)}
        self._unlisted = [Outlet(part.name_of(port), port) for port in integrated if port not in plain]
        self.shown += self._unlisted
        # Ports are named first, so that it is never one of them that has to give way.
        input_names = [self._name(inlet.name) for inlet in part.inlets]
        result_names = [self._name(outlet.name) for outlet in self.shown]

        settable = list(self._settable())
        names = [self._name(part.name_of(port)) for port in settable]
        self.parameters = [replace(e, name=self._name(e.name), reference=i) for i, e in enumerate(periods)]
        self._knowns: dict[Port, int] = {}
        numbers = {node: number for number, node in enumerate(part.nodes)}
        for name, port in zip(names, settable, strict=True):
            entry, reference = self._entry(port), len(self.parameters)
            start = float(port.node.settings.get(port.variable, [entry.start or 0])[0])
            shown = replace(
                entry, name=name, reference=reference, causality="parameter", start=start, annotations={}
            )
            self.parameters.append(scaled(shown, port))
            self.targets[name], self._knowns[port] = (numbers[port.node], entry.reference), reference

        self.inputs: list[ScalarVariable] = []
        for name, inlet in zip(input_names, part.inlets, strict=True):
            like, reference = inlet.like.variable, len(self.parameters) + len(self.inputs)
            annotations = (
                {"optional": "true"} if all(port.variable.optional for port, _, _ in inlet.feeds) else {}
            )
            if {port.variable.at_start for port, _, _ in inlet.feeds} == {True}:
                annotations["atStart"] = "true"
            if {port.variable.at_end for port, _, _ in inlet.feeds} == {True}:
                annotations["atEnd"] = "true"
            unit = spelling(like.unit)
            entry = ScalarVariable(
                name, reference, "input", unit, like.doc, inlet.start, annotations=annotations
            )
            self.inputs.append(scaled(entry, inlet.feeds[0][0] if inlet.feeds else inlet.like))
            self._knowns |= {port: reference for port, _, _ in inlet.feeds}

        self._graphs = {initial: self._graph(initial) for initial in (False, True)}
        first = len(self.parameters) + len(self.inputs)
        self.results = [
            scaled(self._result(name, first + i, self.shown[i]), self.shown[i].port)
            for i, name in enumerate(result_names)
        ]
        self.means = {
            name for name, o in zip(result_names, self.shown, strict=True) if schedule.is_mean(o.port)
        }

        pairs = list(zip(self.shown, self.results, strict=True))
        self.flowing = {entry.name for outlet, entry in pairs if outlet.port.node in continuous}
        states = {o.port: entry for o, entry in reversed(pairs) if (o.factor, o.offset) == (1, 0)}
        first += len(self.results)
        self.rates = [derivative_of(states[port], first + i) for i, port in enumerate(integrated)]
        for node in continuous:
            for i in range(node.model.description.event_indicators):
                name, reference = self._name(f"{node.name}.indicator[{i + 1}]"), first + len(self.rates)
                self.rates.append(
                    ScalarVariable(name, reference, "local", doc="event indicator", is_indicator=True)
                )

    @staticmethod
    def _integrated(node: Node) -> list[Port]:
        ports = {p.variable.reference: p for kind in ("local", "output") for p in ports_of(node, kind)}
        return [ports[state] for state, _ in node.model.description.rates]

    def _name(self, wanted: str) -> str:
        """Legal in FMI's structured naming convention, and not yet taken."""
        stem, index = re.fullmatch(r"(?s)(.*?)((?:\[[0-9]+(?:,[0-9]+)*\])?)", wanted).groups()  # type: ignore[union-attr]
        stem = structured(stem)
        while stem + index in self._taken:
            stem += "_"
        self._taken.add(stem + index)
        return stem + index

    def _entry(self, port: Port) -> ScalarVariable:
        return self._own[port.node][port.variable.name]

    def _states(self) -> Iterator[Outlet]:
        for node in self._part.nodes:
            shown = (
                port
                for port in ports_of(node, "local")
                if not starts_as_sentinel(port) and self._entry(port).state is None
            )
            yield from (Outlet(self._part.name_of(port), port) for port in shown)

    def _settable(self) -> Iterator[Port]:
        """The blocks' parameters, and the inputs to which the scenario gives a constant."""
        fed = {port for inlet in self._part.inlets for port, _, _ in inlet.feeds}
        for node in self._part.nodes:
            yield from ports_of(node, "parameter")
            yield from (
                port for port in ports_of(node, "input") if port.variable in node.settings and port not in fed
            )

    def _graph(self, initial: bool) -> nx.DiGraph:
        """Leads from each port to those that it depends on."""
        graph = nx.DiGraph()
        graph.add_edges_from(
            (w.target, w.source) for w in self._part.wires if initial or w not in self._schedule.delayed
        )
        for node in self._part.nodes:
            knowns = [*ports_of(node, "input"), *ports_of(node, "parameter")]
            by_reference = {port.variable.reference: port for port in knowns}
            for port in ports_of(node, "output"):
                entry = self._entry(port)
                graph.add_node(port)
                graph.add_edges_from(
                    (port, by_reference[i]) for i in (entry.starts_from if initial else entry.reads)
                )
        return graph

    def _depends_on(self, output: Port, initial: bool) -> frozenset[int]:
        graph = self._graphs[initial]
        ports = nx.descendants(graph, output)
        if not initial and self._schedule.is_mean(
            output
        ):  # it also sees the states that blocks reach in the step
            seen: set[Node] = {output.node}
            while new := {port.node for port in ports} - seen:
                seen |= new
                for port in (port for node in new for port in ports_of(node, "input")):
                    ports |= {port, *(graph.successors(port) if port in graph else ())}
        references = (self._knowns[port] for port in ports if port in self._knowns)
        return frozenset(i for i in references if initial or i >= len(self.parameters))

    def _result(self, name: str, reference: int, outlet: Outlet) -> ScalarVariable:
        port = outlet.port
        entry = replace(self._entry(port), name=name, reference=reference)
        if entry.causality == "local" or any(outlet is own for own in self._unlisted):
            return replace(entry, causality="local", annotations={})
        # Alone, a block keeps its word that an output is a mean exactly if its inputs are.
        usual = "instant" if port.node in self._schedule.continuous else "inputs"
        alone = self._part.nodes == [self._part.main]
        return replace(
            entry,
            unit=entry.unit if (outlet.factor, outlet.offset) == (1, 0) else None,
            annotations=entry.annotations
            if alone
            else {"timing": "mean" if self._schedule.is_mean(port) else usual},
            reads=self._depends_on(port, initial=False),
            starts_from=self._depends_on(port, initial=True),
        )
