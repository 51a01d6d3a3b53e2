"""The report, the drawing of the diagram, and the starter scenario."""

import base64
import hashlib
import json
import re
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from lxml import etree
from support import ROOT, SHIPPED, block, held, series_file
from support.homes import clockwork_home, home, sample_days
from support.pages import browsing, embedded

import cosim

MARKUP = "<img src=x onerror=alert(1)></script>&"


def values_of(signal):
    x, y = (np.frombuffer(base64.b64decode(signal[key]), kind) for key, kind in (("x", "<u4"), ("y", "<f4")))
    return signal["origin"] + x * signal["resolution"], y


def test_a_long_signal_keeps_its_peaks_at_their_times():
    values = np.random.default_rng(0).uniform(-1, 1, 200_000)
    values[[7, 123_457, 199_999]] = 5, -6, 7
    cosim.run({"blocks": {"s": block("series", file=series_file("in.csv", 1, v_kW=values))}}, out="out")
    x, y = values_of(embedded("out")["signals"]["s.value"])
    assert len(x) <= 40_000 and dict(zip(x[np.abs(y) > 1], y[np.abs(y) > 1], strict=True)) == {
        7: 5,
        123_457: -6,
        199_999: 7,
    }


@pytest.mark.slow
def test_a_one_minute_year_stays_under_ten_megabytes():
    result = cosim.run(
        ROOT / "scenarios/home.toml", set={"simulation.step": "1 min"}, out="out", format="parquet"
    )
    assert Path("out/report.html").stat().st_size < 10e6
    for name, signal in embedded("out")["signals"].items():
        assert np.nanmax(values_of(signal)[1]) == np.float32(result.timeseries[name].max())


def test_a_homes_figures_add_up_and_name_their_inputs():
    days = sample_days(3)
    summary = cosim.run(home(**days), out="out").summary
    without = cosim.run(home(days["load"], file="bare.csv"), set={"home.controller.type": "none"}).summary[
        "bill"
    ]
    solar = cosim.run(home(**days), set={"home.controller.type": "none"}).summary["bill"]
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert f">{without - solar:.2f} <" in page and f">{solar - summary['bill']:.2f} <" in page
    assert f"Battery loss {summary['battery_loss_kwh']:.1f} kWh" in page
    figures = embedded("out", "figures")
    hours = np.frombuffer(base64.b64decode(figures["hours"]["data"][0]["z"]["bdata"]), "<f4").reshape(24, 3)
    assert hours[hours > 0].sum() == pytest.approx(summary["import_kwh"], rel=1e-5)
    link = figures["flows"]["data"][0]["link"]
    assert np.dot(link["value"], np.where(link["source"], 1, -1)) == pytest.approx(0, abs=1e-9)
    assert summary["inputs"] == {"home.csv": hashlib.sha256(Path("home.csv").read_bytes()).hexdigest()}


def test_the_drawing_flows_left_to_right_and_marks_the_delayed_wire():
    blocks = {
        "store": block("integrator", "error.y"),
        "error": block("sum", {"u1": "target.y", "u2": "store.y"}, signs="+-"),
        "target": block("step"),
    }
    root = etree.fromstring(cosim.check(held(blocks))._repr_svg_())
    blocks = root.iterfind("{*}g[@data-block]")
    places = {g.get("data-block"): int(re.search(r"\d+", g.get("transform"))[0]) for g in blocks}
    assert sorted(places, key=places.get) == ["target", "error", "store"]
    assert [g.findtext("{*}title") for g in root.iterfind("{*}g[@class='wire delayed']")] == [
        "store.y to error.u2, delayed by a step"
    ]


def test_the_starter_runs_and_the_schema_takes_every_shipped_scenario():
    assert cosim.run(cosim.init(), set={"simulation.stop": "2 d"}).summary["load_kwh"] > 10
    with pytest.raises(cosim.InputError, match="exists already"):
        cosim.init()
    schema = json.loads(Path("cosim.schema.json").read_text())
    jsonschema.Draft7Validator.check_schema(schema)
    validator = jsonschema.Draft7Validator(schema)
    for path in [Path("home.toml"), *SHIPPED]:
        validator.validate(tomllib.loads(path.read_text(encoding="utf-8")))
    assert "when full" in schema["definitions"]["battery"]["properties"]["capacity"]["description"]
    assert not validator.is_valid({"simulation": {"stepp": 1}})
    assert not validator.is_valid({"home": {"controller": {"type": "mcp"}}})


