"""Unsaved work and other programs' files are kept, whatever happens to the editor or on disk."""

import errno
import json
import random
from pathlib import Path

import pytest
from support import write
from support.editor import Desk, contents

import cosim
from cosim.editor.merging import Clash, with_both

pytestmark = pytest.mark.usefixtures("examples")
MOTOR = Path("scenarios/motor.toml")


def replace_on_disk(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_changes_to_lines_apart_are_both_made_and_those_to_one_line_clash():
    dice, lines = random.Random(0), [f"line {number}" for number in range(30)]

    def changed(changes):
        return "\n".join(new for number, line in enumerate(lines) for new in changes.get(number, [line]))

    for _ in range(200):
        places = dice.sample(range(0, 30, 3), 6)
        changes = {at: dice.choice([[], [f"new {at}"], [lines[at], f"added {at}"]]) for at in places}
        one, other = ({at: changes[at] for at in half} for half in (places[:3], places[3:]))
        assert with_both(changed({}), changed(one), changed(other)) == changed(changes)
        with pytest.raises(Clash):
            with_both(changed({}), changed(one), changed(other | {places[0]: ["theirs"]}))


def test_unsaved_work_outlives_the_editor_and_a_change_on_disk_is_never_overwritten_unasked():
    desk = Desk(MOTOR)
    desk.set("blocks.rotor.gain", "500")
    desk.documents.close()
    replace_on_disk(MOTOR, "12 V", "6 V")
    theirs, again = MOTOR.read_text(), Desk(MOTOR).documents
    assert again.was_restored and "gain = 500" in again.text(desk.file) and again.conflicts() == [desk.file]
    for _ in range(2):  # undoing the choice asks again
        with pytest.raises(cosim.InputError, match="changed on disk"):
            again.save()
        again.settle(keep=False)
        assert MOTOR.read_text() == again.text(desk.file) == theirs and not again.unsaved()
        again.undo()
    MOTOR.unlink()
    again.save()
    assert "gain = 500" in MOTOR.read_text()


def test_each_editors_work_is_restored_once_and_a_draft_that_cannot_be_read_stays(drafts):
    desks = [Desk(MOTOR) for _ in range(3)]
    desks[0].set("blocks.rotor.gain", "1")
    [first] = drafts.glob("*.json")
    later = write(first.with_stem(f"{first.stem}0"), json.dumps({"format": 99, "files": {}}))
    desks[1].set("blocks.rotor.gain", "2")
    desks[2].documents.save()
    assert not Desk(MOTOR).documents.was_restored
    for desk in desks:
        desk.documents.close()
    again = [Desk(MOTOR) for _ in range(3)]
    gains = [desk.with_view(lambda view: view.values["blocks"]["rotor"]["gain"]) for desk in again]
    assert sorted(gains) == [1, 2, 1000] and [desk.documents.draft.others for desk in again] == [1, 0, 0]
    for desk in again[:2]:
        desk.documents.undo()
        desk.documents.close()
    assert list(drafts.glob("*.json")) == [later]


def test_undo_and_redo_keep_a_change_on_disk_or_are_refused():
    desk, original = Desk(MOTOR), MOTOR.read_text()
    desk.edit("add", kind="block", type="ramp")
    desk.set("blocks.rotor.gain", "500")
    desk.documents.save()
    replace_on_disk(MOTOR, 'unit = "rad/s"', 'unit = "rpm"')
    replace_on_disk(MOTOR, 'type = "ramp"', 'type = "ramp"\nslope = 3')
    theirs = MOTOR.read_text()
    desk.documents.refresh()
    desk.documents.undo()
    assert desk.difference() == ["- gain = 500", "+ gain = 1000"]
    with pytest.raises(cosim.InputError, match="cannot be undone, as another program"):
        desk.documents.undo()
    desk.documents.redo()
    desk.documents.save()
    assert MOTOR.read_text() == theirs != original


def test_undoing_a_group_deletes_no_file_that_another_program_has_changed():
    desk = Desk(MOTOR)
    desk.edit("group", ids=["blocks.rotor"], name="shaft")
    desk.documents.save()
    replace_on_disk(MOTOR.with_name("shaft.toml"), "1000", "2000")
    before = contents("scenarios")
    desk.documents.refresh()
    with pytest.raises(cosim.InputError, match=r"shaft.toml: this step cannot be undone"):
        desk.documents.undo()
    desk.documents.save()
    assert contents("scenarios") == before


def test_a_file_that_the_editor_cannot_read_is_not_replaced():
    layout = write(MOTOR.with_suffix(".layout.json"), '{"panels": [1, 2]}')
    desk = Desk(MOTOR)
    with pytest.raises(cosim.InputError, match="no file of positions"):
        desk.edit("move", positions={"blocks.rotor": [0, 0]})
    desk.set("blocks.rotor.gain", "500")
    MOTOR.write_bytes(binary := b"PK\3\4\0\0\0")
    with pytest.raises(cosim.InputError, match=r"motor.toml"):
        desk.documents.save()
    assert MOTOR.read_bytes() == binary and "panels" in layout.read_text()


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EACCES, errno.EROFS])
def test_a_save_that_fails_loses_nothing(monkeypatch, number):
    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(number, "the reason")

    desk, before = Desk(MOTOR), contents("scenarios")
    desk.set("blocks.rotor.gain", "500")
    with monkeypatch.context() as patch, pytest.raises(cosim.InputError, match=r"be saved \(the reason"):
        patch.setattr(Path, "write_bytes", write_half)
        desk.documents.save()
    assert "the reason" in desk.documents.draft.problem and contents("scenarios") == before
    assert desk.difference() == ["- gain = 1000", "+ gain = 500"] and not desk.documents.draft.problem


def test_a_new_home_keeps_the_simulation_that_the_user_has_set():
    desk = Desk("new.toml")
    desk.set("simulation.stop", "3 d")
    desk.edit("add", kind="home")
    simulation = desk.with_view(lambda view: view.values["simulation"])
    assert simulation["stop"] == "3 d" and "step" in simulation
