"""The layout's names, for the modules that do not import them from `cosim.drawing.layout` yet."""

from cosim.drawing.layout import DiagramLayout, layout_file, read_position

__all__ = ["DiagramLayout", "layout_file", "read_position"]
