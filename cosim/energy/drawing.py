"""How homes and other sites are drawn: a card with an icon for each device and part, wired in outline."""

from collections.abc import Iterator
from typing import Any

from cosim.drawing.faces import CARD, CONTROLLER, PLANT, BlockLook, Face, card, file_name
from cosim.drawing.facts import Facts
from cosim.drawing.lettering import show_value
from cosim.drawing.level import BLOCK, DEVICE, MADE_UP, PART, SITE, Box, DrawingExtension, ImpliedWire, Level
from cosim.drawing.marks import Stroke
from cosim.energy.control.site_control import dispatch_of
from cosim.energy.devices.catalog import DEVICE_TYPES, STANDARD
from cosim.energy.devices.description import STORE
from cosim.energy.site.tables import HOME, PARTS, sites_in
from cosim.scenario.plain_values import Key, table_at
from cosim.scenario.table import Table

# Each is a path within 14 pixels of the point at which it begins, in relative moves only.
_ICONS = {name: kind.icon for name, kind in DEVICE_TYPES.items()} | {
    "load": "m-4 -12v6m8 -6v6m-12 0h16v4a8 8 0 0 1 -16 0zm8 12v7",
    "pv": "m-10 -8h20l4 15h-28zm-2 7.5h24m-15.5 -7.5l-1.2 15m8.2 -15l1.2 15m-4.7 0v5m-5 0h10",
    "battery": "m-13 -7h23v14h-23zm23 4h3v6h-3m-18 -6v6m4.5 -6v6m4.5 -6v6",
    "inverter": "m-12 -12h24v24h-24zm0 24l24 -24m-20 5h7m-7 3h7m1 10q2 -4 4 0t4 0",
    "grid": "m-7 13l7 -26l7 26m-16 -19h18m-21 6h24m-15.5 0l9 8m-2 -8l-9 8",
    "tariff": "m-12 -12h11l13 13l-11 11l-13 -13zm7.5 6a1.5 1.5 0 1 0 -3 0a1.5 1.5 0 1 0 3 0",
    "forecast": "m-13 -11v22h26m-23 -6l4 -7l4 4m3 -3l2 -2m3 -2l2 -1m3 0l2 1",
    "controller": "m-12 -8h24m-24 8h24m-24 8h24m-17 -19v6m10 2v6m-7 2v6",
    "site": "m-13 0l13 -12l13 12m-22 -3v15h18v-15m-12 15v-8h6v8",
    "weather": "m5 0a5 5 0 1 0 -10 0a5 5 0 1 0 10 0m4 0h3m-24 0h3m9 -12v3m0 18v3m6.5 -18.5l2 -2m-17 17l2 -2"
    "m13 0l2 2m-17 -17l2 2",
}
_SAME_ICON = {"pv_inverter": "inverter", "dispatch": "inverter", "mpc": "controller", "profile": "forecast"}
# The keys whose values a card shows, as far as they are given.
_SHOWN = ("capacity", "volume", "yearly", "rating", "size", "power", "duration", "import_limit")
_BLIND_RULES = ("none", "self_consumption", "backup")  # which are wired to the prices, but ignore them
_BUS, _PRICES, _FORECAST, _REQUESTS = (MADE_UP + name for name in ("power", "prices", "forecast", "requests"))
_PLAIN_PORTS = dict.fromkeys((_FORECAST, _BUS, _PRICES, "power", "buy", "load_ahead"), "")


def home_of(level: Level) -> Key:
    """Returns the key of the site whose devices a level shows, which is empty if it shows none."""
    return level.site or ((HOME,) if isinstance(level.values.get(HOME), dict) else ())


def _devices(key: Key, site: dict[str, Any]) -> list[Box]:
    standard = [Box((*key, name), DEVICE, site[name], name) for name in STANDARD if name in site]
    listed = table_at(site, ("devices",))
    return standard + [Box((*key, "devices", name), DEVICE, value) for name, value in listed.items()]


def _boxes_of_site(key: Key, site: dict[str, Any]) -> Iterator[Box]:
    devices = _devices(key, site)
    has_store = any(box.type in DEVICE_TYPES and DEVICE_TYPES[box.type].role == STORE for box in devices)
    defaults = {"controller": "self_consumption" if has_store else "none", "forecast": "profile"}
    yield from devices
    for name in (name for name in PARTS if name not in STANDARD):
        if name in site or name == "grid" or (name == "controller" and has_store):
            yield Box((*key, name), PART, site.get(name, {}), defaults.get(name, name))


