"""A Modelica model and a MATLAB script that run an exported FMU."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import jinja2

from cosim.errors import InputError
from cosim.exporting.interface import identifier
from fmus.errors import choose_from, quoted
from fmus.packaging.description import TOOL
from fmus.packaging.portable import PortableFmu

_SUFFIXES = {"modelica": ".mo", "matlab": ".m"}
_MARK = "Written by cosim export, which replaces this file."
_RESERVED = """
algorithm and annotation block break class connect connector constant constrainedby der discrete each else
elseif elsewhen encapsulated end enumeration equation expandable extends external false final flow for
function if import impure in initial inner input loop model not operator or outer output package parameter
partial protected public pure record redeclare replaceable return stream then time true type when while
within Boolean Integer Real String sample size Input Output Instance exchange fmu folder origin latched
"""


def _stem(path: Path) -> str:
    return re.sub("^_", "x_", identifier(path.stem)) + "_fmu"


def _folder(path: Path) -> Path:
    """Of the unpacked FMU. It cannot have the model's name, which omc gives to the program that it builds."""
    return path.with_name(f"{_stem(path)}_files")


def check_wrappers(path: Path, hosts: Sequence[str], is_native_fmi2: bool) -> None:
    for host in hosts:
        if host not in _SUFFIXES:
            raise InputError("--wrapper", f"{quoted(host)} is unknown; {choose_from(host, _SUFFIXES)}")
        if path.suffix.lower() != ".fmu":
            raise InputError("--wrapper", "a wrapper runs one FMU; name a file such as home.fmu")
        if host == "modelica" and not is_native_fmi2:
            raise InputError(
                "--wrapper", "the Modelica wrapper needs native FMI 2; leave out --fmi and --python"
            )
        folder = _folder(path)
        places = {path.with_name(_stem(path) + _SUFFIXES[host]): ("", _MARK)}
        places |= {folder: ("modelDescription.xml", f'generationTool="{TOOL}"')} if host == "modelica" else {}
        for place, (inside, mark) in places.items():
            if place.exists() and not _holds(place / inside, mark):
                raise InputError(
                    "--wrapper", f"cosim did not write {place}; move it, or choose another --out"
                )


def _holds(file: Path, mark: str) -> bool:
    try:
        return mark.encode() in file.read_bytes()
    except OSError:
        return False


def wrapper_files(
    path: Path, hosts: Sequence[str], fmu: PortableFmu, files: Mapping[str, bytes]
) -> dict[Path, bytes]:
    """`files` are those of the FMU at `path`. The Modelica model needs them unpacked."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(modelica=_modelica_string, matlab=_matlab_string)
    folder, system = _folder(path), fmu.system
    outputs = [entry for entry in system.results if entry.causality == "output"]
    ports_first = [*system.inputs, *outputs, *system.parameters]
    facts = {"mark": _MARK, "system": system, "guid": fmu.guid, "outputs": outputs, "file": path.name}
    facts |= {"name": _stem(path), "folder": folder.absolute().as_posix()}
    facts["names"] = dict(
        zip((e.reference for e in ports_first), _identifiers(e.name for e in ports_first), strict=True)
    )
    written = {}
    if "modelica" in hosts:
        wanted = ("modelDescription.xml", "binaries/", "resources/")
        written = {folder / name: content for name, content in files.items() if name.startswith(wanted)}
    for suffix in (_SUFFIXES[host] for host in hosts):
        text = environment.get_template(f"wrapper{suffix}.jinja").render(facts)
        written[path.with_name(_stem(path) + suffix)] = text.encode(errors="replace")
    return written


def _identifiers(names: Iterable[str]) -> list[str]:
    taken, found = set(_RESERVED.split()), []
    for name in (identifier(name.removesuffix("]")) for name in names):
        while name in taken:
            name += "_"
        taken.add(name)
        found.append(name)
    return found


def _modelica_string(text: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'


def _matlab_string(text: str) -> str:
    return "'" + re.sub(r"[\x00-\x1f]", " ", text).replace("'", "''") + "'"
