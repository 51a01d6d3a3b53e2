"""The tables of one site, and the blocks that they become."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from cosim.errors import InputError
from cosim.fmi.description import CO_SIMULATION
from cosim.scenario.assembly import COMMON_KEYS
from cosim.scenario.context import Context
from cosim.scenario.imported import FMU_TYPES, is_fmu, preview
from cosim.scenario.table import Origin, Table

Wire = str | dict[str, Any]
NOTHING = "0 kW"
USERS_TYPES = (*FMU_TYPES, "subsystem")
_SAMPLING = 60.0  # seconds between the values that make a mean in co-simulation
_PER_STEP = ("cosim", "PythonFMU")  # tools whose FMUs compute a power for the step that they are given


def minus(port: str) -> Wire:
    return {"from": port, "scale": -1}


def is_users(kind: object) -> bool:
    """Whether a `type` is something that the user brings."""
    return not isinstance(kind, str) or kind in USERS_TYPES or bool(re.search(r"\.py(:|$)", kind))


class Outputs(NamedTuple):
    """Those that a user's own block must have in some role, and those that it may have."""

    needed: tuple[str, ...] = ("power",)
    optional: tuple[str, ...] = ()


class Component:
    """A table that becomes one block, such as [home.battery]. Its `outputs` key renames the standard ones."""

    def __init__(self, name: str, table: Table, types: Sequence[str], outputs: Outputs, prefix: str) -> None:
        """The first of `types` is the default."""
        self.name, self.block, self.outputs = name, prefix + name, outputs
        self.renamed = table.table("outputs").allow(sum(outputs, ()))
        self.table = table.without("outputs").with_defaults(type=types[0])
        self.is_built_in = not is_users(self.table.get("type"))
        self.type = self.table.get("type")
        if self.is_built_in:
            self.table.choice("type", [*types, *USERS_TYPES])
        if "step" in table and name != "controller":
            raise table.error("step", "in a home only the controller can have a step of its own")

    @property
    def own(self) -> Table:
        """Without the keys that every block has."""
        return self.table.without(*COMMON_KEYS, "parameters").updated(self.table.table("parameters"))

    def port(self, output: str) -> str:
        return f"{self.block}.{self.renamed.text(output, output)}"