def _caption(box: Box) -> list[str]:
    """Returns the few values that tell one site, device or part from another."""
    table = box.table
    if box.kind == SITE:
        return [device.name for device in _devices(box.key, table)]
    values = [show_value(table[key]) for key in _SHOWN if isinstance(table.get(key), str | int | float)]
    faces = table.get("faces")
    if isinstance(faces, list):
        values.append(" + ".join(show_value(table_at(face, ()).get("rating", "?")) for face in faces))
    values += [file_name(table[key]) for key in ("file", "path") if key in table]
    if box.name == "tariff":
        kinds = [
            words for key, words in (("spot", "spot prices"), ("periods", "time of use")) if key in table
        ]
        prices = (key for key in ("buy", "sell") if isinstance(table.get(key), int | float))
        values += kinds or [f"{key} {show_value(table[key])}" for key in prices]
    is_plain = box.type in (box.name, *DEVICE_TYPES) or "path" in table
    return values if is_plain else [box.type.rpartition(".py:")[2], *values]


def _controllers_wires(level: Level, facts: Facts, own: dict[str, Box]) -> Iterator[ImpliedWire]:
    """Yields the forecast and the prices that the controller reads, and its request to each device."""
    controller, name = own["controller"], f"{level.prefix}controller"
    for source, output, port in (("forecast", "load_ahead", _FORECAST), ("tariff", "buy", _PRICES)):
        signal = f"{level.prefix}{source}.{output}"
        if source in own and controller.type not in _BLIND_RULES and facts.wires_between(signal, name):
            yield ImpliedWire(
                own[source], output, controller, port, f"{signal}[1]" if source == "forecast" else signal
            )
    for device in (box for box in own.values() if box.kind == DEVICE and "request" not in box.inputs()):
        takers = (level.prefix + each for each in (device.name, dispatch_of(device.name)))
        wires = [wire for taker in takers for wire in facts.wires_into(taker)]
        commands = [wire for wire in wires if wire.source.startswith(f"{name}.")]
        if commands:  # a battery's are a band, so the wire shows the request that they come to
            requests = (wire for wire in wires if wire.target == f"{level.prefix}{device.name}.request")
            signal = next(requests, commands[0]).source
            yield ImpliedWire(controller, _REQUESTS, device, f"{MADE_UP}request", signal)


class SitesDrawing(DrawingExtension):
    """Draws [home] as its devices and parts, and each of [sites] as a box that opens."""

    def completed(self, scenario: Table) -> dict[str, Any]:
        """Returns [sites], in which each has the tables of the one that it is like."""
        listed, sites = scenario.table("sites"), {}
        resolved = sites_in(scenario)
        for name in listed:
            tables = listed.table(name).plain() | resolved[name].plain()
            sites[name] = {key: value for key, value in tables.items() if value is not False}
        return {"sites": sites} if sites else {}

    def boxes(self, level: Level) -> Iterator[Box]:
        home = home_of(level)
        if home:
            yield from _boxes_of_site(home, table_at(level.values, home))
        if not level.site:
            for name, site in table_at(level.values, ("sites",)).items():
                yield Box(("sites", name), SITE, site, SITE)

    def outputs(self, level: Level, box: Box) -> dict[str, str]:
        return {"power": f"{level.prefix}{box.name}/grid.power"} if box.kind == SITE else {}

    def wires(self, level: Level, facts: Facts) -> Iterator[ImpliedWire]:
        """Yields an outline: what the controller reads and requests, and powers and prices to the meter."""
        own = {box.name: box for box in level.boxes.values() if box.kind in (DEVICE, PART)}
        if "controller" in own:
            yield from _controllers_wires(level, facts, own)
        for box in (box for box in own.values() if box.kind == DEVICE or box.name == "inverter"):
            output = str(table_at(box.table, ("outputs",)).get("power", "power"))
            yield ImpliedWire(box, output, own["grid"], _BUS, f"{level.prefix}{box.name}.{output}")
        if "tariff" in own:
            yield ImpliedWire(own["tariff"], "buy", own["grid"], _PRICES, f"{level.prefix}tariff.buy")
        sites = {box.name: box for box in level.boxes.values() if box.kind == SITE}
        for site in sites.values():
            behind = str(site.table.get("behind"))
            above = sites.get(behind) or (own.get("grid") if behind == HOME else None)
            if above:
                yield ImpliedWire(site, "power", above, _BUS, self.outputs(level, site)["power"])

    def look(self, box: Box) -> BlockLook | None:
        kind = box.name if box.kind == PART or (box.kind == DEVICE and box.name in STANDARD) else box.type
        if box.kind == SITE and "load" not in box.table:
            kind = "grid"
        icon = _ICONS.get(_SAME_ICON.get(kind, kind))
        role = CONTROLLER if kind in ("controller", "mpc") else PLANT
        if box.kind in (SITE, DEVICE, PART):
            face = card(icon or _ICONS["load"], box.name, _caption(box))
            return BlockLook(face, CARD, labels=_PLAIN_PORTS, role=role)
        if box.kind == BLOCK and icon:
            return BlockLook(Face(32, 28, [Stroke(f"M0 0{icon}", "icon")]), caption=_caption(box), role=role)
        return None
