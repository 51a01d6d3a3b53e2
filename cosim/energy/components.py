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
from cosim.scenario.keys import TEXT, Keys, Named
from cosim.scenario.references import Refers
from cosim.scenario.table import Origin, Table

Wire = str | dict[str, Any]
USERS_TYPES = (*FMU_TYPES, "subsystem", "onnx")
_NO_POWER = "0 kW"
_SAMPLING = 60.0  # seconds between the values that make a mean in co-simulation
_PER_STEP = ("cosim", "PythonFMU")  # tools whose FMUs compute a power for the step that they are given
_INSTANTS = ("soc", "bill")  # the standard outputs that are no means over a step
_OF_THE_ARRAY = ("type", "albedo", "tilt", "azimuth", "faces", "sandia_module")  # in a weather block


def minus(port: str) -> Wire:
    """The wire that gives a port's negative."""
    return {"from": port, "scale": -1}


def is_users(kind: object) -> bool:
    """Whether a `type` is something that the user brings."""
    return not isinstance(kind, str) or kind in USERS_TYPES or bool(re.search(r"\.py(:|$)", kind))


class ComponentKeys(Keys):
    """What any part or device takes in a site, beside the keys of its block."""

    outputs = Named(
        'The names that a block of your own has for the outputs that the site reads, as { power = "y" }.',
        TEXT,
        refers=Refers.OWN_OUTPUTS,
    )


class Outputs(NamedTuple):
    """The outputs that a user's own block must have in some role, and those that it may have."""

    needed: tuple[str, ...] = ("power",)
    optional: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """Those of both kinds."""
        return (*self.needed, *self.optional)


class Component:
    """A table that becomes one block, such as [home.battery].

    `name` is its name within the site, and `block` its full name in the diagram."""

    def __init__(self, name: str, table: Table, types: Sequence[str], outputs: Outputs, prefix: str) -> None:
        """`types` are the built-in types that it may have. The first is the default."""
        self.name = name
        self.block = prefix + name
        self.outputs = outputs
        self.renamed = ComponentKeys(table).outputs.allow(outputs.names)
        self.table = table.without(*ComponentKeys.declared).with_defaults(type=types[0])
        self.type = self.table.get("type")
        self.is_built_in = not is_users(self.type)
        if self.is_built_in:
            self.table.choice("type", [*types, *USERS_TYPES])
        if "step" in table and name != "controller":
            raise table.error("step", "in a home only the controller can have a step of its own")

    @property
    def own(self) -> Table:
        """The keys of its type, with those under `parameters` and without those that every block has."""
        return self.table.without(*COMMON_KEYS, "parameters").updated(self.table.table("parameters"))

    def is_wired(self, port: str) -> bool:
        """Whether the user has wired this input."""
        return port in self.table.table("inputs")

    def own_name_of(self, output: str) -> str:
        """The block's name for a standard output."""
        return self.renamed.text(output, output)

    def port(self, output: str) -> str:
        """A standard output as a wire names it."""
        return f"{self.block}.{self.own_name_of(output)}"


