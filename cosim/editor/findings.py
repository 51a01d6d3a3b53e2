"""What a check finds, as plain data for the page. This runs users' code, and so in a worker process."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from cosim.editor.editions import edition_of
from cosim.editor.studies.choices import choices_of
from cosim.errors import InputError, SimulationError
from cosim.fmi.description import Variable
from cosim.scenario.coupling import loops_of, step_of
from cosim.scenario.diagnosis import Diagnosis
from cosim.scenario.listing import listed, listed_variables
from cosim.simulation.installed import all_block_types
from cosim.simulation.loading import load
from cosim.simulation.performing import summary_of
from fmus.packaging.recent import Recent
from fmus.special_fields import Implied

Findings = dict[str, Any]
_MOST_PORTS, _MOST_PARAMETERS = 1000, 2000


def stem(port: str) -> str:
    """A vector is one port."""
    return port.rpartition("[")[0] if port.endswith("]") and "[" in port else port


def failed(problem: str) -> Findings:
    return {"problems": [{"block": "", "place": "", "text": problem}]}


def findings_of(file: Path, files: Recent) -> Findings:
    """Keys are left out where the check did not get that far."""
    diagnosis, found = Diagnosis(), dict[str, Any]()
    try:
        with load(file, None, checking=True, files=files, diagnosis=diagnosis) as loaded:
            loaded.follow_ups(summary_of)  # which refuses their bad keys
            found = {"remarks": loaded.notes, "warnings": loaded.warnings}
            found |= {"edition": edition_of(loaded, file), "choices": choices_of(loaded)}
    except InputError as error:
        diagnosis.problems.append(("", error))
    except SimulationError as error:
        diagnosis.problems.append(("", InputError("", str(error))))
    except Exception:
        if not diagnosis.problems:  # or else it follows from one of them
            raise
    problems: dict[str, dict[str, str]] = {}
    for block, fault in diagnosis.problems:
        problems.setdefault(str(fault), {"block": block, "place": fault.place, "text": fault.problem})
    found |= {"problems": [*problems.values()], "files": [*map(str, diagnosis.files)]}
    if diagnosis.diagram and (diagnosis.diagram.nodes or diagnosis.schedule):
        found["blocks"] = {name: _block(name, diagnosis) for name in diagnosis.types}
    if diagnosis.scope:
        found["wires"] = list(_wires(diagnosis))
        found["ports"] = {
            name: [f"{source.block}.{source.port}" for source in sources if source.block]
            for name, sources in diagnosis.scope.ports()
        }
    return found


def _ports(variables: Iterable[Variable]) -> list[dict[str, Any]]:
    ports: dict[str, dict[str, Any]] = {}
    for variable in variables:
        unit = variable.unit.name if variable.unit and variable.unit.name != "1" else ""
        port = {"name": stem(variable.name), "unit": unit, "size": 0, "help": variable.doc[:200]}
        ports.setdefault(stem(variable.name), port | {"optional": variable.optional})["size"] += variable.size
    return list(ports.values())[:_MOST_PORTS]


def _block(name: str, diagnosis: Diagnosis) -> dict[str, Any]:
    assert diagnosis.diagram
    kind, node, found = diagnosis.types[name], diagnosis.diagram.nodes.get(name), dict[str, Any]()
    if not any(kind is each for each in all_block_types().values()):  # a user's class
        found |= {
            "help": kind.summary,
            "listed": [row for each in kind.recipes.values() for row in listed(each)],
        }
    if node is None:
        return found
    description = node.model.description
    implied = [port.name for port in node.block.fields(Implied)] if node.block else []
    for side in ("input", "output"):
        found[f"{side}s"] = _ports(
            each for each in description.with_causality(side) if each.name not in implied
        )
    if node.block is None:
        rows = [row for row in listed_variables(description) if row.role.lower().endswith("parameter")]
        found["parameters"] = [r for r in rows if description.variables[r.name].can_be_set][:_MOST_PARAMETERS]
    if diagnosis.schedule and diagnosis.clock:
        found["step"] = step_of(node, diagnosis.schedule, diagnosis.clock)
    return found


def _wires(diagnosis: Diagnosis) -> Iterator[tuple[str, str, bool, bool]]:
    """Each one's source and target, whether it is delayed, and whether it is in an algebraic loop."""
    assert diagnosis.diagram and diagnosis.schedule
    found = loops_of(diagnosis.diagram, diagnosis.schedule)
    loops = {node: cycle for cycle, nodes in found.items() for node in nodes}
    for wire in diagnosis.diagram.wires.values():
        is_delayed = wire in diagnosis.schedule.delayed
        in_loop = not is_delayed and loops.get(wire.source.node, "") == loops.get(wire.target.node)
        yield str(wire.source), str(wire.target), is_delayed, in_loop
