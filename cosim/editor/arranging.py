"""The changes that concern only the picture, and so only the layout's file."""

from collections.abc import Callable

from cosim.drawing.layout import read_route
from cosim.editor.change import Change
from cosim.errors import InputError

_LONGEST_LABEL = 60


def _arrange(edit: Change) -> None:
    for name in edit.ids():
        edit.layout.release(name)


def _unfold(edit: Change) -> None:
    """Shows all ports of a box, or again only those that matter."""
    name = edit.request.text("id")
    if not edit.layout.unfolded.pop(name, False):
        edit.layout.unfolded[name] = True


def _route(edit: Change) -> None:
    """Without corners, the wire finds its own way again."""
    name, corners = edit.request.text("id"), read_route(edit.request.get("corners", []), "corners")
    edit.layout.routes.pop(name, None)
    if corners:
        edit.layout.routes[name] = corners


def _label(edit: Change) -> None:
    name, text = edit.request.text("id"), " ".join(edit.request.text("text").split())
    if len(text) > _LONGEST_LABEL:
        raise InputError("", f"a label can have {_LONGEST_LABEL} characters; put the rest in a note")
    edit.layout.labels.pop(name, None)
    if text:
        edit.layout.labels[name] = text


ARRANGING: dict[str, Callable[[Change], None]] = {
    "move": lambda _: None,  # as every change takes the positions and the flips that come with it
    "arrange": _arrange,
    "unfold": _unfold,
    "route": _route,
    "label": _label,
}
