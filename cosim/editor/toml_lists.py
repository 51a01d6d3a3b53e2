"""Adds and removes elements in the text of a TOML list, and leaves the others and their comments alone."""

import re

from cosim.editor.toml_spans import TomlEntry, sections_of

_KEY = "list = "
_INDENT = "  "
_COMMA = re.compile(r"(?:\s|#[^\n]*\n)*,")
_REST_OF_LINE = re.compile(r"[ \t]*,?[ \t]*(?:#[^\n]*)?\n")


def _elements(text: str) -> list[TomlEntry]:
    return sections_of(text)[0].entries[0].items


def _indent(text: str, element: TomlEntry) -> str | None:
    """Returns the space before an element that starts its line, and None for any other."""
    before = text[text.rfind("\n", 0, element.start) + 1 : element.start]
    return None if before.strip() else before


def with_element(spelling: str, element: str) -> str:
    """Returns the list with one more element at its end: on a line of its own, unless the last has none."""
    text = _KEY + spelling
    elements = _elements(text)
    if not elements:
        return f"{spelling[:-1].rstrip()}\n{_INDENT}{element},\n]"
    last = elements[-1]
    indent, rest = _indent(text, last), _REST_OF_LINE.match(text, last.end)
    if indent is None or rest is None:
        text = f"{text[: last.end]}, {element}{text[last.end :]}"
    elif comma := _COMMA.match(text, last.end):
        at = text.find("\n", comma.end()) + 1 or len(text) - 1
        text = f"{text[:at]}{indent}{element},\n{text[at:]}"
    else:
        text = f"{text[: last.end]},{rest[0]}{indent}{element}\n{text[rest.end() :]}"
    return text.removeprefix(_KEY)


def without_element(spelling: str, number: int) -> str:
    """Returns the list without an element. One that has lines of its own takes them along."""
    text = _KEY + spelling
    elements = _elements(text)
    element = elements[number]
    indent, rest = _indent(text, element), _REST_OF_LINE.match(text, element.end)
    comma = _COMMA.match(text, element.end)
    if indent is not None and rest and (not comma or comma.end() < rest.end()):
        start, end = element.start - len(indent), rest.end()
    elif comma:
        start, end = element.start, len(text) - len(text[comma.end() :].lstrip(" "))
    elif number and "#" not in text[elements[number - 1].end : element.start]:
        start, end = elements[number - 1].end, element.end
    else:
        start, end = element.start, element.end
    return (text[:start] + text[end:]).removeprefix(_KEY)
