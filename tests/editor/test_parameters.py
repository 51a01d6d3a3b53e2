"""The panel of a file's named parameters."""

import pytest
from support import write
from support.editor import Desk

import cosim
from cosim.editor.parameters import instance_rows, parameter_panel
from cosim.editor.typed_formulas import formulas_typed

pytestmark = pytest.mark.usefixtures("drafts")


def panel(desk):
    return {row["name"]: (row["text"], row["value"]) for row in desk.with_view(parameter_panel)}


@pytest.fixture
def spring():
    desk = Desk("spring.toml")
    for name, text in {
        "mass": "2 kg",
        "stiffness": "50 N/m",
        "period": "= 6 * sqrt(mass / stiffness)",
    }.items():
        desk.edit("add_parameter", name=name, text=text)
    return desk


def test_a_formula_shows_its_value_and_a_bare_number_keeps_the_unit(spring):
    assert panel(spring)["period"] == ("= 6 * sqrt(mass / stiffness)", "1.2 s")
    spring.documents.save()
    spring.edit("change_parameter", id="mass", text="8")
    assert panel(spring)["period"][1] == "2.4 s"
    assert spring.difference() == ['- mass = "2 kg"', '+ mass = "8 kg"']


@pytest.mark.parametrize(
    ("operation", "request_", "message"),
    [
        ("add_parameter", {"name": "my mass", "text": "1"}, "cannot be a parameter's name"),
        ("add_parameter", {"name": "", "text": "1"}, "give the parameter a name"),
        ("add_parameter", {"name": "mass", "text": "1"}, "already a parameter"),
        ("add_parameter", {"name": "k", "text": "heavy"}, "is not a number"),
        ("add_parameter", {"name": "k", "text": "= mas"}, 'no parameter "mas".*mass'),
        ("add_parameter", {"name": "k", "text": "= mass + period"}, "a time"),
        ("change_parameter", {"id": "mass", "text": ""}, "give it a value"),
        ("change_parameter", {"id": "mass", "text": "= period * 1 kg/s"}, "in a cycle"),
        ("remove_parameter", {"id": "mass"}, 'parameters.period: this uses "mass"'),
    ],
)
def test_what_is_wrong_is_refused_with_the_reason(spring, operation, request_, message):
    before = panel(spring)
    with pytest.raises(cosim.InputError, match=message):
        spring.edit(operation, **request_)
    assert panel(spring) == before


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 / m", "= 1 / m"),
        ("max(m, drag)", "= max(m, drag)"),
        ("m, drag, 0", ["= m", "= drag", 0]),
        ("= m, = 2 * drag", ["= m", "= 2 * drag"]),
        ("[m 2*drag -1]", ["= m", "= 2*drag", -1]),
        ("[m + 1]", ["= m + 1"]),
        ("[2 1]", [2, 1]),
        ("drag, 2 kg", ["= drag", "2 kg"]),
        *(
            (other, None)
            for other in ("", "2", "2 m", "2, 1", "[2, 1]", "[]", "m.y", "auto", '["= m"]', "mon-fri")
        ),
    ],
)
def test_a_formula_needs_no_equals_sign_and_a_list_no_quotes(text, value):
    assert formulas_typed(text, ["m", "drag"]) == value


def test_deleting_every_parameter_leaves_no_table(spring):
    for name in ("period", "mass", "stiffness"):
        spring.edit("remove_parameter", id=name)
    assert "parameters" not in spring.documents.text(spring.file)


def test_a_faulty_formula_hides_no_other_value():
    write("a.toml", 'parameters = { a = 2, b = "= 1 / nothing", c = "= 3 * a", d = "= b", e = "= e" }')
    assert [value for _, value in panel(Desk("a.toml")).values()] == ["", "", "6", "", ""]


def test_each_copy_of_a_subsystem_has_its_own_values(spring):
    spring.documents.save()
    write(
        "pair.toml",
        """
        parameters = { mass = "4 kg" }
        blocks.heavy = { type = "subsystem", path = "spring.toml", parameters.mass = "= 2 * mass" }
        blocks.light = { type = "subsystem", path = "spring.toml" }
        """,
    )
    desk = Desk("pair.toml")
    mass, _, period = desk.with_view(lambda view: instance_rows(view.box("blocks.heavy"), view))
    assert (mass.unit, mass.default) == ("kg", "2 kg") and period.description.endswith("is now 2.4 s.")
    desk.trail = ["blocks.light"]
    desk.edit("change_parameter", id="mass", text="0.5")
    assert panel(desk)["period"][1] == "0.6 s" and [*desk.documents.unsaved()] == [desk.file]
    desk.edit("change_parameter", id="mass", text="mass / 8")  # the outer one
    assert panel(desk)["mass"] == ("= mass / 8", "0.5 kg")
    with pytest.raises(cosim.InputError, match=r'parameters of pair\.toml, and not "stiffness"'):
        desk.edit("change_parameter", id="mass", text="stiffness * 1 s2")
    desk.edit("change_parameter", id="mass", text="")
    assert panel(desk)["period"][1] == "1.2 s" and not desk.documents.unsaved()
