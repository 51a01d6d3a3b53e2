"""A block that renews states in place steps as its equations say."""

import casadi as ca
import fmpy
import numpy as np
from support.packaged import fmu_of, stepped

from fmus import Block, Input, Output, State
from fmus.renewal import Renewal, Renewing

READINGS = [1.0, 2, 3, 4, 5, 6, 7]
# It renews before the steps at 0, 3 and 6 s, and each step then takes one more from its table.
LEFT = [10, 9, 8, 40, 39, 38, 70]


class Countdown(Block):
    reading = Input()
    table = State(size=3, hidden=True)
    taken = State(hidden=True)
    renewals = State(output=True)
    left = Output(mean=True)

    def step(self, dt):
        return {"left": self.table[2] - self.taken, "taken": self.taken + 1}


class RenewedCountdown(Renewing, Countdown):
    def renewal(self, dt):
        fresh = {"table": self.reading * ca.DM([1, 5, 10]), "taken": 0, "renewals": self.renewals + 1}
        return Renewal(ca.fmod(self.time, 3) == 0, fresh)


def test_its_fmu_renews_before_the_steps_in_which_that_is_due():
    rows = stepped(RenewedCountdown(), 1, reading=READINGS)
    assert rows["left"].tolist() == LEFT
    assert rows["renewals"].tolist() == [1, 1, 1, 2, 2, 2, 3]  # reading the first outputs has renewed nothing


def test_its_step_on_symbols_does_the_same():
    sizes = {"reading": 1, "time": 1, "table": 3, "taken": 1, "renewals": 1}
    symbols = {name: ca.MX.sym(name, size) for name, size in sizes.items()}
    results = RenewedCountdown().with_values(symbols).step(ca.MX(1))
    step = ca.Function(
        "step", list(symbols.values()), list(results.values()), list(symbols), [f"new_{n}" for n in results]
    )
    states, found = {"table": np.zeros(3), "taken": 0, "renewals": 0}, []
    for time, reading in enumerate(READINGS):
        after = step(reading=reading, time=time, **states)
        states = {name: after[f"new_{name}"] for name in states}
        found.append(float(after["new_left"]))
    assert found == LEFT


def test_an_output_depends_on_the_inputs_that_a_renewal_reads():
    description = fmpy.read_model_description(fmu_of(RenewedCountdown()))
    reads = {each.variable.name: [on.name for on in each.dependencies] for each in description.outputs}
    assert reads == {"renewals": [], "left": ["reading"]}
