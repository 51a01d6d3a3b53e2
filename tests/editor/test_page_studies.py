"""Studies run from the page on unsaved text, and give what their commands give once that is saved."""

import os
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import write
from support.editor import Refused, button, expect, field, fill, middle, node, until
from support.studies import add, finish_study, open_study
from typer.testing import CliRunner

from cosim.cli import app

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("examples")]

# A lag: y = gain * (1 - exp(-t / 2 s)).
LAG = """
    [simulation]
    step = "0.1 s"
    stop = "10 s"

    [blocks.source]
    type = "constant"
    value = 1

    [blocks.amplifier]
    type = "gain"
    gain = 1
    inputs = { u = "source.y" }

    [blocks.lag]
    type = "transfer_function"
    denominator = [2, 1]
    inputs = { u = "amplifier.y" }
"""
HOME = """
    extends = "scenarios/home.toml"
    simulation = { start = 2025-06-01, stop = 2025-06-08, step = "1 h" }

    [home.battery]
    capacity = "8 kWh"
"""
SLOW = """
    import os, time
    from fmus import Output, Parameter, PythonBlock

    open(os.path.join("importers", str(os.getpid())), "w").close()

    class Slow(PythonBlock):
        pause = Parameter(0.01)
        y = Output()

        def observe(self):
            time.sleep(self.pause)
            return {"y": self.time}
"""


def change(page, block, key, text):
    node(page, block).click()
    fill(page, key, text)
    expect(button(page, "Save")).to_have_class("unsaved")


def printed_by_its_command(page, client):
    """Saves, and runs the command that the result names. Returns the words that it prints."""
    client.step("save")
    _, *words = shlex.split(page.locator(".study-result code").inner_text())
    result = CliRunner().invoke(app, [*words, "--out", "out"])
    assert result.exit_code == 0, result.output
    return result.output.split()


def report_of(page):
    with page.context.expect_page() as report:
        button(page, "Open report").click()
    return report.value.locator("main")


def write_log(gain, time_constant):
    times = np.arange(0, 10.01, 0.5)
    log = pd.DataFrame({"time [s]": times, "level": gain * (1 - np.exp(-times / time_constant))})
    Path(".downloads").mkdir()
    log.assign(other=1).to_csv(".downloads/log.csv", index=False)
    return Path(".downloads/log.csv").absolute()


def use_log(page):
    """Takes one of the two columns of the log that the dialog shows."""
    page.get_by_role("dialog").get_by_label("level").check()
    button(page, "Use this file").click()
    expect(field(page, "column")).to_have_value("level")


def test_the_ticked_controllers_are_compared_on_unsaved_text(editing):
    write("week.toml", HOME)
    with editing("week.toml") as (page, client):
        change(page, "battery", "capacity", "3 kWh")
        open_study(page, "Compare controllers")
        page.get_by_label("self_consumption", exact=True).wait_for()
        for tick in page.locator(".tick label").all():
            tick.locator("input").set_checked(tick.inner_text() == "self_consumption")
        rows = finish_study(page)["Controllers"]
        assert [row[0] for row in rows] == ["optimum *", "self_consumption", "none"]
        expect(report_of(page)).to_contain_text("self_consumption")
        with page.expect_download() as download:
            page.get_by_role("link", name="comparison.csv").click()
        assert "3 kWh" not in Path("week.toml").read_text()
        printed = printed_by_its_command(page, client)
        assert all(row[1] in printed for row in rows)
        bills = [pd.read_csv(file)["bill"].tolist() for file in (download.value.path(), "out/comparison.csv")]
        assert bills[0] == bills[1]


def test_a_sizing_finds_the_commands_sizes_and_the_scenario_takes_them(editing):
    write("year.toml", 'extends = "scenarios/home.toml"\nsimulation.step = "1 h"\n')
    with editing("year.toml") as (page, client):
        open_study(page, "Size PV and battery")
        expect(button(page, "Start")).to_be_disabled()
        page.get_by_label("battery", exact=True).and_(page.locator("input")).check()
        button(page, "Start").click()
        expect(page.get_by_role("alert")).to_contain_text("First fill in battery.price, battery.max.")
        for key, text in {"price": "100", "min": "2", "max": "6", "step": "4"}.items():
            fill(page, f"battery.{key}", text)
        sizes = finish_study(page)["Sizes"]
        expect(report_of(page)).to_contain_text("et present value")
        printed = printed_by_its_command(page, client)
        assert len(sizes) > 3 and all(value in printed for _, value, _ in sizes)
        expect(page.locator(".study-result .outdated")).to_have_count(0)
        button(page, "Use these values").click()
        expect(page.locator(".study-result .outdated")).to_be_visible()
        client.step("save")
    capacity = tomllib.loads(Path("year.toml").read_text())["home"]["battery"]["capacity"]
    assert f'home.battery.capacity="{capacity.split()[0]}' in printed


