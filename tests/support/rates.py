"""Made-up rates in the format of the US Utility Rate Database, and PySAM's bills for them."""

import json

import numpy as np
import pandas as pd

from support import write
from support.homes import sample_days

SUMMER = range(5, 9)
NET_BILLING = {"dgrules": "Net Billing Instantaneous"}


def schedule(period):
    return [[period(month, hour) for hour in range(24)] for month in range(12)]


def rate(structure, weekday=lambda month, hour: 0, weekend=lambda month, hour: 0, **fields):
    schedules = {"energyweekdayschedule": schedule(weekday), "energyweekendschedule": schedule(weekend)}
    return {
        "name": "Made up",
        "energyratestructure": structure,
        **schedules,
        "dgrules": "Net Metering",
    } | fields


def tiers(*pairs, unit="kWh", **others):
    """By turns a price and where it ends."""
    ends = [{"max": end} for end in pairs[1::2]] + [{}]
    return [
        {"rate": price, "unit": unit, **end, **others} for price, end in zip(pairs[::2], ends, strict=True)
    ]


def seasons(month, hour):
    return 2 * (month in SUMMER) + (16 <= hour < 21)


def off_peak(month, hour):
    return 2 * (month in SUMMER)


def evenings(month, hour):
    return int(16 <= hour < 21)


TIME_OF_USE = [[{"rate": price, "adj": 0.011, "sell": price / 3}] for price in (0.1, 0.2, 0.12, 0.41)]
TIERED_BY_TIME = [
    tiers(price, 150, price + step, 300, price + 3 * step) for price, step in ((0.1, 0.02), (0.3, 0.05))
]
DEMAND = {
    "demandratestructure": [tiers(first, 3, then, unit="kW") for first, then in ((0, 0), (4, 9), (14, 14))],
    "demandweekdayschedule": schedule(lambda month, hour: (15 <= hour < 20) * (1 + (month in SUMMER))),
    "demandweekendschedule": schedule(lambda month, hour: int(18 <= hour < 20)),
}
FLAT_DEMAND = {
    "flatdemandstructure": [tiers(0, 4, 6, unit="kW"), tiers(3, 5, 2, unit="kW")],
    "flatdemandmonths": [int(month in SUMMER) for month in range(12)],
}
FIXED = {"fixedchargefirstmeter": 9.5, "fixedchargeunits": "$/month"}
RATES = {
    "time of use": rate(TIME_OF_USE, seasons, off_peak, **NET_BILLING, **FIXED),
    "monthly tiers": rate([tiers(0.1, 200, 0.16, 350, 0.25, sell=0.04)], **NET_BILLING),
    "daily tiers": rate([tiers(0.2, 8, 0.13, unit="kWh daily")], **NET_BILLING),
    "tiers by time": rate(TIERED_BY_TIME, evenings, **NET_BILLING),
    "demand windows": rate([tiers(0.08, sell=0.03)], **NET_BILLING, **DEMAND),
    "two demands": rate(TIME_OF_USE, seasons, off_peak, **NET_BILLING, **DEMAND, **FLAT_DEMAND),
    "monthly minimum": rate([tiers(0.12, sell=0.1)], **NET_BILLING, mincharge=25, minchargeunits="$/month"),
    "yearly minimum": rate([tiers(0.12)], **FIXED, mincharge=600, minchargeunits="$/year"),
    "kWh carried": rate(
        [tiers(0.1, 100, 0.2)], **FIXED, **FLAT_DEMAND, mincharge=15, minchargeunits="$/month"
    ),
    "kWh carried by time": rate(TIERED_BY_TIME, evenings),
    "kWh carried over seasons": rate(TIME_OF_USE, seasons, off_peak),
}


def sunny_year(size=1.0):
    """A synthetic home in 2018, which starts on a Monday as PySAM's years do. In summer it has a surplus."""
    days = sample_days(365)
    return days["load"], size * days["pv"] * (1.1 - 0.8 * np.cos(2 * np.pi * np.arange(8760) / 8760))


def under_rate(fields, load, pv, start="2018-01-01", **keys):
    times = pd.date_range(start, periods=len(load), freq="h", name="time")
    pd.DataFrame({"load_kW": load, "pv_kW": pv}, index=times).to_csv("home.csv")
    tariff = keys | ({"urdb": str(write("rate.json", json.dumps({"items": [fields]})))} if fields else {})
    series = {name: {"file": "home.csv", "column": f"{name}_kW"} for name in ("load", "pv")}
    return {"simulation": {"timezone": "UTC", "step": "1 h"}, "home": series | {"tariff": tariff}}


def by_pysam(fields, load, pv, **settings):
    from PySAM import Utilityrate5
    from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

    model = Utilityrate5.new()
    model.ElectricityRates.assign(URDBv8_to_ElectricityRates(json.loads(json.dumps(fields))) | settings)
    model.ElectricityRates.rate_escalation = [0]
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": pv.tolist(), "degradation": [0]})
    model.Load.load = load.tolist()
    model.execute(0)
    return list(model.Outputs.year1_monthly_utility_bill_w_sys)
