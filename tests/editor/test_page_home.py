"""A homeowner gets from a meter file to an answer in Chromium, with mouse and keyboard, and types no TOML."""

import tomllib
from datetime import datetime
from pathlib import Path

import pandas as pd
import pytest
from support import write
from support.editor import button, expect, field, middle, node, settled, until
from support.meter import EXPORT, IMPORT, write_meter
from support.studies import finish_study, open_study
from typer.testing import CliRunner

from cosim.cli import app

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_own_folder", "drafts")]

# What the forms are to give, as somebody would write it by hand.
BY_HAND = f"""
    simulation.timezone = "America/New_York"

    [home]
    load = {{ file = "meter.csv", column = "{IMPORT}" }}
    pv = {{ weather = "pvlib:723170TYA.CSV", rating = "4 kW", tilt = 30, azimuth = 180 }}
    battery = {{ capacity = "5 kWh", power = "4 kW" }}
    controller.type = "self_consumption"

    [home.tariff]
    currency = "USD"
    buy = 0.3
    sell = 0.05
    periods = [{{ hours = "00:30-05:30", buy = 0.08 }}]

    [home.devices.car]
    type = "ev"
    capacity = "60 kWh"
    power = "7.4 kW"
    trips = [{{ hours = "08:00-17:00", weekdays = "mon-fri", energy = "8 kWh" }}]
    hours = "00:30-05:30"

    [sizing]
    metric = "npv"
    battery = {{ price = 300, max = "6 kWh", step = "2 kWh" }}
"""


def type_in(page, control, text):
    assert not set(text) & set("[]{}\"'=")
    control.click()
    page.keyboard.press("ControlOrMeta+A")
    page.keyboard.type(text)
    page.keyboard.press("Enter")


def drop(page, path, target):
    """Drops a file as a file manager does."""
    x, y = middle(target)
    data = {"items": [], "files": [str(Path(path).resolve())], "dragOperationsMask": 1}
    session = page.context.new_cdp_session(page)
    for kind in ("dragEnter", "dragOver", "drop"):
        session.send("Input.dispatchDragEvent", {"type": kind, "x": x, "y": y, "data": data})


def use_file(page):
    button(page, "Use this file").click()
    expect(page.get_by_role("dialog")).to_have_count(0)


def saved(page, client, file):
    button(page, "Save").click()
    until(page, lambda: Path(file).exists() and not client.ask("state")["unsaved"])
    assert client.checked()["problems"] == []
    return tomllib.loads(Path(file).read_text())


def printed_by(*arguments):
    result = CliRunner().invoke(app, arguments, env={"COLUMNS": "200"})
    assert result.exit_code == 0, result.output
    return result.output


def describe_home(page, meter):
    button(page, "solar home").click()
    settled(page)
    drop(page, meter, page.locator(".canvas"))
    expect(page.get_by_label(IMPORT)).to_be_checked()
    expect(page.get_by_label("Use it as")).to_have_value("load")
    expect(page.get_by_role("img", name="Each day")).to_contain_text("3 Jun 20249 Jun 2024")
    use_file(page)

    for part, key, number in (("pv", "rating", "4"), ("battery", "capacity", "5"), ("tariff", "buy", "0.30")):
        node(page, part).click()
        expect(page.get_by_label("Name", exact=True)).to_have_value(part)
        type_in(page, field(page, key), number)
    button(page, "Remove periods 1").click()
    expect(page.get_by_role("img", name="The week")).to_have_count(0)
    button(page, "Add a row to periods").click()
    expect(page.get_by_label("periods 1 hours")).to_be_focused()
    page.keyboard.type("00:30-05:30")
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    page.keyboard.type("0.08\n")
    expect(page.locator(".week")).to_contain_text("buy 0.08 per kWh")

    button(page, "car").click()
    type_in(page, page.get_by_label("trips 1 energy"), "8")
    type_in(page, page.get_by_label("timer hours"), "00:30-05:30")
    expect(page.locator(".week path")).to_have_count(2)


def test_from_an_empty_folder_to_the_comparison_and_the_sizing_that_the_commands_give(editing):
    meter = write_meter("downloads/meter.csv", days=7)
    by_hand = write("downloads/by_hand.toml", BY_HAND)
    Path("empty").mkdir()
    with editing("empty/home.toml", timezone_id="America/New_York") as (page, client):
        describe_home(page, meter)
        client.checked()
        open_study(page, "Compare controllers")
        controllers = finish_study(page)["Controllers"]
        with page.expect_download() as download:
            page.get_by_role("link", name="comparison.csv").click()
        in_page = pd.read_csv(download.value.path(), index_col=0)

        open_study(page, "Size PV and battery")
        page.locator(".tick", has_text="battery").locator("input").check()
        for key, number in (("price", "300"), ("max", "6"), ("step", "2")):
            type_in(page, field(page, f"battery.{key}"), number)
        expect(field(page, "battery.step")).to_have_value("2 kWh")
        sizes = finish_study(page)["Sizes"]
        assert saved(page, client, "empty/home.toml") == tomllib.loads(by_hand.read_text())

    printed = printed_by("compare", "empty/home.toml", "--out", "compared")
    by_command = pd.read_csv("compared/comparison.csv", index_col=0)
    assert {"none", "self_consumption", "mpc", "optimum"} <= {*by_command.index}
    assert in_page["bill"].to_dict() == by_command["bill"].to_dict()
    assert len(controllers) == len(by_command)
    lines = printed.splitlines()
    for name, bill, *_ in controllers:
        assert any(line.strip().startswith(name.split()[0]) and bill in line.split() for line in lines)
    printed = printed_by("size", "empty/home.toml", "--out", "sized")
    assert len(sizes) > 3
    for label, value, _ in sizes:
        assert any(label in line and value in line for line in printed.splitlines()), label


