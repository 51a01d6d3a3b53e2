"""Means of values that each hold for an interval."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cosim.energy.homeassistant.pieces import means_between


@given(st.lists(st.tuples(st.integers(1, 20), st.floats(-5, 5)), min_size=1), st.integers(1, 12))
def test_they_are_the_means_second_by_second_and_unknown_beyond_the_end(pieces, period):
    lengths, values = np.array(pieces).T
    ends, by_second = lengths.cumsum(), values.repeat(lengths.astype(int))
    whole = len(by_second) // period
    found = means_between([np.column_stack([ends - lengths, ends, values])], period * np.arange(whole + 2.0))
    expected = by_second[: whole * period].reshape(whole, period).mean(axis=1)
    np.testing.assert_allclose(found, [*expected, np.nan], atol=1e-9)
