"""Different ways to run one diagram give identical results."""

import json
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, block, refusal, scenario, series_file
from support.foreign import fmu, two_masses

import cosim
from fmus import Input, PythonBlock, State


class Accumulator(PythonBlock):
    u = Input()
    y = State(output=True)

    def step(self, dt):
        return {"y": self.y + self.u * dt}


def mixed():
    wave = {"from": "wave.y", "scale": 1.7, "offset": 0.1}
    inputs = {"real": wave, "single": "wave.y", "flag": "relay.y", "count": "relay.y", "byte": "relay.y"}
    return two_masses(version=3) | {
        "wave": block("sine", frequency="1.3 Hz", step="1/30 s"),
        "relay": block("relay", "wave.y", on_above=0.3, off_below=-0.2, on_value=3),
        "old": fmu("types", {"flag": "relay.y", "count": "relay.y"}, keys={"unwired": "start"}),
        "new": fmu("types", inputs, keys={"unwired": "start"}, version=3),
        "data": block("series", file=series_file("in.csv", 0.07, value=range(50)), step="0.04 s"),
        "total": block(Accumulator, "data.value", step="0.25 s"),
        "late": block("delay", "left.x", delay="0.3 s"),
    }


NUMBERS = ["left.*", "right.*", "*.real_out", "*.flag_out", "*.count_out", "new.single_out", "new.byte_out"]
RECORD = [*NUMBERS, "data.*", "total.*", "late.*"]
DIAGRAMS = {
    "mixed": lambda: scenario(mixed(), stop="3 s", record=RECORD),
    "jacobi": lambda: scenario(mixed(), stop="3 s", record=RECORD, method="jacobi"),
    "strings": lambda: scenario({"a": fmu("types", {}, {"text": "né"}, {"unwired": "start"})}, stop="3 s"),
    "loop": lambda: scenario(two_masses(dependencies=False), stop="3 s"),
    "error control": lambda: scenario(two_masses(), stop="3 s", tolerance=0.01),
    "exchange": lambda: scenario(
        {"ball": fmu("ball", exchange=True), "lag": fmu("lag", "ball.h", exchange=True)}, stop="2 s"
    ),
}


@pytest.mark.parametrize("name", ["mixed", "jacobi"])
def test_compiled_and_python_loops_agree_to_the_last_bit(name):
    given = DIAGRAMS[name]()
    compiled, python = (cosim.run(given, set={"simulation.compiled": choice}) for choice in (True, False))
    assert (compiled.summary["loop"], python.summary["loop"]) == ("compiled", "python")
    pd.testing.assert_frame_equal(compiled.timeseries, python.timeseries, check_exact=True)


@pytest.mark.parametrize("name", DIAGRAMS)
def test_a_resumed_run_equals_an_unbroken_one(name):
    given = DIAGRAMS[name]()
    cosim.run(given, out="whole")
    paused = cosim.run(given, out="parts", checkpoint="saved", until="0.63 s")
    assert not paused.summary["complete"] and paused.summary["steps"] in (6, 7)
    cosim.run(given, out="parts", resume="saved", checkpoint="saved", until="1.5 s")
    assert cosim.run(given, out="parts", resume="saved").summary["complete"]
    assert Path("parts/timeseries.csv").read_bytes() == Path("whole/timeseries.csv").read_bytes()
    assert len(list(Path("saved").iterdir())) == 2


def test_a_home_is_the_same_compiled_interpreted_and_resumed():
    home, month = ROOT / "scenarios/home.toml", {"simulation.stop": "20 d"}
    whole = cosim.run(home, set=month)
    cosim.run(home, set=month, checkpoint="saved", until="2025-01-07T12:00")
    for other in (
        cosim.run(home, set=month | {"simulation.compiled": False}),
        cosim.run(home, set=month, resume="saved"),
    ):
        pd.testing.assert_frame_equal(other.timeseries, whole.timeseries, check_exact=True)
        totals = [key for key in whole.summary if key.endswith("_kwh") or key == "bill"]
        assert [other.summary[key] for key in totals] == [whole.summary[key] for key in totals]


def resume_error(given, **keywords):
    with pytest.raises(cosim.InputError) as caught:
        cosim.run(given, **keywords)
    return str(caught.value)


def test_a_checkpoint_of_something_else_or_a_damaged_one_is_refused():
    given = scenario(two_masses() | {"data": block("series", file=series_file("in.csv", 1, value=[1, 2]))})
    assert "there is no checkpoint.json" in resume_error(given, resume="saved")
    cosim.run(given, checkpoint="saved", until="0.5 s")
    assert "another scenario" in resume_error(given, resume="saved", set={"blocks.right.parameters.k": 2})
    series_file("in.csv", 1, value=[5, 2])
    assert "another scenario" in resume_error(given, resume="saved")
    series_file("in.csv", 1, value=[1, 2])
    rows = next(Path("saved").glob("rows-*"))
    rows.write_bytes(rows.read_bytes()[:-8] + b"12345678")
    assert "damaged" in resume_error(given, resume="saved")
    Path("saved/checkpoint.json").write_text(json.dumps({"format": 2}))
    assert "upgrade" in resume_error(given, resume="saved")


def test_a_checkpoint_needs_fmus_that_can_serialize():
    assert "cannot serialize" in resume_error(scenario(two_masses(rollback=False)), checkpoint="saved")
    assert "must all have the same step" in refusal(
        scenario({"a": fmu("gain", "b.y", keys={"step": "0.2 s"}), "b": fmu("gain", "a.y", {"k": 0.5})})
    )
