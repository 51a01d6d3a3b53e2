"""How the figures of homes are headed and written in tables."""

import pandas as pd

from cosim.reports.columns import Look, looks_of

LOOKS = {
    "bill": Look("Bill", "bill", "$"),
    "net_bill": Look("Net bill", "net bill", "$"),
    "unspent_credit": Look("Unspent credit", "credit", "$"),
    "wear_cost": Look("Battery wear", "wear", "$"),
    "gap": Look("Above the optimum", "gap", "$"),
    "share_of_saving": Look("Share of the possible saving", "saving", "%", 1, 100),
    "cost": Look("Cost", "cost", "$", 0),
    "yearly_saving": Look("First year's saving", "saving", "$", 0),
    "npv": Look("Net present value", "NPV", "$", 0),
    "roi": Look("Return on investment", "ROI", "%", 0, 100),
    "payback_years": Look("Payback", "payback", "years", 1, absent="-"),
    "discounted_payback_years": Look("Discounted payback", "discounted", "years", 1, absent="-"),
    "battery_npv": Look("Battery's net present value", "battery NPV", "$", 0),
    "battery_roi": Look("Battery's return", "battery ROI", "%", 0, 100),
    "pv_kw": Look("PV", "PV", "kW", None),
    "battery_kwh": Look("Battery", "battery", "kWh", None),
    "load_kwh": Look("Load", "load", "kWh", 0),
    "pv_kwh": Look("PV", "PV", "kWh", 0),
    "import_kwh": Look("Imported", "import", "kWh", 0),
    "export_kwh": Look("Exported", "export", "kWh", 0),
    "self_sufficiency": Look("Self-sufficiency", "self-suff.", "%", 1, 100),
    "self_consumption": Look("Self-consumption", "self-cons.", "%", 1, 100),
    "equivalent_cycles": Look("Cycles", "cycles", "", 0),
    "capacity_loss": Look("Capacity lost", "lost", "%", 2, 100),
    "peak_import_kw": Look("Peak import", "peak", "kW"),
    "combined_peak_kw": Look("Homes' combined peak", "all: peak", "kW"),
    "combined_peak_to_average": Look("Homes' peak-to-average ratio", "all: PAR"),
    "carbon_kg": Look("Carbon dioxide", "carbon", "kg", 0),
    "unserved_kwh": Look("Unserved", "unserved", "kWh", 1),
    "outage_hours": Look("Outages", "outages", "h", 1),
    "bridged_hours": Look("Bridged", "bridged", "h", 1),
    "fallbacks": Look("Failed solves", "fallbacks", "", 0),
    "ms_per_decision": Look("Decision", "decision", "ms", 3),
}
_COMPARED = (
    "bill",
    "net_bill",
    "gap",
    "share_of_saving",
    "unspent_credit",
    "equivalent_cycles",
    "capacity_loss",
    "wear_cost",
    "peak_import_kw",
    "carbon_kg",
    "unserved_kwh",
    "fallbacks",
    "ms_per_decision",
)


def compared(table: pd.DataFrame) -> dict[str, Look]:
    """The columns of a comparison that are shown: the bill, and the others unless they add nothing."""
    names = [name for name in _COMPARED if name == "bill" or (table[name].abs() > 1e-6).any()]
    if "unserved_kwh" in names and table["unserved_kwh"].max() < 0.05:  # which would read 0.0 throughout
        names.remove("unserved_kwh")
    if "net_bill" in names and table["left_over"].abs().max() <= 1e-6:
        names.remove("net_bill")
    if "wear_cost" in names:
        names.remove("capacity_loss")
    return looks_of(table, names, LOOKS)
