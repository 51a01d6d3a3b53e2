"""`cosim.export`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.diagram.graph import Node
from cosim.errors import InputError
from cosim.exporting.advice import advice_for
from cosim.exporting.components import SspComponent, components_of
from cosim.exporting.composition import compose
from cosim.exporting.holdings import holdings
from cosim.exporting.interface import identifier
from cosim.exporting.part import Cutter, Part, named_blocks
from cosim.exporting.ssp import other_masters, ssp_files
from cosim.exporting.wrappers import check_wrappers, wrapper_files, wrapper_kinds
from cosim.fmi.model import FileModel
from cosim.master.run import Monitor
from cosim.results import kinds
from cosim.results.destination import guarded
from cosim.simulation.loading import Loaded, Scenario, load
from cosim.simulation.progress import monitoring
from fmus.block import PythonBlock
from fmus.errors import DeclarationError, choose_from, quoted
from fmus.packaging.compiler import build_all
from fmus.packaging.portable import PLATFORMS, PortableFmu
from fmus.packaging.requirements import origin_of
from fmus.packaging.zipping import zipped

Names = str | Sequence[str]
Fmus = dict[str, PortableFmu]  # by component for an SSP archive
_NEEDS_PYTHON = (
    "an FMU made with `python=True` runs only in a host that has Python and its packages loaded, as FMPy "
    "has; "
    "OMSimulator cannot load it, and PyFMI refuses it"
)


@dataclass(frozen=True)
class _Form:
    version: int
    python: bool
    platforms: list[str] | None


def export(
    scenario: Scenario,
    out: str | os.PathLike[str],
    *,
    blocks: Names = (),
    inputs: Names = (),
    outputs: Names = (),
    fmi: int = 2,
    python: bool = False,
    platforms: Names | None = None,
    split: bool = False,
    wrappers: Names = (),
    set: Mapping[str, Any] | None = None,
    progress: bool | Monitor = False,
) -> pd.DataFrame:
    """Write a scenario as one FMU or, if `out` ends in .ssp, as an SSP archive.

    blocks: export only these. A home's controller brings its forecast.
    inputs: signals that the host is to give, as "load.power", "controller.*" or "name=block.port".
    outputs: the FMU's outputs, written likewise; by default the [outputs] table, or all that a run records.
    fmi: 2 or 3.
    python: export through pythonfmu, which Python blocks need.
    platforms: some of "linux", "windows" and "macos"; by default all.
    split: give each block of an SSP archive its own FMU.
    wrappers: "modelica" or "matlab", to write a model or a script beside the FMU that runs it.

    Returns the variables by name. In that table's `attrs`, `holds` names each of your files and series that
    went in, and `warnings` has the warnings. Raises InputError.
    """
    path, chosen = (
        Path(out),
        {"`blocks`": _names(blocks), "`inputs`": _names(inputs), "`outputs`": _names(outputs)},
    )
    form = _Form(fmi, python, None if platforms is None else _names(platforms))
    _check_request(path, form, chosen, split)
    hosts = _names(wrappers)
    check_wrappers(path, hosts, is_native_fmi2=fmi == 2 and not python)
    name = "diagram" if isinstance(scenario, Mapping) else Path(scenario).stem
    is_ssp = path.suffix.lower() == ".ssp"
    own = {path.name: kinds.SSP if is_ssp else kinds.FMU} | wrapper_kinds(path, hosts)
    with (
        guarded(path.parent, own) as destination,
        monitoring(progress) as monitor,
        load(scenario, set, monitor=monitor, exporting=not is_ssp) as loaded,
    ):
        destination.require_writable()
        warnings = list(loaded.warnings)
        components = components_of(name, loaded.setup, split) if is_ssp else []
        if is_ssp:
            fmus = _components(components, loaded, form, warnings)
        else:
            fmus = {"": _single(name, loaded, form, chosen, warnings)}
        warnings += [_NEEDS_PYTHON] * any(fmu.needs_python for fmu in fmus.values())
        for warning in warnings:
            monitor.message(f"warning: {warning}")
        libraries = [library for fmu in fmus.values() for library in fmu.libraries.values()]
        if any(library.is_first_for_windows for library in libraries):
            monitor.message(
                "The first export for Windows builds its C library, which takes about two minutes."
            )
        build_all(libraries, monitor.compiled)
        files = _ssp(identifier(name), loaded, components, fmus) if is_ssp else fmus[""].files()
        beside = wrapper_files(path, hosts, fmus[""], files) if hosts else {}
        destination.write({path.name: zipped(files)} | beside)
        table = _variables(fmus, {c.name: f"{c.alone.name}." for c in components if c.alone})
        interfaces = f"FMI {fmi} co-simulation" + (" through Python" if python else " and Model Exchange")
        what = f"{len(components)} FMU{'s' * (len(components) > 1)}" if is_ssp else interfaces
        systems = dict.fromkeys(platform for fmu in fmus.values() for platform in fmu.platforms)
        table.attrs = {"warnings": warnings, "contents": what + f" for {', '.join(systems)}" * bool(systems)}
        table.attrs["wrappers"] = [str(path.with_name(name)) for name in beside if "/" not in name]
        table.attrs["holds"] = holdings(_nodes_in(fmus, components, loaded), loaded.setup, loaded.inputs)
        return table


def _names(given: Names) -> list[str]:
    return list(dict.fromkeys([given] if isinstance(given, str) else given))


def _check_request(path: Path, form: _Form, chosen: dict[str, list[str]], split: bool) -> None:
    if path.suffix.lower() not in (".fmu", ".ssp") or path.is_dir():
        problem = "is a folder" if path.is_dir() else "ends in neither .fmu nor .ssp"
        raise InputError("`out`", f"{path} {problem}; name a file such as home.fmu")
    if split and path.suffix.lower() != ".ssp":
        raise InputError("`split`", "only an SSP archive holds several FMUs; name a file such as home.ssp")
    if form.version not in (2, 3):
        raise InputError("`fmi`", f"{quoted(form.version)} is unknown; choose from: 2, 3")
    if form.python and form.version == 3:
        raise InputError("`fmi`", "pythonfmu makes only FMI 2; leave out `fmi=3` or `python=True`")
    for platform in [""] if form.platforms == [] else form.platforms or ():
        if platform not in PLATFORMS:
            raise InputError(
                "`platforms`", f"{quoted(platform)} is unknown; {choose_from(platform, PLATFORMS)}"
            )
        if platform == "macos" and form.python:
            raise InputError(
                "`platforms`", "pythonfmu has no binary for macOS; leave out macos or `python=True`"
            )
    for option, names in chosen.items():
        if names and path.suffix.lower() == ".ssp":
            raise InputError(
                option, "an SSP archive holds the whole diagram; leave this out, or export an .fmu"
            )


def _nodes_in(fmus: Fmus, components: list[SspComponent], loaded: Loaded) -> list[Node]:
    if components:
        return [node for component in components for node in component.nodes]
    return [loaded.setup.diagram.nodes[member.name] for member in fmus[""].system.members]


def _single(
    name: str, loaded: Loaded, form: _Form, chosen: dict[str, list[str]], warnings: list[str]
) -> PortableFmu:
    setup, nodes, main = loaded.setup, [], None
    for block in chosen["`blocks`"]:
        if not (found := named_blocks(setup, block)):
            names = dict.fromkeys([*(key.split("/")[0] for key in setup.diagram.nodes), *setup.diagram.nodes])
            raise InputError("`blocks`", f"there is no block {quoted(block)}; {choose_from(block, names)}")
        nodes += found
    if len(chosen["`blocks`"]) == 1:
        name, main = chosen["`blocks`"][0], None if nodes[1:] else nodes[0]
    nodes += advice_for(loaded).companions(nodes)
    part = Cutter(setup, nodes or None, main).part(chosen["`inputs`"], chosen["`outputs`"])
    for node in part.nodes:
        if isinstance(node.model, FileModel):
            problem = f'"{node.name}" is already an FMU, and cannot be compiled into another'
            raise InputError(
                node.place, f"{problem}; export to an .ssp file, or choose other blocks with `blocks`"
            )
    warnings += advice_for(loaded).replays(part.nodes) if part.inlets else ()
    if setup.options.tolerance is not None and part.wires:
        warnings.append(
            f"{setup.simulation.place('tolerance')}: the FMU has no error control; give it a shorter step"
        )
    sampled = advice_for(loaded).sampled(part.nodes)
    return _package(name, loaded, part, sampled, form, form.python)


def _components(components: list[SspComponent], loaded: Loaded, form: _Form, warnings: list[str]) -> Fmus:
    """Only the components that need Python get it."""
    setup, fmus = loaded.setup, Fmus()
    nodes = setup.diagram.nodes.values() if setup.options.tolerance is None else ()  # which varies every step
    sampled = advice_for(loaded).sampled(nodes)
    for component in components:
        if component.part:
            python = form.python and any(map(_python_class, component.nodes))
            fmus[component.name] = _package(component.name, loaded, component.part, sampled, form, python)
    warnings += other_masters(setup, components)
    return fmus


def _python_class(node: Node) -> type | None:
    return type(node.block) if isinstance(node.block, PythonBlock) else None


def _package(
    name: str, loaded: Loaded, part: Part, sampled: Iterable[Node], form: _Form, python: bool
) -> PortableFmu:
    for node in part.nodes:
        if (kind := _python_class(node)) and not python:
            solver = getattr(node.block, "solver", None) if node.type == "mpc" else None
            why = f"it calls the solver {solver}" if solver else f"{kind.__name__} is a PythonBlock"
            instead = 'use solver = "native"' if solver else "write it as equations in a Block"
            raise InputError(
                node.place, f'"{node.name}" needs Python, because {why}; add `python=True`, or {instead}'
            )
        try:
            if kind:
                origin_of(kind)
        except DeclarationError as error:
            raise InputError(node.place, str(error)) from None
    remarks = advice_for(loaded).remarks(part.nodes)
    remarks += [f"The block {warning}." for warning in advice_for(loaded).replays(part.nodes) if part.inlets]
    system = compose(name, loaded.setup, part, {*sampled}, remarks)
    platforms = [platform for platform in PLATFORMS if platform in (form.platforms or PLATFORMS)]
    if not python:
        return PortableFmu(system, form.version, platforms)
    from fmus.packaging.wrapped import PYTHONFMU_BINARIES, WrappedFmu  # which imports pythonfmu

    try:
        return WrappedFmu(system, [platform for platform in platforms if platform in PYTHONFMU_BINARIES])
    except DeclarationError as error:
        raise InputError(loaded.scenario.origin, str(error)) from None


def _ssp(name: str, loaded: Loaded, components: list[SspComponent], fmus: Fmus) -> dict[str, bytes]:
    files, versions = {}, []
    for component in components:
        if isinstance(model := component.nodes[0].model, FileModel):
            archive, version = model.path.read_bytes(), model.description.version
        else:
            archive, version = zipped(fmus[component.name].files()), fmus[component.name].version
        files[f"resources/{component.name}.fmu"] = archive
        versions.append(version)
    systems = {key: fmu.system for key, fmu in fmus.items()}
    return files | ssp_files(name, loaded.setup, components, systems, max(versions))


def _variables(fmus: Fmus, prefixes: Mapping[str, str]) -> pd.DataFrame:
    rows = [
        (prefixes.get(name, "") + e.name, e.causality, e.unit or "", e.start, e.doc)
        for name, fmu in fmus.items()
        for e in fmu.system.entries
    ]
    return pd.DataFrame(rows, columns=["name", "causality", "unit", "start", "description"]).set_index("name")
