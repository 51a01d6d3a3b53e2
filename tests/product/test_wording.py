"""Numbers and durations reach people as people write them."""

import ast
import re
from fractions import Fraction
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT
from support.devices import CAR, HEATING, only
from support.pages import words_of
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from cosim.clock import show_duration
from cosim.energy.accounts.forecast_errors import lead_key
from cosim.energy.reports.totals import home_rows
from fmus.wording import show_number, show_share

FOR_MACHINES = re.compile(
    r"""(?<![\w.])(?:
        [\d.]+e(?:\+|-0)\d+  # an exponent as C writes it
      | \d*\.\d{13,}  # every digit of a float
      | -0(?:\.0+)?(?![\d.:])  # minus zero
      | (?:[\d,]{4,}|[2-9]\d\d)\ min  # hours, counted in minutes
      | (?:nan|inf)
    )(?!\w)""",
    re.VERBOSE,
)


@pytest.mark.parametrize(
    ("number", "digits", "expected"),
    [
        (0, 1, "0"),
        (-0.0, 6, "0"),
        (1702.4, 3, "1,702"),
        (999.96, 4, "1,000"),
        (1e6, 6, "1,000,000"),
        (0.1 + 0.2, 12, "0.3"),
        (-0.000123456, 3, "-0.000123"),
        (3.56e-15, 2, "3.6e-15"),
        (1e-5, 6, "1e-5"),
        (2e30, 6, "2e30"),
        (Fraction(1, 3), 3, "0.333"),
        (float("-inf"), 6, "-infinity"),
        (float("nan"), 6, "not a number"),
    ],
)
def test_numbers(number, digits, expected):
    assert show_number(number, digits) == expected


def test_shares():
    assert [show_share(0.07), show_share(2 / 3, 3)] == ["7 %", "66.7 %"]


@given(st.floats(-1e300, 1e300, allow_subnormal=False), st.integers(1, 9))
def test_a_number_reads_back_to_its_digits(number, digits):
    text = show_number(number, digits, grouped=False)
    assert abs(float(text) - number) <= 0.5001 * 10.0 ** (1 - digits) * abs(number)
    assert show_number(number, digits).replace(",", "") == text
    assert not FOR_MACHINES.search(text)


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [
        (0, "0 s"),
        (Fraction(5, 10**6), "5 \u00b5s"),
        (Fraction(1, 1000), "1 ms"),
        (0.1, "0.1 s"),
        (90, "90 s"),
        (1000, "16 min 40 s"),
        (5400, "90 min"),
        (9000, "2.5 h"),
        (1395 * 60, "23 h 15 min"),
        (36 * 3600, "36 h"),
        (1000 * 3600, "41 d 16 h"),
        (365 * 86400, "365 d"),
    ],
)
def test_durations(seconds, expected):
    assert show_duration(seconds) == expected


@given(st.integers(1, 10**6), st.sampled_from([Fraction(1, 1000), 1, 60, 900]))
def test_a_duration_loses_nothing(count, size):
    text = show_duration(count * size)
    read = pd.Timedelta(text.replace(",", "").replace("d", "D"))
    assert read.total_seconds() == pytest.approx(float(count * size), abs=1e-6)
    assert not FOR_MACHINES.search(text)


# These write scenarios' values, names of files or coordinates, which programs read.
WRITE_FOR_PROGRAMS = (
    *(
        "cosim/drawing/",
        "cosim/editor/studies/performing.py",
        "cosim/energy/checks/voltage.py",
        "cosim/energy/tariff/urdb.py",
    ),
    *("cosim/energy/live/timelines.py", "cosim/validation/carried.py", "cosim/validation/exports.py"),
)


