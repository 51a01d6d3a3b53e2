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
    """Returns an element's tag without its namespace."""
    return etree.QName(element).localname


@dataclass(frozen=True)
class Document:
    """One parsed XML file of a system."""

    root: Any
    path: Path
    name: str  # as the user knows it
    package: Path | None  # the folder that references must stay in, for an unpacked archive
    context: Context

    def error(self, element: Any, problem: str) -> InputError:
        """Returns an error that names this file and an element's line."""
        return InputError(f"{self.name}, line {element.sourceline}", problem)

    def file(self, element: Any) -> Path:
        """Returns the local file to which an element's `source` refers. Nothing is ever fetched."""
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
        """Returns the document to which an element's `source` refers."""
        path = self.file(element)
        return open_document(path, f"{self.name}: {path.name}", self.context, self.package)

    def unit(self, name: str | None, within: Any = None) -> Unit | None:
        """Returns a unit as the parameter set `within` or else this file defines it, or else by its name."""
        if not name:
            return None
        scopes = [self.root] if within is None else [within, self.root]
        for scope in scopes:
            for unit in scope.iterfind("{*}Units/{*}Unit"):
                if unit.get("name") == name:
                    return read_unit(unit)
        return unit_named(name)

    def number(self, element: Any, attribute: str, default: float) -> float:
        """Returns an element's attribute as a number."""
        try:
            return float(element.get(attribute, default))
        except ValueError:
            raise self.error(
                element, f'{attribute} is "{element.get(attribute)}", which is no number'
            ) from None


def open_document(path: Path, name: str, context: Context, package: Path | None = None) -> Document:
    """Opens an XML file or, after unpacking an .ssp archive, its SystemStructure.ssd."""
    try:
        if path.suffix.lower() == ".ssp":
            if len(list(context.workspace.glob("ssp*"))) >= MOST_PACKAGES:
                raise FormatError(f"the scenario has more than the limit of {MOST_PACKAGES} SSP archives")
            archive = Archive(path)
            package = Path(tempfile.mkdtemp(prefix="ssp", dir=context.workspace)).resolve()
            path = package / "SystemStructure.ssd"
            data = archive.read_xml(path.name)
            archive.extract(package)
        else:
            with path.open("rb") as file:
                data = file.read(LARGEST_XML + 1)
        return Document(parse_xml(data, path.name), path, name, package, context)
    except (FormatError, OSError) as error:
        raise InputError(name, str(error)) from None