class SiteBlocks:
    """The blocks of a site so far, by their names within it. `tables` is the site as it was written."""

    def __init__(self, tables: Table, prefix: str, context: Context) -> None:
        self.tables = tables
        self.prefix = prefix
        self.context = context
        self.components: list[Component] = []
        self._blocks: dict[str, Table] = {}
        self._offers: dict[str, dict[str, Any]] = {}  # for each block, the sources of its inputs
        self._copies: set[str] = set()  # the blocks that `under_weather` added

    def __contains__(self, name: str) -> bool:
        return name in self._blocks

    def component(self, name: str, outputs: Outputs) -> Component:
        """The part of the site with this name, which is also that of its built-in type."""
        return Component(name, self.tables.table(name), [name], outputs, self.prefix)

    def add(self, name: str, table: Table | Mapping[str, Any], kind: str, /, **wires: Any) -> str:
        """Adds a block of a type, offers it the wires, and returns its full name."""
        if name in self._blocks:
            devices = self.tables.table("devices")
            device = max((each for each in devices if name.startswith(each)), key=len, default=name)
            raise devices.error(device, f'the site has another block called "{name}"; rename this device')
        if not isinstance(table, Table):
            table = Table(table, self.tables.origin)
        self._blocks[name] = table.with_defaults(type=kind)
        self._offers[name] = {}
        self.offer(name, **wires)
        return self.prefix + name

    def place(
        self, component: Component, table: Table | None = None, means: Iterable[str] = (), /, **wires: Any
    ) -> None:
        """Adds a component's block, with `table` in place of its own if that is given.

        An FMU's powers and prices count as means over each step, and so do its outputs in `means`."""
        if table is None:
            table = component.table
        if is_fmu(table) and "means" not in table:
            if component.name not in ("controller", "forecast"):
                table = self._sampled_often(table)
            standard = [
                component.own_name_of(name) for name in component.outputs.names if name not in _INSTANTS
            ]
            table = table.with_entry("means", [*standard, *means], replace(table.origin, loose=True))
        self.components.append(component)
        self.add(component.name, table, component.type, **wires)

    def _sampled_often(self, table: Table) -> Table:
        """With a short `max_step` if needed: in co-simulation an FMU shows only its present power."""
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
        seconds = max(_SAMPLING, model.description.suggested("stepSize") or 0)
        return table.with_entry("max_step", f"{seconds} s")

    def offer(self, name: str, /, **wires: Any) -> None:
        """Offers a block wires, other than those that are None.

        It takes those that it has inputs for, and that the user has not wired."""
        self._offers[name] |= {port: source for port, source in wires.items() if source is not None}

    def set(self, name: str, keys: Table) -> None:
        """Changes keys of a block that has been added."""
        self._blocks[name] = self._blocks[name].updated(keys)

    def inputs(self, name: str) -> dict[str, Any]:
        """The source of each of a block's inputs: the user's, or else the one on offer."""
        given = _prefixed(self._blocks[name].table("inputs"), self._blocks, self.prefix)
        return self._offers[name] | given.plain()

    def total(self, name: str, wires: Sequence[Wire | None], unit: str = "kW") -> str:
        """The port of a sum, for which there is a `bus` block unless it has just one term."""
        terms = [wire for wire in wires if wire is not None]
        if len(terms) == 1 and isinstance(terms[0], str):
            return terms[0]
        return self.add_bus(name, terms, unit)

    def add_bus(self, name: str, terms: Sequence[Wire], unit: str = "kW") -> str:
        """Adds a block that sums any number of wires, and returns its port."""
        powers = list(terms) or [_NO_POWER]
        keys: dict[str, Any] = {"size": len(powers)}
        if unit != "kW":
            keys["unit"] = unit
        block = self.add(name, keys, "bus", powers=powers)
        return f"{block}.power"

    def under_weather(self, port: str, weather: Table) -> str:
        """Copies the blocks that lead to a port, with another weather, and returns the copy's port."""
        name, _, output = port.removeprefix(self.prefix).partition(".")
        table = self._blocks[name]
        wires = self.inputs(name)
        if table.get("type") == "weather":
            table = weather.updated(table.only(_OF_THE_ARRAY))
        elif not wires or table.table("inputs"):
            problem = f'"{name}" is not modelled from weather'
            raise InputError(weather.origin, f"{problem}; give a forecast of power instead")

        def copied(wire: Any) -> Any:
            if isinstance(wire, list):
                return [copied(each) for each in wire]
            return self.under_weather(wire, weather)

        copy = f"forecast_{name}"
        if copy not in self._copies:
            self._copies.add(copy)
            self.add(copy, table, table.get("type"), **{key: copied(wire) for key, wire in wires.items()})
        return f"{self.prefix}{copy}.{output}"

    def finished(self) -> dict[str, Table]:
        """The table of each block with its wires, by its full name."""
        blocks = {}
        for name, table in self._blocks.items():
            given = table.table("inputs")
            if self.prefix:
                given = _prefixed(given, self._blocks, self.prefix)
            loose = replace(table.origin, loose=True)  # so that an offer without an input is dropped
            offered = Table({}, table.origin.child("inputs"))
            for port, source in self._offers[name].items():
                if port not in given:
                    offered = offered.with_entry(port, source, loose)
            blocks[self.prefix + name] = table.with_entry("inputs", offered.updated(given))
        return blocks


def _prefixed(wires: Any, names: Collection[str], prefix: str) -> Any:
    """A user's wires, with full names for the site's own blocks. Those come before others of their name."""
    if isinstance(wires, Table):
        for key in list(wires):
            wires = wires.with_entry(key, _prefixed(wires.get(key), names, prefix), wires.origin_of(key))
        return wires
    if isinstance(wires, list):
        return [_prefixed(each, names, prefix) for each in wires]
    if isinstance(wires, str) and wires.strip().partition(".")[0] in names:
        return prefix + wires.strip()
    return wires


def require_name(name: str, origin: Origin, what: str) -> None:
    """Refuses a name for a site or a device that could not be part of a block's name."""
    if not re.fullmatch(r"[^\W\d][\w-]{0,63}", name):
        advice = "use letters, digits, _ and -, and start with a letter"
        raise InputError(origin, f"this cannot be {what}'s name; {advice}")
