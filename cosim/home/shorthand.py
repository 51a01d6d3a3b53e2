"""Expands the [home.*] tables to ordinary blocks.

weather -> pv -> pv_inverter -> controller -> dispatch -> battery -> inverter -> grid
"""

import re
from dataclasses import replace
from typing import Any

from cosim.diagram.graph import Diagram
from cosim.errors import InputError
from cosim.home.battery import make_battery
from cosim.home.catalog import CATALOG
from cosim.home.charges import extra_outputs
from cosim.home.control import control_tables, controller_wires, forecast_wires
from cosim.home.controllers import CONTROLLERS, PLANNING
from cosim.home.forecast import FORECASTS
from cosim.home.horizon import HORIZON_KEYS
from cosim.home.inverter import INVERTER
from cosim.home.pv import make_pv, measured_rating, model_of
from cosim.home.rehearsal import Stage
from cosim.home.surroundings import Surroundings
from cosim.home.tariff import read_currency
from cosim.scenario.assembly import COMMON_KEYS
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.errors import choose_from
from fmus.library.forecast.base import UNITS

# The outputs that each part of a home must have, and those that it may have.
PORTS = {
    "load": (("power",), ()),
    "pv": (("power",), ()),
    "battery": (("power",), ("soc", "running")),
    "inverter": (("power",), ("curtailed", "loss")),
    "grid": (("power",), ("unserved", "bill")),
    "tariff": (("buy", "sell"), ()),
    "forecast": ((), ()),
    "controller": (("request",), ("pv_limit",)),
}
_INSTANTS = ("soc", "bill")
_LOSSLESS = {"model": "constant", "efficiency": 1, "rating": "1e6 kW"}
_LIMITS = ("import_limit", "export_limit")
STUDIES = ("compare", "sweep", "sizing", "economics")  # tables that say what to do with a scenario
_TYPES = {"controller": CONTROLLERS, "forecast": FORECASTS}


def _without_empty_battery(home: Table) -> Table:
    """A capacity of zero stands for no battery, so that a sweep can begin there."""
    battery = home.table("battery")
    is_built_in = battery.get("type", "battery") == "battery"
    if not is_built_in or battery.number("capacity", "kWh", None, lowest=0) != 0:
        return home
    if home.table("controller").get("type", None) in list(PLANNING):
        home = home.without("controller", "forecast")
    return home.without("battery")


