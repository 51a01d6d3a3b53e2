"""The page loses nothing that the user did, and reports no success that did not happen."""

import errno
import json
import re
import tomllib
from pathlib import Path

import pytest
from support import write
from support.editor import button, click_wire, expect, field, fill, middle, node, settled, until
from support.foreign import fmu_file

import cosim

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("examples")]
LOOP, MOTOR = Path("scenarios/speed_control.toml"), Path("scenarios/motor.toml")
LINES = '\n[blocks.mine]\ntype = "ramp\n'  # with a quote missing


def alert(page):
    return page.get_by_role("alert")


def note_alerts(page):
    """Good news goes away by itself, so each alert is noted as it appears."""
    page.evaluate("""() => {
        window.alerts = "";
        const note = () => { alerts += document.querySelector("[role=alert]")?.textContent ?? ""; };
        const changes = { childList: true, characterData: true, subtree: true };
        new MutationObserver(note).observe(document.body, changes);
    }""")
    return lambda: page.evaluate("alerts")


def type_over(page, locator, text):
    locator.click()
    page.keyboard.press("Control+a")
    page.keyboard.type(text)


def set_value(page, block, key, text):
    node(page, block).click()
    fill(page, key, text)
    expect(node(page, block)).to_contain_text(text)


def save(page):
    with page.expect_response(re.compile("/history")):
        button(page, "Save").click()
    expect(page).not_to_have_title(re.compile("•"))


def type_lines(page, lines=LINES, at="End"):
    button(page, "Text").click()
    page.get_by_label("The file").click()
    page.keyboard.press(f"Control+{at}")
    page.keyboard.type(lines)


def replace_on_disk(old, new):
    LOOP.write_text(LOOP.read_text().replace(old, new))


def blocks_of(file):
    return tomllib.loads(file.read_text())["blocks"]


def test_a_refused_value_stays_marked_and_blocks_running_saving_and_exporting(editing):
    before = LOOP.read_text()
    with editing(LOOP) as (page, client):
        alerts = note_alerts(page)
        set_value(page, "controller", "ki", "3")
        type_over(page, field(page, "kp"), "[0.5")
        button(page, "Run").click()
        expect(alert(page)).to_contain_text("Nothing was run")
        button(page, "Save").click()
        expect(alert(page)).to_contain_text("Nothing was saved")
        expect(field(page, "kp")).to_have_attribute("aria-invalid", "true")
        node(page, "motor").dblclick()
        expect(node(page, "rotor")).to_be_visible()
        for keys, action in (("Control+Enter", "run"), ("Control+s", "saved")):
            page.keyboard.press(keys)
            expect(alert(page)).to_contain_text(f"Nothing was {action}")
        button(page, "Export FMU").click()
        button(page, "Export").click()
        expect(alert(page)).to_contain_text("Nothing was exported")
        button(page, "Check").click()
        expect(page.locator(".findings")).to_contain_text("blocks.controller.kp: this is not valid TOML")
        expect(page.locator(".verdict")).to_contain_text("refused")
        assert LOOP.read_text() == before and not any(client.ask("status").values())
        assert "Saved." not in alerts()
        page.reload()
        alerts = note_alerts(page)
        button(page, "Show").click()
        expect(field(page, "kp")).to_be_focused()
        expect(field(page, "kp")).to_have_value("[0.5")
        type_over(page, field(page, "kp"), "0.5")
        button(page, "Save").click()
        until(page, lambda: "Saved." in alerts())
    assert blocks_of(LOOP)["controller"].items() >= {"kp": 0.5, "ki": 3}.items()


def test_a_click_waits_for_the_answer_to_an_entry_and_discarding_it_frees_the_way(editing):
    with editing("scenarios/home.toml") as (page, client):
        node(page, "tariff").click()
        before, delayed = field(page, "sell").input_value(), []
        type_over(page, field(page, "sell"), '{ file = "prices.csv", scale = 0,05 }')
        page.route(re.compile("/(enter|edit)"), lambda route: delayed.append(route), times=1)
        button(page, "Save").click()
        until(page, lambda: delayed)[0].continue_()
        expect(alert(page)).to_contain_text("Nothing was saved")
        button(page, "Discard").click()
        expect(field(page, "sell")).to_have_value(before)
        expect(alert(page)).to_have_count(0)
        alerts = note_alerts(page)
        button(page, "Save").click()
        until(page, lambda: "Saved." in alerts())
        assert not client.ask("state")["canUndo"]


