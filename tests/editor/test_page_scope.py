"""The status, the totals and the plots of a run, in Chromium with the mouse."""

import re

import numpy as np
import pytest
from support import write
from support.editor import button, drag, expect, fill, node, settled, until

import cosim

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("examples")]

WINTER = """
    extends = "scenarios/all_electric.toml"
    simulation = { start = 2025-01-06, stop = 2025-01-13, step = "1 h" }
    home.grid.outages = []
    home.controller.type = "self_consumption"
"""
# A circle of radius 2, once around in 8 s.
CIRCLE = """
    simulation = { step = "0.02 s", stop = "8 s" }
    blocks.across = { type = "sine", amplitude = 2, frequency = "0.125 Hz", phase = "90 deg" }
    blocks.up = { type = "sine", amplitude = 2, frequency = "0.125 Hz" }
"""
SLOW = """
    import time
    from fmus import Output, Parameter, PythonBlock

    class Slow(PythonBlock):
        pause = Parameter(0)
        y = Output()

        def observe(self):
            time.sleep(self.pause)
            return {"y": self.time}
"""


def run(page):
    scope = page.locator(".scope")
    before = scope.get_attribute("data-run") if scope.count() else ""
    button(page, "Run").click()
    expect(scope).to_have_attribute("data-run", re.compile(rf"^(?!{before}$)\d+ (?!running)"))


def plot(page, *blocks):
    for block in blocks:
        node(page, block).click()
        page.locator(".output input").first.check()


def change(page, block, key, text):
    node(page, block).click()
    with page.expect_response(re.compile("/enter")):
        fill(page, key, text)
    settled(page)


def cells(page, table, label):
    rows = page.get_by_label(table, exact=True).locator("tr")
    return rows.filter(has=page.locator("th").get_by_text(label, exact=True)).first.locator("td")


def write_slow(pause):
    write("slow.py", SLOW)
    write(
        "slow.toml",
        f"""
        simulation = {{ step = "1 s", stop = "1 h" }}
        blocks.slow = {{ type = "slow.py:Slow", pause = {pause} }}
        outputs.last = "slow.y"
        """,
    )


def test_the_status_counts_a_runs_warnings_and_their_blocks_are_marked(editing):
    write("winter.toml", WINTER)
    with editing("winter.toml") as (page, _):
        change(page, "car", "capacity", "5 kWh")
        change(page, "heating", "power", "0.1 kW")
        expect(page.locator(".verdict")).to_have_text("No problems")
        run(page)
        expect(page.locator(".verdict")).to_contain_text("2 warnings")
        marked = page.locator(".react-flow__node:is(.warned, :has(.warned))")
        expect(marked).to_have_count(2)
        assert {each.get_attribute("aria-label") for each in marked.all()} == {"car", "heating"}
        page.locator(".verdict").click()
        page.locator(".findings button", has_text='"car"').click()
        expect(page.get_by_label("Name", exact=True)).to_have_value("car")
        for _ in range(2):
            button(page, "Undo").click()
        expect(page.locator(".findings")).to_contain_text("before your changes")
        button(page, "Scope").click()
        run(page)
        expect(page.locator(".verdict")).to_have_text("No problems")
        expect(marked).to_have_count(0)


def test_totals_have_economics_and_currencies_and_show_when_they_are_out_of_date(editing):
    write("year.toml", 'extends = "scenarios/design/payback.toml"\nsimulation.step = "1 h"\n')
    summary = cosim.run("year.toml").summary
    bill, worth = f"{summary['bill']:,.2f}", f"{summary['economics']['system']['npv']:,.0f}"
    with editing("year.toml") as (page, client):
        outdated = page.get_by_text("Out of date")
        run(page)
        expect(cells(page, "Totals", "Bill")).to_have_text([bill, "USD"])
        expect(cells(page, "Totals", "Net present value")).to_have_text([worth, "USD"])
        expect(cells(page, "Totals", "Bill").last).to_be_in_viewport(ratio=1)
        change(page, "battery", "capacity", "3 kWh")
        expect(outdated).to_be_visible()
        button(page, "Undo").click()
        expect(outdated).to_have_count(0)
        client.edit("text", text=client.ask("source")["text"] + "# A comment changes no result.\n")
        client.checked()
        assert not client.ask("status")["totals"][0]["isOutdated"]
        change(page, "tariff", "currency", "EUR")
        run(page)
        expect(cells(page, "Totals", "Bill")).to_have_text([bill, f"{bill} USD", "EUR"])
        expect(outdated).to_have_count(0)


def test_a_double_click_on_run_does_not_stop_it_and_totals_survive_a_stopped_run(editing):
    write_slow(pause=0)
    with editing("slow.toml") as (page, client):
        run(page)
        expect(cells(page, "Totals", "last").first).to_have_text("3,600")
        change(page, "slow", "pause", "0.01")
        for delay in (0, 300):
            button(page, "Run").dblclick(delay=delay)
            expect(button(page, "Stop")).to_be_enabled()
            until(page, lambda: client.ask("status")["run"]["rows"] > 100)
            assert client.ask("status")["run"]["state"] == "running" and not page.get_by_role("alert").count()
            button(page, "Stop").click()
            expect(page.locator(".chips")).to_contain_text("Stopped")
        expect(page.get_by_label("Totals")).to_contain_text("last whole run")
        expect(cells(page, "Totals", "last").first).to_have_text("3,600")
        assert client.ask("status")["previous"]["state"] == "done"