class Home:
    """`blocks` is the expansion, and `port` names a standard output in it."""

    def __init__(self, scenario: Table, context: Context) -> None:
        self._home = home = _without_empty_battery(scenario.table("home").allow(PORTS))
        self._scenario = scenario
        self.facts: dict[str, Any] = {}  # that the makers of its blocks leave for the summary
        self._context = context
        if "load" not in home:
            raise home.error("load", 'a home needs a load: a file, or yearly = "4500 kWh"')
        self._parts = {name: home.table(name) for name in PORTS}
        self._renamed = {
            name: table.table("outputs").allow(sum(PORTS[name], ())) for name, table in self._parts.items()
        }
        self._parts = {name: table.without("outputs") for name, table in self._parts.items()}
        self.blocks = Table({}, home.origin)
        for name, table in self._parts.items():
            given = table.get("type", None)
            if isinstance(given, str) and not re.search(r"\.py(:|$)", given):
                table.choice("type", [*_TYPES.get(name, [name]), "fmu", "subsystem"])
            if "step" in table and name != "controller":
                raise table.error("step", "in a home only the controller can have a step of its own")
        self.nets = "net_metering" in self._own("tariff")
        self.currency = read_currency(self._parts["tariff"])
        self._expand()

    def expanded(self) -> Table:
        """The scenario with blocks in place of its home."""
        blocks = self._scenario.table("blocks")
        for name in blocks:
            if name in self.blocks:
                raise blocks.error(name, f'the home already has a block called "{name}"; choose another name')
        return self._scenario.without("home", *STUDIES).with_entry("blocks", blocks.updated(self.blocks))

    def port(self, part: str, name: str) -> str:
        return f"{part}.{self._renamed[part].text(name, name)}"

    def is_built_in(self, part: str) -> bool:
        return self._parts[part].get("type", part) in (part, *_TYPES.get(part, ()))

    def require_outputs(self, diagram: Diagram) -> None:
        """Refuses a user's part that lacks an output which the home needs."""
        for part in filter(self.blocks.__contains__, PORTS):
            node = diagram.nodes.get(part)  # a subsystem's outputs are checked as they are wired
            for name in (*PORTS[part][0], *self._renamed[part]):
                own = self._renamed[part].text(name, name)
                if node and not node.model.description.elements(own):
                    outputs = [variable.name for variable in node.model.description.with_causality("output")]
                    problem = f'a home\'s {part} needs the output "{own}"'
                    advice = f'name yours with outputs = {{ {name} = "..." }}; {choose_from(own, outputs)}'
                    raise InputError(node.place, f"{problem}; {advice}")

    def _own(self, part: str) -> Table:
        table = self._parts[part]
        return table.without(*COMMON_KEYS, "parameters").updated(table.table("parameters"))

    def _add(self, name: str, table: Table, kind: str, **wires: object) -> None:
        """The wires are offers: a user's own block takes those that it has inputs for."""
        loose = replace(table.origin, loose=True)
        offered = Table({}, table.origin.child("inputs"))
        for port, source in wires.items():
            if source is not None and port not in table.table("inputs"):
                offered = offered.with_entry(port, source, loose)
        table = table.with_defaults(type=kind).with_entry("inputs", offered.updated(table.table("inputs")))
        if table.get("type") == "fmu" and "means" not in table:
            means = [
                self._renamed[name].text(port, port) for port in sum(PORTS[name], ()) if port not in _INSTANTS
            ]
            means += ["hours", *(f"{signal}_ahead" for signal in UNITS)] if name == "forecast" else []
            table = table.with_entry("means", means, loose)
        self.blocks = self.blocks.with_entry(name, table, table.origin)

    def _expand(self) -> None:
        home, parts, port = self._home, self._parts, self.port
        has_battery, load = "battery" in home, port("load", "power")
        prices = {side: port("tariff", side) for side in ("buy", "sell")}
        prices |= {name: f"tariff.{name}" for name in extra_outputs(self._own("tariff"))}
        self._add("load", parts["load"], "load")
        tariff = parts["tariff"] if "tariff" in home else parts["tariff"].with_defaults(buy=0)
        self._add("tariff", tariff if self.is_built_in("tariff") else tariff.without("currency"), "tariff")

        curve = (
            self._own("inverter")
            if self.is_built_in("inverter")
            else Table(_LOSSLESS, parts["inverter"].origin)
        )
        shared = curve.choice("coupling", ("ac", "dc"), "ac") == "dc"
        pv_rating, pv_ac, pv_dc = self._add_pv(curve, shared) if "pv" in home else (None, None, None)
        if shared and pv_dc is None:
            advice = 'model the array from weather, or give measured DC power with side = "dc"'
            raise curve.error("coupling", f"DC coupling needs the PV array's DC power; {advice}")
        battery = (
            make_battery(self._own("battery"), self._context)
            if has_battery and self.is_built_in("battery")
            else None
        )
        battery_rating = battery.rating if battery else None if has_battery else 0
        self.facts["pv_kw"] = pv_rating if "pv" in home else 0.0
        self.facts["battery_kwh"] = battery.capacity if battery else None if has_battery else 0.0
        if shared:
            if pv_rating == 0 and not has_battery:
                curve = Table(_LOSSLESS | {"coupling": "dc"}, curve.origin)
            curve = self._rated(curve, pv_rating, battery_rating)
            self._add("pv_inverter", curve, "pv_inverter", dc=pv_dc)
        elif has_battery:
            curve = self._rated(curve, battery_rating)
        else:
            INVERTER.make(
                curve.with_defaults(rating="1 kW"), self._context
            )  # a misspelt key is still an error
            if curve and pv_dc is None and "battery" not in self._scenario.table("home"):
                self._context.warnings.append(
                    f"{curve.origin} has no effect, as there is no battery and no DC power"
                )
            curve = Table(_LOSSLESS, curve.origin)

        grid = parts["grid"]
        limits = grid.only(_LIMITS).with_entry("battery_export", int(grid.flag("battery_export", True)))
        grid = grid.without("battery_export")
        common = {
            "load": load,
            "pv": pv_ac,
            "dc": pv_dc if shared else None,
            "pv_limit": port("controller", "pv_limit"),
        }
        self._add_control({"load": load, **({"pv": pv_ac} if pv_ac else {}), **prices}, curve.updated(limits))
        if has_battery:
            self._add(
                "dispatch", curve.updated(limits), "dispatch", request=port("controller", "request"), **common
            )
            self._add("battery", parts["battery"], "battery", request="dispatch.battery_request")
        inverter = parts["inverter"]
        if self.is_built_in("inverter"):
            inverter = curve.updated(inverter.only(COMMON_KEYS)).updated(limits.only(["export_limit"]))
        delivered = {"battery": port("battery", "power"), "running": port("battery", "running")}
        self._add("inverter", inverter, "inverter", **(delivered if has_battery else {}), **common)
        if self.is_built_in("grid"):
            grid = grid.without("export_limit").with_defaults(currency=self.currency)
        else:
            grid = grid.without(*_LIMITS)
        self._add("grid", grid, "grid", load=load, supply=port("inverter", "power"), **prices)

    def _add_control(self, ports: dict[str, str], dispatch: Table) -> None:
        has_battery, built_in = "battery" in self._home, self.is_built_in("battery")
        controller = self._parts["controller"].with_defaults(
            type="self_consumption" if has_battery else "none"
        )
        if not has_battery and controller.get("type") in list(PLANNING):
            raise controller.error("type", "this controller needs a [home.battery] to control")
        horizon = Table({}, controller.origin)
        for part in filter(self.is_built_in, ("forecast", "controller")):
            horizon = horizon.updated(self._own(part).only(HORIZON_KEYS))
        battery = self._own("battery") if has_battery and built_in else None
        surroundings = Surroundings(
            ports,
            horizon,
            battery,
            dispatch,
            lambda: Stage(self.expanded(), CATALOG, without_shorthand),
            self.facts,
        )
        controller, forecast = control_tables(
            controller, self._parts["forecast"] if "forecast" in self._home else None, surroundings
        )
        if forecast is not None:
            self._add("forecast", forecast, "", **forecast_wires(ports))
        soc = {"from": self.port("battery", "soc"), "delayed": not built_in} if has_battery else None
        self._add("controller", controller, "", soc=soc, **controller_wires(ports, forecast is not None))

    def _add_pv(self, curve: Table, shared: bool) -> tuple[float | None, str, str | None]:
        """The array's rating if it is known, and its AC and DC ports."""
        table, power = self._parts["pv"], self.port("pv", "power")
        own_inverter, table = table.table("inverter"), table.without("inverter")
        rating: float | None
        if self.is_built_in("pv") and "file" not in table:
            rating, is_dc = self._add_array(table), True
        else:
            if "weather" in table:
                raise table.error("weather", "give either weather or a file of measured power, not both")
            is_dc = table.choice("side", ("ac", "dc"), "ac") == "dc"
            rating = measured_rating(table)
            self._add("pv", table if self.is_built_in("pv") else table.without("side", "rating"), "pv")
        if own_inverter and (shared or not is_dc):
            raise InputError(
                own_inverter.origin, "only DC power in an AC-coupled home has an inverter of its own"
            )
        if is_dc and not shared:
            default = curve if self.is_built_in("inverter") else Table({}, own_inverter.origin)
            chosen = Table(_LOSSLESS, default.origin) if rating == 0 else own_inverter or default
            self._add("pv_inverter", self._rated(chosen, rating), "pv_inverter", dc=power)
        return (rating, "pv_inverter.power", power) if is_dc else (rating, power, None)

    def _add_array(self, table: Table) -> float:
        array = table.without("weather", "albedo", "tilt", "azimuth")
        own = self._own("pv").without("weather", "albedo", "tilt", "azimuth", "inverter")
        rating = float(sum(make_pv(own, self._context).rating))  # type: ignore[attr-defined]
        if "weather" not in table:
            raise table.error("weather", "give a weather file here, or measured power with file and column")
        weather = table.only(("albedo", "tilt", "azimuth", "faces"))
        given, origin = table.get("weather"), table.origin_of("weather")
        source = given if isinstance(given, Table) else Table({}, origin).with_entry("file", given, origin)
        weather = source.updated(weather)
        if model_of(table) == "sandia" and "module" in table:
            weather = weather.with_entry("sandia_module", table.get("module"), table.origin_of("module"))
        self._add("weather", weather, "weather")
        ports = ("irradiance", "effective_irradiance", "air_temperature", "wind_speed")
        self._add("pv", array, "pv", **{port: f"weather.{port}" for port in ports})
        return rating

    def _rated(self, curve: Table, *ratings: float | None) -> Table:
        """By default an inverter is as large as what it serves."""
        if "rating" in curve or "name" in curve:
            return curve
        if None in ratings:
            raise curve.error(
                "rating", "this key is required, as the size of what the inverter serves is not known"
            )
        return curve.with_defaults(rating=f"{max(1e-6, *filter(None, ratings), 0):.12g} kW")


def expand_home(scenario: Table, context: Context) -> tuple[Table, Home | None]:
    if "home" not in scenario:
        return scenario.without("home", "sweep"), None
    home = Home(scenario.allow(("simulation", "home", "blocks", "inputs", "outputs", *STUDIES)), context)
    return home.expanded(), home


def without_shorthand(scenario: Table, context: Context) -> Table:
    return expand_home(scenario, context)[0]