def test_so_it_is_with_names_other_keys_and_the_name_of_a_group(editing):
    with editing(LOOP) as (page, _):
        node(page, "controller").click()
        type_over(page, field(page, "kp"), "[0.5")
        type_over(page, page.get_by_label("Name", exact=True), "my pid")
        type_over(page, page.get_by_label("Another key"), "kd")
        button(page, "Save").click()
        expect(alert(page)).to_contain_text(
            re.compile("TOML.*cannot be a name.*give this key a value.*Nothing")
        )
        type_over(page, page.get_by_label("Its value"), "0.01")
        type_over(page, page.get_by_label("Name", exact=True), "pid\n")
        expect(node(page, "pid")).to_be_visible()
        expect(field(page, "kp")).to_have_value("[0.5")
        expect(button(page, "Discard")).to_have_count(1)
        button(page, "Discard").click()
        button(page, "Group").click()
        type_over(page, page.get_by_label("Its name"), "motor\n")
        expect(page.get_by_role("dialog")).to_contain_text('there is already a block "motor"')
        page.keyboard.press("Escape")
        save(page)
    assert blocks_of(LOOP)["pid"].items() >= {"kp": 0.2, "kd": 0.01}.items()


def test_lines_with_a_typo_survive_clicks_other_edits_a_reload_and_a_restart(editing):
    typed = LOOP.read_text() + LINES
    with editing(LOOP) as (page, _):
        type_lines(page)
        click_wire(page, "target.y to controller.u")
        button(page, "Check").click()
        button(page, "Text").click()
        expect(page.get_by_label("The file")).to_have_value(typed)
        button(page, "Run").click()
        expect(alert(page)).to_contain_text("Nothing was run")
        button(page, "Discard").click()
        expect(page.get_by_label("The file")).to_have_value(LOOP.read_text())
        button(page, "Undo").click()
        expect(page.get_by_label("The file")).to_have_value(typed)
        page.keyboard.press("Control+f")
        page.keyboard.type("controller\n")
        fill(page, "kp", "0.7")
        expect(node(page, "controller")).to_contain_text("kp 0.7")
        page.reload()
        expect(page.get_by_label("The file")).to_have_value(typed)
    with editing(LOOP) as (page, _):
        button(page, "Show").click()
        expect(page.get_by_label("The file")).to_have_value(typed)
        page.get_by_label("The file").fill(typed.replace('"ramp', '"ramp"'))
        save(page)
    assert (blocks_of(LOOP)["mine"], blocks_of(LOOP)["controller"]["kp"]) == ({"type": "ramp"}, 0.7)


def test_lines_survive_even_if_the_user_never_leaves_the_text(editing):
    with editing(LOOP) as (page, client):
        type_lines(page, "# before a reload\n")
        page.reload()
        expect(page.get_by_label("The file")).to_have_value(re.compile("# before a reload"))
        until(page, lambda: "a reload\\n" in json.dumps([client.ask("state"), client.ask("source")]))
    with editing(LOOP) as (page, client):
        type_lines(page, "# before a restart\n")
        until(page, lambda: "restart\\n" in json.dumps(client.ask("state")["entries"]))
    with editing(LOOP) as (page, _):
        save(page)
    assert LOOP.read_text().endswith("# before a reload\n# before a restart\n")


def test_a_change_on_disk_asks_before_it_replaces_typed_lines(editing):
    typed = LOOP.read_text() + LINES
    with editing(LOOP) as (page, client):
        type_lines(page)
        page.locator(".verdict").click()
        expect(alert(page)).to_contain_text("not valid TOML")
        replace_on_disk("kp = 0.2", "kp = 0.9")
        expect(page.get_by_role("dialog")).to_be_focused()  # and not one of its answers
        button(page, "Load the file").click()
        expect(node(page, "controller")).to_contain_text("kp 0.9")
        assert not client.ask("state")["entries"]
        button(page, "Undo").click()
        button(page, "Keep mine").click()
        button(page, "Show").click()
        expect(page.get_by_label("The file")).to_have_value(typed)


def test_a_change_inside_a_copy_of_a_subsystem_is_for_that_copy_unless_all_are_chosen(editing):
    def gains():
        save(page)
        given = [blocks_of(LOOP)[name].get("parameters") for name in ("motor", "motor2")]
        return [blocks_of(MOTOR)["rotor"]["gain"], *given]

    def go_into(name):
        if button(page, LOOP.name).is_enabled():
            button(page, LOOP.name).click()
        settled(page)
        node(page, name).dblclick()
        expect(node(page, "rotor")).to_be_visible()
        settled(page)
        node(page, "rotor").click()

    with editing(LOOP) as (page, _):
        node(page, "motor").click()
        page.keyboard.press("Control+d")
        expect(node(page, "motor2")).to_be_visible()
        go_into("motor2")
        set_value(page, "rotor", "gain", "500")
        assert gains() == [1000, None, {"rotor.gain": 500}]
        for name, gain in (("motor", "1000"), ("motor2", "500")):
            go_into(name)
            expect(field(page, "gain")).to_have_value(gain)
        button(page, "All copies").click()
        set_value(page, "rotor", "gain", "700")
        assert gains() == [700, None, None]
        button(page, "This copy").click()
        button(page, "Delete").click()
        expect(alert(page)).to_contain_text("this would change all 2 copies")
        fill(page, "step", "2 ms")
        type_lines(page, "# only here\n", at="Home")
        button(page, "Give this copy its own file").click()
        expect(page.get_by_label("Levels")).to_contain_text("motor2.toml")
        expect(alert(page)).to_have_count(0)
        save(page)
    steps = [blocks_of(file)["rotor"].get("step") for file in (MOTOR, MOTOR.with_stem("motor2"))]
    assert steps == [None, "2 ms"]
    assert "# only here" in MOTOR.with_stem("motor2").read_text() and "# only here" not in MOTOR.read_text()


