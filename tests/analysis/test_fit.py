"""Fits to synthetic data from closed forms, against SciPy's own fit of those forms."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit
from support import ROOT, block, continuous, scenario, series_file, write
from support.foreign import fmu
from typer.testing import CliRunner

import cosim
from cosim.cli import app

slow = pytest.mark.slow
TIMES, GAIN, LAG = np.arange(51) / 10, "blocks.lag.numerator", "blocks.lag.denominator[1]"


def response(t, gain, lag, u=1):
    return u * gain * (1 - np.exp(-t / lag))


def noisy(seed, noise=0.05, **keys):
    return response(TIMES, 2.5, 0.8, **keys) + noise * np.random.default_rng(seed).normal(size=len(TIMES))


def lag_fit(values, make=scenario, **keys):
    blocks = {"lag": block("transfer_function", 1, numerator=1, denominator=[2, 1])}
    parameters = {GAIN: {"min": 0, "max": 10}, LAG: {"min": 0.01}}
    measured = {"lag.y": {"file": series_file("step.csv", 0.1, y=values), "column": "y"}}
    return make(blocks, stop="5 s") | {"fit": {"parameters": parameters, "measured": measured, **keys}}


def assert_like_scipy(summary, function, times, values, start, **options):
    best, covariance = curve_fit(function, times, values, start, xtol=1e-13, ftol=1e-13, **options)
    assert list(summary["parameters"].values()) == pytest.approx(best, rel=2e-5)
    assert list(summary["standard_errors"].values()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)


@slow
@pytest.mark.parametrize("make", [scenario, continuous])
def test_values_and_standard_errors_with_a_gap_and_a_held_out_span(make):
    values = noisy(1)
    values[10:18] = np.nan
    values[TIMES > 4] += 1
    fitted = cosim.fit(lag_fit(values, make, held_out="20 %"))
    used = np.isfinite(values) & (TIMES <= 4)
    assert_like_scipy(fitted.summary, response, TIMES[used], values[used], [1, 2])
    [signal] = fitted.summary["signals"]
    assert (signal["rmse"], signal["held_out_rmse"]) == (
        pytest.approx(0.05, rel=0.3),
        pytest.approx(1, rel=0.1),
    )
    assert fitted.residuals["held_out"].sum() == 10 and len(fitted.residuals) == 43
    assert fitted.summary["warnings"] == [] and not any(
        "differences" in note for note in fitted.summary["notes"]
    )


@slow
def test_the_intervals_hold_the_truth_as_often_as_they_say():
    found = [cosim.fit(lag_fit(noisy(seed))).summary["intervals"] for seed in range(100)]
    counts = [
        sum(each[key][0] < truth < each[key][1] for each in found) for key, truth in ((GAIN, 2.5), (LAG, 0.8))
    ]
    print("intervals that hold the truth:", counts)
    assert all(88 <= count <= 99 for count in counts)


@slow
@pytest.mark.parametrize(
    "other",
    [lambda: block("gain", "lag.y", gain=1.5), lambda: fmu("gain", "lag.y", {"k": 1.5}, exchange=True)],
)
def test_a_product_of_two_gains_is_not_identifiable(other):
    given = lag_fit(noisy(2))
    given["blocks"]["after"] = other()
    second = "blocks.after." + ("gain" if "gain" in given["blocks"]["after"] else "parameters.k")
    given["fit"]["parameters"][second] = {"min": 0.1, "max": 10}
    given["fit"]["measured"] = {"after.y": "step.csv"}
    summary = cosim.fit(given).summary
    assert summary["not_identifiable"] == [[GAIN, second]] and "not identifiable" in summary["warnings"][0]
    (product, _), covariance = curve_fit(response, TIMES, noisy(2), [1, 2])
    assert summary["parameters"][GAIN] * summary["parameters"][second] == pytest.approx(product, rel=1e-4)
    assert summary["standard_errors"] == {
        GAIN: None,
        LAG: pytest.approx(covariance[1, 1] ** 0.5, rel=1e-2),
        second: None,
    }


@slow
def test_several_experiments_and_two_signals_with_unknown_noise():
    given, runs = lag_fit(noisy(0)), {"up": 1, "down": -3}
    given["blocks"]["big"] = block("gain", "lag.y", gain=1000)
    data = {name: (noisy(u + 5, u=u), 1000 * noisy(u + 9, 0.5, u=u)) for name, u in runs.items()}
    given["fit"]["experiments"] = {
        name: {
            "set": {"blocks.lag.inputs.u": u},
            "measured": {
                f"{key}.y": {
                    "file": series_file(f"{name}.csv", 0.1, lag=data[name][0], big=data[name][1]),
                    "column": key,
                }
                for key in ("lag", "big")
            },
        }
        for name, u in runs.items()
    }
    fitted = cosim.fit(given)
    noise = fitted.residuals.groupby("signal")["residual"].transform(
        lambda errors: np.sqrt(np.mean(errors**2))
    )
    scales = np.repeat([1, 1000, -3, -3000], len(TIMES))
    values = np.concatenate([*data["up"], *data["down"]])
    best, _ = curve_fit(lambda t, *p: response(t, *p, scales), np.tile(TIMES, 4), values, [1, 2], sigma=noise)
    assert list(fitted.summary["parameters"].values()) == pytest.approx(best, rel=2e-4)
    assert fitted.summary["standard_errors"][GAIN] < 0.005  # which the noisy signal alone would not give


@slow
def test_another_tools_fmu_from_its_default_and_from_zero():
    values = 2.5 * np.sin(2 * np.pi * TIMES) - 0.7 + 0.05 * np.random.default_rng(3).normal(size=51)
    given = scenario({"wave": block("sine"), "g": fmu("gain", "wave.y", exchange=True)}, stop="5 s")
    parameters = {"blocks.g.parameters.k": {}, 'blocks.g.parameters."part.bias"': {"min": -5, "max": 0}}
    given["fit"] = {"parameters": parameters, "measured": {"g.y": series_file("y.csv", 0.1, y=values)}}
    summary = cosim.fit(given).summary
    assert_like_scipy(summary, lambda t, k, bias: k * np.sin(2 * np.pi * t) + bias, TIMES, values, [1, 0])
    assert '"g" is an FMU file' in summary["notes"][-1]


@slow
def test_a_delay_and_the_time_of_a_step_are_found_though_equations_do_not_show_them():
    late = response(np.maximum(TIMES - 1.23, 0), 1, 1)
    blocks = {
        "step": block("step", at="0.5 s"),
        "pipe": block("delay", "step.y", delay="0.2 s"),
        "lag": block("transfer_function", "pipe.y", denominator=[1, 1]),
    }
    for key, truth, source in (("blocks.pipe.delay", 0.73, "pipe.y"), ("blocks.step.at", 1.23, "step.y")):
        blocks["lag"]["inputs"]["u"] = source
        fit = {
            "parameters": {key: {"min": "10 ms", "max": "3 s"}},
            "measured": {"lag.y": series_file("y.csv", 0.1, y=late)},
        }
        summary = cosim.fit(continuous(blocks, stop="5 s") | {"fit": fit}).summary
        assert summary["parameters"][key] == pytest.approx(truth, abs=1e-4) and summary["units"][key] == "s"


@slow
def test_uneven_times_a_bound_that_holds_and_a_model_that_misses_something():
    times = np.sort(np.random.default_rng(4).choice(np.arange(1, 500), 60, replace=False)) / 100
    given = lag_fit(noisy(0))
    pd.DataFrame({"time": times, "y": response(times, 2.5, 0.8)}).to_csv("step.csv", index=False)
    given["simulation"]["step"] = "0.01 s"
    assert list(cosim.fit(given).summary["parameters"].values()) == pytest.approx([2.5, 0.8], rel=1e-6)
    given["fit"]["parameters"][GAIN]["max"] = 2
    warnings = " ".join(cosim.fit(given).summary["warnings"])
    assert f"{GAIN} ended at its max" in warnings and "the model misses something" in warnings


@slow
def test_the_example_finds_its_room_and_the_command_writes_the_results():
    outcome = CliRunner().invoke(app, ["fit", str(ROOT / "scenarios/control/room_fit.toml"), "--out", "fit"])
    summary = json.loads(Path("fit/summary.json").read_text())
    assert outcome.exit_code == 0 and {"report.html", "residuals.csv"} < {
        file.name for file in Path("fit").iterdir()
    }
    for key, truth in zip(summary["parameters"], (0.3, 4, 0.8, 0.12), strict=True):
        assert abs(summary["parameters"][key] - truth) < 2 * summary["standard_errors"][key] < 0.06 * truth
    assert cosim.run(ROOT / "scenarios/control/room_fit.toml", set=summary["set"]).summary["complete"]


@slow
def test_a_home_is_fitted_to_its_meter_with_dates_and_means():
    home, short = ROOT / "scenarios/home.toml", {"simulation.stop": "5 d"}
    truth = {"home.pv.faces[1].rating": "5 kW", "home.battery.capacity": "7 kWh"}
    grid = cosim.run(home, set=short | truth).timeseries["grid.power"].dropna().resample("1h").mean()
    (1000 * grid).rename("grid [W]").to_csv("meter.csv")
    fit = {
        "parameters": {key: {"min": 2, "max": 12} for key in truth},
        "measured": {"grid.power": "meter.csv"},
    }
    fit["starts"] = 3  # from 10 kWh the battery never fills, which is a local minimum
    summary = cosim.fit({"extends": str(home), "fit": fit}, set=short).summary
    assert list(summary["parameters"].values()) == pytest.approx([5, 7], rel=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"parameters": {GAIN: {"min": 2, "max": 10}}},
            r"min: 2 excludes the start, blocks.lag.numerator = 1",
        ),
        ({"parameters": {GAIN: {"min": 1, "max": 0}}}, "it must be below max"),
        ({"parameters": {GAIN: {"lower": 0}}}, "unknown key"),
        ({"parameters": {"blocks.lag.gain": {}}}, 'no value for "blocks.lag.gain"'),
        ({"parameters": {}}, "name at least one"),
        ({"measured": {"lag.z": "step.csv"}}, '"lag" has no variable "z"'),
        ({"measured": {"lag.y": "late.csv"}}, "has no value from 0 s to 5 s, as it covers 100 s to 103 s"),
        ({"measured": {"lag.y": "absent.csv"}}, "there is no file"),
        ({"starts": 2}, "a min and a max"),
        ({"held_out": True}, "0 measured values cannot determine 2 parameters"),
        ({"held_out": {"start": "9 s"}}, "choose a span in that"),
        ({"experiments": {"a": {"set": {GAIN: 2}}}}, "this key is fitted"),
    ],
)
def test_a_bad_table_is_refused(change, message):
    write("late.csv", "time,y\n100,1\n101,2\n102,3\n")
    with pytest.raises(cosim.InputError, match=message):
        cosim.fit(lag_fit(noisy(0), **change), out="fit")
    assert not Path("fit").exists()
