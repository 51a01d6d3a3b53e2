"""Flipping blocks, and moving and labelling wires, in Chromium; and the report's picture of that."""

import json
from pathlib import Path

import pytest
from support.editor import button, click_wire, drag, expect, middle, node, settled, until

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("examples")]
MOTOR, FEEDBACK = Path("scenarios/motor.toml"), "rotor.y to back_emf.u"
SMALLEST_TEXT = """() => Math.min(...[...document.querySelectorAll('.shape text')].map(
    (text) => parseFloat(getComputedStyle(text).fontSize) * text.getScreenCTM().a))"""


def faces_left(page, name):
    source, target = (middle(node(page, name).locator(side))[0] for side in (".source", ".target"))
    return source < target


def line_of(page, title):
    return page.locator(f'.react-flow__edge[aria-label="{title}"] .line')


def test_what_is_flipped_moved_and_labelled_shows_in_the_report_before_it_is_saved(editing):
    text = MOTOR.read_bytes()
    with editing(MOTOR) as (page, client):
        assert faces_left(page, "back_emf") and not faces_left(page, "torque")
        node(page, "torque").click()
        page.keyboard.press("Control+i")
        until(page, lambda: faces_left(page, "torque"))
        button(page, "Flip").click()
        until(page, lambda: not faces_left(page, "torque"))
        assert faces_left(page, "back_emf")

        before = line_of(page, FEEDBACK).bounding_box()
        grip = before["x"] + before["width"] - 1, before["y"] + 0.7 * before["height"]
        drag(page, grip, (grip[0] + 15, grip[1]))
        client.until(lambda state: any(route["isMoved"] for route in state["drawing"]["routes"].values()))
        expect(button(page, "Save")).to_be_enabled()
        assert line_of(page, FEEDBACK).bounding_box()["width"] > before["width"] + 8
        click_wire(page, FEEDBACK)
        expect(button(page, "Reroute")).to_be_visible()
        page.get_by_label("Label", exact=True).fill("<b>speed</b>")
        page.keyboard.press("Enter")
        expect(page.locator(".wire text")).to_have_text("<b>speed</b>")

        page.keyboard.press("Control+Enter")
        with page.context.expect_page() as report:
            button(page, "Report").click()
        expect(report.value.locator("#diagram .wire text")).to_have_text("<b>speed</b>")
        drawn = report.value.locator(".wire:has(text) .line").get_attribute("d")
        assert drawn == line_of(page, FEEDBACK).get_attribute("d")

        button(page, "Reroute").click()
        expect(button(page, "Reroute")).to_have_count(0)
        client.step("save")
    stored = json.loads(MOTOR.with_suffix(".layout.json").read_text())
    assert stored["flipped"] == {"blocks.back_emf": True} and "routes" not in stored
    assert MOTOR.read_bytes() == text


def test_wires_stay_on_a_block_while_it_is_dragged(editing):
    with editing(MOTOR) as (page, _):
        x, y = middle(node(page, "back_emf"))
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x - 40, y + 60, steps=4)
        port, line = middle(node(page, "back_emf").locator(".target")), line_of(page, FEEDBACK).bounding_box()
        assert port[1] > y + 30 and (line["x"], line["y"] + line["height"]) == pytest.approx(port, abs=8)
        page.mouse.up()


def test_hidden_ports_unfold_and_a_report_opens_a_subsystem(editing):
    with editing("scenarios/batteries/regulation.toml") as (page, _):
        outputs = node(page, "battery").locator(".source")
        shown = outputs.count()
        node(page, "battery").locator(".more").click()
        until(page, lambda: outputs.count() > shown)
        button(page, "All ports").click()
        expect(outputs).to_have_count(shown)
    with editing("scenarios/speed_control.toml") as (page, _):
        page.keyboard.press("Control+Enter")
        with page.context.expect_page() as opened:
            button(page, "Report").click()
        report = opened.value
        report.click("[data-block=motor]")
        report.click("[data-block='motor/rotor']")
        expect(report.locator("#details")).to_contain_text("1,000")
        button(report, "Top").click()
        expect(report.locator("[data-block=controller]")).to_be_visible()


@pytest.mark.parametrize("name", ["suspension", "anti_lock_braking", "feeder"])
def test_a_dozen_boxes_are_legible_on_a_laptop_with_the_scope_open(editing, name):
    with editing(f"scenarios/{name}.toml") as (page, _):
        button(page, "Scope").click()
        settled(page)
        assert page.locator(".react-flow__node").count() >= 11 and page.evaluate(SMALLEST_TEXT) >= 9.5
