"""The tables of devices and of sites, for a page and for a terminal."""

from typing import NamedTuple

from cosim.energy.accounts.keys import SITE
from cosim.energy.needs import shortfalls
from cosim.energy.reports.looks import LOOKS
from cosim.reports.columns import Look
from cosim.simulation.application import Summary
from fmus.wording import show_number

DEVICE_HEADS = ("device", "type", "energy, kWh", "peak, kW", "")
_TOTALS_IN_WORDS = {
    "charge_kwh": "{:,.1f} kWh in",
    "discharge_kwh": "{:,.1f} kWh out",
    "import_kwh": "{:,.1f} kWh imported",
    "export_kwh": "{:,.1f} kWh exported",
    "given_back_kwh": "{:,.1f} kWh given back",
    "driven_kwh": "{:,.1f} kWh driven",
    "heat_kwh": "{:,.1f} kWh of heat",
    "equivalent_cycles": "{:,.1f} cycles",
}
_OF_SITES = ("load_kwh", "pv_kwh", "import_kwh", "export_kwh", "peak_import_kw", "unserved_kwh")
_OF_OUTAGES = ("outage_hours", "bridged_hours")


class SiteTable(NamedTuple):
    """Each row starts with a site's name, and `looks` are those of the columns after that."""

    looks: list[Look]
    rows: list[list[str]]


def label_of(name: str) -> str:
    """What a device is called in a figure."""
    return "PV" if name == "pv" else name


def device_rows(summary: Summary) -> list[list[str]]:
    """The cells under `DEVICE_HEADS` for every site's devices. A site on another's bus is not among them."""
    sites = {f"{name}/": site for name, site in summary.get("sites", {}).items()} or {"": summary}
    rows = []
    for start, site in sites.items():
        for name, device in site.get("devices", {}).items():
            if device["role"] != SITE:
                energy = f"{device['energy_kwh']:z,.1f}" if "energy_kwh" in device else ""
                rows.append(
                    [start + name, device["type"], energy, f"{device['peak_kw']:,.2f}", _words(device)]
                )
    return rows


def _words(device: Summary) -> str:
    """A device's further totals, and the ranges of its levels."""
    words = [form.format(device[key]) for key, form in _TOTALS_IN_WORDS.items() if device.get(key, 0) > 1e-3]
    words += shortfalls(device)
    levels = [key.removeprefix("min_") for key in device if key.startswith("min_")]
    words += [_range_in_words(level, device[f"min_{level}"], device[f"max_{level}"]) for level in levels]
    return ", ".join(words)


def _range_in_words(level: str, lowest: float, highest: float) -> str:
    if level == "soc":
        return f"{100 * lowest:z.0f} to {100 * highest:z.0f} % charged"
    if level == "temperature":
        return f"{lowest:z.1f} to {highest:z.1f} \u00b0C"
    return f"{level} {show_number(lowest, 4)} to {show_number(highest, 4)}"


def site_table(summary: Summary) -> SiteTable:
    """The table of a run's sites, which has no rows for a lone home. Each bill is in its own currency."""
    sites = summary.get("sites", {})
    keys = [*_OF_SITES, *(key for key in _OF_OUTAGES if any(key in site for site in sites.values()))]
    rows = []
    for name, site in sites.items():
        bill = f"{site['bill']:z,.2f} {site['currency'] or ''}".strip()
        rows.append([name, bill, *(LOOKS[key].cell(site.get(key)) for key in keys)])
    return SiteTable([LOOKS[key] for key in ("bill", *keys)], rows)
