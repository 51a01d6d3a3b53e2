"""The parts of studies, warnings and plots that need no browser."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from support import write
from support.editor import Desk

from cosim.editor.problems import placed_warnings
from cosim.editor.studies.diagram_forms import with_units
from cosim.editor.studies.settings import FORMS, StudySettings
from cosim.editor.traces import ScopeTrace, SharedUnits
from cosim.errors import InputError
from cosim.scenario.table import Origin, Table

pytestmark = pytest.mark.usefixtures("in_own_folder", "drafts")
CHOICES = {
    "keys": {"home.battery.capacity": [8, "kWh"]},
    "signals": ["battery.soc"],
    "controllers": ["none", "self_consumption", "mpc", "optimum"],
}
HOME = '# My home.\n[home.battery]\ncapacity = "8 kWh"  # as bought\n'


class Forms:
    """Clicks on the controls of studies, as the page does."""

    def __init__(self, text):
        write("home.toml", text)
        self.desk, self.settings = Desk("home.toml"), StudySettings()

    def form(self, study):
        return self.desk.with_view(lambda view: self.settings.form(study, view, {"choices": CHOICES}))

    def edit(self, **request):
        table = Table(request, Origin("", Path()))
        texts = self.desk.with_view(lambda view: self.settings.edit(view, table))
        self.desk.documents.change({view.file: text for view, text in texts.items()})

    def click(self, study, label):
        controls = self.form(study).controls
        controls += [choice for control in controls for choice in control.get("choices", ())]
        settings = next(each["settings"] for each in controls if each["label"] == label)
        self.edit(operation="configure", settings=[each | {"key": [*each["key"]]} for each in settings])

    @property
    def text(self):
        return self.desk.documents.text(self.desk.file)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("2, 4,8", "2 kWh, 4 kWh, 8 kWh"),
        ("500, 600 Wh", "500 Wh, 600 Wh"),
        ("2 to 8 by 0.5", "2 kWh to 8 kWh by 0.5 kWh"),
        ("1e3 Wh, 2 kWh", "1e3 Wh, 2 kWh"),
        ("2,5 kWh", "2,5 kWh"),  # which the sweep refuses, as a decimal comma
        ('["2 kWh", "4 kWh"]', '["2 kWh", "4 kWh"]'),
    ],
)
def test_bare_numbers_of_a_sweep_take_the_stated_unit_or_the_keys(typed, meant):
    assert with_units(typed, "kWh") == meant


@pytest.mark.parametrize(
    ("study", "label"),
    [
        ("sweep", "home.battery.capacity"),
        ("fit", "home.battery.capacity"),
        ("fit", "battery.soc"),
        ("size", "pv"),
    ],
)
def test_adding_to_a_study_only_adds_lines_and_removing_it_leaves_the_text_as_it_was(study, label):
    forms = Forms(HOME)
    forms.click(study, label)
    assert forms.text.startswith(HOME) and len(tomllib.loads(forms.text)) == 2
    forms.click(study, label)
    assert forms.text == HOME


def test_a_comparison_passes_controllers_only_once_they_differ_from_the_commands_own():
    forms = Forms(HOME)
    assert forms.form("compare").arguments == {}
    forms.click("compare", "mpc")
    assert forms.form("compare").arguments == {"controllers": ["self_consumption"]}
    forms.click("compare", "self_consumption")
    assert forms.form("compare").arguments == {"controllers": ["none"]} and forms.text == HOME


def test_a_part_whose_sizing_is_inherited_can_be_left_out():
    write("base.toml", HOME + '[sizing]\nmetric = "npv"\npv.max = "9 kW"\nbattery.max = "9 kWh"\n')
    forms = Forms('extends = "base.toml"\n')
    forms.click("size", "pv")
    assert forms.form("size").table("sizing") == {"metric": "npv", "battery": {"max": "9 kWh"}}


def test_checks_go_to_the_file_that_has_some_of_the_scenario_and_only_those_are_run():
    write("all.toml", '[checks.a]\nscenario = "./home.toml"\nalways = "1"\n[checks.b]\nscenario = "b.toml"\n')
    forms = Forms(HOME)
    forms.click("validate", "The numerical error")
    assert forms.form("validate").arguments == {"only": ["a", "accuracy"]}
    assert [path.name for path in forms.desk.documents.unsaved()] == ["all.toml"]


def test_the_zone_that_is_chosen_with_a_checks_log_goes_to_the_scenario():
    forms = Forms(HOME)
    forms.click("validate", "A signal against a log")
    forms.edit(operation="set_file", key=["checks", "log", "measured"], file="log.csv", zone="Europe/Berlin")
    checks = tomllib.loads(forms.desk.documents.text(Path("home.checks.toml").resolve()))
    assert checks.keys() == {"checks"} and checks["checks"]["log"]["measured"] == {"file": "log.csv"}
    assert tomllib.loads(forms.text)["simulation"] == {"timezone": "Europe/Berlin"}


@pytest.mark.parametrize("value", ["1", '"text"', "[1]", "{ a = 1 }", "{ a = { b = [] } }", "false"])
def test_every_form_opens_whatever_the_tables_of_studies_hold(value):
    keys = ["sweep.signals", "sweep.x", "sizing.pv", "sizing.metric", "fit.parameters", "fit.measured"]
    write(
        "home.checks.toml",
        f'checks.a = {value}\nchecks.b = {{ scenario = "home.toml", measured = {value} }}\n',
    )
    for lines in (
        [f"{key} = {value}" for key in keys],
        [f"{key} = {value}" for key in ("sweep", "sizing", "fit")],
    ):
        forms = Forms("\n".join([*lines, HOME]))
        assert all(forms.form(study).help for study in FORMS)


def test_values_that_were_found_are_refused_once_their_place_is_gone():
    forms = Forms(HOME)
    for key in (["blocks", "lag", "denominator", 0], ["blocks", "lag", "gain"]):
        with pytest.raises(InputError, match="run the study again"):
            forms.edit(operation="configure", settings=[{"key": key, "text": "2"}])
    assert forms.text == HOME


@pytest.mark.parametrize(
    ("trail", "line", "box"),
    [
        ([], 'home.toml: home: the need of "car" was met only in part', "home.devices.car"),
        ([], "home.toml: home.battery.temperature is left out", "home.battery"),
        ([], "solver.fallbacks is 3, the number of failed solves", "blocks.solver"),
        ([], "solver at 2 s: it is too hot", "blocks.solver"),
        ([], 'home.toml: sites.barn: the need of "car" was met only in part', "sites.barn"),
        (["sites.barn"], 'home.toml: sites.barn: the need of "car" was met', "sites.barn.devices.car"),
        (["sites.barn"], 'home.toml: home: the need of "car" was met only in part', None),
        ([], "simulation.timezone: the sun is up at night", None),
    ],
)
def test_a_warning_is_placed_on_the_box_that_it_names(trail, line, box):
    lines = [
        'blocks.solver.type = "gain"',
        *(f'{at}.devices.car.type = "ev"' for at in ("home", "sites.barn")),
    ]
    write("home.toml", "\n".join([*lines, 'home.battery.capacity = "1 kWh"']))
    desk = Desk("home.toml")
    desk.trail = trail
    [warning] = desk.with_view(lambda view: placed_warnings([line], view, ["car", "barn/car", "solver"]))
    assert (warning["box"], warning["text"]) == (box, line)


@pytest.mark.parametrize(
    ("first", "second", "value"),
    [
        ("kW", "W", 0.001),
        ("degC", "K", -272.15),
        ("rad", "deg", np.pi / 180),
        ("", "%", 0.01),
        ("m/s", "km/h", 1 / 3.6),
        ("degC", "delta_degC", None),
        ("J", "N m", None),
        ("Hz", "rad/s", None),
        ("", "rad", None),
        ("", "EUR", None),
    ],
)
def test_only_units_of_one_quantity_are_converted(first, second, value):
    traces = [ScopeTrace("", unit, False, np.zeros(1), np.ones(1)) for unit in (first, second)]
    _, shared = SharedUnits().applied(traces)
    assert (shared.unit, *shared.values) == ((first, pytest.approx(value)) if value else (second, 1))


def test_a_reading_shows_what_rounding_has_left_as_zero_but_not_a_small_signal():
    for values, texts in (
        ([0.1 + 0.2 - 0.3, 4], ["0", "4", "4"]),
        ([1e-20, 3e-20], ["1e-20", "3e-20", "2e-20"]),
    ):
        assert ScopeTrace("", "", False, np.arange(2.0), np.array(values)).readings([0, 1])["texts"] == texts
