"""Continuous blocks that feed a home, or read it."""

import numpy as np
import pytest
from scipy import signal
from support import block, refusal, write
from support.exported import exported, in_fmpy

import cosim

# It draws 3 kW while a wave of 50 minutes is above 0.5, which is a third of the time.
HEATER = """
    outputs = { power = "heater.y" }
    blocks.wave = { type = "sine", frequency = "1/3000 Hz" }
    [blocks.heater]
    type = "switch"
    threshold = 0.5
    unit = "kW"
    inputs = { control = "wave.y", u1 = 3, u2 = 0 }
"""
FLAT = 'outputs.power = "flat.y"\nblocks.flat = { type = "constant", value = "2 kW" }'
FILTER = {
    "error": block("sum", {"u1": "grid.power", "u2": "smooth.y", "u3": "rate.y"}, signs="+--"),
    "rate": block("integrator", "error.y", gain=1 / 300),
    "smooth": block("integrator", "rate.y", gain=1 / 300),
}


def home(blocks=None, heater=HEATER):
    load = {"type": "subsystem", "path": str(write("heater.toml", heater))}
    simulation = {"step": "15 min", "stop": "5 h"}
    return {"simulation": simulation, "home": {"load": load, "tariff": {"buy": 0.3}}, "blocks": blocks or {}}


def assert_filtered(rows):
    power = rows["grid.power"].ffill().to_numpy()
    exact = signal.lsim(([1], [300**2, 300, 1]), power, rows.index, interp=False)[1]
    np.testing.assert_allclose(rows["smooth.y"], exact, atol=1e-5)


def test_a_load_that_switches_inside_steps_is_billed_for_what_it_drew():
    assert cosim.run(home()).summary["bill"] == pytest.approx(0.3 * 5, rel=1e-6)


def test_blocks_that_read_the_meter_share_a_solver_all_the_same():
    result = cosim.run(home(FILTER))
    assert result.summary["bill"] == pytest.approx(0.3 * 5, rel=1e-6)
    assert_filtered(result.timeseries)


def test_a_faster_block_elsewhere_does_not_change_the_bill():
    fast = {"clock": block("ramp", step="1 min")}
    result = cosim.run(home(FILTER | fast))
    assert result.summary["bill"] == pytest.approx(0.3 * 5, rel=1e-6)
    assert_filtered(result.timeseries)


def test_a_faster_block_inside_the_load_is_refused_with_the_remedy():
    sampled = HEATER.replace('type = "sine",', 'type = "sine", step = "1 min",')
    assert "make simulation.step divide it" in refusal(home(heater=sampled))
    given = home(heater=sampled)
    given["simulation"]["step"] = "1 min"
    assert cosim.run(given).summary["load_kwh"] == pytest.approx(3 * 16 / 50 * 5)  # on in 16 samples of 50


def test_arithmetic_on_means_stays_a_mean_and_needs_no_solver():
    given = home(
        {"one": block("constant", value="1 kW"), "more": block("sum", {"u1": "grid.power", "u2": "one.y"})},
        FLAT,
    )
    result = cosim.run(given)
    np.testing.assert_array_equal(result.timeseries["more.y"], [3] * 20 + [np.nan])
    assert "solver" not in result.summary


@pytest.mark.slow
def test_an_export_gives_the_same():
    rows = cosim.run(home(FILTER)).timeseries[["grid.bill", "smooth.y"]]
    np.testing.assert_allclose(in_fmpy(exported(home(FILTER)), 900, 20)[rows.columns], rows[1:], atol=1e-5)


@pytest.mark.parametrize("minutes", [15, 30])
def test_a_sampled_block_may_read_the_blocks_that_feed_a_home(minutes):
    heater = HEATER + '[blocks.log]\ntype = "integrator"\ninputs.u = "wave.y"\n' + f'step = "{minutes} min"'
    result = cosim.run(home(FILTER, heater))
    samples = np.sin(2 * np.pi * np.arange(0, 300, minutes)[:4] / 50)
    assert result.summary["load_kwh"] == pytest.approx(5)
    assert result.timeseries["load/log.y"].loc[4 * 60 * minutes] == pytest.approx(
        60 * minutes * samples.sum()
    )
    assert_filtered(result.timeseries)


def test_a_series_in_the_load_that_acts_between_rows_is_refused_with_the_remedy():
    """The sampled log makes it step at its data's times. It draws 3 kW in one minute of five."""
    minutes = "".join(f"{60 * minute},{3 * (minute % 5 == 1)}\n" for minute in range(301))
    write("pulses.csv", "time [s],power [kW]\n" + minutes)
    heater = """
        outputs.power = "lag.y"
        [blocks]
        data = { type = "series", file = "pulses.csv" }
        log = { type = "integrator", step = "15 min", inputs.u = "data.value" }
        lag = { type = "transfer_function", denominator = [1, 1], unit = "kW", inputs.u = "data.value" }
    """
    given = home(heater=heater)
    assert "make simulation.step divide it" in refusal(given)
    given["simulation"]["step"] = "1 min"
    assert cosim.run(given).summary["load_kwh"] == pytest.approx(3 / 5 * 5)
