"""A view with what its check found, as the page is told of it."""

from dataclasses import asdict
from functools import partial
from typing import Any

from cosim.drawing.facts import Facts
from cosim.drawing.layout import DiagramLayout
from cosim.drawing.scene import DrawnWire, Scene
from cosim.drawing.schematic import Schematic, SchematicBox
from cosim.drawing.shapes import DrawnShape, Pin
from cosim.drawing.svg import style, svg
from cosim.editor.findings import Findings
from cosim.editor.ports import ports_of
from cosim.editor.view import View


class Picture:
    """The page draws the marks that it is sent, and knows nothing of shapes, layout or routing itself."""

    def __init__(self, view: View, findings: Findings, layout: DiagramLayout | None = None) -> None:
        self._layout = layout or DiagramLayout(None)
        self._schematic = Schematic(view, Facts(findings), partial(ports_of, view=view, findings=findings))
        self.scene = Scene(self._schematic, self._layout)

    def plain(self) -> dict[str, Any]:
        """Returns what is in the view, and how it is drawn."""
        entries, width = self.scene.legend()
        return {
            "boxes": [_box(part) for part in self._schematic.parts.values()],
            "wires": [asdict(connection) for connection in self._schematic.connections],
            "drawing": {
                "shapes": [self._shape(shape) for shape in self.scene.shapes.values()],
                "routes": {line.connection.id: self._route(line) for line in self.scene.lines},
                "legend": {"entries": entries, "width": width},
                "style": style(),
            },
        }

    def svg(self) -> str:
        """Returns the picture as a file of its own."""
        return svg(self.scene, self._schematic.level.prefix)

    def _shape(self, shape: DrawnShape) -> dict[str, Any]:
        def pin(own: Pin) -> dict[str, Any]:
            return {
                "port": own.port,
                "at": shape.tip_of(own),
                "side": shape.side_of(own),
                "isWired": own.is_wired,
            }

        return {
            "id": shape.id,
            "x": shape.x,
            "y": shape.y,
            "width": shape.width,
            "height": shape.height,
            "extent": [round(edge) for edge in shape.extent()],
            "isFlipped": shape.is_flipped,
            "isUnfolded": shape.id in self._layout.unfolded,
            "classes": self.scene.classes(shape),
            "marks": shape.marks(),
            "inputs": [pin(each) for each in shape.inputs.values()],
            "outputs": [pin(each) for each in shape.outputs.values()],
        }

    def _route(self, line: DrawnWire) -> dict[str, Any]:
        return {
            "points": line.points,
            "classes": " ".join(["wire", *line.kinds()]),
            "marks": line.marks(),
            "help": line.title(),
            "label": line.label,
            "isMoved": line.connection.id in self._layout.routes,
        }


def _box(part: SchematicBox) -> dict[str, Any]:
    return {
        "id": part.box.id,
        "kind": part.box.kind,
        "name": part.box.name,
        "type": part.box.type.rpartition(".py:")[2],
        "step": part.step,
        "opens": part.opens,
        "inputs": list(part.inputs.values()),
        "outputs": list(part.outputs.values()),
    }


def pinned(view: View, layout: DiagramLayout) -> DiagramLayout:
    """Returns a layout, in which each box has been given the position at which it is drawn."""
    for shape in Picture(view, {}, layout).scene.shapes.values():
        layout.pin(shape.id, (shape.x, shape.y), is_flipped=shape.is_flipped)
    return layout
