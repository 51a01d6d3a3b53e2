"""The colours that stand for the same thing in every figure of a site."""

SUN = "#f2a900"
HOUSE = "#1c2330"
GRID = "#1f6fd0"
BATTERY = "#2f9e44"
LOST = "#8a94a3"
FAULT = "#c92a2a"
# For further devices and sites, in turn.
OTHERS = ("#e8590c", "#ae3ec9", "#0c9aad", "#d6336c", "#7a4b23", "#82b22c", "#5f3dc4", "#f783ac", "#8a94a3")
