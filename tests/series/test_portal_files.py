"""Files as portals write them give the right energy at the right times, and each refusal's hint works."""

import json
import re
import tomllib
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import refusal, unavailable, write
from support.portals import EXTRAS, SERIES, TIMES, UNITS, ZONE, Shape, assert_is, energies, read, table
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from cosim.energy.cells.curves import read_curves
from cosim.series.opening import open_table

CHANGES = ["2024-03-30", "2024-10-26"]


@settings(max_examples=150)
@given(
    st.builds(
        Shape,
        *map(st.sampled_from, (list(TIMES), UNITS, SERIES)),
        st.frozensets(st.sampled_from(EXTRAS)),
        st.sampled_from(";,\t"),
    ),
    st.sampled_from(CHANGES),
    st.sampled_from([15, 30, 60]),
)
def test_a_known_series_reads_back_from_any_combination_of_shapes(shape, first, minutes):
    kwh = energies(first, minutes)
    assert_is(read(shape.text(kwh), column=shape.column), kwh)


KWH = energies("2024-06-10", 15, days=2)
ENDS = KWH.index + pd.Timedelta("15min")


@pytest.mark.parametrize(("shift", "word"), [(0, "to"), (1, "from")])
def test_a_register_beside_the_column_shows_the_label_and_that_it_is_an_energy(shift, word):
    kwh = KWH[10:90]
    times, counts = ENDS[10 - shift : 90 - shift], (700 + kwh.cumsum() - shift * kwh).round(3)
    data = read(table("time,count,use", times, counts, kwh), column="use")
    assert_is(data, kwh)
    assert f'each value is the rise of "count" {word} its row' in data.notes[0]


def test_half_of_the_evidence_for_ends_gets_a_warning_and_prices_are_left_alone():
    data = read(table("time,kWh", ENDS[:-9], KWH[:-9]))
    assert_is(data, KWH[:-9])
    assert 'confirm that with label = "end"' in data.warnings[0]
    assert read(table("time,kWh", ENDS[:-9], KWH[:-9]), label="end").warnings == ()
    assert read(table("time,price (EUR/MWh)", ENDS, KWH)).edges[0] == ENDS[0].timestamp()


@pytest.mark.parametrize(
    ("preamble", "zone"),
    [
        ("Time zone,America/Chicago", "America/Chicago"),
        ("All times are UTC+2", "+02:00"),
        ("Made 10:00 UTC", ZONE),
    ],
)
def test_a_zone_above_the_table_counts(preamble, zone):
    assert_is(read(f"{preamble}\n" + table("Start,kWh", KWH.index.tz_convert(zone), KWH)), KWH)


@pytest.mark.parametrize("first", CHANGES)
@pytest.mark.parametrize("order", [1, -1])
def test_a_table_by_the_day_beside_or_below_is_passed_over(first, order):
    kwh = energies(first, 60)
    days = kwh.groupby(kwh.index.normalize()).sum().round(3)
    fine, coarse = (table("FROM,VALUE (kWh)", each.index, each).splitlines() for each in (kwh, days))
    coarse += [","] * (len(fine) - len(coarse))
    assert_is(read("\n".join(",".join(pair[::order]) for pair in zip(fine, coarse, strict=True))), kwh)
    below = table("Day,Sum (kWh)", days.index, days, form="%F")
    assert_is(read("\n".join(fine) + "\n\n" + below, column="VALUE"), kwh)


@pytest.mark.parametrize("first", CHANGES)
@pytest.mark.parametrize(
    "total", ["{day:%F %R},{next:%F %R},{kwh}", "{day:%F},,{kwh}", "Sum of the day,,{kwh}"]
)
def test_rows_that_total_a_day_are_left_out(first, total):
    kwh, lines = energies(first, 15), ["from,to,kWh"]
    for day, rows in kwh.groupby(kwh.index.normalize()):
        lines.append(total.format(day=day, next=day + pd.DateOffset(1), kwh=round(rows.sum(), 3)))
        lines += table(
            "", rows.index, (rows.index + pd.Timedelta("15min")).strftime("%F %R"), rows
        ).splitlines()[1:]
    assert_is(read("\n".join(lines)), kwh)


def test_rows_out_of_order_are_sorted_and_an_empty_twin_is_dropped():
    lines = table("time,kWh", ENDS, KWH).splitlines()
    data = read("\n".join([lines[0], lines[-1], *lines[1:9], lines[8].split(",")[0], *lines[9:-1]]))
    assert_is(data, KWH)
    assert "rows put in order of time, from line 3 on" in data.notes


