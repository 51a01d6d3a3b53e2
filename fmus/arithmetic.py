"""Small expressions that several models share."""

from fmus import symbolic as ca
from fmus.declaration import Expression

HOUR = 3600.0  # seconds
DAY = 86400  # whole, so that dividing it by an exact step stays exact
UNLIMITED = 1e9  # stands for "no limit" where a value must be finite


def clip(value: Expression, lowest: Expression, highest: Expression) -> Expression:
    """Returns the value, or the nearer limit if it lies outside them."""
    return ca.fmin(ca.fmax(value, lowest), highest)


def square_root(value: Expression) -> Expression:
    """Returns the root, which is next to nothing at and below zero, so that its slope there is finite."""
    return ca.sqrt(ca.fmax(value, 1e-300))


def positive(value: Expression) -> Expression:
    """Returns the value where it is above zero, and zero elsewhere."""
    return ca.fmax(value, 0)
