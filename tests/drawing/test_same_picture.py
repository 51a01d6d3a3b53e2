"""The layout's file, and that the editor, the report and the notebook show one picture by it."""

import base64
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from lxml import etree
from support import ROOT, write
from support.editor import Desk

import cosim
from cosim.drawing.layout import DiagramLayout
from cosim.editor.findings import findings_of
from cosim.editor.picture import Picture
from fmus.packaging.recent import Recent

OLD = ROOT / "tests/compatibility/e1f3ea0"
WIRE = "blocks.rotor.inputs.u<"


def in_editor(file):
    desk, stored = Desk(file), Path(file).with_suffix(".layout.json")
    found = json.loads(json.dumps(findings_of(desk.file, Recent(8))))
    layout = DiagramLayout(stored.read_text(encoding="utf-8") if stored.exists() else None)
    return desk.with_view(lambda view: Picture(view, found, layout).svg())


def groups(text):
    return re.findall(r"(?m)^<g .*", text)


def places(text):
    blocks = etree.fromstring(text).iterfind("{*}g[@data-block]")
    return {g.get("data-block"): [*map(int, re.findall(r"-?\d+", g.get("transform")))] for g in blocks}


@pytest.fixture
def motor():
    return Path(shutil.copy(ROOT / "scenarios/motor.toml", "."))


@pytest.mark.parametrize("name", ["speed_control", "anti_lock_braking", "home", "feeder"])
def test_the_editor_and_a_check_draw_the_same(name):
    file = ROOT / f"scenarios/{name}.toml"
    assert cosim.check(file).svg == in_editor(file)


def test_the_report_and_the_notebook_have_the_users_positions_flips_labels_and_notes(motor):
    desk = Desk(motor)
    desk.edit(
        "add", kind="note", at=[0, -100], positions={"blocks.rotor": [500, 70]}, flipped=["blocks.rotor"]
    )
    desk.edit("label", id=WIRE, text="<net> torque")
    desk.documents.save()
    result, shown = cosim.run(motor, out="out"), in_editor(motor)
    assert places(shown)["rotor"] == [500, 70] and "&lt;net&gt; torque" in shown and "A note" in shown
    assert groups(Path("out/report.html").read_text(encoding="utf-8")) == groups(shown)
    assert base64.b64encode(shown.encode()).decode() in result._repr_html_()


def test_a_layout_of_the_first_release_places_the_blocks_and_a_move_changes_one_line_of_it():
    shutil.copy(OLD / "lag.toml", ".")
    file = Path(shutil.copy(OLD / "written/editor/lag.layout.json", "."))
    before = file.read_text(encoding="utf-8")
    assert places(cosim.check("lag.toml").svg) == {"goal": [0, 0], "error": [160, 0], "area": [320, 0]}
    desk = Desk("lag.toml")
    desk.edit("move", positions={"blocks.goal": [0, 0], "blocks.error": [100, 0]})
    desk.documents.save()
    assert file.read_text(encoding="utf-8") == before.replace("[160, 0]", "[100, 0]")


def test_flips_routes_and_labels_need_format_2_and_follow_their_block(motor):
    def stored():
        desk.documents.save()
        return json.loads(Path("motor.layout.json").read_text(encoding="utf-8"))

    desk, text = Desk(motor), motor.read_bytes()
    desk.edit(
        "route", id=WIRE, corners=[[-20, 0]], positions={"blocks.rotor": [0, 0]}, flipped=["blocks.rotor"]
    )
    desk.edit("label", id=WIRE, text="torque")
    assert stored()["format"] == 2 and motor.read_bytes() == text
    desk.edit("rename", id="blocks.rotor", name="shaft")
    wire = "blocks.shaft.inputs.u<"
    assert [stored()[part] for part in ("flipped", "routes", "labels")] == [
        {"blocks.shaft": True},
        {wire: [[-20, 0]]},
        {wire: "torque"},
    ]
    desk.edit("arrange", ids=["blocks.shaft"])
    assert stored() == {"format": 2, "positions": {}, "notes": {}, "labels": {wire: "torque"}}


@pytest.mark.parametrize("text", ["[1", '{"format": 3}', '{"routes": {"a": [1]}}', '{"flipped": {"a": 1}}'])
def test_a_layout_that_cannot_be_read_is_refused_by_the_editor_but_costs_no_picture(motor, text):
    automatic = cosim.check(motor).svg
    write("motor.layout.json", text)
    assert cosim.check(motor).svg == automatic
    with pytest.raises(cosim.InputError, match=r"motor\.layout\.json"):
        Desk(motor).edit("label", id=WIRE, text="torque")


def test_a_diagram_from_python_is_drawn_with_the_names_of_its_classes():
    from fmus.signals import BLOCKS

    blocks = {"a": {"type": "step"}, "b": {"type": BLOCKS["gain"], "inputs": {"u": "a.y"}}}
    picture = cosim.check({"simulation": {"step": "1 s", "stop": "1 s"}, "blocks": blocks}).svg
    assert list(places(picture)) == ["a", "b"] and "<title>a.y to b.u</title>" in picture


def test_nested_diagrams_with_functions_and_arrays_are_drawn_level_by_level():
    def drag(speed):
        return -0.4 * speed

    car = cosim.BlockDiagram()
    lag = car.add("lag", "transfer_function", denominator=np.array([2.0, 1.0]), u=car.input("push"))
    car.output("air", car.add("air", drag, speed=lag.y).y)
    race = cosim.BlockDiagram(step=1, stop=2)
    race.add("car", car, push=race.add("goal", "step").y)
    cosim.run(race, out="out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert sorted(re.findall('data-block="(.*?)"', page)) == ["car", "car/air", "car/lag", "goal"]
    assert ">2s + 1<" in page and ">drag<" in page


def test_the_tables_of_an_application_that_draws_nothing_are_drawn_as_their_blocks(monkeypatch):
    file = ROOT / "scenarios/home.toml"
    assert set(places(cosim.check(file).svg)) == {"load", "pv", "battery", "controller", "tariff", "grid"}
    monkeypatch.setattr("cosim.energy.application.Energy.drawing", lambda _: None)
    check = cosim.check(file)
    assert set(check.blocks.index) <= set(places(check.svg))
