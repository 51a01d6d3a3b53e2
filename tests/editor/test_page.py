"""The page, in Chromium, with mouse and keyboard."""

import json
import random
import re
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lxml import etree
from support import ROOT, SHIPPED, write
from support.editor import button, click_wire, drag, expect, fill, middle, node, settled, until
from support.foreign import fmu_file
from typer.testing import CliRunner

import cosim
from cosim.cli import app

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("examples")]
EXAMPLES = sorted(path.relative_to(ROOT).as_posix() for path in SHIPPED)
MARKUP = "<img src=x onerror=alert(1)></script>&"


def draw_wire(page, source, target):
    ends = (
        node(page, block).locator(f'.{side}[data-handleid="{port}"]')
        for side, (block, port) in (("source", source.split(".")), ("target", target.split(".")))
    )
    drag(page, *map(middle, ends))


def wire(page, source, target):
    draw_wire(page, source, target)
    expect(page.get_by_label(f"{source} to {target}", exact=True)).to_have_count(1)


def type_block(page, kind, x, y):
    page.mouse.click(x, y)
    page.keyboard.type(kind)
    page.keyboard.press("Enter")
    expect(page.get_by_label("Name", exact=True)).to_have_value(re.compile(kind))


def run(page):
    before = page.locator(".scope").get_attribute("data-run") if page.locator(".scope").count() else ""
    page.keyboard.press("Control+Enter")
    expect(page.locator(".scope")).to_have_attribute(
        "data-run", re.compile(rf"^(?!{before}$)\d+ (?!running)")
    )


def save(page):
    with page.expect_response(re.compile("/history")) as saving:
        page.keyboard.press("Control+s")
    assert saving.value.json()["unsaved"] == []


def coloured_columns(page):
    """The share of the first plot's width that has a line in it."""
    script = """canvas => {
        const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const columns = new Set();
        for (let i = 0; i < data.length; i += 4)
            if (Math.abs(data[i + 2] - data[i]) > 120) columns.add((i / 4) % width);
        return columns.size / width;
    }"""
    return page.locator(".chart canvas").first.evaluate(script)


def test_a_pid_loop_is_drawn_run_plotted_and_saved_and_the_command_gives_the_same_numbers(editing):
    with editing("loop.toml") as (page, client):
        type_block(page, "step", 220, 150)
        fill(page, "at", "1 s")
        type_block(page, "pid", 430, 150)
        fill(page, "kp", "4")
        fill(page, "ki", "2")
        page.get_by_label("Search blocks").fill("transfer")
        button(page, "transfer_function").drag_to(
            page.locator(".canvas"), target_position={"x": 520, "y": 110}
        )
        expect(node(page, "transfer_function").locator(".faulty")).to_contain_text("this key is required")
        fill(page, "denominator", "[2, 1]")
        page.get_by_label("Name", exact=True).fill("plant")
        page.keyboard.press("Enter")
        expect(node(page, "plant")).to_be_visible()
        wire(page, "step.y", "pid.u")
        drag(
            page, middle(node(page, "pid").locator(".source")), middle(node(page, "plant"))
        )  # to a free input
        expect(page.get_by_label("pid.y to plant.u")).to_have_count(1)
        wire(page, "plant.y", "pid.measurement")
        expect(page.locator(".verdict")).to_have_text("No problems")
        expect(page.locator(".wire.delayed")).to_have_count(0)
        run(page)
        click_wire(page, "plant.y to pid.measurement")
        expect(page.locator(".u-legend")).to_contain_text("plant.y")
        until(page, lambda: coloured_columns(page) > 0.8)
        plotted = client.ask("traces", signals=["plant.y", "pid.y"], points=5000)["run"]
        assert not Path("loop.toml").exists()
        save(page)
    assert CliRunner().invoke(app, ["run", "loop.toml", "--out", "out"]).exit_code == 0
    rows = pd.read_csv("out/timeseries.csv", dtype=str).map(float).ffill()  # a mean lasts to the end
    for [trace] in plotted:
        assert (trace["x"], trace["y"]) == (rows["time"].tolist(), rows[trace["name"]].tolist())
    # The controller's zero cancels the plant's pole, which leaves a lag of half a second.
    np.testing.assert_allclose(rows["plant.y"], (1 - np.exp(-2 * (rows["time"] - 1))).clip(0), atol=1e-6)
    assert (
        Path("loop.toml")
        .read_text()
        .endswith(
            '\n[blocks.plant]\ntype = "transfer_function"\ndenominator = [2, 1]\ninputs = { u = "pid.y" }\n'
        )
    )
    assert len(json.loads(Path("loop.layout.json").read_text())["positions"]) == 3


