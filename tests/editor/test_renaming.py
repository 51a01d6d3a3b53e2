"""A new name reaches every key and file that had the old one."""

import random
import re
from pathlib import Path

import pytest
from support import write
from support.editor import Desk, contents
from support.restructuring import EXAMPLES, assert_same_signals, short_run, values

import cosim
from cosim.editor.signal_names import renamed

pytestmark = pytest.mark.usefixtures("drafts")

# A mass that a force speeds up. Its block and its parameter have one name, as do a block and an output.
BODY = """
    simulation = { step = "0.1 s", stop = "1 s", record = ["speed", "speed.y"] }
    parameters = { mass = "2 kg" }
    inputs = { force = "4 N" }
    outputs = { speed = "speed.y" }

    [blocks.mass]  # Newton's law
    type = "formula"
    formula = "push / mass * share"
    constants = { share = 1 }
    inputs = { push = "inputs.force" }

    [blocks.speed]
    type = "integrator"
    unit = "m/s"
    inputs = { u = "mass.y" }
"""
TOP = """
    [simulation]
    step = "0.1 s"
    stop = "1 s"
    record = ["body/mass.*", "body.speed"]  # what matters

    [parameters]
    load = "3 kg"
    total = "= load + 1 kg"

    [blocks.push]
    type = "constant"
    value = "= load * 2 m/s2"

    [blocks.body]
    type = "subsystem"
    path = "body.toml"
    parameters = { mass = "= total", "speed.gain" = 1, "mass.unit" = "m/s2" }
    inputs = { force = "push.y" }

    [blocks.twice]
    type = "gain"
    gain = 2
    inputs = { u = { from = "body.speed", scale = 1 } }

    [sweep]
    signals = ["body.speed"]
    parameters.load = ["1 kg", "2 kg"]  # light and heavy
    tuning.slow = { blocks.body.parameters.speed.gain = 0.5, blocks.twice.gain = "= total/load" }

    [fit]
    measured = { "body.speed" = { file = "log.csv", column = "load" } }
    parameters."parameters.load" = { min = "1 kg" }
"""
CHECKS = """
    [checks.recorded]
    scenario = "top.toml"
    reference = "recorded.csv"
    signals = ["body.speed", "body/mass.y"]
    tolerance.absolute = { "body.speed" = "1 mm/s" }

    [checks.foreign]
    scenario = "top.toml"
    reference = "foreign.csv"
    source = "It is the closed form."
    signals = ["body.speed"]

    [checks.slow]
    scenario = "variants/heavy.toml"
    set = { "blocks.twice.gain" = 1 }
    always = "twice.y * load <= 20 kg and body.speed >= 0"

    [checks.alone]
    scenario = "body.toml"
    set.parameters.mass = "4 kg"
    always = "speed * mass <= 4.001 N.s"
"""
HEAVY = """
    extends = "../top.toml"
    parameters.load = "7 kg"

    [blocks.twice]  # further down
    gain = 3
    inputs.u = "body.speed"
"""
RENAMES = {
    "block": ([], "rename", "blocks.twice"),
    "subsystem": ([], "rename", "blocks.body"),
    "parameter": ([], "rename_parameter", "load"),
    "inner block": (["blocks.body"], "rename", "blocks.mass"),
    "inner block like an output": (["blocks.body"], "rename", "blocks.speed"),
    "inner parameter": (["blocks.body"], "rename_parameter", "mass"),
    "input": (["blocks.body"], "rename", "inputs.force"),
    "output": (["blocks.body"], "rename", "outputs.speed"),
}


@pytest.fixture
def project():
    Path("variants").mkdir()
    files = {"body.toml": BODY, "top.toml": TOP, "checks.toml": CHECKS, "variants/heavy.toml": HEAVY}
    for name, text in files.items():
        write(name, text)
    write("recorded.csv", "time [s],body.speed [m/s],body/mass.y [m/s2]\n0,0,1.5\n1,1.5,1.5\n")
    write("foreign.csv", "time [s],body.speed [m/s]\n0,0\n1,1.5\n")
    write("log.csv", "time [s],load [m/s]\n0,0\n0.5,0.8\n1,1.6\n")  # that of a load of 4 kg
    return Desk("top.toml")


