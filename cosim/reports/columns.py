"""How the columns of tables of results are headed and written, on a page and in a terminal."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd


class Look(NamedTuple):
    label: str
    short: str  # for a terminal
    unit: str = ""  # "$" stands for the currency
    form: str = ",.2f"
    scale: float = 1
    absent: str = ""

    def unit_in(self, currency: str | None) -> str:
        return (currency or "") if self.unit == "$" else self.unit

    def heading(self, currency: str | None) -> str:
        return ", ".join(filter(None, (self.label, self.unit_in(currency))))

    def cell(self, value: Any) -> str:
        if isinstance(value, str | bool):
            return str(value)
        return self.absent if pd.isna(value) else format(self.scale * value, f"z{self.form}")


LOOKS = {
    "bill": Look("Bill", "bill", "$"),
    "gap": Look("Above the optimum", "gap", "$"),
    "share_of_saving": Look("Share of the possible saving", "saving", "%", ".1f", 100),
    "cost": Look("Cost", "cost", "$", ",.0f"),
    "yearly_saving": Look("First year's saving", "saving", "$", ",.0f"),
    "npv": Look("Net present value", "NPV", "$", ",.0f"),
    "roi": Look("Return on investment", "ROI", "%", ".0f", 100),
    "payback_years": Look("Payback", "payback", "years", ".1f", absent="-"),
    "discounted_payback_years": Look("Discounted payback", "discounted", "years", ".1f", absent="-"),
    "battery_npv": Look("Battery's net present value", "battery NPV", "$", ",.0f"),
    "battery_roi": Look("Battery's return", "battery ROI", "%", ".0f", 100),
    "pv_kw": Look("PV", "PV", "kW", ".4g"),
    "battery_kwh": Look("Battery", "battery", "kWh", ".4g"),
    "load_kwh": Look("Load", "load", "kWh", ",.0f"),
    "pv_kwh": Look("PV", "PV", "kWh", ",.0f"),
    "import_kwh": Look("Imported", "import", "kWh", ",.0f"),
    "export_kwh": Look("Exported", "export", "kWh", ",.0f"),
    "self_sufficiency": Look("Self-sufficiency", "self-suff.", "%", ".1f", 100),
    "self_consumption": Look("Self-consumption", "self-cons.", "%", ".1f", 100),
    "equivalent_cycles": Look("Cycles", "cycles", "", ".0f"),
    "capacity_loss": Look("Capacity lost", "wear", "%", ".2f", 100),
    "peak_import_kw": Look("Peak import", "peak", "kW"),
    "combined_peak_kw": Look("Homes' combined peak", "all: peak", "kW"),
    "combined_peak_to_average": Look("Homes' peak-to-average ratio", "all: PAR"),
    "carbon_kg": Look("Carbon dioxide", "carbon", "kg", ",.0f"),
    "unserved_kwh": Look("Unserved", "unserved", "kWh", ",.1f"),
    "outage_hours": Look("Outages", "outages", "h", ",.4g"),
    "bridged_hours": Look("Bridged", "bridged", "h", ",.4g"),
    "fallbacks": Look("Failed solves", "fallbacks", "", ".0f"),
    "ms_per_decision": Look("Decision", "decision", "ms", ".3f"),
}
COMPARED = (
    *("bill", "gap", "share_of_saving", "equivalent_cycles", "capacity_loss", "peak_import_kw"),
    *("carbon_kg", "unserved_kwh", "fallbacks", "ms_per_decision"),
)
CASES = {"system": "Everything, against nothing", "battery": "The battery, added to the PV"}


def looks_of(table: pd.DataFrame, names: Iterable[str]) -> dict[str, Look]:
    """Those of the columns that the table has."""
    units: Mapping[str, str] = table.attrs.get("units", {})
    return {n: LOOKS.get(n) or Look(n, n, units.get(n, ""), ".6g") for n in names if n in table}


def compared(table: pd.DataFrame) -> dict[str, Look]:
    return looks_of(table, (name for name in COMPARED if name == "bill" or (table[name].abs() > 1e-6).any()))


def swept(table: pd.DataFrame) -> dict[str, Look]:
    """The few results of a sweep that fit beside its keys."""
    money = (
        ("bill", "npv", "roi", "payback_years") if "npv" in table else ("bill", "import_kwh", "export_kwh")
    )
    signals = [name for name in table if name.startswith("outputs.")] or [
        n for n in table if n.endswith(" last")
    ]
    home = [*money, "self_sufficiency", "combined_peak_to_average"] if "bill" in table else []
    return looks_of(
        table, [*home, *[n for n in signals if n not in table.attrs["varied"]][-(2 if home else 5) :]]
    )


def currency_of(table: pd.DataFrame) -> str:
    """Empty unless there is just one."""
    currencies = table["currency"].dropna().unique() if "currency" in table else []
    return currencies[0] if len(currencies) == 1 else ""


def ranked(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The cases that did not fail, the best first, and in which sense."""
    done = table[table["error"] == ""]
    if "npv" in done:
        return done.sort_values("npv", ascending=False, kind="stable"), "highest net present value"
    return (done.sort_values("bill", kind="stable"), "lowest bill") if "bill" in done else (done, "")
