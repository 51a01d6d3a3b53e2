"""Zones in headings, both changes of the clocks, ways of writing a time, and units among words."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from support.portals import assert_is, energies, read, table

import cosim

KWH = energies("2024-06-10", 30, days=2)
HALF_HOUR = pd.Timedelta("30min")
ZONES = ["Europe/Helsinki", "Europe/London", "America/Denver", "Australia/Adelaide"]
CHANGES = {  # the days before the clocks go forward and back
    "Europe/Helsinki": ("2024-03-30", "2024-10-26"),
    "Europe/London": ("2024-03-30", "2024-10-26"),
    "America/Denver": ("2024-03-09", "2024-11-02"),
    "Australia/Adelaide": ("2024-10-05", "2024-04-06"),
}


def shown(times, form="%F %R"):
    return list(times.strftime(form))


@pytest.mark.parametrize(
    ("heading", "zone"),
    [
        *[
            (name, "UTC")
            for name in ("TimeUTC", "dateutc", "UTCTime", "startTimeUtc", "DATETIMEGMT", "Minutes5UTC")
        ],
        ("ZeitUTC+3", "+03:00"),
        ("TIDSPUNKTUTC", "UTC"),
        ("utcstart", "UTC"),
        ("time_eet", "Europe/Athens"),
        ("Dutch time", "America/Denver"),
    ],
)
def test_a_zone_may_be_joined_to_the_heading(heading, zone):
    assert_is(read(table(f"{heading},kWh", KWH.index.tz_convert(zone), KWH), "America/Denver"), KWH)


@pytest.mark.parametrize("first", ["2024-01-10", "2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("heading", "form"), [("TimeUTC", "%F %R"), ("stamp", "%FT%RZ")])
def test_of_the_same_times_by_two_clocks_those_with_a_zone_count(first, minutes, order, heading, form):
    kwh = energies(first, minutes)
    columns = {heading: shown(kwh.index.tz_convert("UTC"), form), "TimeAT": shown(kwh.index)}
    text = pd.DataFrame(dict(list(columns.items())[::order]) | {"kWh": list(kwh)}).to_csv(index=False)
    assert_is(read(text, "Europe/Lisbon"), kwh)


def test_a_second_clock_in_utc_is_not_the_start_of_the_interval():
    kwh = energies("2024-01-10", 60)
    clocks = (
        shown(kwh.index, "%R"),
        shown(kwh.index.tz_convert("UTC"), "%F"),
        shown(kwh.index.tz_convert("UTC"), "%R"),
    )
    assert_is(read(table("Date,Time,DateUTC,TimeUTC,kWh", kwh.index, *clocks, kwh, form="%F")), kwh)


def test_another_time_with_a_zone_is_not_the_time_of_the_row():
    received = shown((KWH.index + pd.Timedelta("1D")).tz_convert("UTC"))
    assert_is(read(table("time,ReceivedUTC,kWh", KWH.index, received, KWH)), KWH)


def test_a_column_may_name_the_zone():
    assert_is(read(table("time,Time Zone,kWh", KWH.index.tz_convert("UTC"), ["UTC"] * 96, KWH)), KWH)


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("minutes", [10, 30, 60])
@pytest.mark.parametrize("rows", [1, 2, -1])
@pytest.mark.parametrize("order", [1, -1])
def test_a_meter_may_put_its_clock_forward_some_rows_late_or_early(zone, minutes, rows, order):
    kwh = energies(CHANGES[zone][0], minutes, zone=zone)
    wall = kwh.index.tz_localize(None).to_series()
    leap = int(np.diff(wall).argmax()) + 1
    if rows > 0:
        wall.iloc[leap : leap + min(rows, 60 // minutes)] -= pd.Timedelta("1h")
    else:
        wall.iloc[leap - 1] += pd.Timedelta("1h")
    assert_is(read(table("Start,kWh", pd.DatetimeIndex(wall)[::order], kwh[::order]), zone), kwh)


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("minutes", [10, 30, 60])
@pytest.mark.parametrize("times", ["starts", "ends", "ends by the clock before", "ranges"])
@pytest.mark.parametrize("order", [1, -1])
def test_both_passes_of_the_repeated_hour_may_be_sorted_together(zone, minutes, times, order):
    kwh, step = energies(CHANGES[zone][1], minutes, zone=zone), pd.Timedelta(minutes=minutes)
    starts, ends = shown(kwh.index), shown(kwh.index + step)
    columns = {
        "starts": {"Time": starts},
        "ends": {"Time": ends},
        "ends by the clock before": {"Time": shown(kwh.index.tz_localize(None) + step)},
        "ranges": {"From": starts, "To": ends},
    }[times]
    rows = pd.DataFrame(columns | {"kWh": list(kwh)}).sort_values(next(iter(columns)), kind="stable")
    assert_is(read(rows[::order].to_csv(index=False), zone), kwh)


def test_a_row_that_one_pass_lacks_is_a_gap_in_that_pass():
    kwh = energies("2024-10-26", 15)
    lost = kwh.index[kwh.index.tz_localize(None) == "2024-10-27 02:45"][0]
    data = read(table("time,kWh", kwh.index.drop(lost), kwh.drop(lost)))
    np.testing.assert_array_equal(data.values, kwh.mask(kwh.index == lost))


def refused(text, *arguments, **keys):
    with pytest.raises(cosim.InputError) as caught:
        read(text, *arguments, **keys)
    return str(caught.value)


@pytest.mark.parametrize("minutes", [15, 60, 120])
def test_a_fixed_offset_is_advised_for_a_clock_that_runs_through(minutes):
    kwh = energies("2024-03-30", minutes)
    text = table("time,kWh", kwh.index.tz_convert("+01:00"), kwh)
    assert_is(read(text, timezone=re.search('timezone = "(.*?)"', refused(text))[1]), kwh)


@pytest.mark.parametrize(("days", "extra"), [(3, ["02:00"]), (215, ["02:00", "02:15", "02:30", "02:45"])])
def test_a_fixed_offset_is_not_advised_for_a_file_that_follows_summer_time(days, extra):
    kwh = energies("2024-03-30", 15, days)
    rows = "".join(f"2024-03-31 {clock},0.2\n" for clock in extra)
    message = refused(
        table("time,kWh", kwh.index, kwh).replace("2024-03-31 03:00", rows + "2024-03-31 03:00")
    )
    assert "remove the rows of that hour" in message and "timezone" not in message


def test_no_zone_is_asked_for_where_it_would_not_help():
    kwh = energies("2024-10-26", 15)
    text = table("time,kWh", kwh.index, kwh)
    assert "timezone" not in refused(text + "2024-10-27 02:15,3\n")
    message = refused(table("time,kWh", KWH.index, KWH, form="%F %I:%M"))
    assert "AM and PM" in message and "remove one row" not in message


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", "\u2009", "  ", "\u00a0 ", " \u200e"])
@pytest.mark.parametrize("form", ["{:%d %b %Y %I:%M %p} to {:%d %b %Y %I:%M %p}", "{:%F %R} - {:%R}"])
def test_any_run_of_spaces_is_one_space(space, form):
    rows = [
        f"{form.format(time, time + HALF_HOUR)};{1e6 * x:,.0f}".replace(",", " ") for time, x in KWH.items()
    ]
    text = "\n".join(["Period;From grid (Wh)", *rows]).replace(" ", space)
    assert_is(read("\ufeff" + text, column=f"From{space}grid"), 1000 * KWH)
    assert_is(read(text, column="From grid", encoding="utf-8"), 1000 * KWH)


@pytest.mark.parametrize("first", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Aika", "{0:%d.%m.%Y %H.%M}"),
        ("Aika", "{0.day}.{0.month}.{0.year} klo {0.hour}.{0:%M}"),
        ("Tid", "{0:%d-%m-%Y %H.%M.%S}"),
        ("Til;Fra", "{1:%F %H.%M};{0:%F %H.%M}"),
        ("Periode", "{0:%d.%m.%Y %H.%M} - {1:%d.%m.%Y %H.%M}"),
        ("Dato;Tid", "{0:%d.%m.%Y};{0:%H.%M}"),
        ("Dato;Fra;Til", "{0:%F};{0:%H.%M};{1:%H.%M}"),
        ("Dato;Interval", "{0:%F};{0:%H.%M}-{1:%H.%M}"),
        ("Date;Heure", "{0:%d/%m/%Y};{0:%Hh%M}"),
        ("Zeit", "{0:%d.%m.%Y %R} Uhr"),
        ("Time", "{0:%F %I:%M} {3}"),
        ("MESS_DATUM", "{0:%Y%m%d%H%M}"),
        ("time", "{2:.0f}"),
        ("ts", "{2:.0f}000"),
    ],
)
def test_ways_of_writing_a_time(first, header, form):
    kwh = energies(first, 30)
    rows = [
        f"{form.format(time, time + HALF_HOUR, time.timestamp(), ('a.m.', 'p.m.')[time.hour // 12])};{x}"
        for time, x in kwh.items()
    ]
    assert_is(read("\n".join([f"{header};kWh", *rows])), kwh)


def test_numbers_that_could_be_times_of_another_kind_are_not():
    hours = energies("2024-06-10", 60)
    assert_is(read(table("timestamp,kWh", hours.index, hours, form="%Y%m%d%H")), hours)
    assert not read("time [s],kW\n1700000000,1\n1700000060,2\n").is_calendar
    decimal_hours = [f"{i % 48 / 2:.2f}" for i in range(96)]
    refused(table("Date,Time,kWh", KWH.index, decimal_hours, KWH, form="%F"), column="kWh")


def test_a_time_that_cannot_be_read_is_blamed_and_no_other_column():
    message = refused("Meter;When;kWh\n5700001;2024-06-10 @0000;1\n5700001;2024-06-10 @0100;2\n")
    assert '"2024-06-10 @0000" is not a date' in message


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        *[(f"Energy kWh ({label})", "kWh") for label in ("B", "C", "L2", "T1", "PV", "day")],
        ("Wh imported [A]", "Wh"),
        ("Active power W (C)", "W"),
        ("Demand kW (L3)", "kW"),
        ("Use in kilowatt-hours", "kWh"),
        ("Current W (A)", "A"),
        ("GHI (W/M2)", "W/m2"),
        ("kWh meter voltage (V)", "V"),
        ("Price (Sek/kWh)", "SEK/kWh"),
        ("price_czk_mwh", "CZK/MWh"),
        ("Pris (øre/kWh)", "percent/kWh"),
    ],
)
def test_the_unit_in_a_heading(heading, unit):
    assert read(table(f"time,{heading}", KWH.index, KWH)).unit == unit


def test_an_accent_may_be_a_letter_of_its_own():
    for heading, wanted in (("Z\u00e4hler", "Za\u0308hler"), ("Za\u0308hler", "Z\u00e4hler")):
        assert_is(read(table(f"time,{heading} (kWh),b", KWH.index, KWH, KWH), column=wanted), KWH)


def test_energies_that_happen_to_rise_are_no_meter_reading():
    kwh = pd.Series(np.linspace(0.3, 1.25, 96).round(2), KWH.index)
    data = read(table("From,To,kWh", kwh.index, shown(kwh.index + HALF_HOUR), kwh))
    assert_is(data, kwh)
    assert not data.warnings
    assert read(table("From,To,kWh", kwh.index, shown(kwh.index + HALF_HOUR), 900 + kwh)).is_register
    assert read(table("time,kWh", kwh.index, (kwh - 0.3).round(2))).is_register


STAMPS = [time.isoformat() for time in KWH.index]


def records(values, **others):
    return [{"at": time, "kWh": x, **others} for time, x in zip(STAMPS, values, strict=True)]


NESTED = {
    "in each record": [
        {
            "period": {"from": time},
            "export": {"value": 0, "unit": "Wh"},
            "import": {"value": x, "unit": "kWh"},
        }
        for time, x in zip(STAMPS, KWH, strict=True)
    ],
    "a list for each meter": {
        "meters": [{"type": "export", "values": records(KWH / 2)}, {"type": "import", "values": records(KWH)}]
    },
    "a list for each day": [
        {
            "day": f"2024-06-{10 + day}",
            "rows": [{"time": f"{t:%R}", "import_kWh": x} for t, x in rows.items()],
        }
        for day, rows in enumerate([KWH[:48], KWH[48:]])
    ],
    "lists side by side": {"export": records(KWH / 2), "import": records(KWH)},
}


@pytest.mark.parametrize("case", NESTED)
def test_nested_json(case):
    assert_is(read(json.dumps(NESTED[case]), column="import"), KWH)
    if case != "a list for each day":
        assert "choose from" in refused(json.dumps(NESTED[case]))


def test_a_price_without_a_unit_is_told_what_each_would_mean():
    read(table("time,price", KWH.index, [31] * 96), unit="kW")
    home = {"load": {"yearly": "1000 kWh"}, "tariff": {"buy": {"file": "meter.csv"}, "currency": "GBP"}}
    scenario = {"simulation": {"timezone": "Europe/Vienna"}, "home": home}
    with pytest.raises(cosim.InputError) as caught:
        cosim.run(scenario)
    hints = re.findall(r'"(\S+Wh)" if \D+([\d.]+)', str(caught.value))
    assert [price for _, price in hints] == ["0.31", "0.031", "31"]
    for unit, price in hints:
        rows = cosim.run(scenario, set={"home.tariff.buy.unit": unit}).timeseries
        assert rows["tariff.buy"].iloc[0] == pytest.approx(float(price))


def test_a_reading_with_a_flag_is_not_offered_to_be_filled_and_a_net_power_not_to_be_turned():
    scenario = {"simulation": {"timezone": "Europe/Vienna"}, "home": {"load": {"file": "meter.csv"}}}
    read(table("time,kWh", KWH.index, KWH.astype(str).mask(np.arange(96) == 5, "0.4 (est)")))
    with pytest.raises(cosim.InputError, match=r"as plain numbers, with any minus sign in front$"):
        cosim.run(scenario)
    for values, advice in ((-KWH, "try scale = -1"), (0.4 - KWH, "it has both signs")):
        read(table("time,kWh", KWH.index, values))
        assert advice in cosim.run(scenario).summary["warnings"][0]
