"""The sites' part of a report."""

from itertools import cycle
from typing import Any

import numpy as np

from cosim.energy.accounts.sites import required_accounts
from cosim.energy.accounts.statement import SITE
from cosim.energy.accounts.steps import Steps
from cosim.energy.devices.description import CONSUMER, PRODUCER, STORE
from cosim.energy.reports.bills import Savings, bill_figure
from cosim.energy.reports.devices import label_of
from cosim.master.recorder import Chunk
from cosim.reports.figures import Figure, figure, packed, text
from cosim.reports.overview import local_time
from cosim.reports.section import PlotLine
from cosim.simulation.loading import Loaded

SUN, HOUSE, GRID, BATTERY, LOST = "#f2a900", "#1c2330", "#1f6fd0", "#2f9e44", "#8a94a3"
_SOURCES = {
    "pv": ("PV", SUN),
    "import": ("Imported", GRID),
    "battery_discharge": ("From the battery", BATTERY),
    "unserved": ("Not served", "#c92a2a"),
}
_USES = {
    "load": ("Load", HOUSE),
    "battery_kept": ("Stored", BATTERY),
    "export": ("Exported", GRID),
    "battery_lost": ("Battery loss", LOST),
    "inverter_loss": ("Inverter loss", LOST),
    "curtailed": ("Curtailed", LOST),
}
_OF_THE_SITE = {
    "grid.power": ("Grid, importing", "Battery and grid, kW", GRID),
    "grid.outage": ("Outage", "Outage", "#c92a2a"),
    "tariff.buy": ("Import price", "Price a kWh", "#d6336c"),
    "tariff.sell": ("Export price", "Price a kWh", "#ae3ec9"),
}
_BY_ROLE = {
    PRODUCER: ("Power, kW", SUN),
    CONSUMER: ("Power, kW", HOUSE),
    STORE: ("Battery and grid, kW", BATTERY),
    SITE: ("Sites, kW", GRID),
}
_OTHERS = ("#e8590c", "#ae3ec9", "#0c9aad", "#d6336c", "#7a4b23", "#82b22c", "#5f3dc4", "#f783ac", "#8a94a3")
_LEVELS = {"soc": "State of charge", "temperature": "Temperature, \u00b0C"}
_MOST_LINES, _MOST_IN_FLOWS = 40, 12  # devices over time, and in the diagram of flows
_MOST_DAYS = 3700  # in the heat map


