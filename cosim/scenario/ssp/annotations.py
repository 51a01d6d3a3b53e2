"""What an SSP says beyond the standard: another master's step, or all that makes one from cosim run here
as its scenario did."""

from typing import Any

from cosim.scenario.ssp.documents import Document

FORMAT = 2  # format 1 has the Simulation on the root and each Block on its component, not on the System
TYPE = "cosim-fmi"
NAMESPACE = "urn:cosim-fmi:ssp"
SETTINGS = ("timezone", "coupling", "solver", "max_step", "method", "tolerance", "loop_tolerance", "timeout")
_BLOCK = ("name", "step", "solver_tolerance", "max_step")
# The element and attribute of OMSimulator's masters, and of the Open Simulation Platform's.
_STEPS = {
    "FixedStepMaster": "stepSize",
    "VariableStepMaster": "maximumStepSize",
    "FixedStepAlgorithm": "baseStepSize",
}


def _all(element: Any, tag: str) -> list[Any]:
    return list(element.iterfind(f"{{*}}Annotations/{{*}}Annotation[@type='{TYPE}']/{{{NAMESPACE}}}{tag}"))


def _simulation(document: Document) -> Any:
    places = (document.root, document.root.find("{*}System"))
    return next((own for place in places for own in _all(place, "Simulation")), None)


def simulation_keys(document: Document) -> dict[str, Any]:
    if (own := _simulation(document)) is None:
        return {}
    if document.number(own, "format", FORMAT) > FORMAT:
        raise document.error(own, f"this version of cosim reads format {FORMAT}; upgrade it")
    keys = {key: own.get(key) for key in ("start", "stop", "step", *SETTINGS) if key in own.attrib}
    keys.setdefault("coupling", "held")  # which archives that do not say were made with
    return keys | {"record": [record.get("signal", "") for record in own.iterfind("{*}Record")]}


def signal_names(document: Document) -> dict[str, str]:
    """The recorded signals of blocks that became one component, with the ports that they come from."""
    own = _simulation(document)
    records = () if own is None else own.iterfind("{*}Record[@source]")
    return {record.get("signal", ""): record.get("source") for record in records}


def suggested_step(document: Document) -> float | None:
    masters = [(each, key) for name, key in _STEPS.items() for each in document.root.iter(f"{{*}}{name}")]
    return min((step for master in masters if (step := document.number(*master, 0)) > 0), default=None)


def _about(component: Any, tag: str) -> list[Any]:
    system = component.getparent().getparent()
    listed = (own for simulation in _all(system, "Simulation") for own in simulation.iterfind(f"{{*}}{tag}"))
    return _all(component, tag) + [own for own in listed if own.get("component") == component.get("name")]


def members(component: Any) -> dict[str, str]:
    """The blocks that became this component, each with the stem of its variables' names."""
    return {own.get("name", ""): own.get("stem", "") for own in _about(component, "Member")}


def block_keys(component: Any) -> dict[str, Any]:
    """Those of a block's table, and its `name`."""
    if (own := next(iter(_about(component, "Block")), None)) is None:
        return {}
    keys = {key: own.get(key) for key in _BLOCK if key in own.attrib}
    keys |= {"extrapolate": own.get("extrapolate") == "true"} if "extrapolate" in own.attrib else {}
    return keys | {"means": [mean.get("output", "") for mean in own.iterfind("{*}Mean")]}


def is_delayed(connection: Any) -> bool:
    return any(own.get("delayed") == "true" for own in _all(connection, "Wire"))
