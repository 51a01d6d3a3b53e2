"""The keys that a site takes for each of its tables, beside those of the table's block."""

from collections.abc import Sequence

from cosim.energy.components import ComponentKeys, is_users
from cosim.energy.control.controllers import CONTROLLERS
from cosim.energy.control.forecast import FORECASTS
from cosim.energy.devices.catalog import DEVICE_TYPES
from cosim.energy.devices.keys import ModeKeys, UsersDeviceKeys
from cosim.energy.site.keys import GridKeys, SiteLinkKeys
from cosim.energy.site.tables import HOME
from cosim.scenario.keys import Keys
from cosim.simulation.application import PartKeys

_TYPES = {"controller": tuple(CONTROLLERS), "forecast": tuple(FORECASTS)}


def part_keys_of(place: Sequence[str], kind: str) -> PartKeys | None:
    """Returns those of the site, part or device at this key, and None for any other table."""
    if place[0] not in (HOME, "sites"):
        return None
    within = place[1:] if place[0] == HOME else place[2:]
    if not within:
        return PartKeys([SiteLinkKeys], hides_type=True)
    name = within[0]
    if (name, kind) == ("grid", "grid"):
        return PartKeys([GridKeys], hides_type=True)
    return PartKeys(_further(name, kind), _TYPES.get(name, ()), has_step=name == "controller")


def _further(name: str, kind: str) -> list[type[Keys]]:
    if is_users(kind):
        return [ComponentKeys, UsersDeviceKeys] if name == "devices" else [ComponentKeys]
    if name == "battery":  # whose inverter is the site's
        return [ModeKeys]
    return [DEVICE_TYPES[kind].site_keys] if kind in DEVICE_TYPES else []
