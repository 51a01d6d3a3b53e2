"""Scenario files as blocks."""

import numpy as np
import pytest
from support import ROOT, block, refusal, scenario, simulate, write

STAGE = """
    inputs = { x = "required", bias = 1 }
    outputs = { y = "add.y" }
    blocks.scale = { type = "gain", gain = 2, inputs.u = "inputs.x" }
    blocks.add = { type = "sum", inputs = { u1 = "scale.y", u2 = "inputs.bias" } }
"""
PAIR = """
    inputs = { x = 0 }
    outputs = { y = "second.y" }
    blocks.first = { type = "subsystem", path = "parts/stage.toml", inputs.x = "inputs.x" }
    blocks.second = { type = "subsystem", path = "parts/stage.toml", inputs = { x = "first.y", bias = 0 } }
"""


@pytest.fixture
def pair():
    write("parts/stage.toml", STAGE)
    write("pair.toml", PAIR)
    return block("subsystem", {"x": "t.y"}, path="pair.toml", parameters={"second.scale.gain": 10})


def test_nested_subsystems_take_parameters_and_add_no_lag(pair):
    result = simulate({"t": block("ramp"), "pair": pair, "after": block("gain", "pair.y")})
    for column in ("after.y", "pair.y", "pair/second/add.y"):
        np.testing.assert_allclose(result[column], 10 * (2 * result.index + 1))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"inputs": {"xx": 1}}, 'blocks.pair.inputs.xx: unknown key; did you mean "x"'),
        ({"parameters": {"secnd.gain": 1}}, 'did you mean "second"'),
        ({"parameters": {"second.scale.gian": 1}}, 'did you mean "gain"'),
        (
            {"path": "parts/stage.toml", "inputs": {}, "parameters": {}},
            'blocks.pair: the input "x" is not wired',
        ),
        ({"path": "self.toml", "parameters": {}, "inputs": {}}, "includes itself"),
        ({"path": "deep0.toml", "parameters": {}, "inputs": {}}, "limit of 16"),
        ({"path": "wide0.toml", "parameters": {}, "inputs": {}}, "limit of 50,000 blocks"),
    ],
)
def test_mistakes_and_runaway_nesting_are_refused(pair, change, words):
    write("self.toml", 'blocks.a = { type = "subsystem", path = "self.toml" }')
    for i in range(20):
        write(f"deep{i}.toml", f'blocks.a = {{ type = "subsystem", path = "deep{i + 1}.toml" }}')
        kind = f'type = "subsystem", path = "wide{i + 1}.toml"' if i < 5 else 'type = "ramp"'
        write(f"wide{i}.toml", "\n".join(f"blocks.b{n} = {{ {kind} }}" for n in range(30)))
    assert words in refusal(scenario({"t": block("ramp"), "pair": pair | change}))


def test_a_home_can_be_a_subsystem():
    write(
        "house.toml",
        f'extends = "{ROOT.as_posix()}/scenarios/home.toml"\noutputs.power = "grid.power"\nhome.pv = false',
    )
    houses = {
        name: block("subsystem", path="house.toml", parameters={"home.load.seed": i})
        for i, name in enumerate("ab")
    }
    blocks = houses | {"street": block("sum", {"u1": "a.power", "u2": "b.power"})}
    rows = simulate(blocks, start="2025-01-01", stop="2 d", step="1 h", timezone="UTC")[:-1]
    assert not rows["a.power"].equals(rows["b.power"])
    np.testing.assert_allclose(rows["street.y"], rows["a/grid.power"] + rows["b/grid.power"])