def test_a_sweep_varies_a_chosen_key_of_a_diagram_with_an_unsaved_subsystem(editing):
    write("lag.toml", LAG)
    with editing("lag.toml") as (page, client):
        client.edit("group", ids=["blocks.lag"], name="plant")
        open_study(page, "Sweep keys")
        add(page, "Add a key to vary", "blocks.amplifier.gain")
        expect(field(page, "values")).to_have_value("0.5, 1, 2")
        fill(page, "values", "1 to 5 by 2")
        add(page, "Add a signal", "plant/lag.y")
        rows = finish_study(page)["Cases"]
        assert not Path("plant.toml").exists()
        np.testing.assert_allclose(
            [float(row[-1]) for row in rows], np.array([1, 3, 5]) * (1 - np.exp(-5)), 1e-5
        )
        expect(report_of(page)).to_contain_text("blocks.amplifier.gain")
        printed = printed_by_its_command(page, client)
        assert all(row[-1] in printed for row in rows)
        for name in ("blocks.amplifier.gain", "plant/lag.y"):
            button(page, f"Remove {name}").click()
            expect(button(page, f"Remove {name}")).to_have_count(0)
        assert "sweep" not in client.ask("source")["text"]


def test_a_diagram_is_linearised_between_chosen_ports(editing):
    write("lag.toml", LAG)
    with editing("lag.toml") as (page, client):
        change(page, "amplifier", "gain", "3")
        open_study(page, "Linearise")
        add(page, "Add an input", "source.y")
        add(page, "Add an output", "lag.y")
        client.edit("rename", id="blocks.lag", name="plant")
        expect(button(page, "Remove plant.y")).to_be_visible()
        fill(page, "at", "1 s")
        page.reload()
        tables = finish_study(page)
        assert tables["Poles"][0][0] == "-0.5" and tables["Steady gain"][0][:3] == [
            "source.y",
            "plant.y",
            "3",
        ]
        expect(report_of(page)).to_contain_text("Poles")
        assert " ".join(printed_by_its_command(page, client)).startswith(
            page.locator(".headline").inner_text()
        )
        fill(page, "at", "1 h")
        expect(page.locator(".study-result .outdated")).to_be_visible()
        button(page, "Start").click()
        expect(page.locator(".study-result .fault")).to_contain_text("choose a time in that")


def test_keys_are_fitted_to_a_log_and_the_scenario_takes_their_values(editing):
    write("lag.toml", LAG)
    log = write_log(gain=2.5, time_constant=3)
    with editing("lag.toml") as (page, client):
        open_study(page, "Fit to a log")
        add(page, "Add a key to fit", "blocks.amplifier.gain")
        add(page, "Add a key to fit", "blocks.lag.denominator[1]")
        add(page, "Add a measured signal", "lag.y")
        x, y = middle(field(page, "file"))
        session, data = page.context.new_cdp_session(page), {"items": [], "files": [str(log)]}
        for kind in ("dragEnter", "dragOver", "drop"):  # as a file manager does
            event = {"type": kind, "x": x, "y": y, "data": data | {"dragOperationsMask": 1}}
            session.send("Input.dispatchDragEvent", event)
        use_log(page)
        fitted = [row[2] for row in finish_study(page)["Parameters"]]
        np.testing.assert_allclose([float(each) for each in fitted], [2.5, 3], 1e-4)
        expect(report_of(page)).to_contain_text("blocks.amplifier.gain")
        assert set(fitted) <= set(printed_by_its_command(page, client))
        button(page, "Use these values").click()
        expect(button(page, "Save")).to_have_class("unsaved")
        blocks = tomllib.loads(client.ask("source")["text"])["blocks"]
        assert [blocks["amplifier"]["gain"], *blocks["lag"]["denominator"]] == [*map(float, fitted), 1]


