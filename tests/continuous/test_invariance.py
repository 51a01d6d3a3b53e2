"""With no option set, a random diagram's result does not depend on what should not matter."""

import numpy as np
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st
from support import block, scenario, write
from support.dynamics import random_diagram

import cosim

seeds, some = given(st.integers(0, 2**32 - 1)), settings(max_examples=10)
STATES = ["x0.y", "x1.y", "x2.y"]


def states(blocks, step="0.5 s", stop="3 s"):
    return cosim.run(scenario(blocks, step, stop)).timeseries[STATES]


def assert_agree(rows, others):
    """Each is within the default tolerance of the truth, or a little more where a loop amplifies errors."""
    np.testing.assert_allclose(rows, others, rtol=1e-5, atol=1e-5)


@some
@seeds
def test_a_later_stop(seed):
    blocks = random_diagram(seed, sampled=True)
    assert_agree(states(blocks), states(blocks, stop="41.3 s")[:3.0])


@some
@seeds
def test_finer_and_coarser_rows(seed):
    blocks = random_diagram(seed, sampled=True)
    assert_agree(states(blocks), states(blocks, "1/140 s").iloc[::70])
    assert_agree(states(blocks).iloc[::6], states(blocks, "3 s"))


@some
@seeds
def test_the_order_and_the_names_of_blocks(seed):
    blocks, random = random_diagram(seed, sampled=True), np.random.default_rng(seed)
    names = {name: name if name[0] == "x" else f"{random.choice(list('az'))}_{name}" for name in blocks}
    shuffled = {
        names[name]: rewired(blocks[name], lambda s: f"{names[s]}.y")
        for name in random.permutation(list(blocks))
    }
    assert_agree(states(blocks), states(shuffled))


def rewired(table, port_of):
    return table | {
        "inputs": {port: port_of(source.removesuffix(".y")) for port, source in table["inputs"].items()}
    }


@some
@seeds
def test_grouping_into_a_subsystem(seed):
    blocks, random = random_diagram(seed, sampled=True), np.random.default_rng(seed)
    inner = {name: table for name, table in blocks.items() if name[0] != "x" and random.random() < 0.5}
    outer = {name: table for name, table in blocks.items() if name not in inner}
    group = {
        "inputs": dict.fromkeys(outer, "required"),
        "outputs": {name: f"{name}.y" for name in inner},
        "blocks": {
            n: rewired(t, lambda s: f"{s}.y" if s in inner else f"inputs.{s}") for n, t in inner.items()
        },
    }
    grouped = {n: rewired(t, lambda s: f"group.{s}" if s in inner else f"{s}.y") for n, t in outer.items()}
    path = str(write("group.toml", tomlkit.dumps(group)))
    assert_agree(
        states(blocks),
        states(grouped | {"group": block("subsystem", {n: f"{n}.y" for n in outer}, path=path)}),
    )


@some
@seeds
def test_the_units_in_which_values_are_typed(seed):
    blocks = random_diagram(seed, sampled=True)
    blocks["wave"] |= {"unit": "V", "amplitude": "1 V"}
    other = {
        "0.37 Hz": "22.2/min",
        "0.613 s": "613 ms",
        "0.171 s": "0.00285 min",
        "0.1 s": "100 ms",
        "1 V": "1000 mV",
    }
    retyped = {n: {key: other.get(str(value), value) for key, value in t.items()} for n, t in blocks.items()}
    assert_agree(states(blocks), states(retyped, "500 ms", "0.05 min"))
