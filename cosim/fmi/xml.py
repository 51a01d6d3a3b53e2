"""Parses XML from other tools, within limits."""

import re
from typing import Any

from lxml import etree

LARGEST_XML = 200 * 2**20  # bytes. The parser itself refuses nesting deeper than 256.


class FormatError(ValueError):
    """A file from another tool cannot be used."""


def parse_xml(data: bytes, name: str, warnings: list[str]) -> Any:
    """The root element. Entities are never expanded and nothing is fetched."""
    if len(data) > LARGEST_XML:
        raise FormatError(f"{name} is larger than the limit of {LARGEST_XML >> 20} MB")
    if b"<!ENTITY" in data[:100_000].replace(b"\0", b""):
        raise FormatError(f"{name} declares XML entities, which are not accepted")
    encoding = None
    if not data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = data.removeprefix(b"\xef\xbb\xbf").lstrip().rstrip(b"\0 \t\r\n")
        declared = re.match(rb"<\?xml[^>]*encoding=.([-\w]+)", data)
        if (not declared or declared[1].lower() == b"utf-8") and not _is_utf8(data):
            warnings.append(f"{name} is not valid UTF-8; it was read as Latin-1")
            encoding = "ISO-8859-1"
    parser = etree.XMLParser(
        resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True, encoding=encoding
    )
    try:
        root = etree.fromstring(data, parser)
    except etree.XMLSyntaxError as error:
        raise FormatError(f"{name} is not well-formed XML: {error.msg}") from None
    doctype = root.getroottree().docinfo.internalDTD
    if doctype is not None and doctype.entities():
        raise FormatError(f"{name} declares XML entities, which are not accepted")
    return root


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def flag(element: Any, attribute: str) -> bool:
    return element.get(attribute, "").strip().lower() in ("true", "1")
