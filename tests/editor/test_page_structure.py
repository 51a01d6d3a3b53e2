"""Parameters, renaming, grouping, sites and search in Chromium, with mouse and keyboard."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.editor import button, click_wire, drag, expect, field, fill, middle, node, settled, until
from support.restructuring import values
from support.studies import add, finish_study, open_study
from typer.testing import CliRunner

from cosim.cli import app

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("examples")]
DRAG, KP, KI, TARGET = 50, 800, 100, 20  # of a cruise control, in SI units


def poles(mass):
    """The roots of mass s^2 + (drag + kp) s + ki, slowest first."""
    root = np.sqrt((DRAG + KP) ** 2 - 4 * mass * KI)
    return [(-(DRAG + KP) + sign * root) / (2 * mass) for sign in (1, -1)]


def speed(times, mass):
    """The loop's answer to a step at 1 s, by partial fractions."""
    slow, fast = poles(mass)
    since = np.clip(times - 1, 0, None)
    modes = (
        (KP * p + KI) / (mass * p * (p - q)) * np.exp(p * since) for p, q in ((slow, fast), (fast, slow))
    )
    return TARGET * (1 + sum(modes))


def enter(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def add_parameter(page, name, text):
    page.get_by_label("Name of a new parameter").click()
    page.keyboard.type(name)
    page.keyboard.press("Tab")
    page.keyboard.type(f"{text}\n")
    expect(page.get_by_label(f"Value of {name}", exact=True)).to_have_value(text)
    expect(page.get_by_label("Name of a new parameter")).to_have_value("")


def add_block(page, search, name, x):
    count = page.locator(".react-flow__node").count()
    page.mouse.click(x, 200)
    page.keyboard.type(search)
    page.keyboard.press("Enter")
    expect(page.locator(".react-flow__node")).to_have_count(count + 1)
    enter(page, "Name", name)
    expect(node(page, name)).to_be_visible()


def wire(page, source, target):
    block, port = target.split(".")
    end = node(page, block).locator(f'.target[data-handleid="{port}"]')
    drag(page, middle(node(page, source).locator(".source")), middle(end))
    expect(page.get_by_label(f"{source}.y to {target}", exact=True)).to_have_count(1)


def select_nothing(page):
    page.locator(".canvas").click(position={"x": 5, "y": 5})
    expect(page.get_by_role("region", name="Parameters")).to_be_visible()


def save(page):
    button(page, "Save").click()
    expect(button(page, "Save")).not_to_have_class("unsaved")


def summary_of_its_command(page, out):
    """Saves, and runs the command that the study's result names. Returns its words and its summary."""
    save(page)
    _, *words = shlex.split(page.locator(".study-result code").inner_text())
    result = CliRunner().invoke(app, [*words, "--out", out])
    assert result.exit_code == 0, result.output
    return result.output.split(), json.loads(Path(out, "summary.json").read_text())


def draw_cruise_control(page):
    add_parameter(page, "m", "1000 kg")
    add_parameter(page, "drag", f"{DRAG} kg/s")
    fill(page, "stop", "30 s")
    add_block(page, "step", "target", 230)
    fill(page, "after", f"{TARGET} m/s")
    add_block(page, "PI", "controller", 450)
    for key, text in {"kp": KP, "ki": KI}.items():
        fill(page, key, str(text))
    add_block(page, "first order", "car", 720)
    fill(page, "denominator", "m, drag")
    fill(page, "unit", "m/s")
    wire(page, "target", "controller.u")
    wire(page, "controller", "car.u")
    wire(page, "car", "controller.measurement")
    select_nothing(page)
    enter(page, "Name of m", "mass")
    expect(node(page, "car")).to_contain_text("mass")
    expect(page.locator(".verdict")).to_have_text("No problems")


def test_a_cruise_control_with_a_named_mass_is_drawn_linearised_and_fitted_to_a_log(editing, monkeypatch):
    times = np.arange(0, 30.01, 0.5)
    noise = np.random.default_rng(1).normal(0, 0.02, len(times))
    log = pd.DataFrame({"time [s]": times, "speed [km/h]": 3.6 * (speed(times, 1400) + noise)})
    log.to_csv("synthetic_drive.csv", index=False)
    Path("empty").mkdir()
    monkeypatch.chdir("empty")
    with editing("cruise.toml") as (page, _):
        draw_cruise_control(page)

        open_study(page, "Linearise")
        add(page, "Add an input", "target.y")
        add(page, "Add an output", "car.y")
        tables = finish_study(page)
        shown = [row[0] for row in tables["Poles"]]
        np.testing.assert_allclose(sorted(map(float, shown)), sorted(poles(1000)), 1e-5)
        assert tables["Steady gain"][0][:3] == ["target.y", "car.y", "1"]
        printed, _ = summary_of_its_command(page, "linear")
        assert set(shown) <= set(printed)

        open_study(page, "Fit to a log")
        add(page, "Add a key to fit", "parameters.mass")
        add(page, "Add a measured signal", "car.y")
        page.get_by_label("Choose a file for").click()
        with page.expect_file_chooser() as chooser:
            button(page, "Add a file…").click()
        chooser.value.set_files("../synthetic_drive.csv")
        button(page, "Use this file").click()
        expect(field(page, "file")).to_have_value("synthetic_drive.csv")
        [[key, _, fitted, *_]] = finish_study(page)["Parameters"]
        printed, summary = summary_of_its_command(page, "fitted")
        found, (low, high) = summary["parameters"][key], summary["intervals"][key]
        assert key == "parameters.mass" and fitted.split()[0] in printed
        assert found == pytest.approx(1400, rel=0.005) and low < 1400 < high

        button(page, "Use these values").click()
        expect(button(page, "Save")).to_have_class("unsaved")
        save(page)
    number, unit = values("cruise.toml")["parameters"]["mass"].split()
    assert (float(number), unit) == (pytest.approx(found, rel=1e-4), "kg")


def test_the_panel_adds_changes_renames_and_deletes_parameters(editing):
    with editing("new.toml") as (page, _):
        add_parameter(page, "mass", "2 kg")
        add_parameter(page, "weight", "= mass * 10 m/s2")
        expect(page.get_by_label("Present value of weight")).to_have_text("20 N")
        enter(page, "Value of mass", "3")
        expect(page.get_by_label("Present value of weight")).to_have_text("30 N")
        enter(page, "Name of mass", "load")
        expect(page.get_by_label("Value of weight", exact=True)).to_have_value("= load * 10 m/s2")
        enter(page, "Value of load", "heavy")
        expect(page.get_by_role("alert")).to_contain_text("is not a number")
        page.keyboard.press("Escape")
        button(page, "Delete load").click()
        expect(page.get_by_role("alert")).to_contain_text('parameters.weight: this uses "load"')
        button(page, "Delete weight").click()
        expect(button(page, "Delete weight")).to_have_count(0)
        save(page)
    assert values("new.toml")["parameters"] == {"load": "3 kg"}


def test_a_plot_and_the_places_follow_a_rename_a_group_and_their_undoing(editing):
    def places():
        settled(page)
        return {shape["id"]: (shape["x"], shape["y"]) for shape in client.checked()["drawing"]["shapes"]}

    with editing("scenarios/motor.toml") as (page, client):
        click_wire(page, "winding.y to torque.u")
        page.keyboard.press("Control+Enter")
        legend, before = page.locator(".scope"), places()
        expect(legend).to_contain_text("winding.y")
        node(page, "winding").click()
        enter(page, "Name", "coil")
        expect(page.get_by_role("alert")).to_contain_text("also changes checks.toml")
        expect(legend).to_contain_text("coil.y")
        node(page, "coil").click()
        node(page, "torque").click(modifiers=["Shift"])
        button(page, "Group…").click()
        page.keyboard.type("drive\n")
        expect(legend).to_contain_text("drive/coil.y")
        button(page, "Ungroup").click()
        expect(node(page, "coil")).to_be_visible()
        assert places() == {name.replace("winding", "coil"): at for name, at in before.items()}
        for _ in range(3):
            page.keyboard.press("Control+z")
        expect(legend).to_contain_text("winding.y")
        until(page, lambda: not client.checked()["unsaved"])


@pytest.mark.parametrize(
    ("file", "found"),
    [
        (
            "new.toml",
            {
                "first order": "First Order",
                "Modelica.Blocks.Continuous.FirstOrder": "First Order",
                "low pass": "First Order",
                "lowpass": "First Order",
                "LimPID": "pid",
                "Limiter": "saturation",
                "From Workspace": "series",
                "Kalman": "ekf",
                "scope": "scope",
                "solar": "solar home",
                "transfer": "transfer_function",
            },
        ),
        ("scenarios/home.toml", {"EV": "car", "solar": "pv", "boiler": "water heater", "neighbour": "site"}),
    ],
)
def test_search_knows_the_usual_names(editing, file, found):
    with editing(file) as (page, _):
        for typed, label in found.items():
            page.get_by_label("Search blocks").fill(typed)
            assert (typed, page.locator(".groups button").first.inner_text()) == (typed, label)
        enter(page, "Search blocks", "scope")
        expect(page.get_by_role("alert")).to_contain_text("Click a wire to plot it")


def test_sites_are_added_from_the_palette_and_like_one_another(editing):
    with editing("street.toml") as (page, _):
        button(page, "site").click()
        enter(page, "Name", "north")
        expect(node(page, "north")).to_be_visible()
        button(page, "Add one like it").click()
        expect(node(page, "north2")).to_be_visible()
        button(page, "Duplicate").click()
        expect(node(page, "north3")).to_be_visible()
        expect(page.locator(".verdict")).to_have_text("No problems")
        save(page)
    sites = values("street.toml")["sites"]
    assert sites["north2"] == {"like": "north"} and sites["north3"] == sites["north"]
