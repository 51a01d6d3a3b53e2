"""`cosim calibrate`, on a synthetic cell whose voltage has a closed form."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import block, refusal, scenario, write
from support.batteries import drive, straight_curves
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from fmus.energy.battery.cell import built_in, from_json


def calibrated(charge=None, discharge=None, saving=None, **options):
    frames = {"charge": charge, "discharge": discharge}
    for side, frame in frames.items():
        if frame is not None:
            frame.to_csv(f"{side}.csv", index=False, **saving or {})
    files = {side: f"{side}.csv" for side, frame in frames.items() if frame is not None}
    fit = cosim.calibrate("cell.json", **files, **{"capacity": "10 Ah"} | options)
    return from_json(Path("cell.json").read_bytes()), fit


def assert_straight(cell, tolerance=0.004):
    """Between the rates that were given, too."""
    charges = np.linspace(2, 7.5, 12)
    assert (cell.energy, cell.resistance) == pytest.approx((35, 0.01), rel=0.03)
    for current in (-15, -3, 0, 2, 7):
        found = cell.voltage(3 * charges + charges**2 / 20, current)
        np.testing.assert_allclose(found, 3 + charges / 10 + 0.01 * current, atol=tolerance)


FORMS = {
    "as they are": lambda rows, side: rows,
    "shuffled": lambda rows, side: rows.sample(frac=1, random_state=0),
    "drawn": lambda rows, side: rows.assign(Ah=10 - rows["Ah"]) if side == "discharge" else rows,
    "signed": lambda rows, side: rows.assign(**{"C-rate": rows["C-rate"] * (1 if side == "charge" else -1)}),
    "other units and order": lambda rows, side: pd.DataFrame(
        {
            "Voltage (mV)": 1000 * rows["V"],
            "Capacity [mAh]": 1000 * rows["Ah"],
            "current_A": 10 * rows["C-rate"],
        }
    ),
    "wavering rate": lambda rows, side: rows.assign(
        **{"C-rate": rows["C-rate"] * (1 + 0.003 * np.sin(rows.index))}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_curves_in_any_usual_form_give_the_cell(form):
    assert_straight(
        calibrated(*(FORMS[form](straight_curves(side), side) for side in ("charge", "discharge")))[0]
    )


@pytest.mark.parametrize("saving", [{"header": False}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}])
def test_noisy_digitised_curves_give_a_smooth_cell(saving):
    random = np.random.default_rng(1)
    sides = [straight_curves(side, points=80) for side in ("charge", "discharge")]
    noisy = [
        rows.assign(
            V=rows["V"] + random.normal(0, 0.008, len(rows)),
            Ah=(rows["Ah"] + random.normal(0, 0.02, len(rows))).abs(),
        )
        for rows in sides
    ]
    cell, _ = calibrated(*noisy, saving, resistance="10 mohm")
    assert_straight(cell, 0.02)
    assert (np.diff(cell.voltage(np.linspace(0, 30, 500), 5)) >= 0).all()


@pytest.mark.parametrize("side", ["charge", "discharge"])
def test_a_missing_direction_and_missing_rates_are_extrapolated_with_a_warning(side):
    cell, fit = calibrated(
        **{side: straight_curves(side, (0.01, 0.5))}, max_charge_current="20 A", max_discharge_current="20 A"
    )
    assert_straight(cell, 0.006)
    assert sorted("none are given" in line for line in fit.attrs["warnings"]) == [False, True]
    assert all("extrapolated" in line and line.startswith("`") for line in fit.attrs["warnings"])


def cycler_log(sign=1):
    """Rest, then for each rate a discharge, a charge, and a constant voltage until full."""
    rows, charge = [(0.0, 0.0, 4.0)], 10.0

    def hold(current, until):
        nonlocal charge
        while not until(amperes := current()):
            charge += amperes * 10 / 3600
            rows.append((rows[-1][0] + 10, amperes, 3 + charge / 10 + 0.01 * amperes))

    for rate in (0.1, 0.5, 2):
        hold(lambda rate=rate: -10 * rate, lambda amperes: charge / 10 + 0.01 * amperes < 0)
        hold(lambda: min(10, (1 - charge / 10) / 0.01), lambda amperes: amperes < 0.02)
    log = pd.DataFrame(rows, columns=["Test_Time(s)", "Current(A)", "Voltage(V)"]).rename(
        columns={"Test_Time(s)": "time"}
    )
    log.assign(**{"Current(A)": sign * log["Current(A)"]}).to_csv("log.csv", index=False)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_cyclers_log_gives_the_cell_whichever_way_its_current_counts(sign):
    cycler_log(sign)
    fit = cosim.calibrate("cell.json", logs="log.csv")
    assert fit["current_a"].tolist() == pytest.approx([10, 1, 5, 20]) and fit["error_mv"].max() < 5
    assert_straight(from_json(Path("cell.json").read_bytes()), 0.012)
    assert any("positive when discharging" in note for note in fit.attrs["notes"]) == (sign < 0)


def changed(rows, line, **values):
    for column, value in values.items():
        rows.loc[line - 2, column] = value
    return rows


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda c, d: (changed(c, 300, V=35.1), d),
            "charge.csv, line 300: 35.1 V is far off the rest of the 0.5 C curve",
        ),
        (lambda c, d: (c, changed(d, 500, V=3.0)), "discharge.csv, line 500: 3 V is far off"),
        (lambda c, d: (c, changed(d, 7, Ah=97)), "discharge.csv, line 7: the 0.01 C curve spans 96.99 Ah"),
        (lambda c, d: (changed(c, 9, V=np.nan), d), "charge.csv, line 9: expected a C-rate"),
        (lambda c, d: (changed(c, 9, **{"C-rate": -1}), d), "line 9: this C-rate's sign"),
        (lambda c, d: (d, c), "line 202: the 0.5 C curve lies 0.05 V to the wrong side"),
        (lambda c, d: (d[d["C-rate"] == 1], c[c["C-rate"] == 1]), "are the two files swapped"),
        (
            lambda c, d: (c, d.assign(V=1000 * d["V"]).set_axis(["a", "b", "c"], axis=1)),
            "looks like millivolts",
        ),
        (lambda c, d: (None, d[d["C-rate"] == 1]), "`resistance`: this is required"),
        (lambda c, d: (None, None), "`discharge`: give voltage curves"),
    ],
)
def test_curves_that_cannot_be_right_are_refused_with_the_row_and_nothing_is_lost(change, words):
    earlier = built_in("lfp").to_json()
    kept = write("cell.json", earlier)
    with pytest.raises(cosim.InputError) as caught:
        calibrated(*change(straight_curves("charge"), straight_curves("discharge")))
    assert words in str(caught.value) and kept.read_text() == earlier


def test_an_earlier_cell_file_is_replaced_and_any_other_file_is_not():
    curves = straight_curves("charge"), straight_curves("discharge")
    other = write("cell.json", '{"name": "my notes"}')
    with pytest.raises(cosim.InputError, match="would be replaced, but is not a cell file"):
        calibrated(*curves)
    assert other.read_text() == '{"name": "my notes"}'

    write("cell.json", built_in("lfp").to_json())
    assert_straight(calibrated(*curves)[0])


def test_the_command_reads_a_log_in_the_encoding_that_it_is_told():
    cycler_log()
    log = Path("log.csv")
    log.write_bytes(log.read_text().replace("Current(A)", "Current \u0141 (A)").encode("cp1250"))
    arguments = ["calibrate", "--log", "log.csv", "--out", "cell.json", "--encoding"]
    refused = CliRunner().invoke(app, [*arguments, "no such page"])
    assert refused.exit_code == 2 and "--encoding: " in refused.output
    assert CliRunner().invoke(app, [*arguments, "ascii"]).exit_code == 2
    assert CliRunner().invoke(app, [*arguments, "cp1250"]).exit_code == 0
    assert_straight(from_json(Path("cell.json").read_bytes()), 0.012)


def test_the_command_writes_a_cell_that_a_scenario_runs_and_a_plot():
    for side in ("charge", "discharge"):
        straight_curves(side).to_csv(f"{side}.csv", index=False)
    arguments = [
        "calibrate",
        "--charge",
        "charge.csv",
        "--discharge",
        "discharge.csv",
        "--out",
        "my cells/a.json",
    ]
    assert "--capacity: this key is required" in CliRunner().invoke(app, arguments).output
    assert CliRunner().invoke(app, [*arguments, "--capacity", "10 Ah"]).exit_code == 0
    assert "Ah drawn from full" in Path("my cells/a.html").read_text()
    rows = drive([0], 1, cells=1, cell="my cells/a.json", initial_energy="16.25 Wh")
    assert rows["voltage"].iloc[0] == pytest.approx(3.5, abs=0.003)

    good = json.loads(Path("my cells/a.json").read_text())
    damaged = {
        "upgrade it": good | {"format": 2},
        "is not a cell file": [],
        "must be above 0": good | {"energy": -1},
    }
    damaged |= {"it lacks 'charge'": {"format": 1}, "rising current": good | {"charge": good["charge"][::-1]}}
    for words, content in damaged.items():
        write("bad.json", json.dumps(content))
        assert words in refusal(scenario({"b": block("battery", {"request": 0}, cells=1, cell="bad.json")}))