def test_checks_are_made_in_the_form_and_saved_as_a_file_that_the_command_reads(editing):
    write("lag.toml", LAG)
    log = write_log(gain=2, time_constant=2)
    with editing("lag.toml") as (page, client):
        open_study(page, "Validate")
        add(page, "Add a check", "A signal against a log")
        field(page, "signal").select_option("lag.y")
        page.locator(".study-form .choose").click()
        with page.expect_file_chooser() as picker:
            button(page, "Add a file…").click()
        picker.value.set_files(log)
        use_log(page)
        add(page, "Add a check", "The numerical error")
        assert [row[-1] for row in finish_study(page)["Checks"]] == ["miss", "pass"]
        change(page, "amplifier", "gain", "2")
        open_study(page, "Validate")
        add(page, "Add a check", "A condition")
        fill(page, "always", "lag.y < 2")
        write("earlier.csv", f"time,lag.y\n0,0\n10,{2 * (1 - np.exp(-5))}\n")
        add(page, "Add a check", "Earlier results")
        page.locator(".study-form .choose").last.click()
        button(page, "earlier.csv").click()
        button(page, "Use this file").click()
        field(page, "relative").last.fill("50 %")
        assert [row[-1] for row in finish_study(page)["Checks"]] == 4 * ["pass"]
        expect(report_of(page)).to_contain_text("4 passed")
        assert not Path("lag.checks.toml").exists()
        assert "4 passed" in " ".join(printed_by_its_command(page, client))


def test_a_study_shows_its_progress_can_be_stopped_and_runs_no_code_in_the_server(editing):
    Path("importers").mkdir()
    write("slow.py", SLOW.replace('"importers"', repr(str(Path("importers").absolute()))))
    write(
        "slow.toml",
        """
        simulation = { step = "1 s", stop = "20 s" }
        blocks.slow = { type = "slow.py:Slow", pause = 0.01 }
        sweep."blocks.slow.pause" = "0.01 to 5 by 0.01"
        """,
    )
    with editing("slow.toml") as (page, client):
        open_study(page, "Sweep keys")
        button(page, "Start").dblclick()
        until(page, lambda: float(page.locator(".study-result progress").get_attribute("value") or 0) > 0)
        expect(page.locator(".study-result")).to_contain_text("500 cases")
        button(page, "Stop").click()
        expect(page.locator(".study-result")).to_contain_text("It was stopped")
        assert client.ask("status")["study"]["state"] == "stopped" and not page.get_by_role("alert").count()
    importers = {int(path.name) for path in Path("importers").iterdir()}
    assert len(importers) > 1 and os.getpid() not in importers


def test_a_loop_is_linearised_at_a_trimmed_point_and_bad_requests_are_refused(editing):
    write("lag.toml", LAG.replace('{ u = "source.y" }', '{ u = "lag.y" }').replace("gain = 1", "gain = -4"))
    with editing("lag.toml") as (page, client):
        open_study(page, "Linearise")
        add(page, "Choose a port in the loop", "lag.y")
        page.get_by_label("trim", exact=True).check()
        margins = dict(finish_study(page)["Margins"])
        # The loop's gain is 4 / (2 s + 1), which is 1 at the square root of 15 over 2.
        assert margins["phase margin"].startswith(f"{180 - np.degrees(np.arctan(15**0.5)):.1f} degrees")
        assert "--loop lag.y --trim" in page.locator(".study-result code").inner_text()
        outside = [{"key": ["fit", "measured", "lag.y", "file"], "text": "../log.csv"}]
        for call, request in (
            ("study", {"study": "run"}),
            ("study", {"study": "fit"}),
            ("readings", {"times": ["noon"]}),
            ("edit", {"operation": "configure", "settings": [{"key": [1], "text": "1"}]}),
            ("edit", {"operation": "configure", "settings": outside}),
            ("edit", {"operation": "remove", "id": "study.fit"}),
        ):
            with pytest.raises(Refused) as refusal:
                client.ask(call, **request)
            assert refusal.value.status < 500
        with pytest.raises(Refused, match="no such file"):
            client.fetch("/file?of=study&name=../rows.bin")
        assert not client.ask("state")["unsaved"]
