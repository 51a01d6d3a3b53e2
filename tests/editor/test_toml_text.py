"""Changes to TOML keep all else. tomllib says what a text means."""

import tomllib
from copy import deepcopy
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.editor.toml_text import TomlText
from cosim.editor.values import shown, typed
from cosim.errors import InputError

AWKWARD = """\
# The file
title = '''a # b
[not.a.table]'''
home.pv = false  # gone
"a b" . 'c' = { d = [1, { e = "}" }], f.g = 1979-05-27 07:32:00Z }

[home.load]  # first
  yearly = "7000 kWh"   # indented
  list = [
    1,  # one
    2,
  ]

[[home.tariff.periods]]
buy = 1e-1

[blocks]
inline = { type = "gain", inputs.u = "a.y" }
dotted.type = "sum"
dotted.inputs.u1 = \"\"\"x\\\"\"\"\"\"

# About b
[blocks.b]
type = "ramp"
# slope = 2

[[home.tariff.periods]]
buy = 0x10

[blocks.b.parameters]
at = inf"""


def changed(text, change):
    change(toml := TomlText(text))
    return toml.checked()


@pytest.mark.parametrize(
    ("before", "key", "value", "after"),
    [
        ("[a]\nx = 1  # why\n", ("a", "x"), 2, "[a]\nx = 2  # why\n"),
        ("[a]\n  x = 1\n\n# b\n[b]\n", ("a", "y"), "t", '[a]\n  x = 1\n  y = "t"\n\n# b\n[b]\n'),
        ("a = { x = 1 }", ("a", "y", "z"), 2, "a = { x = 1, y = { z = 2 } }"),
        ("a.x = 1\nb = 2\n", ("a", "y"), 3, "a.x = 1\na.y = 3\nb = 2\n"),
        ("[a.b]\nx = 1\n\n[c]\n", ("a", "d", "y"), 2, "[a.b]\nx = 1\n\n[a.d]\ny = 2\n\n[c]\n"),
        ("[a.b]\nx = 1", ("a", "y"), 2, "[a.b]\nx = 1\n\n[a]\ny = 2\n"),
        ("[a]\nb = false\n", ("a", "b", "c"), 1, "[a]\nb = { c = 1 }\n"),
        ("a = [\n 1,  # one\n 2,\n]\n", ("a",), [1, 3], "a = [\n 1,  # one\n 3,\n]\n"),
        ("[[a]]\nx = 1\n[[a]]\nx = 2\n", ("a",), [{"x": 1}, {"x": 3}], "[[a]]\nx = 1\n[[a]]\nx = 3\n"),
        ("[[a]]\nx = 1\n", ("a",), [2], "a = [2]\n"),
        ("x = 1e3\n", ("x",), 1000.0, "x = 1e3\n"),
        ("", ("a", "x.y"), '"\x1b\n', '[a]\n"x.y" = "\\"\\u001b\\n"\n'),
    ],
)
def test_a_value_is_written_in_the_style_of_its_neighbours(before, key, value, after):
    assert changed(before, lambda toml: toml.set(key, value)) == after


def test_a_table_takes_its_own_comments_along_and_no_others():
    text = "# File\n[a]\nx = 1\n# y = 2\n\n# Apart\n\n# About b\n[b]\n# About c\n[c]\n"
    assert (
        changed(text, lambda toml: toml.remove(("a",)))
        == "# File\n# Apart\n\n# About b\n[b]\n# About c\n[c]\n"
    )
    assert changed(text, lambda toml: toml.remove(("b",))) == text.replace("# About b\n[b]\n", "")
    assert changed("", lambda toml: toml.take(TomlText(text), ("b",))) == "# About b\n[b]\n"


def test_a_new_name_stands_in_every_place_of_the_old():
    assert changed(AWKWARD, lambda toml: toml.rename(("blocks", "b"), "c")) == AWKWARD.replace(
        "blocks.b", "blocks.c"
    )
    assert changed(AWKWARD, lambda toml: toml.rename(("blocks", "dotted"), "é")) == AWKWARD.replace(
        "dotted", '"é"'
    )


NAMES = st.sampled_from(["a", "b", "new", "x.y", "é", "inputs", ""])
PLAIN = st.one_of(
    st.booleans(),
    st.integers(-9, 9),
    st.floats(allow_nan=False),
    st.text(max_size=5),
    st.just(date(2025, 1, 2)),
)
VALUES = st.recursive(
    PLAIN, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=2), max_leaves=4
)


def keys_in(table):
    for name, value in table.items():
        yield (name,)
        yield from ((name, *key) for key in keys_in(value)) if isinstance(value, dict) else ()


def without_empty(value):
    if isinstance(value, dict):
        return {name: inner for name, each in value.items() if (inner := without_empty(each)) != {}}
    return [*map(without_empty, value)] if isinstance(value, list) else value


@settings(max_examples=150)
@given(st.data())
def test_random_changes_mean_what_they_would_in_a_dict(data):
    text = AWKWARD
    for _ in range(5):
        toml, meant = TomlText(text), tomllib.loads(text)
        key = data.draw(st.sampled_from([*keys_in(meant), ("new",)]))
        what = data.draw(st.sampled_from(["set", "add", "remove", "rename"]))
        key += tuple(data.draw(st.lists(NAMES, min_size=1, max_size=2))) if what == "add" else ()
        table = meant
        for name in key[:-1]:
            table[name] = table[name] if isinstance(table.get(name), dict) else {}
            table = table[name]
        if what == "remove":
            table.pop(key[-1], None)
            toml.remove(key)
        elif what == "rename" and key[-1] in table and "other" not in table:
            table["other"] = table.pop(key[-1])
            toml.rename(key, "other")
        else:
            table[key[-1]] = data.draw(VALUES)
            toml.set(key, deepcopy(table[key[-1]]), heading=data.draw(st.booleans()))
        text = toml.checked()
        assert without_empty(tomllib.loads(text)) == without_empty(meant)


@given(VALUES | st.sampled_from(["10 kWh", "1", "true", " x", "[", "1 # 2", "a\nb"]))
def test_what_a_form_shows_is_the_same_value_when_typed_again(value):
    assert typed(shown(value), "")[0] == value


def test_typed_text_cannot_become_more_than_one_value():
    assert typed("1\n[blocks.evil]", "") == ("1\n[blocks.evil]", None) and typed("1 # 2", "")[0] == "1 # 2"
    for text in ("[1, 2", '"a"\nb = 1', "{ a = 1 } # no"):
        with pytest.raises(InputError, match=r"^here: "):
            typed(text, "here")
