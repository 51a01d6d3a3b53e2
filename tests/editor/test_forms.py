"""Forms have a field for every declared key, and their edits change only what they must."""

import json
import random
import tomllib

import numpy as np
import pytest
from support import write
from support.editor import Desk, all_fields

import cosim
from cosim.editor.declared import row_forms, table_forms
from cosim.editor.forms import form_of
from cosim.editor.toml_lists import with_element, without_element
from cosim.editor.typed_values import value_typed
from cosim.editor.values import spelled
from cosim.energy.control.controllers import CONTROLLERS
from cosim.energy.control.forecast import FORECASTS
from cosim.energy.devices.catalog import DEVICE_TYPES
from cosim.energy.site.keys import GridKeys, SiteKeys, SitePartKeys
from cosim.errors import InputError
from cosim.inspection.tables import top_keys
from cosim.scenario.file_keys import DiagramTables, FileKeys
from cosim.scenario.keys import Duration, Named, Number
from cosim.scenario.simulation_keys import BlockKeys, SimulationKeys, WireKeys
from cosim.scenario.table import Origin, Table
from cosim.simulation.installed import all_block_types
from fmus.declaration import Parameter

pytestmark = pytest.mark.usefixtures("in_own_folder", "drafts")
WEEK = '[simulation]\ntimezone = "UTC"\nstart = 2024-06-03\nstop = "7 d"\nstep = "30 min"\n'
HOME = f'{WEEK}[home.load]\nyearly = "4000 kWh"\n'


def desk_with(text, name="home.toml"):
    return Desk(write(name, text))


def fields_of(desk, owner):
    """Each field of a form at any depth, by its key, as the page gets them."""
    form = json.loads(json.dumps(desk.with_view(lambda view: form_of(owner, view, {}))))
    return {".".join(map(str, field["key"])): field for field in all_fields(form["fields"])}


def type_into(desk, owner, key, text):
    field = fields_of(desk, owner)[key]
    desk.edit("set", id=owner, key=field["key"], text=text, **field["typing"])


def value_in(desk, *key):
    value = tomllib.loads(desk.documents.text(desk.file))
    for name in key:
        value = value[name]
    return value


# Every key has a field


def ways_to_write(declared):
    """Yields tables in which each key has each of its shapes, with the keys that must then have fields."""
    for name, key in declared.items():
        yield {name: "x"} if name in ("file", "weather", "yearly") else {}, (name,)
        shapes = [(keys, lambda table: table, ()) for keys in table_forms(key) if keys not in row_forms(key)]
        shapes += [(keys, lambda table: [table], (0,)) for keys in row_forms(key)]
        if isinstance(key, Named) and key.inner():
            shapes.append((key.inner(), lambda table: {"mine": table}, ("mine",)))
        for keys, holding, way in shapes:
            sign = {"file": "x"} if "file" in keys.declared else {}
            for table, inner in ways_to_write(keys.declared):
                yield {name: holding(sign | table)}, (name, *way, *inner)


def lacking(owner, table_key, table, declared, others=()):
    """The declared keys, and the `others`, that the form of a table has no field for."""
    wanted = {}
    for more, key in [*ways_to_write(declared), *(({}, (name,)) for name in others)]:
        wanted.setdefault(spelled(table | more), []).append(".".join(map(str, (*table_key, *key))))
    desk, found = Desk("any.toml"), []
    for text, keys in wanted.items():
        desk.documents.change({desk.file: f"{'.'.join(table_key)} = {text}"})
        fields = fields_of(desk, owner)
        found += [key for key in keys if key not in fields]
    return found, sum(map(len, wanted.values()))


