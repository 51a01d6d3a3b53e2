"""The diagram of where a site's energy came from, and where it went."""

from collections.abc import Mapping
from typing import NamedTuple

from cosim.energy.accounts.keys import SITE
from cosim.energy.devices.description import CONSUMER, PRODUCER
from cosim.energy.reports.colours import BATTERY, GRID, HOUSE, LOST, SUN
from cosim.energy.reports.devices import label_of
from cosim.reports.colours import FAULT, mixed
from cosim.reports.figures import Figure, text
from cosim.simulation.application import Summary

_MOST_DEVICES = 12  # of one role that get a band each


class _FlowBand(NamedTuple):
    label: str
    colour: str
    kwh: float


def flow_figure(summary: Summary, colours: Mapping[str, str]) -> Figure:
    """A Sankey diagram, in which all sources meet in one node that feeds all uses.

    `colours` has each device's."""
    sources = [band for band in _sources(summary, colours) if band.kwh > 1e-6]
    uses = [band for band in _uses(summary, colours) if band.kwh > 1e-6]
    bands = sources + uses
    nodes = list(range(1, len(bands) + 1))  # node 0 is the one in the middle
    decimals = 1 if summary["load_kwh"] < 1000 else 0
    link = {
        "source": nodes[: len(sources)] + [0] * len(uses),
        "target": [0] * len(sources) + nodes[len(sources) :],
        "value": [band.kwh for band in bands],
        "color": [mixed(band.colour, 28) for band in bands],
    }
    node = {
        "label": ["", *(text(f"{band.label} {band.kwh:,.{decimals}f} kWh") for band in bands)],
        "color": [LOST, *(band.colour for band in bands)],
        "pad": 16,
        "thickness": 12,
        "line": {"width": 0},
    }
    return {
        "data": [{"type": "sankey", "node": node, "link": link, "valuesuffix": " kWh"}],
        "layout": {"margin": {"l": 12, "t": 12, "r": 12, "b": 12}},
        "toolbar": False,
    }


def _sources(summary: Summary, colours: Mapping[str, str]) -> list[_FlowBand]:
    producers = _by_device(summary, PRODUCER, colours) or [_FlowBand("PV", SUN, summary["pv_kwh"])]
    return [
        *producers,
        _FlowBand("Imported", GRID, summary["import_kwh"]),
        _FlowBand("From the battery", BATTERY, summary["battery_discharge_kwh"]),
        _FlowBand("Not served", FAULT, summary["unserved_kwh"]),
    ]


def _uses(summary: Summary, colours: Mapping[str, str]) -> list[_FlowBand]:
    consumers = _by_device(summary, CONSUMER, colours) or [_FlowBand("Load", HOUSE, summary["load_kwh"])]
    lost_in_battery = min(summary["battery_loss_kwh"], summary["battery_charge_kwh"])
    return [
        *consumers,
        _FlowBand("Stored", BATTERY, summary["battery_charge_kwh"] - lost_in_battery),
        _FlowBand("Exported", GRID, summary["export_kwh"]),
        _FlowBand("Battery loss", LOST, lost_in_battery),
        _FlowBand("Inverter loss", LOST, summary["inverter_loss_kwh"]),
        _FlowBand("Curtailed", LOST, summary["curtailed_kwh"]),
    ]


def _by_device(summary: Summary, role: str, colours: Mapping[str, str]) -> list[_FlowBand]:
    """A band for each consumer or producer, or none unless there are a few. A site on the bus is both."""
    devices = {
        name: each for name, each in summary.get("devices", {}).items() if each["role"] in (role, SITE)
    }
    if not 1 < len(devices) <= _MOST_DEVICES:
        return []
    of_a_site = "import_kwh" if role == CONSUMER else "export_kwh"
    return [
        _FlowBand(label_of(name), colours[name], device.get("energy_kwh", device.get(of_a_site, 0)))
        for name, device in devices.items()
    ]
