"""The layout and the unsaved work that the first release's editor stored still open whole."""

import json
import shutil
from hashlib import sha256
from pathlib import Path

from support.editor import editor

OLD = Path(__file__).with_name("e1f3ea0")
NOTES = {"notes.note": "Die Größe τ\nis a third of a second"}


def old_scenario():
    shutil.copy(OLD / "written/editor/lag.layout.json", ".")
    return Path(shutil.copy(OLD / "lag.toml", ".")).resolve()


def test_a_layout_opens_with_its_positions_and_notes():
    with editor(old_scenario()) as client:
        state = client.ask("state")
    assert state["positions"] == json.loads(Path("lag.layout.json").read_bytes())["positions"]
    assert len(state["positions"]) == 4 and state["notes"] == NOTES


def test_unsaved_work_is_restored_also_after_another_restart_and_can_be_saved(tmp_path_factory, monkeypatch):
    file, drafts = old_scenario(), tmp_path_factory.mktemp("drafts")
    monkeypatch.setattr("cosim.editor.drafts.cache_folder", lambda _: drafts)
    stored = (OLD / "written/editor/draft.json").read_text().replace("/tmp/scenarios", str(file.parent))
    (drafts / f"{sha256(bytes(file)).hexdigest()[:32]}.json").write_text(stored)
    with editor(file) as client:
        assert client.ask("state")["wasRestored"]
    with editor(file) as client:
        state = client.step("save")
    texts = {name: text for name, (_, text) in json.loads(stored)["files"].items()}
    assert len(texts) == 3 and {name: Path(name).read_text(encoding="utf-8") for name in texts} == texts
    assert state["notes"] == NOTES and not list(drafts.iterdir())
