"""Files of data are copied to the scenario's folder, and shown as a run would read them."""

import json
import shutil
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pvlib
import pytest
from support import write
from support.editor import Desk, Refused, editor
from support.meter import EXPORT, IMPORT, half_hour, write_meter

pytestmark = pytest.mark.usefixtures("in_own_folder", "drafts")
HOME = """[simulation]
start = 2025-01-01
step = "15 min"

[home.load]
file = "old.csv"  # from the portal
unit = "W"
scale = 2

[home.tariff]
buy = 0.3  # a kWh
"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data") / "home"
    write(folder / "home.toml", HOME)
    with editor(folder / "home.toml") as client:
        yield client, folder


def upload(client, name, content):
    return json.loads(client.fetch(f"/upload?name={quote(name)}", content))["name"]


def test_a_dropped_file_never_overwrites_another(served):
    client, folder = served
    (folder / "Zähler 1-2.csv").mkdir()
    contents = [b"first", b"second", b"first", b"second", b"third"]
    names = [upload(client, "Zähler 1.csv", content) for content in contents]
    assert names == [f"Zähler 1{number}.csv" for number in ("", "-3", "", "-3", "-4")]
    assert [(folder / name).read_bytes() for name in names] == contents
    assert {*names} <= {*client.ask("files")["names"]}
    for name in ("../up.csv", "block.py", "home.toml", "bill.pdf", ".hidden.csv"):
        with pytest.raises(Refused, match="not the plain name"):
            upload(client, name, b"x")


def test_a_meters_days_and_its_average_day_are_those_that_were_written(served):
    client, folder = served
    write_meter(folder / "meter.csv", days=9)
    found = client.ask("preview", file="meter.csv", zone="Australia/Adelaide")
    kwh = np.array([[half_hour(day, slot) for slot in range(48)] for day in range(9)])
    assert [each["column"] for each in found["series"]] == [EXPORT, IMPORT]
    assert (found["columns"], found["suggestion"], found["unit"]) == ([IMPORT], ["home", "load"], "kW")
    assert [day for day, _ in found["days"]] == [f"2024-06-{day:02}" for day in range(3, 12)]
    np.testing.assert_allclose([value for _, value in found["days"]], kwh.sum(axis=1))
    np.testing.assert_allclose(found["profile"], np.c_[np.arange(48) / 2, 2 * kwh.mean(axis=0)])


def test_a_typical_year_and_a_log_without_dates_are_plotted_too(served):
    client, folder = served
    source = Path(pvlib.__file__).parent / "data/723170TYA.CSV"
    shutil.copy(source, folder / "weather.csv")
    found = client.ask("preview", file="weather.csv", columns=["temp_air"])
    hours = pvlib.iotools.read_tmy3(source)[0]["temp_air"].to_numpy().reshape(365, 24)
    assert (found["suggestion"], found["unit"]) == (["home", "pv", "weather"], "degC")
    np.testing.assert_allclose([value for _, value in found["days"]], hours.mean(axis=1), atol=1e-9)

    write(folder / "log.csv", "time [s],speed [m/s]\n" + "".join(f"{t},{2 * t}\n" for t in range(200)))
    found = client.ask("preview", file="log.csv")
    assert (found["days"], found["suggestion"]) == ([], ["blocks", "data"])
    np.testing.assert_allclose(found["profile"], np.arange(200)[:, None] * [1, 2], atol=1e-9)


def test_a_file_that_cannot_be_read_gives_the_reason_and_one_from_outside_is_refused(served):
    client, folder = served
    for name, content in {"empty.csv": b"", "letter.txt": b"Dear customer,\n", "a.xlsx": b"PK\3\4"}.items():
        problem = client.ask("preview", file=upload(client, name, content))["problem"]
        assert name in problem and str(folder) not in problem and "Error" not in problem
    found = client.ask("preview", file=write_meter(folder / "day.csv", days=1).name, columns=["gas"])
    assert "gas" in found["problem"] and len(found["series"]) == 2  # of which another can then be chosen
    write_meter(folder.parent / "outside.csv", days=1)
    with pytest.raises(Refused, match="outside the scenario's folder"):
        client.ask("preview", file="../outside.csv")
    with pytest.raises(Refused, match="outside the scenario's folder"):
        client.edit("set_file", key=["home", "load"], file="../outside.csv")


def test_the_fields_that_take_a_series_are_on_offer(served):
    found = served[0].ask("files", wantsUses=True)
    uses = {use["label"] for use in found["uses"]}
    assert {"load", "tariff buy", "tariff sell", "tariff spot", "grid export_limit"} <= uses
    assert found["span"] == {"start": "2025-01-01", "step": "15 min"}


def test_another_file_is_not_read_as_the_one_before_it_was():
    desk = Desk(write("home.toml", HOME))
    desk.edit("set_file", key=["home", "load"], file="old.csv", columns=["a"], reading={"unit": "W"})
    assert desk.difference() == ['+ column = "a"']
    desk.edit("set_file", key=["home", "load"], file="new.csv", columns=[], spansRun=True)
    assert [line for line in desk.difference() if line[0] == "+"] == ['+ file = "new.csv"  # from the portal']
    desk.edit("set_file", key=["home", "tariff", "buy"], file="p.csv", reading={"cumulative": "false"})
    desk.documents.save()
    assert desk.file.read_text() == (
        '[simulation]\n\n[home.load]\nfile = "new.csv"  # from the portal\n\n'
        '[home.tariff]\nbuy = { file = "p.csv", cumulative = false }  # a kWh\n'
    )