def tables_of(name, place):
    """Yields for each model of a type a table that chooses it, its declared keys, and its block's own."""
    for model, recipe in all_block_types()[name].recipes.items():
        table = {"type": name}
        if model == "measured":
            table["file"] = "x"
        elif model == "synthetic":
            table["yearly"] = "x"
        elif model:
            table["model"] = model
        declared = dict(recipe.declared.declared)
        if place == "blocks":
            declared |= {key: BlockKeys.declared[key] for key in ("step", "record", "means")}
        elif place == "devices" and model != "measured" and name != "load":
            declared |= DEVICE_TYPES[name].site_keys.declared
        declared.pop("parameters", None)  # each of which has a field of its own
        yield table, declared, [field.name for field in recipe.own_fields()]


def test_every_declared_key_has_a_field_in_every_shape_that_it_can_have():
    places = [(("blocks", "it"), name) for name in all_block_types()]
    places += [(("home", "devices", "it"), name) for name in DEVICE_TYPES]
    places += [(("home", "controller"), name) for name in CONTROLLERS]
    places += [(("home", "forecast"), name) for name in FORECASTS]
    places += [(("home", name), name) for name in ("load", "pv", "battery", "inverter", "tariff")]
    results = [
        lacking(".".join(key), key, *each) for key, name in places for each in tables_of(name, key[-2])
    ]
    results.append(lacking("home.grid", ("home", "grid"), {}, GridKeys.declared))
    links = {name: key for name, key in SiteKeys.declared.items() if name in ("like", "behind")}
    assert SiteKeys.declared.keys() == {*links, "devices", *SitePartKeys.declared}
    assert SitePartKeys.declared.keys() == {"grid", *(key[1] for key, _ in places if len(key) == 2)} - {"it"}
    results.append(lacking("sites.it", ("sites", "it"), {}, links))
    results.append(lacking("simulation", ("simulation",), {}, SimulationKeys.declared))
    drawn = {*DiagramTables.declared, *FileKeys.declared, "home", "sites"}
    for name in top_keys().keys() - drawn:
        key = top_keys()[name]
        place = (name, "mine") if isinstance(key, Named) else (name,)
        results.append(lacking(name, place, {}, key.inner().declared))
    assert [key for missing, _ in results for key in missing] == []
    assert sum(count for _, count in results) > 2500

    desk = desk_with('[blocks]\na.type = "ramp"\nb = { type = "gain", inputs.u = "a.y" }\n')
    assert FileKeys.declared.keys() <= fields_of(desk, "simulation").keys()
    wire = desk.with_view(lambda view: form_of(*view.links, view, {}))
    assert [field["name"] for field in wire["fields"]] == [*WireKeys.declared]


def test_the_usual_keys_are_few_and_come_first():
    desk = desk_with(f"{HOME}[home.battery]\n[home.tariff]\n[home.controller]\ntype = 'mpc'\n")
    usual = {}
    for part in ("battery", "tariff", "controller"):
        form = desk.with_view(lambda view, part=part: form_of(f"home.{part}", view, {}))
        usual[part] = [field["name"] for field in form["fields"] if field["isUsual"]]
        assert [field["name"] for field in form["fields"]][: len(usual[part])] == usual[part]
    assert usual == {
        "battery": ["capacity", "power", "preset", "reserve"],
        "tariff": ["currency", "buy", "sell", "periods", "daily_charge"],
        "controller": ["type", "horizon"],
    }
    assert {"real", "ideal"} <= {*fields_of(desk, "home.battery")["home.battery.preset"]["choices"]}


def test_a_key_that_is_called_usual_exists():
    for name in ("ev", "appliance", "water_heater", "heat_pump", "battery", "tariff", "inverter"):
        for recipe in all_block_types()[name].recipes.values():
            known = {*recipe.declared.declared, *(field.name for field in recipe.own_fields())}
            assert set(recipe.declared.usual) <= known


# What is typed


