"""The palette finds a block by its name in Simulink."""

import tomllib

import pytest
from support.editor import Desk

from cosim.editor.palette import palette_of


@pytest.mark.usefixtures("drafts")
def test_a_name_from_simulink_adds_its_formula():
    desk = Desk("new.toml")
    item = next(item for item in desk.with_view(palette_of) if "quantiser" in item["names"])
    desk.edit("add", kind=item["kind"], type=item["type"])
    desk.documents.save()
    added = tomllib.loads(desk.file.read_text())["blocks"]
    assert added == {"quantizer": {"type": "formula", "formula": "0.5 * round(u / 0.5)"}}
