"""A Modelica model and a MATLAB script that run an exported FMU."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

import jinja2

from cosim.errors import InputError
from cosim.exporting.interface import identifier
from cosim.results.destination import FileKind
from cosim.results.kinds import MADE_BY_COSIM, starts_with
from fmus.errors import choose_from, quoted
from fmus.packaging.portable import PortableFmu
from fmus.packaging.privacy import without_paths

_SUFFIXES = {"modelica": ".mo", "matlab": ".m"}
_MARK = "Written by cosim export, which replaces this file."
_UNPACKED = re.compile(r"modelDescription\.xml|binaries/\w+/\w+\.(so|dll|dylib)|resources/block\d+\.bin")
_RESERVED = """
algorithm and annotation block break class connect connector constant constrainedby der discrete each else
elseif elsewhen encapsulated end enumeration equation expandable extends external false final flow for
function if import impure in initial inner input loop model not operator or outer output package parameter
partial protected public pure record redeclare replaceable return stream then time true type when while
within Boolean Integer Real String sample size Input Output Instance exchange fmu folder origin latched
OpenModelica
"""


def _stem(path: Path) -> str:
    return re.sub("^_", "x_", identifier(path.stem)) + "_fmu"


def _folder(path: Path) -> str:
    """Of the unpacked FMU. It cannot have the model's name, which omc gives to the program that it builds."""
    return f"{_stem(path)}_files"


def check_wrappers(path: Path, hosts: Sequence[str], is_native_fmi2: bool) -> None:
    for host in hosts:
        if host not in _SUFFIXES:
            raise InputError("`wrappers`", f"{quoted(host)} is unknown; {choose_from(host, _SUFFIXES)}")
        if path.suffix.lower() != ".fmu":
            raise InputError("`wrappers`", "a wrapper runs one FMU; name a file such as home.fmu")
        if host == "modelica" and not is_native_fmi2:
            raise InputError(
                "`wrappers`", "the Modelica wrapper needs native FMI 2; leave out `fmi` and `python=True`"
            )


def wrapper_kinds(path: Path, hosts: Sequence[str]) -> dict[str, FileKind]:
    """What is written beside the FMU at `path`, by name."""
    wrapper = FileKind("a wrapper that cosim wrote", partial(starts_with, f"(%|//) {_MARK}"))
    kinds = {_stem(path) + _SUFFIXES[host]: wrapper for host in hosts}
    if "modelica" in hosts:
        kinds[_folder(path)] = FileKind("a folder with nothing but an FMU that cosim unpacked", _is_unpacked)
    return kinds


def _is_unpacked(folder: Path) -> bool:
    files = (file.relative_to(folder).as_posix() for file in folder.rglob("*") if not file.is_dir())
    is_ours = starts_with(MADE_BY_COSIM, folder / "modelDescription.xml")
    return is_ours and all(map(_UNPACKED.fullmatch, files))


def wrapper_files(
    path: Path, hosts: Sequence[str], fmu: PortableFmu, files: Mapping[str, bytes]
) -> dict[str, bytes]:
    """By their names beside the FMU at `path`, whose `files` the Modelica model needs unpacked."""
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
    facts |= {"name": _stem(path), "folder": folder}
    facts["names"] = dict(
        zip((e.reference for e in ports_first), _identifiers(e.name for e in ports_first), strict=True)
    )
    written = {}
    if "modelica" in hosts:
        written = {
            f"{folder}/{name}": content for name, content in files.items() if _UNPACKED.fullmatch(name)
        }
    for suffix in (_SUFFIXES[host] for host in hosts):
        text = environment.get_template(f"wrapper{suffix}.jinja").render(facts)
        written[_stem(path) + suffix] = without_paths(text).encode(errors="replace")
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
