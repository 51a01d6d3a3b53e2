"""A rate of OpenEI's US Utility Rate Database, as its API gives it with `detail=full`."""

import json
import math
from typing import Any

import numpy as np

from cosim.energy.tariff.rate import Period, Rate, Tier, Week, Window
from cosim.errors import InputError
from cosim.scenario import provenance
from cosim.scenario.context import Context
from cosim.scenario.table import Origin, Table
from cosim.series.text import read_utf8
from fmus.errors import quoted

_READ = """energyratestructure energyweekdayschedule energyweekendschedule fueladjustmentsmonthly
    demandratestructure demandweekdayschedule demandweekendschedule flatdemandstructure flatdemandmonths
    demandunits demandrateunit flatdemandunit flatdemandunits demandwindow dgrules usenetmetering
    fixedchargefirstmeter fixedchargeunits fixedmonthlycharge mincharge minchargeunits minmonthlycharge
    annualmincharge"""
# These say whose rate it is and who may take it, and change no bill of one meter.
_ABOUT = """label uri name utility eiaid sector servicetype description source sourceparent country startdate
    enddate latest_update supersedes supercedes approved is_default revisions basicinformationcomments
    energycomments demandcomments peakkwcapacitymin peakkwcapacitymax peakkwcapacityhistory peakkwhusagemin
    peakkwhusagemax peakkwhusagehistory voltageminimum voltagemaximum voltagecategory phasewiring
    fixedchargeeaaddl coincidentrateunit"""
_IN_WORDS = ("energyattrs", "demandattrs", "fixedattrs")
_NET = {"net_metering": "month", "carry_over": "kwh"}
_RULES: dict[str, dict[str, str]] = {
    "Net Metering": _NET,
    "Net Billing Instantaneous": {},
    "Net Billing Hourly": {},
}
_PER = {"$/day": "daily", "$/month": "monthly", "$/year": "yearly"}
_OLDER = {
    "fixedmonthlycharge": "monthly_charge",
    "minmonthlycharge": "monthly_minimum",
    "annualmincharge": "yearly_minimum",
}
_ADVICE = "remove it from the file to do without"


def read_urdb(table: Table, context: Context) -> Rate:
    for key in table.only(("buy", "periods", "tiers", "demand")):
        if table.origin_of(key).overriding or not table.origin_of("urdb").overriding:
            raise table.error(key, "give either this or urdb, not both")
    if table.origin_of("urdb").overriding:  # it then takes the place of the file's whole tariff
        displaced = [key for key in table.without("carbon") if not table.origin_of(key).overriding]
        for key in displaced:
            provenance.ignore(table.origin_of(key))
        table = table.without(*displaced)
    if table.text("currency", "USD").strip().upper() != "USD":
        raise table.error("currency", "a rate of the Utility Rate Database is in USD; leave this out")
    fields = _opened(table)
    for name in fields:
        if name not in (*_READ.split(), *_ABOUT.split(), *_IN_WORDS) and _says_anything(fields.get(name)):
            raise fields.error(name, f"cosim does not model this field; {_ADVICE}")
    for name in fields.only(("demandunits", "demandrateunit", "flatdemandunit", "flatdemandunits")):
        if fields.text(name).lower() != "kw" and fields.only(("demandratestructure", "flatdemandstructure")):
            raise fields.error(name, f"cosim models demand in kW, and not in {quoted(fields.get(name))}")
    keys = _charges(fields) | ({} if table.only(_NET) else _netting(fields, context))
    table = table.with_defaults(buy=0, **keys)
    periods, week = _energy(fields, sells=table.get("carry_over", None) != "kwh" and "sell" not in table)
    for name in filter(lambda name: _says_anything(fields.get(name)), fields.only(_IN_WORDS)):
        context.warnings.append(f"{fields.place(name)}: these terms are in words, and are not billed")
    windows = _windows(fields)
    intervals = {fields.place("dgrules"): 60.0} if fields.get("dgrules", "") == "Net Billing Hourly" else {}
    if windows and (minutes := fields.number("demandwindow", "1", 0)):
        intervals[fields.place("demandwindow")] = minutes
    return Rate(table, periods, week, windows, intervals)


def _opened(table: Table) -> Table:
    path = table.path("urdb")
    try:
        found = json.loads(read_utf8(path), object_pairs_hook=_without_nulls)
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"this is not JSON ({error}); download the rate with format=json") from None
    if isinstance(found, dict) and isinstance(items := found.get("items"), list):
        if len(items) != 1:
            raise InputError(path, f'this has {len(items)} rates under "items"; keep the one that you mean')
        found = items[0]
    if not isinstance(found, dict) or "energyratestructure" not in found:
        raise InputError(path, 'this has no "energyratestructure"; download one rate with detail=full')
    return Table(found, Origin(path.name, path.parent))


