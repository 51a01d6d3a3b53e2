"""What a rename or a grouping does to the names in a scenario, and to those in the files around it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from cosim.editor.signal_names import Names, renamed
from cosim.scenario.parameters import PARAMETERS


def with_contents(old: str, new: str | None) -> dict[str, str | None]:
    """Returns the entries that rename a key, and all that is within it."""
    return {old: new, f"{old}.*": new and f"{new}.*"}


def of_block(old: str, new: str | None) -> dict[str, str | None]:
    """Returns the entries that rename the signals of a block, and those of any blocks inside it."""
    return {f"{old}{mark}*": new and f"{new}{mark}*" for mark in "./"}


@dataclass(frozen=True)
class Renaming:
    """New names for keys, as "blocks.lag.gain", and for signals, as "motor/rotor.y", as one file has them.

    `ports` are the ports that stand for signals which have moved out of the reach of wires."""

    keys: Names = field(default_factory=dict)
    signals: Names = field(default_factory=dict)
    ports: Names = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.keys or self.signals)

    def __or__(self, other: "Renaming") -> "Renaming":
        return Renaming(
            {**self.keys, **other.keys}, {**self.signals, **other.signals}, {**self.ports, **other.ports}
        )

    def outside(self, key: str, name: str) -> "Renaming":
        """Returns it as a file sees it that has this one as a subsystem, under a key and with a name."""
        keys: dict[str, str | None] = {}
        for old, new in self.keys.items():
            if old.startswith("inputs."):
                keys[f"{key}.{old}"] = new and f"{key}.{new}"
                continue
            # An override that is only a name sets a parameter, which a block of that name must leave alone.
            if re.fullmatch(r"blocks\.[^.]+", old):
                keys.setdefault(
                    f"{key}.{PARAMETERS}.{_override(old)}", f"{key}.{PARAMETERS}.{_override(old)}"
                )
            elif not old.startswith("outputs."):
                keys[f"{key}.{PARAMETERS}.{_override(old)}"] = new and f"{key}.{PARAMETERS}.{_override(new)}"
            if old.startswith(f"{PARAMETERS}."):  # which may also be written in full
                keys[f"{key}.{PARAMETERS}.{old}"] = new and f"{key}.{PARAMETERS}.{new}"
        signals = {_inside(name, old): new and _inside(name, new) for old, new in self.signals.items()}
        return Renaming(keys, signals)

    def in_plant(self, name: str, members: list[str]) -> str | None:
        """Returns the new name of a plant's signal. It has dots only, and may leave out a lone member."""
        names = {_dots(old): new and _dots(new) for old, new in self.signals.items()}
        stems = [f"{_dots(member)}." for member in members]
        given = _dots(name)
        if given.startswith(tuple(stems)):
            new = renamed(given, names)
        elif len(stems) == 1:
            new = renamed(stems[0] + given, names)
            new = new and new.removeprefix(_dots(renamed(f"{members[0]}.", self.signals) or ""))
        else:
            return name
        return name if new == given else new

    def of_model(self, block: str, members: list[str]) -> "Renaming":
        """Returns what follows for a block that names its ports after its plant's signals, as `room_air`."""
        if renamed(f"{block}.", self.signals) != f"{block}.":
            return Renaming()
        ports = {}
        for signal in _signals_of(members, self.signals):
            old = signal.removeprefix(f"{members[0]}.") if len(members) == 1 else signal
            new = self.in_plant(old, members)
            if new and new != old:
                ports[_as_port(old)] = _as_port(new)
        inputs = [f"blocks.{block}.inputs.{role}" for role in ("", "measured_")]
        keys = {start + old: start + new for start in inputs for old, new in ports.items()}
        return Renaming(keys, {f"{block}.{old}": f"{block}.{new}" for old, new in ports.items()})


def _override(key: str) -> str:
    """Returns the name by which a subsystem's `parameters` set one of its keys."""
    if key.startswith("blocks."):
        return re.sub(rf"^blocks\.([^.]+)(\.{PARAMETERS}(?=\.))?", r"\1", key)
    return key.removeprefix(f"{PARAMETERS}.")


def _inside(subsystem: str, signal: str) -> str:
    """Returns a signal's name outside its subsystem. A bare name is one of the subsystem's outputs."""
    return f"{subsystem}/{signal}" if re.search(r"[./*]", signal) else f"{subsystem}.{signal}"


def _dots(signal: str) -> str:
    return signal.replace("/", ".")


def _signals_of(members: list[str], signals: Iterable[str]) -> list[str]:
    """Returns the plant's members, and those of the signals that are inside them, all with dots."""
    stems = tuple(f"{_dots(member)}." for member in members)
    return [f"{stem}*" for stem in stems] + [each for each in map(_dots, signals) if each.startswith(stems)]


def _as_port(signal: str) -> str:
    return re.sub(r"[^A-Za-z0-9*]+", "_", signal)