@pytest.mark.slow
def test_in_a_browser_a_long_run_shows_daily_means_until_it_is_zoomed():
    days = sample_days(60)
    cosim.run(home(**days), out="out")
    shown = "Array.from(document.getElementById('fixed').data.find((line) => line.name == 'load').y)"
    with browsing("out") as page:
        assert page.evaluate(shown) == pytest.approx(days["load"].reshape(60, 24).mean(axis=1), rel=1e-6)
        for change, count in (
            ({"xaxis.range": ["2025-01-03", "2025-01-09"]}, 60 * 24 + 1),  # with the row at the stop
            ({"xaxis.autorange": True}, 60),
        ):
            page.evaluate("(change) => Plotly.relayout('fixed', change).then(() => 0)", change)
            page.wait_for_timeout(500)
            assert len(page.evaluate(shown)) == count


@pytest.mark.slow
def test_in_a_browser_the_diagram_answers_clicks_and_plots_zoom_together():
    given = home(**sample_days(3), file="<img src=x onerror=alert(1)>.csv")
    given["home"]["controller"] = {"type": "mpc"}
    cosim.run(given, out="out")
    with browsing("out") as page:
        assert "<img src=x onerror=alert(1)>.csv" in page.inner_text("main")
        page.click("[data-block=battery]")
        assert re.search(r"capacity\s+10\s+kWh", page.inner_text("#details"))
        page.locator("[data-signals*='battery.power']").press("Enter")
        page.wait_for_selector("#chosen .legendtext")
        assert page.text_content("#chosen .legendtext") == "battery.power"
        page.locator("#fixed").scroll_into_view_if_needed()
        area = page.locator("#fixed .nsewdrag").first.bounding_box()
        page.mouse.move(area["x"] + 100, area["y"] + 40)
        page.mouse.down()
        page.mouse.move(area["x"] + 300, area["y"] + 40, steps=5)
        page.mouse.up()
        page.wait_for_timeout(500)
        first, second = (
            page.evaluate(f"document.getElementById('{name}').layout.xaxis.range")
            for name in ("fixed", "chosen")
        )
        assert first == second and first[0] > "2025-01-01 03" and first[1] < "2025-01-02"
        assert page.text_content("#plan .legendtext") == "Planned"
        page.fill("#day", "2025-01-02")
        page.wait_for_timeout(500)
        assert (
            page.evaluate("document.getElementById('plan').layout.xaxis.range")[0] == 1735776000_000
        )  # in ms


@pytest.mark.slow
def test_in_a_browser_a_comparisons_names_stay_text():
    cosim.compare(
        home(**sample_days(3)) | {"compare": {MARKUP: {"controller": {"type": "off_on"}}}}, out="out"
    )
    with browsing("out") as page:
        assert MARKUP in page.inner_text("table")
        for labels in ("#fixed .legendtext", "#bills .ytick text"):
            assert MARKUP in page.locator(labels).all_text_contents()


@pytest.mark.slow
def test_in_a_browser_a_sweeps_plots_follow_the_choices_and_its_names_stay_text():
    homes = {MARKUP: {"home.load.scale": 2}, "usual": {}, MARKUP * 2: {"home.load.scale": MARKUP}}
    table = cosim.sweep(
        home(**sample_days(3)),
        {"homes": homes, "home.battery.capacity": "0 kWh to 8 kWh by 4 kWh"},
        out="out",
    )
    with browsing("out") as page:
        assert MARKUP in page.inner_text(".warnings") and page.locator("#day .legendtext").count() == 3
        page.wait_for_selector("#panels .xtick")
        assert MARKUP in page.locator("#panels .xtick text").all_text_contents()
        page.locator("#choices select").nth(2).select_option(label=MARKUP)
        (drawn,) = page.evaluate("document.querySelector('#panels .figure').data")
        assert drawn["x"] == [0, 4, 8] and drawn["y"] == pytest.approx(table["bill"][:3].tolist(), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["eue", "npv", None])
def test_in_a_browser_the_pages_of_sizing_and_payback_draw_their_figures(metric):
    given = clockwork_home(30) | {"economics": {"pv": {"price": 900}, "battery": {"price": 300}}}
    given["sizing"] = {"metric": metric, "target": 0.1, "window": "10 d"}
    given["sizing"] |= {"pv": {"max": "9 kW", "step": "3 kW"}, "battery": {"max": "30 kWh", "step": "10 kWh"}}
    if metric:
        cost = cosim.size(given, out="out").summary["cost"]
    else:
        del given["sizing"]
        cost = cosim.run(given, out="out").summary["economics"]["system"]["cost"]
    with browsing("out") as page:
        assert f"{cost:,.0f}" in page.inner_text("main")
        assert all(page.locator(f"#{name} .main-svg").count() for name in embedded("out", "figures"))


def test_the_signals_plotted_at_first_vary_and_lie_outside_subsystems():
    cosim.run(ROOT / "scenarios/speed_control.toml", set={"blocks.load.after": "0 N.m"}, out="out")
    chosen = embedded("out")["chosen"]
    assert {"target.y", "controller.y", "motor.speed", "motor.current"} == set(chosen[:4])
    assert "load.y" not in chosen