def test_a_click_adds_a_car_to_the_home_and_the_bill_changes(editing):
    file, bills = Path("scenarios/home.toml"), []
    before = cosim.run(file).summary["bill"]
    with editing(file) as (page, _):
        run(page)
        button(page, "car").click()
        expect(node(page, "car")).to_be_visible()
        run(page)
        bills = page.get_by_role("row").filter(has_text="Bill").locator("td").all_inner_texts()[:2]
        expect(page.locator(".u-legend").first).to_contain_text("grid.power, before")
        with page.context.expect_page() as report:
            button(page, "Report").click()
        expect(report.value.locator(".js-plotly-plot").first).to_be_visible()
        expect(report.value.locator("main")).to_contain_text("car")
        save(page)
    after = cosim.run(file).summary["bill"]
    assert bills == [f"{after:,.2f}", f"{before:,.2f}"] and after > before + 100
    assert (
        file.read_text().startswith((ROOT / file).read_text())
        and not Path("scenarios/home.layout.json").exists()
    )


def test_a_wire_of_the_wrong_unit_is_refused_with_the_reason_and_a_wrong_value_is_marked(editing):
    with editing("scenarios/thermostat.toml") as (page, client):
        draw_wire(page, "outside.y", "room.heat")
        expect(page.get_by_role("alert")).to_contain_text(
            re.compile("cannot wire outside.y to room.heat.*degC")
        )
        assert not client.ask("state")["unsaved"]
        node(page, "room").click()
        fill(page, "insulation", "3 m")
        expect(node(page, "room").locator(".faulty")).to_contain_text("3 m")
        expect(page.locator(".field.faulty")).to_contain_text("insulation")


def test_blocks_are_selected_copied_grouped_opened_moved_and_all_of_it_is_undone(editing):
    file = Path("scenarios/motor.toml")
    with editing(file, permissions=["clipboard-read", "clipboard-write"]) as (page, client):
        nodes = page.locator(".react-flow__node")
        count = nodes.count()
        node(page, "winding").click()
        node(page, "torque").click(modifiers=["Shift"])
        page.keyboard.press("Control+c")
        until(page, lambda: "# 5 mH" in page.evaluate("navigator.clipboard.readText()"))
        page.mouse.move(400, 550)
        page.keyboard.press("Control+v")
        expect(page.get_by_label("winding2.y to torque2.u")).to_have_count(1)
        page.keyboard.press("Delete")
        expect(nodes).to_have_count(count)
        first, last = (node(page, name).bounding_box() for name in ("net_torque", "rotor"))
        drag(page, (first["x"] + 20, 700), (last["x"] + 20, last["y"] + last["height"] - 10))
        expect(page.locator(".inspector h2")).to_have_text("2 selected")
        page.keyboard.press("Control+g")
        page.keyboard.type("shaft\n")
        node(page, "shaft").dblclick()
        expect(page.get_by_label("Levels")).to_contain_text("shaft.toml")
        settled(page)
        start = middle(rotor := node(page, "rotor").first)
        drag(page, start, (start[0], start[1] + 150))
        client.until(lambda state: "shaft.layout.json" in state["unsaved"])
        page.reload()
        settled(page)
        until(page, lambda: middle(rotor)[1] > middle(node(page, "net_torque"))[1] + 100)
        save(page)
        speeds = [cosim.run(each).summary["outputs"]["speed"] for each in (file, ROOT / file)]
        assert speeds[0] == speeds[1] and "shaft" in tomllib.loads(file.read_text())["blocks"]
        for _ in range(4):
            page.keyboard.press("Control+z")
        expect(button(page, "Undo")).to_be_disabled()
        expect(nodes).to_have_count(count)
        page.keyboard.press("Control+f")
        page.keyboard.type("emf\n")
        expect(page.get_by_label("Name", exact=True)).to_have_value("back_emf")
        client.step("save")
    assert file.read_bytes() == (ROOT / file).read_bytes()
    assert {path.name for path in file.parent.iterdir()} <= {
        path.name for path in (ROOT / file).parent.iterdir()
    }