def test_a_bare_number_is_read_in_the_unit_on_its_label_in_every_field():
    desk, count = Desk("any.toml"), 0
    for name, kind in all_block_types().items():
        for table, declared, _ in tables_of(name, "blocks"):
            desk.documents.change({desk.file: f"blocks.it = {spelled(table)}"})
            fields = fields_of(desk, "blocks.it")
            recipes = [
                each for each in kind.recipes.values() if each.declared.declared.keys() <= declared.keys()
            ]
            parameters = {field.name: field for recipe in recipes for field in recipe.own_fields()}
            for key, reader in (parameters | declared).items():
                field = fields.get(f"blocks.it.{key}")
                if not field or not field["unit"] or not isinstance(reader, Number | Duration | Parameter):
                    continue
                number = min(max(3, getattr(reader, "minimum", 0)), getattr(reader, "maximum", 3))
                value, _ = value_typed(str(number), key, field["typing"]["unit"])
                if isinstance(reader, Parameter):
                    read = reader.read(value, field["unit"], need_unit=True)
                else:
                    read = reader.read(Table({key: value}, Origin("", desk.file.parent)))
                seconds = (
                    {"s": 1, "min": 60, "h": 3600, "d": 86400}[field["unit"]]
                    if isinstance(reader, Duration)
                    else 1
                )
                assert read == pytest.approx(number * seconds), (name, key)
                count += 1
    assert count > 300


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("battery.capacity", "13.5", "13.5 kWh"),
        ("battery.capacity", "9000 Wh", "9000 Wh"),
        ("battery.capacity", "= 2 * module", "= 2 * module"),
        ("battery.temperature", "0", "0 degC"),
        ("battery.modes", "own, hold", ["own", "hold"]),
        ("tariff.buy", "0.30", 0.3),
        ("tariff.demand_interval", "30", "30 min"),
        ("tariff.holidays", "12-25, 2024-05-27", ["12-25", tomllib.loads("a = 2024-05-27")["a"]]),
        ("tariff.currency", "978", "978"),
    ],
)
def test_typed_text_needs_no_toml(key, text, value):
    desk = desk_with(f"{HOME}[home.battery]\n[home.tariff]\n")
    type_into(desk, f"home.{key.partition('.')[0]}", f"home.{key}", text)
    assert value_in(desk, "home", *key.split(".")) == value


def test_the_span_of_a_run_is_typed_in_seconds_or_with_dates_in_days_and_minutes():
    for text, expected in (("", ["30 s", "30 s"]), (WEEK, ["30 d", "30 min"])):
        desk = desk_with(text, f"of{len(text)}.toml")
        for key in ("stop", "step"):
            type_into(desk, "simulation", f"simulation.{key}", "30")
        assert [value_in(desk, "simulation", key) for key in ("stop", "step")] == expected


def test_a_parameters_name_is_a_formula_except_where_text_is_wanted():
    desk = desk_with(
        'parameters = { m = 2, ideal = 1 }\nhome.battery = {}\nblocks.a.type = "transfer_function"\n'
    )
    type_into(desk, "blocks.a", "blocks.a.denominator", "m, 1")
    type_into(desk, "home.battery", "home.battery.preset", "ideal")
    desk.set("blocks.a.unit", "m")
    assert value_in(desk, "blocks", "a").items() >= {"unit": "m", "denominator": ["= m", 1]}.items()
    assert value_in(desk, "home", "battery", "preset") == "ideal"


def test_numbers_with_commas_are_a_list_but_a_decimal_comma_is_not():
    assert value_typed("2, 1", "")[0] == [2, 1]
    assert value_typed("-7, 7", "", "degC")[0] == ["-7 degC", "7 degC"]
    assert value_typed("7,5", "", "kW")[0] == "7,5"


def test_one_alternative_takes_the_place_of_the_other():
    pv = '[home.pv]\nweather = "w.epw"\nrating = "5 kW"\ntilt = 30\nlosses = 0.1\n'
    desk = desk_with(f"{HOME}seed = 3\n{pv}")
    for part in ("load", "pv"):
        type_into(desk, f"home.{part}", f"home.{part}.file", "meter.csv")
    type_into(desk, "home.load", "home.load.column", "2024")
    assert value_in(desk, "home") == {
        "load": {"file": "meter.csv", "column": "2024"},
        "pv": {"file": "meter.csv", "rating": "5 kW"},
    }
    type_into(desk, "home.load", "home.load.yearly", "3000")
    assert value_in(desk, "home", "load") == {"yearly": "3000 kWh"}