def test_a_repeated_hour_that_is_written_once_keeps_its_energy():
    kwh = energies(CHANGES[1], 15)
    once = kwh.groupby(kwh.index.tz_localize(None)).sum()
    data = read(table("time,kWh", once.index, once))
    assert data.values.sum() == pytest.approx(kwh.sum()) and not data.warnings


@pytest.mark.parametrize("first", CHANGES)
@pytest.mark.parametrize("by_clock", [False, True])
def test_hours_1_to_24_may_count_or_follow_the_clock(first, by_clock):
    kwh = energies(first, 60)
    hours = kwh.index.hour if by_clock else (kwh.index - kwh.index.normalize()) // pd.Timedelta("1h")
    assert_is(read(table("Date,Hour,kWh", kwh.index, hours + 1, kwh, form="%Y%m%d")), kwh)


@pytest.mark.parametrize("form", ["{start:%R}-{end:%R}", "{end:%R}", "{number}", "Q{number}"])
def test_a_row_for_each_day(form):
    names = [form.format(start=KWH.index[i], end=ENDS[i], number=i + 1) for i in range(96)]
    text = table(
        ",".join(["Day", "Unit", *names]),
        KWH.index[::96],
        ["kWh"] * 2,
        *KWH.to_numpy().reshape(2, 96).T,
        form="%F",
    )
    assert_is(read(text), KWH)


def test_a_row_for_each_entity_and_json_records():
    times = list(KWH.index.tz_convert("UTC").strftime("%FT%TZ"))
    rows = [["entity_id", "unit", *times], ["grid_cost", "EUR", *KWH / 3], ["grid", "Wh", *1000 * KWH]]
    assert_is(read("\n".join(",".join(map(str, row)) for row in rows), column="grid"), KWH)
    records = [{"from": time, "value": x, "unit": "kWh"} for time, x in zip(times, KWH, strict=True)]
    assert_is(read(json.dumps({"meter": 7, "data": records})), KWH)


def test_odd_spaces_change_neither_a_unit_nor_a_channel():
    assert_is(read(table("time,Use (k Wh)", KWH.index, KWH)), KWH)
    text = Shape(series="among channels").text(KWH).replace("Import", "From grid")
    assert_is(read(text.replace("From grid", "From\u00a0grid", 1), column="From grid"), KWH)


def test_a_date_may_stand_only_in_the_first_row_of_its_day():
    days = np.where(np.arange(192) % 96, "", KWH.index.strftime("%d.%m.%Y"))
    assert_is(read(table("Time,Date,kWh", KWH.index, days, KWH, form="%R")), KWH)


def test_registers_that_are_mostly_flat_are_added_though_read_at_other_times():
    hours = pd.date_range("2025-01-01", periods=49, freq="h", tz="UTC")
    text = table(
        "time,low (kWh),high (Wh)", hours, 12 + np.arange(49) // 16, 9000 + 1000 * (np.arange(49) // 12)
    )
    assert [read(text, column=c).values.sum() for c in ("low", ["low", "high"])] == pytest.approx([3, 7])


def test_a_phase_that_is_missing_leaves_a_gap_in_the_sum():
    other = KWH.astype(object).where(np.arange(192) != 50, "")
    data = read(table("time,L1 (kWh),L2 (kWh)", KWH.index, KWH, other), column=["L1", "L2"])
    assert np.flatnonzero(np.isnan(data.values)).tolist() == [50] and data.values[0] == 2 * KWH.iloc[0]