def test_what_is_cut_is_pasted_with_its_notes_and_ports(editing):
    before = tomllib.loads(MOTOR.read_text())
    write(MOTOR.with_suffix(".layout.json"), json.dumps({"notes": {"notes.note": "From the data sheet"}}))
    with editing(MOTOR, permissions=["clipboard-read", "clipboard-write"]) as (page, client):
        node(page, "note").click()
        page.keyboard.press("Control+a")
        page.keyboard.press("Control+x")
        expect(page.locator(".react-flow__node")).to_have_count(0)
        page.reload()  # so that only the clipboard has it
        settled(page)
        page.mouse.click(*middle(page.locator(".canvas")))
        page.keyboard.press("Control+v")
        expect(node(page, "rotor")).to_be_visible()
        assert list(client.ask("state")["notes"].values()) == ["From the data sheet"]
        save(page)
    assert tomllib.loads(MOTOR.read_text()) == before


def test_a_device_and_a_tariff_that_are_cut_and_pasted_are_as_they_were(editing):
    file = Path("scenarios/home.toml")
    before = tomllib.loads(file.read_text())
    with editing(file) as (page, _):
        node(page, "battery").click()
        node(page, "tariff").click(modifiers=["Shift"])
        page.keyboard.press("Control+x")
        expect(node(page, "battery")).to_have_count(0)
        assert not node(page, "tariff").count()
        page.keyboard.press("Control+v")
        expect(node(page, "battery")).to_be_visible()
        save(page)
    assert tomllib.loads(file.read_text()) == before


def test_two_editors_on_one_file_each_keep_their_unsaved_work(editing):
    with editing(LOOP) as (first, _), editing(LOOP) as (second, _):
        set_value(first, "controller", "kp", "0.3")
        set_value(second, "controller", "kp", "0.4")
    with editing(LOOP) as (_, first), editing(LOOP) as (_, second):
        texts = [client.ask("source")["text"] for client in (first, second)]
    assert sorted(tomllib.loads(text)["blocks"]["controller"]["kp"] for text in texts) == [0.3, 0.4]


def test_undo_takes_back_the_users_change_and_not_the_one_on_disk(editing):
    with editing(LOOP) as (page, _):
        set_value(page, "controller", "kp", "0.4")
        save(page)
        replace_on_disk("1500 rpm", "900 rpm")
        expect(node(page, "target")).to_contain_text("900 rpm")
        button(page, "Undo").click()
        expect(page).to_have_title(re.compile("•"))
        save(page)
    assert (blocks_of(LOOP)["target"]["after"], blocks_of(LOOP)["controller"]["kp"]) == ("900 rpm", 0.2)


def choose(page, file):
    with page.expect_file_chooser() as chooser:
        button(page, "Add an FMU file…").click()
    chooser.value.set_files(file)


def drop(page, file):
    """As from a file manager, through the browser's own input."""
    x, y = middle(page.locator(".canvas"))
    session = page.context.new_cdp_session(page)
    data = {"items": [], "files": [str(file.resolve())], "dragOperationsMask": 1}
    for kind in ("dragEnter", "dragOver", "drop"):
        session.send("Input.dispatchDragEvent", {"type": kind, "x": x, "y": y, "data": data})


@pytest.mark.parametrize("add", [choose, drop])
def test_an_fmu_that_is_added_to_a_subsystem_in_a_subfolder_is_found(editing, add):
    inner = write("project/parts/inner.toml", 'blocks.ramp.type = "ramp"\n')
    top = write(
        "project/top.toml",
        """
        simulation = { step = "1 s", stop = "2 s" }
        blocks.inner = { type = "subsystem", path = "parts/inner.toml" }
    """,
    )
    fmu = fmu_file("gain", exchange=True)
    with editing(top) as (page, _):
        node(page, "inner").dblclick()
        expect(node(page, "ramp")).to_be_visible()
        add(page, fmu)
        expect(page.locator(".react-flow__node")).to_have_count(2)
        fill(page, "u", "ramp.y")
        save(page)
    [path] = (block["path"] for block in blocks_of(inner).values() if "path" in block)
    assert path == f"../{fmu.name}" and cosim.run(top).summary["complete"]


def test_a_full_disk_is_reported_and_the_work_stays(editing, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with editing(LOOP) as (page, _):
        with monkeypatch.context() as patch:
            patch.setattr(Path, "write_bytes", refuse)
            set_value(page, "controller", "kp", "0.4")
            expect(alert(page)).to_contain_text("Save before you end the editor")
            button(page, "Save").click()
            expect(alert(page)).to_contain_text("cannot be saved (No space left on device)")
        save(page)
        expect(page.locator(".notice.error")).to_have_count(0)
    assert blocks_of(LOOP)["controller"]["kp"] == 0.4
