"""One synthetic week across a clock change, saved as people and meters save it, costs the same."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import refusal, write

import cosim

ZONE = "Europe/Berlin"
TARIFF = {"buy": 0.3, "periods": [{"hours": "2-3", "buy": 0.9}, {"hours": "17:30-20:00", "buy": 0.5}]}


def week(first="2025-10-22", zone=ZONE):
    times = pd.date_range(
        first, pd.Timestamp(first) + pd.Timedelta("7D"), freq="30min", tz=zone, inclusive="left", name="time"
    )
    return pd.Series(np.random.default_rng(1).uniform(0.1, 4, len(times)).round(3), times, name="load_kW")


def bill_of(load):
    hour = load.index.hour + load.index.minute / 60
    return load @ np.select([hour // 1 == 2, (hour >= 17.5) & (hour < 20)], [0.9, 0.5], 0.3) / 2


def scenario(file, zone=ZONE, **keys):
    if isinstance(file, str | bytes):
        Path("load.csv").write_bytes(file if isinstance(file, bytes) else file.encode())
        file = "load.csv"
    return {"simulation": {"timezone": zone}, "home": {"load": {"file": str(file), **keys}, "tariff": TARIFF}}


def lines(header, form, times, values, value="{}", mark="."):
    return (
        "\n".join(
            [
                header,
                *(
                    f"{t:{form}}" + value.format(v).replace(".", mark)
                    for t, v in zip(times, values, strict=True)
                ),
            ]
        )
        + "\n"
    )


def ends(load):
    return load.index + pd.Timedelta("30min")


def by_day_end(load):
    """Ends by the clock that held during each interval, with midnight as 24:00."""
    stamps = (f"{t:%d.%m.%Y};{t.hour + t.minute // 30:02}:{30 - t.minute:02}" for t in load.index)
    return lines("Datum;Uhrzeit;kWh", "", stamps, load / 2, ";{}", ",")


def register(load, start=54321.0):
    return load.index.append(ends(load)[-1:]), start + np.append(0, load.cumsum() / 2)


def with_reset(load):
    times, counts = register(load)
    return lines(
        "time,Total (Wh)",
        "%FT%T%z",
        times,
        1000 * (counts - counts[99] * (np.arange(len(counts)) > 99)),
        ",{:.1f}",
    )


def with_dropouts(load):
    times, counts = register(load)
    counts[[20, 21]] = 0, np.nan  # inside hours of one price
    return lines("time,Total (kWh)", "%FT%T%z", times, counts, ",{:.4f}")


def workbook(load):
    pytest.importorskip("openpyxl")
    rows = pd.DataFrame({"Day": load.index.date, "From": load.index.time, "Use [W]": 1000 * load.to_numpy()})
    with pd.ExcelWriter("load.xlsx") as book:
        pd.DataFrame({"About": ["this"]}).to_excel(book, sheet_name="cover")
        rows.to_excel(book, sheet_name="data", startrow=3, index=False)
    return Path("load.xlsx")


def parquet(load):
    load.to_frame().to_parquet("load.parquet")
    return Path("load.parquet")


def green_button(load):
    reading = "<IntervalReading><timePeriod><duration>1800</duration><start>{:.0f}</start></timePeriod>"
    reading += "<value>{:.0f}</value></IntervalReading>"
    entries = []
    for n, (direction, power) in enumerate([(19, 0 * load), (1, load)]):
        kind = f"<flowDirection>{direction}</flowDirection>"
        kind += "<powerOfTenMultiplier>-1</powerOfTenMultiplier><uom>72</uom>"
        block = "".join(reading.format(t.timestamp(), 5000 * v) for t, v in power.items())
        entries += [
            f'<link rel="self" href="/T/{n}"/><content><ReadingType>{kind}</ReadingType></content>',
            f'<link rel="self" href="/M/{n}"/><link rel="related" '
            f'href="/T/{n}"/><content><MeterReading/></content>',
            '<link rel="self" '
            f'href="/M/{n}/IntervalBlock/1"/><content><IntervalBlock>{block}</IntervalBlock></content>',
        ]
    return (
        '<?xml version="1.0"?><feed xmlns="http://www.w3.org/2005/Atom"><entry>'
        + "</entry><entry>".join(entries)
        + "</entry></feed>"
    )


def home_assistant(load):
    times, counts = register(load)
    rows = [
        f"sensor.{name},{v},{t.tz_convert('UTC'):%FT%T}.000Z"
        for name in ("pv", "meter")
        for t, v in zip(times, counts * (name != "pv"), strict=True)
    ]
    return "\n".join(["entity_id,state,last_changed", *rows])


FORMS = {
    "titles, footer, cp1252": lambda s: (
        "Zähler 7, Export\nVon;22.10.2025\n\n"
        + lines("Zeit;Leistung (kW);", "%d.%m.%Y %H:%M", s.index, s, ";{};", ",")
        + "\nSumme;999;\n"
    ).encode("cp1252"),
    "month first, AM/PM": lambda s: lines(
        "Date,Time,Usage (KWH)", "%m/%d/%y,%-I:%M %p", s.index, s / 2, ",{}"
    ),
    "day first, newest first": lambda s: lines(
        "when\tload_w", "%d/%m/%Y %H:%M:%S", s.index[::-1], 1000 * s[::-1], "\t{:,.1f}"
    ).encode("utf-16"),
    "months by name": lambda s: lines('"Time","MWh"', '"%b %-d, %Y %H:%M"', s.index, s / 2000, ',"{}"'),
    "grouped thousands": lambda s: lines(
        "Zeit;Last [W]",
        "%d.%m.%y %H:%M",
        s.index,
        [f"{1000 * v:,.1f}".translate({44: 46, 46: 44}) for v in s],
        ";{}",
    ),
    "24:00": by_day_end,
    "headed as ends": lambda s: lines("Interval end,Energy [kWh]", "%F %T%z", ends(s), s / 2, ",{}"),
    "headed as UTC": lambda s: lines("Time (UTC),p_kW", "%F %R", s.index.tz_convert("UTC"), s, ",{}"),
    "headed with an offset": lambda s: lines(
        "Time (UTC-03:30),p_kW", "%a %d %b %Y %R", s.index.tz_convert("-03:30"), s, ",{}"
    ),
    "Unix": lambda s: lines("timestamp,p_kW", "", s.index.as_unit("ms").asi8, s, ",{}"),
    "row of units": lambda s: lines("time,load,note\n,kW,-", "%F %R", s.index, s, ",{},"),
    "Green Button CSV": lambda s: lines(
        "Name,A. N.\nAccount,12\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST",
        "Electric usage,%F,%R,%H:59",
        s.index,
        s / 2,
        ",{},kWh,$0.10",
    ),
    "register": lambda s: lines("time,Meter [kWh]", "%F %R", *register(s), ",{:.4f}"),
    "register with a reset": with_reset,
    "register with dropouts": with_dropouts,
    "xlsx": workbook,
    "parquet": parquet,
    "Green Button XML": green_button,
    "Home Assistant": home_assistant,
}


@pytest.mark.parametrize("first", ["2025-10-22", "2025-03-26"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_bill(form, first):
    load, column = week(first), {"Green Button XML": "delivered", "Home Assistant": "meter"}.get(form)
    summary = cosim.run(scenario(FORMS[form](load), **({"column": column} if column else {}))).summary
    assert [summary["bill"], summary["load_kwh"]] == pytest.approx([bill_of(load), load.sum() / 2], rel=1e-9)


def test_nem12_is_in_market_time():
    load = week("2025-01-06", "Australia/Brisbane")
    days = [
        f"300,{day:%Y%m%d},{','.join(map(str, 500 * rows))},A,,,"
        for day, rows in load.groupby(load.index.date)
    ]
    text = "\n".join(
        [
            "100,NEM12,202501140000,A,B",
            "200,N1,B1E1,B1,B1,,S,Wh,30,",
            days[0],
            "200,N1,B1E1,E1,E1,,S,Wh,30,",
            *days,
            "900",
        ]
    )
    found = cosim.run(scenario(text, "Australia/Sydney", column="E1")).summary["bill"]
    assert found == pytest.approx(bill_of(load.tz_convert("Australia/Sydney")))
    assert (
        cosim.run(scenario(text.replace(",", "\t"), "Australia/Sydney", column="E1")).summary["bill"] == found
    )
    assert "line 5" in refusal(
        scenario(
            text.replace("20250106,", "20250106,1,", 2).replace("20250106,1,", "20250106,", 1), column="E1"
        )
    )


def test_a_row_for_each_day_leaves_out_the_hour_that_the_clocks_skip():
    load = week("2025-10-01", "Australia/Sydney")
    table = (load / 2).tz_localize(None).asfreq("30min", fill_value=0)
    header = "Title\nCustomer,Consumption Category,date," + ",".join(
        f"{i // 2 % 24}:{i % 2 * 30:02}" for i in range(1, 49)
    )
    rows = [
        f"{n},GC,{day:%-d/%m/%Y},{','.join(map(str, n * day_rows))}"
        for n in (1, 2)
        for day, day_rows in table.groupby(table.index.date)
    ]
    text = "\n".join([header, *rows])
    assert cosim.run(scenario(text, "Australia/Sydney", column="2 GC")).summary["bill"] == pytest.approx(
        2 * bill_of(load)
    )
    assert "choose from: 1 GC, 2 GC" in refusal(scenario(text, column="GC"))


@pytest.mark.parametrize("label", ["start", "end"])
@pytest.mark.parametrize("minutes", [[60] * 6 + [15] * 40, [15] * 8 + [60] * 30, [15] * 40 + [60] * 6])
def test_a_file_may_change_its_resolution(minutes, label):
    edges = pd.Timestamp("2025-01-01") + pd.to_timedelta(np.cumsum([0, *minutes]), "min")
    text = lines(
        "time,e_kWh", "%F %R", edges[1:] if label == "end" else edges[:-1], np.array(minutes) / 30, ",{}"
    )
    result = cosim.run(scenario(text, label=label))
    assert result.summary["load_kwh"] == pytest.approx(sum(minutes) / 30) and not result.summary["warnings"]
    np.testing.assert_allclose(result.timeseries["load.power"][:-1], 2)


@pytest.mark.parametrize(
    "fault", [{9: 99999}, {9: 12}, {9: 0, 10: 0}, {hour: 4998.999 + hour for hour in range(1, 22, 2)}]
)
def test_a_meters_stray_readings_add_no_energy(fault):
    counts = [fault.get(hour, 5000 + hour) for hour in range(24)]
    text = lines("time,kWh", "%F %R", week().index[:48:2], counts, ",{}")
    assert cosim.run(scenario(text)).summary["load_kwh"] == pytest.approx(23)


def test_a_code_for_missing_gets_a_warning():
    load = week()
    load.iloc[5] = 9999
    assert "line 7: 9,999 kW is over 100 times" in cosim.check(scenario(load.to_csv())).warnings[0]


def test_irregular_samples_are_integrated():
    random = np.random.default_rng(0)
    seconds, power = (
        np.append(0, random.integers(20, 900, 200).cumsum()),
        np.append(random.uniform(0, 5, 200), 0),
    )
    times = pd.Timestamp("2025-01-01", tz="UTC") + pd.to_timedelta(seconds, "s")
    found = cosim.run(scenario(lines("time,p_kW", "%FT%TZ", times, power, ",{}"))).summary["load_kwh"]
    assert found == pytest.approx(power[:-1] @ np.diff(seconds) / 3600)


@pytest.mark.parametrize(
    ("unit", "price"), [("€/MWh", 250), ("ct/kWh", 25), ("$/kWh", 0.25), ("EUR/kwh", 0.25)]
)
def test_prices_in_any_unit(unit, price):
    load = week()
    write(
        "price.csv", lines(f"time,Price [{unit}] day-ahead", "%F %R", load.index, [price] * len(load), ",{}")
    )
    found = cosim.run(
        scenario(load.to_csv()), set={"home.tariff": {"buy": {"file": "price.csv"}, "periods": []}}
    )
    assert found.summary["bill"] == pytest.approx(0.25 * load.sum() / 2)


@pytest.mark.parametrize(
    ("heading", "value"), [("c_kgCO2_per_kWh", 0.4), ("Carbon [g/kWh]", 400), ("c (kg/MWh)", 400)]
)
def test_what_else_is_per_kwh_is_no_currency(heading, value):
    load = week()
    write("carbon.csv", lines(f"time,{heading}", "%F %R", load.index, [value] * len(load), ",{}"))
    found = cosim.run(scenario(load.to_csv()), set={"home.tariff.carbon": {"file": "carbon.csv"}})
    assert found.summary["carbon_kg"] == pytest.approx(0.4 * load.sum() / 2)


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_the_projects_own_results_read_back(form):
    cosim.run(scenario(week().to_csv()), out="out", format=form)
    assert cosim.run(scenario(Path(f"out/timeseries.{form}"), column="load.power")).summary[
        "bill"
    ] == pytest.approx(bill_of(week()))


def test_an_order_of_dates_that_the_file_does_not_show_is_asked_for():
    text = "time,p_kW\n03/04/2025 00:00,1\n03/04/2025 01:00,1\n"
    assert "home.load.dates" in refusal(scenario(text))
    for order, day in (("day_first", "2025-04-03"), ("month_first", "2025-03-04")):
        assert cosim.check(scenario(text, dates=order)).span.startswith(day)


def test_a_file_past_the_limit_is_refused_unread():
    with Path("big.csv").open("wb") as file:
        file.truncate(2**30 + 1)
    assert "more than cosim reads at once" in refusal(scenario(Path("big.csv")))


@pytest.mark.parametrize(
    ("file", "keys", "kwh"),
    [
        ("enphase_hourly.csv", {"column": "consumed"}, 100.461),
        ("netz_noe_consumption.csv", {"timezone": "Europe/Vienna", "label": "end"}, 120.035),
        *(
            ("ausgrid_wide_customer1.csv", {"column": name, "timezone": "Australia/Sydney"}, kwh)
            for name, kwh in {"GC": 50.714, "CL": 26.221, "GG": 29.775}.items()
        ),
        ("nem12_solar_5min.csv", {"column": "E1"}, 270.738),
        ("nem12_solar_5min.csv", {"column": "B1"}, 589.172),
        ("home_assistant_history.csv", {}, 314.530),
        ("senec_5min.csv", {"column": "Stromverbrauch"}, 34.6),
        ("sma_inverter_5min.csv", {"column": "Metering.TotWhOut"}, (41974057 - 41919016) / 1000),
    ],
)
def test_real_exports(data, file, keys, kwh):
    found = cosim.run(scenario(data / "as-exported" / file, **keys)).summary["load_kwh"]
    assert found == pytest.approx(kwh, rel=0.01 if "senec" in file else 1e-5)


def test_real_day_ahead_prices(data):
    prices = {
        "type": "series",
        "file": str(data / "as-exported/smard_day_ahead.csv"),
        "column": "Deutschland/Luxemburg",
    }
    result = cosim.run({"simulation": {"timezone": ZONE}, "blocks": {"price": prices}})
    hours = result.timeseries["price.value"].dropna()
    assert (len(hours), round(hours.mean(), 3), result.units["price.value"]) == (97, 110.930, "EUR/MWh")