def rename(desk, which, name="other"):
    desk.trail, operation, old = RENAMES[which]
    desk.edit(operation, id=old, name=name)


def changed_lines(before):
    """Returns the lines that each file has gained. No file may have gained or lost any in all."""
    found = {}
    for path, text in contents(".").items():
        pairs = zip(before[path].decode().splitlines(), text.decode().splitlines(), strict=True)
        if lines := [new for old, new in pairs if new != old]:
            found[path.as_posix()] = lines
    return found


def test_a_parameter_is_renamed_in_formulas_studies_variants_and_checks(project):
    before = contents(".")
    rename(project, "parameter", "cargo")
    project.documents.save()
    assert changed_lines(before) == {
        "top.toml": [
            'cargo = "3 kg"',
            'total = "= cargo + 1 kg"',
            'value = "= cargo * 2 m/s2"',
            'parameters.cargo = ["1 kg", "2 kg"]  # light and heavy',
            'tuning.slow = { blocks.body.parameters.speed.gain = 0.5, blocks.twice.gain = "= total/cargo" }',
            'parameters."parameters.cargo" = { min = "1 kg" }',
        ],
        "variants/heavy.toml": ['parameters.cargo = "7 kg"'],
        "checks.toml": ['always = "twice.y * cargo <= 20 kg and body.speed >= 0"'],
    }


def test_a_block_is_renamed_in_the_files_around_it_and_a_parameter_of_its_name_is_not(project):
    before = contents(".")
    desk = Desk("body.toml")  # which does not name the files that use it
    desk.edit("rename", id="blocks.mass", name="law")
    desk.documents.save()
    assert changed_lines(before) == {
        "body.toml": ["[blocks.law]  # Newton's law", 'inputs = { u = "law.y" }'],
        "top.toml": [
            'record = ["body/law.*", "body.speed"]  # what matters',
            'parameters = { mass = "= total", "speed.gain" = 1, "law.unit" = "m/s2" }',
        ],
        "checks.toml": ['signals = ["body.speed", "body/law.y"]'],
        "recorded.csv": ["time [s],body.speed [m/s],body/law.y [m/s2]"],
    }


def test_a_name_beyond_ascii_is_quoted_within_a_key(project):
    rename(project, "block", "größer")
    project.documents.save()
    assert values("checks.toml")["checks"]["slow"]["set"] == {'blocks."größer".gain': 1}


def test_a_reference_from_elsewhere_keeps_its_names(project):
    foreign = Path("foreign.csv").read_bytes()
    rename(project, "output", "v")
    project.documents.save()
    assert values("checks.toml")["checks"]["foreign"]["signals"] == {"body.v": "body.speed"}
    assert Path("foreign.csv").read_bytes() == foreign


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_checks_sweeps_and_fits_give_the_same_after_renames_in_any_order(project, seed):
    dice = random.Random(seed)
    order = dice.sample([each for each in RENAMES if each != "subsystem"], len(RENAMES) - 1)
    for number, which in enumerate([*order, "subsystem"]):
        rename(project, which, f"n{number}")
    project.documents.save()
    assert not re.findall(".*(?:twice|force|speed|mass).*", Path("top.toml").read_text("utf-8"))
    assert set(cosim.validate("checks.toml")["verdict"]) == {"pass"}
    cases = cosim.sweep("top.toml", workers=1)
    last = next(name for name in cases if name.startswith("n7.") and "last" in name)
    assert cases[last].tolist() == pytest.approx([0.5 * 2 * load / (load + 1) for load in (1, 2)])
    [fitted] = cosim.fit("top.toml").summary["parameters"].values()
    assert fitted == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize(
    ("which", "name", "message"),
    [
        ("inner parameter", "push", 'has an input or a constant "push"'),
        ("inner parameter", "time", 'has an input or a constant "time"'),
        ("parameter", "total", "already a parameter"),
        ("parameter", "pi", "cannot be a parameter's name"),
        ("block", "two-fold", 'checks.slow.always: it has "twice.y" in a formula'),
        ("block", "extra", "heavy.toml: blocks.extra: this name is taken"),
    ],
)
def test_a_name_that_would_change_a_meaning_is_refused(project, which, name, message):
    with Path("variants/heavy.toml").open("a") as file:
        file.write('[blocks.extra]\ntype = "ramp"\n')
    with pytest.raises(cosim.InputError, match=message):
        rename(project, which, name)
    assert not project.documents.unsaved()


