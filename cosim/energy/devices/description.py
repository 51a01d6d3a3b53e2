"""What a device tells its site about itself. No other module asks which type it has."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cosim.energy.components import Component, Outputs, SiteBlocks, Wire
from cosim.scenario.keys import Keys
from cosim.scenario.table import Table
from fmus.energy.devices.device import Device

CONSUMER, PRODUCER, STORE = ROLES = ("consumer", "producer", "store")


@dataclass(eq=False)
class SiteDevice:
    """A device whose blocks are in its site, and wait for their wires from the bus."""

    component: Component
    role: str
    power: str | None  # the port of its AC power, unless that passes the site's own inverter
    size: float | None = None  # in kW for a producer and in kWh for a store, if it is known

    # For the accounts
    signals: dict[str, Any] = field(default_factory=dict)  # ports, by their standard names
    totals: dict[str, Any] = field(default_factory=dict)  # ports whose integrals are figures
    levels: dict[str, str] = field(default_factory=dict)  # ports of the states to show

    # Of a consumer that can wait
    equations: type[Device] | None = None  # by which it is planned
    turn: int = 1  # its place in the queue for power; the lowest draws first
    gives: bool = False  # whether it may give power to the site
    takes_from_battery: bool = True  # whether the site's batteries may serve it
    unknown: tuple[str, ...] = ()  # inputs that are scheduled in other devices of its type, and not here

    dc: str | None = None  # the port of a producer's DC power
    rating: float | None = None  # a store's most power, in kW
    reserve: float = 0  # the state of charge that a store keeps for outages
    # For planners, the wires of a built-in store's health and ratings, where those vary.
    condition: dict[str, Wire] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """Its name within the site."""
        return self.component.name


@dataclass(frozen=True)
class DeviceType:
    """What the `type` of a site's device stands for."""

    role: str
    join: Callable[[Component, SiteBlocks], SiteDevice]  # adds the device's blocks to a site
    outputs: Outputs = field(default_factory=Outputs)  # that a user's block has in its place
    equations: type[Device] | None = None  # the class of its block, if that can be scheduled
    # The key of its timer, unless it has none or a timer would change its comfort.
    timer_key: str | None = None
    # Its table such that no controller can give less comfort than its own rule does.
    at_own_comfort: Callable[[Table], Table] = lambda table: table
    is_absent: Callable[[Component], bool] = lambda component: False  # whether its keys stand for no device
    example: str = ""  # the name under which the editor adds one
    other_names: str = ""  # by which the editor's search finds it, with commas between them
    icon: str = ""  # SVG path data in relative moves, within 14 pixels of where it begins
    starter: Mapping[str, Any] = field(default_factory=dict)  # the values with which the editor adds one
    site_keys: type[Keys] = Keys  # those that a site takes, and that the block's recipes do not list
