"""The stiff method computes and keeps only the band of its Jacobian."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import gamma

import cosim
from cosim.simulation.loading import load


def lag(seconds, source):
    return {
        "type": "transfer_function",
        "numerator": [1],
        "denominator": [seconds, 1],
        "inputs": {"u": source},
    }


def scenario_of(blocks, **simulation):
    source = {"source": {"type": "constant", "value": 1}}
    return {"simulation": {"stop": "2 s", "step": "0.5 s", **simulation}, "blocks": source | blocks}


def band_of(scenario):
    with load(scenario, None) as loaded:
        return loaded.plan.partitions[-1].band


@pytest.mark.parametrize("seed", range(6))
def test_a_stiff_network_follows_its_matrix_exponential(seed):
    random = np.random.default_rng(seed)
    count = 24
    seconds = 10.0 ** random.uniform(-7, 0, count)
    blocks = {}
    system = np.zeros((count + 1, count + 1))  # the last state is the constant
    for n in range(count):
        near = random.integers(max(0, n - 2), min(count, n + 3), size=2)
        weight = random.uniform(-0.9, 0.9)
        inputs = {"u1": f"x{near[0]}.y", "u2": f"x{near[1]}.y"}
        blocks[f"d{n}"] = {"type": "sum", "signs": "+-", "inputs": inputs}
        blocks[f"k{n}"] = {"type": "gain", "gain": weight / 2, "inputs": {"u": f"d{n}.y"}}
        blocks[f"s{n}"] = {"type": "sum", "signs": "++", "inputs": {"u1": f"k{n}.y", "u2": "source.y"}}
        blocks[f"x{n}"] = lag(seconds[n], f"s{n}.y")
        for column, entry in ((n, -1), (count, 1), (near[0], weight / 2), (near[1], -weight / 2)):
            system[n, column] += entry / seconds[n]
    scenario = scenario_of(blocks, solver="stiff")

    result = cosim.run(scenario)

    found = [result.timeseries[f"x{n}.y"].iloc[-1] for n in range(count)]
    assert found == pytest.approx(expm(2 * system)[:count, count], abs=1e-5)
    assert sum(band_of(scenario)) < count / 2
    assert result.summary["solver"]["steps"] < 1000  # a Jacobian that lacked entries would take far more


def test_a_shared_source_does_not_widen_the_band():
    pairs = {f"a{n}": lag(1, "source.y") for n in range(20)} | {f"b{n}": lag(1, f"a{n}.y") for n in range(20)}
    assert max(band_of(scenario_of(pairs))) == 1


@pytest.mark.slow
def test_a_stiff_chain_of_thousands_of_states_is_solved():
    blocks = {"x0": lag(1e-9, "source.y")} | {f"x{n}": lag(0.01, f"x{n - 1}.y") for n in range(1, 4000)}

    result = cosim.run(scenario_of(blocks, record=["x200.y"]))

    assert result.timeseries["x200.y"].iloc[-1] == pytest.approx(gamma.cdf(2, 200, scale=0.01), abs=1e-5)
    assert result.summary["solver"]["stiff_steps"] > 0
