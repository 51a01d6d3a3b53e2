"""The XML files of an SSP system, and the files that they refer to."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from lxml import etree

from cosim.errors import InputError
from cosim.fmi.archive import Archive
from cosim.fmi.units import read_unit
from cosim.fmi.xml import LARGEST_XML, FormatError, parse_xml
from cosim.scenario.context import Context
from fmus.units import Unit, unit_named

MOST_PACKAGES = 16  # unpacked for one scenario


def tag(element: Any) -> str:
    return etree.QName(element).localname


@dataclass(frozen=True)
class Document:
    root: Any
    path: Path
    name: str  # as the user knows it
    package: Path | None  # the folder that references must stay in, for an unpacked archive
    context: Context

    def error(self, element: Any, problem: str) -> InputError:
        return InputError(f"{self.name}, line {element.sourceline}", problem)

    def file(self, element: Any) -> Path:
        """What the element's `source` refers to. Nothing is ever fetched."""
        source = element.get("source", "")
        if not source:
            raise self.error(
                element, f'"{element.get("name", tag(element))}" has no source, so it cannot be run'
            )
        if "#" in source:
            problem = (
                f'the fragment in "{source}", which picks a variant or an embedded system, is not supported'
            )
            raise self.error(element, f"{problem}; refer to an .ssd file that holds that system")
        try:
            parts = urlsplit(source.replace("\\", "/"))
            path = (self.path.parent / unquote(parts.path)).resolve()
            outside = parts.scheme or parts.netloc or (self.package and not path.is_relative_to(self.package))
            exists = not outside and path.is_file()
        except (OSError, ValueError):
            outside = exists = False
        if outside:
            raise self.error(element, f'"{source}" lies outside the system; put the file under resources/')
        if not exists:
            raise self.error(element, f'there is no file "{source}"')
        return path

    def open(self, element: Any) -> "Document":
        path = self.file(element)
        return open_document(path, f"{self.name}: {path.name}", self.context, self.package)

    def unit(self, name: str | None, within: Any = None) -> Unit | None:
        """As defined beside `within` (a parameter set) or at the top of the file, or else by its name."""
        if not name:
            return None
        for scope in (within, self.root):
            for unit in () if scope is None else scope.iterfind("{*}Units/{*}Unit"):
                if unit.get("name") == name:
                    return read_unit(unit)
        return unit_named(name)

    def number(self, element: Any, attribute: str, default: float) -> float:
        try:
            return float(element.get(attribute, default))
        except ValueError:
            raise self.error(
                element, f'{attribute} is "{element.get(attribute)}", which is no number'
            ) from None


def open_document(path: Path, name: str, context: Context, package: Path | None = None) -> Document:
    """An XML file or, for an .ssp archive, its SystemStructure.ssd."""
    try:
        if path.suffix.lower() == ".ssp":
            if len(list(context.workspace.glob("ssp*"))) >= MOST_PACKAGES:
                raise FormatError(f"the scenario has more than the limit of {MOST_PACKAGES} SSP archives")
            archive, package = (
                Archive(path),
                Path(tempfile.mkdtemp(prefix="ssp", dir=context.workspace)).resolve(),
            )
            data, path = archive.read_xml("SystemStructure.ssd"), package / "SystemStructure.ssd"
            archive.extract(package)
        else:
            with path.open("rb") as file:
                data = file.read(LARGEST_XML + 1)
        return Document(parse_xml(data, path.name), path, name, package, context)
    except (FormatError, OSError) as error:
        raise InputError(name, str(error)) from None
