"""The MPC's problem with constant efficiencies, as a mixed-integer linear programme for HiGHS.

It has one battery and one horizon, and needs nothing outside `fmus`, as an exported MPC takes it along.
Integers appear only in slots where flowing both ways at once would pay.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from fmus.declaration import Array
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot


class _Unknown(NamedTuple):
    """A variable in each slot. Each field is a number, or has one for each slot."""

    cost: Any
    lowest: Any
    highest: Any
    is_whole: Any = False


class _Rows(NamedTuple):
    """Bounds on a sum in each slot `where` is true. The terms are factors by the names of their variables."""

    lowest: Any
    terms: dict[str, Any]
    highest: Any
    where: Any = True


class _Horizon:
    """The programme of one horizon. Each method adds a family of constraints, with its variables."""

    def __init__(self, problem: DispatchProblem, slot: Slot) -> None:
        self.problem = problem
        self.slot = slot
        self.unknowns: dict[str, _Unknown] = {}
        self.rows: list[_Rows] = []
        self.into, self.out_of = problem.best_efficiencies()
        self.most_in = slot.highest / self.into
        self.most_out = -slot.lowest * self.out_of
        self.net = slot.load - slot.pv
        self.spillable = np.maximum(slot.pv, 0) + np.maximum(-slot.load, 0)
        self.most_bought = np.clip(self.net + self.spillable + self.most_in, 0, slot.import_limit)
        self.most_sold = np.clip(self.most_out - self.net, 0, slot.export_limit)

    def add_energy_balance(self) -> None:
        """The store holds what is left of its earlier energy, plus what goes in, less what comes out."""
        slot = self.slot
        wear = slot.hours * self.problem.typical_wear_price()
        self.unknowns["charge"] = _Unknown(wear * self.into, 0, self.most_in)
        self.unknowns["discharge"] = _Unknown(wear / self.out_of, 0, self.most_out)
        self.unknowns["energy"] = _Unknown(-slot.value, slot.emptiest, slot.fullest)
        gain = sparse.diags_array([np.ones(len(slot.hours)), -slot.retention[1:]], offsets=[0, -1])
        terms = {
            "energy": gain,
            "charge": -slot.kept_hours * self.into,
            "discharge": slot.kept_hours * (1 / self.out_of),
        }
        self.rows.append(_Rows(gain @ slot.idle, terms, gain @ slot.idle))

    def add_soft_targets(self) -> None:
        """Energy below the reserve has a price, and so has missing the final state of charge."""
        problem, slot = self.problem, self.slot
        if problem.reserve > 0:
            self.unknowns["short"] = _Unknown(slot.hours * slot.penalty / 10, 0, np.inf)
            self.rows.append(_Rows(problem.reserve * problem.capacity, {"energy": 1, "short": 1}, np.inf))
        has_target = slot.target_price > 0
        if has_target.any():
            target = problem.final_soc * problem.capacity
            self.unknowns["miss"] = _Unknown(slot.target_price, 0, np.inf)
            self.rows.append(_Rows(target, {"energy": 1, "miss": 1}, np.inf, has_target))
            self.rows.append(_Rows(-target, {"energy": -1, "miss": 1}, np.inf, has_target))

    def add_battery_direction(self) -> None:
        """The battery charges or discharges. At a negative price it would do both, to waste energy."""
        where = np.minimum(self.slot.buy, self.slot.sell) < 0
        self._add_either("charge", self.most_in, "discharge", self.most_out, where)

    def add_power_balance(self) -> None:
        """The grid makes up what load, PV and battery leave. Load beyond its limit may go unserved."""
        slot = self.slot
        beyond_limit = np.maximum(self.net - slot.import_limit, 0)
        self.unknowns["curtailed"] = _Unknown(slot.hours * slot.tie_break, 0, self.spillable)
        self.unknowns["bought"] = _Unknown(slot.hours * (slot.buy + slot.tie_break), 0, self.most_bought)
        self.unknowns["sold"] = _Unknown(slot.hours * (slot.tie_break - slot.sell), 0, self.most_sold)
        self.unknowns["unserved"] = _Unknown(slot.hours * slot.penalty, 0, beyond_limit)
        terms = {"bought": 1, "sold": -1, "curtailed": -1, "unserved": 1, "charge": -1, "discharge": 1}
        self.rows.append(_Rows(self.net, terms, self.net))

    def add_grid_direction(self) -> None:
        """The meter imports or exports. Where exports earn more than imports cost, it would do both."""
        self._add_either("bought", self.most_bought, "sold", self.most_sold, self.slot.sell > self.slot.buy)

    def add_charges(self) -> None:
        """Imports above the threshold pay its price, and those above the peak to keep pay the demand's."""
        slot = self.slot
        may_pass = self.most_bought > slot.threshold
        if may_pass.any():
            self.unknowns["over_threshold"] = _Unknown(slot.hours * slot.threshold_price, 0, np.inf)
            self.rows.append(_Rows(-np.inf, {"bought": 1, "over_threshold": -1}, slot.threshold, may_pass))
        if slot.peak_price.any():
            self.unknowns["over_peak"] = _Unknown(slot.hours * slot.peak_price, 0, np.inf)
            self.rows.append(_Rows(-np.inf, {"bought": 1, "over_peak": -1}, slot.peak, slot.peak_price > 0))

    def _add_either(self, one: str, most_one: Array, other: str, most_other: Array, where: Any) -> None:
        """Lets only one of two flows be above zero in the slots `where` is true."""
        if where.any():
            switch = f"{one} or {other}"
            self.unknowns[switch] = _Unknown(0, 0, where, is_whole=where)
            self.rows.append(_Rows(-np.inf, {one: 1, switch: -most_one}, 0, where))
            self.rows.append(_Rows(-np.inf, {other: 1, switch: most_other}, most_other, where))

    def _for_each_slot(self, value: Any) -> Array:
        return value + np.zeros(len(self.slot.hours))

    def constraints(self) -> optimize.LinearConstraint:
        """Returns the rows as HiGHS takes them."""
        blocks, lowest, highest = [], [], []
        for rows in self.rows:
            chosen = np.flatnonzero(self._for_each_slot(rows.where))
            factors = [rows.terms.get(name, 0) for name in self.unknowns]
            matrices = [
                f if sparse.issparse(f) else sparse.diags_array(self._for_each_slot(f)) for f in factors
            ]
            blocks.append(sparse.hstack(matrices, format="csr")[chosen])
            lowest.append(self._for_each_slot(rows.lowest)[chosen])
            highest.append(self._for_each_slot(rows.highest)[chosen])
        matrix = sparse.vstack(blocks, format="csc")
        return optimize.LinearConstraint(matrix, np.concatenate(lowest), np.concatenate(highest))

    def columns(self) -> _Unknown:
        """Returns each field for all variables, one after another."""
        fields = zip(*self.unknowns.values(), strict=True)
        return _Unknown(*(np.concatenate([self._for_each_slot(each) for each in field]) for field in fields))


def solve(problem: DispatchProblem, slot: Slot) -> Array:
    """Returns each slot's power into the store in kW, or NaN if HiGHS fails."""
    horizon = _Horizon(problem, slot)
    horizon.add_energy_balance()
    horizon.add_soft_targets()
    horizon.add_battery_direction()
    horizon.add_power_balance()
    horizon.add_grid_direction()
    horizon.add_charges()
    columns = horizon.columns()
    found = optimize.milp(
        columns.cost,
        constraints=horizon.constraints(),
        bounds=optimize.Bounds(columns.lowest, columns.highest),
        integrality=columns.is_whole,
        options={"mip_rel_gap": 1e-6},
    )
    if not found.success:
        return np.full(len(slot.hours), np.nan)
    charge, discharge = found.x.reshape(-1, len(slot.hours))[:2]
    return horizon.into * charge - 1 / horizon.out_of * discharge