class SiteBlocks:
    """The blocks of a site so far, by their names within it. `tables` is the site as it was written."""

    def __init__(self, tables: Table, prefix: str, context: Context) -> None:
        self.tables, self.prefix, self.context = tables, prefix, context
        self.components: list[Component] = []
        self._blocks: dict[str, Table] = {}
        self._offers: dict[str, dict[str, Any]] = {}
        self._copies: set[str] = set()

    def __contains__(self, name: str) -> bool:
        return name in self._blocks

    def add(self, name: str, table: Table | Mapping[str, Any], kind: str, /, **wires: Any) -> str:
        """Returns the block's full name."""
        table = table if isinstance(table, Table) else Table(table, self.tables.origin)
        if name in self._blocks:
            devices = self.tables.table("devices")
            device = max((each for each in devices if name.startswith(each)), key=len, default=name)
            raise devices.error(device, f'the site has another block called "{name}"; rename this device')
        self._blocks[name], self._offers[name] = table.with_defaults(type=kind), {}
        self.offer(name, **wires)
        return self.prefix + name

    def place(
        self, component: Component, table: Table | None = None, means: Iterable[str] = (), /, **wires: Any
    ) -> None:
        """Adds a component, as `table` if that is given. An FMU's powers and prices are means."""
        table = component.table if table is None else table
        if is_fmu(table) and "means" not in table:
            table = table if component.name in ("controller", "forecast") else self._averaged(table)
            names = [name for name in sum(component.outputs, ()) if name not in ("soc", "bill")]
            own = [*(component.renamed.text(name, name) for name in names), *means]
            table = table.with_entry("means", own, replace(table.origin, loose=True))
        self.components.append(component)
        self.add(component.name, table, component.type, **wires)

    def _averaged(self, table: Table) -> Table:
        """In co-simulation an FMU shows only its present power, so it has to be asked often."""
        if "max_step" in table or "path" not in table:
            return table
        model = preview(table, self.context)
        if model.interface_name != CO_SIMULATION or model.description.tool.startswith(_PER_STEP):
            return table
        if not model.interface.can_vary_step:
            self.context.warnings.append(
                f"{table.origin}: this FMU needs a constant step, so its values at the end of each step "
                "count for all of it; to average them, give its own step as max_step"
            )
            return table
        return table.with_entry(
            "max_step", f"{max(_SAMPLING, model.description.suggested('stepSize') or 0)} s"
        )

    def offer(self, name: str, /, **wires: Any) -> None:
        """A block takes those of these wires that it has inputs for, and that the user has not wired."""
        self._offers[name] |= {port: source for port, source in wires.items() if source is not None}

    def set(self, name: str, keys: Table) -> None:
        self._blocks[name] = self._blocks[name].updated(keys)

    def inputs(self, name: str) -> dict[str, Any]:
        given = _within(self._blocks[name].table("inputs"), self._blocks, self.prefix)
        return self._offers[name] | given.plain()

    def total(self, name: str, wires: Sequence[Wire | None], unit: str = "kW") -> str:
        """The port of a sum, for which there is a `bus` block unless it has just one term."""
        terms = [wire for wire in wires if wire is not None]
        if len(terms) == 1 and isinstance(terms[0], str):
            return terms[0]
        return self.add_bus(name, terms, unit)

    def add_bus(self, name: str, terms: Sequence[Wire], unit: str = "kW") -> str:
        keys = {"size": len(terms) or 1} | ({} if unit == "kW" else {"unit": unit})
        return f"{self.add(name, keys, 'bus', powers=list(terms) or [NOTHING])}.power"

    def under_weather(self, port: str, weather: Table) -> str:
        """The same port of copies of the blocks that lead to it, in another weather."""
        name, _, output = port.removeprefix(self.prefix).partition(".")
        table, wires, copy = self._blocks[name], self.inputs(name), f"forecast_{name}"
        if table.get("type") == "weather":
            table = weather.updated(
                table.only(("type", "albedo", "tilt", "azimuth", "faces", "sandia_module"))
            )
        elif not wires or table.table("inputs"):
            problem = f'"{name}" is not modelled from weather, so give a forecast of its power'
            raise InputError(weather.origin, f"{problem}; give a forecast of power instead")

        def copied(wire: Any) -> Any:
            return [*map(copied, wire)] if isinstance(wire, list) else self.under_weather(wire, weather)

        if copy not in self._copies:
            self._copies.add(copy)
            self.add(copy, table, table.get("type"), **{key: copied(wire) for key, wire in wires.items()})
        return f"{self.prefix}{copy}.{output}"

    def finished(self) -> dict[str, Table]:
        """By their full names. In the user's wires, the names of the site's own blocks come first."""
        blocks = {}
        for name, table in self._blocks.items():
            given, loose = table.table("inputs"), replace(table.origin, loose=True)
            wires = Table({}, table.origin.child("inputs"))
            for port, source in self._offers[name].items():
                wires = wires if port in given else wires.with_entry(port, source, loose)
            given = _within(given, self._blocks, self.prefix) if self.prefix else given
            blocks[self.prefix + name] = table.with_entry("inputs", wires.updated(given))
        return blocks


def _within(wires: Any, names: Collection[str], prefix: str) -> Any:
    if isinstance(wires, Table):
        for key in list(wires):
            wires = wires.with_entry(key, _within(wires.get(key), names, prefix), wires.origin_of(key))
    elif isinstance(wires, list):
        return [_within(each, names, prefix) for each in wires]
    elif isinstance(wires, str) and wires.strip().partition(".")[0] in names:
        return prefix + wires.strip()
    return wires


def require_name(name: str, origin: Origin, what: str) -> None:
    if not re.fullmatch(r"[^\W\d][\w-]{0,63}", name):
        raise InputError(
            origin, f"this cannot be {what}'s name; use letters, digits, _ and -, and start with a letter"
        )