SPRING, HOURS = energies(CHANGES[0], 60), energies("2024-06-13", 60)
MARCH = energies("2024-03-04", 15, days=1)
HINTS = {
    "energy": (table("time,use", KWH.index, KWH), KWH, {}),
    "small energy": (table("time,use", KWH.index, 1000 * KWH), KWH, {}),
    "power": (table("time,power", KWH.index, 4 * KWH), KWH, {}),
    "zone": (table("time,kWh", KWH.index.tz_convert("Europe/Berlin"), KWH), KWH, {"zone": None}),
    "no daylight saving": (table("time,kWh", SPRING.index.tz_convert("+01:00"), SPRING), SPRING, {}),
    "in the west": (
        table("time,kWh", (WEST := energies("2024-03-09", 60)).index.tz_convert("-05:00"), WEST),
        WEST,
        {"zone": "America/New_York"},
    ),
    "dates": (table("time,kWh", MARCH.index, MARCH, form="%d/%m/%Y %R"), MARCH, {}),
    "hour": (table("Date,Hour,kWh", HOURS.index[:9], range(1, 10), HOURS[:9], form="%F"), HOURS[:9], {}),
    "column": (table("time,a_kWh,b_kWh", KWH.index, KWH, 2 * KWH), KWH, {}),
    "twins": (table("time,kWh,kWh", KWH.index, KWH, 2 * KWH), KWH, {"column": "kWh"}),
    "spelling": (table("time,Import (kWh),x", KWH.index, KWH, KWH), KWH, {"column": "Inport (kWh)"}),
    "channel": (
        Shape(series="among channels").text(KWH[::-1].set_axis(KWH.index)),
        KWH,
        {"column": "Value (kWh)"},
    ),
    "no register": (
        table(
            "time,kWh", HOURS.index[:20], (RISING := pd.Series([*range(10, 29), 20], HOURS.index[:20]) / 10)
        ),
        RISING,
        {},
    ),
}


@pytest.mark.parametrize("case", HINTS)
def test_following_a_refusals_first_hint_gives_the_right_result(case):
    text, kwh, keys = HINTS[case]
    with pytest.raises(cosim.InputError) as caught:
        read(text, **keys)
    if named := re.search(r'choose from: ([^,]*)|did you mean "(.*?)"', message := str(caught.value)):
        hint = {"column": named[1] or named[2]}
    else:
        hint = tomllib.loads(re.search(r'\b\w+ = (".*?"|false)', message)[0])
    assert_is(read(text, **keys | hint), kwh)


@pytest.mark.parametrize(
    ("spoil", "words", "mend"),
    [
        (
            lambda t: t.replace(",0.", ",0,"),
            "quote any decimal commas",
            lambda t: re.sub(r",(0,\d+)", r',"\1"', t),
        ),
        (
            lambda t: t.replace(",", ";").replace("\n2024", ";x\n2024").replace("kWh;x", "kWh"),
            "head every column",
            lambda t: t.replace("kWh", "kWh;note"),
        ),
        (lambda t: t.replace(" 00:30,", ' 00:30,"'), "close or remove it", lambda t: t.replace('"', "")),
        (
            lambda t: t + "2024-06-10 00:00,7\n",
            "remove one row",
            lambda t: t.replace("2024-06-10 00:00,7\n", ""),
        ),
    ],
)
def test_mending_a_file_as_advised_gives_the_right_result(spoil, words, mend):
    text = spoil(table("time,kWh", KWH.index, KWH))
    with pytest.raises(cosim.InputError, match=rf"line \d+: .*{words}"):
        read(text)
    assert_is(read(mend(text)), KWH)


def test_times_that_repeat_because_the_clocks_went_back_ask_for_their_zone():
    kwh = energies(CHANGES[1], 15)
    with pytest.raises(cosim.InputError, match="give their zone with the key timezone"):
        read(text := table("time,kWh", kwh.index, kwh), "UTC")
    assert_is(read(text, "UTC", timezone=ZONE), kwh)


def home(file):
    return {"simulation": {"timezone": "UTC"}, "home": {"load": {"file": file}}}


@pytest.mark.parametrize(
    ("sheet", "words"),
    [
        (b" " * (2**28 + 1), "this workbook is over 256 MiB"),
        (b'<c r="A1"/><c r="XFD99999"/>', "spreads over more than"),
    ],
    ids=["large", "sparse"],
)
def test_a_workbook_past_a_limit_is_refused_for_that(sheet, words):
    with zipfile.ZipFile("big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", sheet)
    assert words in refusal(home("big.xlsx"))


@pytest.mark.parametrize("stage", ["open_series", "Contents.__init__", "recording_of"])
def test_running_out_of_memory_is_a_refusal(stage, monkeypatch):
    monkeypatch.setattr(f"cosim.scenario.series.{stage}", lambda *_: np.empty(2**58))
    assert "not enough memory to read a.csv" in refusal(
        home(str(write("a.csv", table("time,kWh", ENDS, KWH))))
    )