def test_a_meter_file_alone_starts_a_home_and_a_price_file_is_dropped_on_its_field(editing):
    meter = write_meter("downloads/meter.csv", days=2)
    hours = pd.date_range("2024-06-03", periods=48, freq="h", tz="Europe/Berlin")
    prices = pd.Series(100.0 + hours.hour, hours.rename("time"), name="Price (EUR/MWh)")
    prices.to_csv("downloads/prices.csv")
    write("own/meter.csv", "another file\n")
    with editing("own/home.toml", timezone_id="Europe/Berlin") as (page, client):
        drop(page, meter, page.locator(".canvas"))
        expect(page.get_by_role("dialog")).to_contain_text("this one is called meter-2.csv")
        page.get_by_label("Add up several").check()
        page.get_by_label(EXPORT).check()
        expect(page.get_by_role("dialog")).to_contain_text(
            "21.120 kWh"
        )  # 10.2 and 10.68, with 0.12 a day of exports
        use_file(page)
        button(page, "tariff").click()
        drop(page, "downloads/prices.csv", field(page, "buy"))
        expect(page.get_by_role("dialog")).to_contain_text("mean 112 EUR/MWh")
        use_file(page)
        expect(field(page, "file")).to_have_value("prices.csv")
        assert saved(page, client, "own/home.toml") == {
            "simulation": {"timezone": "Europe/Berlin"},
            "home": {
                "load": {"file": "meter-2.csv", "column": [IMPORT, EXPORT]},
                "tariff": {"buy": {"file": "prices.csv"}, "sell": 0.05},
            },
        }
        button(page, "Remove buy").click()
        expect(page.locator(".field.faulty")).to_contain_text("required")
    assert Path("own/meter.csv").read_text() == "another file\n"


def test_further_tables_folded_keys_and_a_rows_other_keys_are_reached_with_the_mouse(editing):
    tariff = 'buy = 0.3\nperiods = [{ hours = "1-5", buy = 0.1 }]\n'
    write("base.toml", 'simulation = { timezone = "UTC", start = 2024-06-03, stop = "1 d", step = "1 h" }\n')
    write("home.toml", f'[home.load]\nyearly = "4000 kWh"\n[home.tariff]\n{tariff}')

    def unfold(*names):
        for name in names:
            page.locator("details:not([open]) > summary:visible", has_text=name).first.click()

    with editing("home.toml") as (page, client):
        unfold("More keys")
        type_in(page, field(page, "extends"), "base.toml")
        unfold("compare")
        type_in(page, page.get_by_label("A name in compare", exact=True), "mine")
        unfold("controller")
        page.get_by_label("A name in compare.mine.controller").fill("type")
        type_in(page, page.get_by_label("The value in compare.mine.controller"), "none")
        expect(field(page, "type")).to_have_value("none")

        node(page, "tariff").click()
        button(page, "More keys of periods 1").click()
        type_in(page, field(page, "months"), "oct-mar")
        expect(page.locator(".week path")).to_have_count(1)
        page.get_by_label("Month", exact=True).select_option(label="June")
        expect(page.locator(".week path")).to_have_count(0)
        type_in(page, page.get_by_label("periods 1 hours"), "night")
        expect(page.locator(".rows .fault")).to_contain_text('hours: "night" is not a span of hours')
        type_in(page, page.get_by_label("periods 1 hours"), "2-6")
        values = saved(page, client, "home.toml")
    assert (values["extends"], values["compare"]) == ("base.toml", {"mine": {"controller": {"type": "none"}}})
    assert values["home"]["tariff"]["periods"] == [{"hours": "2-6", "buy": 0.1, "months": "oct-mar"}]


def test_the_dialog_asks_for_what_a_picked_file_does_not_say(editing):
    text = write_meter("downloads/meter.csv", days=1, first=datetime(2024, 6, 3)).read_text()
    Path("downloads/meter.csv").write_text(text.replace("2024-06-03", "03/06/2024"))
    write("home.toml", 'simulation.timezone = "UTC"\nhome.load.yearly = "4000 kWh"\n')
    with editing("home.toml") as (page, client):
        node(page, "load").click()
        button(page, "Choose a file for load").click()
        with page.expect_file_chooser() as picker:
            button(page, "Add a file…").click()
        picker.value.set_files("downloads/meter.csv")
        expect(page.get_by_role("dialog").locator(".fault")).to_contain_text("dates")
        expect(button(page, "Use this file")).to_be_disabled()
        page.get_by_label("dates").select_option(label="day_first")
        expect(page.get_by_role("img", name="Each day")).to_contain_text("3 Jun 2024")
        use_file(page)
        expect(field(page, "dates")).to_have_value("day_first")
        load = saved(page, client, "home.toml")["home"]["load"]
    assert load == {"file": "meter.csv", "column": IMPORT, "dates": "day_first"}
