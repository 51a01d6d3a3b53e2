"""A home's bill and energy flows, as the headlines of a run."""

from collections.abc import Iterator
from typing import NamedTuple

from cosim.clock import show_duration
from cosim.simulation.application import Headline, Summary
from fmus.units import exact_quantity
from fmus.wording import show_number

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


class _Indicator(NamedTuple):
    label: str
    form: str
    unit: str
    scale: float = 1


_UNLESS_ZERO = {
    "peak_demand_kw": _Indicator("Peak demand", ",.2f", "kW over the tariff's interval"),
    "round_trip": _Indicator("Round trip", ".1f", "%", scale=100),
    "equivalent_cycles": _Indicator("Battery cycles", ",.0f", ""),
    "capacity_loss": _Indicator("Capacity lost", ".2f", "%", scale=100),
    "carbon_kg": _Indicator("Carbon dioxide", ",.0f", "kg"),
    "fallbacks": _Indicator("Failed solves", ",.0f", "steps on self-consumption instead"),
}


def home_rows(summary: Summary) -> list[Headline]:
    """The headlines of a summary that has a bill."""
    error = round(summary["balance_error_kwh"], 9)  # what lies beyond is the rounding of floats
    balance = Headline("Energy balance error", show_number(error, 1), "kWh at most in a step")
    return [*_money(summary), *_flows(summary), *_indicators(summary), *_forecast_errors(summary), balance]


def _money(summary: Summary) -> Iterator[Headline]:
    currency = summary["currency"] or ""
    yield Headline("Bill", f"{summary['bill']:z,.2f}", currency)
    if summary.get("unspent_credit", 0) >= 0.005:
        yield Headline("Unspent credit", f"{summary['unspent_credit']:,.2f}", currency)
    if "lower_bound" in summary:
        yield Headline("Lower bound", f"{summary['lower_bound']:z,.2f}", currency)


def _flows(summary: Summary) -> Iterator[Headline]:
    for name, label in _FLOWS.items():
        energy = summary[f"{name}_kwh"]
        if abs(energy) > 1e-6 or name in ("load", "import"):
            yield Headline(label, f"{energy:z,.1f}", "kWh")


def _indicators(summary: Summary) -> Iterator[Headline]:
    for key, label in (("self_consumption", "Self-consumption"), ("self_sufficiency", "Self-sufficiency")):
        if summary[key] is not None:
            yield Headline(label, f"{100 * summary[key]:.1f}", "%")
    yield Headline("Peak import", f"{summary['peak_import_kw']:z,.2f}", "kW")
    if hours := summary.get("outage_hours"):
        yield Headline("Outages bridged", f"{summary['bridged_hours']:,.1f}", f"of {hours:,.1f} h")
    for key, indicator in _UNLESS_ZERO.items():
        if value := summary.get(key):
            yield Headline(indicator.label, format(indicator.scale * value, indicator.form), indicator.unit)


def _forecast_errors(summary: Summary) -> Iterator[Headline]:
    """Only the error of the slot that lies furthest ahead is shown."""
    for series, label in (("load", "Load"), ("pv", "PV")):
        by_lead = summary.get("forecast_rmse_kw", {}).get(series)
        if by_lead:
            key, error = list(by_lead.items())[-1]
            lead = show_duration(exact_quantity(key, "s"))
            yield Headline(f"{label} forecast error", f"{error:.2f}", f"kW, {lead} ahead")
