"""What a check finds, as plain data for the page. This runs users' code, and so in a worker process."""

from pathlib import Path
from typing import Any

from cosim.drawing.facts import block_facts, wiring_facts
from cosim.editor.editions import edition_of
from cosim.editor.study_choices import choices_of
from cosim.errors import InputError, SimulationError
from cosim.scenario.diagnosis import Diagnosis
from cosim.scenario.listing import listed, listed_variables
from cosim.simulation.installed import all_block_types
from cosim.simulation.loading import load
from cosim.simulation.performing import summary_of
from fmus.packaging.recent import Recent

Findings = dict[str, Any]
_MOST_PARAMETERS = 2000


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
    if diagnosis.diagram and diagnosis.schedule and diagnosis.scope:
        found |= wiring_facts(diagnosis.diagram, diagnosis.schedule, diagnosis.scope)
    return found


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
    found |= block_facts(node, diagnosis.schedule, diagnosis.clock)
    if node.block is None:
        rows = [row for row in listed_variables(description) if row.role.lower().endswith("parameter")]
        found["parameters"] = [r for r in rows if description.variables[r.name].can_be_set][:_MOST_PARAMETERS]
    return found
