"""The MPC that plans for an uncertain future.

Four times a day it works out the expected cost to go over the coming day and a half, with each of the last
days as a scenario. In each step it weighs those by their likeness to today, and takes the action with the
least cost now plus expected cost later.
"""

import operator
from functools import partial
from typing import NamedTuple

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import DAY, HOUR, UNLIMITED, clip
from fmus.declaration import Expression, Setting, State, Values
from fmus.energy.band import Band
from fmus.energy.forecast.base import POWERS
from fmus.energy.forecast.memory import DailyMemory
from fmus.energy.mpc import scenarios
from fmus.energy.mpc.command import without_idle_bet
from fmus.energy.mpc.controller import MPCDecision, RecedingHorizon
from fmus.energy.mpc.day_plan import plan_size
from fmus.energy.mpc.peak import likely_peak, surprises
from fmus.energy.mpc.plant_model import LIMITS
from fmus.energy.mpc.problem import TIE_BREAK, price_scale, window_count
from fmus.energy.mpc.recursion import LEVELS, best_path, energies, make_choice, make_stage
from fmus.energy.mpc.regret import RegretLimit, Seen
from fmus.energy.mpc.slot import Slot
from fmus.energy.mpc.stages import (
    PLANS_A_DAY,
    kept_edges,
    parts_served,
    slot_shares,
    stage_edges,
    stage_means,
)
from fmus.lanes import entrywise, weighted_sum
from fmus.loops import scan
from fmus.renewal import Renewal, Renewing


class OtherPlans(NamedTuple):
    """The kW that other plans add to the load in each slot, and the part that the battery may not serve."""

    added: Expression
    spared: Expression


