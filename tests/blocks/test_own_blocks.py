"""Users' blocks, as equations and as plain Python."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fmpy.validation import validate_fmu
from support import block, failure, refusal, scenario, simulate, write

import cosim
from fmus import Block, Output, PythonBlock
from fmus.errors import DeclarationError
from fmus.packaging.python import PythonPackage
from fmus.packaging.source import load_module

LAG = """
    import {library}
    from fmus import {base}, Input, Output, Parameter, State

    class Lag({base}):
        tau = Parameter(1, "s", above=0)
        u = Input("V")
        y = State("V", output=True)
        gap = Output("V")

        def step(self, dt):
            return {{"y": self.u + (self.y - self.u) * {library}.exp(-dt / self.tau)}}

        def observe(self):
            return {{"gap": {gap}}}
"""


def lag_file(python, name="mine.py", gap="self.u - self.y"):
    kind = {"library": "math", "base": "PythonBlock"} if python else {"library": "casadi", "base": "Block"}
    return f"{write(name, LAG.format(gap=gap, **kind))}:Lag"


@pytest.mark.parametrize(("python", "debug"), [(False, False), (True, False), (True, True)])
def test_a_block_from_a_file_runs(python, debug):
    result = simulate({"lag": block(lag_file(python), "2000 mV", tau="500 ms")}, debug=debug)
    np.testing.assert_allclose(result["lag.y"], 2 - 2 * np.exp(-2 * result.index))
    np.testing.assert_allclose(result["lag.gap"], 2 * np.exp(-2 * result.index))


def test_files_of_one_name_and_two_instances_of_one_block_coexist():
    one, two = lag_file(True, "a/mine.py", gap="1"), lag_file(True, "b/mine.py", gap="2")
    last = simulate({"a": block(one, 1), "b": block(two, 1), "c": block(two, 5)}).iloc[-1]
    assert last[["a.gap", "b.gap"]].tolist() == [1, 2] and last["c.y"] == pytest.approx(5 * last["b.y"])


def test_an_edit_takes_effect_at_once():
    assert [simulate({"a": block(lag_file(True, gap=gap), 1)})["a.gap"].iloc[0] for gap in "12"] == [1, 2]


@pytest.mark.parametrize("debug", [False, True])
def test_an_exception_shows_the_users_own_line(debug):
    kind = lag_file(True, gap="1 % (self.time < 0.25)")
    message = str(failure(scenario({"lag": block(kind, 1)}, debug=debug)))
    assert (
        'block "lag" failed in the step from 0.2 s: mine.py, line 14, in observe: ZeroDivisionError'
        in message
    )
    assert '{"gap": 1 % (self.time < 0.25)}' in message


@pytest.mark.parametrize(
    ("gap", "words"),
    [
        ("1 if self.u > 0 else 2", "use casadi.if_else"),
        ("float(self.u)", "mine.py, line 14"),
        ("self.nothing", "mine.py, line 14, in observe: AttributeError"),
        ("(", "mine.py, line 14: SyntaxError"),
        ('1, "gip": 2', 'did you mean "gap"'),
    ],
)
def test_a_mistake_in_equations_is_explained_before_the_run(gap, words):
    assert words in refusal(scenario({"lag": block(lag_file(False, gap=gap), 1)}))


def test_a_wrong_class_or_return_value_is_explained():
    assert 'did you mean "Lag"' in refusal(scenario({"a": block(lag_file(True)[:-3] + "lagg", 1)}))
    assert '"gap" must be a number' in str(failure(scenario({"a": block(lag_file(True, gap="None"), 1)})))


class Process(PythonBlock):
    number = Output()

    def observe(self):
        return {"number": os.getpid()}


def test_debugging_calls_the_block_in_this_process(monkeypatch):
    def number(**options):
        return simulate({"p": block(Process)}, **options)["p.number"].iloc[0]

    assert number() != os.getpid() == number(debug=True)
    monkeypatch.setattr("cosim.fmi.model.pythonfmu_binary", lambda: None)  # as on macOS
    assert number() == os.getpid()


def test_a_python_blocks_fmu_is_valid_and_runs_in_another_process():
    lag_file(True)
    path = PythonPackage(load_module(Path("mine.py")).Lag(tau=0.5)).write(Path("lag.fmu"))
    Path("mine.py").unlink()
    assert validate_fmu(str(path)) == []
    options = "--start-values u 2 --stop-time 1 --output-interval 0.5 --output-file alone.csv"
    subprocess.run([sys.executable, "-m", "fmpy", "simulate", path, *options.split()], check=True)
    np.testing.assert_allclose(pd.read_csv("alone.csv")["y"], 2 - 2 * np.exp([0, -1, -2]))
    assert cosim.run(scenario({"a": {"type": "fmu", "path": path, "inputs": {"u": 2}}})).timeseries[
        "a.y"
    ].iloc[-1] == pytest.approx(2 - 2 * np.exp(-2))


@pytest.mark.parametrize(
    "attributes",
    [
        {"balances_energy": Output()},
        {"with_values": lambda self: 1},
        {"derive_settings": lambda self, factor: factor},
    ],
)
def test_a_class_cannot_use_the_name_of_a_hook_for_something_else(attributes):
    with pytest.raises(DeclarationError, match=f'of its own called "{next(iter(attributes))}".*rename it'):
        type("Mine", (Block,), attributes)
