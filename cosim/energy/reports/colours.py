"""The colours that stand for the same thing in every figure of a site."""

from cosim.reports import colours

SUN = colours.YELLOW
HOUSE = colours.INK
GRID = colours.BLUE
BATTERY = colours.GREEN
LOST = colours.GREY
# For further devices and sites, in turn.
OTHERS = (
    colours.ORANGE,
    colours.PURPLE,
    colours.TEAL,
    colours.CRIMSON,
    colours.BROWN,
    colours.LIME,
    colours.VIOLET,
    colours.PINK,
    colours.GREY,
)