# Rows

KEY = ["home", "tariff", "periods"]
LINES = """[home.tariff]
buy = 0.2
periods = [  # the rates
  { hours = "00:30-05:30", buy = 0.070 },  # night
  # since April
  { hours='16-19',buy=0.4 },
]
"""
HEADINGS = """[home.tariff]
buy = 0.2

# night
[[home.tariff.periods]]
hours = "00:30-05:30"
buy = 0.070

[[home.tariff.periods]]
hours='16-19'  # peak
buy=0.4

[home.battery]
"""


def test_a_row_of_a_list_changes_its_own_line_alone():
    desk = desk_with(HOME + LINES)
    type_into(desk, "home.tariff", "home.tariff.periods.0.weekdays", "sat, sun")
    assert desk.difference() == [
        '-   { hours = "00:30-05:30", buy = 0.070 },  # night',
        '+   { hours = "00:30-05:30", buy = 0.070, weekdays = "sat, sun" },  # night',
    ]
    desk.edit("add_row", key=KEY)
    type_into(desk, "home.tariff", "home.tariff.periods.2.hours", "12-14")
    type_into(desk, "home.tariff", "home.tariff.periods.2.buy", "0.10")
    assert desk.difference() == ['+   { hours = "12-14", buy = 0.10 },']
    desk.edit("remove_row", key=KEY, row=1)
    assert desk.difference() == ["-   { hours='16-19',buy=0.4 },"]
    with pytest.raises(InputError, match="no longer there"):
        desk.edit("set", key=[*KEY, 2, "buy"], text="1")
    for _ in range(2):
        desk.edit("remove_row", key=KEY, row=0)
    assert value_in(desk, "home", "tariff") == {"buy": 0.2}


def test_so_does_a_row_under_a_heading():
    desk = desk_with(HOME + HEADINGS)
    type_into(desk, "home.tariff", "home.tariff.periods.1.buy", "0.5")
    assert desk.difference() == ["- buy=0.4", "+ buy=0.5"]
    desk.edit("add_row", key=KEY)
    type_into(desk, "home.tariff", "home.tariff.periods.2.buy", "0.1")
    assert sorted(desk.difference()) == ["+ ", "+ [[home.tariff.periods]]", "+ buy = 0.1"]
    desk.edit("remove_row", key=KEY, row=0)
    assert all(line[0] == "-" for line in desk.difference())
    assert value_in(desk, *KEY) == [{"hours": "16-19", "buy": 0.5}, {"buy": 0.1}]


def test_an_inherited_list_is_written_out_and_a_lone_table_becomes_a_list():
    write("base.toml", HOME + LINES)
    desk = desk_with('extends = "base.toml"\n')
    type_into(desk, "home.tariff", "home.tariff.periods.1.buy", "0.5")
    assert value_in(desk, *KEY) == [{"hours": "00:30-05:30", "buy": 0.07}, {"hours": "16-19", "buy": 0.5}]
    for _ in range(2):
        desk.edit("remove_row", key=KEY, row=0)
    assert value_in(desk, *KEY) == []  # or the inherited rows would be back

    desk = desk_with(HOME + '[home.tariff]\nperiods = { hours = "1-2", buy = 0.1 }\n', "lone.toml")
    type_into(desk, "home.tariff", "home.tariff.periods.buy", "0.2")
    desk.edit("add_row", key=KEY)
    assert value_in(desk, *KEY) == [{"hours": "1-2", "buy": 0.2}, {}]


