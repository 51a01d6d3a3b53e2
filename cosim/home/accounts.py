"""A home's bill and energy flows, added up from the recorded signals as they arrive."""

from collections.abc import Mapping
from datetime import UTC
from typing import Any

import numpy as np

from cosim.diagram.graph import Port
from cosim.home.charges import month_starts
from cosim.home.forecast_errors import ForecastErrors, sampled_slots
from cosim.home.indicators import Indicators, share
from cosim.home.shorthand import PORTS, Home
from cosim.home.steps import Steps, running_sum
from cosim.master.plan import Plan
from cosim.master.recorder import Chunk

_UNUSED = ("battery.running", "controller.request", "controller.pv_limit")
_FLOWS = (
    *("load", "pv", "import", "export", "curtailed", "unserved"),
    *("battery_charge", "battery_discharge", "battery_loss", "inverter_loss", "stored"),
)


def home_signals(home: Home, outputs: Mapping[str, Port]) -> dict[str, Port]:
    """The ports that the accounts need, by their standard names. `outputs` has every output's."""
    ports = {f"{part}.{name}": home.port(part, name) for part in PORTS for name in sum(PORTS[part], ())}
    extras = ["pv_inverter.power", "pv_inverter.loss", "tariff.carbon"]
    extras += ["battery.loss", "battery.energy", "battery.health"] if home.is_built_in("battery") else []
    extras += ["controller.fallbacks"] if home.is_built_in("controller") else []
    if "edges" in home.facts:
        extras += [
            f"forecast.{n}_ahead[{k + 1}]" for n in ("load", "pv") for k in sampled_slots(home.facts["edges"])
        ]
    ports |= dict(zip(extras, extras, strict=True))
    own = {name: port for name, port in ports.items() if name.partition(".")[0] in home.blocks}
    return {name: outputs[port] for name, port in own.items() if port in outputs and name not in _UNUSED}


class Accounts:
    def __init__(self, home: Home, plan: Plan, signals: Mapping[str, Port]) -> None:
        self._home, self._steps = home, Steps(plan, signals)
        months = month_starts(plan.clock, plan.clock.timezone or UTC) if plan.clock.origin else {}
        self._months, self._month_starts = list(months), np.array(list(months.values()))
        self.signals, self.facts, self.knows_battery = signals, home.facts, home.is_built_in("battery")
        self.columns = self._steps.columns
        self._totals = dict.fromkeys((*_FLOWS, "bill", "earned"), 0.0)
        self._bill_by_month: dict[str, float] = {}  # at each month's end
        self._balance_error = 0.0
        self._indicators = Indicators()
        self._control_step = next(
            plan.time(m.period) - plan.time(0)
            for m in plan.members
            if m.node.name.split("/")[0] == "controller"
        )
        edges = home.facts.get("edges")
        self._errors = (
            None
            if edges is None
            else ForecastErrors(edges, float(plan.clock.start), float(self._control_step))
        )

    def add(self, chunk: Chunk) -> None:
        steps = self._steps
        steps.show(chunk)
        if not steps.hours.any():
            return
        load, pv, grid, battery = (
            steps.energy(f"{part}.power") for part in ("load", "pv", "grid", "battery")
        )
        imported, exported = np.maximum(grid, 0), np.maximum(-grid, 0)
        flows = {
            "load": load,
            "pv": pv,
            "import": imported,
            "export": exported,
            "curtailed": steps.energy("inverter.curtailed"),
            "unserved": steps.energy("grid.unserved"),
            "battery_charge": np.maximum(battery, 0),
            "battery_discharge": np.maximum(-battery, 0),
            "battery_loss": steps.energy("battery.loss"),
            "inverter_loss": steps.energy("inverter.loss") + steps.energy("pv_inverter.loss"),
            "stored": steps.change("battery.energy") if "battery.energy" in steps else battery,
        }
        supplied = pv - sum(flows[name] for name in ("curtailed", "inverter_loss", "battery_loss", "stored"))
        if "inverter.loss" not in steps:  # a user's inverter that keeps its losses to itself
            supplied = steps.energy("inverter.power")
        mismatch = np.abs(supplied + grid + flows["unserved"] - load).max()
        self._balance_error = max(self._balance_error, mismatch)
        for name, flow in flows.items():
            self._totals[name] = running_sum(self._totals[name], flow)[-1]
        earned = exported * steps.mean("tariff.sell")
        self._totals["earned"] = running_sum(self._totals["earned"], earned)[-1]
        costs = imported * steps.mean("tariff.buy") - earned
        self._add_costs(steps.change("grid.bill") if "grid.bill" in steps else costs)
        self._indicators.add(steps)
        if self._errors:
            self._errors.add(steps)

    def _add_costs(self, costs: np.ndarray) -> None:
        bill = running_sum(self._totals["bill"], costs)[1:]
        self._totals["bill"] = bill[-1]
        if self._months:
            months = np.searchsorted(self._month_starts, self._steps.times[:-1] + 1e-7, "right") - 1
            for step in np.flatnonzero(np.append(months[1:] != months[:-1], True)):
                self._bill_by_month[self._months[months[step]]] = float(bill[step])

    def summary(self) -> dict[str, Any]:
        totals, facts = self._totals, self._home.facts
        monthly = np.diff([0, *self._bill_by_month.values()]).tolist()
        return {
            "bill": float(totals["bill"]),
            "export_earnings": None if self._home.nets else float(totals["earned"]),
            "currency": self._home.currency or None,
            **{f"{name}_kwh": float(totals[name]) for name in _FLOWS},
            "balance_error_kwh": float(self._balance_error),
            "self_consumption": share(totals["export"] + totals["curtailed"], totals["pv"]),
            "self_sufficiency": share(totals["import"] + totals["unserved"], totals["load"]),
            **self._indicators.summary(self._steps),
            "monthly_bills": dict(zip(self._bill_by_month, monthly, strict=True)),
            "decisions": int(np.ceil(self._indicators.hours * 3600 / self._control_step - 1e-6)),
            **{name: value for name, value in facts.items() if name not in ("edges", "to_train")},
            **({"forecast_rmse_kw": self._errors.summary()} if self._errors else {}),
        }