def formats_of_c(file):
    """The lines that format a number as C's %g or %e do, other than to round it or to keep 12 digits."""
    tree = ast.parse(file.read_text(encoding="utf-8"))
    calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    rounding = [call for call in calls if ast.unparse(call.func) in ("float", "Fraction")]
    read_back = {node for call in rounding for node in ast.walk(call)}
    for node in ast.walk(tree):
        if not isinstance(node, ast.FormattedValue) or not node.format_spec or node in read_back:
            continue
        if re.fullmatch(r"f'[+,z]*(\.\d)?[ge]'", ast.unparse(node.format_spec)):
            yield f"{file.relative_to(ROOT)}:{node.lineno}"


def test_no_text_for_people_formats_a_number_by_itself():
    """`show_number` is for that."""
    files = [file for package in ("cosim", "fmus") for file in (ROOT / package).rglob("*.py")]
    files = [file for file in files if not file.relative_to(ROOT).as_posix().startswith(WRITE_FOR_PROGRAMS)]
    suspects = [file for file in files if re.search(r"[ge]\}", file.read_text(encoding="utf-8"))]
    assert len(files) > 300 and [line for file in suspects for line in formats_of_c(file)] == []


def assert_for_people(text):
    assert len(text) > 100
    assert [text[max(0, m.start() - 40) : m.end() + 20] for m in FOR_MACHINES.finditer(text)] == []


def test_the_scan_finds_what_it_is_for():
    for text in ("1395 min ahead", "1.7e+03 K h", "0e+00", "1e-05 s", "-0.00 EUR", "0.30000000000000004"):
        assert FOR_MACHINES.search(text), text


def test_a_cold_house_and_an_empty_car_are_reported_in_plain_numbers():
    heating = HEATING | {"power": "0.01 kW", "outside": "-20 degC"}
    result = cosim.run(only(days=4, car=CAR | {"power": "0.1 kW"}, heating=heating), out="out")
    words = words_of("out/report.html")
    cold = result.summary["devices"]["heating"]["shortfall_kelvin_hours"]
    assert cold > 1000 and words.count(f"{cold:,.0f} K h too cold") == 2  # in the warning, and in the table
    assert_for_people(words)


def test_a_summary_keeps_the_minutes_that_its_headlines_say_in_hours():
    assert [*map(lead_key, (90, 900, 9000, 83_700, 86_400))] == ["90 s", "15 min", "2.5 h", "1395 min", "1 d"]
    summary = cosim.run(only(days=1, load=1.0)).summary | {"forecast_rmse_kw": {"load": {"1395 min": 0.5}}}
    assert ("Load forecast error", "0.50", "kW, 23 h 15 min ahead") in home_rows(summary)


def printed_and_rendered(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments), "--out", "out"])
    assert done.exit_code == 0, done.output
    (page,) = Path("out").glob("*.html")
    return f"{done.output} {words_of(page)}"


SCENARIOS = ROOT / "scenarios"
# These need OpenModelica, or are no scenario.
NOT_RUN = ("modelica_home", "modelica_reactor", "checks")


@pytest.mark.slow
@pytest.mark.parametrize(
    "file",
    [f for f in sorted(SCENARIOS.rglob("*.toml")) if f.stem not in NOT_RUN],
    ids=lambda file: file.stem,
)
def test_what_an_example_prints_and_renders_is_for_people(file):
    is_home = "grid.bill" in (SCENARIOS / "references" / file.name).with_suffix(".csv").read_text()
    assert_for_people(
        printed_and_rendered("run", file, *(["--set", "simulation.stop=3 d"] if is_home else []))
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ("compare", "home.toml", "--set", "simulation.stop=3 d"),
        ("sweep", "buck_converter.toml", "--vary", "simulation.step=5 us, 10 us", "--workers", 1),
        ("linearize", "motor.toml", "--input", "inputs.voltage", "--output", "speed"),
        ("fit", "control/room_fit.toml"),
    ],
    ids=lambda arguments: arguments[0],
)
def test_what_a_study_prints_and_renders_is_for_people(arguments):
    command, file, *options = arguments
    assert_for_people(printed_and_rendered(command, SCENARIOS / file, *options))
