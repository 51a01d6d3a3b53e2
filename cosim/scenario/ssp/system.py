"""Flattens the system structure (SSD) to blocks and wires."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.fmi.description import CO_SIMULATION, MODEL_EXCHANGE, Description
from cosim.fmi.model import FileModel
from cosim.fmi.xml import FormatError, flag
from cosim.scenario.context import Context
from cosim.scenario.limits import DEEPEST_FILES, MOST_BLOCKS
from cosim.scenario.ssp.annotations import block_keys, is_delayed, simulation_keys
from cosim.scenario.ssp.bindings import Bound, linear_transformation, read_bindings
from cosim.scenario.ssp.documents import Document, open_document, tag
from cosim.scenario.table import Origin, Table
from fmus.errors import choose_from
from fmus.units import Unit, UnitError, conversion

Owner = tuple[str, ...]  # the names from the top system down to an element
Connector = tuple[Owner, str]
_INTERFACES = {"CoSimulation": CO_SIMULATION, "ModelExchange": MODEL_EXCHANGE}
_INWARD = ("input", "parameter", "structuralParameter")


@dataclass(frozen=True)
class _Connection:
    source: Connector
    factor: float
    offset: float
    convert: bool
    delayed: bool
    place: str


def read_ssp(path: Path, context: Context) -> Table:
    document = open_document(path, str(path), context)
    importer = _Importer(context)
    importer.add_file(document, (), 0)
    scenario = importer.scenario(document)
    if not scenario["blocks"]:
        raise InputError(path, "this system has no FMU to simulate")
    return Table(scenario, Origin(str(path), path.parent))


class _Importer:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._blocks: dict[Owner, dict[str, Any]] = {}
        self._names: dict[Owner, str] = {}
        self._descriptions: dict[Owner, Description] = {}
        self._connectors: dict[Connector, tuple[str, Unit | None]] = {}
        self._connections: dict[Connector, _Connection] = {}  # by target
        self._values: dict[str, Bound] = {}  # by dotted name
        self._elements = 0

    def add_file(self, document: Document, owner: Owner, depth: int) -> None:
        root, version = document.root, document.root.get("version", "")
        if tag(root) != "SystemStructureDescription" or (system := root.find("{*}System")) is None:
            raise document.error(root, "this is not a system structure description with a System")
        if version[:2] not in ("1.", "2."):
            self._context.warnings.append(f'{document.name}: the SSP version "{version}" is read as 1 or 2')
        self._add(document, system, owner, depth)

    def _add(self, document: Document, element: Any, owner: Owner, depth: int) -> None:
        self._elements += 1
        if depth > DEEPEST_FILES or self._elements > MOST_BLOCKS:
            limits = f"{DEEPEST_FILES} levels and {MOST_BLOCKS:,} elements"
            raise document.error(element, f"the system goes beyond the limits of {limits}")
        for connector in element.iterfind("{*}Connectors/{*}Connector"):
            unit = next((child.get("unit") for child in connector if child.get("unit")), None)
            self._connectors[owner, connector.get("name", "")] = (
                connector.get("kind", ""),
                document.unit(unit),
            )
        kind = element.get("type", "application/x-fmu-sharedlibrary")
        if tag(element) == "System":
            for child in element.iterfind("{*}Elements/*"):
                self._add(document, child, (*owner, child.get("name", "")), depth + 1)
            for connection in element.iterfind("{*}Connections/{*}Connection"):
                self._connect(document, connection, owner)
        elif tag(element) == "Component" and kind == "application/x-fmu-sharedlibrary":
            self._add_fmu(document, element, owner)
        elif kind in ("application/x-ssp-definition", "application/x-ssp-package"):
            self.add_file(document.open(element), owner, depth + 1)
        else:
            what = f'the type "{kind}"' if tag(element) == "Component" else f"a {tag(element)}"
            raise document.error(
                element, f'"{owner[-1]}" is of {what}, and only FMUs and systems are supported'
            )
        # After the children's, because an outer binding overrides an inner one.
        self._values |= {".".join([*owner, name]): value for name, value in read_bindings(document, element)}

    def _add_fmu(self, document: Document, element: Any, owner: Owner) -> None:
        path, implementation = document.file(element), element.get("implementation", "any")
        if implementation == "ScheduledExecution":
            raise document.error(
                element, f'"{owner[-1]}" asks for scheduled execution, which is not supported'
            )
        keys = block_keys(element)
        name = "/".join(filter(None, (_block_name(owner[:-1]), keys.pop("name", _block_name(owner[-1:])))))
        if name in self._names.values():
            raise document.error(element, f'another component is also called "{name}"; rename one')
        self._names[owner] = name
        try:
            self._descriptions[owner] = FileModel(path, []).description
        except FormatError as error:
            raise document.error(element, f"{path.name}: {error}") from None
        self._blocks[owner] = {
            "type": "fmu",
            "path": path,
            "unwired": "start",
            "parameters": {},
            "inputs": {},
            **keys,
        }
        if implementation in _INTERFACES:
            self._blocks[owner]["interface"] = _INTERFACES[implementation]

    def _connect(self, document: Document, connection: Any, system: Owner) -> None:
        ends: dict[bool, Connector] = {}
        for side in ("start", "end"):
            element, name = connection.get(f"{side}Element"), connection.get(f"{side}Connector", "")
            owner = (*system, element) if element else system
            kind = self._connectors.get((owner, name), ("", None))[0]
            if owner in self._descriptions and (elements := self._descriptions[owner].elements(name)):
                kind = elements[0].variable.causality
            elif owner in self._descriptions or not kind:
                known = [key[1] for key in self._connectors if key[0] == owner]
                known = list(self._descriptions[owner].variables) if owner in self._descriptions else known
                problem = f'"{element or "the system"}" has no connector "{name}"'
                raise document.error(connection, f"{problem}; {choose_from(name, known)}")
            # Start and end say nothing of direction. Seen from inside, a system's input is a source.
            ends[(kind in _INWARD) != (owner == system)] = owner, name
        if len(ends) < 2:
            raise document.error(connection, "a connection must join one source and one destination")
        if ends[True] in self._connections:
            raise document.error(connection, f'"{_dotted(ends[True])}" is connected twice')
        convert, place = (
            not flag(connection, "suppressUnitConversion"),
            f"{document.name}, line {connection.sourceline}",
        )
        self._connections[ends[True]] = _Connection(
            ends[False], *linear_transformation(document, connection), convert, is_delayed(connection), place
        )

    def _unit(self, connector: Connector) -> Unit | None:
        owner, name = connector
        elements = self._descriptions[owner].elements(name) if owner in self._descriptions else []
        own = elements[0].variable.unit if elements else None
        return own or self._connectors.get(connector, ("", None))[1]

    def _trace(self, target: Connector) -> tuple[Connector, float, float]:
        """The first source behind a connector, and the factor and offset from there."""
        chain = [target]
        while chain[-1] in self._connections and len(chain) <= len(self._connections):
            chain.append(self._connections[chain[-1]].source)
        factor, offset, unit = 1.0, 0.0, self._unit(chain[-1])
        for connector in reversed(chain[:-1]):
            connection, wanted = self._connections[connector], self._unit(connector)
            try:
                scale, shift = (
                    conversion(unit, wanted) if unit and wanted and connection.convert else (1.0, 0.0)
                )
            except UnitError as error:
                raise InputError(
                    connection.place, f"{error}; correct the units, or suppress conversion"
                ) from None
            factor = factor * scale * connection.factor
            offset = (offset * scale + shift) * connection.factor + connection.offset
            unit = wanted or (unit if connection.convert else None)
        return chain[-1], factor, offset

    def scenario(self, document: Document) -> dict[str, Any]:
        inputs = {
            name: "start"
            for (owner, name), (kind, _) in self._connectors.items()
            if not owner and kind == "input"
        }
        outputs: dict[str, Any] = {}
        connectors = {
            _dotted(connector) for connector in self._connectors if connector[0] not in self._blocks
        }
        unused = {key: value for key, value in self._values.items() if key not in connectors}
        for owner, block in self._blocks.items():
            prefix = ".".join(owner) + "."
            for key in [key for key in self._values if key.startswith(prefix)]:
                elements = self._descriptions[owner].elements(name := key.removeprefix(prefix))
                if elements and elements[0].variable.can_be_set:
                    block["parameters"][name] = self._in_unit(self._values[key], (owner, name))
                    unused.pop(key, None)
        for owner, name in [
            target for target in self._connections if target[0] in self._blocks or not target[0]
        ]:
            source, factor, offset = self._trace((owner, name))
            wire = {"scale": factor, "offset": offset, "convert": False}
            wire |= {"delayed": True} if self._connections[owner, name].delayed else {}
            if source[0] in self._blocks:
                port = f"{self._names[source[0]]}.{source[1]}"
                (self._blocks[owner]["inputs"] if owner else outputs)[name] = {"from": port, **wire}
            elif owner and (value := self._values.get(_dotted(source))):
                passed = Bound(self._in_unit(value, source), None, value.place, factor, offset)
                self._blocks[owner]["parameters"][name] = passed.converted(None)
            if owner and not source[0] and source[1] in inputs:
                self._blocks[owner]["inputs"][name] = {"from": f"inputs.{source[1]}", **wire}
        for key, value in list(unused.items())[:1]:
            others = f" (as are {len(unused) - 1} more)" if len(unused) > 1 else ""
            problem = f'"{key}" is no variable that can be set, and is ignored{others}'
            self._context.warnings.append(f"{value.place}: {problem}")
        blocks = {self._names[owner]: block for owner, block in self._blocks.items()}
        return {
            "simulation": simulation_keys(document) or self._simulation(document),
            "blocks": blocks,
            "inputs": inputs,
            "outputs": outputs,
        }

    def _in_unit(self, value: Bound, connector: Connector) -> list[Any]:
        unit = self._unit(connector)
        try:
            return value.converted(unit)
        except UnitError as error:
            if unit and value.unit and None not in (unit.exponents, value.unit.exponents):
                raise InputError(value.place, str(error)) from None
            self._context.warnings.append(f"{value.place}: {error}; the number is used as it is")
            return value.converted(None)

    def _simulation(self, document: Document) -> dict[str, str]:
        """SSP has no step, so it is OMSimulator's annotation, or the shortest that an FMU suggests."""
        experiment = document.root.find("{*}DefaultExperiment")
        if experiment is None or experiment.get("stopTime") is None:
            return {}
        start, stop = (document.number(experiment, key, 0) for key in ("startTime", "stopTime"))
        steps = [master.get("stepSize") for master in document.root.iter("{*}FixedStepMaster")]
        steps = steps or [
            description.experiment.get("stepSize") for description in self._descriptions.values()
        ]
        sizes = []
        for step in filter(None, steps):
            with suppress(ValueError):
                sizes.append(float(step))
        times = {"start": start, "stop": stop, "step": min(filter(None, sizes), default=(stop - start) / 500)}
        return {key: f"{seconds:.12g} s" for key, seconds in times.items()}


def _dotted(connector: Connector) -> str:
    return ".".join([*connector[0], connector[1]])


def _block_name(owner: Owner) -> str:
    return "/".join(re.sub(r"^(?![^\W\d])|[^\w-]", "_", name) for name in owner)
