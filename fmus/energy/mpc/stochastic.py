"""The MPC that plans for an uncertain future.

Four times a day it works out the expected cost to go over the coming day and a half, with each of the last
days as a scenario. In each step it weighs those by their likeness to today, and takes the action with the
least cost now plus expected cost later.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import DAY, HOUR, UNLIMITED, clip, positive
from fmus.declaration import Expression, Input, Setting, State, Values
from fmus.energy.forecast.base import POWERS
from fmus.energy.forecast.memory import DailyMemory
from fmus.energy.mpc import scenarios
from fmus.energy.mpc.controller import RecedingHorizon
from fmus.energy.mpc.peak import likely_peak, surprises
from fmus.energy.mpc.problem import TIE_BREAK, Slot
from fmus.energy.mpc.recursion import LEVELS, energies, make_choice, make_stage, path

_PLANS_A_DAY, _REACH = 4, 1.5  # the latter in days


def _served(block: Any) -> int:
    """The parts of a day for which one plan serves."""
    return math.ceil(block.parts / _PLANS_A_DAY)


def _edges(block: Any) -> list[int]:
    """Of the stages, in parts from now: one each while the plan serves, then hours, and after a day two."""
    parts, fine, hour = block.parts, _served(block) + 2, max(1, block.parts // 24)
    hourly = range(math.ceil(fine / hour) * hour, parts, hour)
    return sorted({*range(fine), *hourly, *range(parts, round(_REACH * parts) + 1, 2 * hour)})


class StochasticMPC(RecedingHorizon, DailyMemory):
    """Stochastic model predictive control: plans for the last days as scenarios, and learns as it runs."""

    days = Setting(56, "that it keeps as scenarios", minimum=2, maximum=100)
    trusted = Setting("", "load or pv, or both, where the forecast knows more than the past tells")
    month_end = Input("s", "when the present month ends", default=UNLIMITED)

    # Of the plan: a column for each edge that it serves, with the costs to go and the scenarios' features.
    outlook = State(size=lambda mpc: (LEVELS + 2) * mpc.days * (_served(mpc) + 2), hidden=True)
    weights = State(size=lambda mpc: mpc.days, hidden=True)
    features = State(size=2, hidden=True)  # of today
    planned_in = State("1", "the part of a day, counted from time zero", start=-UNLIMITED, hidden=True)
    # The tie-break, and for each demand charge the month's peak then and the one to keep.
    planned_for = State(size=lambda mpc: 1 + 2 * max(mpc.windows, 1), hidden=True)
    plan = State(size=lambda mpc: 2 + 3 * mpc._plan_length(), hidden=True)  # for the day that it expects

    def _waits_a_day(self) -> bool:
        """Without a history it does not know when the sun shines, and follows the rule. But under a demand
        charge one day of that could set the month's peak."""
        return "pv" not in self.trusted and not self.demand

    def _plan_length(self) -> int:
        return len(_edges(self)) - 1

    def _decide(self, dt: Expression) -> Values:
        width, usual = DAY / self.parts, self.with_values({"demand": False}).horizon()
        part = ca.floor(self.time / width + 1e-9)
        is_due = ca.floor(part / _served(self)) != ca.floor(self.planned_in / _served(self))
        if self.demand:  # a new month, or a higher peak than it meant to keep
            then, kept = ca.horzsplit(ca.reshape(self.planned_for[1:], -1, 2))
            is_due += ca.sum1((self.peak < then) + (self.peak > 1.05 * kept))
        state = _only_if(is_due, self._planned(usual, part), self)

        forecasts = {name: getattr(self, f"{name}_ahead")[0] for name in self.trusted.split()}
        present = ca.vertcat(*(getattr(self, name) - forecasts.get(name, 0) for name in POWERS))
        features = scenarios.smoothed_once(state["features"], present, dt / HOUR)
        elapsed = (self.time + dt) / width - state["planned_in"]
        peaks = ca.fmax(self.peak, ca.reshape(state["planned_for"][1:], -1, 2)[:, 1])
        slot = Slot(*ca.vertsplit(usual.matrix()[:, 0]))._replace(
            **self._demand_in(self._open()[0, :], peaks, self.hours[0]),
            tie_break=state["planned_for"][0] * (1 - (elapsed - dt / width / 2) / _edges(self)[-1]),
        )
        data = ca.vertcat(*slot)
        x = make_choice(self)(data, self._expected(state, features, elapsed), self.parameters())
        values = self._first_step(data, x)
        waits = ca.mmin(self._tables()[0][:, 0]) <= 0 if self._waits_a_day() else 0
        values["request"] = ca.if_else(waits, slot.pv - self.load, values["request"])
        values["pv_limit"] = ca.if_else(waits, UNLIMITED, values["pv_limit"])
        learned = self._learn([self.load, self.pv, *forecasts.values()], dt)
        return values | state | {"features": features, "latest": state["plan"]} | learned

    def _expected(self, state: Values, features: Expression, elapsed: Expression) -> Expression:
        """The cost to go from each level, so many parts after the plan's start."""
        first = clip(ca.floor(elapsed + 1e-9), 0, _served(self))
        share, size, total = clip(elapsed - first, 0, 1), (LEVELS + 2) * self.days, 0
        for edge, weight in ((first, 1 - share), (first + 1, share)):
            column = ca.reshape(state["outlook"][edge * size + ca.DM(range(size))], -1, self.days)
            to_go, theirs = column[:LEVELS, :], column[LEVELS:, :]
            chances = scenarios.likeness(self.days)(
                features, theirs, scenarios.sharpness_of(theirs), state["weights"]
            )
            total += weight * ca.mtimes(to_go, chances)
        return total

    def _planned(self, usual: Slot, part: Expression) -> Values:
        parts, count, edges = self.parts, self.days, _edges(self)
        late = self.time / HOUR - part * 24 / parts
        by_part = _shares(self.hours, ca.DM(np.arange(parts + 1) * 24 / parts) - late)
        expected = {name: ca.mtimes(by_part, getattr(self, f"{name}_ahead")) for name in POWERS}
        first = part - parts * ca.floor(part / parts)
        days = scenarios.recalled(self._tables(), first, expected, tuple(self.trusted.split()))
        peak, risk = UNLIMITED + 0 * self.peak, ca.DM.zeros(LEVELS, self.peak.shape[0])
        if self.demand:
            peak, risk = self._demand_risk(days, ca.mtimes(by_part, self._open()))

        hours, by_stage = np.diff(edges) * 24 / parts, _shares(self.hours, ca.DM(edges) * 24 / parts - late)
        buy, sell = (ca.mtimes(by_stage, prices) for prices in (usual.buy, usual.sell))
        is_open = ca.mtimes(by_stage, self._open()) if self.windows else ca.DM.ones(len(hours))
        tie_break = TIE_BREAK * ca.fmax(ca.fmax(ca.norm_inf(buy), ca.norm_inf(sell)), 1e-3)
        middles = (np.array(edges[1:]) + edges[:-1]) / 2 / edges[-1]
        stages = Slot(*[0] * len(Slot._fields))._replace(
            **{name: getattr(usual, name) for name in ("threshold", "threshold_price", "penalty")},
            hours=ca.DM(hours),
            kept_hours=ca.DM(hours),
            retention=ca.exp(-self.self_discharge * hours),
            buy=buy,
            sell=sell,
            tie_break=tie_break * (1 - middles),
            **self._demand_in(is_open, peak, hours),
        )
        means = np.zeros((len(hours), parts))
        for stage, (start, stop) in enumerate(pairwise(edges)):
            means[stage, np.arange(start, stop) % parts] = 1 / (stop - start)
        averaging, served = ca.sparsify(ca.DM(means)), _served(self) + 2

        # The recursion takes the stages from the last to the first, each with a column for every scenario.
        powers = ca.vertcat(
            *(ca.vec(ca.mtimes(averaging[::-1, :], each).T).T for each in (days.load, days.pv))
        )
        later = np.array(edges[:0:-1])
        ends, starts = (
            scenarios.features_at(days, each) for each in ((later - 1) % parts + 1, later % parts)
        )
        last = -usual.value[-1] * energies(self)
        risks = ca.mtimes(risk, (is_open * ca.DM(np.diff(edges)))[::-1, :].T)
        inputs = (stages.matrix()[:, ::-1], risks, powers, ends, starts, days.weights, self.parameters())
        to_go, mean = make_stage(self, count).mapaccum(len(hours))(ca.repmat(last, 1, count), *inputs)
        first_stages = np.arange(to_go.shape[1]).reshape(-1, count)[::-1][:served].ravel().tolist()
        features = scenarios.features_at(days, np.array(edges[:served]) % parts)
        load, pv = (ca.mtimes(averaging, expected[name]) for name in POWERS)
        expected_path = path(self, stages, load, pv, ca.horzcat(last, mean[:, :-1])[:, ::-1])
        return {
            "plan": self._as_plan(part * DAY / parts, *expected_path),
            "outlook": ca.vec(ca.vertcat(to_go[:, first_stages], features)),
            "weights": days.weights,
            "features": days.features[:, -1],
            "planned_in": part,
            "planned_for": ca.vertcat(tie_break, self.peak, peak),
        }

    def _demand_risk(self, days: scenarios.Days, is_open: Expression) -> tuple[Expression, Expression]:
        """For each demand charge: the peak to plan for, and a column with the charge to expect in each of its
        parts of a day from unforeseen loads. Outside its window the battery can charge freely."""
        net, levels = days.load - self.split_pv(days.pv)[0], energies(self)
        left, peaks, risks = clip((self.month_end - self.time) / DAY, 1, 31), [], []
        for number, share in enumerate(ca.horzsplit(is_open)):
            own = ca.if_else(ca.repmat(share, 1, self.days) > 0, net, -self.power) if self.windows else net
            peaks.append(ca.fmax(self.peak[number], likely_peak(self, own, days.weights, left)))
            risks.append(self.demand_charge[number] * surprises(self, net, peaks[-1], levels - levels[0]))
        return ca.vertcat(*peaks), self.bill_weight * ca.horzcat(*risks)


