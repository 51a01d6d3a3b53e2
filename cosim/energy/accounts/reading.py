"""Reads the tables of accounts in a diagram, and finds their ports."""

from dataclasses import dataclass

from cosim.diagram.graph import Port
from cosim.energy.accounts.forecast_errors import sampled_slots
from cosim.energy.accounts.statement import DEVICE_ENTRY_KEYS, SITE, STATEMENT_KEYS
from cosim.energy.accounts.steps import Terms
from cosim.energy.control.facts import ControlFacts
from cosim.energy.devices.description import ROLES
from cosim.errors import InputError
from cosim.scenario import provenance
from cosim.scenario.hierarchy import Leaf
from cosim.scenario.setup import Setup
from cosim.scenario.table import Origin, Table
from fmus.energy.billing import Items
from fmus.errors import choose_from
from fmus.units import UnitError, conversion, parse_unit

# By the last part of a signal's name. The others are powers.
_UNITS = {"energy": "kWh", "soc": "1", "health": "1", "outage": "1", "bill": None, "fallbacks": None}
_UNITS |= dict.fromkeys(Items._fields[1:], "1/h")
_UNITS |= {"planned_soc": "1", "calendar_loss": "1", "carbon": "kg/kWh", "buy": "1/kWh", "sell": "1/kWh"}


@dataclass(frozen=True)
class DeviceEntry:
    """A device in the accounts. Its signals are named like "devices.NAME.power"."""

    name: str
    type: str
    role: str
    size: float | None
    totals: list[str]
    levels: list[str]

    def signal(self, name: str) -> str:
        return f"devices.{self.name}.{name}"


class Statement:
    """What one site's accounts are kept from. `facts` is what the makers of its blocks found out."""

    def __init__(self, leaf: Leaf, setup: Setup, facts: ControlFacts) -> None:
        table, self._setup, self._prefix = leaf.table.allow(STATEMENT_KEYS), setup, leaf.scope.prefix
        self.is_outermost_file = not self._prefix
        self.name, self.behind = self._site_name(table.text("site")), table.text("behind", None)
        self.behind = self.behind and self._site_name(self.behind)
        self.place, self.currency = str(table.origin), table.text("currency", None)
        self.is_priced, self.nets = table.flag("priced", True), table.flag("net_metering", False)
        self.has_tiers = table.flag("tiers", False)
        self.suspects = table.items("suspects", str, "text")
        self.controller = leaf.scope.name_of(table, "controller")
        self.forecast = self._prefix + table.text("forecast") if "forecast" in table else None
        self.has_foresight = table.flag("foresight", False)
        self.control = facts.controllers[self.controller]
        self.edges = facts.forecasts[self.forecast or ""].edges
        self.signals: dict[str, Terms] = {}
        self._add(table.table("signals").flattened("from"), "")
        for slot in [] if self.edges is None else sampled_slots(self.edges):
            for port in (f"{name}_ahead[{slot + 1}]" for name in ("load", "pv")):
                self.signals[f"forecast.{port}"] = [(setup.outputs[f"{self.forecast}.{port}"], 1.0)]
        self.devices = [
            self._device(name, table.table("devices").table(name)) for name in table.table("devices")
        ]

    def _site_name(self, name: str) -> str:
        """A subsystem's home is called like the subsystem."""
        return self._prefix[:-1] if self._prefix and name == "home" else self._prefix + name

    def _device(self, name: str, table: Table) -> DeviceEntry:
        table, start = table.allow(DEVICE_ENTRY_KEYS), f"devices.{name}."
        self._add(table.table("signals"), start)
        totals, levels = (self._add(table.table(key), start, convert=False) for key in ("totals", "levels"))
        role, size = table.choice("role", (*ROLES, SITE)), table.number("size", "1", None)
        return DeviceEntry(name, table.text("type"), role, size, totals, levels)

    def _add(self, table: Table, start: str, *, convert: bool = True) -> list[str]:
        """Returns the keys whose ports are all there."""
        for key in table:
            unit, origin = _UNITS.get(key.rpartition(".")[2], "kW") if convert else None, table.origin_of(key)
            wires = table.items(key, object, "")
            terms = [term for wire in wires if (term := self._term(wire, unit, key, origin))]
            if terms and len(terms) == len(wires):
                self.signals[start + key] = terms
            elif origin.loose:
                provenance.ignore(origin)
        return [key for key in table if start + key in self.signals]

    def _term(self, wire: object, unit: str | None, key: str, origin: Origin) -> tuple[Port, float] | None:
        name = wire.allow(("from", "scale")).text("from") if isinstance(wire, Table) else str(wire)
        port = self._setup.outputs.get(name := self._prefix + name)
        block, _, variable = name.partition(".")
        if (
            port is None and variable == "load" and (node := self._setup.diagram.nodes.get(block))
        ):  # a meter's input
            port = next((Port(node, element) for element in node.model.description.elements(variable)), None)
        if port is None:
            if origin.loose:
                return None
            raise InputError(origin, f'there is no output "{name}"; {choose_from(name, self._setup.outputs)}')
        try:
            factor = (
                conversion(port.variable.unit, parse_unit(unit))[0] if port.variable.unit and unit else 1.0
            )
        except UnitError as error:
            raise InputError(port.node.place, f"{port} cannot be a home's {key}: {error}") from None
        return port, factor * (wire.number("scale", "1", 1.0) if isinstance(wire, Table) else 1)
