"""What a device tells its site about itself. No other module asks which type it has."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cosim.energy.components import Component, Outputs, SiteBlocks
from cosim.scenario.keys import Keys
from fmus.energy.devices.device import Device

CONSUMER, PRODUCER, STORE = ROLES = ("consumer", "producer", "store")


@dataclass(eq=False)
class SiteDevice:
    """A device whose blocks are in its site, and wait for their wires from the bus."""

    component: Component
    role: str
    power: str | None  # the port of its AC power, unless that passes the site's own inverter
    size: float | None = None  # in kW for a producer and in kWh for a store, if it is known
    # For the accounts: ports by standard names, ports whose integrals are figures, and states to show.
    signals: dict[str, Any] = field(default_factory=dict)
    totals: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, str] = field(default_factory=dict)

    # A consumer that can wait has equations by which it is planned, and a place in the queue for power.
    equations: type[Device] | None = None
    turn: int = 1
    gives: bool = False  # power to the site, at times
    unknown: tuple[str, ...] = ()  # inputs that are scheduled in other devices of its type, and not here

    # A producer's DC port, and a store's most power.
    dc: str | None = None
    rating: float | None = None

    @property
    def name(self) -> str:
        return self.component.name


@dataclass(frozen=True)
class DeviceType:
    """`join` adds a device's blocks to a site. It has `equations` if its block is a `Device`.

    The editor adds one under the name `example`, with the values of `starter`. `site_keys` are those that a
    site takes beyond the block's own."""

    role: str
    join: Callable[[Component, SiteBlocks], SiteDevice]
    outputs: Outputs = field(default_factory=Outputs)
    equations: type[Device] | None = None
    is_absent: Callable[[Component], bool] = lambda component: False
    example: str = ""
    starter: Mapping[str, Any] = field(default_factory=dict)
    site_keys: type[Keys] = Keys