def _without_nulls(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    names = [name.lower() for name, _ in pairs]
    if len(set(names)) < len(names):
        raise ValueError(f"it has {quoted(max(names, key=names.count))} twice")
    return {name.lower(): value for name, value in pairs if value is not None}


def _says_anything(value: Any) -> bool:
    if isinstance(value, Table):
        return any(_says_anything(value.get(key)) for key in value)
    return any(map(_says_anything, value)) if isinstance(value, list) else bool(value)


def _charges(fields: Table) -> dict[str, Any]:
    keys = {ours: amount for theirs, ours in _OLDER.items() if (amount := fields.number(theirs, "1", 0))}
    if amount := fields.number("fixedchargefirstmeter", "1", 0):
        per = _PER[fields.choice("fixedchargeunits", _PER)]
        keys |= (
            {"daily_charge": amount}
            if per == "daily"
            else {"monthly_charge": amount / (1, 12)[per == "yearly"]}
        )
    if amount := fields.number("mincharge", "1", 0, lowest=0):
        keys[f"{_PER[fields.choice('minchargeunits', _PER)]}_minimum"] = amount
    return keys


def _netting(fields: Table, context: Context) -> dict[str, str]:
    if "dgrules" not in fields:
        if "usenetmetering" not in fields:
            advice = 'add "dgrules" to it, or net_metering to the tariff'
            context.notes.append(
                f"tariff: the rate names no rule for exports, so net metering is assumed; {advice}"
            )
        return _NET if fields.flag("usenetmetering", True) else {}
    if (rule := fields.text("dgrules")) not in _RULES:
        raise fields.error("dgrules", f"cosim does not model {quoted(rule)}; it has {', '.join(_RULES)}")
    return _RULES[rule]


def _structure(
    fields: Table, name: str, units: tuple[str, ...]
) -> list[tuple[tuple[Tier, ...], float | None]]:
    """For each period its tiers, of which the first starts at 0, and its export price."""
    periods = []
    for listed in fields.items(name, list, "a list of tiers"):
        if not listed or not all(isinstance(entry, Table) for entry in listed):
            raise fields.error(name, 'each period must be a list of tiers such as { "rate": 0.1 }')
        tiers, start, is_daily, before = list[Tier](), 0.0, False, 0.0
        for entry in listed:
            if start == math.inf:
                raise entry.error("max", "the tier before this one has no max")
            for key in entry.without("rate", "adj", "max", "unit", "sell"):
                raise entry.error(key, f"cosim does not model this field; {_ADVICE}")
            entry = entry.with_defaults(rate=0) if units == ("kW",) else entry  # a free tier of demand
            price = entry.number("rate", "1") + entry.number("adj", "1", 0.0)
            tiers.append(Tier(start, round(price - before, 12), is_daily))
            unit = entry.text("unit", listed[0].text("unit", units[0])).lower()
            if unit not in map(str.lower, units):
                raise entry.error("unit", f"cosim does not model {quoted(unit)}; it has {', '.join(units)}")
            is_daily, before = unit.endswith("daily"), price
            lowest = math.nextafter(start, math.inf) if is_daily == tiers[-1].is_daily else 0
            start = entry.number("max", "1", math.inf, lowest)
            if entry.number("sell", "1", sell := listed[0].number("sell", "1", 0.0)) != sell:
                raise entry.error("sell", "cosim does not model export prices that differ by tier")
        periods.append((tuple(tiers), sell))
    return periods


def _numbers(fields: Table, name: str, shape: tuple[int, ...], count: int | None) -> Week:
    """With `count`, they are numbers of periods."""
    try:
        found = np.array(fields.get(name))
    except ValueError:
        found = np.array(None)
    if found.shape != shape or found.dtype.kind not in "if" or not np.isfinite(found).all():
        raise fields.error(name, f"this must be {' by '.join(map(str, shape))} numbers")
    if count is not None and not np.isin(found, range(count)).all():
        raise fields.error(name, f"this names a period that the rate lacks; it has {count}, counted from 0")
    return found if count is None else found.astype(int)


def _schedule(fields: Table, of: str, count: int) -> Week:
    weekday, weekend = (
        _numbers(fields, f"{of}{days}schedule", (12, 24), count) for days in ("weekday", "weekend")
    )
    return np.stack([weekday] * 5 + [weekend] * 2, axis=1).repeat(4, axis=2)


def _energy(fields: Table, *, sells: bool) -> tuple[list[Period], Week]:
    """Each month has periods of its own, as it has its own fuel adjustment."""
    listed = _structure(fields, "energyratestructure", ("kWh", "kWh daily"))
    name = "fueladjustmentsmonthly"
    adjustments = _numbers(fields, name, (12,), None) if _says_anything(fields.get(name, 0)) else np.zeros(12)
    periods = [
        Period(float(first.extra + adjustment), sell if sells else None, tuple(tiers))
        for adjustment in adjustments
        for (first, *tiers), sell in listed
    ]
    return periods, _schedule(fields, "energy", len(listed)) + len(listed) * np.arange(12)[:, None, None]


def _windows(fields: Table) -> list[Window]:
    windows = []
    for name in ("demandratestructure", "flatdemandstructure"):
        if not (listed := _structure(fields, name, ("kW",))):
            continue
        if name == "demandratestructure":
            week = _schedule(fields, "demand", len(listed))
        else:
            week = _numbers(fields, "flatdemandmonths", (12,), len(listed))[:, None, None].repeat(7, axis=1)
        windows += [Window(week == number, tiers) for number, (tiers, _) in enumerate(listed)]
    return [window for window in windows if window.week.any() and any(tier.extra for tier in window.tiers)]