def test_names_and_notes_that_look_like_markup_stay_text_also_in_the_picture(editing):
    write(
        "odd.toml",
        f"""
        simulation = {{ step = "1 s", stop = "2 s" }}
        [blocks."{MARKUP}"]
        type = "{MARKUP}"
        inputs = {{ "<b>" = "<i>.<u>" }}
    """,
    )
    with editing("odd.toml") as (page, _):
        page.locator(".react-flow__node").first.click()
        expect(page.get_by_label("Name", exact=True)).to_have_value(MARKUP)
        expect(page.locator(".verdict")).to_contain_text(MARKUP)
        button(page, "note").click()
        page.get_by_label("Note", exact=True).fill("<b>bold</b>\n<script>alert(1)</script>")
        save(page)
        expect(page.locator(".shape.note")).to_contain_text("<b>bold</b>")
        for tab in ("Check", "Text"):
            button(page, tab).click()
            assert not page.locator("#editor :is(img, script, b, u)").count()
        with page.expect_download() as download:
            button(page, "Save SVG").click()
        picture = etree.parse(download.value.path())
    assert {etree.QName(each).localname for each in picture.iter()} <= {
        "svg",
        "style",
        "title",
        "rect",
        "g",
        "path",
        "text",
        "circle",
    }
    assert {"<b>bold</b>", "<script>alert(1)</script>", "<b>", "<i>"} <= {
        each.text for each in picture.iter()
    }


def test_a_change_on_disk_is_picked_up_and_a_conflict_asks(editing):
    file = Path("scenarios/speed_control.toml")
    with editing(file) as (page, _):
        file.write_text(file.read_text().replace("kp = 0.2", "kp = 0.3"))
        expect(node(page, "controller")).to_contain_text("kp 0.3")
        node(page, "controller").click()
        fill(page, "kp", "0.4")
        expect(node(page, "controller")).to_contain_text("kp 0.4")
        file.write_text(file.read_text().replace("kp = 0.3", "kp = 0.5"))
        button(page, "Load the file").click()
        expect(node(page, "controller")).to_contain_text("kp 0.5")
        file.write_text("[simulation\n")
        expect(page.locator(".verdict")).to_contain_text("not valid TOML")
        page.get_by_label("The file").fill("[still wrong")
        page.keyboard.press("Control+s")
        expect(page.get_by_role("alert")).to_contain_text("not valid TOML")
        page.get_by_label("The file").fill(
            'simulation = { step = "1 s", stop = "1 s" }\nblocks.a.type = "ramp"\n'
        )
        save(page)
        expect(node(page, "a")).to_be_visible()


def test_an_fmu_file_is_added_set_and_exported_with_the_diagram(editing):
    Path("elsewhere").mkdir()
    fmu = fmu_file("gain", exchange=True).rename("elsewhere/My gain.fmu")
    with editing("scenarios/new.toml") as (page, _):
        type_block(page, "ramp", 220, 300)
        page.locator("input[type=file]").set_input_files(fmu)
        expect(node(page, "My_gain").locator('[data-handleid="u"]')).to_have_count(1)
        wire(page, "ramp.y", "My_gain.u")
        node(page, "My_gain").click()
        fill(page, "k", "3")
        save(page)
        button(page, "Export FMU").click()
        page.get_by_label("Form", exact=True).last.select_option("ssp 2")
        page.get_by_label("Platforms").select_option("linux")
        with page.expect_download() as download:
            button(page, "Export").click()
        assert download.value.suggested_filename == "new.ssp" and zipfile.is_zipfile(download.value.path())
        download.value.save_as("new.ssp")
    for file in ("scenarios/new.toml", "new.ssp"):
        assert cosim.run(file).timeseries["My_gain.y"].iloc[-1] == pytest.approx(30)