def test_the_status_tells_of_a_run_that_failed(editing):
    write_slow(pause=-1)
    with editing("slow.toml") as (page, _):
        run(page)
        expect(page.locator(".verdict")).to_contain_text("The run failed")
        change(page, "slow", "pause", "0")
        expect(page.locator(".verdict")).to_have_text("No problems")


def test_signals_of_one_quantity_share_a_plot_in_the_unit_of_the_first(editing):
    values = {"big": "2 kW", "small": "500 W", "mild": "20 degC", "hot": "373.15 K"}
    blocks = (f'blocks.{name} = {{ type = "constant", value = "{value}" }}' for name, value in values.items())
    write("units.toml", "\n".join(['simulation = { step = "1 s", stop = "4 s" }', *blocks]))
    with editing("units.toml") as (page, _):
        plot(page, *values)
        run(page)
        expect(page.locator(".chart")).to_have_count(2)
        page.locator('.chart[data-unit="kW"] .u-over').click()
        expect(cells(page, "Cursors", "small.y")).to_have_text(["0.5", "kW"])
        expect(cells(page, "Cursors", "hot.y")).to_have_text(["100", "degC"])


def test_cursors_read_exact_values_and_their_difference(editing):
    write("circle.toml", CIRCLE)
    with editing("circle.toml") as (page, _):
        plot(page, "up")
        run(page)
        over = page.locator(".u-over")

        def place(time):
            area = over.bounding_box()
            return area["x"] + area["width"] * time / 8, area["y"] + area["height"] / 2

        over.click(position={"x": 5, "y": 5})
        expect(cells(page, "Cursors", "up.y")).to_have_count(2)
        page.wait_for_timeout(200)  # for the plot to make room for the table
        page.mouse.click(*place(6))
        page.mouse.click(*place(2))
        expect(cells(page, "Cursors", "time")).to_have_text(["2 s", "6 s", "4 s", ""])
        expect(cells(page, "Cursors", "up.y")).to_have_text(["2", "-2", "-4", ""])
        expect(page.locator(".u-legend .u-value").last).to_have_text("2")  # under the pointer
        drag(page, place(1), place(3))
        expect(button(page, "Zoom out")).to_be_visible()
        over.dblclick()
        expect(button(page, "Zoom out")).to_have_count(0)
        expect(cells(page, "Cursors", "time")).to_have_text(["2 s", "6 s", "4 s", ""])
        button(page, "Remove the cursors").click()
        expect(page.get_by_label("Cursors", exact=True)).to_have_count(0)


COLOURED = """canvas => {
    const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const points = [];
    for (let i = 0; i < data.length; i += 4)
        if (Math.abs(data[i + 2] - data[i]) > 120) points.push([(i / 4) % width, Math.floor(i / 4 / width)]);
    return points;
}"""


def test_a_sine_against_a_cosine_is_a_circle(editing):
    write("circle.toml", CIRCLE)
    with editing("circle.toml") as (page, _):
        plot(page, "across", "up")
        run(page)
        page.get_by_label("Against").select_option("across.y")
        expect(page.locator(".u-legend")).to_have_text("up.y")
        points = np.array(until(page, lambda: page.locator(".chart canvas").evaluate(COLOURED)))
        radii = np.hypot(*(2 * (points - points.min(0)) / np.ptp(points, axis=0) - 1).T)
        assert len(points) > 1000 and np.abs(radii - 1).max() < 0.05
        page.locator(".chips button", has_text="across.y").click()
        expect(page.locator(".u-legend")).to_contain_text("time")


SMALLEST_NAME = """() => Math.min(...[...document.querySelectorAll(".react-flow__node")].map((node) => {
    const names = [...node.querySelectorAll("text")].filter((text) => text.textContent === node.ariaLabel);
    return parseFloat(getComputedStyle(names[0]).fontSize) * names[0].getScreenCTM().a;
}))"""


@pytest.mark.parametrize("example", ["anti_lock_braking.toml", "suspension.toml", "all_electric.toml"])
def test_with_the_scope_open_on_a_laptop_a_diagram_stays_in_sight_and_legible(editing, example):
    with editing(f"scenarios/{example}") as (page, _):
        button(page, "Scope").click()
        settled(page)
        canvas = page.locator(".canvas").bounding_box()
        boxes = [each.bounding_box() for each in page.locator(".react-flow__node").all()]
        assert len(boxes) >= 10 and all(b["y"] + b["height"] < canvas["y"] + canvas["height"] for b in boxes)
        assert page.evaluate(SMALLEST_NAME) >= 10  # pixels
