"""What a sizing's summary says in words and tables, for a page and for a terminal."""

from collections.abc import Sequence
from typing import NamedTuple

from cosim.energy.economics.cash_flows import APPRAISED
from cosim.energy.reports.economics import rule_remark
from cosim.energy.reports.looks import LOOKS
from cosim.energy.sizing.keys import METRICS
from cosim.simulation.application import Headline, Summary
from fmus.wording import show_number, show_share


class Remark(NamedTuple):
    """A sentence, which may introduce a table. The table's first row heads it."""

    sentence: str
    table: Sequence[Sequence[str]] = ()


def _percent(share: float | None) -> str:
    return "" if share is None else show_share(share, 3)


def question(summary: Summary) -> str:
    """What was sought, as a sentence without its full stop."""
    if summary["metric"] == "npv":
        return f"The sizes with the best net present value against {summary['against']}, {summary['terms']}"
    return (
        f"The cheapest system with at most {_percent(summary['target'])} {METRICS[summary['metric']]} in "
        f"{show_number(summary['window_days'])} days, at {show_share(summary['confidence'])} confidence"
    )


def answer(summary: Summary) -> list[Headline]:
    """The sizes that are known, and what they cost or earn."""
    sizes = [key for key in ("pv_kw", "battery_kwh") if summary[key] is not None]
    money = APPRAISED if summary["metric"] == "npv" else ["cost"]
    headlines = []
    for key in [*sizes, *money]:
        look = LOOKS[key]
        headlines.append(
            Headline(look.label, look.cell(summary[key]) or "-", look.unit_in(summary["currency"]))
        )
    return headlines


def checks(summary: Summary) -> list[Remark]:
    """What speaks for a size off the grid."""
    met = round(summary["share_met"] * summary["samples"])
    sampled = (
        f"It meets the target in {met} of the {summary['samples']} windows drawn; "
        f"the worst has {_percent(summary['worst'])}."
    )
    remarks = [Remark(sampled)]
    if summary.get("cross_check"):
        remarks.append(_cross_check(summary["cross_check"]))
    if "left_out" in summary:
        remarks.append(_left_out(summary["left_out"], summary["confidence"]))
    return remarks


def chosen_rule(summary: Summary) -> list[Remark]:
    """The rule under which a size on the grid pays best, if the scenario names no controller."""
    return [] if summary.get("rule") in (None, "none") else [Remark(rule_remark(summary["rule"]))]


def _cross_check(windows: Sequence[Summary]) -> Remark:
    table = [["Window from", "Simulation, kW", "Linear programme, kW"]]
    for window in windows:
        least = window["programme_kw"]
        solved = "no solution" if least is None else f"{least:.2f}"
        table.append([window["start"], f"{window['simulated_kw']:.2f}", solved])
    return Remark("The least PV beside this battery, where most is needed:", table)


def _left_out(left_out: Summary, confidence: float) -> Remark:
    table = [["Year from", "PV, kW", "Battery, kWh", "Met", "Worst"]]
    for year in left_out["years"]:
        sizes = [
            "no size" if year[key] is None else show_number(year[key]) for key in ("pv_kw", "battery_kwh")
        ]
        table.append([year["start"], *sizes, _percent(year["share_met"]), _percent(year["worst"])])
    sentence = (
        f"Sized without a year and tested on it, {_percent(left_out['share_met'])} of "
        f"{left_out['windows']} windows meet the target, where {show_share(confidence)} were asked for:"
    )
    return Remark(sentence, table)
