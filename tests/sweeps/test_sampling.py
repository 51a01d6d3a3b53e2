"""Latin hypercubes and Sobol's points, for every distribution of a sweep's random keys."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cosim
from cosim.scenario.context import Context
from cosim.scenario.table import Origin, Table
from cosim.simulation.loading import SET
from cosim.sweeps.design import Design

EVEN = ("latin_hypercube", "sobol")
UNIT = {"random": "uniform", "low": 0, "high": 1}
LAWS = {
    "blocks.a.uniform": ({"random": "uniform", "low": "1 kW", "high": "3000 W"}, stats.uniform(1, 2)),
    "blocks.a.log": ({"random": "log_uniform", "low": 1, "high": 1e4}, stats.loguniform(1, 1e4)),
    "blocks.a.normal": ({"random": "normal", "mean": "20 degC", "deviation": "2 K"}, stats.norm(20, 2)),
    "blocks.a.narrow": ({"random": "normal", "mean": 50, "deviation": 1e-6}, stats.norm(50, 1e-6)),
}
KEYS = {key: given for key, (given, _) in LAWS.items()}


def design(**sweep):
    return Design(
        Table({"sweep": sweep}, Origin("a.toml", Path())), Table({}, SET), Table({}, SET), Context(Path())
    )


def drawn(**sweep):
    return pd.DataFrame([case.labels for case in design(**sweep).cases()])


@pytest.mark.parametrize("sampling", EVEN)
def test_each_of_as_many_equally_likely_stretches_gets_one_draw(sampling):
    choice = {"blocks.a.choice": {"random": "choice", "values": ["a", "b", "c", "d"]}}
    table = drawn(**KEYS, **choice, samples=64, sampling=sampling)
    for key, (_, law) in LAWS.items():
        places = 64 * np.sort(law.cdf(table[key]))
        np.testing.assert_allclose(places, np.arange(64) + 0.5, atol=0.52, err_msg=key)  # with the rounding
    assert table["blocks.a.choice"].value_counts().tolist() == [16] * 4
    assert np.abs(table[list(LAWS)].corr("spearman") - np.eye(4)).max(axis=None) < 0.45


def test_sobols_points_fill_a_square_as_a_net_does():
    """Every box of 1/64 of the area, with sides that are powers of 1/2, has one point."""
    x, y = drawn(**{"blocks.a.x": UNIT, "blocks.a.y": UNIT}, samples=64, sampling="sobol").to_numpy().T
    for power in range(7):
        counts = np.histogram2d(x, y, [2**power, 2 ** (6 - power)], [(0, 1)] * 2)[0]
        assert (counts == 1).all()


def test_even_draws_find_a_mean_with_a_smaller_error_than_independent_ones():
    def error(sampling):
        """Of the mean of exp(x + y), which is (e - 1) squared."""
        square = {"blocks.a.x": UNIT, "blocks.a.y": UNIT}
        tables = (drawn(**square, samples=128, sampling=sampling, seed=seed) for seed in range(8))
        return np.sqrt(np.mean([(np.exp(each.sum(axis=1)).mean() - (np.e - 1) ** 2) ** 2 for each in tables]))

    assert error("sobol") < error("random") / 10 and error("latin_hypercube") < error("random") / 2


@pytest.mark.parametrize("sampling", ["random", *EVEN])
def test_draws_depend_on_the_seed_and_not_on_the_order_of_keys(sampling):
    first = drawn(**KEYS, samples=8, sampling=sampling)
    backwards = drawn(**dict(reversed(KEYS.items())), samples=8, sampling=sampling)
    assert first.equals(backwards[first.columns])
    assert (first != drawn(**KEYS, samples=8, sampling=sampling, seed=1)).all(axis=None)


def test_more_of_sobols_points_keep_the_earlier_ones_and_an_uneven_number_gets_a_note():
    many = drawn(**KEYS, samples=128, sampling="sobol")
    for samples in (1, 5, 100):
        assert drawn(**KEYS, samples=samples, sampling="sobol").equals(many[:samples])
    assert "128 samples" in design(**KEYS, samples=100, sampling="sobol").notes[0]
    assert not design(**KEYS, samples=128, sampling="sobol").notes


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"blocks.a.k": UNIT, "samples": 4, "sampling": "latin hypercube"}, 'did you mean "latin_hypercube"'),
        ({"blocks.a.k": [1, 2], "sampling": "sobol"}, "no key is random"),
        ({"blocks.a.k": UNIT, "sampling": "sobol"}, "how many draws"),
    ],
)
def test_mistakes_are_refused(sweep, words):
    with pytest.raises(cosim.InputError, match=words):
        design(**sweep)
