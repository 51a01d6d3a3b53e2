"""Text in the encodings that editors and spreadsheets save, and the key for any other."""

import itertools
from pathlib import Path

import pytest
from support import refusal

import cosim
from cosim.series.text import read_utf8

TEXTS = [
    "time,Preis ({}/MWh)\n2024-05-01 00:00,81.5\n2024-05-01 01:00,79.25\n",
    "Dato;M{}ler [kWh]\r\n01.05.2024 00:00;0,4\r\n01.05.2024 01:00;0,5\r\n",
    "t\tT [{}C]\n0\t20.5\n1\t20.7\n2\t21.0\n3\t21.2\n",
    '# in {}\n[simulation]\nstop = "1 s"\n',
    '[home.load]\nfile = "caf{}.csv"\n',
    "time,load_kW\n" + "2024-05-01 00:00,1.5\n" * 500 + "# {}\n",
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_short_file_with_a_letter_or_two_beyond_ascii_keeps_its_text(encoding):
    for form, letters, end in itertools.product(TEXTS, [*"€£°²äéøß", "üß", "°²", ""], ["", "\n"]):
        text = form.format(letters) + end
        Path("a.txt").write_bytes(text.encode(encoding))
        assert read_utf8(Path("a.txt")).decode() == text.replace("\r", "")


@pytest.mark.parametrize("letters", ["Ü", "电表", "Расход", "\u200e1\u200f", "–", "µ"])  # noqa: RUF001
def test_valid_utf8_is_always_read_as_that(letters):
    for form in TEXTS:
        Path("a.txt").write_bytes(form.format(letters).encode())
        assert read_utf8(Path("a.txt")).decode() == form.format(letters).replace("\r", "")


def meter(heading, encoding):
    rows = [f"Čas;{heading};Jiné [kWh]", "2024-05-01 00:00;0,25;9", "2024-05-01 01:00;0,5;9"]
    Path("m.csv").write_bytes("\r\n".join(rows).encode(encoding, "replace"))
    return {"simulation": {"timezone": "UTC"}, "home": {"load": {"file": "m.csv", "column": heading}}}


@pytest.mark.parametrize(
    ("heading", "encoding"), [("Spotřeba [kWh]", "cp1250"), ("Расход [kWh]", "windows-1251")]
)
def test_another_code_page_is_named_by_a_key(heading, encoding):
    scenario = meter(heading, encoding)
    message = refusal(scenario)
    assert "was read as cp1252" in message and "encoding = " in message
    assert cosim.run(scenario, set={"home.load.encoding": encoding}).summary["load_kwh"] == pytest.approx(
        0.75
    )
    assert heading in cosim.inspect("m.csv", set={"encoding": encoding}).index


@pytest.mark.parametrize(
    ("encoding", "words"), [("utf-8", 'is not in "utf-8"'), ("hex", "is not an encoding")]
)
def test_a_wrong_encoding_is_refused_at_its_key(encoding, words):
    message = refusal(meter("Spotřeba [kWh]", "cp1250"), set={"home.load.encoding": encoding})
    assert "home.load.encoding" in message and words in message


def test_a_missing_heading_in_utf8_is_not_blamed_on_the_encoding():
    assert "encoding" not in refusal(meter("Spotřeba [kWh]", "utf-8"), set={"home.load.column": "Odběr"})


@pytest.mark.parametrize(
    ("sign", "encoding"), [("€", "iso8859-15"), ("£", "cp850"), ("¢", "cp437"), ("€", "mac-roman")]
)
def test_a_currency_that_a_guess_garbles_is_refused(sign, encoding):
    scenario = meter(f"Price [{sign}/kWh]", encoding)
    scenario["home"] = {
        "load": {"yearly": "1000 kWh"},
        "tariff": {"buy": {"file": "m.csv", "column": "Price"}},
    }
    assert "is not a known unit" in refusal(scenario)
    rows = cosim.run(scenario, set={"home.tariff.buy.encoding": encoding}).timeseries
    assert rows["tariff.buy"].iloc[0] == pytest.approx(0.0025 if sign == "¢" else 0.25)


def test_weather_and_cells_take_the_key_too():
    rows = [f"2024-05-01T{hour:02}:00Z,{300 * (9 < hour < 14)},{hour}" for hour in range(24)]
    Path("w.csv").write_bytes("\n".join(["time,GHI,Teplota vzduchu ř", *rows]).encode("cp1250"))
    weather = {"type": "weather", "file": "w.csv", "tilt": 0, "latitude": 50, "longitude": 14}
    scenario = {"blocks": {"w": weather | {"columns": {"temp_air": "Teplota vzduchu ř"}}}}
    assert "was read as cp1252" in refusal(scenario)
    assert (
        cosim.run(scenario, set={"blocks.w.encoding": "cp1250"}).timeseries["w.air_temperature"].max() == 23
    )
    Path("log.csv").write_bytes("time,Napětí\n0,4.2\n1,4.1\n".encode("cp1250"))
    battery = {"capacity": "5 kWh", "power": "3 kW", "cell": {"logs": ["log.csv"]}}
    scenario = meter("Use [kWh]", "utf-8")
    scenario["home"]["battery"] = battery
    assert "was read as cp1252" in refusal(scenario)
    assert 'log.csv is not in "utf-8"' in refusal(scenario, set={"home.battery.cell.encoding": "utf-8"})
