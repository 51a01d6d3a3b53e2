"""The homes that an appraisal compares a home with: without its battery or its PV, and with them aged."""

import re
from collections.abc import Mapping
from functools import partial

from cosim.energy.control.controllers import SCHEDULERS
from cosim.energy.devices.description import PRODUCER, STORE
from cosim.energy.site.tables import PARTS, names_with, with_device, without_devices
from cosim.scenario.table import Table

_LEAST_HEALTH = 0.01  # that a battery can be simulated with
_SOURCE_BLOCK = re.compile(r"'([\w-]+)[./]")  # in the repr of a table of wires


def initial_health(battery: Table) -> float:
    """The share of its capacity that a battery has at the start of a run."""
    return battery.number("initial_health", "1", 1.0)


def with_faded_pv(scenario: Table, sizes: Mapping[str, float], health: float) -> Table:
    """The scenario with each array at this share of its size, which `sizes` has in kW."""
    home = scenario.table("home")
    for name, size in sizes.items():
        home = with_device(home, name, partial(Table.with_entry, key="size", value=f"{size * health!r} kW"))
    return scenario.with_entry("home", home, home.origin)


def with_worn_batteries(scenario: Table, health: float) -> Table:
    """The scenario with each battery at this share of its own initial health."""

    def worn(battery: Table) -> Table:
        left = max(health * initial_health(battery), _LEAST_HEALTH)
        return battery.without("initial_energy").with_entry("initial_health", left)

    home = scenario.table("home")
    for name in names_with(home, STORE):
        home = with_device(home, name, worn)
    return scenario.with_entry("home", home, home.origin)


def without_batteries(scenario: Table) -> Table:
    """The scenario without its home's batteries.

    What scheduling the consumers saves is no merit of a battery, so a controller that does so stays."""
    home = scenario.table("home")
    if home.table("controller").get("type", None) not in SCHEDULERS:
        home = home.without("controller", "forecast")
    return _with_smaller_home(scenario, without_devices(home, names_with(home, STORE)))


def without_pv(scenario: Table) -> Table:
    """A scenario that has no batteries, without its home's PV and inverter too."""

    def removed(array: Table) -> Table | None:
        """An array with weather stays at no size, as its weather may serve other devices."""
        return array.with_entry("size", 0) if "weather" in array else None

    home = scenario.table("home")
    for name in names_with(home, PRODUCER):
        home = with_device(home, name, removed)
    return _with_smaller_home(scenario, home.without("inverter"))


def _with_smaller_home(scenario: Table, home: Table) -> Table:
    """Other blocks may be wired to what was removed, so only those stay that feed what is left."""
    blocks = scenario.table("blocks")
    if "sites" not in scenario:
        blocks = blocks.only(_blocks_that_feed(home, blocks))
    return scenario.with_entry("home", home, home.origin).with_entry("blocks", blocks)


def _blocks_that_feed(home: Table, blocks: Table) -> set[str]:
    """The names of the blocks from which wires lead to the home, directly or through others."""
    devices = home.table("devices")
    waiting = [home.table(name) for name in PARTS] + [devices.table(name) for name in devices]
    found: set[str] = set()
    while waiting:
        wires = waiting.pop().table("inputs")
        sources = set(_SOURCE_BLOCK.findall(repr(wires.plain())))
        waiting += [blocks.table(name) for name in sources - found if name in blocks]
        found |= sources
    return found