def test_a_plot_grows_during_a_run_until_that_is_stopped(editing):
    write(
        "slow.py",
        """
        import time
        from fmus import Output, PythonBlock

        class Slow(PythonBlock):
            y = Output()

            def observe(self):
                time.sleep(0.01)
                return {"y": self.time % 10}
    """,
    )
    write("slow.toml", 'simulation = { step = "1 s", stop = "10 h" }\nblocks.slow.type = "slow.py:Slow"\n')
    with editing("slow.toml") as (page, client):
        button(page, "Run").click()
        early = until(page, lambda: coloured_columns(page))
        until(page, lambda: coloured_columns(page) > early + 0.005)
        assert 0 < float(page.locator("progress").get_attribute("value")) < 1
        button(page, "Stop").click()
        expect(page.locator(".chips")).to_contain_text("interrupted at")
        assert 100 < client.ask("status")["run"]["rows"] < 36_000


GEOMETRY = """() => {
    const area = (each) => ["left", "top", "right", "bottom"].map((at) => each.getBoundingClientRect()[at]);
    const shapes = [...document.querySelectorAll(".shape")].map((shape) => ({
        body: area([...shape.querySelectorAll(".body")].at(-1)),
        labels: [...shape.querySelectorAll("text:not(:empty, .badge *)")].map(area),
    }));
    const wires = [...document.querySelectorAll(".wire .line")].map((path) =>
        path.getAttribute("d").slice(1).split("L").map((pair) => {
            const point = new DOMPoint(...pair.split(",").map(Number)).matrixTransform(path.getScreenCTM());
            return [point.x, point.y];
        }));
    return { shapes, wires, canvas: area(document.querySelector(".canvas")) };
}"""


def require_tidy(page):
    def overlap(a, b, slack):
        return all(a[i] < b[i + 2] - slack and b[i] < a[i + 2] - slack for i in (0, 1))

    def holds(outer, inner):
        return all(outer[i] - 1 <= inner[i] and inner[i + 2] <= outer[i + 2] + 1 for i in (0, 1))

    settled(page)
    drawn = page.evaluate(GEOMETRY)
    bodies = [shape["body"] for shape in drawn["shapes"]]
    assert bodies and all(holds(drawn["canvas"], body) for body in bodies)
    assert not any(overlap(a, b, 0) for i, a in enumerate(bodies) for b in bodies[:i])
    labels = [label for shape in drawn["shapes"] for label in shape["labels"]]
    assert not any(overlap(a, b, 3) for i, a in enumerate(labels) for b in labels[:i])
    for shape in drawn["shapes"]:
        for label in shape["labels"]:
            assert holds(shape["body"], label) or not any(overlap(label, body, 1) for body in bodies)
    for points in map(np.array, drawn["wires"]):
        assert (np.abs(np.diff(points, axis=0)).min(axis=1) < 1e-3).all()  # orthogonal
        for ends in np.stack([points[:-1], points[1:]], axis=1):
            assert not any(overlap([*ends.min(0), *ends.max(0)], taken, 1) for taken in bodies + labels)


@pytest.mark.parametrize("is_placed", [False, True])
def test_so_it_is_in_a_tangle_of_random_wires(editing, is_placed):
    dice, names = random.Random(1), [f"b{number}" for number in range(24)]
    lines = [f'blocks.{name} = {{ type = "sum", inputs = {{ u1 = "%s.y", u2 = "%s.y" }} }}' for name in names]
    write("tangle.toml", "\n".join(line % tuple(dice.sample(names, 2)) for line in lines))
    places = {
        f"blocks.{name}": [n % 6 * 170 + dice.randrange(40), n // 6 * 150 + dice.randrange(40)]
        for n, name in enumerate(names)
    }
    write("tangle.layout.json", json.dumps({"positions": places if is_placed else {}}))
    with editing("tangle.toml") as (page, _):
        expect(page.locator(".wire")).to_have_count(48)
        require_tidy(page)


@pytest.mark.parametrize("example", EXAMPLES)
def test_in_an_example_nothing_overlaps_and_no_wire_passes_through_a_block(editing, example):
    with editing(example) as (page, client):
        state = client.checked()
        assert not state["problems"] or "OpenModelica" in state["problems"][0]["text"]
        expect(page.locator(".wire")).to_have_count(len(state["wires"]))
        require_tidy(page)
