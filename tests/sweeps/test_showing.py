"""What a sweep shows of its cases: their warnings, their ranks, and their spread over time."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import write
from support.devices import CAR, only
from support.pages import embedded, main_of, unpacked, words_of
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from cosim.cli.homes import show_comparison
from cosim.cli.sweep_results import show_sweep
from cosim.energy.comparison.table import comparison_table
from cosim.energy.reports.comparison import comparison_page, unmet_by_controller
from cosim.energy.reports.unmet import unmet_needs
from cosim.reports.columns import looks_of, with_unmet_last
from cosim.reports.spread import spread_figure
from cosim.sweeps.case_warnings import CaseWarnings


def test_a_car_left_empty_costs_least_but_ranks_last_and_its_warning_names_the_case(capsys):
    given = only(days=1, car=CAR | {"initial_soc": 0.2})
    given["home"]["tariff"] = {"buy": 0.3}
    table = cosim.sweep(given, {"home.devices.car.power": "1 kW, 2 kW, 7 kW"}, out="out", workers=1)
    assert table["bill"].is_monotonic_increasing
    # By 08:00 it needs 40 kWh, has 10, and stores 90 % of what it draws.
    short = [f"{40 - 10 - 8 * power * 0.9:.1f} kWh short" for power in (1, 2)]
    for number, (warning, words) in enumerate(zip(table.attrs["warnings"], short, strict=True), 1):
        assert words in warning and warning.endswith(f"(case {number}: home.devices.car.power = {number} kW)")
    rows = main_of("out/report.html").xpath("(.//table)[last()]//tr[td]")
    ranked = [row[0].text or row[1].text.strip() for row in rows]
    assert ranked == ["3", "2", f"Not met: car {short[1]}", "1", f"Not met: car {short[0]}"]
    assert "2 cases leave a need unmet" in words_of("out/report.html")
    show_sweep(table, "out")
    assert f"car {short[0]}" in capsys.readouterr().out


def test_needs_of_any_site_and_unit_count_and_equal_shortfalls_keep_their_order():
    table = pd.DataFrame.from_dict(
        {
            "dark": {"unserved_kwh": 5.0, "sites.a.unserved_kwh": 5.0},
            "cold": {"sites.b.devices.heating.shortfall_kelvin_hours": 1702.3},
            "as cold": {"sites.b.devices.heating.shortfall_kelvin_hours": 1702.2},
            "cool": {"sites.b.devices.heating.shortfall_kelvin_hours": 2.0},
            "fine": {"unserved_kwh": 1e-9, "sites.a.outage_hours": 3},
        },
        orient="index",
    ).loc[["dark", "cold", "as cold", "cool", "fine"]]
    unmet = unmet_needs(table)
    assert list(with_unmet_last(table, unmet).index) == ["fine", "cool", "dark", "cold", "as cold"]
    assert [unmet["dark"].words, unmet["cold"].words] == ["a 5 kWh unserved", "b/heating 1,702 K h too cold"]
    assert list(unmet_needs(table.fillna(0), baseline="as cold")) == ["dark"]


def test_a_thousand_like_warnings_do_not_hide_another():
    warnings = CaseWarnings()
    for case in range(1, 1001):
        rare = {7: ["car2 is odd"], 8: ["car3 is odd"], 9: ["car3 is odd"]}.get(case, [])
        warnings.add(case, [f"it lacks {case / 8} kWh", "it is synthetic", *rare])
    assert list(warnings.lines(lambda case: f"k = {case}")) == [
        "it lacks 0.125 kWh (case 1: k = 1)",
        "it lacks 0.25 kWh (case 2: k = 2)",
        "it lacks 0.375 kWh (case 3: k = 3); likewise, with other numbers, in cases "
        "4, 5, 6, 7, 8, 9, 10, 11 and 989 more",
        "it is synthetic (every case)",
        "car2 is odd (case 7: k = 7)",
        "car3 is odd (cases 8 and 9)",
    ]


def curves(cases):
    return [unpacked(trace["y"]) for trace in spread_figure("y", None, cases)["data"]]


def test_the_bands_are_the_quantiles_of_the_cases_that_have_a_value():
    values = np.random.default_rng(0).lognormal(size=(30, 101))
    values[20:, :40] = values[:, 50] = np.nan  # cases that ended early, and one that failed
    expected = np.nanquantile(values, [0, 1, 0.05, 0.95, 0.25, 0.75, 0.5], axis=1)
    np.testing.assert_allclose(curves(pd.DataFrame(values, np.arange(30.0))), expected, rtol=1e-6)


def test_cases_with_different_steps_count_at_every_time():
    times = np.arange(7.0)
    cases = pd.DataFrame({1: pd.Series(times, times), 2: pd.Series(3 * times[::3], times[::3])})
    np.testing.assert_allclose(curves(cases)[-1], 2 * times)


def test_a_figure_stays_small_and_keeps_a_lone_peak():
    values = np.random.default_rng(0).uniform(-1, 1, (5000, 500))
    values[3210, 77] = 9
    cases = pd.DataFrame(values, np.arange(5000.0))
    assert len(json.dumps(spread_figure("y", None, cases))) < 130_000 and curves(cases)[1].max() == 9


def test_a_long_run_with_dates_is_drawn_by_the_means_of_its_local_days():
    times = pd.date_range("2025-03-01", "2025-05-01", freq="h", tz="Europe/Berlin")
    cases = pd.DataFrame({case: case * times.day_of_year for case in (1, 2, 6)}, times)
    assert curves(cases)[-1] == pytest.approx(2 * np.arange(60, 121))


def test_a_controller_that_leaves_the_car_empty_is_not_the_best_of_a_comparison(capsys):
    given = only(days=1, car=CAR | {"initial_soc": 0.2})
    given["home"]["tariff"] = {"buy": 0.3}
    summary = cosim.run(given).summary
    stingy = cosim.run(given, set={"home.devices.car.power": "1 kW"}).summary
    summaries = {"none": summary, "self_consumption": summary, "stingy": stingy}
    table = comparison_table(summaries, dict.fromkeys(summaries, 0), SimpleNamespace(cost=lambda _: 0))
    table.attrs = {"remarks": [], "unmet": unmet_by_controller(summaries)}
    assert table["net_bill"].idxmin() == "stingy"
    curves = {name: {"signals": {}, "is_thinned": False} for name in summaries}
    Path("page.html").write_bytes(comparison_page("home", table, summaries, curves))
    page = main_of("page.html")
    assert [row[0].text for row in page.xpath("(.//table)[1]//tr[td]")] == [*summaries, None]
    words = words_of("page.html")
    assert "none; those that cost less leave needs unmet" in words and "more time (under stingy)" in words
    show_comparison(table, Path())
    assert "Not met under stingy: car 22.8 kWh short." in capsys.readouterr().out


def test_an_error_of_rounding_reads_zero_and_a_small_result_does_not():
    table = pd.DataFrame({"power": [0.5, 1e-16], "charge": [2e-16, 1e-16]})
    assert [look.cell(1e-16) for look in looks_of(table, table, {}).values()] == ["0", "1e-16"]


RAMPS = """
simulation = { step = "0.1 s", stop = "1 s" }
blocks.slope = { type = "constant", value = 1 }
blocks.ramp = { type = "integrator", inputs.u = "slope.y" }

[sweep]
blocks.slope.value = { random = "uniform", low = 0, high = 1 }
signals = ["ramp.y"]
"""


@pytest.mark.parametrize("sampling", ["latin_hypercube", "sobol"])
def test_the_command_draws_the_spread_of_ramps_whose_slopes_are_uniform(sampling):
    write("ramps.toml", RAMPS)
    options = f"--samples 64 --sampling {sampling} --seed 3 --trajectories --workers 1 --out out"
    done = CliRunner().invoke(app, ["sweep", "ramps.toml", *options.split()])
    assert done.exit_code == 0 and "Wrote sweep.csv, trajectories.parquet and report.html" in done.output
    drawn = [unpacked(trace["y"]) for trace in embedded("out", "figures")["spread0"]["data"]]
    expected = np.outer([0, 1, 0.05, 0.95, 0.25, 0.75, 0.5], np.linspace(0, 1, 11))
    np.testing.assert_allclose(drawn, expected, atol=1 / 64)