class Household:
    """Of the site that stands for the run or, if there is none, of the outermost sites together."""

    def __init__(self, loaded: Loaded) -> None:
        accounts = required_accounts(loaded)
        self._plan, self._accounts, clock = loaded.plan, accounts, loaded.plan.clock
        self._main = main = accounts.main
        self._steps = Steps(loaded.plan, main.statement.signals) if main else accounts.meters
        devices, is_one = main.statement.devices if main else [], len(accounts.sites) == 1
        self._savings = Savings(main.statement, self._steps) if main and is_one else None
        # The first of each role has that role's colour.
        firsts, others = {each.role: each for each in reversed(devices)}, cycle(_OTHERS)
        self._colours = {
            each.name: _BY_ROLE[each.role][1]
            if each is firsts[each.role] and each.role != SITE
            else next(others)
            for each in devices
        }
        first, last = (
            local_time(loaded.plan, np.array([clock.start, clock.stop - clock.step / 2], dtype=float))
            // 86400
        )
        fits = clock.origin is not None and clock.step <= 3600 and last - first < _MOST_DAYS
        self._first_day, self._by_hour = int(first), np.zeros((2, 24 * int(last - first + 1) * fits))

    def add(self, chunk: Chunk) -> None:
        steps = self._steps
        steps.show(chunk)
        grid, real = steps.energy("grid.power"), steps.hours > 0
        if self._savings:
            self._savings.add()
        if size := self._by_hour.shape[1]:
            hours = (
                local_time(self._plan, (steps.times[1:] + steps.times[:-1])[real] / 2) // 3600
                - 24 * self._first_day
            )
            for total, values in zip(self._by_hour, (grid, steps.hours), strict=True):
                total += np.bincount(hours.astype(int).clip(0, size - 1), values[real], size)

    def cards(self, summary: dict[str, Any]) -> list[tuple[str, str, str]]:
        if "bill" not in summary:
            return []
        money, outage = summary["currency"] or "", summary.get("outage_hours")
        shares = {
            "self_sufficiency": "of the load was not imported",
            "self_consumption": "of the PV was used at home",
            "round_trip": "of battery and inverter",
        }
        return [
            ("Bill", f"{summary['bill']:z,.2f} {money}", "for the whole run"),
            *(self._savings.cards(money) if self._savings else []),
            *(
                (key.capitalize().replace("f_", "f-").replace("_", " "), f"{100 * summary[key]:.0f} %", about)
                for key, about in shares.items()
                if summary.get(key) is not None
            ),
            ("Peak import", f"{summary['peak_import_kw']:,.1f} kW", "the mean of one step"),
            *(
                [("Outages", f"{summary['bridged_hours']:,.4g} of {outage:,.4g} h", "bridged")]
                if outage
                else []
            ),
        ]

    def over_time(self) -> list[PlotLine]:
        lines: list[tuple[Steps, str, str, str, str]] = []  # whose signal, and its label, axis and colour
        if main := self._main:
            devices, steps = main.statement.devices[:_MOST_LINES], self._steps
            for each in (each for role in _BY_ROLE for each in devices if each.role == role):
                label = label_of(each.name) + ", charging" * (each.role == STORE)
                lines.append(
                    (steps, each.signal("power"), label, _BY_ROLE[each.role][0], self._colours[each.name])
                )
            site = [(steps, name, *look) for name, look in _OF_THE_SITE.items()]
            levels = [
                (
                    steps,
                    each.signal(name),
                    f"{label_of(each.name)}, {name}",
                    _LEVELS.get(name, name),
                    self._colours[each.name],
                )
                for each in devices
                for name in dict.fromkeys([*each.levels, "soc"])
            ]
            lines += [*site[:2], *levels, *site[2:]]
        else:
            sites = zip(list(self._accounts.sites.items())[:_MOST_LINES], cycle((GRID, *_OTHERS)))
            lines = [
                (site.steps, "grid.power", name, _BY_ROLE[SITE][0], colour) for (name, site), colour in sites
            ]
        return [
            {
                "signal": self._plan.columns[steps.columns[name][0]].name,
                "name": label,
                "axis": axis,
                "colour": colour,
                "factor": steps.columns[name][1],
            }
            for steps, name, label, axis, colour in lines
            if name in steps.columns
        ]

    def figures(self, summary: dict[str, Any]) -> dict[str, Figure]:
        if "bill" not in summary:
            return {}
        figures = {"flows": _flows(summary, self._colours)}
        if summary["monthly_bills"]:
            figures["months"] = bill_figure(summary)
        if self._by_hour.size:
            with np.errstate(invalid="ignore"):
                power = (self._by_hour[0] / self._by_hour[1]).reshape(-1, 24).T
            heat = {
                "type": "heatmap",
                "z": packed(power.ravel()) | {"shape": f"24,{power.shape[1]}"},
                "x": np.datetime_as_string(
                    (self._first_day + np.arange(power.shape[1])).astype("datetime64[D]")
                ).tolist(),
                "y": list(range(24)),
                "zmid": 0,
                "colorscale": [[0, SUN], [0.5, "#ffffff"], [1, "#0b3f86"]],
                "colorbar": {"title": {"text": "kW"}, "thickness": 12},
                "hovertemplate": "%{x}, from %{y}:00: %{z:.2f} kW<extra></extra>",
            }
            figures["hours"] = figure([heat], "", "Hour of the day", yaxis={"dtick": 6})
        return figures


def _flows(summary: dict[str, Any], colours: dict[str, str]) -> Figure:
    """Where there are several consumers or producers, each has a flow of its own."""
    lost = min(summary["battery_loss_kwh"], summary["battery_charge_kwh"])
    summary = summary | {"battery_lost_kwh": lost, "battery_kept_kwh": summary["battery_charge_kwh"] - lost}
    flows: list[tuple[bool, str, str, float]] = []  # whether it is a source, its label, colour and energy
    for name, (label, colour) in (_SOURCES | _USES).items():
        role, parts = {"load": CONSUMER, "pv": PRODUCER}.get(name), [(label, colour, summary[f"{name}_kwh"])]
        devices = {
            key: each for key, each in summary.get("devices", {}).items() if each["role"] in (role, SITE)
        }
        if role and 1 < len(devices) <= _MOST_IN_FLOWS:
            key = "import_kwh" if role == CONSUMER else "export_kwh"
            parts = [
                (label_of(n), colours[n], each.get("energy_kwh", each.get(key, 0)))
                for n, each in devices.items()
            ]
        flows += [(name in _SOURCES, *part) for part in parts if part[2] > 1e-6]
    ends = [(i, 0) if flow[0] else (0, i) for i, flow in enumerate(flows, 1)]
    labels = [
        text(f"{label} {energy:,.{int(summary['load_kwh'] < 1000)}f} kWh") for _, label, _, energy in flows
    ]
    link = {
        "source": [source for source, _ in ends],
        "target": [target for _, target in ends],
        "value": [energy for *_, energy in flows],
        "color": ["rgba({},{},{},0.25)".format(*bytes.fromhex(colour[1:])) for _, _, colour, _ in flows],
    }
    node = {
        "label": ["", *labels],
        "color": [LOST, *(colour for _, _, colour, _ in flows)],
        "pad": 16,
        "thickness": 12,
        "line": {"width": 0},
    }
    return {
        "data": [{"type": "sankey", "node": node, "link": link, "valuesuffix": " kWh"}],
        "layout": {"margin": dict.fromkeys("ltrb", 12)},
        "toolbar": False,
    }
