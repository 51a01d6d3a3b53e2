"""Parses XML from other tools, within limits."""

from typing import Any

from lxml import etree

LARGEST_XML = 200 * 2**20  # bytes. The parser itself refuses nesting deeper than 256.
_ADVICE = {
    etree.ErrorTypes.ERR_INVALID_ENCODING: (
        'save it as UTF-8, or state its encoding in its first line, such as encoding="ISO-8859-1"'
    ),
    etree.ErrorTypes.ERR_RESERVED_XML_NAME: "remove the spaces or lines before <?xml",
    etree.ErrorTypes.ERR_DOCUMENT_END: "remove what follows its last tag",
}


class FormatError(ValueError):
    """A file from another tool cannot be used."""


def parse_xml(data: bytes, name: str) -> Any:
    """Returns the root element, or raises FormatError. Entities are never expanded and nothing is fetched."""
    if len(data) > LARGEST_XML:
        raise FormatError(f"{name} is larger than the limit of {LARGEST_XML >> 20} MB")
    if b"<!ENTITY" in data[:100_000].replace(b"\0", b""):
        raise FormatError(f"{name} declares XML entities, which are not accepted")
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True)
    try:
        root = etree.fromstring(data, parser)
    except etree.XMLSyntaxError as error:
        advice = _ADVICE.get(error.code, "correct it there, or export it again")
        raise FormatError(f"{name} is not well-formed XML: {error.msg}; {advice}") from None
    doctype = root.getroottree().docinfo.internalDTD
    if doctype is not None and doctype.entities():
        raise FormatError(f"{name} declares XML entities, which are not accepted")
    return root


def flag(element: Any, attribute: str) -> bool:
    """Returns a Boolean attribute, which is false if it is missing."""
    return element.get(attribute, "").strip().lower() in ("true", "1")
