"""The cards, lines and figures that a report has of a run's sites."""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

from cosim.energy.accounts.keys import SITE
from cosim.energy.accounts.reading import DeviceEntry
from cosim.energy.accounts.sites import required_accounts
from cosim.energy.accounts.steps import Steps
from cosim.energy.devices.description import CONSUMER, PRODUCER, STORE
from cosim.energy.reports.bills import bill_figure
from cosim.energy.reports.colours import BATTERY, GRID, HOUSE, OTHERS, SUN
from cosim.energy.reports.devices import label_of
from cosim.energy.reports.flows import flow_figure
from cosim.energy.reports.hourly import HourlyMaps
from cosim.master.recorder import Chunk
from cosim.reports.colours import CRIMSON, FAULT, PURPLE
from cosim.reports.figures import Figure
from cosim.reports.section import Card, PlotLine
from cosim.simulation.application import Summary
from cosim.simulation.loading import Loaded
from fmus.wording import show_number


class LineStyle(NamedTuple):
    """How a signal is plotted. Those with the same `axis` share a panel."""

    name: str
    axis: str
    colour: str


_MOST_PLOTTED = 40  # devices or sites
_POWER_AXES = {PRODUCER: "Power, kW", CONSUMER: "Power, kW", STORE: "Battery and grid, kW", SITE: "Sites, kW"}
_LEVEL_AXES = {"soc": "State of charge"} | dict.fromkeys(
    ("temperature", "mass_temperature"), "Temperature, \u00b0C"
)
_GRID_LINES = {
    "grid.power": LineStyle("Grid, importing", _POWER_AXES[STORE], GRID),
    "grid.outage": LineStyle("Outage", "Outage", FAULT),
}
_PRICE_LINES = {
    "tariff.buy": LineStyle("Import price", "Price a kWh", CRIMSON),
    "tariff.sell": LineStyle("Export price", "Price a kWh", PURPLE),
}
_SHARES = {
    "self_sufficiency": ("Self-sufficiency", "of the load was not imported"),
    "self_consumption": ("Self-consumption", "of the PV was used at home"),
    "round_trip": ("Round trip", "of battery and inverter"),
}


class Household:
    """Describes the site that stands for the run or, if there is none, the outermost sites together."""

    def __init__(self, loaded: Loaded) -> None:
        accounts = required_accounts(loaded)
        main = accounts.main
        self._plan = loaded.plan
        self._accounts = accounts
        self._steps = Steps(loaded.plan, main.statement.signals) if main else accounts.meters
        self._colours = _device_colours(main.statement.devices if main else [])
        stores = [device for device in main.statement.devices if device.role == STORE] if main else []
        self._hourly = HourlyMaps(loaded.plan, stores[0].signal("mode") if stores else None)

    def add(self, chunk: Chunk) -> None:
        """Takes the next stretch of the run."""
        self._steps.show(chunk)
        self._hourly.add(self._steps)

    def cards(self, summary: Summary, savings: Sequence[Card]) -> list[Card]:
        """The figures at the top of the page. Sites in different currencies have none."""
        if "bill" not in summary:
            return []
        currency = summary["currency"] or ""
        cards = [Card("Bill", f"{summary['bill']:z,.2f} {currency}", "for the whole run"), *savings]
        if (credit := summary.get("unspent_credit", 0)) >= 0.005:
            cards.append(Card("Unspent credit", f"{credit:,.2f} {currency}", "which is not in the bill"))
        for key, (label, remark) in _SHARES.items():
            if summary.get(key) is not None:
                cards.append(Card(label, f"{100 * summary[key]:.0f} %", remark))
        if "peak_demand_kw" in summary:
            cards.append(
                Card("Peak demand", f"{summary['peak_demand_kw']:,.1f} kW", "as the tariff averages it")
            )
        else:
            cards.append(Card("Peak import", f"{summary['peak_import_kw']:,.1f} kW", "the mean of one step"))
        if hours := summary.get("outage_hours"):
            bridged = show_number(summary["bridged_hours"], 4)
            cards.append(Card("Outages", f"{bridged} of {show_number(hours, 4)} h", "bridged"))
        return cards

    def figures(self, summary: Summary) -> dict[str, Figure]:
        """The figures by the ids that sites.html has for them."""
        if "bill" not in summary:
            return {}
        figures = {"flows": flow_figure(summary, self._colours)}
        if summary["monthly_bills"]:
            figures["months"] = bill_figure(summary)
        return figures | self._hourly.figures()

    def over_time(self) -> list[PlotLine]:
        """The lines of the main site's devices and meter or, without a main site, of each site's meter."""
        main = self._accounts.main
        if main:
            return self._lines(self._steps, self._styles_of(main.statement.devices[:_MOST_PLOTTED]))
        lines = []
        sites = list(self._accounts.sites.items())[:_MOST_PLOTTED]
        for (name, site), colour in zip(sites, cycle((GRID, *OTHERS))):
            lines += self._lines(site.steps, {"grid.power": LineStyle(name, _POWER_AXES[SITE], colour)})
        return lines

    def _styles_of(self, devices: Sequence[DeviceEntry]) -> dict[str, LineStyle]:
        """The signals that a site with these devices may have, in the order of the panels."""
        powers = {}
        for role, axis in _POWER_AXES.items():
            for device in devices:
                if device.role == role:
                    label = f"{label_of(device.name)}, charging" if role == STORE else label_of(device.name)
                    powers[device.signal("power")] = LineStyle(label, axis, self._colours[device.name])
        levels = {}
        for device in devices:
            for level in [*device.levels, "soc"]:
                label = f"{label_of(device.name)}, {level}"
                axis = _LEVEL_AXES.get(level, level)
                levels[device.signal(level)] = LineStyle(label, axis, self._colours[device.name])
        return powers | _GRID_LINES | levels | _PRICE_LINES

    def _lines(self, steps: Steps, styles: dict[str, LineStyle]) -> list[PlotLine]:
        """The lines of those signals that were recorded as they are."""
        lines = []
        for signal, style in styles.items():
            if column := steps.columns.get(signal):
                recorded = self._plan.columns[column.number].name
                lines.append(
                    PlotLine(
                        signal=recorded,
                        name=style.name,
                        axis=style.axis,
                        colour=style.colour,
                        factor=column.factor,
                    )
                )
        return lines


def _device_colours(devices: Sequence[DeviceEntry]) -> dict[str, str]:
    """The first device of each role has that role's colour."""
    unused = {PRODUCER: SUN, CONSUMER: HOUSE, STORE: BATTERY}
    others = cycle(OTHERS)
    return {each.name: unused.pop(each.role) if each.role in unused else next(others) for each in devices}