def _shares(hours: Expression, edges: Expression) -> Expression:
    """Of each slot in each span between `edges`, in hours from now. After them their last day repeats."""
    count, ends = edges.shape[0] - 1, ca.cumsum(hours)

    def overlap(starts: Expression, stops: Expression) -> Expression:
        latest = ca.fmax(ca.repmat(starts, 1, hours.shape[0]), ca.repmat((ends - hours).T, count, 1))
        return positive(ca.fmin(ca.repmat(stops, 1, hours.shape[0]), ca.repmat(ends.T, count, 1)) - latest)

    both = overlap(edges[:-1], edges[1:]) + overlap(ca.fmax(edges[:-1], ends[-1]) - 24, edges[1:] - 24)
    return both / ca.repmat(ca.sum2(both), 1, hours.shape[0])


def _only_if(condition: Expression, fresh: Values, block: Any) -> Values:
    """New values of a block's states, which are worked out only when the condition holds."""
    new, old = ca.vertcat(*fresh.values()), ca.vertcat(*(getattr(block, name) for name in fresh))
    symbols = ca.symvar(ca.vertcat(new, old))
    branches = (
        ca.Function(name, symbols, [each], {"cse": True}) for name, each in (("plan", new), ("keep", old))
    )
    chosen = ca.Function.if_else("when_due", *branches)(condition > 0, *symbols)
    sizes = [0, *np.cumsum([ca.MX(value).numel() for value in fresh.values()]).tolist()]
    return dict(zip(fresh, ca.vertsplit(chosen, sizes), strict=True))
