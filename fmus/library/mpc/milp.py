"""The MPC's problem with constant efficiencies, as a mixed-integer linear programme for HiGHS.

Integers appear only in slots where flowing both ways at once would pay.
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import optimize, sparse

from fmus.declaration import Array
from fmus.library.mpc.problem import DispatchProblem, Slot


class Solution(NamedTuple):
    x: Array  # NaN if there is none
    bill: float  # for energy, thresholds and peaks
    one_way: bool  # no slot charges and discharges, or imports and exports, at once
    peaks: Array  # for each slot, the highest import of its month


def best_efficiencies(problem: DispatchProblem) -> tuple[float, float]:
    """The most that charging and discharging reach at any power, between the AC side and the store."""
    inverter = np.geomspace(1e-3, 1, 400) * float(problem._needed(problem.rating))
    best = float(ca.mmax(problem._converted(ca.DM(inverter)) / inverter))
    # A shared inverter lets PV into the battery without passing it twice.
    return problem.charge_efficiency * (
        1 / best if problem.shared else best
    ), problem.discharge_efficiency * best


def solve(
    problem: DispatchProblem, slot: Slot, months: Array | None = None, relaxed: bool = False
) -> Solution:
    """With `months`, which numbers each slot's, the demand charge is on each month's own peak."""
    n, (into, out_of) = len(slot.hours), best_efficiencies(problem)
    pv, zero, hours = np.maximum(slot.pv, 0), np.zeros(n), slot.hours
    most_in, most_out = slot.highest / into, -slot.lowest * out_of
    most_bought = np.maximum(slot.load - slot.pv + pv + most_in, 0)
    most_sold = np.clip(slot.pv - slot.load + most_out, 0, problem.export_limit)
    wear = float(problem.wear_cost(0.25 * problem.capacity)) / (0.25 * problem.capacity)
    month = np.arange(n) if months is None else np.unique(months, return_inverse=True)[1]
    first_of_month = np.unique(month, return_index=True)[1]
    burns, trades = np.minimum(slot.buy, slot.sell) < 0, slot.sell > slot.buy
    # Each variable's cost and bounds.
    columns: dict[str, tuple[Array, Any, Any]] = {
        "charge": (hours * wear * into, 0, most_in),
        "discharge": (hours * wear / out_of, 0, most_out),
        "curtailed": (hours * slot.tie_break, 0, pv),
        "bought": (hours * (slot.buy + slot.tie_break), 0, most_bought),
        "sold": (hours * (slot.tie_break - slot.sell), 0, most_sold),
        "energy": (-slot.value, slot.emptiest, slot.fullest),
        "unserved": (hours * slot.penalty, 0, np.maximum(most_bought - problem.import_limit, 0)),
        "over": (hours * slot.threshold_price, 0, np.maximum(most_bought - slot.threshold, 0)),
        "peak": ((hours * slot.peak_price)[first_of_month], 0, np.inf),
        "short": (hours * slot.penalty / 10, 0, np.inf),
        "off": (slot.target_price, 0, np.inf),
        "charging": (zero, 0, burns),
        "importing": (zero, 0, trades),
    }
    rows: list[tuple[Any, Array, Array]] = []

    def require(where: Any, lowest: Any, highest: Any, **terms: Any) -> None:
        if len(chosen := np.flatnonzero(where + zero)):
            blocks = [
                terms.get(name, sparse.csr_array((n, len(cost)))) for name, (cost, _, _) in columns.items()
            ]
            blocks = [b if sparse.issparse(b) else sparse.diags_array(b + zero) for b in blocks]
            rows.append(
                (sparse.hstack(blocks, "csr")[chosen], (lowest + zero)[chosen], (highest + zero)[chosen])
            )

    net, kept = slot.load - slot.pv, slot.kept_hours
    require(True, net, net, bought=1, sold=-1, charge=-1, discharge=1, curtailed=-1)
    carry = sparse.diags_array([zero + 1, -slot.retention[1:]], offsets=[0, -1])
    require(
        True, carry @ slot.idle, carry @ slot.idle, energy=carry, charge=-kept * into, discharge=kept / out_of
    )
    require(most_bought > problem.import_limit, -np.inf, problem.import_limit, bought=1, unserved=-1)
    require(most_bought > slot.threshold, -np.inf, slot.threshold, bought=1, over=-1)
    own_month = sparse.csr_array((zero - 1, (np.arange(n), month)))
    require(slot.peak_price > 0, -np.inf, slot.peak if months is None else 0, bought=1, peak=own_month)
    require(problem.reserve > 0, problem.reserve * problem.capacity, np.inf, energy=1, short=1)
    for sign in (1, -1):
        require(
            slot.target_price > 0, sign * problem.final_soc * problem.capacity, np.inf, energy=sign, off=1
        )
    require(burns, -np.inf, 0, charge=1, charging=-most_in)
    require(burns, -np.inf, most_out, discharge=1, charging=most_out)
    require(trades, -np.inf, 0, bought=1, importing=-most_bought)
    require(trades, -np.inf, most_sold, sold=1, importing=most_sold)

    def stacked(part: int) -> Array:
        return np.concatenate([column[part] + np.zeros(len(column[0])) for column in columns.values()])

    integers = np.zeros(len(stacked(0)))
    integers[-2 * n :] = 0 if relaxed else np.append(burns, trades)
    matrix, lowest, highest = zip(*rows, strict=True)
    found = optimize.milp(
        stacked(0),
        constraints=optimize.LinearConstraint(
            sparse.vstack(matrix), np.concatenate(lowest), np.concatenate(highest)
        ),
        bounds=optimize.Bounds(stacked(1), stacked(2)),
        integrality=integers,
        options={"mip_rel_gap": 1e-6},
    )
    if not found.success:
        return Solution(zero + np.nan, np.nan, False, zero)
    charge, discharge, _, bought, sold = found.x[: 5 * n].reshape(5, n)
    wasted = np.minimum(charge, discharge) * (into * out_of < 1) + np.minimum(bought, sold) * trades
    paid = np.minimum(bought, problem.import_limit)
    peaks = np.maximum.reduceat(paid, first_of_month)
    rates = slot.buy * paid - slot.sell * sold + slot.threshold_price * np.maximum(paid - slot.threshold, 0)
    bill = hours @ rates + columns["peak"][0] @ peaks
    return Solution(charge * into - discharge / out_of, float(bill), bool(wasted.max() < 1e-7), peaks[month])
