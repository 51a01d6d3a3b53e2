"""A Modelica model and a MATLAB script that run an exported FMU."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

import jinja2

from cosim.exporting.names import identifier
from cosim.results.destination import FileKind
from cosim.results.kinds import MADE_BY_COSIM, starts_with
from fmus.packaging.portable import PortableFmu
from fmus.packaging.privacy import without_paths
from fmus.packaging.variables import ScalarVariable

SUFFIXES = {"modelica": ".mo", "matlab": ".m"}  # by host
_MARK = "Written by cosim export, which replaces this file."
_UNPACKED = re.compile(r"modelDescription\.xml|binaries/\w+/\w+\.(so|dll|dylib)|resources/block\d+\.bin")
# The words of Modelica, and the names that the Modelica wrapper itself uses.
_RESERVED = """
algorithm and annotation block break class connect connector constant constrainedby der discrete each else
elseif elsewhen encapsulated end enumeration equation expandable extends external false final flow for
function if import impure in initial inner input loop model not operator or outer output package parameter
partial protected public pure record redeclare replaceable return stream then time true type when while
within Boolean Integer Real String sample size Input Output Instance exchange fmu folder origin latched
OpenModelica
"""


def _stem(path: Path) -> str:
    """The name of the wrappers of the FMU at `path`. MATLAB's names cannot begin with an underscore."""
    return re.sub("^_", "x_", identifier(path.stem)) + "_fmu"


def _folder(path: Path) -> str:
    """The folder of the unpacked FMU. It cannot have the model's name, which omc gives to its program."""
    return f"{_stem(path)}_files"


def wrapper_kinds(path: Path, hosts: Sequence[str]) -> dict[str, FileKind]:
    """The kind of each file and folder that is written beside the FMU at `path`, by its name."""
    wrapper = FileKind("a wrapper that cosim wrote", partial(starts_with, f"(%|//) {_MARK}"))
    kinds = {_stem(path) + SUFFIXES[host]: wrapper for host in hosts}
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
    """The wrappers for these hosts, by their names beside the FMU at `path`.

    The Modelica model needs some of the FMU's own `files` unpacked, so those are among them."""
    written = {}
    if "modelica" in hosts:
        needed = filter(_UNPACKED.fullmatch, files)
        written = {f"{_folder(path)}/{name}": files[name] for name in needed}
    for host in hosts:
        text = _rendered(f"wrapper{SUFFIXES[host]}.jinja", path, fmu)
        written[_stem(path) + SUFFIXES[host]] = without_paths(text).encode(errors="replace")
    return written


def _rendered(template: str, path: Path, fmu: PortableFmu) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(modelica=_modelica_string, matlab=_matlab_string)
    system = fmu.system
    outputs = [entry for entry in system.results if entry.causality == "output"]
    return environment.get_template(template).render(
        mark=_MARK,
        system=system,
        guid=fmu.guid,
        outputs=outputs,
        file=path.name,
        name=_stem(path),
        folder=_folder(path),
        names=_identifiers([*system.inputs, *outputs, *system.parameters]),
    )


def _identifiers(entries: Iterable[ScalarVariable]) -> dict[int, str]:
    """A name of its own for each value reference. Where two would be the same, the later gives way."""
    taken = set(_RESERVED.split())
    names = {}
    for entry in entries:
        name = identifier(entry.name.removesuffix("]"))
        while name in taken:
            name += "_"
        taken.add(name)
        names[entry.reference] = name
    return names


def _modelica_string(text: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'


def _matlab_string(text: str) -> str:
    return "'" + re.sub(r"[\x00-\x1f]", " ", text).replace("'", "''") + "'"
