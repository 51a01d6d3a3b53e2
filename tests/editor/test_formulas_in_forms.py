"""Parameters and formulas survive the editor."""

from pathlib import Path

import numpy as np
import tomlkit
from support.editor import Desk
from support.oscillator import OSCILLATOR, displacement

import cosim
from cosim.editor.parameters import parameter_panel


def opened():
    Path("top.toml").write_text(tomlkit.dumps(OSCILLATOR), encoding="utf-8")
    return Desk("top.toml")


def test_a_formula_is_shown_and_saved_as_it_was_typed():
    desk = opened()
    assert desk.shown()["form"]("blocks.free_fall")["gain"]["text"] == "= 1 / mass"
    desk.set("blocks.free_fall.inputs.u", "= 0.5 * mass")
    assert not desk.shown()["problems"] and len(desk.shown()["wires"]) == 1
    assert desk.difference() == ['- u = "weight.y"', '+ u = "= 0.5 * mass"']


def test_a_wrong_result_is_shown_at_its_key():
    desk = opened()
    desk.set("blocks.free_fall.step", "= mass")
    [problem] = desk.shown()["problems"]
    assert (problem["box"], problem["key"]) == ("blocks.free_fall", ("blocks", "free_fall", "step"))


def test_grouped_blocks_go_on_following_the_parameters():
    desk = opened()
    desk.set("parameters.damping", "= mass * 1.5 / 1 s")
    desk.edit("group", ids=["blocks.spring"], name="part")
    desk.documents.save()
    rows = cosim.run("top.toml", set={"parameters.mass": "3 kg"}).timeseries
    np.testing.assert_allclose(rows["part/spring.y"], displacement(rows.index, 3, 4.5), atol=2e-6)


def test_forms_offer_the_parameters_of_the_file_and_of_each_instance():
    opened()
    instance = {"type": "subsystem", "path": "top.toml"}
    pair = {"simulation": OSCILLATOR["simulation"], "blocks": {"a": instance, "b": instance}}
    Path("pair.toml").write_text(tomlkit.dumps(pair), encoding="utf-8")
    desk = Desk("pair.toml")
    assert desk.shown()["form"]("blocks.a")["mass"]["default"] == "2 kg"
    desk.trail = ["blocks.a"]
    desk.set("parameters.mass", "3 kg")
    assert desk.with_view(parameter_panel)[0]["text"] == "3 kg"
    desk.trail = []
    assert [desk.shown()["form"](f"blocks.{name}")["mass"]["text"] for name in "ab"] == ["3 kg", ""]
