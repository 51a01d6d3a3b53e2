"""The colours of plots, by their names in templates/colours.css. A page gives each its theme's value."""

INK = "var(--ink)"
GROUND = "var(--ground)"
FAULT = "var(--fault)"
BLUE = "var(--blue)"
ORANGE = "var(--orange)"
GREEN = "var(--green)"
PURPLE = "var(--purple)"
YELLOW = "var(--yellow)"
TEAL = "var(--teal)"
CRIMSON = "var(--crimson)"
BROWN = "var(--brown)"
LIME = "var(--lime)"
PINK = "var(--pink)"
VIOLET = "var(--violet)"
GREY = "var(--grey)"


def mixed(colour: str, percent: int, other: str = "transparent") -> str:
    """So many per cent of a colour in another one, or by default over whatever lies behind it."""
    return f"color-mix(in srgb, {colour} {percent}%, {other})"
