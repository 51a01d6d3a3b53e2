"""Carries a renaming through a file of checks, and through the references that it has recorded."""

import glob
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cosim.editor.change import Change
from cosim.editor.following import Follower
from cosim.editor.referring import Words
from cosim.editor.renaming import Renaming
from cosim.editor.rewriting import rewrite
from cosim.editor.signal_names import renamed
from cosim.editor.values import table_at
from cosim.editor.view import View
from cosim.validation.keys import CheckKeys

_HEADING = re.compile(r"""(?<=[,;\t"])[^,;\t"\s]+""")  # a signal's name after the time's, without its unit


class _Check:
    """One check. It compares its scenario, which `own` follows, with another side, which `other` follows."""

    def __init__(self, table: dict[str, Any], level: View, follower_of: Callable[[Path], Follower]) -> None:
        def follower(name: Any) -> Follower:
            path = level.file.parent / name if isinstance(name, str) and "\0" not in name else None
            return follower_of(path.resolve()) if path else Follower(Renaming(), {})

        self.own = self.other = follower(table.get("scenario"))
        equals = table.get("equals")
        other = equals.get("scenario") if isinstance(equals, dict) else equals
        self.references = _own_references(table, level) if self.own.renaming else []
        if other:
            self.other = follower(other)
        elif "reference" in table and not self.references:
            self.other = Follower(Renaming(), {})

    def entry(self, words: Words, value: Any) -> tuple[Words, Any]:
        """Returns one of the check's keys and its value, as they are to be."""
        follower = self.other if words[:1] == ("equals",) else self.own
        new_words, new = follower.entry(words, value, CheckKeys.declared)
        if words[:1] != ("signals",) or not isinstance(value, str | list):
            return new_words, new
        if words[1:]:  # the value is the other side's name
            return new_words, self.other.entry(words[:1], value, CheckKeys.declared)[1]
        others = self.other.entry(words, value, CheckKeys.declared)[1]
        if others == new:
            return words, new
        return words, {new: others} if isinstance(new, str) else dict(zip(new, others, strict=True))


def _own_references(table: dict[str, Any], level: View) -> list[Path]:
    """Returns the files that `cosim validate --update` writes for a check, if they are in the folder."""
    name = table.get("reference")
    if not isinstance(name, str) or "source" in table or isinstance(table.get("signals"), dict):
        return []
    names = glob.glob(glob.escape(name).replace("{case}", "[0-9]*"), root_dir=level.file.parent)  # noqa: PTH207
    paths = ((level.file.parent / each).resolve() for each in names if each.lower().endswith(".csv"))
    return [path for path in paths if path.is_relative_to(level.documents.root.parent)]


def follow_in_checks(level: View, edit: Change, follower_of: Callable[[Path], Follower]) -> None:
    """Renames what each check names of its scenario, and the headings of the references that it recorded."""
    checks = {
        name: _Check(table_at(level.values, ("checks", name)), level, follower_of)
        for name in table_at(level.values, ("checks",))
    }

    def follow(words: Words, value: Any) -> tuple[Words, Any]:
        if words[0] != "checks" or len(words) < 3 or words[1] not in checks:
            return words, value
        rest, value = checks[words[1]].entry(words[2:], value)
        return (*words[:2], *rest), value

    rewrite(edit.toml_of(level), follow, level.file.name)
    for check in checks.values():
        for path in check.references:
            text = level.documents.text(path) or ""
            new = _with_headings(text, check.own.renaming)
            if new != text:
                edit.others[path] = new


def _with_headings(text: str, renaming: Renaming) -> str:
    headings, end, rows = text.partition("\n")
    return _HEADING.sub(lambda found: renamed(found[0], renaming.signals) or found[0], headings) + end + rows
