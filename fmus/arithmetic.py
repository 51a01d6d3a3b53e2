"""Small expressions that several models share."""

from fmus import symbolic as ca
from fmus.declaration import Expression

HOUR = 3600.0
DAY = 86400  # whole, so that dividing it by an exact step stays exact
UNLIMITED = 1e9  # stands for "no limit" where a value must be finite


def clip(value: Expression, lowest: Expression, highest: Expression) -> Expression:
    return ca.fmin(ca.fmax(value, lowest), highest)


def square_root(value: Expression) -> Expression:
    """Next to nothing at and below zero, where its slope is 0 and not infinite."""
    return ca.sqrt(ca.fmax(value, 1e-300))


def positive(value: Expression) -> Expression:
    return ca.fmax(value, 0)