def test_a_row_in_one_copy_of_a_subsystem_leaves_the_other_alone():
    shared = write("house.toml", f"{HOME}{LINES}[outputs]\nload = 'load.power'\n")
    before = shared.read_text()
    desk = desk_with(
        "".join(f'blocks.{name} = {{ type = "subsystem", path = "house.toml" }}\n' for name in "ab")
    )
    desk.trail = ["blocks.a"]
    desk.edit("remove_row", key=KEY, row=0)
    desk.edit("add_row", key=KEY)
    type_into(desk, "home.tariff", "home.tariff.periods.1.buy", "0.1")
    assert desk.documents.text(shared.resolve()) == before
    own = {"home.tariff.periods": [{"hours": "16-19", "buy": 0.4}, {"buy": 0.1}]}
    assert value_in(desk, "blocks", "a", "parameters") == own


def test_elements_come_and_go_in_a_list_of_any_layout():
    draw = random.Random(38)
    gaps = ["", " ", "\n", "\n  ", " # a, comment ]\n", "\n\n# , \n\t"]
    for _ in range(500):
        values = [{"n": number} for number in range(draw.randrange(4))]
        parts = [f"{draw.choice(gaps)}{spelled(value)}{draw.choice(gaps)}" for value in values]
        text = f"[{','.join(parts)}{draw.choice([',', '']) if values else ''}{draw.choice(gaps)}]"
        longer = with_element(text, "{ n = 9 }")
        assert tomllib.loads(f"a = {longer}")["a"] == [*values, {"n": 9}]
        assert longer.count("#") == text.count("#")
        for number in range(len(values)):
            shorter = without_element(text, number)
            assert tomllib.loads(f"a = {shorter}")["a"] == values[:number] + values[number + 1 :]
            assert shorter.count("#") >= text.count("#") - 1


# The picture of the week


def pictured(field):
    """Whether the field's first row holds, in each half hour of the week."""
    [times] = field["rows"][0]["times"]
    minutes = np.arange(0, 7 * 24 * 60, 30)
    return np.any([(start <= minutes) & (minutes < end) for start, end in times["spans"]], axis=0)


def test_an_appliance_has_its_window_and_its_timer_in_the_week():
    keys = 'duration = "2 h"\nhours = "19:00-07:00"\nweekdays = "sun"\ntimer = "1-3"\n'
    desk = desk_with(f'[home.devices.washer]\ntype = "appliance"\n{keys}')
    window, timer = fields_of(desk, "home.devices.washer")["home.devices.washer.window"]["rows"][0]["times"]
    assert window["spans"] == [[0, 7 * 60], [(6 * 24 + 19) * 60, 7 * 24 * 60]]
    assert timer["spans"] == [[(24 * day + 1) * 60, (24 * day + 3) * 60] for day in range(7)]


def test_the_week_shows_when_a_run_has_the_price_the_trip_and_the_timer():
    """They differ after midnight, where a period goes by the calendar and the others by their start."""
    times = 'hours = "22:00-06:30", weekdays = "fri-sun"'
    car = f'type = "ev", capacity = "60 kWh", power = "7 kW", trips = [{{ {times}, energy = "5 kWh" }}]'
    desk = desk_with(
        f"{HOME}[home.tariff]\nbuy = 0.3\nperiods = [{{ {times}, buy = 0.1 }}]\n"
        f'[home.devices]\ncar = {{ {car}, hours = "23:00-01:00, 12-13", weekdays = "sun" }}\n'
    )
    rows = cosim.run(desk.file).timeseries.iloc[: 7 * 48]
    car = fields_of(desk, "home.devices.car")
    period = pictured(fields_of(desk, "home.tariff")["home.tariff.periods"])
    trip = pictured(car["home.devices.car.trips"])
    assert period.tolist() == (rows["tariff.buy"] < 0.2).tolist()
    assert trip.tolist() == (rows["car_trips.home"] == 0).tolist() != period.tolist()
    assert pictured(car["home.devices.car.timer"]).tolist() == (rows["car_timer.on"] == 1).tolist()