def test_a_device_is_renamed_in_the_sites_like_its_own_and_for_live_control():
    write(
        "street.toml",
        """
        simulation.record = ["b/car.*", "b/car_trips.*", "car_2.*", "controller.car_request", "c/car.*"]
        live = { read."car.soc" = "sensor.car", write.car.entity = "number.car" }
        compare."2.5 h".controller.devices = ["car"]

        [home]
        devices = { car = { type = "ev" }, car_2 = { type = "ev" } }
        controller = { type = "mpc", devices = ["car", "car_2"] }

        [sites]
        b = { like = "home", devices.car.power = "3 kW", devices.car_2.inputs.timer = "car_timer.on" }
        c = { devices.car.type = "ev", controller.devices = "car" }
        """,
    )
    desk = Desk("street.toml")
    desk.edit("rename", id="home.devices.car", name="van")
    assert [line[2:] for line in desk.difference() if line[0] == "+"] == [
        'simulation.record = ["b/van.*", "b/van_trips.*", "car_2.*", "controller.van_request", "c/car.*"]',
        'live = { read."van.soc" = "sensor.car", write.van.entity = "number.car" }',
        'compare."2.5 h".controller.devices = ["van"]',
        'devices = { van = { type = "ev" }, car_2 = { type = "ev" } }',
        'controller = { type = "mpc", devices = ["van", "car_2"] }',
        'b = { like = "home", devices.van.power = "3 kW", devices.car_2.inputs.timer = "van_timer.on" }',
    ]


def rename_at_random(desk, dice, count):
    """Gives new names to some of the boxes at any level that may have another. Returns how many."""

    def candidates(view, trail=()):
        for box in view.boxes.values():
            yield [*trail], box.id
            if (inner := view.follow([box.id])[-1]) is not view:
                yield from candidates(inner, (*trail, box.id))

    done = 0
    for _ in range(count):
        desk.trail = []
        found = desk.with_view(lambda view: list(candidates(view)))
        for desk.trail, name in dice.sample(found, len(found)):
            # Sites and devices keep their order, in which they share a limit.
            stem = name.rpartition(".")[2] if name.startswith(("sites", "home")) else dice.choice("amz")
            try:
                desk.edit("rename", id=name, name=f"{stem}_{done}")
            except cosim.InputError as error:
                assert "knows this part" in str(error) or "rename it there" in str(error)
            else:
                done += 1
                break
    return done


@pytest.mark.slow
@pytest.mark.usefixtures("examples")
@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_runs_the_same_after_renames_and_undoing_them_restores_every_file(example):
    desk, before = Desk(example), contents("scenarios")
    steps = rename_at_random(desk, random.Random(example), 8)
    if not steps:  # as a variant, or a home of standard parts, names nothing itself
        assert values(example).keys() & {"extends", "home"}
        return
    original = short_run(example)
    desk.documents.save()
    assert_same_signals(original, short_run(example), desk.documents.renames)
    for _ in range(steps):
        desk.documents.undo()
    desk.documents.save()
    assert contents("scenarios") == before
    for name in original:
        signal = name
        for names in desk.documents.renames:
            signal = renamed(signal, names)
        assert signal == name


@pytest.mark.slow
@pytest.mark.usefixtures("examples")
def test_the_examples_checks_pass_after_a_subsystems_names_have_changed():
    desk = Desk("scenarios/motor.toml")
    for old, new in {"blocks.rotor": "shaft", "outputs.speed": "w", "inputs.load": "brake"}.items():
        desk.edit("rename", id=old, name=new)
    desk.documents.save()
    result = cosim.validate("scenarios/checks.toml", only=["motor", "speed_control", "motor_tuning"])
    assert (
        set(result["verdict"]) == {"pass"}
        and "motor.w" in Path("scenarios/references/motor_tuning.csv").read_text()
    )
