"""The tables of devices and of sites, for a page and for a terminal."""

from collections.abc import Mapping
from typing import Any

from cosim.energy.accounts.statement import SITE
from cosim.reports.columns import LOOKS, Look

Summary = Mapping[str, Any]
_WORDS = {
    "charge_kwh": "{:,.1f} kWh in",
    "discharge_kwh": "{:,.1f} kWh out",
    "import_kwh": "{:,.1f} kWh imported",
    "export_kwh": "{:,.1f} kWh exported",
    "given_back_kwh": "{:,.1f} kWh given back",
    "driven_kwh": "{:,.1f} kWh driven",
    "heat_kwh": "{:,.1f} kWh of heat",
    "equivalent_cycles": "{:,.0f} cycles",
    "shortfall_kwh": "{:,.3g} kWh short",
    "shortfall_kelvin_hours": "{:,.3g} K h too cold",
    "shortfall": "shortfall {:,.3g}",
}
_RANGES = {"soc": "{:.0%} to {:.0%} charged", "temperature": "{:.1f} to {:.1f} \u00b0C"}
_OF_SITES = ("load_kwh", "pv_kwh", "import_kwh", "export_kwh", "peak_import_kw", "unserved_kwh")
DEVICE_HEADS = ("device", "type", "energy, kWh", "peak, kW", "")


def label_of(name: str) -> str:
    return "PV" if name == "pv" else name


def device_rows(summary: Summary) -> list[list[str]]:
    """Of the run's one site or, for several, of each. A site on another's bus is in the table of sites."""
    sites = {f"{name}/": site for name, site in summary.get("sites", {}).items()} or {"": summary}
    rows = []
    for start, site in sites.items():
        for name, figures in site.get("devices", {}).items():
            words = [form.format(figures[key]) for key, form in _WORDS.items() if figures.get(key, 0) > 1e-3]
            for level in (key[4:] for key in figures if key.startswith("min_")):
                form = _RANGES.get(level, f"{level} {{:.4g}} to {{:.4g}}")
                words.append(form.format(figures[f"min_{level}"], figures[f"max_{level}"]))
            energy = f"{figures['energy_kwh']:z,.1f}" if "energy_kwh" in figures else ""
            row = [start + name, figures["type"], energy, f"{figures['peak_kw']:,.2f}", ", ".join(words)]
            rows += [row] * (figures["role"] != SITE)
    return rows


def site_table(summary: Summary) -> tuple[list[Look], list[list[str]]]:
    """Its columns after the name, and its rows."""
    sites = summary.get("sites", {})
    keys = [
        *_OF_SITES,
        *(key for key in ("outage_hours", "bridged_hours") if any(key in s for s in sites.values())),
    ]
    rows = [
        [
            name,
            f"{site['bill']:z,.2f} {site['currency'] or ''}".strip(),
            *(LOOKS[key].cell(site.get(key)) for key in keys),
        ]
        for name, site in sites.items()
    ]
    return [LOOKS[key] for key in ("bill", *keys)], rows
