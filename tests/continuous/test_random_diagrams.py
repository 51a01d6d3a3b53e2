"""Invariants of diagrams that mix continuous and sampled blocks at random."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import block, continuous, simulate_held
from support.dynamics import random_diagram
from support.exported import exported, in_fmpy

import cosim

pytestmark = pytest.mark.slow
seeds = given(st.integers(0, 2**32 - 1))


def states_of(given):
    return cosim.run(given).timeseries[["x0.y", "x1.y", "x2.y"]]


@settings(max_examples=15)
@seeds
def test_held_coupling_converges_to_the_same_solution(seed):
    blocks = random_diagram(seed, sampled=False)
    ours = states_of(continuous(blocks, "0.5 s", "3 s"))
    fine = simulate_held(blocks, step="0.25 ms", stop="3 s", record=list(ours))
    np.testing.assert_allclose(ours, fine.iloc[::2000], atol=5e-3)


@settings(max_examples=25)
@seeds
def test_neither_the_rows_nor_the_order_of_blocks_change_the_solution(seed):
    blocks = random_diagram(seed, sampled=True)
    few = states_of(continuous(blocks, "1 s", "3 s", tolerance=1e-8))
    many = states_of(continuous(dict(reversed(blocks.items())), "1/30 s", "3 s", tolerance=1e-8))
    np.testing.assert_allclose(few, many.iloc[::30], atol=1e-6)


@settings(max_examples=8)
@seeds
def test_an_export_gives_the_same_in_both_interfaces(seed):
    given = continuous(random_diagram(seed, sampled=True), "0.5 s", "3 s", tolerance=1e-8)
    ours, path = states_of(given), exported(given)
    np.testing.assert_allclose(in_fmpy(path, 0.5, 6)[ours.columns], ours.iloc[1:], atol=1e-6)
    back = states_of(given | {"blocks": {"all": {"type": "fmu", "path": path}} | shown(ours)})
    pd.testing.assert_frame_equal(back, ours, atol=1e-6, rtol=0)


def shown(rows):
    return {name[:2]: block("gain", f"all.{name}") for name in rows}
