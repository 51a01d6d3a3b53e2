"""A home's bill and energy flows, as rows of a label, a number and a unit."""

from typing import Any

_FLOWS = {
    "load": "Load",
    "pv": "PV available",
    "import": "Imported",
    "export": "Exported",
    "curtailed": "Curtailed",
    "unserved": "Unserved",
    "battery_charge": "Into the battery",
    "battery_discharge": "Out of the battery",
    "battery_loss": "Battery loss",
    "inverter_loss": "Inverter loss",
}
_INDICATORS = (
    ("round_trip", "Round trip", 100, ".1f", "%"),
    ("equivalent_cycles", "Battery cycles", 1, ",.0f", ""),
    ("capacity_loss", "Capacity lost", 100, ".2f", "%"),
    ("carbon_kg", "Carbon dioxide", 1, ",.0f", "kg"),
    ("fallbacks", "Failed solves", 1, ",.0f", "steps on self-consumption instead"),
)


def home_rows(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    rows = [("Bill", f"{summary['bill']:,.2f}", summary["currency"] or "")]
    if "lower_bound" in summary:
        rows.append(("Lower bound", f"{summary['lower_bound']:,.2f}", summary["currency"] or ""))
    for name, label in _FLOWS.items():
        if abs(summary[f"{name}_kwh"]) > 1e-6 or name in ("load", "import"):
            rows.append((label, f"{summary[f'{name}_kwh']:,.1f}", "kWh"))
    for name in ("self_consumption", "self_sufficiency"):
        if summary[name] is not None:
            rows.append((name.capitalize().replace("_", "-"), f"{100 * summary[name]:.1f}", "%"))
    rows.append(("Peak import", f"{summary['peak_import_kw']:,.2f}", "kW"))
    if summary.get("outage_hours"):
        rows.append(
            ("Outages bridged", f"{summary['bridged_hours']:,.1f}", f"of {summary['outage_hours']:,.1f} h")
        )
    for key, label, scale, form, unit in _INDICATORS:
        if summary.get(key):
            rows.append((label, format(scale * summary[key], form), unit))
    for name, label in (("load", "Load"), ("pv", "PV")):
        for lead, error in list(summary.get("forecast_rmse_kw", {}).get(name, {}).items())[-1:]:
            rows.append((f"{label} forecast error", f"{error:.2f}", f"kW, {lead} ahead"))
    return [*rows, ("Energy balance error", f"{summary['balance_error_kwh']:.0e}", "kWh at most in a step")]
