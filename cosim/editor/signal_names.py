"""How the names of signals and keys change when something is renamed or grouped."""

import re
from collections.abc import Mapping, Sequence

# The new name for each old one, or None if it has none. A star at the end of both stands for any rest.
Names = Mapping[str, str | None]


def renamed(name: str, names: Names) -> str | None:
    """Returns the new name by the longest entry that fits. A vector's name also stands for its elements."""
    stem, bracket, index = name.partition("[")
    if bracket and name in names:
        return names[name]
    if stem in names and not stem.endswith("*"):
        new = names[stem]
        return new and new + bracket + index
    for end in reversed([found.end() for found in re.finditer(r"[./_]", stem)]):
        if (pattern := f"{name[:end]}*") in names:
            new = names[pattern]
            return new and new.removesuffix("*") + name[end:]
    return name


def inverse(names: Names) -> dict[str, str]:
    """Returns the old name for each new one. A block's signal gets its own back, and not a port's for it."""
    olds = {new: old for old, new in names.items() if new is not None}
    patterns = {new: old for new, old in olds.items() if new.endswith("*")}
    return {new: old for new, old in olds.items() if new in patterns or renamed(new, patterns) == new}


def former_name(signal: str, renames: Sequence[Names]) -> str:
    """Returns what a signal was called before these renames, of which the last is the newest."""
    for names in reversed(renames):
        signal = renamed(signal, inverse(names)) or signal
    return signal