class StochasticMPC(Renewing, RecedingHorizon, RegretLimit, DailyMemory):
    """Stochastic model predictive control: plans for the last days as scenarios, and learns as it runs."""

    days = Setting(56, "number of past days that it keeps as scenarios", minimum=2, maximum=100)
    trusted = Setting("", "load or pv, or both, where the forecast knows more than the past tells")

    # For each edge that the plan keeps and each scenario, its costs to go. Then in that order their features.
    outlook = State(size=lambda mpc: (LEVELS + 2) * mpc.days * kept_edges(mpc), hidden=True)
    weights = State(size=lambda mpc: mpc.days, hidden=True)
    features = State(size=2, hidden=True)  # of today
    planned_in = State("1", "the part of a day, counted from time zero", start=-UNLIMITED, hidden=True)
    # The plan's tie-break, each window's peak when it was made, and each window's peak to keep.
    planned_for = State(size=lambda mpc: 1 + 2 * window_count(mpc), hidden=True)
    overview = State(size=len(Seen._fields), hidden=True)  # of its memory, when it last planned
    plan = State(size=plan_size, hidden=True)  # for the day that it expects

    def plan_length(self) -> int:
        return len(stage_edges(self)) - 1

    def other_plans(self) -> OtherPlans:
        """Returns what is planned before the battery. A site's MPC plans its devices here."""
        return OtherPlans(ca.DM.zeros(self.slots), ca.DM.zeros(self.slots))

    def renewal(self, dt: Expression) -> Renewal:
        aged = self.aged()
        part = ca.floor(self.time / (DAY / self.parts) + 1e-9)
        return Renewal(self._is_plan_due(part), aged.new_plan(aged.other_plans(), part))

    def decide(self, dt: Expression) -> MPCDecision:
        return self.decide_beside(dt, self.other_plans())

    def decide_beside(self, dt: Expression, others: OtherPlans) -> MPCDecision:
        """Decides for the battery by its present plan."""
        part_seconds = DAY / self.parts
        horizon = self._horizon_beside(others)
        added = others.added

        # The step's own load and PV are not known yet. A forecast's error is expected to stay as it is.
        forecasts = {name: getattr(self, f"{name}_ahead")[0] for name in self.trusted.split()}
        expected = [
            self.features[number] if name in forecasts else getattr(self, f"{name}_ahead")[0]
            for number, name in enumerate(POWERS)
        ]
        at_end = scenarios.smoothed_once(self.features, ca.vertcat(*expected), dt / HOUR)
        elapsed = (self.time + dt) / part_seconds - self.planned_in  # parts, at the step's end
        progress = (elapsed - dt / part_seconds / 2) / stage_edges(self)[-1]
        slot = self._present_slot(horizon, self.planned_for, progress)
        to_go = self._expected_to_go(at_end, elapsed)
        inflow = make_choice(self)(ca.vertcat(*slot), to_go, self.parameters())
        is_solved = ca.fabs(inflow + sum(slot)) < ca.inf
        seen = Seen(*ca.vertsplit(self.overview))
        twins = self.with_presumed_peaks(self.present_twins(dt), seen)
        narrow = partial(self.affordable, slot=slot, twins=twins, horizon=horizon, seen=seen)
        best = self.best_if_sure(slot, to_go)
        inflow = without_idle_bet(self, slot, inflow, best)
        values = self.first_step(slot, inflow, best, is_solved, added[0], self._waits(), narrow)
        values |= self.booked(twins, slot, Band(*(values[name] for name in Band._fields)), added[0], dt)

        # What the step then brings is learned for the next.
        measured = ca.vertcat(*(getattr(self, name) - forecasts.get(name, 0) for name in POWERS))
        features = scenarios.smoothed_once(self.features, measured, dt / HOUR)
        learned = self._learn([self.load, self.pv, *forecasts.values()], dt)
        return MPCDecision(values | {"features": features} | learned, self.plan)

    def _horizon_beside(self, others: OtherPlans) -> Slot:
        """Returns the horizon without the peaks to keep, as it finds its own."""
        return self.with_values({"demand": False}).horizon(others.added, others.spared)

    def _is_plan_due(self, part: Expression) -> Expression:
        """Returns whether the plan has served its time, or no longer fits the month's peaks."""
        is_due = ca.floor(part / parts_served(self)) != ca.floor(self.planned_in / parts_served(self))
        if self.demand:  # a new month, or a higher peak than it meant to keep
            then, kept = ca.horzsplit(ca.reshape(self.planned_for[1:], -1, 2))
            is_due += ca.sum1((self.peak < then) + (self.peak > 1.05 * kept))
        return is_due > 0

    def _waits(self) -> Expression:
        """Returns whether it follows self-consumption, as it does not yet know when the sun shines.

        It never does under a demand charge, where one such day could set the month's peak."""
        if "pv" in self.trusted or self.demand:
            return 0
        seconds_seen = self._tables()[0]
        return ca.mmin(seconds_seen[:, 0]) <= 0

    def _present_slot(self, horizon: Slot, planned_for: Expression, progress: Expression) -> Slot:
        """Returns the first slot, with the plan's peaks and its tie-break after this share of its reach."""
        peaks = ca.fmax(self.peak, ca.reshape(planned_for[1:], -1, 2)[:, 1])
        peak, peak_price = self._demand_by_slot(self._open_windows()[0, :], peaks, self.hours[0])
        if self.demand:
            peak = self.import_for(peak, HOUR * self.hours[0])
        slot = self.with_inflow_range(Slot(*(ca.MX(field)[0] for field in horizon)))
        return slot._replace(peak=peak, peak_price=peak_price, tie_break=planned_for[0] * (1 - progress))

    def _expected_to_go(self, features: Expression, elapsed: Expression) -> Expression:
        """Returns the expected cost to go from each level, so many parts after the plan's start."""
        first = clip(ca.floor(elapsed + 1e-9), 0, parts_served(self))
        share = clip(elapsed - first, 0, 1)
        all_to_go, all_features = ca.vertsplit(self.outlook, LEVELS * self.days * kept_edges(self))
        total = 0
        for edge, weight in ((first, 1 - share), (first + 1, share)):
            to_go, theirs = _page(all_to_go, edge, LEVELS, self.days), _page(all_features, edge, 2, self.days)
            total += weight * weighted_sum(to_go, scenarios.chances(features, theirs, self.weights))
        return total

    def new_plan(self, others: OtherPlans, part: Expression) -> Values:
        """Returns the states that hold a plan, made from the start of this part of the day."""
        parts, edges = self.parts, stage_edges(self)
        horizon = self._horizon_beside(others)
        late = self.time / HOUR - part * 24 / parts  # hours since the part began
        by_part = slot_shares(self.hours, ca.DM(np.arange(parts + 1) * 24 / parts) - late)
        by_stage = slot_shares(self.hours, ca.DM(edges) * 24 / parts - late)
        expected = {name: weighted_sum(by_part, getattr(self, f"{name}_ahead")) for name in POWERS}
        part_of_day = part - parts * ca.floor(part / parts)
        by_devices = weighted_sum(by_part, others.added)
        days = self._scenarios(part_of_day, expected, by_devices, adjusts=True)
        # The month's peak may come on any day, and from a load that does not shrink with the others.
        any_days = self._scenarios(part_of_day, expected, by_devices, adjusts=False)
        expected["load"] += by_devices

        peaks, risk = self._demand_risk(any_days, by_part)
        is_open = ca.mtimes(by_stage, self._open_windows()) if self.windows else ca.DM.ones(len(edges) - 1)
        risks = ca.mtimes(risk, (is_open * ca.DM(np.diff(edges))).T)
        stages, tie_break = self._stages(horizon, by_stage, is_open, peaks)
        averaging = stage_means(edges, parts)
        last = -horizon.value[-1] * energies(self)
        to_go, mean = self._recursion(stages, days, averaging, risks, last)

        kept = kept_edges(self)
        first_stages = to_go[:, : kept * self.days]
        features = scenarios.features_at(days, np.array(edges[:kept]) % parts)
        load, pv = (ca.mtimes(averaging, expected[name]) for name in POWERS)
        expected_path = best_path(self, stages, load, pv, ca.horzcat(mean[:, 1:], last))
        return {
            "overview": ca.vertcat(*self._overview()),
            "plan": self.as_plan(part * DAY / parts, *expected_path),
            "outlook": ca.vertcat(ca.vec(first_stages), ca.vec(features)),
            "weights": days.weights,
            "features": days.features[:, -1],
            "planned_in": part,
            "planned_for": ca.vertcat(tie_break, self.peak, peaks),
        }

    def _overview(self) -> Seen:
        """Returns what it has seen. The first hours count as a plan's time, as they may be a kettle's."""
        seconds, loads, pvs = map(ca.vec, self._tables()[:3])
        mean_load = ca.sum1(loads) / ca.fmax(ca.sum1(seconds), DAY / PLANS_A_DAY)
        return Seen(mean_load, ca.mmax((loads - pvs) / ca.fmax(seconds, 1)))

    def _scenarios(
        self, first: Expression, expected: Values, by_devices: Expression, *, adjusts: bool
    ) -> scenarios.Days:
        """Returns the scenarios from the part `first` of the day on, with the devices' plans as load."""
        trusted = tuple(self.trusted.split())
        days = scenarios.recalled(self._tables(), first, expected, trusted, adjusts=adjusts)
        return days._replace(load=entrywise(operator.add, days.load, by_devices))

    def _stages(
        self, horizon: Slot, by_stage: Expression, is_open: Expression, peaks: Expression
    ) -> tuple[Slot, Expression]:
        """Returns the stages' data that is the same in all scenarios, and the tie-break at their start."""
        edges = stage_edges(self)
        hours = np.diff(edges) * 24 / self.parts
        middles = (np.array(edges[1:]) + edges[:-1]) / 2 / edges[-1]
        buy = weighted_sum(by_stage, horizon.buy)
        sell = weighted_sum(by_stage, horizon.sell)
        tie_break = TIE_BREAK * price_scale(buy, sell)
        peak, peak_price = self._demand_by_slot(is_open, peaks, hours)
        zeros = Slot(**dict.fromkeys(Slot._fields, 0))
        limits = {
            name: weighted_sum(by_stage, getattr(horizon, name) * ca.DM.ones(self.slots))
            for name in ("spared", *LIMITS.values())
        }
        stages = zeros._replace(
            **limits,
            hours=ca.DM(hours),
            buy=buy,
            sell=sell,
            tie_break=tie_break * (1 - middles),
            threshold=horizon.threshold,
            threshold_price=horizon.threshold_price,
            peak=peak,
            peak_price=peak_price,
            penalty=horizon.penalty,
            kept_hours=ca.DM(hours),
            retention=ca.exp(-self.self_discharge * hours),
        )
        return stages, tie_break

    def _recursion(
        self, stages: Slot, days: scenarios.Days, averaging: Expression, risks: Expression, last: Expression
    ) -> tuple[Expression, Expression]:
        """Returns the costs to go from each level with a column for each stage and scenario, and their means.

        `risks` has a column for each stage, and `last` is the cost at the very end."""
        powers = ca.horzcat(*(ca.vec(ca.mtimes(each.T, averaging.T)) for each in (days.load, days.pv))).T
        stage_ends = np.array(stage_edges(self)[1:])
        ends = scenarios.features_at(days, (stage_ends - 1) % self.parts + 1)
        starts = scenarios.features_at(days, stage_ends % self.parts)
        inputs = (stages.matrix(), risks, powers, ends, starts, days.weights, self.parameters())
        to_go, mean = scan(
            make_stage(self, self.days), ca.repmat(last, 1, self.days), *inputs, backwards=True
        )
        return to_go, mean

    def _demand_risk(self, days: scenarios.Days, by_part: Expression) -> tuple[Expression, Expression]:
        """Returns for each window the peak to plan for, and a column with the charge that unforeseen loads
        are expected to add at each level in one part of a day."""
        if not self.demand:
            return UNLIMITED + 0 * self.peak, ca.DM.zeros(LEVELS, self.peak.shape[0])
        net = days.load - self.split_pv(days.pv)[0]
        levels = energies(self)
        days_left = clip((self.month_end - self.time) / DAY, 1, 31)
        peaks, risks = [], []
        for window, share in enumerate(ca.horzsplit(ca.mtimes(by_part, self._open_windows()))):
            own = net
            if self.windows:  # outside the window the battery can charge freely
                own = ca.if_else(ca.repmat(share, 1, self.days) > 0, net, -self.power)
            peak = ca.fmax(self.peak[window], likely_peak(self, own, days.weights, days_left))
            peaks.append(peak)
            risks.append(self.demand_charge[window] * surprises(self, net, peak, levels - levels[0]))
        return ca.vertcat(*peaks), self.bill_weight * ca.horzcat(*risks)


def _page(matrices: Expression, number: Expression, rows: int, columns: int) -> Expression:
    """Returns one of the matrices of this shape that follow each other in a column."""
    size = rows * columns
    return ca.reshape(matrices[number * size + ca.DM(range(size))], rows, columns)