def test_a_long_file_reads_the_same_without_its_text_in_memory(monkeypatch):
    for name in ("scenario.series.LONG", "series.opening.LONG", "series.sheet._SLICE", "series.dates._SLICE"):
        monkeypatch.setattr(f"cosim.{name}", 16)
    assert_is(read(Shape("bare ends").text(KWH)), KWH)
    with pytest.raises(cosim.InputError, match='line 28: the time "2024-03-31T02:00:00" does not exist'):
        read(HINTS["no daylight saving"][0])


def test_inspect_shows_the_channels_and_lines_that_run():
    write("my 'meter'.csv", Shape("bare ends", series="day and night rows").text(KWH))
    options = ["--timezone", ZONE, "--column", "Day", "--column", "Night"]
    shown = CliRunner().invoke(app, ["inspect", "my 'meter'.csv", *options]).output
    assert re.search(r"Out +kWh +2024-06-10 00:00 +2024-06-12 00:00 +15 min +end +0.00 kWh a day", shown)
    assert (
        re.search(rf"2024-06-11 +{KWH['2024-06-11'].sum():.3f}", shown) and "run from 00:15 to 00:00" in shown
    )
    scenario = write("s.toml", shown.partition("For a scenario:")[2])
    assert cosim.run(scenario).summary["load_kwh"] == pytest.approx(KWH.sum())
    assert CliRunner().invoke(app, ["inspect", "s.toml"]).exit_code == 2


def test_numbers_in_quotes_and_names_in_another_case_mean_the_same():
    def bill(number, name):
        battery = {
            "capacity": name("5 kWh"),
            "power": "3 kW",
            "cell": name("lfp"),
            "initial_soc": number(0.4),
        }
        home = {
            "load": {"yearly": "4000 kWh", "seed": number(3)},
            "battery": battery,
            "tariff": {"buy": number(0.31)},
        }
        home["controller"] = {"type": name("self_consumption")}
        simulation = {"start": "2025-05-06", "stop": "1 d", "step": "1 h", "timezone": name("Europe/Berlin")}
        return cosim.run({"simulation": simulation | {"method": name("gauss-seidel")}, "home": home}).summary[
            "bill"
        ]

    assert bill(str, str.upper) == bill(lambda x: x, str)


KEYS = {
    "channels_import_export_newest_first.csv": {"column": "Active Import"},
    "channels_day_night_registers.csv": {"column": ["Afname Dag", "Afname Nacht"]},
    "channels_obis_codes_end_labels.xlsx": {"column": "1.8.0"},
    "two_tariff_columns.csv": {"column": ["Electricity 1", "Electricity 2"]},
    "preamble_of_two_cell_rows.csv": {"column": "Consumption"},
    "daily_totals_between_quarter_hours.xlsx": {"column": "Restnetzbezug"},
    "entity_rows_hour_columns.csv": {"column": "sensor.grid_import"},
    "last_row_comes_first.csv": {"unit": "kWh"},
    "day_rows_96_ranges.csv": {"unit": "kWh"},
    "weather_empty_wind_column.csv": {"latitude": 50.5, "longitude": 10.25},
}


@pytest.mark.slow
def test_the_files_with_known_answers(data):
    if not (folder := data.parent / "faults/files").is_dir():
        unavailable(f"there is no folder faults/files beside {data}")
    for row in pd.read_csv(folder / "expected.csv").itertuples():
        keys = {"file": str(folder / row.file), **KEYS.get(row.file, {})}
        given = {"simulation": {"timezone": row.timezone}}
        if row.file.startswith("cell"):
            cosim.calibrate("cell.json", discharge=keys["file"], capacity="3 Ah")
            curves = read_curves(open_table(folder / row.file), 3, "discharge")
            assert (len(curves), curves[min(curves)][0][-1]) == (3, pytest.approx(row.value, rel=1e-4))
            continue
        if row.file.startswith("weather"):
            rows = cosim.run(given | {"blocks": {"w": {"type": "weather", "tilt": 0, **keys}}}).timeseries
            found = rows.filter(like="w.irradiance").sum().item()
        elif row.quantity == "total kWh":
            result = cosim.run(given | {"home": {"load": keys}})
            rows, found = result.timeseries, result.summary["load_kwh"]
        else:
            prices = {"home": {"load": {"yearly": "1000 kWh"}, "tariff": {"buy": keys}}}
            rows = cosim.run(keys["file"] if row.file.endswith(".toml") else given | prices).timeseries
            found = rows["tariff.buy"].mean()
        expected = pytest.approx(row.value, rel=1e-4), pd.Timestamp(row.first_interval_start)
        assert (found, rows.index[0]) == expected, row.file
